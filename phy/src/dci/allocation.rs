//! Resource allocations and the ways that DCI formats code them (TS 36.213 §7.1.6, §8.1.1).

use super::virtual_blocks::Interleaver;
use crate::prb::PrbSet;
use crate::variants::dci::Either;

/// A resource allocation, as signalled. Bitmaps have their first bit highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Allocation {
    /// Type 0.
    Groups { bitmap: u32, width: usize },
    /// Type 1.
    Subset { subset: usize, shifted: bool, bitmap: u32, width: usize },
    /// Type 2, or an uplink grant. `gap` is 0 for localized blocks, or 1 or 2 for distributed ones.
    Blocks { start: usize, count: usize, gap: usize },
    /// A format 0 grant with hopping or two clusters: the hopping flag and the field after it.
    /// In format 7, the ones of an SPS release where they name no blocks.
    Coded(u32),
    /// What formats 3 and 3A have in its place.
    Commands { bitmap: u32, width: usize },
}

impl Allocation {
    pub fn localized(start: usize, count: usize) -> Self {
        Self::Blocks { start, count, gap: 0 }
    }
}

/// The resource indication value of a stretch among `units` steps of `step` blocks (§7.1.6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Riv {
    pub units: usize,
    pub step: usize,
}

impl Riv {
    /// Over as many whole steps as `blocks` holds.
    pub fn new(blocks: usize, step: usize) -> Self {
        Self { units: blocks / step, step }
    }

    pub fn width(self) -> usize {
        bits_for(self.units * (self.units + 1) / 2)
    }

    pub fn encode(self, start: usize, count: usize) -> Option<u32> {
        let whole = start.is_multiple_of(self.step) && count.is_multiple_of(self.step);
        let (n, start, length) = (self.units, start / self.step, count / self.step);
        if !whole || length == 0 || start + length > n {
            return None;
        }
        let short = length - 1 <= n / 2;
        Some(if short { n * (length - 1) + start } else { n * (n - length + 1) + n - 1 - start }
            as u32)
    }

    /// The first block and the number of blocks.
    pub fn decode(self, value: u32) -> Option<(usize, usize)> {
        let (n, value) = (self.units, value as usize);
        if value >= n * (n + 1) / 2 {
            return None;
        }
        let (row, column) = (value / n, value % n);
        let (start, length) =
            if row + column < n { (column, row + 1) } else { (n - 1 - column, n - row + 1) };
        Some((start * self.step, length * self.step))
    }
}

/// ⌈log2 `values`⌉.
pub(super) fn bits_for(values: usize) -> usize {
    values.next_power_of_two().ilog2() as usize
}

/// The resource block group size P of the 1 ms formats (Table 7.1.6.1-1).
pub(super) fn group_size(prbs: usize) -> usize {
    match prbs {
        ..=10 => 1,
        11..=26 => 2,
        27..=63 => 3,
        _ => 4,
    }
}

/// How a format codes its allocation, with any flag in front of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AllocationCode {
    /// Format 1: type 0, or type 1 above 10 PRBs.
    Bitmap,
    /// Format 1A: type 2, localized or distributed. A broadcast signals its gap elsewhere.
    Flexible { broadcast: bool },
    /// Format 1C: type 2, distributed, in steps.
    Compact,
    /// Format 0.
    Grant,
    /// Formats 7-1A to 7-1G with type 0.
    ShortBitmap,
    /// Formats 7-1A to 7-1G with type 2. With DMRS, the blocks added at the top stay whole pairs.
    ShortBlocks { dmrs: bool },
    /// Formats 7-0A and 7-0B.
    ShortGrant { offset: usize },
    /// Formats 3 and 3A.
    Commands { width: usize },
    /// Formats 7-1A to 7-1G under the research variant `allocation_flag`.
    Either(Either),
}

impl AllocationCode {
    pub fn width(self, prbs: usize) -> usize {
        let flags = match self {
            Self::Bitmap => return usize::from(prbs > 10) + self.groups(prbs),
            Self::ShortBitmap => return self.groups(prbs),
            Self::Commands { width } => return width,
            Self::Either(either) => return either.width(prbs),
            Self::Flexible { .. } | Self::Grant => 1,
            Self::Compact => usize::from(prbs >= 50),
            Self::ShortBlocks { .. } => usize::from(prbs == 25),
            Self::ShortGrant { .. } => 0,
        };
        flags + self.riv(prbs, 1).width()
    }

    /// The size of a group, or the step of a resource indication value.
    pub fn step(self, prbs: usize) -> usize {
        match (self, prbs) {
            (Self::Either(_), _) => Self::ShortBitmap.step(prbs),
            (Self::Bitmap, _) | (Self::ShortBitmap, ..=24) => group_size(prbs),
            (Self::ShortBitmap, 25..=63) => 6,
            (Self::ShortBitmap, _) => 12,
            (Self::Compact, ..=49) => 2,
            (Self::ShortBlocks { .. }, 27..=63) => 6,
            (Self::Compact | Self::ShortBlocks { .. } | Self::ShortGrant { .. }, 20..) => 4,
            _ => 1,
        }
    }

    /// N_RBG. The blocks left over make a group of their own at 1 ms and join the last one otherwise.
    pub fn groups(self, prbs: usize) -> usize {
        if self == Self::Bitmap { prbs.div_ceil(self.step(prbs)) } else { prbs / self.step(prbs) }
    }

    /// Whether it takes [`Allocation::Groups`] rather than [`Allocation::Blocks`].
    pub fn is_bitmap(self) -> bool {
        matches!(self, Self::Bitmap | Self::ShortBitmap)
    }

    /// The length of a type 1 bitmap, N_RB^TYPE1.
    pub fn subset_width(self, prbs: usize) -> usize {
        self.groups(prbs) - bits_for(self.step(prbs)) - 1
    }

    fn riv(self, prbs: usize, gap: usize) -> Riv {
        let compact = Interleaver::new(prbs, gap).filter(|_| self == Self::Compact);
        Riv::new(compact.map_or(prbs, Interleaver::blocks), self.step(prbs))
    }

    /// `None` if the format cannot signal `allocation`.
    pub fn encode(self, prbs: usize, allocation: Allocation) -> Option<u32> {
        if let (Self::Either(either), Allocation::Groups { .. } | Allocation::Blocks { .. }) =
            (self, allocation)
        {
            return either.encode(prbs, allocation);
        }
        let top = self.width(prbs) - 1;
        let field = match allocation {
            Allocation::Groups { bitmap, .. } | Allocation::Commands { bitmap, .. } => bitmap,
            Allocation::Subset { subset, shifted, bitmap, width } => {
                1 << top | (2 * subset as u32 + u32::from(shifted)) << width | bitmap
            }
            Allocation::Coded(field) => {
                return (field >> top <= 1).then_some(field);
            }
            Allocation::Blocks { start, count, gap } => {
                let riv = |start| self.riv(prbs, gap).encode(start, count);
                let second_gap = u32::from(gap == 2);
                match self {
                    Self::Flexible { broadcast } if gap != 0 => {
                        1 << top | (second_gap & u32::from(!broadcast)) << (top - 1) | riv(start)?
                    }
                    Self::Compact => second_gap << top | riv(start)?,
                    Self::ShortBlocks { .. } if prbs == 25 => {
                        riv(start & !2)? << 1 | u32::from(start & 2 != 0)
                    }
                    Self::ShortGrant { offset } => riv(start.checked_sub(offset)?)?,
                    _ => riv(start)?,
                }
            }
        };
        let second_gap = matches!(allocation, Allocation::Blocks { gap: 2, .. });
        (field >> top <= 1 && self.decode(prbs, field, second_gap) == Some(allocation))
            .then_some(field)
    }

    /// `None` if `field` names nothing, or blocks that do not exist. `second_gap` is where a
    /// broadcast in format 1A has its gap.
    pub fn decode(self, prbs: usize, field: u32, second_gap: bool) -> Option<Allocation> {
        let top = self.width(prbs) - 1;
        let (flag, rest) = (field >> top == 1, field & ((1 << top) - 1));
        let blocks = |value, gap, offset: usize| {
            let (start, count) = self.riv(prbs, gap).decode(value)?;
            let end = if gap == 0 { prbs } else { Interleaver::new(prbs, gap)?.blocks() };
            let start = start + offset;
            (start + count <= end).then_some(Allocation::Blocks { start, count, gap })
        };
        let two_gaps = prbs >= 50;
        match self {
            Self::Bitmap if prbs > 10 && flag => {
                let width = self.subset_width(prbs);
                let (subset, bitmap) = ((rest >> (width + 1)) as usize, rest & ((1 << width) - 1));
                let shifted = rest >> width & 1 == 1;
                let exists = subset < self.step(prbs) && bitmap != 0;
                exists.then_some(Allocation::Subset { subset, shifted, bitmap, width })
            }
            Self::Bitmap | Self::ShortBitmap => (field != 0)
                .then_some(Allocation::Groups { bitmap: field, width: self.groups(prbs) }),
            Self::Grant if flag => Some(Allocation::Coded(field)),
            Self::Flexible { broadcast: false } if flag && two_gaps => {
                blocks(rest & ((1 << (top - 1)) - 1), 1 + (rest >> (top - 1)) as usize, 0)
            }
            Self::Flexible { .. } if flag => {
                blocks(rest, 1 + usize::from(two_gaps && second_gap), 0)
            }
            Self::Flexible { .. } | Self::Grant => blocks(rest, 0, 0),
            Self::Compact if two_gaps => blocks(rest, 1 + usize::from(flag), 0),
            Self::Compact => blocks(field, 1, 0),
            Self::ShortBlocks { .. } if prbs == 25 => {
                blocks(field >> 1, 0, 2 * (field as usize & 1))
            }
            Self::ShortBlocks { .. } => blocks(field, 0, 0),
            Self::ShortGrant { offset } => blocks(field, 0, offset),
            Self::Commands { width } => Some(Allocation::Commands { bitmap: field, width }),
            Self::Either(either) => either.decode(prbs, field),
        }
    }

    /// The largest downlink allocation of type 0, or localized type 2, that stays within `window`.
    pub fn largest_within(self, prbs: usize, window: PrbSet) -> Option<Allocation> {
        if let Self::Either(either) = self {
            return either.largest_within(prbs, window);
        }
        let fits = |allocation| (self.prbs(prbs, allocation)[0] - window).is_empty();
        if self.is_bitmap() {
            let width = self.groups(prbs);
            let groups = (0..width)
                .map(|bit| 1 << bit)
                .filter(|&bitmap| fits(Allocation::Groups { bitmap, width }));
            let bitmap = groups.sum();
            return (bitmap != 0).then_some(Allocation::Groups { bitmap, width });
        }
        let step = self.step(prbs);
        let steps =
            (0..prbs / step).filter(|index| fits(Allocation::localized(index * step, step)));
        let longest = steps.collect::<PrbSet>().stretches().max_by_key(|stretch| stretch.len())?;
        Some(Allocation::localized(longest.start * step, longest.len() * step))
    }

    /// The PRBs that a downlink `allocation` takes in each slot.
    pub fn prbs(self, prbs: usize, allocation: Allocation) -> [PrbSet; 2] {
        if let Self::Either(either) = self {
            return either.header(allocation).1.prbs(prbs, allocation);
        }
        let step = self.step(prbs);
        let ones =
            |bitmap: u32, width| (0..width).filter(move |bit| bitmap >> (width - 1 - bit) & 1 == 1);
        let both = match allocation {
            Allocation::Groups { bitmap, width } => {
                let end = |group| if group + 1 == width { prbs } else { (group + 1) * step };
                let groups =
                    ones(bitmap, width).map(|group| PrbSet::range(group * step..end(group)));
                groups.fold(PrbSet::EMPTY, |all, group| all | group)
            }
            // §7.1.6.2: the bitmap covers the lowest blocks of the subset, or if shifted the highest.
            Allocation::Subset { subset, shifted, bitmap, width } => {
                let size = (0..prbs).filter(|prb| prb / step % step == subset).count();
                let skipped = if shifted { size - width } else { 0 };
                let block = |index: usize| (index / step * step + subset) * step + index % step;
                ones(bitmap, width).map(|bit| block(bit + skipped)).collect()
            }
            Allocation::Blocks { start, count, gap } => {
                if let Some(interleaver) = Interleaver::new(prbs, gap) {
                    let slot = |slot| {
                        (start..start + count).map(|vrb| interleaver.prb(vrb, slot)).collect()
                    };
                    return [slot(0), slot(1)];
                }
                let end = match self {
                    // §7.1.6.3: the last step takes in the blocks above it.
                    Self::ShortBlocks { dmrs }
                        if step > 1 && start + count >= prbs / step * step =>
                    {
                        if dmrs {
                            prbs & !1
                        } else {
                            prbs
                        }
                    }
                    _ => start + count,
                };
                PrbSet::range(start..end)
            }
            Allocation::Coded(_) | Allocation::Commands { .. } => PrbSet::EMPTY,
        };
        [both; 2]
    }
}

//! Further bits in format 7. The proposals give no positions, so those are our choice:
//! the sDCI flag leads, the allocation's header precedes its field, and the fallback flag is last.

use std::iter::zip;

use super::Variants;
use crate::config::UeDownlink;
use crate::dci::{Allocation, AllocationCode, Field, Layout, sizes};
use crate::prb::PrbSet;
use crate::time::TtiLength;

impl Variants {
    /// What the DAI of a DCI for a TTI of `length` counts modulo.
    pub fn dai_values(&self, length: TtiLength) -> usize {
        if self.three_bit_dai && length != TtiLength::Subframe { 8 } else { 4 }
    }

    /// `layout`, of format 7, with these variants' fields and without padding.
    fn extend(&self, layout: &Layout, dmrs: bool) -> Layout {
        let widen = |&(field, width)| match field {
            Field::Dai | Field::TotalDai if self.three_bit_dai => (field, 3),
            _ => (field, width),
        };
        let fallback = (Field::Fallback, self.fallback_flag.into());
        let has_header = self.allocation_flag && layout.format.is_assignment();
        let code = if has_header { AllocationCode::Either(Either { dmrs }) } else { layout.code };
        Layout::new(
            layout.format,
            code,
            layout.prbs,
            layout.fields.iter().map(widen).chain([fallback]),
        )
    }
}

/// Rewrites the standard's formats of `ue` by its variants.
pub(crate) fn extend_formats(ue: &mut UeDownlink) {
    let UeDownlink { variants, formats, short_modes, .. } = ue;
    for mode in short_modes.iter_mut().flatten() {
        let dmrs = mode.has_dmrs();
        for (layouts, keeps_apart) in zip(&mut mode.formats, [!variants.sdci_flag, false]) {
            let extended = layouts.iter().map(|layout| variants.extend(layout, dmrs)).collect();
            *layouts = formats.padded(extended, keeps_apart);
        }
    }
    if variants.sdci_flag {
        // Formats 0, 1A and 7 on the PDCCH get the flag and one size, which no other format has.
        let taken @ [fallback, ..] = sizes::one_millisecond(formats);
        let lengths = short_modes.iter().flatten().map(|mode| mode.formats[0][0].length);
        let is_free =
            |&length: &usize| !taken.contains(&length) && sizes::unambiguous(length) == length;
        formats.flagged_length = (1 + lengths.fold(fallback, usize::max)..).find(is_free);
        for mode in short_modes.iter_mut().flatten() {
            flag(&mut mode.formats[0], true, formats.flagged_length);
        }
    }
}

/// With a `length`, pads `layouts` to it and starts them with the bit that says whether they are `short`.
pub(crate) fn flag(layouts: &mut [Layout], short: bool, length: Option<usize>) {
    for (layout, length) in zip(layouts, length.into_iter().cycle()) {
        (layout.sdci_flag, layout.length) = (Some(short), length);
    }
}

/// Whether the base station sets the fallback flag to send a block of `layers` again. The proposal
/// needs it during an RRC reconfiguration, which a scenario never has, so this rule is ours.
pub(crate) fn falls_back(layout: &Layout, layers: usize) -> bool {
    layers == 1 && layout.values(Field::Fallback) > 1
}

/// An allocation of type 0 after a 0, or of type 2 after a 1. The narrower field has leading zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Either {
    dmrs: bool,
}

impl Either {
    /// Type 0 and type 2.
    pub fn codes(self) -> [AllocationCode; 2] {
        [AllocationCode::ShortBitmap, AllocationCode::ShortBlocks { dmrs: self.dmrs }]
    }

    /// The header of `allocation`, and the code of what follows.
    pub fn header(self, allocation: Allocation) -> (u32, AllocationCode) {
        let is_blocks = matches!(allocation, Allocation::Blocks { .. });
        (is_blocks.into(), self.codes()[usize::from(is_blocks)])
    }

    pub fn width(self, prbs: usize) -> usize {
        let [groups, blocks] = self.codes().map(|code| code.width(prbs));
        1 + groups.max(blocks)
    }

    pub fn encode(self, prbs: usize, allocation: Allocation) -> Option<u32> {
        let (header, code) = self.header(allocation);
        Some(header << (self.width(prbs) - 1) | code.encode(prbs, allocation)?)
    }

    pub fn decode(self, prbs: usize, field: u32) -> Option<Allocation> {
        let top = self.width(prbs) - 1;
        let (code, rest) = (self.codes()[(field >> top) as usize], field & !(1 << top));
        (rest >> code.width(prbs) == 0).then(|| code.decode(prbs, rest, false))?
    }

    /// Of whichever type takes more of `window`; of type 0 if they take as much.
    pub fn largest_within(self, prbs: usize, window: PrbSet) -> Option<Allocation> {
        let both =
            self.codes().into_iter().rev().filter_map(|code| code.largest_within(prbs, window));
        both.max_by_key(|&allocation| self.header(allocation).1.prbs(prbs, allocation)[0].len())
    }
}

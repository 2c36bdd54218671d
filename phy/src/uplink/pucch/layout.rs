//! Where a control channel lies and what it sends there, for both ends (TS 36.211 §5.4, §5.4A,
//! §5.5.2.2, §5.5.2.3).

use std::f32::consts::TAU;
use std::iter::zip;
use std::ops::Range;

use arrayvec::ArrayVec;
use stti_dsp::base_sequence::{self, Sequence};
use stti_dsp::{Complex32, SimdLevel};

use crate::carrier::PRB_SUBCARRIERS;
use crate::config::{CellConfig, UeConfig};
use crate::time::{Tti, TtiLength};
use crate::uplink::patch::{Kind, Patch};
use crate::variants::spucch::CENTRAL_DMRS;

pub(super) const SLOT_SYMBOLS: usize = 7;
/// The subcarriers of the widest format 4.
pub(super) const MAX_WIDTH: usize = 8 * PRB_SUBCARRIERS;
/// The place of d(10) among the symbols of format 2.
pub(super) const BESIDE_CQI: usize = 10;

/// The covers of length 4 in Table 5.4.2A-1. Table 5.4.1-2 lacks the third.
const WALSH: [[f32; 4]; 4] =
    [[1.0; 4], [1.0, -1.0, 1.0, -1.0], [1.0, 1.0, -1.0, -1.0], [1.0, -1.0, -1.0, 1.0]];

/// exp(j2π · `count` / 12).
pub(super) fn twelfths(count: usize) -> Complex32 {
    const C: f32 = 0.866_025_4;
    const COSINES: [f32; 12] = [1.0, C, 0.5, 0.0, -0.5, -C, -1.0, -C, -0.5, 0.0, 0.5, C];
    Complex32::new(COSINES[count % 12], COSINES[(count + 9) % 12])
}

/// A resource index, and the kind of signal that it counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Resource {
    /// Subslot formats 1, 1a and 1b, which speak by their cyclic shift alone (§5.4A.2.2).
    Subslot(usize),
    /// Slot formats 1, 1a and 1b with hopping (§5.4A.2.1).
    Hopping(usize),
    /// Formats 1, 1a and 1b with cover codes, in a slot or a subframe (§5.4.1).
    Covered(usize),
    Format2(usize),
    Format3(usize),
    Format4 {
        start: usize,
        count: usize,
    },
    /// The research variant `sr_channel_selection`: for each hop, a subslot resource of one row.
    Selected([usize; 2]),
}

impl Resource {
    pub fn is_wide(self) -> bool {
        matches!(self, Self::Format4 { .. })
    }

    /// m (§5.4.3, Table 5.4A.5-5). Two rows share a pair of PRBs, and take turns at its ends.
    pub fn row(self, cell: &CellConfig) -> usize {
        let cell = &cell.uplink;
        match self {
            Self::Subslot(index)
            | Self::Selected([index, _])
            | Self::Hopping(index)
            | Self::Format2(index) => index / 12,
            Self::Covered(index) => match index.checked_sub(cell.mixed_resources()) {
                None => cell.format2_rows,
                Some(beyond) => beyond * cell.shift_step / 36 + cell.first_format1_row(),
            },
            Self::Format3(index) => index / 5,
            Self::Format4 { start, .. } => 2 * start,
        }
    }

    pub fn fits(self, cell: &CellConfig) -> bool {
        self.row(cell) / 2 < cell.carrier.bandwidth.prbs()
    }

    /// Its PRBs counted from the bottom of the band, and their mirror image.
    pub fn sides(self, cell: &CellConfig) -> [Range<usize>; 2] {
        let (start, prbs) = (self.row(cell) / 2, cell.carrier.bandwidth.prbs());
        let end = start + if let Self::Format4 { count, .. } = self { count } else { 1 };
        [start..end, prbs - end..prbs - start]
    }
}

/// The symbols of the subframe that are sent on the same PRBs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hop {
    pub prbs: Range<usize>,
    pub symbols: Range<usize>,
    /// The cyclic shifts that [`Resource::Selected`] adds to the layout's own.
    turn: usize,
}

impl Hop {
    pub fn subcarriers(&self) -> Range<usize> {
        self.prbs.start * PRB_SUBCARRIERS..self.prbs.end * PRB_SUBCARRIERS
    }
}

/// What a data symbol holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Data {
    /// Formats 1 and 2: one value, on the sequence.
    #[default]
    Value,
    /// Format 3: twelve precoded values, which the whole slot repeats.
    Repeated,
    /// Format 4: precoded values of its own.
    Wide,
}

/// What both ends know of a UE.
#[derive(Clone, Copy, Debug)]
pub(super) struct Context<'a> {
    pub level: SimdLevel,
    pub cell: &'a CellConfig,
    pub ue: &'a UeConfig,
    pub tti: Tti,
}

/// One resource in one slot or subslot. The arrays go by l, the symbol of the slot.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    /// n_s.
    slot: usize,
    pub(super) data: Data,
    pub(super) hops: ArrayVec<Hop, 2>,
    /// What the resource adds to n_cs^cell.
    pub(super) shift: usize,
    /// n_oc.
    pub(super) cover: Option<usize>,
    /// The cover codes, with S(n_s).
    weights: [Complex32; SLOT_SYMBOLS],
    /// Which value or block of values a symbol has, unless it is a plain reference.
    blocks: [Option<u8>; SLOT_SYMBOLS],
}

impl Layout {
    /// For each slot that `tti` touches.
    pub fn all(
        cell: &CellConfig,
        ue: &UeConfig,
        tti: Tti,
        resource: Resource,
    ) -> impl Iterator<Item = Self> {
        slots(tti).map(move |slot| Self::new(cell, ue, tti, slot, resource))
    }

    pub fn new(
        cell: &CellConfig,
        ue: &UeConfig,
        tti: Tti,
        slot: usize,
        resource: Resource,
    ) -> Self {
        let (odd, common, whole) = (slot % 2, &cell.uplink, tti.uplink_symbols());
        let end = end(cell, ue, tti, resource);
        let is_shortened = end < whole.end;
        let first = whole.start.max(SLOT_SYMBOLS * odd);
        let symbols = first..end.min(SLOT_SYMBOLS * (odd + 1));

        // §5.4.3, and Tables 5.4A.5-2 to -4.
        let turn = resource.row(cell) + slot;
        let (turn, second_hop) = match (resource, tti.length()) {
            (Resource::Subslot(_) | Resource::Selected(_), _) => (turn + tti.index(), first + 1),
            (Resource::Format4 { .. }, TtiLength::Subslot) => (0, symbols.end),
            (Resource::Hopping(_) | Resource::Format4 { .. }, _) => (turn, first + 3 + odd),
            _ => (turn, symbols.end),
        };
        let [low, high] = resource.sides(cell);
        let (near, far) = if turn % 2 == 0 { (low, high) } else { (high, low) };
        let mut layout = Self { slot, weights: [Complex32::ONE; _], ..Self::default() };
        layout.hops.push(Hop { prbs: near, symbols: first..second_hop, turn: 0 });
        if second_hop < symbols.end {
            layout.hops.push(Hop { prbs: far, symbols: second_hop..symbols.end, turn: 0 });
        }

        // n′(n_s) of §5.4.2, in PRBs that format 2 has to itself.
        let remapped = |index: usize| [index % 12, 12 * (index % 12 + 1) % 13 - 1][odd];
        let places = symbols.start - SLOT_SYMBOLS * odd..symbols.end - SLOT_SYMBOLS * odd;
        let around = |references: &[usize]| {
            let taken = references.iter().fold(0, |mask, l| mask | 1 << l);
            places.clone().filter(move |l| taken >> l & 1 == 0)
        };
        match resource {
            Resource::Subslot(index) => layout.shift = remapped(index),
            Resource::Selected([first, second]) => {
                layout.shift = remapped(first);
                layout.hops[1].turn = (remapped(second) + 12 - layout.shift) % 12;
            }
            Resource::Hopping(index) => {
                layout.shift = remapped(index);
                let standard: &[usize] = [&[1, 4, 5], &[1, 2, 5]][odd];
                around(if ue.downlink.variants.central_dmrs { CENTRAL_DMRS } else { standard })
                    .for_each(|l| layout.blocks[l] = Some(0));
            }
            Resource::Covered(index) => layout.cover_format1(cell, index, around(&[2, 3, 4])),
            Resource::Format2(index) => {
                let mixed = [index + common.mixed_shifts + 1, 22 - index % 12][odd] % 12;
                let is_mixed = index / 12 >= common.format2_rows;
                layout.shift = if is_mixed { mixed } else { remapped(index) };
                layout.number(around(&[1, 5]), 5 * odd);
                layout.blocks[5] = Some(BESIDE_CQI as u8);
            }
            Resource::Format3(index) => {
                let block = if tti.length() == TtiLength::Subframe { odd } else { 0 };
                around(&[1, 5]).for_each(|l| layout.blocks[l] = Some(block as u8));
                layout.cover_format3(index, is_shortened, around(&[1, 5]));
            }
            Resource::Format4 { .. } => {
                layout.data = Data::Wide;
                match tti.length() {
                    TtiLength::Subslot => layout.number(places.skip(1), 0),
                    _ => layout.number(around(&[1, 5]), 0),
                }
            }
        }
        layout
    }

    fn number(&mut self, data: impl Iterator<Item = usize>, first: usize) {
        zip(data, first..).for_each(|(l, block)| self.blocks[l] = Some(block as u8));
    }

    /// §5.4.1 and §5.5.2.2.1.
    fn cover_format1(
        &mut self,
        cell: &CellConfig,
        index: usize,
        data: impl Iterator<Item = usize> + Clone,
    ) {
        let (step, odd) = (cell.uplink.shift_step, self.slot % 2);
        let (shifts, number) = match index.checked_sub(cell.uplink.mixed_resources()) {
            None => {
                let shifts = cell.uplink.mixed_shifts;
                let h = (index + 2) % (3 * shifts / step);
                (shifts, [index, h / 3 + h % 3 * shifts / step][odd])
            }
            Some(beyond) => {
                let even = beyond % (36 / step);
                (12, [even, 3 * (even + 1) % (36 / step + 1) - 1][odd])
            }
        };
        let cover = number * step / shifts;
        (self.cover, self.shift) = (Some(cover), (number * step + cover % step) % shifts);

        let thirds = |m: usize| twelfths(4 * cover * m);
        (0..3).for_each(|m| self.weights[2 + m] = thirds(m));
        let (is_shortened, turn) = (data.clone().count() == 3, twelfths(3 * (number % 2)));
        for (m, l) in data.enumerate() {
            let weight = if is_shortened { thirds(m) } else { WALSH[[0, 1, 3][cover]][m].into() };
            (self.weights[l], self.blocks[l]) = (weight * turn, Some(0));
        }
    }

    /// §5.4.2A and Table 5.5.2.2.1-4.
    fn cover_format3(
        &mut self,
        index: usize,
        is_shortened: bool,
        data: impl Iterator<Item = usize>,
    ) {
        let is_odd = self.slot % 2 == 1;
        let cover = if is_shortened { index % 4 } else { index * if is_odd { 3 } else { 1 } % 5 };
        let shift = if is_shortened { 3 * cover } else { [0, 3, 6, 8, 10][cover] };
        (self.data, self.cover, self.shift) = (Data::Repeated, Some(cover), shift);
        for (m, l) in data.enumerate() {
            self.weights[l] = if is_shortened && is_odd {
                WALSH[cover][m].into()
            } else {
                Complex32::cis(TAU * (cover * m % 5) as f32 / 5.0)
            };
        }
    }

    pub(super) fn symbols(&self) -> Range<usize> {
        self.hops[0].symbols.start..self.hops[self.hops.len() - 1].symbols.end
    }

    /// Which value or block of values `symbol` has, unless it is a plain reference.
    pub(super) fn block(&self, symbol: usize) -> Option<usize> {
        self.blocks[symbol % SLOT_SYMBOLS].map(usize::from)
    }

    pub(super) fn data_elements(&self) -> usize {
        self.blocks.iter().flatten().count() * self.hops[0].subcarriers().len()
    }

    /// The block of precoded values that `symbol` has in place of a sequence.
    pub(super) fn precoded_block(&self, symbol: usize) -> Option<usize> {
        self.block(symbol).filter(|_| self.data != Data::Value)
    }

    /// The one of `data` that multiplies the sequence of `symbol`.
    pub(super) fn value(&self, symbol: usize, data: &[Complex32]) -> Complex32 {
        let block = self.block(symbol).filter(|_| self.data == Data::Value);
        block.map_or(Complex32::ONE, |block| data[block])
    }

    fn sequence(&self, cell: &CellConfig, ue: &UeConfig, symbol: usize) -> Sequence {
        let turn =
            self.hops.get(1).filter(|hop| hop.symbols.contains(&symbol)).map_or(0, |hop| hop.turn);
        let own = ue.spucch.hopping.sequence(self.slot, symbol % SLOT_SYMBOLS, self.shift + turn);
        if self.data != Data::Wide {
            return own;
        }
        let shared = ue.spusch.hopping.sequence(self.slot, 0, cell.uplink.dmrs_shift());
        Sequence { cyclic_shift: shared.cyclic_shift, ..own }
    }

    /// [`Self::carrier`] of one PRB without a precoded block, as a weight and a sequence.
    pub(super) fn spreading(&self, context: Context, symbol: usize) -> (Complex32, Sequence) {
        (self.weights[symbol % SLOT_SYMBOLS], self.sequence(context.cell, context.ue, symbol))
    }

    /// Fills `values` with all that is known of `symbol` without the message.
    pub(super) fn carrier(&self, context: Context, symbol: usize, values: &mut [Complex32]) {
        let l = symbol % SLOT_SYMBOLS;
        match (self.data, self.block(symbol)) {
            (Data::Wide, Some(_)) => values.fill(Complex32::ONE),
            (Data::Repeated, Some(_)) => {
                // A cyclic shift before the precoder is a slope of phase after it.
                let shift = context.ue.spucch.hopping.cell_shift(self.slot, l);
                let turn = |k| self.weights[l] * twelfths(3 * (shift / 64) + shift * k);
                zip(values, 0..).for_each(|(value, k)| *value = turn(k));
            }
            _ => {
                let sequence = self.sequence(context.cell, context.ue, symbol);
                base_sequence::generate(context.level, sequence, values);
                if self.cover.is_some() {
                    values.iter_mut().for_each(|value| *value *= self.weights[l]);
                }
            }
        }
    }

    /// Fills `values` with `symbol` of a message whose modulated and precoded values are `data`.
    pub(super) fn waveform(
        &self,
        context: Context,
        symbol: usize,
        data: &[Complex32],
        values: &mut [Complex32],
    ) {
        self.carrier(context, symbol, values);
        if let Some(block) = self.precoded_block(symbol) {
            let data = &data[block * values.len()..];
            zip(values, data).for_each(|(value, data)| *value *= data);
        } else if let Some(block) = self.block(symbol) {
            values.iter_mut().for_each(|value| *value *= data[block]);
        }
    }
}

/// The n_s that `tti` touches.
pub(super) fn slots(tti: Tti) -> Range<usize> {
    let first = tti.slot_number();
    first..first + if tti.length() == TtiLength::Subframe { 2 } else { 1 }
}

/// The end of the symbols that SRS leaves (TS 36.213 §8.2).
fn end(cell: &CellConfig, ue: &UeConfig, tti: Tti, resource: Resource) -> usize {
    let sounding = &cell.uplink.sounding;
    match resource {
        Resource::Format2(_) => tti.uplink_symbols().end,
        Resource::Format4 { .. } => {
            let sounds = ue.srs.reserves(tti.subframe());
            let [first, mirrored] =
                resource.sides(cell).map(|prbs| sounding.pusch_symbols(tti, prbs, sounds).end);
            let end = if tti.length() == TtiLength::Slot { first.min(mirrored) } else { first };
            end.max(sounding.spucch_symbols(tti).end)
        }
        _ => sounding.spucch_symbols(tti).end,
    }
}

/// The elements that `resource` takes in `tti`.
pub(crate) fn patches(
    cell: &CellConfig,
    ue: &UeConfig,
    tti: Tti,
    resource: Resource,
) -> Vec<Patch> {
    let mut patches = Vec::new();
    for layout in Layout::all(cell, ue, tti, resource) {
        for hop in &layout.hops {
            patches.extend(hop.symbols.clone().map(|symbol| {
                let Sequence { group, cyclic_shift, .. } = layout.sequence(cell, ue, symbol);
                let kind = match (layout.data, layout.cover, layout.block(symbol)) {
                    (Data::Wide, ..) => Kind::Data,
                    (Data::Repeated, Some(cover), Some(_)) => Kind::Covered { cover },
                    (Data::Repeated, ..) => Kind::Control { group, cyclic_shift, cover: None },
                    (Data::Value, cover, _) => Kind::Control { group, cyclic_shift, cover },
                };
                Patch { symbol, prbs: hop.prbs.clone(), kind }
            }));
        }
    }
    patches
}

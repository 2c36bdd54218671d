//! The bits of a report (TS 36.212 §5.2.2.6.1 to §5.2.2.6.3, TS 36.213 §7.2.1).
//!
//! No report has fields for codeword 1: they do not apply to a UE with short TTIs, and the others
//! have no mode with two codewords here.

use super::format::{Bands, Format, MAX_SUBBANDS, Precoders, Subbands};
use crate::uplink::Bits;

/// The offset levels of Table 7.2.1-2 and of Table 7.2.1-4. The outer ones stand for all beyond them.
const SUBBAND_LEVELS: [isize; 4] = [0, 1, 2, -1];
const SELECTED_LEVELS: [isize; 4] = [1, 2, 3, 4];

/// What a report says. Fields that its mode lacks are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Values {
    pub rank: usize,
    pub cqi: usize,
    pub pmi: usize,
    pub subband_cqis: [u8; MAX_SUBBANDS],
    pub subband_pmis: [u8; MAX_SUBBANDS],
    /// A bit for each of the M preferred subbands, and what holds for them together.
    pub selected: u32,
    pub selected_cqi: usize,
    pub selected_pmi: usize,
}

#[derive(Clone, Copy)]
enum Field {
    Cqi,
    SubbandCqi(usize),
    SelectedCqi,
    Positions,
    Pmi,
    SubbandPmi(usize),
    SelectedPmi,
}

impl Format {
    /// The fields in their order, with their widths.
    fn fields(&self, rank: usize) -> impl Iterator<Item = (Field, usize)> + use<> {
        let (mode, subbands) = (self.mode, self.subbands());
        let pmi_bits = match (self.ports, rank) {
            (2, 1) => 2,
            (2, _) => 1,
            _ => 4,
        };
        let one = |present: bool, field, bits| present.then_some((field, bits));
        let each = |present: bool, field: fn(usize) -> Field, bits| {
            (0..if present { subbands.count() } else { 0 }).map(move |index| (field(index), bits))
        };
        let selects = mode.0 == Bands::Selected;
        let choices = binomial(subbands.count(), subbands.selected);
        (one(true, Field::Cqi, 4).into_iter())
            .chain(each(mode.0 == Bands::Configured, Field::SubbandCqi, 2))
            .chain(one(selects, Field::SelectedCqi, 2))
            .chain(one(selects, Field::Positions, choices.next_power_of_two().ilog2() as usize))
            .chain(one(mode.has_pmi() && !mode.has_subband_pmis(), Field::Pmi, pmi_bits))
            .chain(each(mode.has_subband_pmis(), Field::SubbandPmi, pmi_bits))
            .chain(one(selects && mode.1 == Precoders::Multiple, Field::SelectedPmi, pmi_bits))
    }

    /// The size of CQI and PMI together. No rank needs more than rank 1.
    pub(super) fn cqi_bits(&self, rank: usize) -> usize {
        self.fields(rank).map(|(_, bits)| bits).sum()
    }

    /// Appends a report to the two strings.
    pub(super) fn write(&self, values: &Values, ri: &mut Bits, cqi: &mut Bits) {
        push(ri, values.rank - 1, self.ri_bits);
        let differential = |levels: [isize; 4], own: usize| {
            let offset = own as isize - values.cqi as isize;
            (0..4).min_by_key(|&value| levels[value].abs_diff(offset)).unwrap_or(0)
        };
        for (field, bits) in self.fields(values.rank) {
            let value = match field {
                Field::Cqi => values.cqi,
                Field::SubbandCqi(index) => {
                    differential(SUBBAND_LEVELS, values.subband_cqis[index].into())
                }
                Field::SelectedCqi => differential(SELECTED_LEVELS, values.selected_cqi),
                Field::Positions => self.subbands().label(values.selected),
                Field::Pmi => values.pmi,
                Field::SubbandPmi(index) => values.subband_pmis[index].into(),
                Field::SelectedPmi => values.selected_pmi,
            };
            push(cqi, value, bits);
        }
    }

    /// Takes a report off the two strings. `None` if no UE could have sent it.
    pub(super) fn read(
        &self,
        ri: &mut impl Iterator<Item = bool>,
        cqi: &mut impl Iterator<Item = bool>,
    ) -> Option<Values> {
        let mut values = Values { rank: 1 + take(ri, self.ri_bits), ..Values::default() };
        let subset = self.subset[values.rank - 1];
        let mut possible = subset != 0;
        for (field, bits) in self.fields(values.rank) {
            let (value, wideband) = (take(cqi, bits), values.cqi);
            let absolute =
                |levels: [isize; 4]| wideband.saturating_add_signed(levels[value]).min(15);
            if matches!(field, Field::Pmi | Field::SubbandPmi(_) | Field::SelectedPmi) {
                possible &= subset >> value & 1 == 1;
            }
            match field {
                Field::Cqi => values.cqi = value,
                Field::SubbandCqi(index) => {
                    values.subband_cqis[index] = absolute(SUBBAND_LEVELS) as u8
                }
                Field::SelectedCqi => values.selected_cqi = absolute(SELECTED_LEVELS),
                Field::Positions => {
                    let subbands = self.subbands();
                    possible &= value < binomial(subbands.count(), subbands.selected);
                    values.selected = subbands.labelled(value);
                }
                Field::Pmi => values.pmi = value,
                Field::SubbandPmi(index) => values.subband_pmis[index] = value as u8,
                Field::SelectedPmi => values.selected_pmi = value,
            }
        }
        possible.then_some(values)
    }
}

impl Subbands {
    /// The combinatorial index r of the `selected` ones.
    fn label(self, selected: u32) -> usize {
        let members = (0..self.count()).filter(|index| selected >> index & 1 == 1);
        let term = |(i, index)| binomial(self.count() - 1 - index, self.selected - i);
        members.enumerate().map(term).sum()
    }

    fn labelled(self, mut label: usize) -> u32 {
        let (mut selected, mut missing) = (0, self.selected);
        for index in 0..self.count() {
            let term = binomial(self.count() - 1 - index, missing);
            if missing > 0 && term <= label {
                (selected, missing, label) = (selected | 1 << index, missing - 1, label - term);
            }
        }
        selected
    }
}

/// Zero if `of` is below `chosen`.
fn binomial(of: usize, chosen: usize) -> usize {
    (0..chosen).fold(1, |product, i| product * of.saturating_sub(i) / (i + 1))
}

/// The most significant bit comes first.
fn push(string: &mut Bits, value: usize, bits: usize) {
    (0..bits).rev().for_each(|bit| string.push(value >> bit & 1 == 1));
}

fn take(string: &mut impl Iterator<Item = bool>, bits: usize) -> usize {
    string.take(bits).fold(0, |value, bit| value << 1 | usize::from(bit))
}

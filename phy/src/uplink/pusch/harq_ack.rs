//! One or two HARQ-ACK bits, which overwrite data (TS 36.212 §5.2.2.6, §5.2.2.8).
//!
//! The placeholders x and y make every HARQ-ACK symbol a corner of the constellation (TS 36.211
//! §5.3.1), so both ends work on symbols and not on bits.

use std::f32::consts::LN_2;
use std::iter::zip;

use stti_dsp::{Complex32, SimdLevel, bits, gold};

use super::Transmission;
use super::phase::Axis;
use crate::carrier::PRB_SUBCARRIERS;
use crate::time::TtiLength;
use crate::transport::Segmentation;
use crate::uplink::Bits;

/// 8 · β_offset^HARQ-ACK (TS 36.213 Table 8.6.3-1).
const BETA_EIGHTHS: [usize; 16] =
    [16, 20, 25, 32, 40, 50, 64, 80, 101, 127, 160, 248, 400, 640, 1008, 8];

/// How often, at most, data passes for HARQ-ACK when the UE has missed the assignment.
const FALSE_HARQ_ACK: f32 = 1e-2;

/// The columns of the interleaver that HARQ-ACK takes in turn: those next to the DMRS.
fn columns(pusch: &Transmission) -> &'static [usize] {
    let follows_data = |dmrs| pusch.data_symbols().all(|symbol| symbol < dmrs);
    match (pusch.tti.length(), pusch.data_symbol_count()) {
        (TtiLength::Subframe, _) => &[2, 9, 8, 3],
        (TtiLength::Slot, _) => &[2, 3],
        (TtiLength::Subslot, 2) if pusch.dmrs_symbol.is_some_and(follows_data) => &[1],
        (TtiLength::Subslot, _) => &[0],
    }
}

/// Q′_ACK for `bits` of HARQ-ACK.
pub(super) fn symbol_count(pusch: &Transmission, bits: usize) -> usize {
    let segmentation = Segmentation::new(pusch.block_bits);
    let block_bits: usize = (0..segmentation.count).map(|r| segmentation.size(r).bits()).sum();
    let elements = pusch.initial.rb_count * PRB_SUBCARRIERS * pusch.initial.data_symbols;
    let wanted = (bits * elements * BETA_EIGHTHS[pusch.beta_ack_index]).div_ceil(8 * block_bits);
    wanted.min(columns(pusch).len() * pusch.subcarriers().len())
}

/// The symbols of one transmission that carry HARQ-ACK.
pub(super) struct Field<'a> {
    pusch: &'a Transmission,
    bits: usize,
    symbols: usize,
    columns: &'static [usize],
    scrambling: &'a [u8],
}

/// What the receiver makes of a [`Field`].
pub(super) struct Verdict {
    pub harq_ack: Option<Bits>,
    /// Whether the symbols are more likely HARQ-ACK than data, even if too weak to be trusted.
    pub overwritten: bool,
}

impl<'a> Field<'a> {
    /// `scratch` has room for the G channel bits.
    pub fn new(
        level: SimdLevel,
        pusch: &'a Transmission,
        bits: usize,
        scratch: &'a mut [u8],
    ) -> Self {
        let scrambling = &mut scratch[..pusch.channel_bits() / 8];
        gold::fill(level, pusch.c_init, scrambling);
        Self {
            pusch,
            bits,
            symbols: symbol_count(pusch, bits),
            columns: columns(pusch),
            scrambling,
        }
    }

    /// Indices into the interleaver's output, from the last row upwards.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        let (rows, turn) = (self.pusch.subcarriers().len(), self.columns.len());
        (0..self.symbols).map(move |i| self.columns[i % turn] * rows + rows - 1 - i / turn)
    }

    /// The values at [`Self::places`] (Tables 5.2.2.6-1 and -2).
    pub fn values(&self, harq_ack: Bits) -> impl Iterator<Item = Complex32> {
        let (first, second) = (harq_ack.get(0), harq_ack.get(1));
        let cycle = [first, second, first ^ second];
        let (width, corner) =
            (self.pusch.modulation.bits(), Axis::of(self.pusch.modulation).edge());
        self.places().enumerate().map(move |(i, place)| {
            let part = |bit: bool, offset| {
                let flipped = bits::get(self.scrambling, place * width + offset) == 1;
                if bit ^ flipped { -corner } else { corner }
            };
            match self.bits {
                1 => Complex32::new(part(first, 0), part(first, 0)),
                _ => Complex32::new(part(cycle[2 * i % 3], 0), part(cycle[(2 * i + 1) % 3], 1)),
            }
        })
    }

    /// Weighs each value of the bits against random data in their place. Under data, a likelihood
    /// ratio exceeds 1/p with a probability of at most p. A field of under eight coded bits cannot
    /// reach that, and then has to be matched in full.
    pub fn detect(&self, symbols: &[Complex32], snr: f32) -> Verdict {
        let received = || self.places().map(|place| symbols[place]);
        let axis = Axis::of(self.pusch.modulation);
        let as_data = |part: f32| {
            let nearest = (part - axis.nearest(part)).powi(2);
            let terms = axis.levels().map(|level| (snr * (nearest - (part - level).powi(2))).exp());
            (terms.sum::<f32>() / axis.count as f32).ln() - snr * nearest
        };
        let data: f32 = received().map(|symbol| as_data(symbol.re) + as_data(symbol.im)).sum();
        let weigh = |harq_ack| {
            let errors = zip(received(), self.values(harq_ack)).map(|(a, b)| (a - b).norm_sqr());
            (-snr * errors.sum::<f32>() - data, harq_ack)
        };
        let best = Bits::all(self.bits).map(weigh).max_by(|a, b| a.0.total_cmp(&b.0));
        let (log_ratio, harq_ack) = best.expect("even no bits have one value");

        let attainable = (self.symbols * self.pusch.modulation.bits() - 1) as f32 * LN_2;
        let needed = (-FALSE_HARQ_ACK.ln()).min(attainable);
        Verdict { harq_ack: (log_ratio > needed).then_some(harq_ack), overwritten: log_ratio > 0.0 }
    }
}

//! QPSK to 1024QAM, and their soft demodulation (TS 36.211 §7.1).

mod vector;

use std::fmt;
use std::iter::zip;

use crate::{Complex32, SOFT_LIMIT, SOFT_PER_NAT, SimdLevel, Soft, bits};

/// A larger ratio of signal to noise counts as this one, so that no product is 0 · ∞.
const MAX_SNR: f32 = 1e20;
/// A symbol this far out is garbage.
const MAX_POSITION: f32 = 1e15;

/// A square constellation of unit mean energy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Modulation {
    /// §7.1.2.
    Qpsk,
    /// §7.1.3.
    Qam16,
    /// §7.1.4.
    Qam64,
    /// §7.1.5.
    Qam256,
    /// §7.1.6.
    Qam1024,
}

impl Modulation {
    /// Every modulation, from the lowest order up.
    pub const ALL: [Self; 5] = [Self::Qpsk, Self::Qam16, Self::Qam64, Self::Qam256, Self::Qam1024];

    /// Bits in a symbol, Q_m.
    pub const fn bits(self) -> usize {
        2 * (self as usize + 1)
    }
}

impl fmt::Display for Modulation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(["QPSK", "16QAM", "64QAM", "256QAM", "1024QAM"][*self as usize])
    }
}

/// Fills `symbols` from the first of the packed `bits`.
pub fn modulate(level: SimdLevel, modulation: Modulation, bits: &[u8], symbols: &mut [Complex32]) {
    assert!(8 * bits.len() >= modulation.bits() * symbols.len());
    select!(level, modulate_plain(modulation.bits() / 2, bits, symbols),
        simd => vector::modulate(simd, modulation, bits, symbols));
}

/// Writes the max-log likelihood ratios of unbiased `symbols`, where `snr[i]` is the inverse of the
/// noise variance of `symbols[i]`. A NaN in either, or an infinite symbol, gives zeros.
pub fn demodulate(
    level: SimdLevel,
    modulation: Modulation,
    symbols: &[Complex32],
    snr: &[f32],
    soft: &mut [Soft],
) {
    assert!(snr.len() == symbols.len() && soft.len() == modulation.bits() * symbols.len());
    select!(level, demodulate_plain(modulation.bits() / 2, symbols, snr, soft),
        simd => vector::demodulate(simd, modulation, symbols, snr, soft));
}

/// With `depth` bits on each axis, the points lie at odd multiples of this: 1/√2, 1/√10, … 1/√682.
#[inline(always)]
fn unit(depth: usize) -> f32 {
    (1.5 / ((1 << (2 * depth)) - 1) as f32).sqrt()
}

/// The nested form of §7.1.6, which also gives the tables of the lower orders.
fn modulate_plain(depth: usize, bits: &[u8], symbols: &mut [Complex32]) {
    let axis = |first: usize| {
        (0..depth).fold(0.0, |inner, height| {
            let bit = bits::get(bits, first + 2 * (depth - 1 - height));
            (1.0 - 2.0 * f32::from(bit)) * ((1 << height) as f32 - inner)
        })
    };
    for (index, symbol) in symbols.iter_mut().enumerate() {
        *symbol =
            Complex32::new(axis(2 * depth * index), axis(2 * depth * index + 1)) * unit(depth);
    }
}

/// The first bit of an axis is its sign. Folding the axis at zero leaves the same problem with half
/// as many points for the next bit.
///
/// For a position x in units, the squared distances to the nearest points of either sign differ by 4x
/// within ±2, and the slope grows by 4 at each further even number up to the outermost point. So the
/// ratio is a sum of ramps, Σₙ (x − clamp(x, ±2n)).
fn demodulate_plain(depth: usize, symbols: &[Complex32], snr: &[f32], soft: &mut [Soft]) {
    let (unit, limit) = (unit(depth), f32::from(SOFT_LIMIT));
    for ((symbol, snr), soft) in zip(zip(symbols, snr), soft.chunks_exact_mut(2 * depth)) {
        let gain = if *snr > 0.0 { snr.min(MAX_SNR) * (4.0 * unit * SOFT_PER_NAT) } else { 0.0 };
        let usable = symbol.l1_norm() < MAX_POSITION;
        for (axis, mut position) in [symbol.re, symbol.im].into_iter().enumerate() {
            for bit in 0..depth {
                let points = 1 << (depth - 1 - bit);
                let ramps = (1..points).fold(position * points as f32, |sum, n| {
                    sum - position.clamp(-unit * (2 * n) as f32, unit * (2 * n) as f32)
                });
                let ratio = if usable { (ramps * gain).clamp(-limit, limit) } else { 0.0 };
                soft[2 * bit + axis] = ratio.round_ties_even() as Soft;
                position = unit * points as f32 - position.abs();
            }
        }
    }
}

#[cfg(test)]
mod tests;

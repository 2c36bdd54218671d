//! The DFT that makes OFDM into SC-FDMA (TS 36.211 §5.3.3), and its inverse. Both keep energy.

use std::fmt;
use std::iter::zip;
use std::sync::Arc;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use rustfft::{Fft, FftDirection};

use crate::fft::Planner;
use crate::lanes::Lanes;
use crate::{Complex32, SimdLevel};

/// Whether a transform may span `prbs` resource blocks: a product of powers of 2, 3 and 5.
pub fn is_valid_width(prbs: usize) -> bool {
    let without = |mut rest: usize, factor: usize| {
        while rest.is_multiple_of(factor) {
            rest /= factor;
        }
        rest
    };
    prbs > 0 && [2, 3, 5].into_iter().fold(prbs, without) == 1
}

/// One direction of the transform, planned for every valid width.
#[derive(Clone)]
pub struct TransformPrecoder {
    level: SimdLevel,
    /// By PRBs.
    plans: Box<[Option<Arc<dyn Fft<f32>>>]>,
    scratch: Box<[Complex32]>,
}

impl TransformPrecoder {
    /// From modulation symbols to subcarriers, on up to `max_prbs`.
    pub fn forward(level: SimdLevel, max_prbs: usize) -> Self {
        Self::new(level, max_prbs, FftDirection::Forward)
    }

    /// From subcarriers to modulation symbols, on up to `max_prbs`.
    pub fn inverse(level: SimdLevel, max_prbs: usize) -> Self {
        Self::new(level, max_prbs, FftDirection::Inverse)
    }

    fn new(level: SimdLevel, max_prbs: usize, direction: FftDirection) -> Self {
        let mut planner = Planner::new(level);
        let mut plan = |length| planner.plan(length, direction);
        let plans: Box<[_]> =
            (0..=max_prbs).map(|prbs| is_valid_width(prbs).then(|| plan(12 * prbs))).collect();
        let scratch = plans.iter().flatten().map(|plan| plan.get_inplace_scratch_len()).max();
        Self { level, plans, scratch: vec![Complex32::ZERO; scratch.unwrap_or(0)].into() }
    }

    /// Transforms one SC-FDMA symbol, which must have a valid width, in place.
    pub fn transform(&mut self, symbol: &mut [Complex32]) {
        self.transform_times(Complex32::ONE, symbol);
    }

    /// The same, and multiplies the result by `factor` at no further cost.
    pub fn transform_times(&mut self, factor: Complex32, symbol: &mut [Complex32]) {
        let factor = factor * self.transform_unscaled(symbol);
        select!(self.level, multiply_plain(factor, symbol), simd => multiply_lanes(simd, factor, symbol));
    }

    /// The same, but returns the gain that keeps the energy, for the caller's next pass to apply.
    pub fn transform_unscaled(&mut self, symbol: &mut [Complex32]) -> f32 {
        assert!(symbol.len().is_multiple_of(12));
        let plan = self.plans[symbol.len() / 12].as_ref().expect("the width is valid");
        plan.process_with_scratch(symbol, &mut self.scratch);
        (symbol.len() as f32).sqrt().recip()
    }
}

/// Adds `weight` times `values` to as many resource `elements` (§5.3.3A, §5.3.4).
pub fn map(level: SimdLevel, weight: Complex32, values: &[Complex32], elements: &mut [Complex32]) {
    assert_eq!(values.len(), elements.len());
    select!(level, map_plain(weight, values, elements), simd => map_lanes(simd, weight, values, elements));
}

fn multiply_plain(factor: Complex32, values: &mut [Complex32]) {
    values.iter_mut().for_each(|value| *value *= factor);
}

#[simd]
fn multiply_lanes<S: Simd>(simd: S, factor: Complex32, values: &mut [Complex32]) {
    let mut blocks = values.chunks_exact_mut(Lanes::<S>::LEN);
    for block in &mut blocks {
        (Lanes::splat(simd, factor) * Lanes::load(simd, block)).store(block);
    }
    multiply_plain(factor, blocks.into_remainder());
}

fn map_plain(weight: Complex32, values: &[Complex32], elements: &mut [Complex32]) {
    zip(elements, values).for_each(|(element, value)| *element += weight * value);
}

#[simd]
fn map_lanes<S: Simd>(
    simd: S,
    weight: Complex32,
    values: &[Complex32],
    elements: &mut [Complex32],
) {
    let (width, whole) = (Lanes::<S>::LEN, values.len() - values.len() % Lanes::<S>::LEN);
    for (block, values) in zip(elements.chunks_exact_mut(width), values.chunks_exact(width)) {
        let weighted = Lanes::splat(simd, weight) * Lanes::load(simd, values);
        (Lanes::load(simd, block) + weighted).store(block);
    }
    map_plain(weight, &values[whole..], &mut elements[whole..]);
}

impl fmt::Debug for TransformPrecoder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "TransformPrecoder for up to {} PRBs", self.plans.len() - 1)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64;

    use super::*;
    use crate::gain::tests::{assert_near, noise};

    /// The sum of §5.3.3.
    fn by_definition(symbols: &[Complex32]) -> Vec<Complex32> {
        let size = symbols.len();
        let turn: Vec<_> =
            (0..size).map(|i| Complex64::cis(-TAU * i as f64 / size as f64)).collect();
        let element = |k: usize| {
            let term = |(i, d): (usize, &Complex32)| {
                Complex64::new(d.re.into(), d.im.into()) * turn[i * k % size]
            };
            let z = symbols.iter().enumerate().map(term).sum::<Complex64>() / (size as f64).sqrt();
            Complex32::new(z.re as f32, z.im as f32)
        };
        (0..size).map(element).collect()
    }

    #[test]
    fn every_width_follows_the_definition_and_comes_back() {
        let widths: Vec<_> = (0..=100).filter(|&prbs| is_valid_width(prbs)).collect();
        assert_eq!((widths.len(), &widths[..8]), (34, &[1, 2, 3, 4, 5, 6, 8, 9][..]));
        for level in SimdLevel::available() {
            let mut forward = TransformPrecoder::forward(level, 100);
            let mut inverse = TransformPrecoder::inverse(level, 100);
            for &prbs in &widths {
                let symbols = noise(prbs as u64, 12 * prbs);
                let mut values = symbols.clone();
                forward.transform(&mut values);
                assert_near(&values, &by_definition(&symbols), 1e-5);
                let weight = Complex32::new(0.6, -0.8);
                inverse.transform_times(weight.conj(), &mut values);
                let mut elements = noise(0, 12 * prbs);
                let sums: Vec<_> = zip(&elements, &symbols).map(|(a, b)| a + b).collect();
                map(level, weight, &values, &mut elements);
                assert_near(&elements, &sums, 1e-5);
            }
        }
    }
}

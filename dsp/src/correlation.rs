//! Correlation with a known sequence: at one position, or at all positions of a block.

use std::iter::zip;
use std::sync::Arc;

use bytemuck::cast_slice;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use rustfft::{Fft, FftDirection};

use crate::fft::Planner;
use crate::lanes::Lanes;
use crate::{Complex32, SimdLevel};

/// Σ `a[n]` · `b[n]`*, over slices of the same length.
pub fn dot(level: SimdLevel, a: &[Complex32], b: &[Complex32]) -> Complex32 {
    assert_eq!(a.len(), b.len());
    select!(level, dot_plain(a, b), simd => dot_lanes(simd, a, b))
}

#[inline(always)]
fn dot_plain(a: &[Complex32], b: &[Complex32]) -> Complex32 {
    zip(a, b).map(|(a, b)| a * b.conj()).sum()
}

#[simd]
fn dot_lanes<S: Simd>(simd: S, a: &[Complex32], b: &[Complex32]) -> Complex32 {
    let (a, b) = (a.chunks_exact(Lanes::<S>::LEN), b.chunks_exact(Lanes::<S>::LEN));
    let tail = dot_plain(a.remainder(), b.remainder());
    let mut sum = Lanes::zero(simd);
    for (a, b) in zip(a, b) {
        sum = sum + Lanes::load(simd, a).mul_conj(Lanes::load(simd, b));
    }
    sum.sum() + tail
}

/// Circular correlation by FFT. Signals and templates are transformed once and then paired freely.
pub struct Correlator {
    level: SimdLevel,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    product: Box<[Complex32]>,
    scratch: Box<[Complex32]>,
}

impl Correlator {
    /// For blocks of `length` samples.
    pub fn new(level: SimdLevel, length: usize) -> Self {
        let mut planner = Planner::new(level);
        let forward = planner.plan(length, FftDirection::Forward);
        let inverse = planner.plan(length, FftDirection::Inverse);
        let scratch = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        let zeros = |length| vec![Complex32::ZERO; length].into();
        Self { level, forward, inverse, product: zeros(length), scratch: zeros(scratch) }
    }

    /// Prepares a block of signal, or a template padded with zeros, for [`Correlator::add_power`].
    pub fn transform(&mut self, block: &mut [Complex32]) {
        assert_eq!(block.len(), self.product.len());
        self.forward.process_with_scratch(block, &mut self.scratch);
    }

    /// Adds `weights[k]` · |Σ signal\[n + k\] · template\[n\]*|² to `power[k]`, for as many k as
    /// both have. Signal and template come transformed.
    pub fn add_power(
        &mut self,
        signal: &[Complex32],
        template: &[Complex32],
        weights: &[f32],
        power: &mut [f32],
    ) {
        let (level, product) = (self.level, &mut self.product[..]);
        assert!(signal.len() == product.len() && template.len() == product.len());
        assert!(weights.len() == power.len() && power.len() <= product.len());
        select!(level, multiply_plain(signal, template, product), simd => multiply_lanes(simd, signal, template, product));
        self.inverse.process_with_scratch(product, &mut self.scratch);
        let (scale, values) = ((product.len() as f32).powi(-2), &product[..power.len()]);
        select!(level, add_plain(values, scale, weights, power), simd => add_lanes(simd, values, scale, weights, power));
    }
}

#[inline(always)]
fn multiply_plain(a: &[Complex32], b: &[Complex32], product: &mut [Complex32]) {
    zip(product, zip(a, b)).for_each(|(product, (a, b))| *product = a * b.conj());
}

#[simd]
fn multiply_lanes<S: Simd>(simd: S, a: &[Complex32], b: &[Complex32], product: &mut [Complex32]) {
    let width = Lanes::<S>::LEN;
    let (a, b) = (a.chunks_exact(width), b.chunks_exact(width));
    let whole = product.len() - a.remainder().len();
    multiply_plain(a.remainder(), b.remainder(), &mut product[whole..]);
    for (product, (a, b)) in zip(product.chunks_exact_mut(width), zip(a, b)) {
        Lanes::load(simd, a).mul_conj(Lanes::load(simd, b)).store(product);
    }
}

#[inline(always)]
fn add_plain(values: &[Complex32], scale: f32, weights: &[f32], power: &mut [f32]) {
    for (power, (value, weight)) in zip(power, zip(values, weights)) {
        *power += value.norm_sqr() * scale * weight;
    }
}

#[simd]
fn add_lanes<S: Simd>(
    simd: S,
    values: &[Complex32],
    scale: f32,
    weights: &[f32],
    power: &mut [f32],
) {
    let width = S::f32s::LEN;
    let (values, weights) = (values.chunks_exact(width), weights.chunks_exact(width));
    let whole = power.len() - values.remainder().len();
    add_plain(values.remainder(), scale, weights.remainder(), &mut power[whole..]);
    let load = |floats: &[f32]| S::f32s::from_slice(simd, floats);
    for (power, (values, weights)) in zip(power.chunks_exact_mut(width), zip(values, weights)) {
        let (low, high) = cast_slice(values).split_at(width);
        let (re, im) = load(low).deinterleave(load(high));
        (re.mul_add(re, im * im) * scale).mul_add(load(weights), load(power)).store_slice(power);
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn samples(seed: u64, count: usize, scale: f32) -> Vec<Complex32> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut part = || scale * rng.random_range(-1.0..1.0);
        (0..count).map(|_| Complex32::new(part(), part())).collect()
    }

    #[test]
    fn dot_agrees_with_its_twin() {
        for (level, scale) in SimdLevel::available().flat_map(|l| [(l, 1e-15), (l, 1.0), (l, 1e15)])
        {
            for length in 0..70 {
                let (a, b) = (samples(1, length, scale), samples(2, length, scale));
                let error = (dot(level, &a, &b) - dot_plain(&a, &b)).norm();
                assert!(error <= 1e-5 * scale * scale, "{level}, length {length}");
            }
        }
    }

    #[test]
    fn power_is_that_of_the_sliding_dot_product() {
        let (signal, template) = (samples(3, 135, 1.0), samples(4, 32, 1.0));
        let weights: Vec<_> = (0..103).map(|k| 1.0 + k as f32 / 50.0).collect();
        for level in SimdLevel::available() {
            let mut correlator = Correlator::new(level, signal.len());
            let (mut spectrum, mut padded) = (signal.clone(), template.clone());
            padded.resize(signal.len(), Complex32::ZERO);
            correlator.transform(&mut spectrum);
            correlator.transform(&mut padded);
            let mut power = vec![1.0; weights.len()];
            for _ in 0..2 {
                correlator.add_power(&spectrum, &padded, &weights, &mut power);
            }
            for (k, power) in power.into_iter().enumerate() {
                let expected =
                    1.0 + 2.0 * weights[k] * dot_plain(&signal[k..], &template).norm_sqr();
                assert!((power / expected - 1.0).abs() < 1e-4, "{level}, position {k}");
            }
        }
    }
}

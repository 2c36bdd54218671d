//! White complex Gaussian noise.

use std::array;
use std::f32::consts::{FRAC_1_SQRT_2, LN_2, PI};
use std::iter::zip;

use fearless_simd::{f32x16, i32x16, prelude::*, u32x16};
use fearless_simd_macros::simd;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{Complex32, SimdLevel};

/// Generators that run side by side. Their number is the same at every level, and so is the noise.
const STREAMS: usize = 16;
const BATCH: usize = 16 * STREAMS;

/// Word w of generator g's state is `[w][g]`.
type States = [[u32; STREAMS]; 4];

/// A seeded stream of noise that does not depend on how it is cut.
///
/// It is the Box-Muller transform of xoshiro128++, with tails that reach 6.6 standard deviations.
/// Levels agree to about 1e-5.
#[derive(Clone, Debug)]
pub struct Noise {
    level: SimdLevel,
    states: States,
    batch: [Complex32; BATCH],
    used: usize,
}

impl Noise {
    /// Different seeds give independent noise.
    pub fn new(level: SimdLevel, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let states = array::from_fn(|_| array::from_fn(|_| rng.random()));
        Self { level, states, batch: [Complex32::ZERO; BATCH], used: BATCH }
    }

    /// Adds noise of `variance` per sample, half of it in I and half in Q.
    pub fn add(&mut self, variance: f32, mut samples: &mut [Complex32]) {
        let deviation = variance.sqrt();
        while !samples.is_empty() {
            if self.used == BATCH {
                let (states, batch) = (&mut self.states, &mut self.batch);
                select!(self.level, fill_plain(states, batch), simd => fill_lanes(simd, states, batch));
                self.used = 0;
            }
            let (now, later) = samples.split_at_mut(samples.len().min(BATCH - self.used));
            for (sample, noise) in zip(&mut *now, &self.batch[self.used..]) {
                *sample += noise * deviation;
            }
            self.used += now.len();
            samples = later;
        }
    }
}

/// One step of xoshiro128++ (Blackman and Vigna), on words or on vectors of them.
macro_rules! xoshiro {
    ($a:expr, $b:expr, $c:expr, $d:expr, $add:expr, $rotate:expr) => {{
        let (result, shifted) = ($add($rotate($add($a, $d), 7), $a), $b << 9);
        $c ^= $a;
        $d ^= $b;
        $b ^= $c;
        $a ^= $d;
        $c ^= shifted;
        $d = $rotate($d, 11);
        result
    }};
}

/// Takes a 31-bit integer, made odd so as not to be zero, into (0, 1].
const UNIT: f32 = 1.0 / (1u32 << 31) as f32;

fn fill_plain([a, b, c, d]: &mut States, batch: &mut [Complex32; BATCH]) {
    for (index, sample) in batch.iter_mut().enumerate() {
        let g = index % STREAMS;
        let mut next = || xoshiro!(a[g], b[g], c[g], d[g], u32::wrapping_add, u32::rotate_left);
        let (first, second) = (next(), next());
        let radius = (-libm::logf((first >> 1 | 1) as f32 * UNIT)).sqrt();
        // An angle in the right half plane, and a spare bit that mirrors it.
        let (sin, cos) = libm::sincosf(second as i32 as f32 * (UNIT * PI / 2.0));
        *sample = Complex32::new(if first & 1 == 0 { cos } else { -cos }, sin) * radius;
    }
}

#[simd]
fn fill_lanes<S: Simd>(simd: S, states: &mut States, batch: &mut [Complex32; BATCH]) {
    let mut state = [u32x16::splat(simd, 0); 4];
    for (vector, words) in zip(&mut state, &*states) {
        *vector = u32x16::load_array_ref(simd, words);
    }
    for samples in batch.as_chunks_mut::<STREAMS>().0 {
        let (first, second) = (next_lanes(&mut state), next_lanes(&mut state));
        let uniform = to_float((first >> 1) | 1) * UNIT;
        let radius = (-logarithm(simd, uniform)).sqrt();
        let angle = to_float(second) * (UNIT * PI / 2.0);
        let sin = angle * polynomial(simd, angle * angle, &SINE);
        let cos = polynomial(simd, angle * angle, &COSINE);
        let cos = f32x16::from_bits(cos.to_bits() ^ (first << 31));
        let (low, high) = (cos * radius).interleave(sin * radius);
        let parts: &mut [f32] = bytemuck::cast_slice_mut(samples);
        low.store_slice(&mut parts[..STREAMS]);
        high.store_slice(&mut parts[STREAMS..]);
    }
    for (vector, words) in zip(state, states) {
        vector.store_array(words);
    }
}

#[inline(always)]
fn next_lanes<S: Simd>([a, b, c, d]: &mut [u32x16<S>; 4]) -> u32x16<S> {
    xoshiro!(*a, *b, *c, *d, std::ops::Add::add, rotate_left)
}

#[inline(always)]
fn rotate_left<S: Simd>(words: u32x16<S>, bits: u32) -> u32x16<S> {
    (words << bits) | (words >> (32 - bits))
}

/// Reads the words as signed integers.
#[inline(always)]
fn to_float<S: Simd>(words: u32x16<S>) -> f32x16<S> {
    words.bitcast::<i32x16<S>>().to_float()
}

/// Taylor series in x², highest power first, of sin(x) / x, cos(x) and 2 artanh(x) / x.
const SINE: [f32; 6] =
    [-1.0 / 39_916_800.0, 1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0];
const COSINE: [f32; 6] = [-1.0 / 3_628_800.0, 1.0 / 40_320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0];
const ARTANH: [f32; 4] = [2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0];

#[inline(always)]
fn polynomial<S: Simd>(simd: S, x: f32x16<S>, coefficients: &[f32]) -> f32x16<S> {
    let mut sum = f32x16::splat(simd, coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

/// ln(m · 2^e) = e · ln 2 + 2 artanh((m − 1) / (m + 1)), with m between √½ and √2.
#[inline(always)]
fn logarithm<S: Simd>(simd: S, x: f32x16<S>) -> f32x16<S> {
    let bits: i32x16<S> = x.bitcast();
    let exponent = (bits - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa: f32x16<S> = (bits - (exponent << 23)).bitcast();
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    exponent.to_float::<f32x16<S>>().mul_add(LN_2, ratio * polynomial(simd, ratio * ratio, &ARTANH))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draw(level: SimdLevel, seed: u64, length: usize, cut: usize) -> Vec<Complex32> {
        let (mut noise, mut samples) = (Noise::new(level, seed), vec![Complex32::ZERO; length]);
        samples.chunks_mut(cut).for_each(|piece| noise.add(3.0, piece));
        samples
    }

    #[test]
    fn noise_is_white_circular_and_gaussian_with_the_given_variance() {
        const LENGTH: usize = 1 << 20;
        let [noise, other] = [1, 2].map(|seed| draw(SimdLevel::detect(), seed, LENGTH, LENGTH));
        let mean = |term: &dyn Fn(usize) -> Complex32| {
            let partial = |start| (start..start + 1024).map(term).sum::<Complex32>();
            (0..LENGTH).step_by(1024).map(partial).sum::<Complex32>() / LENGTH as f32
        };
        assert!((mean(&|n| noise[n] * noise[n].conj()) - 3.0).norm() < 0.012);
        assert!(mean(&|n| noise[n]).norm() < 0.006);
        assert!(mean(&|n| noise[n] * noise[n]).norm() < 0.015);
        assert!(mean(&|n| noise[n] * other[n].conj()).norm() < 0.012);
        for lag in [1, 2, STREAMS, BATCH] {
            assert!(mean(&|n| noise[n] * noise[(n + lag) % LENGTH].conj()).norm() < 0.012);
        }
        for deviations in [1.0, 2.0, 3.0, 4.0] {
            let parts = noise.iter().flat_map(|sample| [sample.re, sample.im]);
            let beyond = parts.filter(|part| *part > deviations * 1.5f32.sqrt()).count() as f32;
            let expected = LENGTH as f32 * libm::erfcf(deviations * FRAC_1_SQRT_2);
            assert!((beyond - expected).abs() < 4.0 * expected.sqrt(), "{deviations}: {beyond}");
        }
    }

    #[test]
    fn levels_agree_and_cutting_changes_no_bit() {
        let plain = draw(SimdLevel::SCALAR, 7, 20_001, 20_001);
        for level in SimdLevel::available() {
            let whole = draw(level, 7, 20_001, 20_001);
            assert!(zip(&whole, &plain).all(|(a, b)| (a - b).norm() < 1e-5), "{level}");
            assert!([1, 77, 300].iter().all(|&cut| draw(level, 7, 20_001, cut) == whole));
        }
    }

    #[test]
    fn noise_adds_to_the_signal() {
        let mut samples = [Complex32::new(100.0, 0.0); 9];
        Noise::new(SimdLevel::detect(), 7).add(3.0, &mut samples);
        let noise = draw(SimdLevel::detect(), 7, 9, 9);
        assert!(zip(samples, noise).all(|(sum, noise)| sum == noise + 100.0));
    }
}

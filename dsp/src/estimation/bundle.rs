//! The Wiener filter for pilots that are precoded bundle by bundle.
//!
//! A bundle has too few pilots to tell how its channel varies. But all antennas of a site share their
//! delays, so that is learnt from another estimate: the covariance of its adjacent subcarriers.

use std::f32::consts::PI;
use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::lanes::Lanes;
use crate::{Complex32, SimdLevel};

/// Every width is a multiple of this many subcarriers.
const STEP: usize = 24;
const MAX_WIDTH: usize = 3 * STEP;
const MAX_PILOTS: usize = 18;
/// Stretches of subcarriers that one lesson looks at, and lessons that are remembered.
const WINDOWS: usize = 32;
const MEMORY: f32 = 8.0;
/// Single precision solves the equations up to this ratio of signal to noise.
const MAX_SNR: f32 = 1e5;
/// A delay of 1 µs turns the phase this far from one subcarrier to the next.
const TURNS_PER_US: f32 = 0.015;
/// The spread of delays that is assumed before the first lesson.
const UNKNOWN_US: f32 = 5.0;
/// This share of each path is spread over this many µs, for paths that the lessons have missed.
const DOUBT: (f32, f32) = (1e-3, 2.0);

type Row = [Complex32; MAX_WIDTH];

/// Estimates the channel of each bundle of subcarriers from that bundle's pilots alone.
#[derive(Clone, Debug)]
pub struct BundleFilter {
    level: SimdLevel,
    /// The mean of subcarrier j times the conjugate of subcarrier i at `[i][j]`, for unit power.
    covariance: Box<[Row]>,
    lessons: f32,
    /// What [`DOUBT`] does to the covariance, by lag plus [`MAX_WIDTH`].
    taper: [f32; 2 * MAX_WIDTH],
    /// By pilot and subcarrier.
    weights: Box<[Row]>,
    pilots: usize,
    width: usize,
}

/// The correlation across `lag` subcarriers, of delays that are spread evenly around zero.
fn flat(spread_us: f32, lag: usize) -> f32 {
    let angle = PI * spread_us * TURNS_PER_US * lag as f32;
    if lag == 0 { 1.0 } else { angle.sin() / angle }
}

impl BundleFilter {
    /// For bundles of up to `max_width` subcarriers: 24, 48 or 72.
    pub fn new(level: SimdLevel, max_width: usize) -> Self {
        assert!(max_width.is_multiple_of(STEP) && (STEP..=MAX_WIDTH).contains(&max_width));
        let row = |i: usize| std::array::from_fn(|j| flat(UNKNOWN_US, i.abs_diff(j)).into());
        let taper = |index: usize| 1.0 - DOUBT.0 * (1.0 - flat(DOUBT.1, index.abs_diff(MAX_WIDTH)));
        Self {
            level,
            covariance: (0..max_width).map(row).collect(),
            lessons: 0.0,
            taper: std::array::from_fn(taper),
            weights: vec![[Complex32::ZERO; MAX_WIDTH]; MAX_PILOTS].into(),
            pilots: 0,
            width: 0,
        }
    }

    /// Lets the next lesson replace all that it has learnt.
    pub fn reset(&mut self) {
        self.lessons = 0.0;
    }

    /// Learns from the channel on every subcarrier of some `links`, unless that is zero or not finite.
    pub fn learn(&mut self, links: &[&[Complex32]]) {
        let span = self.covariance.len();
        let windows: [_; WINDOWS] = std::array::from_fn(|index| {
            let link = links[index % links.len()];
            &link[index * (link.len() - span) / (WINDOWS - 1)..][..span]
        });
        let energy: f32 = windows.iter().map(|window| super::energy(self.level, window)).sum();
        if !(1e-30..1e36).contains(&energy) {
            return;
        }
        self.lessons = (self.lessons + 1.0).min(MEMORY);
        let share = self.lessons.recip();
        let scale = share * span as f32 / energy;
        for (i, row) in self.covariance.iter_mut().enumerate() {
            let old = *row;
            let mut terms = [(Complex32::from(1.0 - share), &old[..]); WINDOWS + 1];
            zip(&mut terms, windows).for_each(|(term, one)| *term = (one[i].conj() * scale, one));
            sum(self.level, &terms, &mut row[..span]);
        }
    }

    /// Prepares for bundles of `width` subcarriers with up to 18 pilots at `positions`, which have the
    /// ratio `snr` of signal to noise. Returns the error to expect, as a share of the channel's power.
    pub fn design(&mut self, width: usize, positions: &[usize], snr: f32) -> f32 {
        assert!(width.is_multiple_of(STEP) && width <= self.covariance.len());
        (self.pilots, self.width) = (positions.len(), width);
        let covariance = |i: usize, j: usize| self.covariance[i][j] * self.taper[MAX_WIDTH + j - i];
        let noise = if snr < MAX_SNR { snr.max(1e-3) } else { MAX_SNR }.recip();

        // The pilots' covariance is positive definite, so elimination needs no pivoting. It is close to
        // singular, so even the imaginary part that rounding gives a pivot has to be kept.
        let weights = &mut self.weights[..positions.len()];
        let mut among = [[Complex32::ZERO; MAX_PILOTS]; MAX_PILOTS];
        for (p, (&position, row)) in zip(positions, &mut *weights).enumerate() {
            (0..width).for_each(|k| row[k] = covariance(position, k));
            zip(&mut among[p], positions).for_each(|(value, &other)| *value = row[other]);
            among[p][p] += noise;
        }
        let mut update = |q: usize, keep: Complex32, add: Complex32, p: usize| {
            let (own, other) = (weights[q], weights[p]);
            sum(self.level, &[(keep, &own), (add, &other)], &mut weights[q][..width]);
        };
        for p in 0..positions.len() {
            among[p][p].re = among[p][p].re.max(0.1 * noise);
            let pivot = among[p];
            for (q, row) in among[..positions.len()].iter_mut().enumerate().skip(p + 1) {
                let factor = row[p] / pivot[p];
                (p..positions.len()).for_each(|j| row[j] -= factor * pivot[j]);
                update(q, Complex32::ONE, -factor, p);
            }
        }
        for p in (0..positions.len()).rev() {
            update(p, among[p][p].inv(), Complex32::ZERO, p);
            (0..p).for_each(|q| update(q, Complex32::ONE, -among[q][p], p));
        }

        let explained = |(&position, row): (&usize, &Row)| -> f32 {
            (0..width).map(|k| (row[k] * covariance(position, k).conj()).re).sum()
        };
        let power: f32 = (0..width).map(|k| covariance(k, k).re).sum();
        (1.0 - zip(positions, &*weights).map(explained).sum::<f32>() / power).clamp(0.0, 1.0)
    }

    /// Estimates the whole bundles of `row` from their raw `pilots`, as last designed.
    pub fn apply(&self, pilots: &[Complex32], row: &mut [Complex32]) {
        assert!(pilots.len() * self.width == row.len() * self.pilots);
        select!(self.level, self.apply_plain(pilots, row), simd => apply_lanes(simd, self, pilots, row));
    }

    fn apply_plain(&self, pilots: &[Complex32], row: &mut [Complex32]) {
        for (pilots, bundle) in zip(pilots.chunks(self.pilots), row.chunks_mut(self.width)) {
            for (k, value) in bundle.iter_mut().enumerate() {
                *value =
                    zip(pilots, &self.weights).map(|(pilot, weights)| pilot * weights[k]).sum();
            }
        }
    }
}

/// Writes the sum of `terms`, each a factor and a row.
fn sum(level: SimdLevel, terms: &[(Complex32, &[Complex32])], out: &mut [Complex32]) {
    let plain = |out: &mut [Complex32]| {
        for (k, value) in out.iter_mut().enumerate() {
            *value = terms.iter().map(|(factor, row)| factor * row[k]).sum();
        }
    };
    select!(level, plain(out), simd => sum_lanes(simd, terms, out));
}

#[simd]
fn sum_lanes<S: Simd>(simd: S, terms: &[(Complex32, &[Complex32])], out: &mut [Complex32]) {
    accumulate(simd, terms.iter().copied(), out);
}

#[simd]
fn apply_lanes<S: Simd>(
    simd: S,
    filter: &BundleFilter,
    pilots: &[Complex32],
    row: &mut [Complex32],
) {
    for (pilots, bundle) in zip(pilots.chunks(filter.pilots), row.chunks_mut(filter.width)) {
        accumulate(
            simd,
            zip(pilots.iter().copied(), filter.weights.iter().map(Row::as_slice)),
            bundle,
        );
    }
}

/// Three vectors at a time divide [`STEP`] at every level.
#[inline(always)]
fn accumulate<'a, S: Simd>(
    simd: S,
    terms: impl Iterator<Item = (Complex32, &'a [Complex32])> + Clone,
    out: &mut [Complex32],
) {
    let (width, step) = (Lanes::<S>::LEN, 3 * Lanes::<S>::LEN);
    for (part, out) in out.chunks_exact_mut(step).enumerate() {
        let mut sums = [[Lanes::zero(simd); 2]; 3];
        for (factor, row) in terms.clone() {
            let values = row[part * step..][..step].chunks_exact(width);
            for ([by_re, by_im], values) in zip(&mut sums, values) {
                let values = Lanes::load(simd, values).0;
                by_re.0 = values.mul_add(factor.re, by_re.0);
                by_im.0 = values.mul_add(factor.im, by_im.0);
            }
        }
        for ([by_re, by_im], out) in zip(sums, out.chunks_exact_mut(width)) {
            (by_re + by_im.times_j()).store(out);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::testing::{DIRT, assert_close, samples};

    const SUBCARRIERS: usize = 1152;

    /// Three Rayleigh paths, the last `spread_us` after the first.
    fn channel(seed: u64, spread_us: f32) -> Vec<Complex32> {
        let paths = zip(samples(seed, 3), [(0.8, 0.0), (0.5, 0.4), (0.33, 1.0)]);
        let value = |k: usize| {
            let turn = |delay: f32| -2.0 * PI * TURNS_PER_US * (0.3 + delay * spread_us) * k as f32;
            paths
                .clone()
                .map(|(gain, (size, delay))| gain * size * Complex32::cis(turn(delay)))
                .sum()
        };
        (0..SUBCARRIERS).map(value).collect()
    }

    /// Estimates other channels than it has learnt from, each bundle with a phase of its own.
    /// Returns the last estimate, and the error in dB as measured and as expected.
    fn run(level: SimdLevel, width: usize, spread_us: f32, snr: f32) -> (Vec<Complex32>, [f32; 2]) {
        let mut filter = BundleFilter::new(level, width);
        for seed in 0..8 {
            filter.learn(&[&channel(seed, spread_us), &channel(10 + seed, spread_us)]);
        }
        let positions: Vec<_> = (0..width).filter(|k| [1, 8, 15, 22].contains(&(k % 24))).collect();
        let expected = filter.design(width, &positions, snr);
        let (mut row, mut error) = (vec![DIRT; SUBCARRIERS], 0.0);
        for seed in 100..140 {
            let mut truth = channel(seed, spread_us);
            for (bundle, values) in truth.chunks_mut(width).enumerate() {
                values.iter_mut().for_each(|value| *value *= Complex32::cis(2.0 * bundle as f32));
            }
            let clean = truth.chunks(width).flat_map(|bundle| positions.iter().map(|&k| bundle[k]));
            let noisy = zip(clean, samples(seed + 100, SUBCARRIERS));
            let pilots: Vec<_> = noisy.map(|(pilot, noise)| pilot + noise / snr.sqrt()).collect();
            filter.apply(&pilots, &mut row);
            error += zip(&row, truth).map(|(a, b)| (a - b).norm_sqr()).sum::<f32>();
        }
        (row, [error / (40 * SUBCARRIERS) as f32, expected].map(|power| 10.0 * power.log10()))
    }

    #[test]
    fn every_level_agrees_with_the_twin() {
        for width in [24, 72] {
            let (twin, [_, twin_error]) = run(SimdLevel::SCALAR, width, 1.0, 100.0);
            for level in SimdLevel::available() {
                let (row, [_, error]) = run(level, width, 1.0, 100.0);
                assert_close(&row, &twin, 1e-3);
                assert!((error - twin_error).abs() < 0.05);
            }
        }
    }

    #[test]
    fn it_averages_as_far_as_the_delays_allow_and_knows_its_error() {
        for (width, spread_us, snr, limit_db) in [
            (24, 0.0, 10.0, -15.5),
            (24, 2.5, 10.0, -12.0),
            (24, 2.5, 1e4, -40.0),
            (72, 0.0, 10.0, -20.0),
            (72, 2.5, 1e5, -52.0),
        ] {
            let (_, [error, expected]) = run(SimdLevel::detect(), width, spread_us, snr);
            // Its doubt makes it expect too much error where there is little noise.
            assert!(
                error < limit_db && (-2.0..6.0).contains(&(expected - error)),
                "{error} {expected}"
            );
        }
    }

    #[test]
    fn silence_and_garbage_teach_it_nothing() {
        let mut filter = BundleFilter::new(SimdLevel::detect(), 24);
        let before = filter.design(24, &[2, 9, 14, 21], 30.0);
        filter.learn(&[&[Complex32::ZERO; 72]]);
        filter.learn(&[&[Complex32::new(f32::NAN, 0.0); 72]]);
        assert_eq!(filter.design(24, &[2, 9, 14, 21], 30.0), before);
    }
}

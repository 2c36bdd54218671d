//! Channel and noise estimation from pilots. The standard leaves the method to the receiver.

mod bundle;
mod filter;
mod profile;

use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::lanes::{Lanes, block_starts};
use crate::{Complex32, SimdLevel};

pub use bundle::BundleFilter;
pub use filter::{FrequencyFilter, Noise};

/// Writes the raw channel at every `spacing`-th element of `row`: the element times the conjugate
/// of the `reference` that was sent there, whose magnitude is 1.
pub fn despread(
    level: SimdLevel,
    row: &[Complex32],
    spacing: usize,
    reference: &[Complex32],
    pilots: &mut [Complex32],
) {
    assert!(reference.len() == pilots.len() && row.len().div_ceil(spacing) >= pilots.len());
    select!(level, despread_plain(row, spacing, reference, pilots),
        simd => despread_lanes(simd, row, spacing, reference, pilots));
}

/// Σ |`values[i]`|².
pub fn energy(level: SimdLevel, values: &[Complex32]) -> f32 {
    select!(level, energy_plain(values), simd => energy_lanes(simd, values))
}

/// Σ |`row[i * spacing]` − `pilots[i]`|².
pub fn distance(level: SimdLevel, row: &[Complex32], spacing: usize, pilots: &[Complex32]) -> f32 {
    assert!(row.len().div_ceil(spacing) >= pilots.len());
    select!(level, distance_plain(row, spacing, pilots),
        simd => distance_lanes(simd, row, spacing, pilots))
}

/// Writes the sum of `terms`, each a real weight and a row as long as `sum`.
pub fn weighted_sum(level: SimdLevel, terms: &[(f32, &[Complex32])], sum: &mut [Complex32]) {
    assert!(terms.iter().all(|(_, row)| row.len() == sum.len()));
    select!(level, sums_plain(terms, [sum]), simd => sums_lanes::<_, _, 1, 6>(simd, terms, [sum]));
}

/// Two such sums of the same rows, in one pass over them.
pub fn weighted_sums(
    level: SimdLevel,
    terms: &[([f32; 2], &[Complex32])],
    sums: [&mut [Complex32]; 2],
) {
    assert!(sums.iter().all(|sum| terms.iter().all(|(_, row)| row.len() == sum.len())));
    select!(level, sums_plain(terms, sums), simd => sums_lanes::<_, _, 2, 3>(simd, terms, sums));
}

/// What a row counts for in each of some sums.
trait Weights: Copy {
    fn in_sum(self, index: usize) -> f32;
}

impl Weights for f32 {
    #[inline(always)]
    fn in_sum(self, _: usize) -> f32 {
        self
    }
}

impl Weights for [f32; 2] {
    #[inline(always)]
    fn in_sum(self, index: usize) -> f32 {
        self[index]
    }
}

fn despread_plain(
    row: &[Complex32],
    spacing: usize,
    reference: &[Complex32],
    pilots: &mut [Complex32],
) {
    for (i, (pilot, sent)) in zip(pilots, reference).enumerate() {
        *pilot = row[i * spacing] * sent.conj();
    }
}

fn energy_plain(values: &[Complex32]) -> f32 {
    values.iter().map(Complex32::norm_sqr).sum()
}

fn distance_plain(row: &[Complex32], spacing: usize, pilots: &[Complex32]) -> f32 {
    zip(row.iter().step_by(spacing), pilots).map(|(a, b)| (a - b).norm_sqr()).sum()
}

fn sums_plain<const SUMS: usize>(
    terms: &[(impl Weights, &[Complex32])],
    sums: [&mut [Complex32]; SUMS],
) {
    for (index, sum) in sums.into_iter().enumerate() {
        for (i, value) in sum.iter_mut().enumerate() {
            *value = terms.iter().map(|(weights, row)| row[i] * weights.in_sum(index)).sum();
        }
    }
}

#[inline(always)]
pub(crate) fn load_spaced<S: Simd>(simd: S, row: &[Complex32], spacing: usize) -> Lanes<S> {
    Lanes(S::u64s::from_fn(simd, |lane| bytemuck::cast(row[lane * spacing])).bitcast())
}

#[simd]
fn despread_lanes<S: Simd>(
    simd: S,
    row: &[Complex32],
    spacing: usize,
    reference: &[Complex32],
    pilots: &mut [Complex32],
) {
    if pilots.len() < Lanes::<S>::LEN {
        return despread_plain(row, spacing, reference, pilots);
    }
    for at in block_starts(pilots.len(), Lanes::<S>::LEN) {
        let received = match spacing {
            1 => Lanes::load(simd, &row[at..]),
            _ => load_spaced(simd, &row[at * spacing..], spacing),
        };
        received.mul_conj(Lanes::load(simd, &reference[at..])).store(&mut pilots[at..]);
    }
}

/// Several sums, so that no multiply-add waits for the one before it.
#[simd]
fn energy_lanes<S: Simd>(simd: S, values: &[Complex32]) -> f32 {
    const VECTORS: usize = 6;
    let mut blocks = values.chunks_exact(VECTORS * Lanes::<S>::LEN);
    let mut sums = [Lanes::zero(simd).0; VECTORS];
    for block in &mut blocks {
        for (sum, vector) in zip(&mut sums, block.chunks_exact(Lanes::<S>::LEN)) {
            let parts = Lanes::load(simd, vector).0;
            *sum = parts.mul_add(parts, *sum);
        }
    }
    let mut vectors = blocks.remainder().chunks_exact(Lanes::<S>::LEN);
    let mut sum = (sums[0] + sums[1]) + (sums[2] + sums[3]) + (sums[4] + sums[5]);
    for vector in &mut vectors {
        let parts = Lanes::load(simd, vector).0;
        sum = parts.mul_add(parts, sum);
    }
    sum.reduce_sum() + energy_plain(vectors.remainder())
}

#[simd]
fn distance_lanes<S: Simd>(
    simd: S,
    row: &[Complex32],
    spacing: usize,
    pilots: &[Complex32],
) -> f32 {
    let mut vectors = pilots.chunks_exact(Lanes::<S>::LEN);
    let (mut sum, mut row) = (Lanes::zero(simd).0, row);
    for vector in &mut vectors {
        let parts = (load_spaced(simd, row, spacing) - Lanes::load(simd, vector)).0;
        sum = parts.mul_add(parts, sum);
        row = row.get(Lanes::<S>::LEN * spacing..).unwrap_or_default();
    }
    sum.reduce_sum() + distance_plain(row, spacing, vectors.remainder())
}

#[simd]
fn sums_lanes<S: Simd, W: Weights, const SUMS: usize, const VECTORS: usize>(
    simd: S,
    terms: &[(W, &[Complex32])],
    mut sums: [&mut [Complex32]; SUMS],
) {
    let (width, step) = (Lanes::<S>::LEN, VECTORS * Lanes::<S>::LEN);
    if sums[0].len() < step {
        return sums_plain(terms, sums);
    }
    for at in block_starts(sums[0].len(), step) {
        let mut totals = [[Lanes::zero(simd); VECTORS]; SUMS];
        for &(weights, row) in terms {
            for (vector, values) in row[at..][..step].chunks_exact(width).enumerate() {
                let values = Lanes::load(simd, values).0;
                for (index, totals) in totals.iter_mut().enumerate() {
                    totals[vector].0 = values.mul_add(weights.in_sum(index), totals[vector].0);
                }
            }
        }
        for (totals, sum) in zip(totals, &mut sums) {
            for (total, values) in zip(totals, sum[at..][..step].chunks_exact_mut(width)) {
                total.store(values);
            }
        }
    }
}

#[cfg(test)]
mod tests;

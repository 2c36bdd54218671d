//! The filter from all transmit antennas to one receive antenna.

use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::lanes::Lanes;
use crate::{Complex32, Planes, SimdLevel};

/// Vectors of output that are summed at a time, in registers.
const VECTORS: usize = 4;

/// The most output that is computed at a time. The input must go on for this much past its end.
pub(super) const MAX_TILE: usize = 8 * VECTORS;

/// `output[n] += Σ weights[port][tap] · input[port][n + tap]`, where `weights` holds equally many
/// taps for each plane of `input`, the longest delay first.
pub(super) fn add(
    level: SimdLevel,
    weights: &[Complex32],
    input: &Planes,
    output: &mut [Complex32],
) {
    select!(level, add_plain(weights, input, output), simd => add_lanes(simd, weights, input, output));
}

fn add_plain(weights: &[Complex32], input: &Planes, output: &mut [Complex32]) {
    for (port, weights) in weights.chunks_exact(weights.len() / input.count()).enumerate() {
        for (n, value) in output.iter_mut().enumerate() {
            *value += zip(weights, &input.plane(port)[n..]).map(|(w, x)| w * x).sum::<Complex32>();
        }
    }
}

#[simd]
fn add_lanes<S: Simd>(simd: S, weights: &[Complex32], input: &Planes, output: &mut [Complex32]) {
    let (width, taps) = (Lanes::<S>::LEN, weights.len() / input.count());
    let tile = VECTORS * width;
    for (index, output) in output.chunks_mut(tile).enumerate() {
        // The products with the weights' real and imaginary parts only meet after the last tap.
        let mut by_re = [Lanes::zero(simd).0; VECTORS];
        let mut by_im = by_re;
        for port in 0..input.count() {
            let windows = input.plane(port)[index * tile..][..taps + tile - 1].windows(tile);
            for (weight, window) in zip(&weights[port * taps..][..taps], windows) {
                for vector in 0..VECTORS {
                    let samples = Lanes::load(simd, &window[vector * width..]).0;
                    by_re[vector] = samples.mul_add(weight.re, by_re[vector]);
                    by_im[vector] = samples.mul_add(weight.im, by_im[vector]);
                }
            }
        }
        // A short last tile takes the same arithmetic, so cutting the stream changes no bit.
        let mut sums = [Complex32::ZERO; MAX_TILE];
        for vector in 0..VECTORS {
            let sum = Lanes::<S>(by_re[vector]) + Lanes(by_im[vector]).times_j();
            sum.store(&mut sums[vector * width..]);
        }
        match output.get_mut(..tile) {
            Some(whole) => zip(whole, &sums).for_each(|(value, sum)| *value += sum),
            None => zip(output, &sums).for_each(|(value, sum)| *value += sum),
        }
    }
}

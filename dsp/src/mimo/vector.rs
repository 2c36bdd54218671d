//! Three and four layers, with one resource element in each lane.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::{Heard, TINY};
use crate::Complex32;
use crate::lanes::block_starts;
use crate::parts::Parts;

/// Floats in the widest vector.
const MAX_WIDTH: usize = 16;

/// Elimination turns G = HᴴN⁻¹H + I into M G Mᴴ = D, with M unit lower triangular, so that the
/// inverse of G is MᴴD⁻¹M. All loops over layers unroll. It needs a vector of elements or more.
#[simd]
#[allow(clippy::needless_range_loop, reason = "the indices are those of the matrices")]
pub(super) fn detect<S: Simd, const LAYERS: usize>(
    simd: S,
    heard: Heard,
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let (width, length, antennas) = (S::f32s::LEN, symbols.len() / LAYERS, heard.received.len());
    let (nought, one) = (S::f32s::splat(simd, 0.0), S::f32s::splat(simd, 1.0));
    let zero = Parts::<S> { re: nought, im: nought };
    for at in block_starts(length, width) {
        let (mut gram, mut matched) = ([[zero; LAYERS]; LAYERS], [zero; LAYERS]);
        for antenna in 0..antennas {
            let weight = S::f32s::splat(simd, heard.noise[antenna].max(TINY).recip());
            let received = Parts::load(simd, heard.received[antenna], at);
            let mut h = [zero; LAYERS];
            for i in 0..LAYERS {
                h[i] = Parts::load(simd, heard.channel[i * antennas + antenna], at);
                let weighted = h[i].scale(weight);
                matched[i] = matched[i].add_product(weighted, received);
                for j in 0..i + 1 {
                    gram[i][j] = gram[i][j].add_product(weighted, h[j]);
                }
            }
        }

        let (mut m, mut inverse) = ([[zero; LAYERS]; LAYERS], [one; LAYERS]);
        for k in 0..LAYERS {
            // Only rounding can take a pivot below the identity's 1.
            inverse[k] = one / (gram[k][k].re.max(nought) + one);
            for i in k + 1..LAYERS {
                let factor = gram[i][k].scale(inverse[k]);
                for j in k + 1..i + 1 {
                    gram[i][j] = gram[i][j] - factor.mul_conj(gram[j][k]);
                }
                for j in 0..k {
                    m[i][j] = m[i][j] - factor * m[k][j];
                }
                m[i][k] = zero - factor;
                matched[i] = matched[i] - factor * matched[k];
            }
        }

        let mut estimates = [[Complex32::ZERO; MAX_WIDTH]; LAYERS];
        let mut ratios = [[0.0; MAX_WIDTH]; LAYERS];
        for l in 0..LAYERS {
            let (mut estimate, mut error) = (matched[l].scale(inverse[l]), inverse[l]);
            for k in l + 1..LAYERS {
                let share = m[k][l].scale(inverse[k]);
                estimate = estimate + matched[k].mul_conj(share);
                error += share.mul_conj(m[k][l]).re;
            }
            let gain = (one - error).max(nought);
            estimate.scale(one / gain.max(TINY)).store(&mut estimates[l], 0);
            Parts::<S>::store_real(gain / error.max(TINY), &mut ratios[l], 0);
        }
        let symbols = &mut symbols[at * LAYERS..][..width * LAYERS];
        let snr = &mut snr[at * LAYERS..][..width * LAYERS];
        for lane in 0..width {
            for l in 0..LAYERS {
                symbols[lane * LAYERS + l] = estimates[l][lane];
                snr[lane * LAYERS + l] = ratios[l][lane];
            }
        }
    }
}

//! The max-log-MAP decoder of one constituent code, with a window in each lane.
//!
//! A branch scores the soft bits at which it sends 0, so by at most G = 2·[`CHANNEL_LIMIT`] +
//! [`EXTRINSIC_LIMIT`] more than another. Any state reaches any other in three steps, which keeps
//! metrics within 3G of each other. Recentred every four steps, α + β stays within 13G, and 16-bit
//! sums are exact without saturation.

use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::STATES;
use super::decoder::{Border, Borders, CHANNEL_LIMIT, EXTRINSIC_LIMIT};
use super::windows::Row;
use crate::Soft;

const RECENTRE_STEPS: usize = 4;
const _: () = assert!(13 * (2 * CHANNEL_LIMIT + EXTRINSIC_LIMIT) <= Soft::MAX - CHANNEL_LIMIT);

/// The soft bits of one constituent code, in rows of `lanes`.
pub(super) struct Trellis<'a> {
    pub lanes: usize,
    /// The systematic bits plus what the other decoder knows of them.
    pub input: &'a [Soft],
    pub parity: &'a [Soft],
}

/// Runs `sweeps` recursions that only improve the borders, then one that fills `extrinsic`.
/// Rows that are wider than `V` are decoded a strip at a time.
#[simd]
pub(super) fn decode<S: Simd, V: Row<S>>(
    simd: S,
    trellis: &Trellis,
    sweeps: usize,
    borders: &mut Borders,
    betas: &mut [Soft],
    extrinsic: &mut [Soft],
) {
    let inputs = trellis.input.chunks_exact(trellis.lanes);
    let parities = trellis.parity.chunks_exact(trellis.lanes);
    let betas = &mut betas[..inputs.len() * STATES * V::LEN];
    for sweep in 0..=sweeps {
        let before = *borders;
        for left in (0..trellis.lanes).step_by(V::LEN) {
            let steps = zip(inputs.clone(), parities.clone());
            let mut beta = Metrics::<S, V>::load(simd, &before.beta, left + 1);
            let mut alpha = Metrics::<S, V>::load(simd, &before.alpha, left);
            if sweep < sweeps {
                for (step, (input, parity)) in steps.clone().rev().enumerate() {
                    beta.backward(step, load(simd, input, left), load(simd, parity, left));
                }
                beta.store(&mut borders.beta, left);
                for (step, (input, parity)) in steps.enumerate() {
                    alpha.forward(step, load(simd, input, left), load(simd, parity, left));
                }
            } else {
                let backwards = zip(steps.clone(), betas.chunks_exact_mut(STATES * V::LEN)).rev();
                for (step, ((input, parity), stored)) in backwards.enumerate() {
                    for state in 0..STATES {
                        beta.0[state].store_slice(&mut stored[state * V::LEN..][..V::LEN]);
                    }
                    beta.backward(step, load(simd, input, left), load(simd, parity, left));
                }
                beta.store(&mut borders.beta, left);
                let outputs = extrinsic.chunks_exact_mut(trellis.lanes);
                let forwards = zip(zip(steps, betas.chunks_exact(STATES * V::LEN)), outputs);
                for (step, (((input, parity), stored), output)) in forwards.enumerate() {
                    let parity = load(simd, parity, left);
                    alpha.extrinsic(stored, parity).store_slice(&mut output[left..][..V::LEN]);
                    alpha.forward(step, load(simd, input, left), parity);
                }
            }
            alpha.store(&mut borders.alpha, left + 1);
        }
    }
}

#[inline(always)]
fn load<S: Simd, V: Row<S>>(simd: S, values: &[Soft], start: usize) -> V {
    V::from_slice(simd, &values[start..][..V::LEN])
}

/// α or β of every state.
///
/// States j and j + 4 lead to 2j and 2j + 1. The straight branches of that butterfly, j → 2j and
/// j + 4 → 2j + 1, send the two bits of j as (x, z); the crossing ones send their complement.
struct Metrics<S, V>([V; STATES], S);

impl<S: Simd, V: Row<S>> Metrics<S, V> {
    #[inline(always)]
    fn load(simd: S, borders: &Border, start: usize) -> Self {
        let mut metrics = [V::splat(simd, 0); STATES];
        for (metric, border) in zip(&mut metrics, borders) {
            *metric = load(simd, border, start);
        }
        Self(metrics, simd)
    }

    #[inline(always)]
    fn store(&self, borders: &mut Border, start: usize) {
        for (&metric, border) in zip(&self.0, borders) {
            (metric - self.0[0]).store_slice(&mut border[start..][..V::LEN]);
        }
    }

    #[inline(always)]
    fn forward(&mut self, step: usize, input: V, parity: V) {
        let (old, branches) = (self.0, branches(input, parity));
        for j in 0..4 {
            let (straight, crossing) = (branches[j], branches[3 - j]);
            self.0[2 * j] = (old[j] + straight).max(old[j + 4] + crossing);
            self.0[2 * j + 1] = (old[j] + crossing).max(old[j + 4] + straight);
        }
        self.recentre(step);
    }

    #[inline(always)]
    fn backward(&mut self, step: usize, input: V, parity: V) {
        let (old, branches) = (self.0, branches(input, parity));
        for j in 0..4 {
            let (straight, crossing) = (branches[j], branches[3 - j]);
            self.0[j] = (old[2 * j] + straight).max(old[2 * j + 1] + crossing);
            self.0[j + 4] = (old[2 * j] + crossing).max(old[2 * j + 1] + straight);
        }
        self.recentre(step);
    }

    #[inline(always)]
    fn recentre(&mut self, step: usize) {
        if step % RECENTRE_STEPS == RECENTRE_STEPS - 1 {
            let centre = self.0[0];
            for metric in &mut self.0 {
                *metric -= centre;
            }
        }
    }

    /// The scaled extrinsic value of the step between these α and `betas`.
    #[inline(always)]
    fn extrinsic(&self, betas: &[Soft], parity: V) -> V {
        let simd = self.1;
        let mut best = [V::splat(simd, Soft::MIN); 4];
        for j in 0..4 {
            let (low, high) = (self.0[j], self.0[j + 4]);
            let even: V = load(simd, betas, 2 * j * V::LEN);
            let odd: V = load(simd, betas, (2 * j + 1) * V::LEN);
            best[j] = best[j].max((low + even).max(high + odd));
            best[3 - j] = best[3 - j].max((low + odd).max(high + even));
        }
        let value = (best[0] + parity).max(best[1]) - (best[2] + parity).max(best[3]);
        (value - ((value + 2) >> 2)).max(-EXTRINSIC_LIMIT).min(EXTRINSIC_LIMIT)
    }
}

/// The scores of sending (x, z) = 00, 01, 10 and 11.
#[inline(always)]
fn branches<S: Simd, V: Row<S>>(input: V, parity: V) -> [V; 4] {
    [input + parity, input, parity, V::splat(input.token(), 0)]
}

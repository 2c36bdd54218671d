//! The max-log-MAP decoder of one constituent code, with a window in each lane.
//!
//! A branch scores the soft bits at which it sends 0, so by at most G = 2·[`CHANNEL_LIMIT`] +
//! [`EXTRINSIC_LIMIT`] more than another. Any state reaches any other in three steps, which keeps
//! metrics within 3G of each other. Recentred every four steps, α + β stays within 13G, and
//! 16-bit sums are exact without saturation.

use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::STATES;
use super::decoder::{CHANNEL_LIMIT, EXTRINSIC_LIMIT, OPENING};
use super::windows::{MAX_LANES, Strip, from_next, from_previous, strip};
use crate::Soft;

const RECENTRE_STEPS: usize = 4;
const _: () = assert!(13 * (2 * CHANNEL_LIMIT + EXTRINSIC_LIMIT) <= Soft::MAX - CHANNEL_LIMIT);

/// `[state][lane]`: a metric at one end of each window, relative to that of state 0.
type Border = [[Soft; MAX_LANES]; STATES];

/// What one constituent decoder knows of the states between its windows.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct Borders {
    alpha: Border,
    beta: Border,
}

impl Borders {
    /// Of `lanes` windows, the first starts in state 0, and the last ends as the tail says.
    pub fn new(lanes: usize, tail: [Soft; STATES]) -> Self {
        let mut borders = Self { alpha: [[0; _]; _], beta: [[0; _]; _] };
        for state in 0..STATES {
            (borders.alpha[state][0], borders.beta[state][lanes - 1]) =
                (OPENING[state], tail[state]);
        }
        borders
    }
}

/// The soft bits of one constituent code.
pub(super) struct Trellis<'a> {
    /// The systematic bits plus what the other decoder knows of them.
    pub input: &'a [Soft],
    pub parity: &'a [Soft],
}

/// Runs `sweeps` recursions that only improve the borders, then one that fills `extrinsic`.
#[simd]
pub(super) fn decode<S: Simd, V: Strip<S>, const LANES: usize>(
    simd: S,
    trellis: Trellis,
    sweeps: usize,
    borders: &mut Borders,
    betas: &mut [Soft],
    extrinsic: &mut [Soft],
) {
    let inputs = trellis.input.as_chunks::<LANES>().0;
    let parities = &trellis.parity.as_chunks::<LANES>().0[..inputs.len()];
    let outputs = &mut extrinsic.as_chunks_mut::<LANES>().0[..inputs.len()];
    let betas = &mut betas[..inputs.len() * STATES * V::LEN];
    let (rows, mut reached) = (inputs.len(), *borders);
    for sweep in 0..=sweeps {
        for left in (0..LANES).step_by(V::LEN) {
            let steps = Steps { inputs, parities, left };
            let mut beta = Metrics::<S, V>::load(simd, &borders.beta, left);
            if sweep < sweeps {
                beta.run(
                    rows,
                    #[inline(always)]
                    |beta, done| {
                        beta.backward(steps.branches(simd, rows - 1 - done));
                    },
                );
            } else {
                beta.run(
                    rows,
                    #[inline(always)]
                    |beta, done| {
                        let row = rows - 1 - done;
                        let branches = steps.branches(simd, row);
                        beta.save(&mut betas[row * STATES * V::LEN..][..STATES * V::LEN]);
                        beta.backward(branches);
                    },
                );
            }
            beta.store(&mut reached.beta, left);

            let mut alpha = Metrics::<S, V>::load(simd, &borders.alpha, left);
            if sweep < sweeps {
                alpha.run(
                    rows,
                    #[inline(always)]
                    |alpha, row| {
                        alpha.forward(steps.branches(simd, row));
                    },
                );
            } else {
                alpha.run(
                    rows,
                    #[inline(always)]
                    |alpha, row| {
                        let betas = &betas[row * STATES * V::LEN..][..STATES * V::LEN];
                        let extrinsic = alpha.forward_with(steps.branches(simd, row), betas);
                        extrinsic.store_slice(&mut outputs[row][left..][..V::LEN]);
                    },
                );
            }
            alpha.store(&mut reached.alpha, left);
        }
        for state in 0..STATES {
            let (alpha, beta) = (&mut borders.alpha[state], &mut borders.beta[state]);
            from_previous::<LANES>(&reached.alpha[state], alpha[0], alpha);
            from_next::<LANES>(&reached.beta[state], beta[LANES - 1], beta);
        }
    }
}

/// The steps of the windows from lane `left` on.
#[derive(Clone, Copy)]
struct Steps<'a, const LANES: usize> {
    inputs: &'a [[Soft; LANES]],
    parities: &'a [[Soft; LANES]],
    left: usize,
}

impl<const LANES: usize> Steps<'_, LANES> {
    /// The scores of sending (x, z) = 00, 01, 10 and 11.
    #[inline(always)]
    fn branches<S: Simd, V: Strip<S>>(self, simd: S, row: usize) -> [V; 4] {
        let input: V = strip(simd, &self.inputs[row], self.left);
        let parity: V = strip(simd, &self.parities[row], self.left);
        [input + parity, input, parity, V::splat(simd, 0)]
    }
}

/// α or β of every state.
///
/// States j and j + 4 lead to 2j and 2j + 1. The straight branches of that butterfly, j → 2j and
/// j + 4 → 2j + 1, send the two bits of j as (x, z); the crossing ones send their complement.
struct Metrics<S, V>([V; STATES], S);

impl<S: Simd, V: Strip<S>> Metrics<S, V> {
    #[inline(always)]
    fn load(simd: S, border: &Border, left: usize) -> Self {
        let mut metrics = [V::splat(simd, 0); STATES];
        for (metric, row) in zip(&mut metrics, border) {
            *metric = strip(simd, row, left);
        }
        Self(metrics, simd)
    }

    #[inline(always)]
    fn store(&self, border: &mut Border, left: usize) {
        for (metric, row) in zip(&self.0, border) {
            metric.store_slice(&mut row[left..][..V::LEN]);
        }
    }

    #[inline(always)]
    fn save(&self, stored: &mut [Soft]) {
        for state in 0..STATES {
            self.0[state].store_slice(&mut stored[state * V::LEN..][..V::LEN]);
        }
    }

    /// Takes `count` steps, and ends recentred.
    #[inline(always)]
    fn run(&mut self, count: usize, mut step: impl FnMut(&mut Self, usize)) {
        for done in 0..count {
            step(self, done);
            if done % RECENTRE_STEPS == RECENTRE_STEPS - 1 {
                self.recentre();
            }
        }
        self.recentre();
    }

    #[inline(always)]
    fn recentre(&mut self) {
        let centre = self.0[0];
        for metric in &mut self.0 {
            *metric -= centre;
        }
    }

    #[inline(always)]
    fn backward(&mut self, branches: [V; 4]) {
        let old = self.0;
        for j in 0..4 {
            let (straight, crossing) = (branches[j], branches[3 - j]);
            self.0[j] = (old[2 * j] + straight).max(old[2 * j + 1] + crossing);
            self.0[j + 4] = (old[2 * j] + crossing).max(old[2 * j + 1] + straight);
        }
    }

    #[inline(always)]
    fn forward(&mut self, branches: [V; 4]) {
        let old = self.0;
        for j in 0..4 {
            let (straight, crossing) = (branches[j], branches[3 - j]);
            self.0[2 * j] = (old[j] + straight).max(old[j + 4] + crossing);
            self.0[2 * j + 1] = (old[j] + crossing).max(old[j + 4] + straight);
        }
    }

    /// A step forward that also gives its scaled extrinsic value, from the `betas` after it.
    #[inline(always)]
    fn forward_with(&mut self, branches: [V; 4], betas: &[Soft]) -> V {
        let (simd, [_, _, parity, _]) = (self.1, branches);
        // By what a branch sends. Its x is left out, since the other decoder has that.
        let old = self.0;
        let mut best = [V::splat(simd, Soft::MIN); 4];
        // Butterflies that send the same bits come together, which spares registers.
        for j in [0, 3, 1, 2] {
            let (low, high) = (old[j], old[j + 4]);
            let even: V = strip(simd, betas, 2 * j * V::LEN);
            let odd: V = strip(simd, betas, (2 * j + 1) * V::LEN);
            best[j] = best[j].max((low + even).max(high + odd));
            best[3 - j] = best[3 - j].max((low + odd).max(high + even));
            let (straight, crossing) = (branches[j], branches[3 - j]);
            self.0[2 * j] = (low + straight).max(high + crossing);
            self.0[2 * j + 1] = (low + crossing).max(high + straight);
        }
        let value = (best[0] + parity).max(best[1]) - (best[2] + parity).max(best[3]);
        (value - ((value + 2) >> 2)).max(-EXTRINSIC_LIMIT).min(EXTRINSIC_LIMIT)
    }
}

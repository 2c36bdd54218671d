//! The plain twin of the decoder: one window after another, in wide integers.

use std::iter::zip;

use super::buffer::MARGIN;
use super::decoder::{CHANNEL_LIMIT, EXTRINSIC_LIMIT, OPENING, score, tail_metrics};
use super::windows::{self, MAX_LANES, MAX_ROWS};
use super::{BlockSize, CodeBlock, MAX_BITS, STATES, TAIL_BITS, transition};
use crate::{Soft, bits};

type Metrics = [i32; STATES];

#[derive(Clone, Debug)]
pub(super) struct Work {
    size: BlockSize,
    /// d⁽⁰⁾, d⁽¹⁾ and d⁽²⁾.
    streams: [[Soft; MAX_BITS + TAIL_BITS]; 3],
    /// By constituent decoder, both in the order of the block.
    extrinsic: [[Soft; MAX_BITS]; 2],
    /// By constituent decoder, α and β where window n begins.
    borders: [[[Metrics; MAX_LANES + 1]; 2]; 2],
}

impl Work {
    pub fn new() -> Self {
        let (streams, extrinsic, borders) = ([[0; _]; _], [[0; _]; _], [[[[0; _]; _]; _]; _]);
        Self { size: BlockSize::MIN, streams, extrinsic, borders }
    }

    pub fn start(&mut self, block: &CodeBlock, buffer: &[Soft]) {
        self.size = block.size;
        for ((stream, k), soft) in zip(block.entries(), &buffer[MARGIN..]) {
            self.streams[stream][k] = (*soft).clamp(-CHANNEL_LIMIT, CHANNEL_LIMIT);
        }
        self.extrinsic[1].fill(0);
        for (decoder, [alpha, beta]) in self.borders.iter_mut().enumerate() {
            (*alpha, *beta) = ([[0; _]; _], [[0; _]; _]);
            alpha[0] = OPENING.map(i32::from);
            beta[windows::lanes(block.size)] = tail_metrics(block, buffer, decoder).map(i32::from);
        }
    }

    pub fn iterate(&mut self, (half, sweeps): (usize, usize), decisions: Option<&mut [u8]>) {
        (0..=sweeps).for_each(|_| self.recurse(half % 2));
        if let Some(decisions) = decisions {
            for k in 0..self.size.bits() {
                let sum = self.streams[0][k] + self.extrinsic[0][k] + self.extrinsic[1][k];
                bits::set(decisions, k, (sum <= 0).into());
            }
        }
    }

    /// One recursion over all windows, from the borders that the last one left.
    fn recurse(&mut self, decoder: usize) {
        let (size, windows) = (self.size, windows::lanes(self.size));
        let (rows, [old_alpha, old_beta]) = (size.bits() / windows, self.borders[decoder]);
        let other = self.extrinsic[1 - decoder];
        // The bit of a step, and its soft x and z.
        let step = |i: usize| {
            let k = if decoder == 0 { i } else { size.interleave(i) };
            (k, self.streams[0][k] + other[k], self.streams[1 + decoder][i])
        };
        let mut betas = [[0; STATES]; MAX_ROWS];
        for window in 0..windows {
            let steps = (window * rows..(window + 1) * rows).map(step).enumerate();
            let mut beta = old_beta[window + 1];
            for (row, (_, input, parity)) in steps.clone().rev() {
                betas[row] = std::mem::replace(&mut beta, [i32::MIN; STATES]);
                for (from, x, to, z) in branches() {
                    let gamma = i32::from(score(x, input) + score(z, parity));
                    beta[from] = beta[from].max(gamma + betas[row][to]);
                }
            }
            let mut alpha = old_alpha[window];
            for (row, (k, input, parity)) in steps {
                let (mut next, mut best) = ([i32::MIN; STATES], [i32::MIN; 2]);
                for (from, x, to, z) in branches() {
                    let path = alpha[from] + i32::from(score(z, parity));
                    next[to] = next[to].max(path + i32::from(score(x, input)));
                    best[usize::from(x)] = best[usize::from(x)].max(path + betas[row][to]);
                }
                // Max-log overrates its own result; three quarters of it is about right.
                let (value, limit) = (best[0] - best[1], i32::from(EXTRINSIC_LIMIT));
                self.extrinsic[decoder][k] =
                    (value - ((value + 2) >> 2)).clamp(-limit, limit) as Soft;
                alpha = next;
            }
            self.borders[decoder][0][window + 1] = alpha.map(|metric| metric - alpha[0]);
            self.borders[decoder][1][window] = beta.map(|metric| metric - beta[0]);
        }
    }
}

/// Every branch of the trellis: from, x, to, z.
fn branches() -> impl Iterator<Item = (usize, u8, usize, u8)> {
    (0..2 * STATES).map(|branch| {
        let (from, x) = (branch / 2, branch as u8 % 2);
        let (to, z) = transition(from, x);
        (from, x, to, z)
    })
}

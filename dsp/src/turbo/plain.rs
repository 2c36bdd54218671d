//! The plain twin of the constituent decoder: one window after another, in wide integers.

use super::decoder::{Border, Borders, EXTRINSIC_LIMIT};
use super::{STATES, transition};
use crate::Soft;

type Metrics = [i32; STATES];

/// A branch scores the soft bit if it sends 0.
pub(super) fn score(bit: u8, soft: Soft) -> Soft {
    if bit == 0 { soft } else { 0 }
}

/// Every branch of the trellis: from, x, to, z.
fn branches() -> impl Iterator<Item = (usize, u8, usize, u8)> {
    (0..2 * STATES).map(|branch| {
        let (from, x) = (branch / 2, branch as u8 % 2);
        let (to, z) = transition(from, x);
        (from, x, to, z)
    })
}

/// One recursion over all `windows` from the borders that the last one left. Slices are in the
/// order of the trellis; `betas` is scratch.
pub(super) fn decode(
    windows: usize,
    input: &[Soft],
    parity: &[Soft],
    borders: &mut Borders,
    betas: &mut [Soft],
    extrinsic: &mut [Soft],
) {
    let betas: &mut [Metrics] = bytemuck::cast_slice_mut(betas);
    let (before, rows) = (*borders, input.len() / windows);
    let gamma = |k: usize, x, z| i32::from(score(x, input[k]) + score(z, parity[k]));
    for window in 0..windows {
        let steps = (window * rows..(window + 1) * rows).enumerate();
        let mut beta = load(&before.beta, window + 1);
        for (row, k) in steps.clone().rev() {
            betas[row] = std::mem::replace(&mut beta, [i32::MIN; STATES]);
            for (from, x, to, z) in branches() {
                beta[from] = beta[from].max(gamma(k, x, z) + betas[row][to]);
            }
        }
        store(beta, &mut borders.beta, window);

        let mut alpha = load(&before.alpha, window);
        for (row, k) in steps {
            let (mut next, mut best) = ([i32::MIN; STATES], [i32::MIN; 2]);
            for (from, x, to, z) in branches() {
                next[to] = next[to].max(alpha[from] + gamma(k, x, z));
                let path = alpha[from] + i32::from(score(z, parity[k])) + betas[row][to];
                best[usize::from(x)] = best[usize::from(x)].max(path);
            }
            // Max-log overrates its own result; three quarters of it is about right.
            let (value, limit) = (best[0] - best[1], i32::from(EXTRINSIC_LIMIT));
            extrinsic[k] = (value - ((value + 2) >> 2)).clamp(-limit, limit) as Soft;
            alpha = next;
        }
        store(alpha, &mut borders.alpha, window + 1);
    }
}

fn load(border: &Border, index: usize) -> Metrics {
    std::array::from_fn(|state| border[state][index].into())
}

fn store(metrics: Metrics, border: &mut Border, index: usize) {
    (0..STATES).for_each(|state| border[state][index] = (metrics[state] - metrics[0]) as Soft);
}

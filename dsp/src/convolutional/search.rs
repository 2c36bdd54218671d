//! The search of the trellis, forwards and backwards at once.
//!
//! Read backwards, the code is that of the mirrored generators, so one recursion serves both ways. A
//! state is the last six inputs that a search has met, the newest lowest. Each way has one 128-bit
//! block of every vector, and so no shuffle leaves its block.

use std::array::from_fn;

use fearless_simd::{i16x8, i16x16, prelude::*, u8x32};
use fearless_simd_macros::simd;

use super::branches::Branches;
use super::output;
use crate::SimdLevel;

/// Path metrics differ by at most 6 · 2 · 3 · 512 and move by 3 · 512 a step, so 16 bits hold them for
/// this many steps.
const RECENTRE_STEPS: usize = 8;

/// For one step each way, bit s is the oldest input of the best predecessor of state s.
pub(super) type Survivors = [u64; 2];

/// Each way, the metric of each state less that of state 0, in the forward search's order of states.
pub(super) struct Metrics([[i16; 64]; 2]);

/// Goes round `ring` forwards from step `starts[0]` and backwards from `starts[1]`: first for
/// `warm_up` steps that leave no record, and then for one per entry of `survivors`.
pub(super) fn search(
    level: SimdLevel,
    ring: &[Branches],
    starts: [usize; 2],
    warm_up: usize,
    survivors: &mut [Survivors],
) -> Metrics {
    select!(level, search_plain(ring, starts, warm_up, survivors), simd => {
        search_lanes(simd, ring, starts, warm_up, survivors)
    })
}

/// A state as the other way names it.
pub(super) const fn mirrored(state: usize) -> usize {
    (state as u8).reverse_bits() as usize >> 2
}

impl Metrics {
    /// The best state of the forward search alone, the lowest of equals.
    pub fn leader(&self) -> usize {
        first_best(&self.0[0])
    }

    /// Where the best path crosses from one search to the other, if they have just met.
    #[inline(always)]
    pub fn meeting(&self) -> usize {
        let [mut sums, backward] = self.0;
        for state in 0..64 {
            sums[state] = sums[state].saturating_add(backward[state]);
        }
        first_best(&sums)
    }
}

#[inline(always)]
fn first_best(metrics: &[i16; 64]) -> usize {
    let key =
        (0..64).fold(i32::MIN, |key, s| key.max(i32::from(metrics[s]) << 6 | (63 - s as i32)));
    !key as usize % 64
}

/// What is sent when one `way` has last met the seven inputs of `history`, the newest lowest.
const fn outputs(way: usize, history: usize) -> usize {
    let history = if way == 0 { history as u8 } else { (history as u8).reverse_bits() >> 1 };
    (output(history, 0) | output(history, 1) << 1 | output(history, 2) << 2) as usize
}

fn search_plain(
    ring: &[Branches],
    starts: [usize; 2],
    warm_up: usize,
    survivors: &mut [Survivors],
) -> Metrics {
    Metrics(from_fn(|way| {
        let (mut metrics, mut k) = ([0_i32; 64], starts[way]);
        for step in 0..warm_up + survivors.len() {
            let mut decisions = 0;
            metrics = from_fn(|state| {
                let [zero, one] = [state, state + 64].map(|history| {
                    metrics[history / 2] + i32::from(ring[k][outputs(way, history)])
                });
                decisions |= u64::from(one > zero) << state;
                zero.max(one)
            });
            if step >= warm_up {
                survivors[step - warm_up][way] = decisions;
            }
            k = (k + [1, ring.len() - 1][way]) % ring.len();
        }
        from_fn(|state| (metrics[[state, mirrored(state)][way]] - metrics[0]) as i16)
    }))
}

/// Vector i has states 8i to 8i + 7, of each way in turn.
type States<S> = [i16x16<S>; 8];

/// Picks from the [`Branches`] of each way the one from each state j < 32 to state 2j.
const PICKS: [[u8; 32]; 4] = {
    let mut picks = [[0; 32]; 4];
    let mut entry = 0;
    while entry < 4 * 32 {
        let (vector, byte) = (entry / 32, entry % 32);
        let (way, j) = (byte / 16, 8 * vector + byte % 16 / 2);
        picks[vector][byte] = (2 * outputs(way, 2 * j) + byte % 2) as u8;
        entry += 1;
    }
    picks
};

#[simd]
fn search_lanes<S: Simd>(
    simd: S,
    ring: &[Branches],
    starts: [usize; 2],
    warm_up: usize,
    survivors: &mut [Survivors],
) -> Metrics {
    let mut search = Search { states: [i16x16::splat(simd, 0); 8], ring, next: starts };
    search.run(
        warm_up,
        #[inline(always)]
        |_, _| {},
    );
    search.run(
        survivors.len(),
        #[inline(always)]
        |step, found| survivors[step] = found,
    );
    // Three perfect shuffles exchange the bits of the vector's number with those of the lane's.
    let mut shuffled = search.states;
    for (vector, states) in shuffled.iter_mut().enumerate() {
        *states = search.states[mirrored(vector) / 8];
    }
    let shuffled = shuffle(shuffle(shuffle(shuffled)));
    let mut metrics = [[0; 64]; 2];
    for vector in 0..8 {
        let (forward, backward) = (search.states[vector], shuffled[mirrored(vector) / 8]);
        forward.split().0.store_slice(&mut metrics[0][8 * vector..][..8]);
        backward.split().1.store_slice(&mut metrics[1][8 * vector..][..8]);
    }
    Metrics(metrics)
}

struct Search<'a, S: Simd> {
    states: States<S>,
    ring: &'a [Branches],
    next: [usize; 2],
}

impl<S: Simd> Search<'_, S> {
    #[inline(always)]
    fn run(&mut self, steps: usize, mut keep: impl FnMut(usize, Survivors)) {
        let (simd, length, mut done) = (self.states[0].token(), self.ring.len(), 0);
        while done < steps {
            let (ahead, behind) = (&self.ring[self.next[0]..], &self.ring[..=self.next[1]]);
            let count = RECENTRE_STEPS.min(steps - done).min(ahead.len()).min(behind.len());
            for (forward, backward) in ahead[..count].iter().zip(behind.iter().rev()) {
                let forward = i16x8::load_array_ref(simd, forward);
                keep(done, self.step(forward.combine(i16x8::load_array_ref(simd, backward))));
                done += 1;
            }
            self.next[0] = if count == ahead.len() { 0 } else { self.next[0] + count };
            self.next[1] = if count == behind.len() { length - 1 } else { self.next[1] - count };
            let first_lane = i16x16::splat(simd, i16::from_ne_bytes([0, 1])).to_bytes();
            let centre = self.states[0].swizzle_dyn_within_blocks(first_lane);
            for states in &mut self.states {
                *states -= centre;
            }
        }
    }

    /// States j and j + 32 lead to 2j and 2j + 1. Every generator taps both ends of the register, so
    /// the four branches of such a butterfly share one metric but for its sign.
    #[inline(always)]
    fn step(&mut self, branches: i16x16<S>) -> Survivors {
        let (simd, old) = (branches.token(), self.states);
        let is_low_byte =
            i16x16::splat(simd, i16::from_ne_bytes([0xff, 0])).to_bytes().simd_eq(0xff);
        let mut words = [0; 4];
        for vector in 0..4 {
            let branch = branches.swizzle_dyn_within_blocks(PICKS[vector]);
            let (low, high) = (old[vector], old[vector + 4]);
            let (even, odd) = ([low + branch, high - branch], [low - branch, high + branch]);
            let best = [even[0].max(even[1]), odd[0].max(odd[1])];
            [self.states[2 * vector], self.states[2 * vector + 1]] =
                interleave_blocks(best[0], best[1]);
            // Decisions are the signs of these differences, whose bytes in turn are in the order of the
            // states. With comparisons, the compiler puts off the maxima and runs out of registers.
            let (even, odd) = ((even[0] - best[0]) >> 8, odd[0] - best[1]);
            let decisions: u8x32<S> = is_low_byte.select(even.to_bytes(), odd.to_bytes());
            words[vector] = decisions.cast_signed().simd_lt(0).to_bitmask();
        }
        const FORWARD: u64 = 0x0000_ffff_0000_ffff;
        let (first, second) = (words[0] | words[2] << 32, words[1] | words[3] << 32);
        [first & FORWARD | (second & FORWARD) << 16, first >> 16 & FORWARD | second & !FORWARD]
    }
}

#[inline(always)]
fn shuffle<S: Simd>(old: States<S>) -> States<S> {
    let mut new = old;
    for vector in 0..4 {
        [new[2 * vector], new[2 * vector + 1]] = interleave_blocks(old[vector], old[vector + 4]);
    }
    new
}

/// `interleave` within each 128-bit block.
#[inline(always)]
fn interleave_blocks<S: Simd>(even: i16x16<S>, odd: i16x16<S>) -> [i16x16<S>; 2] {
    let (even, odd) = (even.split(), odd.split());
    let (forward, backward) = (even.0.interleave(odd.0), even.1.interleave(odd.1));
    [forward.0.combine(backward.0), forward.1.combine(backward.1)]
}

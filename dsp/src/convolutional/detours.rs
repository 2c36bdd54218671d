//! The paths that leave the best one and come back to it, for a list decoder.

use std::iter::zip;

use fearless_simd::{prelude::*, u64x8};
use fearless_simd_macros::simd;

use super::search::Survivors;
use super::viterbi::{MAX_LISTED_STEPS, STATE, back};
use crate::SimdLevel;

/// The longest message that has detours, and the most steps that one is followed for.
pub(super) const MAX_BITS: usize = 128;
/// Detours that are followed side by side.
const ABREAST: usize = 16;
/// The steps between two looks at whether they have all come back.
const STRIDE: usize = 8;

/// For each step from `first` on, takes the other way into the state of the forward path that ends in
/// `leader`. Bit i of the result tells whether the decision of i + 1 steps earlier then differs too,
/// for i < `depth`.
pub(super) fn follow(
    level: SimdLevel,
    (survivors, leader): (&[Survivors], usize),
    first: usize,
    depth: usize,
    detours: &mut [u128],
) {
    let mut record = Record { survivors: [0; _], winner: [0; _] };
    let mut path = (leader as u64) << STATE;
    for (step, &[forward, _]) in survivors.iter().enumerate().rev() {
        path = back(path, forward);
        (record.survivors[MAX_BITS + step], record.winner[MAX_BITS + step]) = (forward, path);
    }
    for earlier in record.winner[MAX_BITS - 64..MAX_BITS].iter_mut().rev() {
        path >>= 1;
        *earlier = path;
    }
    select!(level, record.follow_plain(MAX_BITS + first, depth, detours), simd => {
        follow_lanes(simd, &record, MAX_BITS + first, depth, detours)
    });
}

/// The forward search, after [`MAX_BITS`] steps in which all paths are alike.
struct Record {
    survivors: [u64; MAX_BITS + MAX_LISTED_STEPS],
    /// The best path, up to and with the decision of each step.
    winner: [u64; MAX_BITS + MAX_LISTED_STEPS],
}

impl Record {
    fn follow_plain(&self, first: usize, depth: usize, detours: &mut [u128]) {
        for (end, detour) in zip(first.., detours) {
            let mut path = self.winner[end] ^ 1 << 63;
            *detour = (0..depth).fold(0, |flips, i| {
                path = back(path, self.survivors[end - 1 - i]);
                flips | u128::from((path ^ self.winner[end - 1 - i]) >> 63) << i
            });
        }
    }
}

/// Neighbouring detours are at neighbouring steps, so one load serves a vector of them.
#[simd]
fn follow_lanes<S: Simd>(
    simd: S,
    record: &Record,
    first: usize,
    depth: usize,
    detours: &mut [u128],
) {
    for (end, detours) in zip((first..).step_by(ABREAST), detours.chunks_mut(ABREAST)) {
        let [low, high] = load(simd, &record.winner[end..]);
        let mut paths = [low ^ 1 << 63, high ^ 1 << 63];
        let mut words = [[0; ABREAST]; 2];
        for done in (0..depth).step_by(STRIDE) {
            let step = end - done - STRIDE;
            let stretch = &record.survivors[step..][..STRIDE + ABREAST - 1];
            for offset in (0..STRIDE).rev() {
                let [low, high] = load(simd, &stretch[offset..]);
                paths = [back_lanes(paths[0], low), back_lanes(paths[1], high)];
            }
            let [low, high] = load(simd, &record.winner[step..]);
            let (flips, unused) = ([paths[0] ^ low, paths[1] ^ high], 64 - STRIDE - done % 64);
            (flips[0] >> unused as u32).store_slice(&mut words[done / 64][..8]);
            (flips[1] >> unused as u32).store_slice(&mut words[done / 64][8..]);
            // Paths that have met stay together.
            if ((flips[0] | flips[1]) >> STATE).simd_eq(0).all_true() {
                break;
            }
        }
        for (detour, (low, high)) in zip(detours, zip(&words[0], &words[1])) {
            *detour = (u128::from(*high) << 64 | u128::from(*low)) & ((1 << depth) - 1);
        }
    }
}

#[inline(always)]
fn back_lanes<S: Simd>(paths: u64x8<S>, survivors: u64x8<S>) -> u64x8<S> {
    paths >> 1 | survivors >> (paths >> STATE) << 63
}

#[inline(always)]
fn load<S: Simd>(simd: S, words: &[u64]) -> [u64x8<S>; 2] {
    [u64x8::from_slice(simd, &words[..8]), u64x8::from_slice(simd, &words[8..ABREAST])]
}

//! Circular Viterbi decoding.
//!
//! The encoder's state is unknown but the same at both ends, so the trellis is a ring. The search
//! joins the ring some way before the message and leaves it some way after. A state is the last six
//! inputs, the newest highest; all 64 are updated at once, so the cost is per candidate and none is
//! wasted on empty lanes.

use std::iter::zip;

use fearless_simd::{i16x32, prelude::*};
use fearless_simd_macros::simd;

use super::{MEMORY, interleaved_order, output};
use crate::{SimdLevel, Soft};

/// The most candidates that one call decodes.
pub const MAX_CANDIDATES: usize = 64;

/// Soft bits are scaled to this many bits and a sign. Path metrics then differ by at most
/// 6 · 2 · 3 · 512 and move by 3 · 512 a step, so 16 bits hold them for [`RECENTRE_STEPS`] steps.
const SOFT_BITS: u32 = 9;
const RECENTRE_STEPS: usize = 8;

/// The steps searched on either side of the message. Paths of a punctured code merge later.
fn margin(bits: usize, coded_bits: usize) -> usize {
    match 2 * coded_bits / bits {
        5.. => 32,
        4 => 40,
        3 => 64,
        _ => MAX_MARGIN,
    }
}
const MAX_MARGIN: usize = 80;

/// Decodes the candidates of a blind search, or a single message.
#[derive(Clone, Debug)]
pub struct Decoder {
    level: SimdLevel,
    max_bits: usize,
    /// The length and number of the messages last decoded.
    bits: usize,
    count: usize,
    /// [`interleaved_order`] of `bits`.
    order: Vec<usize>,
    /// The circular buffer, its repetitions added up.
    sums: Box<[i32]>,
    /// The three soft bits of each step.
    steps: Box<[[Soft; 3]]>,
    /// Per step, bit s is the oldest input of the best predecessor of state s.
    survivors: Box<[u64]>,
    messages: Box<[u8]>,
}

impl Decoder {
    /// A decoder for messages of up to `max_bits` bits, CRC included.
    pub fn new(level: SimdLevel, max_bits: usize) -> Self {
        Self {
            level,
            max_bits,
            bits: 0,
            count: 0,
            order: Vec::with_capacity(max_bits),
            sums: vec![0; 3 * max_bits].into(),
            steps: vec![[0; 3]; max_bits].into(),
            survivors: vec![0; max_bits + 2 * MAX_MARGIN].into(),
            messages: vec![0; MAX_CANDIDATES * max_bits.div_ceil(8)].into(),
        }
    }

    /// Finds a message of `bits` ≥ 6 bits in each of up to [`MAX_CANDIDATES`] rate-matched
    /// candidates, which may differ in length.
    ///
    /// Soft bits that are all zero give the all-zero message, whose CRC is zero too.
    pub fn decode(&mut self, bits: usize, candidates: &[&[Soft]]) {
        assert!(candidates.len() <= MAX_CANDIDATES);
        self.prepare(bits);
        self.count = candidates.len();
        for (candidate, soft) in candidates.iter().enumerate() {
            let (state, margin) = self.search(soft);
            self.trace_back(state, margin, candidate);
        }
    }

    /// The runners-up of a candidate of the last call, for a list decoder: for each bit of its message,
    /// the best path that rejoins the winner's there. Each comes as the bits in which it differs, with
    /// the message's last bit lowest. For messages of up to 128 bits.
    pub fn detours(&mut self, soft: &[Soft]) -> impl Iterator<Item = u128> {
        assert!((MEMORY..=128).contains(&self.bits));
        let (mut state, margin) = self.search(soft);
        let (bits, survivors) = (self.bits, &self.survivors[..self.bits + 2 * margin]);
        let back =
            |state: usize, step: usize| (state << 1 | (survivors[step] >> state & 1) as usize) % 64;
        // The state before each step, whose lowest bit is that step's decision.
        let mut best = [0; 128 + 2 * MAX_MARGIN];
        for step in (0..survivors.len()).rev() {
            state = back(state, step);
            best[step] = state as u8;
        }
        // A detour lies before its end, so these ends keep it in the middle of the search.
        let first = margin + 2 * MEMORY;
        (first..first + bits).map(move |end| {
            let (mut state, mut step, mut flips) = (usize::from(best[end] ^ 1), end, 0_u128);
            let mut place = bits - 1 - (end - margin - MEMORY) % bits;
            while state != usize::from(best[step]) && step > end.saturating_sub(bits - 1) {
                flips |= u128::from((state as u8 ^ best[step]) & 1) << place;
                (step, place) = (step - 1, if place + 1 == bits { 0 } else { place + 1 });
                state = back(state, step);
            }
            flips
        })
    }

    fn prepare(&mut self, bits: usize) {
        assert!((MEMORY..=self.max_bits).contains(&bits));
        if bits != self.bits {
            self.order.clear();
            interleaved_order(bits).for_each(|k| self.order.push(k));
        }
        self.bits = bits;
    }

    /// Fills `survivors`, and returns the best final state and the margin.
    fn search(&mut self, soft: &[Soft]) -> (usize, usize) {
        let margin = margin(self.bits, soft.len());
        let state = select!(self.level, self.search_plain(soft, margin), simd => {
            search_lanes(simd, self, soft, margin)
        });
        (state, margin)
    }

    /// The message of one candidate of the last call, padded with zeros to whole bytes.
    pub fn message(&self, candidate: usize) -> &[u8] {
        assert!(candidate < self.count);
        let bytes = self.bits.div_ceil(8);
        &self.messages[candidate * bytes..][..bytes]
    }

    /// Undoes §5.1.4.2, and scales the result to [`SOFT_BITS`].
    #[inline(always)]
    fn dematch(&mut self, soft: &[Soft]) {
        let sums = &mut self.sums[..3 * self.bits];
        sums.fill(0);
        for turn in soft.chunks(sums.len()) {
            zip(&mut *sums, turn).for_each(|(sum, &soft)| *sum = sum.wrapping_add(soft.into()));
        }
        let magnitudes = sums.iter().fold(0, |all, sum| all | sum.unsigned_abs());
        let shift = (u32::BITS - magnitudes.leading_zeros()).saturating_sub(SOFT_BITS);
        let (first, rest) = sums.split_at(self.bits);
        let (second, third) = rest.split_at(self.bits);
        for (&k, (first, (second, third))) in zip(&self.order, zip(first, zip(second, third))) {
            let scale = |sum: &i32| (sum >> shift) as Soft;
            self.steps[k] = [scale(first), scale(second), scale(third)];
        }
    }

    /// Fills `survivors` and returns the best final state, the lowest of equals.
    fn search_plain(&mut self, soft: &[Soft], margin: usize) -> usize {
        self.dematch(soft);
        let mut metrics = [0_i32; 64];
        for (step, survivors) in self.survivors[..self.bits + 2 * margin].iter_mut().enumerate() {
            let soft = self.steps[(step + self.bits - margin % self.bits) % self.bits];
            *survivors = 0;
            metrics = std::array::from_fn(|state| {
                let [zero, one] = [2 * state, 2 * state + 1].map(|branch| {
                    let term = |stream| i32::from(sign(branch, stream) * soft[stream]);
                    metrics[branch % 64] + (0..3).map(term).sum::<i32>()
                });
                *survivors |= u64::from(one > zero) << state;
                zero.max(one)
            });
        }
        (0..64).min_by_key(|&state| -metrics[state]).unwrap_or(0)
    }

    /// The decision of a step is the input of six steps before it.
    fn trace_back(&mut self, state: usize, margin: usize, candidate: usize) {
        let bytes = self.bits.div_ceil(8);
        let message = &mut self.messages[candidate * bytes..][..bytes];
        let survivors = &self.survivors[margin + MEMORY..self.bits + 2 * margin];
        let (inside, after) = survivors.split_at(self.bits);
        // The state is the low six bits of the path, which grows at that end.
        let back = |path: u64, survivors: &u64| path << 1 | survivors >> (path % 64) & 1;
        let mut path = after.iter().rfold(state as u64, back);
        for (bytes, steps) in zip(message.chunks_mut(8), inside.chunks(64)).rev() {
            path = steps.iter().rfold(path, back);
            let word = path.reverse_bits() & u64::MAX << (64 - steps.len());
            zip(bytes, word.to_be_bytes()).for_each(|(byte, value)| *byte = value);
        }
    }
}

/// What a branch sends. Its seven bits are the new state, then the input that leaves the register.
const fn sign(branch: usize, stream: usize) -> Soft {
    1 - 2 * output((branch as u8).reverse_bits() >> 1, stream) as Soft
}

/// `[stream][j]`: the sign sent on the branch from state 2j to state j.
const SIGNS: [[Soft; 32]; 3] = {
    let mut signs = [[0; 32]; 3];
    let mut entry = 0;
    while entry < 3 * 32 {
        signs[entry / 32][entry % 32] = sign(2 * (entry % 32), entry / 32);
        entry += 1;
    }
    signs
};

/// States 2j and 2j + 1 lead to j and j + 32. Every generator taps both ends of the register, so
/// the four branches of such a butterfly share one metric but for its sign.
#[simd]
fn search_lanes<S: Simd>(simd: S, decoder: &mut Decoder, soft: &[Soft], margin: usize) -> usize {
    decoder.dematch(soft);
    let steps = &decoder.steps[..decoder.bits];
    let signs = |stream: usize| i16x32::load_array(simd, SIGNS[stream]);
    let first_lane = i16x32::splat(simd, i16::from_ne_bytes([0, 1])).to_bytes();
    let (mut low, mut high) = (i16x32::splat(simd, 0), i16x32::splat(simd, 0));
    let mut k = (steps.len() - margin % steps.len()) % steps.len();
    for run in decoder.survivors[..steps.len() + 2 * margin].chunks_mut(RECENTRE_STEPS) {
        let centre = low.swizzle_dyn(first_lane);
        (low, high) = (low - centre, high - centre);
        for survivors in run {
            let branch = signs(0) * steps[k][0] + signs(1) * steps[k][1] + signs(2) * steps[k][2];
            k = if k + 1 == steps.len() { 0 } else { k + 1 };
            let (even, odd) = low.deinterleave(high);
            let (zero, one) = ([even + branch, odd - branch], [even - branch, odd + branch]);
            *survivors =
                zero[1].simd_gt(zero[0]).to_bitmask() | one[1].simd_gt(one[0]).to_bitmask() << 32;
            (low, high) = (zero[0].max(zero[1]), one[0].max(one[1]));
        }
    }
    let best = low.max(high).reduce_max();
    (low.simd_eq(best).to_bitmask() | high.simd_eq(best).to_bitmask() << 32).trailing_zeros()
        as usize
}

//! From rate-matched soft bits to the metrics of the trellis's branches (TS 36.212 §5.1.4.2).

use std::iter::zip;

use fearless_simd::{i16x8, i32x4, i32x16, prelude::*};
use fearless_simd_macros::simd;

use super::interleaved_order;
use crate::{SimdLevel, Soft};

/// Soft bits are scaled to this many bits and a sign.
const SOFT_BITS: u32 = 9;

/// The correlation of one step's soft bits with each of the eight outputs, whose bit i is stream i.
pub(super) type Branches = [i16; 8];

/// `[stream][output]`: the sign that is sent.
const SIGNS: [[i16; 8]; 3] =
    [[1, -1, 1, -1, 1, -1, 1, -1], [1, 1, -1, -1, 1, 1, -1, -1], [1, 1, 1, 1, -1, -1, -1, -1]];

#[derive(Clone, Debug)]
pub(super) struct Dematcher {
    /// [`interleaved_order`] of the message's length.
    order: Vec<usize>,
    /// The circular buffer, its repetitions added up, and zeros up to a whole vector.
    sums: Box<[i32]>,
    ring: Box<[Branches]>,
}

impl Dematcher {
    pub fn new(max_bits: usize) -> Self {
        Self {
            order: Vec::with_capacity(max_bits),
            sums: vec![0; (3 * max_bits).next_multiple_of(16)].into(),
            ring: vec![[0; 8]; max_bits].into(),
        }
    }

    /// The branches of each of the `bits` steps.
    pub fn dematch(&mut self, level: SimdLevel, soft: &[Soft], bits: usize) -> &[Branches] {
        if bits != self.order.len() {
            self.order.clear();
            interleaved_order(bits).for_each(|k| self.order.push(k));
        }
        select!(level, self.dematch_plain(soft), simd => dematch_lanes(simd, self, soft));
        &self.ring[..bits]
    }

    /// Fills `sums`, and returns the shift that leaves [`SOFT_BITS`].
    #[inline(always)]
    fn add_turns(&mut self, soft: &[Soft]) -> u32 {
        let period = 3 * self.order.len();
        let sums = &mut self.sums[..period.next_multiple_of(16)];
        sums.fill(0);
        for turn in soft.chunks(period) {
            zip(&mut *sums, turn).for_each(|(sum, &soft)| *sum = sum.wrapping_add(soft.into()));
        }
        let magnitudes = sums.iter().fold(0, |all, sum| all | sum.unsigned_abs());
        (u32::BITS - magnitudes.leading_zeros()).saturating_sub(SOFT_BITS)
    }

    fn dematch_plain(&mut self, soft: &[Soft]) {
        let (shift, bits) = (self.add_turns(soft), self.order.len());
        for (place, &k) in self.order.iter().enumerate() {
            let soft = |stream| (self.sums[stream * bits + place] >> shift) as Soft;
            self.ring[k] = std::array::from_fn(|output| {
                (0..3).map(|stream| SIGNS[stream][output] * soft(stream)).sum()
            });
        }
    }
}

#[simd]
fn dematch_lanes<S: Simd>(simd: S, dematcher: &mut Dematcher, soft: &[Soft]) {
    let shift = dematcher.add_turns(soft);
    let (order, ring, bits) = (&dematcher.order[..], &mut *dematcher.ring, dematcher.order.len());
    let sums = &mut dematcher.sums[..(3 * bits).next_multiple_of(16)];
    // With a value in both halves of its word, a mere load spreads it over a vector.
    for sums in sums.as_chunks_mut().0 {
        let scaled = i32x16::load_array_ref(simd, sums) >> shift;
        (scaled << 16 | scaled & 0xffff).store_array(sums);
    }
    let streams = [&sums[..bits], &sums[bits..][..bits], &sums[2 * bits..][..bits]];
    for place in 0..bits {
        let mut branches = i16x8::splat(simd, 0);
        for stream in 0..3 {
            let soft: i16x8<S> = i32x4::splat(simd, streams[stream][place]).bitcast();
            branches += soft * i16x8::load_array(simd, SIGNS[stream]);
        }
        branches.store_array(&mut ring[order[place]]);
    }
}

//! Circular Viterbi decoding.
//!
//! The encoder's state is unknown but the same at both ends, so the trellis is a ring. One search
//! joins the ring some way before the message, and another some way after it. They meet in the middle,
//! from where the best path is traced outwards.

use std::iter::zip;

use fearless_simd::Simd;

use super::MEMORY;
use super::branches::Dematcher;
use super::detours;
use super::search::{Metrics, Survivors, mirrored, search};
use crate::{SimdLevel, Soft};

/// The most candidates that one call decodes.
pub const MAX_CANDIDATES: usize = 64;

/// The steps of each search beyond half the message. Paths of a punctured code merge later.
fn margin(bits: usize, coded_bits: usize) -> usize {
    match 2 * coded_bits / bits {
        5.. => 32,
        4 => 40,
        3 => 64,
        _ => MAX_MARGIN,
    }
}
const MAX_MARGIN: usize = 80;
pub(super) const MAX_LISTED_STEPS: usize = detours::MAX_BITS + 2 * MAX_MARGIN;

/// The inputs of each half of the message that the state in the middle holds.
const SHARED: usize = MEMORY / 2;

/// The steps of the ring at which the two searches join it.
fn starts(bits: usize, margin: usize) -> [usize; 2] {
    let (middle, steps) = (bits.div_ceil(2) + SHARED, bits.div_ceil(2) + margin);
    [(middle + steps * (bits - 1)) % bits, (middle + steps - 1) % bits]
}

/// A path is 64 inputs. It grows at the top as it is traced back, so its state starts at this bit.
pub(super) const STATE: u32 = 64 - MEMORY as u32;

#[inline(always)]
pub(super) fn back(path: u64, survivors: u64) -> u64 {
    path >> 1 | survivors >> (path >> STATE) << 63
}

/// Decodes the candidates of a blind search, or a single message.
#[derive(Clone, Debug)]
pub struct Decoder {
    level: SimdLevel,
    max_bits: usize,
    /// The length and number of the messages last decoded.
    bits: usize,
    count: usize,
    dematcher: Dematcher,
    survivors: Box<[Survivors]>,
    /// Packed bits, with a spare word on either side of each message.
    messages: Box<[u64]>,
}

fn padded_words(bits: usize) -> usize {
    bits.div_ceil(64) + 2
}

impl Decoder {
    /// A decoder for messages of up to `max_bits` bits, CRC included.
    pub fn new(level: SimdLevel, max_bits: usize) -> Self {
        Self {
            level,
            max_bits,
            bits: 0,
            count: 0,
            dematcher: Dematcher::new(max_bits),
            survivors: vec![[0; 2]; MAX_LISTED_STEPS.max(max_bits / 2)].into(),
            messages: vec![0; MAX_CANDIDATES * padded_words(max_bits)].into(),
        }
    }

    /// Finds a message of `bits` ≥ 6 bits in each of up to [`MAX_CANDIDATES`] rate-matched
    /// candidates, which may differ in length.
    ///
    /// Soft bits that are all zero give the all-zero message, whose CRC is zero too.
    pub fn decode(&mut self, bits: usize, candidates: &[&[Soft]]) {
        assert!(candidates.len() <= MAX_CANDIDATES && (MEMORY..=self.max_bits).contains(&bits));
        (self.bits, self.count) = (bits, candidates.len());
        let survivors = &mut self.survivors[..bits.div_ceil(2) - SHARED];
        for (soft, message) in zip(candidates, self.messages.chunks_mut(padded_words(bits))) {
            let (ring, margin) =
                (self.dematcher.dematch(self.level, soft, bits), margin(bits, soft.len()));
            let metrics =
                search(self.level, ring, starts(bits, margin), margin + SHARED, survivors);
            select!(self.level, trace(&metrics, survivors, bits, message), simd => {
                simd.vectorize(#[inline(always)] || trace(&metrics, survivors, bits, message))
            });
        }
    }

    /// The message of one candidate of the last call, padded with zeros to whole bytes.
    pub fn message(&self, candidate: usize) -> &[u8] {
        assert!(candidate < self.count);
        let words = &self.messages[candidate * padded_words(self.bits) + 1..];
        &bytemuck::cast_slice(words)[..self.bits.div_ceil(8)]
    }

    /// The runners-up of a candidate of the last call, for a list decoder: for each bit of its message,
    /// the best path that rejoins the winner's there. Each comes as the bits in which it differs, with
    /// the message's last bit lowest. For messages of up to 128 bits.
    pub fn detours(&mut self, soft: &[Soft]) -> impl Iterator<Item = u128> + use<> {
        let (level, bits) = (self.level, self.bits);
        assert!((MEMORY..=detours::MAX_BITS).contains(&bits));
        // Here the forward search goes all the way to where the other one starts.
        let (ring, margin) = (self.dematcher.dematch(level, soft, bits), margin(bits, soft.len()));
        let both = &mut self.survivors[..2 * (bits.div_ceil(2) + margin)];
        let leader = search(level, ring, starts(bits, margin), 0, both).leader();

        // The decision of a step is the input of six steps before it. A detour lies before its end, so
        // ends from input 6 on keep it in the middle of the search.
        let first = margin - SHARED + 2 * MEMORY;
        let mut earlier = [0; detours::MAX_BITS];
        detours::follow(level, (both, leader), first, bits - 2, &mut earlier[..bits]);
        let (whole, mut place) = (u128::MAX >> (128 - bits), bits - MEMORY);
        (0..bits).map(move |end| {
            place = place.checked_sub(1).unwrap_or(bits - 1);
            let flips = earlier[end] << 1 | 1;
            (flips << place | earlier[end] >> (bits - 1 - place)) & whole
        })
    }
}

/// Follows the best path from the middle to both ends, and writes its inputs from word 1 on.
#[inline(always)]
fn trace(metrics: &Metrics, survivors: &[Survivors], bits: usize, words: &mut [u64]) {
    let state = metrics.meeting();
    let mut paths = [(state as u64) << STATE, (mirrored(state) as u64) << STATE];
    words.fill(0);
    let mut put = |start: usize, inputs: u64| {
        words[start / 64] |= (inputs >> (start % 64)).to_be();
        words[start / 64 + 1] |= (inputs << 1 << (63 - start % 64)).to_be();
    };
    // Where the earliest input that is known goes, and where the 64 up to the latest go.
    let (mut earliest, mut latest) = (64 + survivors.len(), survivors.len() + MEMORY);
    put(earliest, paths[0]);
    for steps in survivors.rchunks(64) {
        for &[forward, backward] in steps.iter().rev() {
            paths = [back(paths[0], forward), back(paths[1], backward)];
        }
        (earliest, latest) = (earliest - steps.len(), latest + steps.len());
        put(earliest, paths[0]);
        put(latest, paths[1].reverse_bits());
    }
    // A message of odd length has been traced for one input too many.
    words[1 + bits / 64] &= !(u64::MAX >> (bits % 64)).to_be();
}

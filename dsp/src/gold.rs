//! The length-31 Gold sequence (TS 36.211 §7.2). Seeds have 31 bits; the top bit is ignored.

use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::{SimdLevel, Soft};

/// N_C: the outputs of both registers that are thrown away.
const WARM_UP: usize = 1600;

/// Writes c(0), c(1), … for the seed `c_init`.
pub fn fill(level: SimdLevel, c_init: u32, sequence: &mut [u8]) {
    sequence.fill(0);
    scramble(level, c_init, sequence);
}

/// c(`first`), …, c(`first` + `width` − 1) for `width` ≤ 32, with c(`first`) as the **least**
/// significant bit: the sum Σ c(n + i)·2ⁱ of the hopping patterns.
pub fn field(c_init: u32, first: usize, width: usize) -> u32 {
    assert!(width <= 32);
    (Words::new(c_init, first).next().reverse_bits() & ((1 << width) - 1)) as u32
}

/// Adds c(0), c(1), … to `bytes`, modulo 2.
pub fn scramble(level: SimdLevel, c_init: u32, bytes: &mut [u8]) {
    scramble_from(level, c_init, 0, bytes);
}

/// Adds c(`first`), c(`first` + 1), … to `bytes`, modulo 2.
pub fn scramble_from(level: SimdLevel, c_init: u32, first: usize, bytes: &mut [u8]) {
    match level.vector() {
        None => scramble_plain(c_init, first, bytes),
        Some(_) => Words::new(c_init, first).add_to(bytes),
    }
}

/// Negates, saturating, the soft bits at which c(0), c(1), … is 1.
pub fn descramble(level: SimdLevel, c_init: u32, soft: &mut [Soft]) {
    descramble_from(level, c_init, 0, soft);
}

/// Negates, saturating, the soft bits at which c(`first`), c(`first` + 1), … is 1.
pub fn descramble_from(level: SimdLevel, c_init: u32, first: usize, soft: &mut [Soft]) {
    select!(level, descramble_plain(c_init, first, soft), simd => {
        descramble_lanes(simd, c_init, first, soft)
    });
}

/// The feedback of x₁ and x₂. Bit i of a register is x(n + i).
const TAPS: [u32; 2] = [0b1001, 0b1111];

const fn step(register: u32, taps: u32) -> u32 {
    register >> 1 | ((register & taps).count_ones() & 1) << 30
}

fn sequence_plain(c_init: u32, first: usize) -> impl Iterator<Item = u8> {
    let next = |&(x1, x2): &(u32, u32)| Some((step(x1, TAPS[0]), step(x2, TAPS[1])));
    let registers = std::iter::successors(Some((1, c_init & 0x7fff_ffff)), next);
    registers.skip(WARM_UP + first).map(|(x1, x2)| ((x1 ^ x2) & 1) as u8)
}

fn scramble_plain(c_init: u32, first: usize, bytes: &mut [u8]) {
    for (index, c) in zip(0..8 * bytes.len(), sequence_plain(c_init, first)) {
        bytes[index / 8] ^= c << (7 - index % 8);
    }
}

fn descramble_plain(c_init: u32, first: usize, soft: &mut [Soft]) {
    for (soft, c) in zip(soft, sequence_plain(c_init, first)) {
        *soft = if c == 1 { soft.saturating_neg() } else { *soft };
    }
}

/// The first 128 outputs after the warm-up, the earliest highest.
const fn opening(mut register: u32, taps: u32) -> u128 {
    let (mut outputs, mut n) = (0, 0);
    while n < WARM_UP + 128 {
        outputs = outputs << 1 | (register & 1) as u128;
        register = step(register, taps);
        n += 1;
    }
    outputs
}

/// The opening of x₂ is linear in the seed: the sum of one entry per hexadecimal digit.
static X2_OPENINGS: [[u128; 16]; 8] = {
    let mut table = [[0; 16]; 8];
    let mut bit = 0;
    while bit < 31 {
        let (alone, mut digit) = (opening(1 << bit, TAPS[1]), 0);
        while digit < 16 {
            table[bit / 4][digit] ^= alone * (digit >> (bit % 4) & 1) as u128;
            digit += 1;
        }
        bit += 1;
    }
    table
};

/// The sequence, 64 bits at a time.
///
/// Over GF(2), p(D)⁴ = p(D⁴): each register also obeys its recursion with all delays multiplied by
/// four, and then 64 new bits depend on old ones only.
struct Words {
    x1: u128,
    x2: u128,
}

impl Words {
    #[inline(always)]
    fn new(c_init: u32, first: usize) -> Self {
        let x2 = (0..8).fold(0, |sum, n| sum ^ X2_OPENINGS[n][(c_init >> (4 * n) & 15) as usize]);
        let mut words = Self { x1: const { opening(1, TAPS[0]) }, x2 };
        for _ in 0..first / 64 {
            words.advance(64);
        }
        words.advance(first % 64);
        words
    }

    #[inline(always)]
    fn advance(&mut self, bits: usize) {
        let Self { x1, x2 } = *self;
        // New bits are sums of the bits 4 and 16 places from the top, or 4, 8, 12 and 16. The halves
        // are shifted apart, since shifts across words are slow.
        let (high, low) = ((x1 >> 64) as u64, x1 as u64);
        let next1 = (high ^ high << 12) << 4 ^ (low ^ low >> 12) >> 48;
        let (high, low) = ((x2 >> 64) as u64, x2 as u64);
        let (high, low) = (high ^ high << 4, low ^ low >> 4);
        let next2 = (high ^ high << 8) << 4 ^ (low ^ low >> 8) >> 48;
        self.x1 = x1 << bits | u128::from(next1) >> (64 - bits);
        self.x2 = x2 << bits | u128::from(next2) >> (64 - bits);
    }

    /// The next 64 bits, the earliest highest.
    #[inline(always)]
    fn next(&mut self) -> u64 {
        let word = ((self.x1 ^ self.x2) >> 64) as u64;
        self.advance(64);
        word
    }

    /// Adds the next bits to `bytes`. Inlined into a SIMD body, its two registers would be shuttled
    /// through vectors at every step, at a third of the speed.
    #[inline(never)]
    fn add_to(&mut self, bytes: &mut [u8]) {
        let (chunks, rest) = bytes.as_chunks_mut();
        for chunk in chunks {
            *chunk = (u64::from_be_bytes(*chunk) ^ self.next()).to_be_bytes();
        }
        if !rest.is_empty() {
            zip(rest, self.next().to_be_bytes()).for_each(|(byte, c)| *byte ^= c);
        }
    }
}

#[simd]
fn descramble_lanes<S: Simd>(simd: S, c_init: u32, first: usize, soft: &mut [Soft]) {
    const BATCH_WORDS: usize = 32;
    let mut words = Words::new(c_init, first);
    for batch in soft.chunks_mut(64 * BATCH_WORDS) {
        let mut sequence = [[0; 8]; BATCH_WORDS];
        words.add_to(sequence[..batch.len().div_ceil(64)].as_flattened_mut());
        let (chunks, rest) = batch.as_chunks_mut();
        for (chunk, word) in zip(&mut *chunks, sequence) {
            negate_where(simd, word, chunk);
        }
        if !rest.is_empty() {
            let mut last = [0; 64];
            last[..rest.len()].copy_from_slice(rest);
            negate_where(simd, sequence[chunks.len()], &mut last);
            rest.copy_from_slice(&last[..rest.len()]);
        }
    }
}

#[inline(always)]
fn negate_where<S: Simd>(simd: S, word: [u8; 8], soft: &mut [Soft; 64]) {
    let word = u64::from_be_bytes(word).reverse_bits();
    for (index, lanes) in soft.chunks_exact_mut(S::i16s::LEN).enumerate() {
        let ones = S::mask16s::from_bitmask(simd, word >> (index * S::i16s::LEN));
        let values = S::i16s::from_slice(simd, lanes);
        ones.select(S::i16s::splat(simd, 0).saturating_sub(values), values).store_slice(lanes);
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn every_level_matches_the_twin_at_any_offset() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for length in (0..200).chain([2047, 2048, 2049, 5000]) {
            let (c_init, first) = (rng.random(), rng.random_range(0..300));
            let bytes: Vec<u8> = (0..length).map(|_| rng.random()).collect();
            let soft: Vec<Soft> =
                (0..length).map(|_| rng.random::<Soft>().saturating_mul(2)).collect();
            let run = |level| {
                let (mut bytes, mut soft) = (bytes.clone(), soft.clone());
                scramble_from(level, c_init, first, &mut bytes);
                descramble_from(level, c_init, first, &mut soft);
                (bytes, soft)
            };
            for level in SimdLevel::available() {
                assert_eq!(run(level), run(SimdLevel::SCALAR), "{level} {length}");
            }
            let terms = zip(0..length % 33, sequence_plain(c_init, first));
            let sum: u32 = terms.map(|(i, c)| u32::from(c) << i).sum();
            assert_eq!(field(c_init, first, length % 33), sum);
        }
    }
}

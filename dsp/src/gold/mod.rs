//! The length-31 Gold sequence (TS 36.211 §7.2). Seeds have 31 bits; the top bit is ignored.

mod words;

use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use self::words::Words;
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
    select!(level, scramble_plain(c_init, first, bytes), simd => {
        scramble_lanes(simd, c_init, first, bytes)
    });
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

/// Both registers, and so their sum, obey the product of their polynomials: c(n + 62) is the sum of
/// c(n + tap). Over GF(2), p(D)⁶⁴ = p(D⁶⁴), so the same holds for words of 64 bits.
const PRODUCT_TAPS: [usize; 8] = [0, 1, 2, 4, 5, 6, 32, 33];
const DEGREE: usize = 62;
/// The words that are made at a time: a multiple of any vector's.
const BATCH: usize = 256;

/// Lends `apply` each batch of `values`, of which `PER_WORD` go with a word, and its part of the
/// sequence. In memory a word is eight bytes of packed bits.
#[inline(always)]
fn in_batches<S: Simd, T, const PER_WORD: usize>(
    simd: S,
    mut start: Words,
    values: &mut [T],
    apply: impl Fn(&mut [T], &[u64]),
) {
    if values.len() <= DEGREE * PER_WORD {
        // Each word is applied while the registers work out the next.
        let (chunks, rest) = values.as_chunks_mut::<PER_WORD>();
        for chunk in chunks {
            apply(chunk, &[start.next().to_be()]);
        }
        return apply(rest, &[start.next().to_be()]);
    }
    let (opening, rest) = values.split_at_mut(DEGREE * PER_WORD);
    let mut words = [0; DEGREE + BATCH];
    start.fill(&mut words[BATCH..]);
    apply(opening, &words[BATCH..]);
    for batch in rest.chunks_mut(BATCH * PER_WORD) {
        words.copy_within(BATCH.., 0);
        for vector in 0..batch.len().div_ceil(PER_WORD * S::u64s::LEN) {
            let window = &mut words[vector * S::u64s::LEN..][..DEGREE + S::u64s::LEN];
            let mut sum = S::u64s::splat(simd, 0);
            for tap in PRODUCT_TAPS {
                sum ^= S::u64s::from_slice(simd, &window[tap..][..S::u64s::LEN]);
            }
            sum.store_slice(&mut window[DEGREE..]);
        }
        apply(batch, &words[DEGREE..]);
    }
}

#[simd]
fn scramble_lanes<S: Simd>(simd: S, c_init: u32, first: usize, bytes: &mut [u8]) {
    in_batches::<S, u8, 8>(
        simd,
        Words::new(c_init, first),
        bytes,
        #[inline(always)]
        |bytes, words| {
            zip(bytes, bytemuck::cast_slice::<_, u8>(words)).for_each(|(byte, c)| *byte ^= c);
        },
    );
}

#[simd]
fn descramble_lanes<S: Simd>(simd: S, c_init: u32, first: usize, soft: &mut [Soft]) {
    in_batches::<S, Soft, 64>(
        simd,
        Words::new(c_init, first),
        soft,
        #[inline(always)]
        |soft, words| {
            let (chunks, rest) = soft.as_chunks_mut::<64>();
            for (chunk, &word) in zip(&mut *chunks, words) {
                negate_where(simd, word, chunk);
            }
            if !rest.is_empty() {
                negate_where(simd, words[chunks.len()], rest);
            }
        },
    );
}

/// For up to 64 soft bits.
#[inline(always)]
fn negate_where<S: Simd>(simd: S, word: u64, soft: &mut [Soft]) {
    let everywhere: S::i16s = S::u64s::splat(simd, word).bitcast();
    let whole = soft.len() - soft.len() % S::i16s::LEN;
    for index in 0..64 / S::i16s::LEN {
        let Some(lanes) = soft.get_mut(index * S::i16s::LEN..(index + 1) * S::i16s::LEN) else {
            break;
        };
        // Two vectors share a shuffle, which gives each lane one byte for either.
        let block = |byte| (index / 2 * 2 + byte % 2) * S::u8s::LEN / 16 + byte / 16;
        let bytes = S::u8s::from_fn(simd, |byte| block(byte) as u8);
        let bits =
            S::i16s::from_fn(simd, |lane| i16::from_le(0x80 >> (lane % 8) << (index % 2 * 8)));
        let ones = (everywhere.swizzle_dyn_within_blocks(bytes) & bits).simd_eq(bits).to_vector();
        (S::i16s::from_slice(simd, lanes) ^ ones).saturating_sub(ones).store_slice(lanes);
    }
    for (index, soft) in zip(whole.., &mut soft[whole..]) {
        let one = (u64::from_be(word).cast_signed() << index >> 63) as Soft;
        *soft = (*soft ^ one).saturating_sub(one);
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
        for length in
            (0..200).chain([495, 496, 497, 2544, 2545, 3968, 3969, 20_352, 20_353, 40_001])
        {
            let (c_init, first) = (rng.random(), rng.random_range(0..3000));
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

    #[test]
    fn a_far_offset_continues_the_sequence() {
        let mut whole = vec![0; 1 << 18];
        fill(SimdLevel::SCALAR, 0x1234_5678, &mut whole);
        let period = (1 << 31) - 1;
        for byte in (0..18).map(|power| 3 << power >> 1) {
            let expected = crate::bits::read(&whole, 8 * byte + 3, 32).reverse_bits();
            assert_eq!(field(0x1234_5678, 8 * byte + 3, 32), expected, "{byte}");
            assert_eq!(field(0x1234_5678, 8 * byte + 3 + period, 32), expected, "{byte}");
        }
    }
}

//! The (32, O) block code (TS 36.212 §5.2.2.6.4).
//!
//! A message of O bits is an integer below 2^O whose most significant bit is o₀.

use std::cmp::Reverse;
use std::iter::zip;

use fearless_simd::{i16x32, prelude::*};
use fearless_simd_macros::simd;

use crate::{SimdLevel, Soft};

/// The longest message.
pub const MAX_BITS: usize = 11;

/// The largest sum of a bit's repetitions.
const LIMIT: i32 = Soft::MAX as i32;

/// Table 5.2.2.6.4-1: row i holds M_i,0 … M_i,10.
#[rustfmt::skip]
const BASIS: [u16; 32] = [
    0b11000000001, 0b11100000011, 0b10010010111, 0b10110000101,
    0b11110001001, 0b11001011101, 0b10101010111, 0b10011001101,
    0b11011001011, 0b10111010011, 0b10100111011, 0b11100110101,
    0b10010101111, 0b11010101011, 0b10001101001, 0b11001111011,
    0b11101110010, 0b10011100100, 0b11011111000, 0b10000110000,
    0b10100010001, 0b11010000011, 0b10001001101, 0b11101000111,
    0b11111011110, 0b11000111001, 0b10110100110, 0b11110101110,
    0b10101110100, 0b10111111100, 0b11111111111, 0b10000000000,
];

/// The most likely message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decoded {
    /// The message; the smallest, if several are equally likely.
    pub message: u16,
    /// The sum of the soft bits, each negated where the message's code word has a 1.
    pub correlation: i32,
}

/// The code word of a message of 1 to 11 `bits`. Its most significant bit is b₀.
pub fn encode(message: u16, bits: usize) -> u32 {
    assert!((1..=MAX_BITS).contains(&bits));
    let message = message << (MAX_BITS - bits);
    BASIS.iter().fold(0, |word, row| word << 1 | (row & message).count_ones() & 1)
}

/// Maximum-likelihood decoding of a code word that was cut or repeated to the length of `soft`.
pub fn decode(level: SimdLevel, soft: &[Soft], bits: usize) -> Decoded {
    assert!((1..=MAX_BITS).contains(&bits));
    select!(level, decode_plain(&add_repetitions(soft), bits), simd => decode_lanes(simd, &shifted_sums(simd, soft), bits))
}

fn add_repetitions(soft: &[Soft]) -> [i32; 32] {
    let mut sums = [0_i32; 32];
    for repetition in soft.chunks(32) {
        zip(&mut sums, repetition).for_each(|(sum, &soft)| *sum = sum.wrapping_add(soft.into()));
    }
    sums.map(|sum| sum.clamp(-LIMIT, LIMIT))
}

fn decode_plain(soft: &[i32; 32], bits: usize) -> Decoded {
    let correlate = |message| {
        let word = encode(message, bits);
        let term = |i: usize| if word << i >> 31 == 0 { soft[i] } else { -soft[i] };
        Decoded { message, correlation: (0..32).map(term).sum() }
    };
    let all = (0..1 << bits).map(correlate);
    all.min_by_key(|decoded| Reverse(decoded.correlation)).expect("there are two messages or more")
}

/// `[row]`: the bit of the code word whose columns 1 to 5 spell `row`.
const PLACES: [usize; 32] = {
    let (mut places, mut i) = ([0; 32], 0);
    while i < 32 {
        places[(BASIS[i] >> 5 & 31) as usize] = i;
        i += 1;
    }
    places
};

/// `[row][mask]`: −1 where the last five message bits, `mask`, flip that row's bit, else 0.
static FLIPS: [[i32; 32]; 32] = {
    let mut flips = [[0; 32]; 32];
    let mut entry = 0;
    while entry < 32 * 32 {
        let (row, mask) = (entry / 32, entry % 32);
        flips[row][mask] = -((BASIS[PLACES[row]] & mask as u16).count_ones() as i32 & 1);
        entry += 1;
    }
    flips
};

/// [`add_repetitions`], with room for a message below each sum.
#[simd]
fn shifted_sums<S: Simd>(simd: S, soft: &[Soft]) -> [i32; 32] {
    let ((whole, rest), mut last) = (soft.as_chunks(), [0; 32]);
    zip(&mut last, rest).for_each(|(last, &soft)| *last = soft);
    let (mut low, mut high) = i16x32::load_array(simd, last).widen();
    for repetition in whole {
        let more = i16x32::load_array_ref(simd, repetition).widen();
        (low, high) = (low + more.0, high + more.1);
    }
    let mut sums = [0; 32];
    (low.clamp(-LIMIT, LIMIT) << MAX_BITS as u32).store_slice(&mut sums[..16]);
    (high.clamp(-LIMIT, LIMIT) << MAX_BITS as u32).store_slice(&mut sums[16..]);
    sums
}

/// Columns 1 to 5 of the basis count through all 32 values, so one Hadamard transform correlates
/// with every choice of o₁…o₅, and its sign gives o₀. Each lane takes one choice of o₆…o₁₀.
///
/// A key is a correlation followed by the inverted message, so the largest key wins.
#[simd]
fn decode_lanes<S: Simd>(simd: S, soft: &[i32; 32], bits: usize) -> Decoded {
    const ALL: i32 = (1 << MAX_BITS) - 1;
    let unused = ALL >> bits;
    let zero = S::i32s::splat(simd, 0);
    let mut best = zero;
    for first in (0..32).step_by(S::i32s::LEN).filter(|&first| first as i32 & unused == 0) {
        // The transform is one of 8 rows and one of 4, each of which fits in the registers.
        let [a, b, c, d] = [
            eight_rows(simd, soft, 0, first),
            eight_rows(simd, soft, 8, first),
            eight_rows(simd, soft, 16, first),
            eight_rows(simd, soft, 24, first),
        ];
        // The best keys with o₀ = 0 and with o₀ = 1, as yet without o₀ and the mask.
        let (mut keys, mut tag) = ([S::i32s::splat(simd, i32::MIN); 2], zero + (31 << 5));
        for low in 0..8 {
            let four = [a[low], b[low], c[low], d[low]];
            let four = butterflies::<S, 4>(butterflies::<S, 4>(four));
            for high in 0..4 {
                if (8 * high + low as i32) << 5 & unused == 0 {
                    let (tag, row) = (tag - (high << 8), four[high as usize]);
                    keys = [keys[0].max(tag + row), keys[1].max(tag - row)];
                }
            }
            tag -= 1 << 5;
        }
        let masks = S::i32s::from_fn(simd, |lane| (first + lane) as i32);
        let keys = (keys[0] | 1 << 10).max(keys[1]) | masks ^ 31;
        best = best.max((masks & unused).simd_eq(zero).select(keys, zero));
    }
    let key = best.reduce_max();
    Decoded { message: (!key & ALL) as u16 >> (MAX_BITS - bits), correlation: key >> MAX_BITS }
}

/// The transform of the rows from `start` on, for the masks from `first` on.
#[inline(always)]
fn eight_rows<S: Simd>(simd: S, soft: &[i32; 32], start: usize, first: usize) -> [S::i32s; 8] {
    let mut rows = [S::i32s::splat(simd, 0); 8];
    for (row, value) in zip(start.., &mut rows) {
        let flips = S::i32s::from_slice(simd, &FLIPS[row][first..][..S::i32s::LEN]);
        *value = (flips ^ soft[PLACES[row]]) - flips;
    }
    butterflies::<S, 8>(butterflies::<S, 8>(butterflies::<S, 8>(rows)))
}

/// One stage of a Hadamard transform whose stages are all alike.
#[inline(always)]
fn butterflies<S: Simd, const ROWS: usize>(old: [S::i32s; ROWS]) -> [S::i32s; ROWS] {
    let mut new = old;
    for pair in 0..ROWS / 2 {
        let (low, high) = (old[pair], old[pair + ROWS / 2]);
        (new[2 * pair], new[2 * pair + 1]) = (low + high, low - high);
    }
    new
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn four_errors_are_corrected() {
        for message in 0..1 << MAX_BITS {
            let word = encode(message, MAX_BITS) ^ 0x8104_0200_u32.rotate_left(message.into());
            let soft: Vec<_> = (0..32).map(|i| if word << i >> 31 == 0 { 9 } else { -9 }).collect();
            let decoded = decode(SimdLevel::detect(), &soft, MAX_BITS);
            assert_eq!(decoded, Decoded { message, correlation: 9 * 24 });
        }
    }

    #[test]
    fn every_level_matches_the_exhaustive_search() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for case in 0..600 {
            let (bits, gain) = (1 + case % MAX_BITS, [0, 1, 100, Soft::MAX][case % 4]);
            let soft: Vec<Soft> =
                (0..case / 5).map(|_| gain.saturating_mul(rng.random_range(-3..=3))).collect();
            let twin = decode(SimdLevel::SCALAR, &soft, bits);
            for level in SimdLevel::available() {
                assert_eq!(decode(level, &soft, bits), twin, "{level} {case}");
            }
        }
    }
}

//! The tail-biting convolutional code and its rate matching (TS 36.212 §5.1.3.1, §5.1.4.2).

mod branches;
mod detours;
mod search;
#[cfg(test)]
mod tests;
mod viterbi;

pub use viterbi::{Decoder, MAX_CANDIDATES};

use fearless_simd::Simd;

use crate::{SimdLevel, bits};

/// G₀, G₁ and G₂ of Figure 5.1.3-1, reversed so that bit d taps the input of d steps ago.
const GENERATORS: [u8; 3] =
    [0o133_u8.reverse_bits() >> 1, 0o171_u8.reverse_bits() >> 1, 0o165_u8.reverse_bits() >> 1];

/// The length of the shift register.
const MEMORY: usize = 6;

/// Table 5.1.4-2.
const COLUMNS: [u8; 32] = [
    1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31, 0, 16, 8, 24, 4, 20, 12, 28, 2, 18,
    10, 26, 6, 22, 14, 30,
];

/// The indices `0..length` in the order in which the sub-block interleaver of §5.1.4.2.1 puts them
/// out, without its dummy entries.
pub fn interleaved_order(length: usize) -> impl Iterator<Item = usize> + Clone {
    let dummies = length.next_multiple_of(32) - length;
    let first = move |column: &u8| (usize::from(*column) + 32 - dummies) % 32;
    COLUMNS.iter().flat_map(move |column| (first(column)..length).step_by(32))
}

/// The output of one generator when the latest inputs are `history`, the newest lowest.
const fn output(history: u8, stream: usize) -> u8 {
    (history & GENERATORS[stream]).count_ones() as u8 & 1
}

/// Encodes the first `bits` ≥ 6 bits of `message` and rate-matches them to `coded_bits` bits.
/// The rest of the last byte is set to zero.
pub fn encode(level: SimdLevel, message: &[u8], bits: usize, coded: &mut [u8], coded_bits: usize) {
    assert!(bits >= MEMORY);
    let coded = &mut coded[..coded_bits.div_ceil(8)];
    coded.fill(0);
    select!(level, encode_plain(message, bits, coded, coded_bits), simd => {
        simd.vectorize(#[inline(always)] || encode_bytes(message, bits, coded, coded_bits))
    });
}

/// c(k), c(k − 1), …, c(k − 6) from the lowest bit up; the message wraps round.
fn history(message: &[u8], bits: usize, k: usize) -> u8 {
    (0..=MEMORY).fold(0, |sum, delay| sum | bits::get(message, (k + bits - delay) % bits) << delay)
}

fn encode_plain(message: &[u8], bits: usize, coded: &mut [u8], coded_bits: usize) {
    let buffer = (0..3).flat_map(|stream| interleaved_order(bits).map(move |k| (stream, k)));
    for (index, (stream, k)) in buffer.cycle().take(coded_bits).enumerate() {
        bits::set(coded, index, output(history(message, bits, k), stream));
    }
}

/// Encodes one turn of the circular buffer, and repeats that a byte at a time.
#[inline(always)]
fn encode_bytes(message: &[u8], bits: usize, coded: &mut [u8], coded_bits: usize) {
    let byte_at = |bytes: &[u8], start: usize| {
        let pair = [bytes[start / 8], bytes.get(start / 8 + 1).copied().unwrap_or(0)];
        (u16::from_be_bytes(pair) << (start % 8) >> 8) as u8
    };
    let wrapped = bits::read(message, bits - MEMORY, MEMORY) << 8 | u32::from(message[0]);
    let mut position = 0;
    interleaved_order(bits).for_each(|k| {
        let history = match k.checked_sub(MEMORY) {
            Some(start) => byte_at(message, start) >> 1,
            None => (wrapped >> (7 - k)) as u8,
        };
        for stream in 0..3 {
            let index = stream * bits + position;
            if index < coded_bits {
                coded[index / 8] |= output(history, stream) << (7 - index % 8);
            }
        }
        position += 1;
    });
    let period = 3 * bits;
    if coded_bits > period {
        coded[period / 8] |= coded[0] >> (period % 8);
        for index in period / 8 + 1..coded.len() {
            coded[index] = byte_at(coded, 8 * index - period);
        }
        coded[coded.len() - 1] &= 0xff << (8 * coded.len() - coded_bits);
    }
}

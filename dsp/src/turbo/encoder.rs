//! Turbo encoding and rate matching of packed bits.

use std::iter::zip;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::packed::{self, SLACK, Writer};
use super::rate_matching::{COLUMNS, PERMUTATION};
use super::windows::{Plane, Row, Windows, row, with_row};
use super::{CodeBlock, MAX_BITS, TAIL_STEPS, feedback, tail_positions, transition};
use crate::{SimdLevel, bits};

/// Room before a stream, from which the dummy bits of the first row are read.
const LEAD: usize = 8;
const STREAM_BYTES: usize = LEAD + MAX_BITS / 8 + SLACK;

/// Words of 64 rows in the longest column of interlaced parity bits.
const COLUMN_WORDS: usize = (2 * (MAX_BITS / COLUMNS + 1)).div_ceil(64);

/// Encodes and rate-matches code blocks of any size.
#[derive(Clone, Debug)]
pub struct Encoder {
    level: SimdLevel,
    work: Box<Work>,
}

#[derive(Clone, Debug)]
struct Work {
    windows: Windows,
    signs: [Plane; 2],
    interleaved: [u8; STREAM_BYTES],
    /// d⁽⁰⁾, d⁽¹⁾ and d⁽²⁾, each from byte [`LEAD`] on.
    streams: [[u8; STREAM_BYTES]; 3],
    /// `[word][column]` of a sub-block interleaver's matrix.
    columns: [[u64; COLUMNS]; COLUMN_WORDS],
    /// The circular buffer without its NULL entries.
    circular: [u8; 3 * STREAM_BYTES],
}

impl Encoder {
    /// An encoder that runs at `level`.
    pub fn new(level: SimdLevel) -> Self {
        let work = Work {
            windows: Windows::new(),
            signs: [Plane::new(1), Plane::new(1)],
            interleaved: [0; _],
            streams: [[0; _]; _],
            columns: [[0; _]; _],
            circular: [0; _],
        };
        Self { level, work: Box::new(work) }
    }

    /// Encodes the K bits of `input`, whose filler bits must be zero, into the bits `range` of
    /// `coded`. Earlier bits are kept, and the rest of the last byte is set to zero.
    pub fn encode(
        &mut self,
        block: &CodeBlock,
        redundancy_version: usize,
        input: &[u8],
        coded: &mut [u8],
        range: Range<usize>,
    ) {
        assert_eq!(8 * input.len(), block.size.bits());
        let work = &mut *self.work;
        work.streams[0][LEAD..][..input.len()].copy_from_slice(input);
        let mut writer = Writer::new(coded, range.start);
        select!(self.level, work.encode_plain(block, redundancy_version, range.len(), &mut writer), simd => {
            encode_words(simd, work, block, redundancy_version, range.len(), &mut writer)
        });
        writer.finish();
    }

    /// The K + 4 bits of one output stream of the block last encoded.
    #[cfg(test)]
    pub(crate) fn stream(&self, stream: usize) -> &[u8] {
        &self.work.streams[stream][LEAD..]
    }
}

impl Work {
    fn encode_plain(
        &mut self,
        block: &CodeBlock,
        version: usize,
        count: usize,
        writer: &mut Writer,
    ) {
        for encoder in 0..2 {
            let mut state = 0;
            for k in 0..block.size.bits() {
                let source = if encoder == 0 { k } else { block.size.interleave(k) };
                let (next, parity) = transition(state, bits::get(&self.streams[0][LEAD..], source));
                bits::set(&mut self.streams[1 + encoder][LEAD..], k, parity);
                state = next;
            }
            self.terminate(block, encoder, state);
        }
        self.collect_plain(block);
        let mut selection = block.selection(version);
        for _ in 0..count {
            let bit = selection.next().map_or(0, |place| bits::get(&self.circular, place));
            writer.push(u64::from(bit) << 63, 1);
        }
    }

    /// §5.1.3.2.2.
    #[inline]
    fn terminate(&mut self, block: &CodeBlock, encoder: usize, mut state: usize) {
        for step in 0..TAIL_STEPS {
            let input = feedback(state);
            let (next, parity) = transition(state, input);
            for ((stream, offset), bit) in zip(tail_positions(encoder, step), [input, parity]) {
                bits::set(&mut self.streams[stream][LEAD + block.size.bits() / 8..], offset, bit);
            }
            state = next;
        }
    }

    fn collect_plain(&mut self, block: &CodeBlock) {
        for (place, (stream, k)) in block.entries().enumerate() {
            bits::set(&mut self.circular, place, bits::get(&self.streams[stream][LEAD..], k));
        }
    }

    #[inline(always)]
    fn interleave<S: Simd, V: Row<S>>(&mut self, simd: S) {
        let [natural, shuffled] = &mut self.signs;
        self.windows.unpack::<S, V>(simd, &self.streams[0][LEAD..], natural);
        self.windows.interleave::<S, V>(
            simd,
            #[inline(always)]
            |j| row(simd, natural, j),
            shuffled,
        );
        self.windows.pack::<S, V>(
            simd,
            #[inline(always)]
            |j| row(simd, shuffled, j),
            &mut self.interleaved,
        );
    }

    /// Sub-block interleaving and bit collection, for a block without filler bits. Two parity
    /// streams with their rows taken in turn give interlaced columns.
    #[inline(always)]
    fn collect(&mut self, block: &CodeBlock) {
        let (rows, dummies) = (block.rows(), block.dummies());
        let row = |stream: usize, row: usize| {
            let start = 8 * LEAD - dummies + usize::from(stream == 2) + COLUMNS * row;
            packed::read(&self.streams[stream], start) >> 32
        };
        let mut writer = Writer::new(&mut self.circular, 0);
        for parity in [false, true] {
            let height = rows << usize::from(parity);
            let words = &mut self.columns[..height.div_ceil(64)];
            words.fill([0; _]);
            for index in 0..height {
                let bits = if parity { row(1 + index % 2, index / 2) } else { row(0, index) };
                words[index / 64][index % 32] |= bits << (!index & 32);
            }
            for word in &mut *words {
                transpose_bits(word);
            }
            for column in PERMUTATION {
                let mut skip =
                    usize::from(column < dummies) + usize::from(parity && column + 1 < dummies);
                for (index, word) in words.iter().enumerate() {
                    writer.push(word[column] << skip, 64.min(height - 64 * index) - skip);
                    skip = 0;
                }
            }
        }
        writer.finish();
    }
}

#[simd]
fn encode_words<S: Simd>(
    simd: S,
    work: &mut Work,
    block: &CodeBlock,
    redundancy_version: usize,
    mut count: usize,
    writer: &mut Writer,
) {
    work.windows.resize(block.size);
    with_row!(work.windows.lanes, V => work.interleave::<S, V<S>>(simd));
    let [systematic, first, second] = &mut work.streams;
    let states = [
        encode_constituent(&systematic[LEAD..], block.size.bits(), &mut first[LEAD..]),
        encode_constituent(&work.interleaved, block.size.bits(), &mut second[LEAD..]),
    ];
    work.terminate(block, 0, states[0]);
    work.terminate(block, 1, states[1]);
    // No transport block size of TS 36.213 needs filler bits, so they get no fast path.
    if block.filler_bits == 0 {
        work.collect(block)
    } else {
        work.collect_plain(block)
    }
    for run in block.runs(redundancy_version, count) {
        count -= run.len();
        writer.copy(&work.circular, run);
    }
    for _ in 0..count {
        writer.push(0, 1);
    }
}

/// Writes the parity of `bits` input bits, 64 at a time, and returns the final state.
///
/// 1 / g₀ = (1 + D² + D³ + D⁴) / (1 + D⁷), and dividing by 1 + D⁷ is a running sum.
#[inline(always)]
fn encode_constituent(input: &[u8], bits: usize, parity: &mut [u8]) -> usize {
    let mut previous = 0_u64;
    let words = zip(input.as_chunks().0, parity.as_chunks_mut().0);
    for (input, parity) in words.take(bits.div_ceil(64)) {
        let x = u64::from_be_bytes(*input) ^ previous << 62 ^ previous << 61;
        let product = x ^ x >> 2 ^ x >> 3 ^ x >> 4;
        let fed = [7, 14, 28, 56].iter().fold(product, |sum, delay| sum ^ sum >> delay);
        *parity = (fed ^ fed >> 1 ^ fed >> 3 ^ previous << 63 ^ previous << 61).to_be_bytes();
        previous = fed;
    }
    (previous >> (bits.wrapping_neg() % 64) & 7) as usize
}

/// Transposes the two 32 × 32 bit matrices in the high and the low halves of `words`.
#[inline(always)]
fn transpose_bits(words: &mut [u64; 32]) {
    swap_corners::<16>(words);
    swap_corners::<8>(words);
    swap_corners::<4>(words);
    swap_corners::<2>(words);
    swap_corners::<1>(words);
}

/// Swaps the off-diagonal quarters of every square of side 2 · `SIDE`.
#[inline(always)]
fn swap_corners<const SIDE: usize>(words: &mut [u64; 32]) {
    let right = u64::MAX / ((1 << SIDE) + 1);
    for square in words.chunks_exact_mut(2 * SIDE) {
        let (top, bottom) = square.split_at_mut(SIDE);
        for (top, bottom) in zip(top, bottom) {
            let difference = (*top ^ *bottom >> SIDE) & right;
            *top ^= difference;
            *bottom ^= difference << SIDE;
        }
    }
}

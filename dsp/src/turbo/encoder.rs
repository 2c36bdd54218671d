//! Turbo encoding and rate matching of packed bits.

use std::iter::zip;
use std::ops::Range;

use fearless_simd::{dispatch, prelude::*};
use fearless_simd_macros::simd;

use super::collection::{Columns, LEAD, STREAM_BYTES, select};
use super::packed::Writer;
use super::sliced::BitInterleaver;
use super::{CodeBlock, MAX_BITS, STATES, TAIL_STEPS, feedback, tail_positions, transition};
use crate::{SimdLevel, bits};

/// Encodes and rate-matches code blocks of any size.
#[derive(Clone, Debug)]
pub struct Encoder {
    level: SimdLevel,
    work: Box<Work>,
}

#[derive(Clone, Debug)]
struct Work {
    interleaver: BitInterleaver,
    interleaved: [u8; STREAM_BYTES],
    /// What enters the register of a constituent encoder, after a word of zeros.
    fed: [u64; 1 + MAX_BITS / 64],
    /// d⁽⁰⁾, d⁽¹⁾ and d⁽²⁾, each from byte [`LEAD`] on.
    streams: [[u8; STREAM_BYTES]; 3],
    columns: Columns,
    /// For the plain twin, the circular buffer without its NULL entries.
    circular: [u8; 3 * STREAM_BYTES],
}

impl Encoder {
    /// An encoder that runs at `level`.
    pub fn new(level: SimdLevel) -> Self {
        let work = Work {
            interleaver: BitInterleaver::new(),
            interleaved: [0; _],
            fed: [0; _],
            streams: [[0; _]; _],
            columns: Columns::new(),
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
        select!(self.level, work.encode_plain(block), simd => encode_words(simd, work, block));
        match self.level.vector().filter(|_| block.filler_bits == 0) {
            // No transport block size of TS 36.213 needs filler bits, so they get no fast path.
            None => work.match_plain(block, redundancy_version, coded, range),
            Some(vector) => dispatch!(vector, simd => {
                select(simd, &mut work.columns, &work.streams, (block, redundancy_version), coded, range)
            }),
        }
    }

    /// The K + 4 bits of one output stream of the block last encoded.
    #[cfg(test)]
    pub(crate) fn stream(&self, stream: usize) -> &[u8] {
        &self.work.streams[stream][LEAD..]
    }
}

impl Work {
    fn encode_plain(&mut self, block: &CodeBlock) {
        let states = [0, 1].map(|encoder| {
            let mut state = 0;
            for k in 0..block.size.bits() {
                let source = if encoder == 0 { k } else { block.size.interleave(k) };
                let (next, parity) = transition(state, bits::get(&self.streams[0][LEAD..], source));
                bits::set(&mut self.streams[1 + encoder][LEAD..], k, parity);
                state = next;
            }
            state
        });
        self.terminate(block, states);
    }

    /// §5.1.3.2.2.
    #[inline(always)]
    fn terminate(&mut self, block: &CodeBlock, states: [usize; 2]) {
        let mut tails = [[0]; 3];
        for (encoder, mut state) in states.into_iter().enumerate() {
            for step in 0..TAIL_STEPS {
                let input = feedback(state);
                let (next, parity) = transition(state, input);
                for ((stream, offset), bit) in zip(tail_positions(encoder, step), [input, parity]) {
                    bits::set(&mut tails[stream], offset, bit);
                }
                state = next;
            }
        }
        for (stream, [tail]) in zip(&mut self.streams, tails) {
            stream[LEAD + block.size.bits() / 8] = tail;
        }
    }

    fn match_plain(
        &mut self,
        block: &CodeBlock,
        version: usize,
        coded: &mut [u8],
        range: Range<usize>,
    ) {
        for (place, (stream, k)) in block.entries().enumerate() {
            bits::set(&mut self.circular, place, bits::get(&self.streams[stream][LEAD..], k));
        }
        let (mut selection, mut writer) =
            (block.selection(version), Writer::new(coded, range.start));
        for _ in range {
            let bit = selection.next().map_or(0, |place| bits::get(&self.circular, place));
            writer.push(u64::from(bit) << 63, 1);
        }
        writer.finish();
    }
}

#[simd]
fn encode_words<S: Simd>(simd: S, work: &mut Work, block: &CodeBlock) {
    let Work { interleaver, interleaved, fed, streams: [systematic, first, second], .. } = work;
    let (bits, systematic) = (block.size.bits(), &systematic[LEAD..]);
    interleaver.apply(simd, block.size, systematic, interleaved);
    let states = [
        encode_constituent(systematic, bits, fed, &mut first[LEAD..]),
        encode_constituent(interleaved, bits, fed, &mut second[LEAD..]),
    ];
    work.terminate(block, states);
}

/// What enters the register for 64 input bits, from state 0.
///
/// 1 / g₀ = (1 + D² + D³ + D⁴) / (1 + D⁷), and dividing by 1 + D⁷ is a running sum.
#[inline(always)]
const fn divide(input: u64) -> u64 {
    let sum = input ^ input >> 2 ^ input >> 3 ^ input >> 4;
    let sum = sum ^ sum >> 7;
    let sum = sum ^ sum >> 14;
    let sum = sum ^ sum >> 28;
    sum ^ sum >> 56
}

/// What each state adds to that.
const RINGING: [u64; STATES] = {
    let (mut words, mut state) = ([0; STATES], 0);
    while state < STATES {
        words[state] = divide((state as u64) << 62 ^ (state as u64) << 61);
        state += 1;
    }
    words
};

/// Writes the parity of `bits` input bits, 64 at a time, and returns the final state. Only the middle
/// loop waits for the word before; the compiler vectorises the others.
#[inline(always)]
fn encode_constituent(input: &[u8], bits: usize, fed: &mut [u64], parity: &mut [u8]) -> usize {
    let fed = &mut fed[..1 + bits.div_ceil(64)];
    for (fed, input) in zip(&mut fed[1..], input.as_chunks().0) {
        *fed = divide(u64::from_be_bytes(*input));
    }
    // The three low bits of every entry of `RINGING`, so that the chain needs no load.
    let ends = RINGING.iter().rfold(0, |ends, word| ends << 8 | word & 7);
    let mut state = 0;
    for fed in &mut fed[1..] {
        let next = (ends >> (8 * state) ^ *fed) & 7;
        *fed ^= RINGING[state as usize];
        state = next;
    }
    for ((previous, fed), parity) in zip(zip(&*fed, &fed[1..]), parity.as_chunks_mut().0) {
        *parity = (fed ^ fed >> 1 ^ fed >> 3 ^ previous << 63 ^ previous << 61).to_be_bytes();
    }
    (fed[fed.len() - 1] >> (bits.wrapping_neg() % 64) & 7) as usize
}

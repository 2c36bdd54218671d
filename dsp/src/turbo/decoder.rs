//! Iterative decoding of one code block.
//!
//! The block is cut into 8, 16 or 32 windows that are decoded side by side. Each starts from the
//! metrics with which its neighbours ended the time before.

use std::iter::zip;

use fearless_simd::{i16x8, i16x16, prelude::*};
use fearless_simd_macros::simd;

use super::buffer::MARGIN;
use super::constituent::{self, Trellis};
use super::plain::{self, score};
use super::transpose::{stream_starts, to_streams, to_windows};
use super::windows::{MAX_LANES, Plane, Row, Windows, row, with_row};
use super::{
    CodeBlock, MAX_BITS, STATES, SoftBuffer, TAIL_STEPS, feedback, tail_positions, transition,
};
use crate::crc::Crc;
use crate::{SOFT_LIMIT, SimdLevel, Soft, bits};

/// The largest magnitude of a combined soft bit that the decoder tells apart. It is well below
/// [`EXTRINSIC_LIMIT`], so that the code can overrule a wrong bit that looks certain.
pub(super) const CHANNEL_LIMIT: Soft = SOFT_LIMIT / 2;

/// The largest magnitude that one constituent decoder hands to the other.
pub(super) const EXTRINSIC_LIMIT: Soft = 1980;

/// `[state][n]`: a metric where window n begins, relative to that of state 0.
pub(super) type Border = [[Soft; MAX_LANES + 1]; STATES];

/// What one constituent decoder knows of the states between its windows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Borders {
    pub alpha: Border,
    pub beta: Border,
}

/// A scaled max-log-MAP decoder for code blocks of any size.
#[derive(Clone, Debug)]
pub struct Decoder {
    level: SimdLevel,
    half_iterations: usize,
    work: Box<Work>,
}

/// The SIMD body keeps every plane but `streams` in the rows of `windows`; the plain twin keeps
/// them in the order of the trellis. Pairs are indexed by constituent decoder.
#[derive(Clone, Debug)]
struct Work {
    windows: Windows,
    /// d⁽⁰⁾, d⁽¹⁾ and d⁽²⁾, from their [`stream_starts`] on.
    streams: [Plane; 3],
    systematic: Plane,
    parity: [Plane; 2],
    /// The systematic bits plus the other decoder's extrinsic values.
    input: [Plane; 2],
    extrinsic: [Plane; 2],
    borders: [Borders; 2],
    betas: Plane,
    decisions: [u8; MAX_BITS / 8],
}

impl Decoder {
    /// A decoder that runs at `level`.
    pub fn new(level: SimdLevel) -> Self {
        let plane = |_| Plane::new(1);
        let work = Work {
            windows: Windows::new(),
            streams: std::array::from_fn(plane),
            systematic: Plane::new(1),
            parity: std::array::from_fn(plane),
            input: std::array::from_fn(plane),
            extrinsic: std::array::from_fn(plane),
            borders: [Borders::UNKNOWN; 2],
            betas: Plane::new(STATES),
            decisions: [0; _],
        };
        Self { level, half_iterations: 0, work: Box::new(work) }
    }

    /// How many constituent decoders the last [`Self::decode`] ran.
    pub fn half_iterations(&self) -> usize {
        self.half_iterations
    }

    /// Runs up to `iterations` full iterations on the block in `buffer`, and returns its K bits as
    /// soon as they pass `check`, which is tried after each constituent decoder. Without a check,
    /// it runs them all and returns what it has. An empty buffer gives nothing.
    ///
    /// A bit about which nothing is known is decided as 1. Erased input therefore fails, although
    /// the all-zero word passes every CRC.
    pub fn decode(
        &mut self,
        buffer: &SoftBuffer,
        iterations: usize,
        check: Option<Crc>,
    ) -> Option<&[u8]> {
        self.half_iterations = 0;
        let (block, soft) = buffer.contents()?;
        let (level, work, bits) = (self.level, &mut *self.work, block.size.bits());
        work.windows.resize(block.size);
        select!(level, work.load_plain(&block, soft), simd => load_lanes(simd, work, &block, soft));
        work.reset_borders(&block);

        let sweeps = sweeps(bits, buffer.received(), work.windows.rows);
        let halves = iterations.saturating_mul(2);
        for half in 0..halves {
            self.half_iterations += 1;
            select!(level, work.iterate_plain(&block, half % 2, sweeps), simd => {
                iterate_lanes(simd, work, half % 2, sweeps)
            });
            if check.is_some() || half + 1 == halves {
                select!(level, work.decide_plain(bits), simd => decide_lanes(simd, work));
                if check.is_none_or(|crc| crc.checksum(level, &work.decisions, bits) == 0) {
                    return Some(&self.work.decisions[..bits / 8]);
                }
            }
        }
        None
    }
}

/// The extra recursions that carry the metrics far enough across windows of `rows` steps.
///
/// Metrics forget how they began after some 32 parity bits, so the more of those are punctured, the
/// further they must travel. The thresholds come from simulation.
fn sweeps(bits: usize, received: usize, rows: usize) -> usize {
    let parity_bits = (received.saturating_sub(bits) / 2).min(bits);
    let spanned_by = |windows| windows * rows * parity_bits >= 32 * bits;
    usize::from(!spanned_by(1)) + usize::from(!spanned_by(10))
}

impl Borders {
    const UNKNOWN: Self = Self { alpha: [[0; _]; _], beta: [[0; _]; _] };
}

impl Work {
    /// Puts the circular buffer back into `streams`. Filler bits and their parity are known zeros.
    fn restore_streams(&mut self, block: &CodeBlock, buffer: &[Soft]) {
        let starts = stream_starts(block);
        for ((stream, k), &soft) in zip(block.entries(), &buffer[MARGIN..]) {
            self.streams[stream][starts[stream] + k] = soft;
        }
        for (stream, start) in zip(&mut self.streams[..2], starts) {
            stream[start..][..block.filler_bits].fill(CHANNEL_LIMIT);
        }
    }

    /// Each trellis starts in state 0, and gets back there along its tail.
    fn reset_borders(&mut self, block: &CodeBlock) {
        let starts = stream_starts(block);
        let tail = |(stream, offset): (usize, usize)| {
            limit(self.streams[stream][starts[stream] + block.size.bits() + offset])
        };
        for (decoder, borders) in self.borders.iter_mut().enumerate() {
            let mut beta = [0; STATES];
            for step in (0..TAIL_STEPS).rev() {
                let [x, z] = tail_positions(decoder, step).map(tail);
                beta = std::array::from_fn(|state| {
                    let (next, parity) = transition(state, feedback(state));
                    score(feedback(state), x) + score(parity, z) + beta[next]
                });
            }
            *borders = Borders::UNKNOWN;
            for state in 1..STATES {
                borders.alpha[state][0] = -(2 * CHANNEL_LIMIT + EXTRINSIC_LIMIT);
                borders.beta[state][self.windows.lanes] = beta[state] - beta[0];
            }
        }
    }

    fn load_plain(&mut self, block: &CodeBlock, buffer: &[Soft]) {
        self.restore_streams(block, buffer);
        let starts = stream_starts(block);
        for k in 0..block.size.bits() {
            let [x, z, z2] =
                [0, 1, 2].map(|stream| limit(self.streams[stream][starts[stream] + k]));
            (self.systematic[k], self.input[0][k]) = (x, x);
            (self.parity[0][k], self.parity[1][k]) = (z, z2);
        }
    }

    fn iterate_plain(&mut self, block: &CodeBlock, decoder: usize, sweeps: usize) {
        let bits = block.size.bits();
        let interleaver = (0..bits).map(|i| (i, block.size.interleave(i)));
        if decoder == 1 {
            for (i, k) in interleaver.clone() {
                self.input[1][i] = self.systematic[k] + self.extrinsic[0][k];
            }
        }
        for _ in 0..=sweeps {
            plain::decode(
                self.windows.lanes,
                &self.input[decoder][..bits],
                &self.parity[decoder],
                &mut self.borders[decoder],
                &mut self.betas,
                &mut self.extrinsic[decoder],
            );
        }
        if decoder == 1 {
            for (i, k) in interleaver {
                self.input[0][k] = self.systematic[k] + self.extrinsic[1][i];
            }
        }
    }

    fn decide_plain(&mut self, bits: usize) {
        for k in 0..bits {
            bits::set(
                &mut self.decisions,
                k,
                (self.input[0][k] + self.extrinsic[0][k] <= 0).into(),
            );
        }
    }

    #[inline(always)]
    fn load_rows<S: Simd, V: Row<S>>(&mut self, simd: S, block: &CodeBlock) {
        let [first, second] = &mut self.parity;
        let planes = [&mut self.systematic, first, second];
        for ((stream, start), plane) in zip(zip(&self.streams, stream_starts(block)), planes) {
            to_windows::<S, V>(simd, &stream[start..], self.windows.rows, plane);
        }
        let bits = block.size.bits();
        self.input[0][..bits].copy_from_slice(&self.systematic[..bits]);
    }

    #[inline(always)]
    fn interleave<S: Simd, V: Row<S>>(&mut self, simd: S) {
        let (systematic, extrinsic) = (&*self.systematic, &*self.extrinsic[0]);
        self.windows.interleave(
            simd,
            #[inline(always)]
            |j| row::<S, V>(simd, systematic, j) + row::<S, V>(simd, extrinsic, j),
            &mut self.input[1],
        );
    }

    #[inline(always)]
    fn deinterleave<S: Simd, V: Row<S>>(&mut self, simd: S) {
        let (systematic, input) = (&*self.systematic, &mut *self.input[0]);
        self.windows.deinterleave(
            simd,
            &self.extrinsic[1],
            #[inline(always)]
            |j, extrinsic: V| {
                let sum = row::<S, V>(simd, systematic, j) + extrinsic;
                sum.store_slice(&mut input[j * V::LEN..][..V::LEN]);
            },
        );
    }

    #[inline(always)]
    fn decide<S: Simd, V: Row<S>>(&mut self, simd: S) {
        let (input, extrinsic) = (&*self.input[0], &*self.extrinsic[0]);
        self.windows.pack(
            simd,
            #[inline(always)]
            |j| row::<S, V>(simd, input, j) + row::<S, V>(simd, extrinsic, j) - 1,
            &mut self.decisions,
        );
    }
}

fn limit(soft: Soft) -> Soft {
    soft.clamp(-CHANNEL_LIMIT, CHANNEL_LIMIT)
}

#[simd]
fn load_lanes<S: Simd>(simd: S, work: &mut Work, block: &CodeBlock, buffer: &[Soft]) {
    // No transport block size of TS 36.213 needs filler bits, so they get no fast path.
    if block.filler_bits == 0 {
        to_streams(simd, block, buffer, &mut work.streams);
    } else {
        work.restore_streams(block, buffer);
    }
    with_row!(work.windows.lanes, V => work.load_rows::<S, V<S>>(simd, block));
}

#[simd]
fn iterate_lanes<S: Simd>(simd: S, work: &mut Work, decoder: usize, sweeps: usize) {
    let (lanes, bits) = (work.windows.lanes, work.windows.lanes * work.windows.rows);
    if decoder == 1 {
        with_row!(lanes, V => work.interleave::<S, V<S>>(simd));
    }
    // Vectors wider than the CPU's would not leave the metrics in registers.
    let decode = match lanes.min(S::i16s::LEN) {
        width if width == S::i16s::LEN => constituent::decode::<S, S::i16s>,
        16 if S::i16s::LEN > 16 => constituent::decode::<S, i16x16<S>>,
        _ => constituent::decode::<S, i16x8<S>>,
    };
    let (input, parity) = (&work.input[decoder][..bits], &work.parity[decoder][..bits]);
    let (borders, extrinsic) = (&mut work.borders[decoder], &mut work.extrinsic[decoder]);
    decode(simd, &Trellis { lanes, input, parity }, sweeps, borders, &mut work.betas, extrinsic);
    if decoder == 1 {
        with_row!(lanes, V => work.deinterleave::<S, V<S>>(simd));
    }
}

#[simd]
fn decide_lanes<S: Simd>(simd: S, work: &mut Work) {
    with_row!(work.windows.lanes, V => work.decide::<S, V<S>>(simd));
}

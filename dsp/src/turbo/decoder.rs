//! Iterative decoding of one code block.
//!
//! The block is cut into 8, 16 or 32 windows that are decoded side by side. Each starts from the
//! metrics with which its neighbours ended the time before.

use std::iter::zip;

use fearless_simd::{Level, dispatch};

use super::buffer::MARGIN;
use super::{
    BlockSize, CodeBlock, MAX_BITS, STATES, SoftBuffer, TAIL_STEPS, direct, feedback, load, plain,
    tail_positions, transition, vector, windows,
};
use crate::crc::Crc;
use crate::{SOFT_LIMIT, SimdLevel, Soft};

/// The largest magnitude of a combined soft bit that the decoder tells apart. It is well below
/// [`EXTRINSIC_LIMIT`], so that the code can overrule a wrong bit that looks certain.
pub(super) const CHANNEL_LIMIT: Soft = SOFT_LIMIT / 2;

/// The largest magnitude that one constituent decoder hands to the other.
pub(super) const EXTRINSIC_LIMIT: Soft = 1980;

/// α before the first step, where the encoder is in state 0.
pub(super) const OPENING: [Soft; STATES] = {
    let mut metrics = [-(2 * CHANNEL_LIMIT + EXTRINSIC_LIMIT); STATES];
    metrics[0] = 0;
    metrics
};

/// A scaled max-log-MAP decoder for code blocks of any size.
#[derive(Clone, Debug)]
pub struct Decoder {
    level: SimdLevel,
    body: Body,
    /// A circular buffer with its filler bits put back.
    filled: Box<[Soft]>,
    decisions: Box<[u8]>,
    half_iterations: usize,
}

#[derive(Clone, Debug)]
enum Body {
    Plain(Box<plain::Work>),
    Vector(Level, Box<vector::Work>),
}

impl Decoder {
    /// A decoder that runs at `level`.
    pub fn new(level: SimdLevel) -> Self {
        Self {
            level,
            body: match level.vector() {
                None => Body::Plain(Box::new(plain::Work::new())),
                Some(vector) => Body::Vector(vector, Box::new(vector::Work::new())),
            },
            filled: vec![0; load::reach(BlockSize::MAX)].into(),
            decisions: vec![0; MAX_BITS / 8].into(),
            half_iterations: 0,
        }
    }

    /// How many constituent decoders the last [`Self::decode`] ran.
    pub fn half_iterations(&self) -> usize {
        self.half_iterations
    }

    /// Returns the K bits of a transmission of redundancy version 0 if its signs alone pass `check`,
    /// as they do some 7 dB above the SNR that its code rate needs. That takes a tenth of the time of
    /// the shortest [`Self::decode`], and works up to a code rate of 0.94.
    pub fn read_signs(&mut self, block: &CodeBlock, soft: &[Soft], check: Crc) -> Option<&[u8]> {
        direct::read(self.level, block, soft, &mut self.decisions)?;
        let bits = block.size.bits();
        (check.checksum(self.level, &self.decisions, bits) == 0)
            .then(|| &self.decisions[..bits / 8])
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
        self.decode_halves(buffer, iterations.saturating_mul(2), check)
    }

    /// The same, with up to so many `halves` of an iteration.
    pub fn decode_halves(
        &mut self,
        buffer: &SoftBuffer,
        halves: usize,
        check: Option<Crc>,
    ) -> Option<&[u8]> {
        self.half_iterations = 0;
        let (sent, mut soft) = buffer.contents()?;
        let (block, bits) = (&CodeBlock::new(sent.size), sent.size.bits());
        if sent.filler_bits > 0 {
            restore_filler(&sent, soft, &mut self.filled);
            soft = &self.filled;
        }
        match &mut self.body {
            Body::Plain(work) => work.start(block, soft),
            Body::Vector(level, work) => {
                dispatch!(*level, simd => vector::start(simd, work, block, soft))
            }
        }

        let sweeps = sweeps(bits, buffer.received(), bits / windows::lanes(block.size));
        for half in 0..halves {
            self.half_iterations += 1;
            // Sweeps in the first half would cost time and bring no gain.
            let sweeps = if half == 0 { 0 } else { sweeps };
            let decides = check.is_some() || half + 1 == halves;
            let decisions = decides.then_some(&mut *self.decisions);
            match &mut self.body {
                Body::Plain(work) => work.iterate((half, sweeps), decisions),
                Body::Vector(level, work) => {
                    dispatch!(*level, simd => vector::iterate(simd, work, (half, sweeps), decisions))
                }
            }
            if decides
                && check.is_none_or(|crc| crc.checksum(self.level, &self.decisions, bits) == 0)
            {
                return Some(&self.decisions[..bits / 8]);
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

/// Writes the buffer as it would be had the filler bits and their parity, all zeros, been sent. No
/// transport block size of TS 36.213 needs any, so this need not be fast.
fn restore_filler(block: &CodeBlock, buffer: &[Soft], filled: &mut [Soft]) {
    let whole = CodeBlock::new(block.size);
    filled.fill(CHANNEL_LIMIT);
    for ((stream, k), &soft) in zip(block.entries(), &buffer[MARGIN..]) {
        filled[MARGIN + whole.place(stream, k)] = soft;
    }
}

/// A branch scores the soft bit if it sends 0.
#[inline(always)]
pub(super) fn score(bit: u8, soft: Soft) -> Soft {
    if bit == 0 { soft } else { 0 }
}

/// β after the last step of a constituent `decoder`, from where its tail leads back to state 0.
#[inline(always)]
pub(super) fn tail_metrics(block: &CodeBlock, buffer: &[Soft], decoder: usize) -> [Soft; STATES] {
    let mut beta = [0; STATES];
    for step in (0..TAIL_STEPS).rev() {
        let (after, mut soft) = (beta, [0; 2]);
        for (soft, (stream, offset)) in zip(&mut soft, tail_positions(decoder, step)) {
            let place = MARGIN + block.place(stream, block.size.bits() + offset);
            *soft = buffer[place].clamp(-CHANNEL_LIMIT, CHANNEL_LIMIT);
        }
        for (state, beta) in beta.iter_mut().enumerate() {
            let (next, parity) = transition(state, feedback(state));
            *beta = score(feedback(state), soft[0]) + score(parity, soft[1]) + after[next];
        }
    }
    beta.map(|metric| metric - beta[0])
}

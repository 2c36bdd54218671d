//! From soft bits to a transport block, with HARQ combining.

use std::iter::zip;

use stti_dsp::crc::Crc;
use stti_dsp::turbo::{self, BlockSize};
use stti_dsp::{SimdLevel, Soft};

use super::segment::{CRC_BYTES, Segment};
use super::{Codeword, Segmentation};

/// What one HARQ process has received of its transport block.
///
/// To try a transmission alone before combining it, decode it into a second, cleared buffer.
#[derive(Clone, Debug, Default)]
pub(crate) struct SoftBuffer {
    /// The size of the block held, or none after [`Self::clear`].
    block_bits: Option<usize>,
    code_blocks: Vec<turbo::SoftBuffer>,
    /// How many code blocks, from the first on, have passed their CRC and are in `transport_block`.
    passed: usize,
    transport_block: Box<[u8]>,
}

impl SoftBuffer {
    pub fn new(max_block_bits: usize) -> Self {
        let mut buffer = Self::growing(max_block_bits);
        buffer.grow(Segmentation::new(max_block_bits).count);
        buffer
    }

    /// For work without a deadline: allocates as its blocks need it. Most are far below the largest.
    pub fn growing(max_block_bits: usize) -> Self {
        Self { transport_block: vec![0; max_block_bits / 8 + CRC_BYTES].into(), ..Self::default() }
    }

    fn grow(&mut self, code_blocks: usize) {
        if self.code_blocks.len() < code_blocks {
            let size = BlockSize::at_least(8 * self.transport_block.len());
            // Cloning writes the memory, so that no page fault is left for later.
            let empty = turbo::SoftBuffer::new(size.unwrap_or(BlockSize::MAX));
            self.code_blocks.resize(code_blocks, empty);
        }
    }

    /// Makes ready for new data, in constant time.
    pub fn clear(&mut self) {
        self.block_bits = None;
    }
}

/// How hard a decoder tries, in full turbo iterations. It bounds the time to an answer without a clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Effort {
    pub per_code_block: usize,
    pub budget: Budget,
}

/// The iterations that all code blocks of one transmission share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Budget {
    Unlimited,
    /// Three quarters of what the code blocks could take, but all of it for up to three. Blocks that
    /// decode at all seldom need more, since few of their code blocks are hard.
    Usual,
    Iterations(usize),
}

impl Effort {
    pub const FULL: Self = Self { per_code_block: 8, budget: Budget::Unlimited };

    fn half_iterations(self, code_blocks: usize) -> usize {
        match self.budget {
            Budget::Unlimited => usize::MAX,
            Budget::Usual => 3 * self.per_code_block * code_blocks.max(4) / 2,
            Budget::Iterations(iterations) => 2 * iterations,
        }
    }
}

/// The inverse of [`super::Encoder`]. One decoder serves any number of HARQ processes.
#[derive(Clone, Debug)]
pub(crate) struct Decoder {
    level: SimdLevel,
    turbo: turbo::Decoder,
    /// A first transmission is tried here, in cache, and goes to its process only if it fails.
    fresh: turbo::SoftBuffer,
    payload: Box<[u8]>,
}

/// How far one transmission has been decoded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Progress {
    codeword: Codeword,
    segmentation: Segmentation,
    /// The first code block that has not been taken in.
    next: usize,
    iterations: usize,
    half_iterations_left: usize,
    /// Whether its code blocks may need no decoding. After one that did, the rest are not tried.
    is_clean: bool,
}

impl Decoder {
    pub fn new(level: SimdLevel, max_block_bits: usize) -> Self {
        Self {
            level,
            turbo: turbo::Decoder::new(level),
            fresh: turbo::SoftBuffer::new(BlockSize::MAX),
            payload: vec![0; max_block_bits / 8].into(),
        }
    }

    /// Adds the first G of the descrambled bits `soft` to `buffer`, and returns the payload if all
    /// CRCs hold. A buffer whose block has passed returns that again.
    pub fn decode(
        &mut self,
        codeword: &Codeword,
        soft: &[Soft],
        buffer: &mut SoftBuffer,
    ) -> Option<&[u8]> {
        let mut progress = self.begin(codeword, Effort::FULL, buffer)?;
        self.advance(&mut progress, &soft[..codeword.coded_bits], buffer)
    }

    /// Starts on a transmission. A buffer that holds a block of another size is cleared. A block too
    /// large for the decoder or the buffer fails at once.
    pub fn begin(
        &self,
        codeword: &Codeword,
        effort: Effort,
        buffer: &mut SoftBuffer,
    ) -> Option<Progress> {
        assert!(codeword.block_bits.is_multiple_of(8));
        let room = self.payload.len().min(buffer.transport_block.len() - CRC_BYTES);
        (codeword.block_bits / 8 <= room).then_some(())?;
        let segmentation = Segmentation::new(codeword.block_bits);
        if buffer.block_bits.replace(codeword.block_bits) != Some(codeword.block_bits) {
            buffer.grow(segmentation.count);
            buffer.code_blocks[..segmentation.count].iter_mut().for_each(turbo::SoftBuffer::clear);
            buffer.passed = 0;
        }
        Some(Progress {
            codeword: *codeword,
            segmentation,
            next: buffer.passed,
            iterations: effort.per_code_block,
            half_iterations_left: effort.half_iterations(segmentation.count),
            is_clean: codeword.redundancy_version == 0,
        })
    }

    /// Takes in each code block that `soft`, the transmission's bits so far, has completed. With all
    /// G bits it answers as [`Self::decode`] does.
    ///
    /// One failed code block settles the answer, so those after it are only combined.
    pub fn advance(
        &mut self,
        progress: &mut Progress,
        soft: &[Soft],
        buffer: &mut SoftBuffer,
    ) -> Option<&[u8]> {
        let Progress { codeword, segmentation, next, .. } = *progress;
        let crc = if segmentation.count == 1 { Crc::Crc24A } else { Crc::Crc24B };
        let segments = zip(segmentation.segments(&codeword), &mut buffer.code_blocks);
        for (r, (Segment { block, bytes, coded }, sums)) in segments.enumerate().skip(next) {
            let (soft, version) = (soft.get(coded)?, codeword.redundancy_version);
            progress.next += 1;
            let halves = progress.half_iterations_left.min(2 * progress.iterations);
            if r > buffer.passed || halves == 0 {
                sums.combine(self.level, &block, version, soft);
                continue;
            }
            let mut keep = |decoded: &[u8]| {
                let decoded = &decoded[block.filler_bits / 8..][..bytes.len()];
                buffer.transport_block[bytes.clone()].copy_from_slice(decoded);
                buffer.passed += 1;
            };
            if progress.is_clean {
                match self.turbo.read_signs(&block, soft, crc) {
                    Some(decoded) => {
                        keep(decoded);
                        continue;
                    }
                    None => progress.is_clean = false,
                }
            }
            self.fresh.clear();
            let is_first = sums.is_empty();
            let tried = if is_first { &mut self.fresh } else { &mut *sums };
            tried.combine(self.level, &block, version, soft);
            match self.turbo.decode_halves(tried, halves, Some(crc)) {
                Some(decoded) => keep(decoded),
                None if is_first => sums.combine(self.level, &block, version, soft),
                None => {}
            }
            progress.half_iterations_left -= self.turbo.half_iterations();
        }
        if buffer.passed < segmentation.count || soft.len() < codeword.coded_bits {
            return None;
        }
        let length = codeword.block_bits / 8;
        if Crc::Crc24A.checksum(self.level, &buffer.transport_block, 8 * (length + CRC_BYTES)) != 0
        {
            // A code block passed by chance, or belongs to other data, and nothing tells which.
            buffer.clear();
            return None;
        }
        self.payload[..length].copy_from_slice(&buffer.transport_block[..length]);
        Some(&self.payload[..length])
    }
}

//! From soft bits to a transport block, with HARQ combining.

use std::iter::zip;

use stti_dsp::crc::Crc;
use stti_dsp::turbo::{self, BlockSize};
use stti_dsp::{SimdLevel, Soft};

use super::segment::{CRC_BITS, CRC_BYTES, Segment};
use super::{Codeword, Segmentation};

/// What one HARQ process has received of its transport block.
///
/// To try a transmission alone before combining it, decode it into a second, cleared buffer.
#[derive(Clone, Debug)]
pub(crate) struct SoftBuffer {
    /// The size of the block held, or none after [`Self::clear`].
    block_bits: Option<usize>,
    code_blocks: Box<[turbo::SoftBuffer]>,
    /// How many code blocks, from the first on, have passed their CRC and are in `transport_block`.
    passed: usize,
    transport_block: Box<[u8]>,
}

impl SoftBuffer {
    pub fn new(max_block_bits: usize) -> Self {
        let size = BlockSize::at_least(max_block_bits + CRC_BITS).unwrap_or(BlockSize::MAX);
        Self {
            block_bits: None,
            code_blocks: vec![
                turbo::SoftBuffer::new(size);
                Segmentation::new(max_block_bits).count
            ]
            .into(),
            passed: 0,
            transport_block: vec![0; max_block_bits / 8 + CRC_BYTES].into(),
        }
    }

    /// Makes ready for new data, in constant time.
    pub fn clear(&mut self) {
        self.block_bits = None;
    }
}

/// The inverse of [`super::Encoder`]. One decoder serves any number of HARQ processes.
#[derive(Clone, Debug)]
pub(crate) struct Decoder {
    /// The most turbo iterations spent on one code block.
    pub iterations: usize,
    level: SimdLevel,
    turbo: turbo::Decoder,
    payload: Box<[u8]>,
}

impl Decoder {
    const DEFAULT_ITERATIONS: usize = 8;

    pub fn new(level: SimdLevel, max_block_bits: usize) -> Self {
        Self {
            iterations: Self::DEFAULT_ITERATIONS,
            level,
            turbo: turbo::Decoder::new(level),
            payload: vec![0; max_block_bits / 8].into(),
        }
    }

    /// Adds the first G of the descrambled bits `soft` to `buffer`, and returns the payload if all
    /// CRCs hold. A buffer that holds a block of another size is cleared first; one whose block has
    /// passed returns that again. A block too large for the decoder or the buffer fails.
    ///
    /// One failed code block settles the answer, so those after it are only combined.
    pub fn decode(
        &mut self,
        codeword: &Codeword,
        soft: &[Soft],
        buffer: &mut SoftBuffer,
    ) -> Option<&[u8]> {
        assert!(codeword.block_bits.is_multiple_of(8));
        let length = codeword.block_bits / 8;
        let payload = self.payload.get_mut(..length)?;
        let transport_block = buffer.transport_block.get_mut(..length + CRC_BYTES)?;
        let segmentation = Segmentation::new(codeword.block_bits);
        if buffer.block_bits.replace(codeword.block_bits) != Some(codeword.block_bits) {
            buffer.code_blocks[..segmentation.count].iter_mut().for_each(turbo::SoftBuffer::clear);
            buffer.passed = 0;
        }

        let crc = if segmentation.count == 1 { Crc::Crc24A } else { Crc::Crc24B };
        let segments = zip(segmentation.segments(codeword), &mut buffer.code_blocks);
        for (r, (Segment { block, bytes, coded }, sums)) in segments.enumerate().skip(buffer.passed)
        {
            sums.combine(self.level, &block, codeword.redundancy_version, &soft[coded]);
            if r == buffer.passed
                && let Some(decoded) = self.turbo.decode(sums, self.iterations, Some(crc))
            {
                let decoded = &decoded[block.filler_bits / 8..][..bytes.len()];
                transport_block[bytes].copy_from_slice(decoded);
                buffer.passed += 1;
            }
        }
        if buffer.passed < segmentation.count {
            return None;
        }
        if Crc::Crc24A.checksum(self.level, transport_block, 8 * transport_block.len()) != 0 {
            // A code block passed by chance, or belongs to other data, and nothing tells which.
            buffer.clear();
            return None;
        }
        payload.copy_from_slice(&transport_block[..length]);
        Some(payload)
    }
}

//! How a transport block and its coded bits divide into code blocks.

use std::ops::Range;

use stti_dsp::crc::Crc;
use stti_dsp::modulation::Modulation;
use stti_dsp::turbo::{BlockSize, CodeBlock};

/// The length of a transport block's CRC, and of a code block's.
pub(super) const CRC_BITS: usize = Crc::Crc24A.bits();
pub(super) const CRC_BYTES: usize = CRC_BITS / 8;

/// One transmission of a transport block on a shared channel (TS 36.212 §5.2.2, §5.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Codeword {
    /// A, a multiple of 8 like every transport block size.
    pub block_bits: usize,
    pub modulation: Modulation,
    /// N_L, which is 2 with transmit diversity.
    pub layers: usize,
    /// G.
    pub coded_bits: usize,
    pub redundancy_version: usize,
    /// N_IR, or none where the circular buffer is not limited.
    pub soft_buffer_bits: Option<usize>,
}

/// Code block segmentation (TS 36.212 §5.1.2).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segmentation {
    /// C.
    pub count: usize,
    /// C₋: the blocks of the smaller size, which come first.
    smaller_count: usize,
    /// K₋ and K₊.
    smaller: BlockSize,
    larger: BlockSize,
    /// F.
    filler_bits: usize,
}

/// One code block of a codeword.
pub(super) struct Segment {
    pub block: CodeBlock,
    /// Its share of the bytes of the transport block with its CRC.
    pub bytes: Range<usize>,
    /// Its share of the G coded bits.
    pub coded: Range<usize>,
}

impl Segmentation {
    /// The segmentation of a transport block of `block_bits` bits, not counting its CRC.
    pub fn new(block_bits: usize) -> Self {
        let (bits, max_bits) = (block_bits + CRC_BITS, BlockSize::MAX.bits());
        let count = if bits <= max_bits { 1 } else { bits.div_ceil(max_bits - CRC_BITS) };
        let bits = if count == 1 { bits } else { bits + count * CRC_BITS };
        let larger = BlockSize::at_least(bits.div_ceil(count)).expect("C makes the blocks fit");
        let spare = count * larger.bits() - bits;
        match larger.smaller().filter(|_| count > 1) {
            None => Self { count, smaller_count: 0, smaller: larger, larger, filler_bits: spare },
            Some(smaller) => {
                let step = larger.bits() - smaller.bits();
                Self {
                    count,
                    smaller_count: spare / step,
                    smaller,
                    larger,
                    filler_bits: spare % step,
                }
            }
        }
    }

    /// K_r.
    pub fn size(&self, r: usize) -> BlockSize {
        if r < self.smaller_count { self.smaller } else { self.larger }
    }

    /// The code blocks, each with its E coded bits (§5.1.4.1.2, §5.1.5). Bits that do not fill a
    /// symbol on every layer belong to none.
    pub(super) fn segments(self, codeword: &Codeword) -> impl Iterator<Item = Segment> {
        let unit = codeword.layers * codeword.modulation.bits();
        let units = codeword.coded_bits / unit;
        let (share, shorter) = (units / self.count, self.count - units % self.count);
        let coded_start = move |r: usize| unit * (r * share + r.saturating_sub(shorter));
        let buffer_limit = codeword.soft_buffer_bits.map(|bits| bits / self.count);
        let parity_bits = if self.count == 1 { 0 } else { CRC_BITS };
        let mut end = 0;
        (0..self.count).map(move |r| {
            let (size, start) = (self.size(r), end);
            let filler_bits = if r == 0 { self.filler_bits } else { 0 };
            end += (size.bits() - filler_bits - parity_bits) / 8;
            Segment {
                block: CodeBlock { size, filler_bits, buffer_limit },
                bytes: start..end,
                coded: coded_start(r)..coded_start(r + 1),
            }
        })
    }
}

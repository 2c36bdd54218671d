//! From a transport block to its coded bits.

use stti_dsp::SimdLevel;
use stti_dsp::crc::Crc;
use stti_dsp::turbo::{self, BlockSize};

use super::segment::{CRC_BYTES, Segment};
use super::{Codeword, Segmentation};

/// CRC attachment, segmentation, turbo coding, rate matching and concatenation, for either
/// direction (TS 36.212 §5.2.2.1 to §5.2.2.5, §5.3.2).
#[derive(Clone, Debug)]
pub(crate) struct Encoder {
    level: SimdLevel,
    turbo: turbo::Encoder,
    transport_block: Box<[u8]>,
    code_block: Box<[u8]>,
}

impl Encoder {
    pub fn new(level: SimdLevel, max_block_bits: usize) -> Self {
        Self {
            level,
            turbo: turbo::Encoder::new(level),
            transport_block: vec![0; max_block_bits / 8 + CRC_BYTES].into(),
            code_block: vec![0; BlockSize::MAX.bits() / 8].into(),
        }
    }

    /// Encodes the first A bits of `payload` into the first G bits of `coded`, unscrambled. The rest
    /// of the last byte is set to zero.
    pub fn encode(&mut self, codeword: &Codeword, payload: &[u8], coded: &mut [u8]) {
        assert!(codeword.block_bits.is_multiple_of(8));
        let length = codeword.block_bits / 8;
        let transport_block = &mut self.transport_block[..length + CRC_BYTES];
        transport_block[..length].copy_from_slice(&payload[..length]);
        attach_crc(self.level, Crc::Crc24A, transport_block);

        coded[..codeword.coded_bits.div_ceil(8)].fill(0);
        let segmentation = Segmentation::new(codeword.block_bits);
        for Segment { block, bytes, coded: range } in segmentation.segments(codeword) {
            let code_block = &mut self.code_block[..block.size.bits() / 8];
            let (filler, rest) = code_block.split_at_mut(block.filler_bits / 8);
            filler.fill(0);
            rest[..bytes.len()].copy_from_slice(&transport_block[bytes]);
            if segmentation.count > 1 {
                attach_crc(self.level, Crc::Crc24B, code_block);
            }
            self.turbo.encode(&block, codeword.redundancy_version, code_block, coded, range);
        }
    }
}

/// Replaces the last bytes by the parity of those before them.
pub(crate) fn attach_crc(level: SimdLevel, crc: Crc, bytes: &mut [u8]) {
    let (message, parity) = bytes.split_at_mut(bytes.len() - CRC_BYTES);
    parity.copy_from_slice(&crc.checksum(level, message, 8 * message.len()).to_be_bytes()[1..]);
}

//! From a DCI to channel bits (TS 36.212 §5.3.3.2 to §5.3.3.4), and the blind way back.

use stti_dsp::crc::Crc;
use stti_dsp::{SOFT_PER_NAT, SimdLevel, Soft, bits, convolutional};

use super::{Dci, Layout};

/// Eight SCCEs of six SREGs.
pub(crate) const MAX_CODED_BITS: usize = 8 * 6 * 24;
const CRC_BITS: usize = 16;
const MAX_MESSAGE_BITS: usize = 64 + CRC_BITS;

/// A candidate that holds no DCI passes with a probability of at most 2 to the minus this.
const CONFIDENCE_BITS: usize = 20;
/// The share of soft bits that may be wrong however sure they look, as under a burst of interference.
const OUTLIERS: f32 = 0.01;

/// Attaches the CRC, masks it with `rnti`, encodes and matches to `coded_bits`.
pub(crate) fn encode(level: SimdLevel, dci: &Dci, rnti: u16, coded: &mut [u8], coded_bits: usize) {
    let mut message = [0; MAX_MESSAGE_BITS / 8];
    message[..8].copy_from_slice(&(dci.word << (64 - dci.length)).to_be_bytes());
    let parity = Crc::Crc16.checksum(level, &message, dci.length);
    bits::write(&mut message, dci.length, CRC_BITS, parity ^ u32::from(rnti));
    convolutional::encode(level, &message, dci.length + CRC_BITS, coded, coded_bits);
}

/// A DCI found in one candidate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Detection {
    pub candidate: usize,
    pub rnti: u16,
    pub dci: Dci,
    /// log2 of how much better the DCI explains the soft bits than random bits do.
    pub evidence: f32,
}

/// Tries all candidates of a search space at once.
pub(crate) struct BlindDecoder {
    level: SimdLevel,
    viterbi: convolutional::Decoder,
}

impl BlindDecoder {
    pub fn new(level: SimdLevel) -> Self {
        Self { level, viterbi: convolutional::Decoder::new(level, MAX_MESSAGE_BITS) }
    }

    /// Reports each candidate that holds a DCI for one of `rntis` in one of `layouts`.
    pub fn search(
        &mut self,
        candidates: &[&[Soft]],
        layouts: &[Layout],
        rntis: &[u16],
        found: &mut dyn FnMut(Detection),
    ) {
        if candidates.is_empty() {
            return;
        }
        for alike in layouts.chunk_by(|one, other| one.length == other.length) {
            let length = alike[0].length;
            self.viterbi.decode(length + CRC_BITS, candidates);
            for (candidate, soft) in candidates.iter().enumerate() {
                let message = self.viterbi.message(candidate);
                let parity = Crc::Crc16.checksum(self.level, message, length);
                let rnti = (bits::read(message, length, CRC_BITS) ^ parity) as u16;
                if !rntis.contains(&rnti) {
                    continue;
                }
                let word =
                    (0..length).fold(0, |word, bit| word << 1 | u64::from(bits::get(message, bit)));
                if let Some(dci) = alike.iter().find_map(|layout| layout.unpack(word))
                    && let Some(evidence) = self.evidence(&dci, rnti, soft)
                {
                    found(Detection { candidate, rnti, dci, evidence });
                }
            }
        }
    }

    /// The likelihood ratio of "this DCI" against "random bits", if it is high enough.
    ///
    /// The CRC alone passes one empty candidate in 65536, which is a false DCI every two seconds with
    /// subslots. On random bits the ratio of any one codeword has a mean of 1, so the chance that
    /// any of the 2^A payloads exceeds 2^(A + c) is below 2^-c, whatever the noise level.
    fn evidence(&self, dci: &Dci, rnti: u16, soft: &[Soft]) -> Option<f32> {
        let mut coded = [0; MAX_CODED_BITS / 8];
        encode(self.level, dci, rnti, &mut coded, soft.len());
        let (mut evidence, mut heard) = (0.0, 0);
        for (chunk, &byte) in soft.chunks(8).zip(&coded) {
            let ratios = chunk.iter().enumerate().map(|(bit, &soft)| {
                let agreement = f32::from(soft) * if byte << bit & 0x80 == 0 { 1.0 } else { -1.0 };
                1.0 + (1.0 - 2.0 * OUTLIERS) * tanh(agreement / (2.0 * SOFT_PER_NAT))
            });
            evidence += ratios.product::<f32>().log2();
            heard += chunk.iter().filter(|&&soft| soft != 0).count();
        }
        // A candidate with hardly more bits than the message can only show that none disagrees.
        let needed = ((dci.length + CONFIDENCE_BITS) as f32).min(0.95 * heard as f32);
        (heard >= dci.length + CRC_BITS && evidence >= needed).then_some(evidence)
    }
}

/// A Padé approximation. The bound above only needs it to be odd and within ±1.
fn tanh(x: f32) -> f32 {
    let x = x.clamp(-3.0, 3.0);
    x * (27.0 + x * x) / (27.0 + 9.0 * x * x)
}

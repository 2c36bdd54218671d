//! From a DCI to channel bits (TS 36.212 §5.3.3.2 to §5.3.3.4), and the blind way back.

use std::iter::zip;
use std::ops::Range;

use stti_dsp::crc::Crc;
use stti_dsp::{SOFT_PER_NAT, SimdLevel, Soft, convolutional};

use super::{Dci, Layout};

/// Eight SCCEs of six SREGs.
pub(crate) const MAX_CODED_BITS: usize = 8 * 6 * 24;
const CRC_BITS: usize = 16;
const MAX_MESSAGE_BITS: usize = 64 + CRC_BITS;

/// The information in a candidate, as a share of what a DCI needs, at which a list is worth its time.
/// Below that nothing can pass, and above it the best path hardly ever fails.
const MARGINAL: Range<f32> = 0.7..2.0;
/// The share of soft bits that may be wrong however sure they look, as under a burst of interference.
const OUTLIERS: f32 = 0.01;

/// Attaches the CRC, masks it with `rnti`, encodes and matches to `coded_bits`.
pub(crate) fn encode(level: SimdLevel, dci: &Dci, rnti: u16, coded: &mut [u8], coded_bits: usize) {
    let message = u128::from(dci.word) << CRC_BITS | u128::from(parity(level, dci.word) ^ rnti);
    let bits = dci.length + CRC_BITS;
    convolutional::encode(level, &(message << (128 - bits)).to_be_bytes(), bits, coded, coded_bits);
}

/// Leading zeros change no CRC, so one whole word serves every length.
fn parity(level: SimdLevel, payload: u64) -> u16 {
    Crc::Crc16.checksum(level, &payload.to_be_bytes(), 64) as u16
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

/// What a search gives up of its safety from false DCIs, to miss fewer true ones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stance {
    /// A candidate that holds no DCI passes with a probability of at most 2 to the minus this.
    confidence_bits: usize,
    /// Whether the runners-up of a marginal candidate are tried too.
    lists: bool,
}

impl Stance {
    /// For the many candidates and RNTIs of the PDCCH, also in cells of which little is known.
    pub const WARY: Self = Self { confidence_bits: 20, lists: false };
    /// For the SPDCCH, which has few candidates and little diversity. It gains about 1 dB.
    pub const KEEN: Self = Self { confidence_bits: 12, lists: true };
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
        (layouts, rntis): (&[Layout], &[u16]),
        stance: Stance,
        found: &mut dyn FnMut(Detection),
    ) {
        if candidates.is_empty() {
            return;
        }
        let level = self.level;
        for alike in layouts.chunk_by(|one, other| one.length == other.length) {
            let free_bits = alike.iter().map(Layout::free_bits).max().unwrap_or_default();
            let (bits, needed) = (alike[0].length + CRC_BITS, free_bits + stance.confidence_bits);
            self.viterbi.decode(bits, candidates);
            for (candidate, soft) in candidates.iter().enumerate() {
                let check = |message: u128| {
                    let payload = (message >> CRC_BITS) as u64;
                    let rnti = parity(level, payload) ^ message as u16;
                    rntis.contains(&rnti).then_some(())?;
                    let dci = alike.iter().find_map(|layout| layout.unpack(payload))?;
                    let evidence = Self::evidence(level, &dci, rnti, soft, needed)?;
                    Some(Detection { candidate, rnti, dci, evidence })
                };
                let bytes = self.viterbi.message(candidate);
                let best = bytes.iter().fold(0, |word, &byte| word << 8 | u128::from(byte))
                    >> (8 * bytes.len() - bits);
                let detection = check(best).or_else(|| {
                    (stance.lists && MARGINAL.contains(&(information(soft) / needed as f32)))
                        .then_some(())?;
                    // A detour within the CRC would turn another UE's DCI into ours.
                    let detours = self.viterbi.detours(soft).filter(|flips| flips >> CRC_BITS != 0);
                    detours.map(|flips| best ^ flips).find_map(check)
                });
                detection.into_iter().for_each(&mut *found);
            }
        }
    }

    /// The likelihood ratio of "this DCI" against "random bits", if it is high enough.
    ///
    /// The CRC alone passes one empty candidate in 65536, which is a false DCI every two seconds with
    /// subslots. On random bits the ratio of any one codeword has a mean of 1, so the chance that
    /// any of the 2^A payloads exceeds 2^(A + c) is below 2^-c, whatever the noise level.
    fn evidence(
        level: SimdLevel,
        dci: &Dci,
        rnti: u16,
        soft: &[Soft],
        needed: usize,
    ) -> Option<f32> {
        let mut coded = [0; MAX_CODED_BITS / 8];
        encode(level, dci, rnti, &mut coded, soft.len());
        let evidence = log_likelihood_ratio(&coded, soft);
        let heard = soft.iter().filter(|&&soft| soft != 0).count();
        // A candidate with hardly more bits than the message can only show that none disagrees.
        let needed = (needed as f32).min(0.95 * heard as f32);
        (heard >= dci.length + CRC_BITS && evidence >= needed).then_some(evidence)
    }
}

/// log2 of how much better `coded` explains `soft` than random bits do.
fn log_likelihood_ratio(coded: &[u8], soft: &[Soft]) -> f32 {
    /// No product of this many ratios leaves the range of an `f32`, nor eight of them that of an `f64`.
    const FACTORS: usize = 16;
    let mut sum = 0.0;
    for (soft, coded) in zip(soft.chunks(8 * FACTORS), coded.chunks(FACTORS)) {
        // Each bit of a byte has a product of its own, which lets the compiler use vectors.
        let mut products = [1.0_f32; 8];
        let ((whole, rest), mut last) = (soft.as_chunks(), [0; 8]);
        last[..rest.len()].copy_from_slice(rest);
        for (soft, &byte) in zip(whole.iter().chain([&last]), coded) {
            for bit in 0..8 {
                let sign = if byte & 0x80 >> bit == 0 { 1.0 } else { -1.0 };
                let agreement = sign * f32::from(soft[bit]) / (2.0 * SOFT_PER_NAT);
                products[bit] *= 1.0 + (1.0 - 2.0 * OUTLIERS) * tanh(agreement);
            }
        }
        sum += products.into_iter().map(f64::from).product::<f64>().log2();
    }
    sum as f32
}

/// Roughly the bits that `soft` can convey: each value adds one from 4 nats on, and its share below.
fn information(soft: &[Soft]) -> f32 {
    let sure = (4.0 * SOFT_PER_NAT) as u16;
    soft.iter().map(|soft| u32::from(soft.unsigned_abs().min(sure))).sum::<u32>() as f32
        / f32::from(sure)
}

/// A Padé approximation. The bound above only needs it to be odd and within ±1.
fn tanh(x: f32) -> f32 {
    let x = x.clamp(-3.0, 3.0);
    x * (27.0 + x * x) / (27.0 + 9.0 * x * x)
}

//! The channel codes of uplink control information, on PUCCH, SPUCCH and PUSCH.

use std::array;
use std::iter::zip;

use stti_dsp::crc::Crc;
use stti_dsp::{SimdLevel, Soft, bits, convolutional, reed_muller};

use super::Bits;

pub(crate) const CRC_BITS: usize = Crc::Crc8.bits();
/// The length of the (20, A) code, and its longest message.
pub(crate) const SHORT_BLOCK: (usize, usize) = (20, 13);
/// M_i,11 and M_i,12 of TS 36.212 Table 5.2.3.3-1, whose other columns are those of the (32, O) code.
const LAST_COLUMNS: [u32; 2] = [0xfffc_c000, 0x3fff_c000];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Code {
    /// The (32, O) code, cut or repeated (TS 36.212 §5.2.2.6.4).
    Block,
    /// The (20, A) code of PUCCH format 2 (§5.2.3.3).
    ShortBlock,
    /// The even bits in one (32, O) code and the odd bits in another (§5.2.2.6.5, §5.2.3.1A). The
    /// first takes the larger half of the symbols, which have `symbol_bits` each.
    DualBlock { symbol_bits: usize },
    /// The same two codes, which take turns symbol by symbol in the 48 bits of PUCCH format 3
    /// (§5.2.3.1).
    Alternating,
    /// CRC-8 and the tail-biting convolutional code (§5.1.1, §5.1.3.1, §5.1.4.2).
    Convolutional,
}

impl Code {
    /// For HARQ-ACK of three bits or more.
    pub fn for_harq_ack(bits: usize, symbol_bits: usize) -> Self {
        match bits {
            ..=11 => Self::Block,
            12..=22 => Self::DualBlock { symbol_bits },
            _ => Self::Convolutional,
        }
    }

    /// Writes `coded_bits` packed bits, and zeros in the rest of their last byte.
    pub fn encode(self, level: SimdLevel, message: &Bits, coded: &mut [u8], coded_bits: usize) {
        let coded = &mut coded[..coded_bits.div_ceil(8)];
        coded.fill(0);
        let mut repeat = |word: u32, first: usize, end: usize| {
            for start in (first..end).step_by(32) {
                let width = (end - start).min(32);
                bits::write(coded, start, width, word >> (32 - width));
            }
        };
        match self {
            Self::Block => repeat(block_word(message.iter()), 0, coded_bits),
            Self::ShortBlock => {
                let word = block_word(message.iter().take(reed_muller::MAX_BITS));
                repeat(word ^ last_columns([message.get(11), message.get(12)]), 0, coded_bits);
            }
            Self::DualBlock { symbol_bits } => {
                let middle = middle(coded_bits, symbol_bits);
                repeat(block_word(message.iter().step_by(2)), 0, middle);
                repeat(block_word(message.iter().skip(1).step_by(2)), middle, coded_bits);
            }
            Self::Alternating => {
                let words = [0, 1].map(|half| block_word(message.iter().skip(half).step_by(2)));
                for symbol in 0..coded_bits / 2 {
                    bits::write(coded, 2 * symbol, 2, words[symbol % 2] >> (30 - symbol / 2 * 2));
                }
            }
            Self::Convolutional => {
                let (mut bytes, length) = ([0; (Bits::MAX_LENGTH + CRC_BITS) / 8], message.len());
                zip(0.., message.iter()).for_each(|(i, bit)| bits::set(&mut bytes, i, bit.into()));
                let parity = Crc::Crc8.checksum(level, &bytes, length);
                bits::write(&mut bytes, length, CRC_BITS, parity);
                convolutional::encode(level, &bytes, length + CRC_BITS, coded, coded_bits);
            }
        }
    }
}

fn block_word(message: impl Iterator<Item = bool>) -> u32 {
    let (number, bits) = message.fold((0, 0), |(sum, n), bit| (sum << 1 | u16::from(bit), n + 1));
    reed_muller::encode(number, bits)
}

fn last_columns(bits: [bool; 2]) -> u32 {
    zip(bits, LAST_COLUMNS).fold(0, |word, (bit, column)| word ^ (u32::from(bit) * column))
}

/// ⌈Q′/2⌉ · Q_m.
fn middle(coded_bits: usize, symbol_bits: usize) -> usize {
    (coded_bits / symbol_bits).div_ceil(2) * symbol_bits
}

/// The most likely message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Decoded {
    pub bits: Bits,
    /// False if the code has a CRC and it failed, or if every soft bit is zero.
    pub valid: bool,
    /// The sum of the soft bits, each negated where the message's code word has a 1.
    pub correlation: i32,
}

/// Decodes every [`Code`]. Only `new` allocates.
#[derive(Clone, Debug)]
pub(crate) struct Decoder {
    level: SimdLevel,
    viterbi: convolutional::Decoder,
}

impl Decoder {
    pub fn new(level: SimdLevel) -> Self {
        Self { level, viterbi: convolutional::Decoder::new(level, Bits::MAX_LENGTH + CRC_BITS) }
    }

    /// Finds a message of `length` bits in all its coded bits.
    pub fn decode(&mut self, code: Code, length: usize, soft: &[Soft]) -> Decoded {
        let block = |soft: &[Soft], length: usize| {
            let found = reed_muller::decode(self.level, soft, length);
            ((0..length).rev().map(move |i| found.message >> i & 1 == 1), found.correlation)
        };
        let mut valid = soft.iter().any(|&soft| soft != 0);
        let (bits, correlation) = match code {
            Code::Block => {
                let (bits, correlation) = block(soft, length);
                (bits.collect(), correlation)
            }
            Code::ShortBlock => {
                let extra = length.saturating_sub(reed_muller::MAX_BITS);
                let given = |last: Bits| {
                    let word = last_columns([last.get(0), last.get(1)]);
                    let rest: [Soft; SHORT_BLOCK.0] = array::from_fn(|i| {
                        if word << i >> 31 == 0 { soft[i] } else { soft[i].saturating_neg() }
                    });
                    let (bits, correlation) = block(&rest, length - extra);
                    (bits.chain(last.iter()).collect(), correlation)
                };
                Bits::all(extra).map(given).max_by_key(|found| found.1).unwrap_or_default()
            }
            Code::DualBlock { symbol_bits } => {
                let (first, second) = soft.split_at(middle(soft.len(), symbol_bits));
                let mut halves = [block(first, length.div_ceil(2)), block(second, length / 2)];
                let bits = (0..length).filter_map(|i| halves[i % 2].0.next()).collect();
                (bits, halves[0].1 + halves[1].1)
            }
            Code::Alternating => {
                let place = |i: usize| i % 24 / 2 * 4 + i / 24 * 2 + i % 2;
                let halves: [Soft; 48] = array::from_fn(|i| soft[place(i)]);
                return self.decode(Code::DualBlock { symbol_bits: 2 }, length, &halves);
            }
            Code::Convolutional => {
                self.viterbi.decode(length + CRC_BITS, &[soft]);
                let bytes = self.viterbi.message(0);
                valid &= Crc::Crc8.checksum(self.level, bytes, length + CRC_BITS) == 0;
                // The coded bits repeat after one turn of the circular buffer.
                let mut word = [0; 3 * (Bits::MAX_LENGTH + CRC_BITS) / 8];
                let turn = 3 * (length + CRC_BITS);
                convolutional::encode(self.level, bytes, length + CRC_BITS, &mut word, turn);
                let term = |(i, &soft)| i32::from(soft) * (1 - 2 * i32::from(bits::get(&word, i)));
                let correlation = zip((0..turn).cycle(), soft).map(term).sum();
                ((0..length).map(|i| bits::get(bytes, i) == 1).collect(), correlation)
            }
        };
        Decoded { bits, valid, correlation }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn every_code_corrects_an_error_and_says_how_well_it_fits() {
        let (level, mut rng) = (SimdLevel::detect(), Xoshiro256PlusPlus::seed_from_u64(1));
        let mut decoder = Decoder::new(level);
        let short = (1..=SHORT_BLOCK.1).map(|bits| (Code::ShortBlock, bits, SHORT_BLOCK.0));
        let others = (1..200).map(|bits| (Code::for_harq_ack(bits, 6), bits, 6 * (bits + 6)));
        for (code, length, coded_bits) in short.chain(others).chain([(Code::Alternating, 21, 48)]) {
            let bits: Bits = (0..length).map(|_| rng.random::<bool>()).collect();
            let mut coded = [0xff; 256];
            code.encode(level, &bits, &mut coded, coded_bits);
            let mut soft: Vec<Soft> =
                (0..coded_bits).map(|i| 9 - 18 * Soft::from(bits::get(&coded, i))).collect();
            soft[rng.random_range(0..coded_bits)] *= -1;
            let expected = Decoded { bits, valid: true, correlation: 9 * (coded_bits as i32 - 2) };
            assert_eq!(decoder.decode(code, length, &soft), expected, "{code:?}");
            soft.fill(0);
            assert!(!decoder.decode(code, length, &soft).valid);
        }
    }
}

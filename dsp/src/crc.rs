//! Cyclic redundancy checks (TS 36.212 §5.1.1).

use crate::{SimdLevel, bits};

/// A generator polynomial.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crc {
    /// g_CRC8, of uplink control information.
    Crc8,
    /// g_CRC16, of the broadcast channel and downlink control information.
    Crc16,
    /// g_CRC24A, of transport blocks.
    Crc24A,
    /// g_CRC24B, of code blocks.
    Crc24B,
}

impl Crc {
    /// The number of parity bits, L.
    pub const fn bits(self) -> usize {
        match self {
            Self::Crc8 => 8,
            Self::Crc16 => 16,
            Self::Crc24A | Self::Crc24B => 24,
        }
    }

    /// The parity of the first `bits` bits of `bytes`; p₀ is the most significant of its L bits.
    ///
    /// It is zero for a message followed by its parity, and so also for a run of zeros.
    pub fn checksum(self, level: SimdLevel, bytes: &[u8], bits: usize) -> u32 {
        let whole = &bytes[..bits / 8];
        let (register, done) = match level.vector() {
            None => (0, 0),
            Some(_) => (TABLES[self as usize].remainder(whole), 8 * whole.len()),
        };
        let feed =
            |register, index| self.shift(register ^ u32::from(bits::get(bytes, index)) << 31);
        (done..bits).fold(register, feed) >> (32 - self.bits())
    }

    /// One step of the long division. The register is left-aligned, so one routine serves every L.
    const fn shift(self, register: u32) -> u32 {
        let generator: u32 = match self {
            Self::Crc8 => 0x9b,
            Self::Crc16 => 0x1021,
            Self::Crc24A => 0x86_4cfb,
            Self::Crc24B => 0x80_0063,
        };
        register << 1 ^ ((register >> 31) * (generator << (32 - self.bits())))
    }

    /// `register` after `count` zero bits.
    const fn shift_by(self, mut register: u32, mut count: usize) -> u32 {
        while count > 0 {
            register = self.shift(register);
            count -= 1;
        }
        register
    }
}

struct Tables {
    /// `[n][byte]`: the register after `byte` and `n` zero bytes.
    slices: [[u32; 256]; 8],
    /// Dⁿ and Dⁿ⁺⁶⁴ modulo the left-aligned generator, where n is the bits of one block and of
    /// [`CHAINS`] blocks.
    #[cfg(target_arch = "x86_64")]
    powers: [[u32; 2]; 2],
}

static TABLES: [Tables; 4] = [
    Tables::new(Crc::Crc8),
    Tables::new(Crc::Crc16),
    Tables::new(Crc::Crc24A),
    Tables::new(Crc::Crc24B),
];

impl Tables {
    const fn new(crc: Crc) -> Self {
        let mut slices = [[0; 256]; 8];
        let mut entry = 0;
        while entry < 8 * 256 {
            let (n, byte) = (entry / 256, entry % 256);
            let before = if n == 0 { (byte as u32) << 24 } else { slices[n - 1][byte] };
            slices[n][byte] = crc.shift_by(before, 8);
            entry += 1;
        }
        Self {
            slices,
            #[cfg(target_arch = "x86_64")]
            powers: [
                [crc.shift_by(1, 128), crc.shift_by(1, 128 + 64)],
                [crc.shift_by(1, 128 * CHAINS), crc.shift_by(1, 128 * CHAINS + 64)],
            ],
        }
    }

    /// The register after `bytes`.
    fn remainder(&self, bytes: &[u8]) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if let (blocks @ [_, _, ..], rest) = bytes.as_chunks()
            && is_x86_feature_detected!("pclmulqdq")
            && is_x86_feature_detected!("ssse3")
        {
            // SAFETY: the CPU has both features. No level of `fearless_simd` below AVX-512 vouches
            // for the first.
            #[expect(unsafe_code)]
            let folded = unsafe { fold(self.powers, blocks) };
            return self.divide(self.divide(0, &folded), rest);
        }
        self.divide(0, bytes)
    }

    /// Divides eight bytes at a time, by independent look-ups.
    fn divide(&self, register: u32, bytes: &[u8]) -> u32 {
        let (words, rest) = bytes.as_chunks();
        let register = words.iter().fold(register, |register, word| {
            let word = (u64::from_be_bytes(*word) ^ u64::from(register) << 32).to_le_bytes();
            (0..8).fold(0, |sum, n| sum ^ self.slices[n][usize::from(word[n])])
        });
        rest.iter().fold(register, |register, byte| {
            register << 8 ^ self.slices[0][usize::from((register >> 24) as u8 ^ byte)]
        })
    }
}

/// Sums that are folded side by side, to hide the multiplier's latency.
#[cfg(target_arch = "x86_64")]
const CHAINS: usize = 4;

/// Shortens `blocks` to one block with the same remainder, by carry-less multiplication.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "pclmulqdq,ssse3")]
fn fold(powers: [[u32; 2]; 2], blocks: &[[u8; 16]]) -> [u8; 16] {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    let [near, far] = powers.map(|[low, high]| _mm_set_epi64x(high.into(), low.into()));
    let backwards = _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    let load = |block: &[u8; 16]| _mm_shuffle_epi8(cast(*block), backwards);
    let append = |sum, powers, block| {
        let low = _mm_clmulepi64_si128::<0x00>(sum, powers);
        let high = _mm_clmulepi64_si128::<0x11>(sum, powers);
        _mm_xor_si128(_mm_xor_si128(low, block), high)
    };
    let (groups, rest) = blocks.as_chunks::<CHAINS>();
    let mut sums = [_mm_setzero_si128(); CHAINS];
    for group in groups {
        for chain in 0..CHAINS {
            sums[chain] = append(sums[chain], far, load(&group[chain]));
        }
    }
    let mut sum = sums[0];
    for &next in &sums[1..] {
        sum = append(sum, near, next);
    }
    for block in rest {
        sum = append(sum, near, load(block));
    }
    cast(_mm_shuffle_epi8(sum, backwards))
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn every_level_matches_an_independent_implementation_and_the_twin() {
        let bytes: [u8; 200] = Xoshiro256PlusPlus::seed_from_u64(1).random();
        let expected = [
            (Crc::Crc8, crc::Crc::<u8>::new(&crc::CRC_8_LTE).checksum(&bytes).into()),
            (Crc::Crc16, crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&bytes).into()),
            (Crc::Crc24A, crc::Crc::<u32>::new(&crc::CRC_24_LTE_A).checksum(&bytes)),
            (Crc::Crc24B, crc::Crc::<u32>::new(&crc::CRC_24_LTE_B).checksum(&bytes)),
        ];
        for level in SimdLevel::available() {
            for (crc, parity) in expected {
                assert_eq!(crc.checksum(level, &bytes, 1600), parity, "{crc:?} {level}");
                for bits in 0..1600 {
                    let twin = crc.checksum(SimdLevel::SCALAR, &bytes, bits);
                    assert_eq!(crc.checksum(level, &bytes, bits), twin, "{crc:?} {level} {bits}");
                }
            }
        }
    }
}

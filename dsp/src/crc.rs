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
            Some(vector) => (self.divide_bytes(vector, whole), 8 * whole.len()),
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

    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    fn divide_bytes(self, vector: fearless_simd::Level, bytes: &[u8]) -> u32 {
        let tables = &TABLES[self as usize];
        #[cfg(target_arch = "x86_64")]
        if let (Some(avx512), (blocks @ [_, _, ..], rest)) = (vector.as_avx512(), bytes.as_chunks())
        {
            let folded = fold(avx512, tables.fold, blocks);
            return tables.divide(tables.divide(0, &folded), rest);
        }
        tables.divide(0, bytes)
    }
}

struct Tables {
    /// `[n][byte]`: the register after `byte` and `n` zero bytes.
    slices: [[u32; 256]; 8],
    /// D¹²⁸ and D¹⁹² modulo the left-aligned generator.
    #[cfg(target_arch = "x86_64")]
    fold: [u32; 2],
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
            fold: [crc.shift_by(1, 128), crc.shift_by(1, 192)],
        }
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

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    /// Shortens `blocks` to one block with the same remainder, by carry-less multiplication.
    fn fold(avx512: Avx512, powers: [u32; 2], blocks: &[[u8; 16]]) -> [u8; 16] {
        use std::arch::x86_64::*;

        use fearless_simd::{prelude::*, u8x16};

        let powers = _mm_set_epi64x(powers[1].into(), powers[0].into());
        let mut sum = _mm_setzero_si128();
        for block in blocks {
            let block = u8x16::load_array_ref(avx512, block).reverse().into();
            let low = _mm_clmulepi64_si128::<0x00>(sum, powers);
            let high = _mm_clmulepi64_si128::<0x11>(sum, powers);
            sum = _mm_xor_si128(_mm_xor_si128(low, block), high);
        }
        u8x16::simd_from(avx512, sum).reverse().to_array()
    }
);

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

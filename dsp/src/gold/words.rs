//! The two shift registers, 64 bits at a time and from any place in the sequence.

use std::iter::zip;

use super::{TAPS, WARM_UP, step};

/// The first 128 outputs after the warm-up, the earliest highest.
const fn opening(mut register: u32, taps: u32) -> u128 {
    let (mut outputs, mut n) = (0, 0);
    while n < WARM_UP + 128 {
        outputs = outputs << 1 | (register & 1) as u128;
        register = step(register, taps);
        n += 1;
    }
    outputs
}

/// An opening is linear in the register: the sum of one entry per hexadecimal digit.
const fn openings(taps: u32) -> [[u128; 16]; 8] {
    let mut table = [[0; 16]; 8];
    let mut bit = 0;
    while bit < 31 {
        let (alone, mut digit) = (opening(1 << bit, taps), 0);
        while digit < 16 {
            table[bit / 4][digit] ^= alone * (digit >> (bit % 4) & 1) as u128;
            digit += 1;
        }
        bit += 1;
    }
    table
}

/// `[k][i]`: what 2ᵏ steps make of a register that has only bit i. The period is 2³¹ − 1, so k counts
/// modulo 31.
const fn jumps(taps: u32) -> [[u32; 32]; 31] {
    let mut jumps = [[0; 32]; 31];
    let mut entry = 0;
    while entry < 31 * 31 {
        let (k, i) = (entry / 31, entry % 31);
        jumps[k][i] =
            if k == 0 { step(1 << i, taps) } else { jump(jumps[k - 1][i], &jumps[k - 1]) };
        entry += 1;
    }
    jumps
}

#[inline(always)]
const fn jump(register: u32, images: &[u32; 32]) -> u32 {
    let (mut sum, mut i) = (0, 0);
    while i < 32 {
        sum ^= images[i] & ((register & 1 << i != 0) as u32).wrapping_neg();
        i += 1;
    }
    sum
}

static OPENINGS: [[[u128; 16]; 8]; 2] = [openings(TAPS[0]), openings(TAPS[1])];
static JUMPS: [[[u32; 32]; 31]; 2] = [jumps(TAPS[0]), jumps(TAPS[1])];

/// Below this distance, to step is quicker than to jump.
const SHORTEST_JUMP: usize = 512;

/// The sequence, 64 bits at a time.
///
/// Over GF(2), p(D)⁴ = p(D⁴): each register also obeys its recursion with all delays multiplied by
/// four, and then 64 new bits depend on old ones only.
pub(super) struct Words {
    x1: u128,
    x2: u128,
}

impl Words {
    #[inline(always)]
    pub fn new(c_init: u32, first: usize) -> Self {
        let (mut registers, mut far) = ([1, c_init], first - first % SHORTEST_JUMP);
        while far != 0 {
            for (register, jumps) in zip(&mut registers, &JUMPS) {
                *register = jump(*register, &jumps[far.trailing_zeros() as usize % 31]);
            }
            far &= far - 1;
        }
        let open = |x: usize| {
            (0..8).fold(0, |sum, n| sum ^ OPENINGS[x][n][(registers[x] >> (4 * n) & 15) as usize])
        };
        let x1 = if first < SHORTEST_JUMP { const { opening(1, TAPS[0]) } } else { open(0) };
        let mut words = Self { x1, x2: open(1) };
        for _ in 0..first % SHORTEST_JUMP / 64 {
            words.advance(64);
        }
        if !first.is_multiple_of(64) {
            words.advance(first % 64);
        }
        words
    }

    #[inline(always)]
    fn advance(&mut self, bits: usize) {
        let Self { x1, x2 } = *self;
        // New bits are sums of the bits 4 and 16 places from the top, or 4, 8, 12 and 16. The halves
        // are shifted apart, since shifts across words are slow.
        let (high, low) = ((x1 >> 64) as u64, x1 as u64);
        let next1 = (high ^ high << 12) << 4 ^ (low ^ low >> 12) >> 48;
        let (high, low) = ((x2 >> 64) as u64, x2 as u64);
        let (high, low) = (high ^ high << 4, low ^ low >> 4);
        let next2 = (high ^ high << 8) << 4 ^ (low ^ low >> 8) >> 48;
        self.x1 = x1 << bits | u128::from(next1) >> (64 - bits);
        self.x2 = x2 << bits | u128::from(next2) >> (64 - bits);
    }

    /// The next 64 bits, the earliest highest.
    #[inline(always)]
    pub fn next(&mut self) -> u64 {
        let word = ((self.x1 ^ self.x2) >> 64) as u64;
        self.advance(64);
        word
    }

    /// Writes the next words as packed bits. Inlined into a SIMD body, the two registers would be
    /// shuttled through vectors at every step, at a third of the speed.
    #[inline(never)]
    pub fn fill(&mut self, words: &mut [u64]) {
        words.fill_with(|| self.next().to_be());
    }
}

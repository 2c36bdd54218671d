//! The sequences of the uplink reference signals and of PUCCH (TS 36.211 §5.5.1).
//!
//! Phases are reduced as integers, so the last element of a long sequence is as exact as the first.

mod tables;
#[cfg(test)]
mod tests;

use std::f64::consts::TAU;
use std::iter::zip;

use bytemuck::cast_slice_mut;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::{Complex32, SimdLevel};

/// The longest sequence: 110 PRBs.
pub const MAX_LENGTH: usize = 12 * 110;

/// Names r_u,v^(α), for any length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sequence {
    /// u, 0 to 29.
    pub group: usize,
    /// v, 0 or 1. Below a length of 72 a group has one sequence, and this is not looked at.
    pub number: usize,
    /// α in twelfths of a turn: n_cs, 0 to 11.
    pub cyclic_shift: usize,
}

/// Fills `values`, a multiple of 6 up to [`MAX_LENGTH`], with `sequence`.
pub fn generate(level: SimdLevel, sequence: Sequence, values: &mut [Complex32]) {
    let Sequence { group, number, cyclic_shift } = sequence;
    assert!(group < 30 && number < 2 && cyclic_shift < 12);
    assert!(values.len().is_multiple_of(6) && (6..=MAX_LENGTH).contains(&values.len()));
    match values.len() {
        6 => tabulated(&tables::HALF_PRB[group], cyclic_shift, values),
        12 => tabulated(&tables::ONE_PRB[group], cyclic_shift, values),
        18 => tabulated(&tables::THREE_HALF_PRBS[group], cyclic_shift, values),
        24 => tabulated(&tables::TWO_PRBS[group], cyclic_shift, values),
        30 => truncated(group, cyclic_shift, values),
        length => {
            let chirp = ZadoffChu::new(sequence, length);
            select!(level, chirp.plain(values), simd => zadoff_chu_lanes(simd, chirp, values));
        }
    }
}

/// exp(j2πk/24), which has both the eighths of the tables and the twelfths of the cyclic shifts.
pub(crate) const ROOTS: [Complex32; 24] = {
    use std::f32::consts::FRAC_1_SQRT_2;
    let cosines = [1.0, 0.965_925_8, 0.866_025_4, FRAC_1_SQRT_2, 0.5, 0.258_819_04, 0.0];
    let mut roots = [Complex32::ZERO; 24];
    let mut k = 0;
    while k < 24 {
        roots[k] = match k {
            0..6 => Complex32::new(cosines[k], cosines[6 - k]),
            _ => Complex32::new(-roots[k - 6].im, roots[k - 6].re),
        };
        k += 1;
    }
    roots
};

/// The sequences of one PRB, by group and cyclic shift.
pub(crate) static ONE_PRB: [[[Complex32; 12]; 12]; 30] = {
    let mut sequences = [[[Complex32::ZERO; 12]; 12]; 30];
    let mut entry = 0;
    while entry < 30 * 12 * 12 {
        let (group, shift, n) = (entry / 144, entry / 12 % 12, entry % 12);
        let phase = 3 * (tables::ONE_PRB[group][n] + 8) as usize + 2 * shift * n;
        sequences[group][shift][n] = ROOTS[phase % 24];
        entry += 1;
    }
    sequences
};

/// §5.5.1.2.
fn tabulated(eighths: &[i8], cyclic_shift: usize, values: &mut [Complex32]) {
    for (n, (value, &phase)) in zip(values, eighths).enumerate() {
        *value = ROOTS[(3 * (phase + 8) as usize + 2 * cyclic_shift * n) % 24];
    }
}

/// Length 30 (§5.5.1.2): a Zadoff-Chu sequence of length 31 without its first element.
fn truncated(group: usize, cyclic_shift: usize, values: &mut [Complex32]) {
    for (n, value) in values.iter_mut().enumerate() {
        let chirp = (group + 1) * (n + 1) * (n + 2) / 2 % 31;
        let turns = (cyclic_shift * n % 12) as f32 / 12.0 - chirp as f32 / 31.0;
        *value = Complex32::cis(TAU as f32 * turns);
    }
}

/// By a sixth of the length, from 36 on: the largest prime below that length.
const PRIMES: [u16; MAX_LENGTH / 6 + 1] = {
    let mut primes = [0; _];
    let mut sixth = 6;
    while sixth < primes.len() {
        let (mut candidate, mut divisor) = (6 * sixth as u16 - 1, 3);
        while divisor * divisor <= candidate {
            (candidate, divisor) = match candidate % divisor {
                0 => (candidate - 2, 3),
                _ => (candidate, divisor + 2),
            };
        }
        primes[sixth] = candidate;
        sixth += 1;
    }
    primes
};

/// A cyclically extended and shifted Zadoff-Chu sequence (§5.5.1.1).
#[derive(Clone, Copy)]
struct ZadoffChu {
    /// N_ZC^RS.
    period: u32,
    /// q.
    root: u32,
    cyclic_shift: u32,
}

impl ZadoffChu {
    fn new(sequence: Sequence, length: usize) -> Self {
        let period = u32::from(PRIMES[length / 6]);
        // With h = ⌊2q̄⌋, ⌊q̄ + 1/2⌋ is ⌈h/2⌉.
        let halves = 2 * period * (sequence.group as u32 + 1) / 31;
        let number = if length >= 72 { sequence.number as u32 } else { 0 };
        let nearest = halves.div_ceil(2);
        let root = if halves.is_multiple_of(2) { nearest + number } else { nearest - number };
        Self { period, root, cyclic_shift: sequence.cyclic_shift as u32 }
    }

    fn plain(self, values: &mut [Complex32]) {
        for (n, value) in zip(0_u32.., values) {
            let m = n % self.period;
            let chirp = self.root * (m * (m + 1) / 2) % self.period;
            let shift = self.cyclic_shift * n % 12;
            let turns = f64::from(shift) / 12.0 - f64::from(chirp) / f64::from(self.period);
            let (sine, cosine) = (TAU * turns).sin_cos();
            *value = Complex32::new(cosine as f32, sine as f32);
        }
    }

    /// The phase of element `n` < 48 in units of 1 / (12 N_ZC) turns, give or take whole turns.
    #[inline(always)]
    fn phase(self, n: u32) -> u32 {
        6 * (self.period - self.root) * n * (n + 1) + self.period * self.cyclic_shift * n
    }
}

/// The phase is a quadratic in n, so each lane steps through it with two additions modulo a turn.
#[simd]
fn zadoff_chu_lanes<S: Simd>(simd: S, chirp: ZadoffChu, values: &mut [Complex32]) {
    let (lanes, turn) = (S::u32s::LEN as u32, 12 * chirp.period);
    let step_at = |n: u32| chirp.phase(n + lanes) - chirp.phase(n);
    let mut phase = S::u32s::from_fn(simd, |n| chirp.phase(n as u32) % turn);
    let mut step = S::u32s::from_fn(simd, |n| step_at(n as u32) % turn);
    let growth = (step_at(lanes) - step_at(0)) % turn;

    let mut blocks = cast_slice_mut::<_, f32>(values).chunks_exact_mut(2 * S::f32s::LEN);
    for block in &mut blocks {
        let (low, high) = phasors::<S>(phase, turn);
        low.store_slice(&mut block[..S::f32s::LEN]);
        high.store_slice(&mut block[S::f32s::LEN..]);
        phase += step;
        phase = phase.min(phase - turn);
        step += growth;
        step = step.min(step - turn);
    }
    let (low, high) = phasors::<S>(phase, turn);
    zip(blocks.into_remainder(), low.as_slice().iter().chain(high.as_slice()))
        .for_each(|(to, from)| *to = *from);
}

/// sin(2πx) / x and cos(2πx) in powers of x², fitted for |x| ≤ 1/4 to within 1.1 · 10⁻⁷.
const SINE: [f32; 5] = [TAU as f32, -41.341_656, 81.601, -76.549_66, 39.535_812];
const COSINE: [f32; 5] = [0.999_999_94, -19.739_172, 64.934_58, -85.2401, 56.240_54];

/// exp(j2π · `phase` / `turn`), interleaved, for phases below a turn.
#[inline(always)]
fn phasors<S: Simd>(phase: S::u32s, turn: u32) -> (S::f32s, S::f32s) {
    // Measured from half a turn, the phase folds into a quarter turn either side of zero.
    let past_half: S::f32s = (phase.cast_signed() - turn as i32 / 2).to_float();
    let folded = past_half.abs().mul_add((turn as f32).recip(), -0.25);
    let square = folded * folded;
    let mut re = square.mul_add(SINE[4], SINE[3]);
    let mut im = square.mul_add(-COSINE[4], -COSINE[3]);
    for power in [2, 1, 0] {
        (re, im) = (re.mul_add(square, SINE[power]), im.mul_add(square, -COSINE[power]));
    }
    let im: S::f32s = (im.to_bits() ^ (past_half.to_bits() & 1 << 31)).bitcast();
    (re * folded).interleave(im)
}

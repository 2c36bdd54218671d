//! Correlation of one PRB with all twelve cyclic shifts of a sequence, for sequence-based SPUCCH.

use std::iter::zip;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::base_sequence::ROOTS;
use crate::{Complex32, SimdLevel};

/// The subcarriers of one PRB, or the correlations with its twelve shifts.
pub type Prb = [Complex32; 12];

/// Element k is Σ `received`(n) · (`sequence`(n) · exp(j2πkn/12))* / √12. For a sequence of unit
/// magnitude, white noise keeps its variance and is independent from shift to shift.
pub fn cyclic_shifts(level: SimdLevel, received: &Prb, sequence: &Prb) -> Prb {
    select!(level, plain(received, sequence), simd => lanes(simd, received, sequence))
}

/// 1/√12.
const GAIN: f32 = 0.288_675_13;

fn plain(received: &Prb, sequence: &Prb) -> Prb {
    std::array::from_fn(|k| {
        let term = |n: usize| received[n] * (sequence[n] * ROOTS[2 * k * n % 24]).conj();
        (0..12).map(term).sum::<Complex32>() * GAIN
    })
}

/// For n < 6, the real and the imaginary parts of exp(−j2πkn/12) / √12: first for the six even k,
/// then for the six odd ones, each padded to a vector.
const WEIGHTS: [[[[f32; 8]; 2]; 2]; 6] = {
    let mut weights = [[[[0.0; 8]; 2]; 2]; 6];
    let mut entry = 0;
    while entry < 6 * 12 {
        let (n, k) = (entry / 12, entry % 12);
        weights[n][k % 2][0][k / 2] = ROOTS[2 * k * n % 24].re * GAIN;
        weights[n][k % 2][1][k / 2] = -ROOTS[2 * k * n % 24].im * GAIN;
        entry += 1;
    }
    weights
};

/// Subcarriers n and n + 6 enter the even shifts as their sum and the odd ones as their difference.
#[simd]
fn lanes<S: Simd>(simd: S, received: &Prb, sequence: &Prb) -> Prb {
    let mut sums = [[f32x8::splat(simd, 0.0); 2]; 2];
    for (n, weights) in WEIGHTS.iter().enumerate() {
        let low = received[n] * sequence[n].conj();
        let high = received[n + 6] * sequence[n + 6].conj();
        for (([re, im], weight), value) in zip(zip(&mut sums, weights), [low + high, low - high]) {
            let (cosine, sine) =
                (f32x8::from_slice(simd, &weight[0]), f32x8::from_slice(simd, &weight[1]));
            *re += sine.mul_add(-value.im, cosine * value.re);
            *im += sine.mul_add(value.re, cosine * value.im);
        }
    }
    let mut shifts = [Complex32::ZERO; 12];
    for (k, shift) in shifts.iter_mut().enumerate() {
        *shift = Complex32::new(sums[k % 2][0][k / 2], sums[k % 2][1][k / 2]);
    }
    shifts
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base_sequence::{Sequence, generate};
    use crate::gain::tests::{assert_near, noise};

    #[test]
    fn each_shift_lands_in_its_own_element() {
        let prb = |cyclic_shift| {
            let mut values = [Complex32::ZERO; 12];
            generate(
                SimdLevel::SCALAR,
                Sequence { group: 7, number: 0, cyclic_shift },
                &mut values,
            );
            values
        };
        for level in SimdLevel::available() {
            for shift in 0..12 {
                let mut expected = [Complex32::ZERO; 12];
                expected[shift].re = 12_f32.sqrt();
                assert_near(
                    &cyclic_shifts(level, &prb((5 + shift) % 12), &prb(5)),
                    &expected,
                    1e-5,
                );
            }
        }
    }

    #[test]
    fn every_level_agrees_with_the_twin() {
        for (seed, gain) in [(1, 1.0), (2, 1e-15), (3, 1e15)] {
            let received = Prb::try_from(noise(seed, 12)).unwrap().map(|value| value * gain);
            let sequence = Prb::try_from(noise(seed + 10, 12)).unwrap();
            for level in SimdLevel::available() {
                let found = cyclic_shifts(level, &received, &sequence);
                assert_near(&found, &plain(&received, &sequence), 1e-6 * gain);
            }
        }
    }
}

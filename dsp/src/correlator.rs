//! Correlation of a PRB with all twelve cyclic shifts of a sequence, for PUCCH and SPUCCH.
//!
//! It is linear, so each symbol is only despread, and their sum is taken apart into its shifts once.

use std::iter::zip;

use bytemuck::{cast, cast_ref};
use fearless_simd::prelude::*;
use fearless_simd::{f32x8, u32x8, u64x4};
use fearless_simd_macros::simd;

use crate::base_sequence::{self, ONE_PRB, ROOTS, Sequence};
use crate::{Complex32, SimdLevel};

/// The subcarriers of one PRB, or the correlations with its twelve shifts.
pub type Prb = [Complex32; 12];

/// 1/√12. With it, white noise keeps its variance in a correlation.
pub const GAIN: f32 = 0.288_675_13;

/// Writes `received` times the conjugate of what was sent, which is `weight` times `sequence`.
/// Returns the correlation with that: the sum of the `channel` over √12.
pub fn despread(
    level: SimdLevel,
    received: &Prb,
    (weight, sequence): (Complex32, Sequence),
    channel: &mut Prb,
) -> Complex32 {
    let tabulated = &ONE_PRB[sequence.group][sequence.cyclic_shift];
    select!(level, despread_plain(received, weight, sequence, channel),
        simd => despread_lanes(simd, received, weight, tabulated, channel))
}

/// Adds up despread PRBs, each times the conjugate of its value, and correlates the sum x with
/// every shift. Element `own` + k, modulo 12, is Σ x(n) · exp(−j2πkn/12) / √12. White noise is
/// independent from shift to shift.
pub fn cyclic_shifts(level: SimdLevel, terms: &[(Complex32, &Prb)], own: usize, shifts: &mut Prb) {
    select!(level, shifts_plain(terms, own, shifts), simd => shifts_lanes(simd, terms, own, shifts));
}

fn despread_plain(
    received: &Prb,
    weight: Complex32,
    sequence: Sequence,
    channel: &mut Prb,
) -> Complex32 {
    base_sequence::generate(SimdLevel::SCALAR, sequence, channel);
    zip(&mut *channel, received).for_each(|(sent, value)| *sent = value * (weight * *sent).conj());
    channel.iter().sum::<Complex32>() * GAIN
}

fn shifts_plain(terms: &[(Complex32, &Prb)], own: usize, shifts: &mut Prb) {
    let sum = |n: usize| terms.iter().map(|(value, prb)| prb[n] * value.conj()).sum::<Complex32>();
    let sums: Prb = std::array::from_fn(sum);
    for k in 0..12 {
        let term = |n: usize| sums[n] * ROOTS[2 * k * n % 24].conj();
        shifts[(own + k) % 12] = (0..12).map(term).sum::<Complex32>() * GAIN;
    }
}

/// Element n of row k is exp(j2πkn/12).
static RAMPS: [Prb; 12] = {
    let mut ramps = [[Complex32::ZERO; 12]; 12];
    let mut entry = 0;
    while entry < 12 * 12 {
        ramps[entry / 12][entry % 12] = ROOTS[2 * (entry / 12) * (entry % 12) % 24];
        entry += 1;
    }
    ramps
};

/// A third of a PRB. Its width is fixed, since twelve values do not fill wider vectors.
type Third<S> = f32x8<S>;

#[inline(always)]
fn load<S: Simd>(simd: S, prb: &Prb, third: usize) -> Third<S> {
    f32x8::from_slice(simd, &cast_ref::<_, [[f32; 8]; 3]>(prb)[third])
}

#[inline(always)]
fn store<S: Simd>(values: Third<S>, prb: &mut Prb, third: usize) {
    values.store_slice(&mut bytemuck::cast_mut::<_, [[f32; 8]; 3]>(prb)[third]);
}

#[inline(always)]
fn splat<S: Simd>(simd: S, value: Complex32) -> Third<S> {
    u64x4::splat(simd, cast(value)).bitcast()
}

/// Reorders the four floats of every two values.
#[inline(always)]
fn shuffle<S: Simd>(values: Third<S>, [a, b, c, d]: [u32; 4]) -> Third<S> {
    let word = |float: u32| 0x0302_0100 + 0x0404_0404 * float;
    let words = [word(a), word(b), word(c), word(d)].simd_into(values.token());
    values.swizzle_dyn_within_blocks(u32x8::block_splat(words).to_bytes())
}

#[inline(always)]
fn conj<S: Simd>(values: Third<S>) -> Third<S> {
    let signs = u32x8::block_splat([0, 1 << 31, 0, 1 << 31].simd_into(values.token()));
    (values.to_bits() ^ signs).bitcast()
}

/// `values` · `others`*.
#[inline(always)]
fn mul_conj<S: Simd>(values: Third<S>, others: Third<S>) -> Third<S> {
    let crossed = conj(shuffle(values, [1, 0, 3, 2])) * shuffle(others, [1, 1, 3, 3]);
    values.mul_add(shuffle(others, [0, 0, 2, 2]), crossed)
}

#[simd]
fn despread_lanes<S: Simd>(
    simd: S,
    received: &Prb,
    weight: Complex32,
    sequence: &Prb,
    channel: &mut Prb,
) -> Complex32 {
    let (weight, mut sum) = (splat(simd, weight), f32x8::splat(simd, 0.0));
    for third in 0..3 {
        let values = mul_conj(load(simd, received, third), load(simd, sequence, third));
        let values = mul_conj(values, weight);
        store(values, channel, third);
        sum += values;
    }
    let (low, high) = sum.split();
    let [a, b]: [Complex32; 2] = cast((low + high).to_array());
    (a + b) * GAIN
}

/// The DFT is a matrix product, by the real and by the imaginary parts apart, which needs no shuffle.
#[simd]
fn shifts_lanes<S: Simd>(simd: S, terms: &[(Complex32, &Prb)], own: usize, shifts: &mut Prb) {
    let zeros = [f32x8::splat(simd, 0.0); 3];
    let mut sums = zeros;
    for &(value, prb) in terms {
        for (third, sum) in sums.iter_mut().enumerate() {
            *sum += mul_conj(load(simd, prb, third), splat(simd, value));
        }
    }
    for (third, sum) in sums.into_iter().enumerate() {
        store(mul_conj(sum, conj(load(simd, &RAMPS[own], third))) * GAIN, shifts, third);
    }
    let (mut by_re, mut by_im) = (zeros, zeros);
    for (value, ramp) in zip(&*shifts, &RAMPS) {
        for third in 0..3 {
            by_re[third] = load(simd, ramp, third).mul_add(value.re, by_re[third]);
            by_im[third] = load(simd, ramp, third).mul_add(value.im, by_im[third]);
        }
    }
    for third in 0..3 {
        store(conj(by_re[third]) + shuffle(by_im[third], [1, 0, 3, 2]), shifts, third);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gain::tests::{assert_near, noise};
    use crate::lanes::testing::DIRT;

    #[test]
    fn each_shift_lands_in_its_own_element() {
        let sequence = |cyclic_shift| Sequence { group: 7, number: 0, cyclic_shift };
        for level in SimdLevel::available() {
            for shift in 0..12 {
                let [mut sent, mut channel, mut found] = [[DIRT; 12]; 3];
                base_sequence::generate(level, sequence((5 + shift) % 12), &mut sent);
                let own = despread(level, &sent, (Complex32::ONE, sequence(5)), &mut channel);
                cyclic_shifts(level, &[(Complex32::ONE, &channel)], 2, &mut found);
                let mut expected = [Complex32::ZERO; 12];
                expected[(2 + shift) % 12].re = 12_f32.sqrt();
                assert_near(&found, &expected, 1e-5);
                assert_near(&[own], &expected[2..3], 1e-5);
            }
        }
    }

    #[test]
    fn every_level_agrees_with_the_twin() {
        for (group, gain) in zip(0..30, [1.0, 1e-15, 1e15].into_iter().cycle()) {
            let received =
                Prb::try_from(noise(group as u64, 12)).unwrap().map(|value| value * gain);
            let values: Vec<_> = noise(50, 2).iter().map(|value| value / value.norm()).collect();
            let run = |level| {
                let sent = (values[0], Sequence { group, number: 0, cyclic_shift: group % 12 });
                let [mut channel, mut shifts] = [[DIRT; 12]; 2];
                let own = despread(level, &received, sent, &mut channel);
                let terms = [(values[1] / 2.0, &channel), (values[0] / 2.0, &received)];
                cyclic_shifts(level, &terms, 5 * group % 12, &mut shifts);
                [&channel[..], &shifts, &[own]].concat()
            };
            for level in SimdLevel::available() {
                assert_near(&run(level), &run(SimdLevel::SCALAR), 1e-6 * gain);
            }
        }
    }
}

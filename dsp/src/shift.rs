//! Frequency shifts and phase ramps. Phases are in turns, and in `f64` so that they can run for hours.

use std::f64::consts::TAU;
use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use num_complex::Complex64;

use crate::parts::Parts;
use crate::{Complex32, SimdLevel};

/// Samples that share one step of the oscillator.
const BLOCK: usize = 32;

/// Multiplies sample n by exp(j2π(`phase_turns` + n · `turns_per_sample`)).
pub fn rotate(
    level: SimdLevel,
    samples: &mut [Complex32],
    phase_turns: f64,
    turns_per_sample: f64,
) {
    Ramp { gain: 1.0, phase_turns, turns_per_sample }.apply(level, None, samples);
}

/// Like [`rotate`], from `input` to an `output` of the same length.
pub fn rotate_into(
    level: SimdLevel,
    input: &[Complex32],
    output: &mut [Complex32],
    phase_turns: f64,
    turns_per_sample: f64,
) {
    Ramp { gain: 1.0, phase_turns, turns_per_sample }.apply(level, Some(input), output);
}

/// The factors `gain` · exp(j2π(`phase_turns` + n · `turns_per_sample`)).
#[derive(Clone, Copy)]
pub(crate) struct Ramp {
    pub gain: f64,
    pub phase_turns: f64,
    pub turns_per_sample: f64,
}

impl Ramp {
    /// Multiplies `input`, or without one `output` itself, into `output`.
    pub fn apply(self, level: SimdLevel, input: Option<&[Complex32]>, output: &mut [Complex32]) {
        assert!(input.is_none_or(|input| input.len() == output.len()));
        select!(level, self.apply_plain(input, output), simd => apply_lanes(simd, self, input, output));
    }

    fn apply_plain(self, input: Option<&[Complex32]>, output: &mut [Complex32]) {
        let (mut factor, step) =
            (phasor(self.phase_turns) * self.gain, phasor(self.turns_per_sample));
        for (n, sample) in output.iter_mut().enumerate() {
            *sample = input.map_or(*sample, |input| input[n]) * narrow(factor);
            factor *= step;
        }
    }
}

fn phasor(turns: f64) -> Complex64 {
    Complex64::cis(TAU * (turns - turns.round_ties_even()))
}

#[inline(always)]
fn narrow(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

/// An oscillator in `f64` steps from block to block and a table covers the block, so that rounding
/// in `f32` never builds up.
#[simd]
fn apply_lanes<S: Simd>(
    simd: S,
    ramp: Ramp,
    input: Option<&[Complex32]>,
    output: &mut [Complex32],
) {
    let mut step = phasor(ramp.turns_per_sample);
    let mut powers = [Complex64::ONE; BLOCK];
    for doubling in 0..BLOCK.ilog2() {
        let (known, next) = powers.split_at_mut(1 << doubling);
        zip(known, next).for_each(|(known, next)| *next = *known * step);
        step *= step;
    }
    let mut table = [Complex32::ZERO; BLOCK];
    zip(&mut table, powers).for_each(|(entry, power)| *entry = narrow(power));
    // The narrowest vectors need the most of these.
    let mut parts = [Parts::zero(simd); BLOCK / 4];
    let parts = &mut parts[..BLOCK / Parts::<S>::LEN];
    for (vector, parts) in parts.iter_mut().enumerate() {
        *parts = Parts::load(simd, &table, vector * Parts::<S>::LEN);
    }

    let mut factor = phasor(ramp.phase_turns) * ramp.gain;
    let (blocks, tail) = output.as_chunks_mut::<BLOCK>();
    for (index, block) in blocks.iter_mut().enumerate() {
        let Complex32 { re, im } = narrow(factor);
        let common = Parts::<S> { re: S::f32s::splat(simd, re), im: S::f32s::splat(simd, im) };
        let source = input.map(|input| &input[index * BLOCK..][..BLOCK]);
        for (vector, &entry) in parts.iter().enumerate() {
            let at = vector * Parts::<S>::LEN;
            (Parts::load(simd, source.unwrap_or(block), at) * (common * entry)).store(block, at);
        }
        factor *= step;
    }
    if let Some(input) = input {
        tail.copy_from_slice(&input[blocks.len() * BLOCK..]);
    }
    zip(tail, table).for_each(|(sample, entry)| *sample = narrow(factor) * (entry * *sample));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::testing::{DIRT, assert_close, samples};

    #[test]
    fn every_level_keeps_the_phase_to_single_precision() {
        for (length, phase, step) in [
            (0, 0.0, 0.1),
            (1, 0.3, 0.0),
            (31, -0.2, 0.49),
            (97, 1e6 + 0.125, -3.01),
            (300_001, 0.7, 1.234_567e-3),
        ] {
            let input = samples(1, length);
            let turn = |(n, x): (usize, &Complex32)| {
                x * narrow(Complex64::cis(TAU * (phase + n as f64 * step)))
            };
            let expected: Vec<_> = input.iter().enumerate().map(turn).collect();
            for level in SimdLevel::available() {
                let (mut in_place, mut output) = (input.clone(), vec![DIRT; length]);
                rotate(level, &mut in_place, phase, step);
                rotate_into(level, &input, &mut output, phase, step);
                assert_close(&output, &expected, 2e-6);
                assert_eq!(in_place, output);
            }
        }
    }
}

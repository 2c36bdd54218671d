//! The polyphase filter bank, which keeps nothing between calls.

use std::iter::zip;
use std::sync::Arc;

use fearless_simd::{f32x8, prelude::*};
use fearless_simd_macros::simd;

use super::{MAX_RATIO, Pulse};
use crate::{Complex32, SimdLevel};

/// A position in input samples with 64 fractional bits: adding steps never rounds.
pub(super) type Position = i128;

pub(super) fn position(samples: f64) -> Position {
    (samples * (1u128 << 64) as f64) as Position
}

/// Evaluates a sampled signal at evenly spaced positions. Clones share their filters.
#[derive(Clone, Debug)]
pub struct Interpolator {
    level: SimdLevel,
    reach: usize,
    phase_bits: u32,
    /// One filter per phase. Each weight is stored twice, to line up with I and Q.
    weights: Arc<[[f32; 2]]>,
}

impl Interpolator {
    /// Designs the filters for steps near `step`; the [module](super) explains both numbers.
    /// Panics beyond [`MAX_RATIO`] or [`MAX_OCCUPIED`](super::MAX_OCCUPIED).
    pub fn new(level: SimdLevel, step: f64, occupied: f64) -> Self {
        assert!((1.0 / MAX_RATIO..=MAX_RATIO).contains(&step), "step {step}");
        let pulse = Pulse::new(step, occupied);
        let reach = pulse.reach();
        // Enough phases that taking the nearest one errs by under −60 dB at the band's edge.
        let phases = ((1600.0 * occupied / step.max(1.0)) as usize).max(2).next_power_of_two();
        let filter = |phase| {
            let centre = (reach - 1) as f64 + phase as f64 / phases as f64;
            (0..2 * reach).map(move |tap| [pulse.at(tap as f64 - centre) as f32; 2])
        };
        let weights = (0..phases).flat_map(filter).collect();
        Self { level, reach, phase_bits: phases.ilog2(), weights }
    }

    /// Half the filter's length: an output depends on no input further than this from its position.
    pub fn reach(&self) -> usize {
        self.reach
    }

    /// Sets `output[k]` to the signal at `first_position + k * step`, where `input[n]` lies at
    /// position n. There is no delay. The signal is zero outside `input`.
    pub fn interpolate(
        &self,
        input: &[Complex32],
        first_position: f64,
        step: f64,
        output: &mut [Complex32],
    ) {
        // Far outside any input, yet safe from overflow.
        let bounded = |samples: f64, limit: f64| position(samples.clamp(-limit, limit));
        self.run(input, bounded(first_position, 1e15), bounded(step, 1e6), output);
    }

    pub(super) fn run(
        &self,
        input: &[Complex32],
        first: Position,
        step: Position,
        output: &mut [Complex32],
    ) {
        let start = self.window_start(first);
        select!(
            self.level,
            self.run_plain(input, start, step, output),
            simd => run_lanes(simd, self, input, start, step, output)
        );
    }

    /// Moves a position so that its whole part is the first input under the filter, and its
    /// leading fractional bits are the nearest phase.
    pub(super) fn window_start(&self, position: Position) -> Position {
        position + (1 << (63 - self.phase_bits)) - ((self.reach as Position - 1) << 64)
    }

    #[inline(always)]
    fn filter(&self, start: Position) -> &[[f32; 2]] {
        let phase = (start as u64 >> (64 - self.phase_bits)) as usize;
        &self.weights[phase * 2 * self.reach..][..2 * self.reach]
    }

    fn run_plain(
        &self,
        input: &[Complex32],
        mut start: Position,
        step: Position,
        output: &mut [Complex32],
    ) {
        for value in output {
            *value = self.value_plain(input, start);
            start += step;
        }
    }

    fn value_plain(&self, input: &[Complex32], start: Position) -> Complex32 {
        let first = (start >> 64) as i64;
        let samples = input.iter().skip(first.max(0) as usize);
        let weights = self.filter(start).iter().skip((-first).max(0) as usize);
        zip(samples, weights).map(|(sample, weight)| sample * weight[0]).sum()
    }
}

#[simd]
fn run_lanes<S: Simd>(
    simd: S,
    bank: &Interpolator,
    input: &[Complex32],
    mut start: Position,
    step: Position,
    output: &mut [Complex32],
) {
    // A length known to the compiler saves the loop that would dominate the shortest filter.
    match bank.reach {
        6 => {
            for value in output {
                *value = value_lanes(simd, bank, 12, input, start);
                start += step;
            }
        }
        reach => {
            for value in output {
                *value = value_lanes(simd, bank, 2 * reach, input, start);
                start += step;
            }
        }
    }
}

#[inline(always)]
fn value_lanes<S: Simd>(
    simd: S,
    bank: &Interpolator,
    taps: usize,
    input: &[Complex32],
    start: Position,
) -> Complex32 {
    let first = usize::try_from((start >> 64) as i64).ok();
    let Some(window) = first.and_then(|first| input.get(first..first + taps)) else {
        return bank.value_plain(input, start);
    };
    let (samples, _) = bytemuck::cast_slice::<_, f32>(window).as_chunks::<8>();
    let (weights, _) = bank.filter(start)[..taps].as_flattened().as_chunks::<8>();
    let mut sum = f32x8::splat(simd, 0.0);
    for (samples, weights) in zip(samples, weights) {
        let weights = f32x8::load_array_ref(simd, weights);
        sum = f32x8::load_array_ref(simd, samples).mul_add(weights, sum);
    }
    let (low, high) = simd.split_f32x8(sum);
    let sum = low + high;
    let [re, im, ..] = (sum + sum.slide::<2>(sum)).to_array();
    Complex32::new(re, im)
}

//! Removal of tones from a wideband signal.

use std::f32::consts::PI;
use std::iter::zip;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::Complex32;

const BLOCK: usize = 2048;
const HOP: usize = BLOCK / 2;
/// A bin holds a tone if it has this many times the power of the upper quartile of all bins.
const THRESHOLD: f32 = 8.0;

/// Finds the narrow peaks of a signal's mean spectrum and notches them out. The signal must fill
/// more than a quarter of the band.
pub struct ToneFilter {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// Half a sine: applied before and after, blocks that overlap by half add up to one.
    window: Box<[f32]>,
    block: Box<[Complex32]>,
    /// The tones found in the second half of the previous block.
    overlap: Box<[Complex32]>,
    power: Box<[f32]>,
    sorted: Box<[f32]>,
    scratch: Box<[Complex32]>,
}

impl Default for ToneFilter {
    fn default() -> Self {
        Self::new()
    }
}

impl ToneFilter {
    /// A filter whose notches are a few 2048ths of the sample rate wide.
    pub fn new() -> Self {
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(BLOCK), planner.plan_fft_inverse(BLOCK));
        let scratch = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        Self {
            forward,
            inverse,
            window: (0..BLOCK).map(|n| (PI * (n as f32 + 0.5) / BLOCK as f32).sin()).collect(),
            block: vec![Complex32::ZERO; BLOCK].into(),
            overlap: vec![Complex32::ZERO; HOP].into(),
            power: vec![0.0; BLOCK].into(),
            sorted: vec![0.0; BLOCK].into(),
            scratch: vec![Complex32::ZERO; scratch].into(),
        }
    }

    /// Removes the tones of `samples`, which stay as they are if they have none.
    pub fn remove(&mut self, samples: &mut [Complex32]) {
        self.power.fill(0.0);
        for end in (BLOCK..=samples.len().max(BLOCK)).step_by(BLOCK) {
            self.analyse(samples, end);
            zip(&mut self.power, &self.block).for_each(|(power, bin)| *power += bin.norm_sqr());
        }
        self.sorted.copy_from_slice(&self.power);
        let limit =
            THRESHOLD * *self.sorted.select_nth_unstable_by(3 * BLOCK / 4, f32::total_cmp).1;
        if !self.power.iter().any(|&power| power > limit) {
            return;
        }
        for end in (HOP..samples.len() + BLOCK).step_by(HOP) {
            self.analyse(samples, end);
            for (bin, &power) in zip(&mut self.block, &self.power) {
                *bin = if power > limit { *bin / BLOCK as f32 } else { Complex32::ZERO };
            }
            self.inverse.process_with_scratch(&mut self.block, &mut self.scratch);
            zip(&mut self.block, &self.window).for_each(|(tones, weight)| *tones *= weight);
            // No later block reads the first half of this one.
            if let Some(start) = end.checked_sub(BLOCK) {
                let tones = zip(&self.overlap, &self.block).map(|(earlier, later)| earlier + later);
                zip(&mut samples[start..], tones).for_each(|(sample, tones)| *sample -= tones);
            }
            self.overlap.copy_from_slice(&self.block[HOP..]);
        }
    }

    /// Transforms the block that ends at `end`. The signal is zero outside `samples`.
    fn analyse(&mut self, samples: &[Complex32], end: usize) {
        self.block.fill(Complex32::ZERO);
        let inside = zip(&mut self.block, &self.window).skip(BLOCK.saturating_sub(end));
        for ((value, weight), sample) in zip(inside, &samples[end.saturating_sub(BLOCK)..]) {
            *value = sample * weight;
        }
        self.forward.process_with_scratch(&mut self.block, &mut self.scratch);
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn a_tone_goes_and_the_signal_stays() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let signal: Vec<_> =
            (0..20_001).map(|_| Complex32::cis(rng.random_range(-PI..PI))).collect();
        let (mut filter, mut samples) = (ToneFilter::new(), signal.clone());
        filter.remove(&mut samples);
        assert_eq!(samples, signal);

        for (n, sample) in samples.iter_mut().enumerate() {
            *sample += 30.0 * Complex32::cis((n as f64 * 0.7123 % std::f64::consts::TAU) as f32);
        }
        filter.remove(&mut samples);
        let inner = zip(&samples, &signal).skip(HOP).take(17_000);
        let error = inner.map(|(a, b)| (a - b).norm_sqr()).sum::<f32>() / 17_000.0;
        assert!(error < 0.03, "{error}");
    }
}

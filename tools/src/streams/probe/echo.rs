//! A short sequence, and the search for it in what comes back.

use std::iter::zip;

use stti_dsp::correlation::dot;
use stti_dsp::{Complex32, SimdLevel, gold};

pub const LENGTH: usize = 256;
/// Of I and of Q: 9 dB below full scale together.
const AMPLITUDE: f32 = 0.25;
/// The share of the received energy that the sequence must explain. Noise does so with a
/// probability of 0.8²⁵⁵; an echo that falls midway between two samples reaches 0.4.
const LEAST_MATCH: f32 = 0.2;
/// An echo that falls between two samples is on either, if it has this share of the other's match.
const NEARLY: f32 = 0.7;
/// The first samples, which a late burst loses even if the rest is on time.
const HEAD: usize = 16;

/// QPSK from a Gold sequence.
pub struct Sequence {
    level: SimdLevel,
    pub samples: [Complex32; LENGTH],
}

impl Sequence {
    /// Each trial has its own, so that no late burst passes for the next one.
    pub fn new(level: SimdLevel, trial: u32) -> Self {
        let mut bits = [0; LENGTH / 4];
        gold::fill(level, trial.wrapping_mul(0x9e37_79b9) >> 1, &mut bits);
        let part =
            |bit: usize| AMPLITUDE * (1.0 - 2.0 * f32::from(stti_dsp::bits::get(&bits, bit)));
        Self {
            level,
            samples: std::array::from_fn(|n| Complex32::new(part(2 * n), part(2 * n + 1))),
        }
    }

    /// Where in `heard` it starts, if it is there.
    pub fn find(&self, heard: &[Complex32]) -> Option<usize> {
        let matches = zip(0.., heard.windows(LENGTH).map(|window| self.matching(window)));
        let (start, best) = matches.max_by(|a, b| a.1.total_cmp(&b.1))?;
        (best >= LEAST_MATCH).then_some(start)
    }

    /// Whether it starts at `start` of `heard`, and is whole.
    pub fn is_at(&self, heard: &[Complex32], start: usize) -> bool {
        let Some(found) = self.find(heard) else { return false };
        let [window, best] = [start, found].map(|start| &heard[start..][..LENGTH]);
        let gain =
            |length| dot(self.level, &window[..length], &self.samples[..length]) / length as f32;
        self.matching(window) >= NEARLY * self.matching(best)
            && (gain(HEAD) / gain(LENGTH)).re > 0.5
    }

    /// The squared correlation coefficient.
    fn matching(&self, window: &[Complex32]) -> f32 {
        let energies = dot(self.level, window, window).re * 2.0 * AMPLITUDE.powi(2) * LENGTH as f32;
        let matching = dot(self.level, window, &self.samples).norm_sqr() / energies;
        if energies.is_normal() && matching.is_finite() { matching } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_sequence_on_its_sample_counts() {
        let sequence = Sequence::new(SimdLevel::detect(), 1);
        let echo = |sent: &Sequence, taps: &[f32]| {
            let mut heard = vec![Complex32::ZERO; LENGTH + 16];
            for (start, tap) in zip(8.., taps) {
                let gain = Complex32::from_polar(0.01 * tap, 2.0);
                zip(&mut heard[start..], sent.samples)
                    .for_each(|(sum, value)| *sum += gain * value);
            }
            heard
        };
        let on_time = |heard: &[Complex32]| [7, 8, 9].map(|start| sequence.is_at(heard, start));
        let mut heard = echo(&sequence, &[1.0]);
        assert_eq!((sequence.find(&heard), on_time(&heard)), (Some(8), [false, true, false]));
        heard[..8 + 10].fill(Complex32::ZERO);
        assert_eq!((sequence.find(&heard), on_time(&heard)), (Some(8), [false; 3]));
        assert_eq!(on_time(&echo(&sequence, &[1.0, 0.95])), [false, true, true]);
        assert_eq!(sequence.find(&echo(&sequence, &[])), None);
        assert_eq!(sequence.find(&echo(&Sequence::new(SimdLevel::detect(), 2), &[1.0])), None);
    }
}

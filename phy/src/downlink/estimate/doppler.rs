//! Finds how fast the channel moves by racing Kalman filters on a few of its subcarriers.
//!
//! The filter that predicts best wins. That needs no assumption on the Doppler spectrum, and it
//! covers whatever else moves the channel, such as a frequency error or drifting timing.

use std::mem;

use stti_dsp::estimation::{energy, weighted_sum};
use stti_dsp::{Complex32, SimdLevel};

use super::motion::{Motion, Uncertainty};

/// The root-mean-square Doppler shifts that compete.
const CANDIDATES_HZ: [f64; 7] = [1.5, 4.0, 10.0, 25.0, 60.0, 150.0, 400.0];
/// The one that does least harm while nothing is known.
const FAVOURITE: usize = 4;
/// Subcarriers watched, over all links. This many divide the narrowest row.
const PROBES: usize = 72;
/// Observations that the scores remember.
const MEMORY: f32 = 64.0;
/// The most that one observation counts against a candidate.
const WORST_SCORE: f32 = 50.0;

type Probes = [Complex32; PROBES];

#[derive(Clone, Debug)]
struct Candidate {
    value: Probes,
    slope: Probes,
    uncertainty: Uncertainty,
    /// Recent errors of prediction, each relative to the best.
    score: f32,
}

#[derive(Clone, Debug)]
pub(super) struct Doppler {
    level: SimdLevel,
    symbols_per_second: f64,
    candidates: Box<[Candidate]>,
    winner: usize,
}

impl Doppler {
    pub fn new(level: SimdLevel, symbols_per_second: f64) -> Self {
        let (zeros, uncertainty) = ([Complex32::ZERO; PROBES], Uncertainty::default());
        let blank = Candidate { value: zeros, slope: zeros, uncertainty, score: 0.0 };
        let candidates = vec![blank; CANDIDATES_HZ.len()].into();
        let mut doppler = Self { level, symbols_per_second, candidates, winner: FAVOURITE };
        doppler.reset();
        doppler
    }

    pub fn reset(&mut self) {
        for (index, candidate) in self.candidates.iter_mut().enumerate() {
            candidate.score = 0.1 * index.abs_diff(FAVOURITE) as f32;
        }
        self.winner = FAVOURITE;
    }

    /// The winner's model, for observations with the ratio `snr` of signal to noise.
    pub fn motion(&self, snr: f64) -> Motion {
        Motion::new(CANDIDATES_HZ[self.winner], snr, self.symbols_per_second)
    }

    /// Takes in a `row` with noise of variance `noise`, `elapsed` symbols after the last. Without
    /// that time the filters start afresh, but keep their scores.
    pub fn observe(&mut self, row: &[Complex32], elapsed: Option<u64>, snr: f64, noise: f32) {
        let seen: Probes =
            std::array::from_fn(|probe| row[(2 * probe + 1) * row.len() / (2 * PROBES)]);
        let [mut miss, mut slope] = [[Complex32::ZERO; PROBES]; 2];
        let mut errors = [0.0; CANDIDATES_HZ.len()];
        for (index, filter) in self.candidates.iter_mut().enumerate() {
            let motion = Motion::new(CANDIDATES_HZ[index], snr, self.symbols_per_second);
            let Some(elapsed) = elapsed else {
                (filter.value, filter.slope) = (seen, [Complex32::ZERO; PROBES]);
                filter.uncertainty = Uncertainty::first(motion);
                continue;
            };
            let (reach, decay) = filter.uncertainty.advance(motion, elapsed);
            let (value_gain, slope_gain) = filter.uncertainty.observe();
            let [reach, decay, value_gain, slope_gain] =
                [reach, decay, value_gain, slope_gain].map(|factor| factor as f32);
            let level = self.level;
            weighted_sum(
                level,
                &[(1.0, &seen), (-1.0, &filter.value), (-reach, &filter.slope)],
                &mut miss,
            );
            weighted_sum(level, &[(1.0, &seen), (value_gain - 1.0, &miss)], &mut filter.value);
            weighted_sum(level, &[(decay, &filter.slope), (slope_gain, &miss)], &mut slope);
            mem::swap(&mut filter.slope, &mut slope);
            errors[index] = energy(level, &miss) / PROBES as f32;
        }

        // With few independent probes the best error can be tiny by luck; the noise steadies it.
        let yardstick = errors.into_iter().fold(f32::INFINITY, f32::min) + noise;
        for (candidate, error) in self.candidates.iter_mut().zip(errors) {
            candidate.score += (error / yardstick).min(WORST_SCORE) - candidate.score / MEMORY;
        }
        let scores = self.candidates.iter().map(|candidate| candidate.score).enumerate();
        self.winner = scores.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(FAVOURITE, |best| best.0);
    }
}

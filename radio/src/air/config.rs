//! What the air is made from.

use std::ops::RangeInclusive;

use stti_dsp::fading::{Correlation, MAX_DOPPLER_HZ, Propagation};
use stti_dsp::resample::MAX_OCCUPIED;

/// The air as a whole.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The base station's samples per second.
    pub rate_hz: f64,
    /// The fraction of the rate, centred on zero, that signals occupy. Delays, clock errors and
    /// fading are accurate within it. 0.6 by default; more makes the filters longer.
    pub occupied: f64,
    /// Chooses all fading and noise.
    pub seed: u64,
    /// The base station's radio.
    pub base: FrontEnd,
    /// Each terminal, and its way to the base station.
    pub terminals: Vec<Terminal>,
}

/// A station's antennas and noise.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FrontEnd {
    /// 1, 2 or 4.
    pub transmit_antennas: usize,
    /// 1, 2 or 4.
    pub receive_antennas: usize,
    /// The variance per sample of the white noise at each receive antenna.
    pub noise_variance: f32,
}

/// A terminal, and what lies between it and the base station. The two directions fade
/// independently, and each antenna pair has unit mean power before the gain.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Terminal {
    /// Its radio.
    pub front_end: FrontEnd,
    /// The channel model.
    pub propagation: Propagation,
    /// The antenna correlation of a fading model.
    pub correlation: Correlation,
    /// The one-way delay of the first path, in samples of air time; at most 1 ms.
    pub delay_samples: f64,
    /// The gain from the base station.
    pub downlink_gain_db: f64,
    /// The gain to the base station.
    pub uplink_gain_db: f64,
    /// The terminal finds the downlink this far above zero, and its uplink arrives as far below.
    pub frequency_error_hz: f64,
    /// The terminal counts 1 + this × 10⁻⁶ samples for each of the base station's; at most ±1000.
    pub clock_error_ppm: f64,
    /// The air time, in samples, of the terminal's sample 0. Until then it is not called.
    pub start_samples: f64,
}

impl FrontEnd {
    /// A radio with the given antennas and noise.
    pub fn new(transmit_antennas: usize, receive_antennas: usize, noise_variance: f32) -> Self {
        Self { transmit_antennas, receive_antennas, noise_variance }
    }

    fn check(&self) -> Result<(), String> {
        for antennas in [self.transmit_antennas, self.receive_antennas] {
            if ![1, 2, 4].contains(&antennas) {
                return Err(format!("a station has {antennas} antennas; allowed: 1, 2, 4"));
            }
        }
        within("the noise variance", self.noise_variance.into(), 0.0..=1e20)
    }
}

impl Terminal {
    /// A terminal on the static channel, without delay, gain or oscillator error.
    pub fn new(front_end: FrontEnd) -> Self {
        Self {
            front_end,
            propagation: Propagation::Static,
            correlation: Correlation::Low,
            delay_samples: 0.0,
            downlink_gain_db: 0.0,
            uplink_gain_db: 0.0,
            frequency_error_hz: 0.0,
            clock_error_ppm: 0.0,
            start_samples: 0.0,
        }
    }

    fn check(&self, rate_hz: f64) -> Result<(), String> {
        self.front_end.check()?;
        if let Propagation::Fading { doppler_hz, .. } = self.propagation {
            within("the Doppler frequency in Hz", doppler_hz, 0.0..=MAX_DOPPLER_HZ)?;
        }
        within("the delay in samples", self.delay_samples, 0.0..=rate_hz / 1000.0)?;
        within("the downlink gain in dB", self.downlink_gain_db, -200.0..=200.0)?;
        within("the uplink gain in dB", self.uplink_gain_db, -200.0..=200.0)?;
        let nyquist_hz = rate_hz / 2.0;
        within("the frequency error in Hz", self.frequency_error_hz, -nyquist_hz..=nyquist_hz)?;
        within("the clock error in ppm", self.clock_error_ppm, -1000.0..=1000.0)?;
        within("the start in samples", self.start_samples, 0.0..=1e12)
    }
}

impl Config {
    /// The air at `rate_hz`, with seed 0.
    pub fn new(rate_hz: f64, base: FrontEnd, terminals: Vec<Terminal>) -> Self {
        Self { rate_hz, occupied: 0.6, seed: 0, base, terminals }
    }

    pub(crate) fn check(&self, terminals: usize) -> Result<(), String> {
        if terminals != self.terminals.len() {
            let described = self.terminals.len();
            return Err(format!("the air describes {described} terminals, but got {terminals}"));
        }
        within("the sample rate", self.rate_hz, 1e5..=2.5e8)?;
        within("the occupied fraction", self.occupied, 0.01..=MAX_OCCUPIED)?;
        self.base.check()?;
        self.terminals.iter().try_for_each(|terminal| terminal.check(self.rate_hz))
    }
}

fn within(name: &str, value: f64, allowed: RangeInclusive<f64>) -> Result<(), String> {
    let problem =
        || format!("{name} is {value}; allowed: {} to {}", allowed.start(), allowed.end());
    allowed.contains(&value).then_some(()).ok_or_else(problem)
}

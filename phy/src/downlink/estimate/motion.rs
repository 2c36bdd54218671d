//! How a channel moves from symbol to symbol, and the scalar half of its Kalman filter.
//!
//! Each subcarrier has a value and a slope. The value is free, so a static channel comes out
//! unbiased; the slope is a first-order Gauss-Markov process. All subcarriers and links share this
//! model, so one covariance serves them all. Variances are in units of the noise on an observation.

use std::f64::consts::TAU;

/// Steps beyond which a prediction is no better for being exact.
pub(super) const HORIZON_SYMBOLS: u64 = 280;

/// The law of the slope.
#[derive(Clone, Copy, Debug)]
pub(super) struct Motion {
    /// The share of it that lasts to the next symbol.
    pub persistence: f64,
    /// Its variance in the long run.
    variance: f64,
}

impl Motion {
    /// For the root-mean-square Doppler shift `doppler_hz`, and observations with the ratio `snr` of
    /// signal to noise.
    pub fn new(doppler_hz: f64, snr: f64, symbols_per_second: f64) -> Self {
        let radians = TAU * doppler_hz / symbols_per_second;
        Self { persistence: 1.0 - 0.3 * radians, variance: snr * radians * radians }
    }
}

/// The covariance of the errors in value and slope.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Uncertainty {
    pub value: f64,
    pub cross: f64,
    slope: f64,
}

impl Uncertainty {
    /// After a single observation.
    pub fn first(motion: Motion) -> Self {
        Self { value: 1.0, cross: 0.0, slope: motion.variance }
    }

    /// Lets `symbols` pass. The value gains `reach` times the slope, of which the share `decay`
    /// remains; returns `(reach, decay)`.
    pub fn advance(&mut self, motion: Motion, symbols: u64) -> (f64, f64) {
        let keep = motion.persistence;
        let (mut reach, mut decay) = (0.0, 1.0);
        for _ in 0..symbols.min(HORIZON_SYMBOLS) {
            self.value += 2.0 * self.cross + self.slope;
            self.cross = keep * (self.cross + self.slope);
            self.slope = keep * keep * self.slope + (1.0 - keep * keep) * motion.variance;
            (reach, decay) = (reach + decay, decay * keep);
        }
        (reach, decay)
    }

    /// Takes in an observation, and returns the Kalman gains of value and slope.
    pub fn observe(&mut self) -> (f64, f64) {
        let scale = (self.value + 1.0).recip();
        let gains = (self.value * scale, self.cross * scale);
        *self = Self { value: gains.0, cross: gains.1, slope: self.slope - gains.1 * self.cross };
        gains
    }
}

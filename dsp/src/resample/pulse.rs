//! The continuous pulse that interpolation filters sample.

use std::f64::consts::{PI, TAU};

use super::MAX_OCCUPIED;

/// What the window is designed for. The rest of the error budget goes to rounding positions.
const ATTENUATION_DB: f64 = 66.0;

/// A sinc under a Kaiser window, cut off at half the lower rate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pulse {
    /// Input samples per sample of the lower rate.
    stretch: f64,
    reach: usize,
}

impl Pulse {
    pub(crate) fn new(step: f64, occupied: f64) -> Self {
        assert!(occupied > 0.0 && occupied <= MAX_OCCUPIED, "occupied fraction {occupied}");
        let stretch = step.max(1.0);
        // Kaiser's estimate of the length, which is too hopeful for the very shortest filters.
        let transition = 1.0 - occupied.max(0.5);
        let taps = (ATTENUATION_DB - 7.95) / (2.285 * TAU * transition) * stretch;
        Self { stretch, reach: 2 * (taps / 4.0).ceil() as usize }
    }

    /// The distance from the centre, in input samples, from which the pulse is zero. It is even.
    pub(crate) fn reach(self) -> usize {
        self.reach
    }

    /// The value at `offset` input samples from the centre.
    pub(crate) fn at(self, offset: f64) -> f64 {
        let edge = offset / self.reach as f64;
        if edge.abs() >= 1.0 {
            return 0.0;
        }
        let beta = 0.1102 * (ATTENUATION_DB - 8.7);
        let window = bessel_i0(beta * (1.0 - edge * edge).sqrt()) / bessel_i0(beta);
        let angle = PI * offset / self.stretch;
        let sinc = if angle == 0.0 { 1.0 } else { libm::sin(angle) / angle };
        window * sinc / self.stretch
    }
}

/// The modified Bessel function I₀, by a series that is long enough for arguments up to 7.
fn bessel_i0(x: f64) -> f64 {
    (1..=16).rev().fold(1.0, |sum, k| 1.0 + sum * (x * x / f64::from(4 * k * k)))
}

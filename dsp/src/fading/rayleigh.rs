//! A Rayleigh process with the classical Doppler spectrum, as a sum of sinusoids.

use std::array;
use std::f64::consts::{PI, TAU};
use std::iter::zip;

use num_complex::Complex64;
use rand::{Rng, RngExt};

/// With this many, deep fades are within 2 % as likely as in a Gaussian process.
const RAYS: usize = 32;

/// Rays of equal strength and random phase, each from a random angle within its own slice of the
/// half circle. The power is 1 and the autocorrelation over realisations is exactly J₀(2π·f_D·t).
#[derive(Clone, Debug)]
pub(super) struct Rayleigh {
    rays: [Complex64; RAYS],
    turns: [Complex64; RAYS],
}

impl Rayleigh {
    /// `doppler_turns` is the maximum Doppler frequency times the interval between values.
    pub(super) fn new(rng: &mut impl Rng, doppler_turns: f64) -> Self {
        let phasor = |turns: f64| Complex64::new(libm::cos(TAU * turns), libm::sin(TAU * turns));
        let rays = array::from_fn(|_| phasor(rng.random()) / (RAYS as f64).sqrt());
        let turns = array::from_fn(|ray| {
            let angle = PI * (ray as f64 + rng.random::<f64>()) / RAYS as f64;
            phasor(doppler_turns * libm::cos(angle))
        });
        Self { rays, turns }
    }

    pub(super) fn next_value(&mut self) -> Complex64 {
        let value = self.rays.iter().sum();
        zip(&mut self.rays, &self.turns).for_each(|(ray, turn)| *ray *= turn);
        value
    }
}

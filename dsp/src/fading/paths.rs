//! The tapped delay line of TS 36.101 §B.2, turned into filter weights that change with time.

use std::iter::zip;
use std::mem;

use num_complex::Complex64;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::model::correlation_root;
use super::rayleigh::Rayleigh;
use super::{Config, MAX_DOPPLER_HZ, Profile};
use crate::Complex32;
use crate::ofdm::Link;
use crate::resample::Pulse;

/// The weights are held for at most this part of a Doppler period, an error of −60 dB.
const HOLD_TURNS: f64 = 7.8e-4;

/// The weights are exact once in so many holds, and move in a straight line in between.
const HOLDS_PER_KNOT: usize = 16;

/// The fading paths, which give the filter's weights as time goes on.
#[derive(Clone, Debug)]
pub(super) struct Paths {
    pub(super) taps: usize,
    pub(super) latency: usize,
    /// For each path, its delayed pulse at its mean amplitude.
    pulses: Box<[f32]>,
    /// For each path, one independent process per link.
    processes: Box<[Rayleigh]>,
    /// The root of the links' correlation matrix, row by row.
    mixing: Box<[f64]>,
    /// The weights at the knots before and after the present.
    previous: Box<[Complex32]>,
    next: Box<[Complex32]>,
    hold_samples: usize,
    holds_since_knot: usize,
}

impl Paths {
    pub(super) fn new(config: &Config, profile: Profile, doppler_hz: f64) -> Self {
        assert!((0.0..=MAX_DOPPLER_HZ).contains(&doppler_hz) && config.rate_hz > 0.0);
        let Config { ports, antennas, rate_hz, .. } = *config;
        let (paths, links) = (profile.paths(), ports * antennas);

        let pulse = Pulse::new(1.0, config.occupied);
        let latency = pulse.reach() - 1;
        let taps = latency + pulse.reach() + (paths[paths.len() - 1].0 * rate_hz).ceil() as usize;
        let delayed = |&(delay_s, power): &(f64, f64)| {
            let centre = latency as f64 + delay_s * rate_hz;
            let weight = move |lag| (power.sqrt() * pulse.at(lag as f64 - centre)) as f32;
            (0..taps).rev().map(move |lag| config.gain * weight(lag))
        };

        // The root of a Kronecker product (TS 36.101 Table B.2.3.1-3) is the product of the roots.
        let (base, terminal) = config.correlation.parameters();
        let (sending, receiving) = match config.link {
            Link::Downlink => (base, terminal),
            Link::Uplink => (terminal, base),
        };
        let sending = correlation_root(sending, ports);
        let receiving = correlation_root(receiving, antennas);
        let mixing = |index| {
            let (row, column): (usize, usize) = (index / links, index % links);
            receiving[row / ports][column / ports] * sending[row % ports][column % ports]
        };

        let longest_hold = (HOLD_TURNS * rate_hz / doppler_hz.abs()).clamp(1.0, 65536.0) as usize;
        let hold_samples = 1 << longest_hold.ilog2();
        let knot_turns = doppler_hz * (hold_samples * HOLDS_PER_KNOT) as f64 / rate_hz;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(config.seed);
        let process = |_| Rayleigh::new(&mut rng, knot_turns);

        let knot: Box<[_]> = vec![Complex32::ZERO; links * taps].into();
        let mut made = Self {
            taps,
            latency,
            pulses: paths.iter().flat_map(delayed).collect(),
            processes: (0..paths.len() * links).map(process).collect(),
            mixing: (0..links * links).map(mixing).collect(),
            previous: knot.clone(),
            next: knot,
            hold_samples,
            holds_since_knot: 0,
        };
        made.pass_knot();
        made
    }

    /// Writes the weights for the next hold and returns its length.
    pub(super) fn next_weights(&mut self, weights: &mut [Complex32]) -> usize {
        if self.holds_since_knot == 0 {
            self.pass_knot();
        }
        let along = (self.holds_since_knot as f32 + 0.5) / HOLDS_PER_KNOT as f32;
        for (weight, (from, to)) in zip(weights, zip(&self.previous, &self.next)) {
            *weight = from + (to - from) * along;
        }
        self.holds_since_knot = (self.holds_since_knot + 1) % HOLDS_PER_KNOT;
        self.hold_samples
    }

    fn pass_knot(&mut self) {
        mem::swap(&mut self.previous, &mut self.next);
        self.next.fill(Complex32::ZERO);
        let links = self.next.len() / self.taps;
        let mut independent = [Complex64::ZERO; 16];
        for (pulse, processes) in
            zip(self.pulses.chunks_exact(self.taps), self.processes.chunks_exact_mut(links))
        {
            for (value, process) in zip(&mut independent, processes) {
                *value = process.next_value();
            }
            for (weights, row) in
                zip(self.next.chunks_exact_mut(self.taps), self.mixing.chunks_exact(links))
            {
                let gain: Complex64 = zip(row, &independent).map(|(a, value)| a * value).sum();
                let gain = Complex32::new(gain.re as f32, gain.im as f32);
                zip(weights, pulse).for_each(|(weight, pulse)| *weight += gain * pulse);
            }
        }
    }
}

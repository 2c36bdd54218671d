//! A cell behind a multipath channel that is built in the frequency domain.

use std::f64::consts::TAU;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::shift;

use super::super::*;
use crate::{Bandwidth, CellId, CyclicPrefix};

/// Delays in nanoseconds and powers in decibels (TS 36.101 B.2.1).
pub type Paths = (&'static [f64], &'static [f64]);
pub const FLAT: Paths = (&[0.0], &[0.0]);
pub const EPA: Paths =
    (&[0., 30., 70., 90., 110., 190., 410.], &[0., -1., -2., -3., -8., -17.2, -20.8]);
pub const EVA: Paths = (
    &[0., 30., 150., 310., 370., 710., 1090., 1730., 2510.],
    &[0., -1.5, -1.4, -3.6, -0.6, -9.1, -7., -12., -16.9],
);
pub const ETU: Paths = (
    &[0., 50., 120., 200., 230., 500., 1600., 2300., 5000.],
    &[-1., -1., -1., 0., 0., 0., -3., -5., -7.],
);

#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub prbs: usize,
    pub ports: usize,
    pub antennas: usize,
    pub prefix: CyclicPrefix,
    pub paths: Paths,
    /// Zero gives every path a fixed magnitude.
    pub doppler_hz: f64,
    pub snr_db: f32,
    pub delay_ns: f64,
    pub offset_hz: f64,
    pub amplitude: f32,
    /// Bit `port * antennas + antenna` silences that link.
    pub dead_links: u16,
}

pub const BASE: Case = Case {
    prbs: 25,
    ports: 2,
    antennas: 2,
    prefix: CyclicPrefix::Normal,
    paths: FLAT,
    doppler_hz: 0.0,
    snr_db: f32::INFINITY,
    delay_ns: 0.0,
    offset_hz: 0.0,
    amplitude: 1.0,
    dead_links: 0,
};

/// An estimator under test. Each path fades as a sum of sinusoids.
pub struct Bench {
    pub case: Case,
    rng: Xoshiro256PlusPlus,
    /// By link and path: the frequency and phase of each sinusoid.
    rays: Vec<Vec<Vec<(f64, f64)>>>,
    pub grid: Grid,
    pub estimator: CrsEstimator,
}

impl Bench {
    pub fn new(case: Case, seed: u64) -> Self {
        Self::at(SimdLevel::detect(), case, seed)
    }

    pub fn at(level: SimdLevel, case: Case, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let carrier = Carrier {
            id: CellId::new(rng.random_range(0..504)).unwrap(),
            duplex: Default::default(),
            prefix: case.prefix,
            bandwidth: Bandwidth::new(case.prbs).unwrap(),
            ports: case.ports,
            phich_resource: Default::default(),
            phich_duration: Default::default(),
        };
        let mut ray = || (case.doppler_hz * (TAU * rng.random::<f64>()).cos(), rng.random());
        let mut path = || (0..if case.doppler_hz > 0.0 { 8 } else { 1 }).map(|_| ray()).collect();
        let link = |_| case.paths.0.iter().map(|_| path()).collect();
        let rays = (0..case.ports * case.antennas).map(link).collect();
        let grid = Grid::new(case.antennas, 12 * case.prbs);
        Self { case, rng, rays, grid, estimator: CrsEstimator::new(level, &carrier, case.antennas) }
    }

    pub fn truth(&self, link: usize, subframe: u64, symbol: usize) -> Vec<Complex32> {
        let Case { paths: (delays, powers), prefix, amplitude, .. } = self.case;
        let seconds = 1e-3 * (subframe as f64 + symbol as f64 / prefix.subframe_symbols() as f64);
        let total: f64 = powers.iter().map(|db| 10_f64.powf(db / 10.0)).sum();
        let mut row = vec![Complex32::ZERO; self.grid.subcarriers()];
        for (path, rays) in self.rays[link].iter().enumerate() {
            let turns = rays.iter().map(|(hz, phase)| phase + (hz + self.case.offset_hz) * seconds);
            let gain: Complex32 =
                turns.map(|turns| Complex32::cis((TAU * turns.fract()) as f32)).sum();
            let power = 10_f64.powf(powers[path] / 10.0) / total / rays.len() as f64;
            let alive = f32::from(self.case.dead_links >> link & 1 == 0);
            let mut ramp = vec![gain * power.sqrt() as f32 * amplitude * alive; row.len()];
            let slope = -15e-6 * (delays[path] + self.case.delay_ns);
            shift::rotate(SimdLevel::detect(), &mut ramp, 0.0, slope);
            row.iter_mut().zip(ramp).for_each(|(sum, value)| *sum += value);
        }
        row
    }

    pub fn variance(&self) -> f32 {
        self.case.amplitude.powi(2) * 10_f32.powf(-self.case.snr_db / 10.0)
    }

    pub fn gaussian(&mut self, variance: f32) -> Complex32 {
        let radius = (-variance * (1.0 - self.rng.random::<f32>()).ln()).sqrt();
        Complex32::from_polar(radius, TAU as f32 * self.rng.random::<f32>())
    }

    pub fn fill_with_noise(&mut self, symbol: usize) {
        for antenna in 0..self.case.antennas {
            for k in 0..self.grid.subcarriers() {
                self.grid.row_mut(antenna, symbol)[k] = self.gaussian(self.variance());
            }
        }
    }

    /// Puts the symbol's pilots, if it has any, into the grid.
    pub fn receive(&mut self, subframe: u64, symbol: usize) {
        let Carrier { id, prefix, ports, .. } = self.estimator.carrier;
        let sent = self.estimator.crs.pilots(Subframe(subframe), symbol).to_vec();
        for port in crs::ports_in(prefix, ports, symbol) {
            for antenna in 0..self.case.antennas {
                let truth = self.truth(port * self.case.antennas + antenna, subframe, symbol);
                let first = crs::first_subcarrier(id, prefix, port, symbol);
                for (k, pilot) in (first..).step_by(SPACING).zip(&sent) {
                    let noise = self.gaussian(self.variance());
                    self.grid.row_mut(antenna, symbol)[k] = truth[k] * pilot + noise;
                }
            }
        }
    }

    pub fn observe(&mut self, subframe: u64, symbol: usize) {
        self.receive(subframe, symbol);
        self.estimator.observe(&self.grid, Subframe(subframe), symbol);
    }

    /// The mean-square error over all links, relative to the nominal power.
    pub fn error(&mut self, subframe: u64, symbol: usize) -> f32 {
        let truth: Vec<_> =
            (0..self.rays.len()).flat_map(|link| self.truth(link, subframe, symbol)).collect();
        let estimate = self.estimator.channel(Subframe(subframe), symbol).concat();
        let sum: f32 = truth.iter().zip(estimate).map(|(a, b)| (a - b).norm_sqr()).sum();
        sum / truth.len() as f32 / self.case.amplitude.powi(2)
    }

    /// Errors in decibels when symbols are asked for as they arrive, and at the subframe's end.
    pub fn run(&mut self, subframes: impl Iterator<Item = u64>) -> [f32; 2] {
        let symbols = self.case.prefix.subframe_symbols();
        let (mut sums, mut count) = ([0.0; 2], 0.0);
        for subframe in subframes {
            let asked = (1 + subframe as usize % 3..symbols).step_by(3);
            for symbol in 0..symbols {
                self.observe(subframe, symbol);
                if asked.clone().any(|asked| asked == symbol) {
                    sums[0] += self.error(subframe, symbol);
                    count += 1.0;
                }
            }
            sums[1] += asked.map(|symbol| self.error(subframe, symbol)).sum::<f32>();
        }
        sums.map(|sum| 10.0 * (sum / count).log10())
    }
}

//! A simple channel estimate on the 72 central subcarriers, for the PBCH and for cancelling a cell.

use std::f32::consts::TAU;
use std::iter::zip;
use std::ops::Range;

use stti_dsp::correlation::dot;
use stti_dsp::{Complex32, Planes, SimdLevel};

use super::cell::Identity;
use super::pilots::Pilots;
use crate::Numerology;
use crate::carrier::MAX_ANTENNAS;
use crate::downlink::crs;
use crate::downlink::synchronisation::CENTRAL_SUBCARRIERS;
use crate::grid::Grid;
use crate::time::Subframe;

pub(super) const CENTRAL_PRBS: usize = 6;
/// Pilots of a port in a symbol.
pub(super) const CENTRAL_PILOTS: usize = 2 * CENTRAL_PRBS;
/// Over a subframe, a port has a pilot on every third subcarrier.
const STAGGER: usize = crs::SPACING / 2;

/// A Wiener filter across frequency, for echoes that decay on both sides of the mean path.
pub(super) struct Smoother {
    level: SimdLevel,
    /// One row of weights for each output.
    weights: Box<[Complex32]>,
}

impl Smoother {
    const DECAY_SECONDS: f32 = 0.7e-6;
    const NOISE: f32 = 0.3;

    /// From values on the `inputs` to values on the `outputs`, both in ascending subcarriers.
    pub fn new(level: SimdLevel, inputs: &[usize], outputs: Range<usize>) -> Self {
        let correlation = |a: usize, b: usize| {
            let hertz = a.abs_diff(b) as f32 * Numerology::SPACING_HZ as f32;
            1.0 / (1.0 + (TAU * hertz * Self::DECAY_SECONDS).powi(2))
        };
        // Gauss-Jordan elimination; the covariance on the left is positive definite.
        let equation = |&a: &usize| -> Vec<f32> {
            let noise = |b| if a == b { Self::NOISE } else { 0.0 };
            let covariance = inputs.iter().map(|&b| correlation(a, b) + noise(b));
            covariance.chain(outputs.clone().map(|b| correlation(a, b))).collect()
        };
        let mut rows: Vec<_> = inputs.iter().map(equation).collect();
        for column in 0..inputs.len() {
            let pivot: Vec<_> = rows[column].iter().map(|x| x / rows[column][column]).collect();
            for row in &mut rows {
                let factor = row[column];
                zip(row, &pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
            }
            rows[column] = pivot;
        }
        let solutions = inputs.len()..inputs.len() + outputs.len();
        let weights = solutions.flat_map(|column| rows.iter().map(move |row| row[column].into()));
        Self { level, weights: weights.collect() }
    }

    pub fn apply(&self, input: &[Complex32], output: &mut [Complex32]) {
        for (value, weights) in zip(output, self.weights.chunks_exact(input.len())) {
            *value = dot(self.level, input, weights);
        }
    }
}

/// The channel from each port to each antenna, taken as constant over some symbols.
pub(super) struct CentralChannel {
    pub pilots: Pilots,
    smoother: Smoother,
    antennas: usize,
    links: Planes,
    noise: [f32; MAX_ANTENNAS],
}

impl CentralChannel {
    pub fn new(level: SimdLevel, identity: Identity, antennas: usize) -> Self {
        let pilots = Pilots::new(level, identity, CENTRAL_PRBS);
        let first = pilots.first(0, 0) % STAGGER;
        let inputs: Vec<_> = (first..CENTRAL_SUBCARRIERS).step_by(STAGGER).collect();
        Self {
            pilots,
            smoother: Smoother::new(level, &inputs, 0..CENTRAL_SUBCARRIERS),
            antennas,
            links: Planes::new(MAX_ANTENNAS * antennas, CENTRAL_SUBCARRIERS),
            noise: [0.0; MAX_ANTENNAS],
        }
    }

    pub fn link(&self, port: usize, antenna: usize) -> &[Complex32] {
        self.links.plane(port * self.antennas + antenna)
    }

    /// The variance per element that the estimate for port 0 leaves unexplained.
    pub fn noise(&self, antenna: usize) -> f32 {
        self.noise[antenna]
    }

    /// Estimates `ports` from the first `slots` of `grid`. Ports 2 and 3 need both slots.
    pub fn estimate(&mut self, subframe: Subframe, grid: &Grid, ports: usize, slots: usize) {
        let prefix = self.pilots.identity.prefix;
        for link in 0..ports * self.antennas {
            let (port, antenna) = (link / self.antennas, link % self.antennas);
            let repeats = if port < 2 { slots as f32 } else { 1.0 };
            let mut means = [Complex32::ZERO; 2 * CENTRAL_PILOTS];
            let mut observed = [Complex32::ZERO; CENTRAL_PILOTS];
            let mut energy = 0.0;
            let symbols = 0..slots * prefix.slot_symbols();
            for symbol in symbols.filter(|&at| crs::ports_in(prefix, ports, at).contains(&port)) {
                let row = grid.row(antenna, symbol);
                self.pilots.observe(subframe, symbol, port, row, &mut observed);
                let places = means[self.pilots.first(port, symbol) / STAGGER..].iter_mut();
                for (mean, value) in zip(places.step_by(2), observed) {
                    *mean += value / repeats;
                    energy += value.norm_sqr() / repeats;
                }
            }
            let channel = self.links.plane_mut(link);
            self.smoother.apply(&means, channel);
            if port == 0 {
                let fitted = channel[self.pilots.first(0, 0) % STAGGER..].iter().step_by(STAGGER);
                let explained = zip(means, fitted).map(|(m, h)| m.norm_sqr() - (m - h).norm_sqr());
                self.noise[antenna] = (energy - explained.sum::<f32>()) / means.len() as f32;
            }
        }
    }
}

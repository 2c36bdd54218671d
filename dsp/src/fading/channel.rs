//! A propagation condition applied to a stream of samples.

use std::iter::zip;
use std::ops::Range;

use super::model::static_gain;
use super::paths::Paths;
use super::{Correlation, Propagation, filter};
use crate::ofdm::Link;
use crate::{Complex32, Planes, SimdLevel};

/// The most samples that are filtered at a time.
const BATCH: usize = 512;

/// What a [`Channel`] is made from.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The model.
    pub propagation: Propagation,
    /// The antenna correlation of a fading model. Low by default.
    pub correlation: Correlation,
    /// Tells which end is the base station, for the correlation. Downlink by default.
    pub link: Link,
    /// Transmit antennas: 1, 2 or 4.
    pub ports: usize,
    /// Receive antennas: 1, 2 or 4.
    pub antennas: usize,
    /// Samples per second.
    pub rate_hz: f64,
    /// The fraction of the rate in which delays are exact, as in [`resample`](crate::resample).
    /// 0.6 by default.
    pub occupied: f64,
    /// A factor on every link's amplitude. 1 by default.
    pub gain: f32,
    /// Chooses the realisation.
    pub seed: u64,
}

impl Config {
    /// A channel with the defaults and seed 0.
    pub fn new(propagation: Propagation, rate_hz: f64, ports: usize, antennas: usize) -> Self {
        let (correlation, link) = (Correlation::Low, Link::Downlink);
        let (occupied, gain, seed) = (0.6, 1.0, 0);
        Self { propagation, correlation, link, ports, antennas, rate_hz, occupied, gain, seed }
    }
}

/// One direction between two stations' antennas. The result does not depend on how the input is cut.
#[derive(Clone, Debug)]
pub struct Channel {
    level: SimdLevel,
    antennas: usize,
    taps: usize,
    latency: usize,
    /// Indexed by receive antenna, port and tap, the longest delay first.
    weights: Box<[Complex32]>,
    paths: Option<Paths>,
    /// How many more samples `weights` serve.
    held: usize,
    /// For each port the last `taps - 1` samples, then room for a batch.
    input: Planes,
    /// How many samples have been zero on all ports, at the least.
    silence: usize,
}

impl Channel {
    /// Panics if a value of `config` is outside its stated range.
    pub fn new(level: SimdLevel, config: &Config) -> Self {
        let Config { ports, antennas, .. } = *config;
        assert!([ports, antennas].iter().all(|count| [1, 2, 4].contains(count)));
        let (paths, taps, latency, weights) = match config.propagation {
            Propagation::Static => {
                let weight = |link| static_gain(ports, link % ports, link / ports) * config.gain;
                (None, 1, 0, (0..ports * antennas).map(weight).collect())
            }
            Propagation::Fading { profile, doppler_hz } => {
                let paths = Paths::new(config, profile, doppler_hz);
                let (taps, latency) = (paths.taps, paths.latency);
                (Some(paths), taps, latency, vec![Complex32::ZERO; ports * antennas * taps].into())
            }
        };
        let input = Planes::new(ports, taps + BATCH + filter::MAX_TILE);
        Self { level, antennas, taps, latency, weights, paths, held: 0, input, silence: taps }
    }

    /// The whole samples by which the output lags, beyond the paths' own delays. Fractional delays
    /// need them: 5 when 0.6 of the rate is occupied. The static channel has none.
    pub fn latency(&self) -> usize {
        self.latency
    }

    /// The impulse response from `port` to `antenna` that the last sample has met, latency included.
    pub fn response(&self, port: usize, antenna: usize) -> impl Iterator<Item = Complex32> {
        let first = (antenna * self.input.count() + port) * self.taps;
        self.weights[first..][..self.taps].iter().rev().copied()
    }

    /// Sends the next samples, one slice per port, and adds what arrives to `output`, one slice of
    /// the same length per receive antenna. Silence costs next to nothing.
    pub fn add(&mut self, input: &[&[Complex32]], output: &mut [&mut [Complex32]]) {
        assert_eq!((input.len(), output.len()), (self.input.count(), self.antennas));
        let length = input[0].len();
        assert!(input.iter().all(|port| port.len() == length));
        assert!(output.iter().all(|antenna| antenna.len() == length));
        let mut done = 0;
        while done < length {
            if self.held == 0 {
                let update = |paths: &mut Paths| paths.next_weights(&mut self.weights);
                self.held = self.paths.as_mut().map_or(usize::MAX, update);
            }
            let count = (length - done).min(self.held).min(BATCH);
            self.add_batch(input, output, done..done + count);
            self.held -= count;
            done += count;
        }
    }

    fn add_batch(
        &mut self,
        input: &[&[Complex32]],
        output: &mut [&mut [Complex32]],
        range: Range<usize>,
    ) {
        let (history, count) = (self.taps - 1, range.len());
        let silent = input.iter().all(|port| is_silent(&port[range.clone()]));
        if silent && self.silence >= history {
            return;
        }
        self.silence = if silent { self.silence + count } else { 0 };
        for (copy, port) in zip(self.input.views_mut(history..history + count), input) {
            copy.copy_from_slice(&port[range.clone()]);
        }
        for (antenna, weights) in zip(output, self.weights.chunks_exact(input.len() * self.taps)) {
            filter::add(self.level, weights, &self.input, &mut antenna[range.clone()]);
        }
        for port in self.input.views_mut(0..history + count) {
            port.copy_within(count.., 0);
        }
    }
}

/// Whether all samples are zero. It returns at once for a signal, and scans silence in vectors.
pub fn is_silent(samples: &[Complex32]) -> bool {
    let parts: &[f32] = bytemuck::cast_slice(samples);
    parts.chunks(64).all(|parts| parts.iter().fold(0, |any, part| any | part.to_bits()) << 1 == 0)
}

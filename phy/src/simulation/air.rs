//! The channel and the noise of one drop.

#[cfg(test)]
mod tests;

use std::iter::zip;
use std::ops::Range;

use rand::Rng;
use stti_dsp::fading::{Channel, Config};
use stti_dsp::noise::Noise;
use stti_dsp::ofdm::{Demodulator, Link};
use stti_dsp::{Complex32, Planes, Views};

use super::experiment::Drop;
use crate::grid::{Grid, Truth};
use crate::{Bandwidth, Numerology};

pub(super) struct Air {
    numerology: Numerology,
    channel: Channel,
    noise: Noise,
    /// Per sample.
    variance: f32,
    /// What is still to be cut from the start, so that a path without delay shows none.
    lag: usize,
    output: Planes,
    probe: Probe,
    /// Whether the probe reads every symbol, for a receiver that is told the channel.
    is_told: bool,
}

/// Reads the channel's frequency response off its filter.
struct Probe {
    demodulator: Demodulator,
    window: Box<[Complex32]>,
    truth: Truth,
}

impl Air {
    /// From `ports` transmit to `antennas` receive antennas.
    pub fn new(
        drop: &mut Drop,
        link: Link,
        bandwidth: Bandwidth,
        [ports, antennas]: [usize; 2],
    ) -> Self {
        let (level, numerology) = (drop.level, Numerology::of(bandwidth));
        let (size, subcarriers) = (numerology.fft_size(), bandwidth.subcarriers());
        let mut config =
            Config::new(drop.conditions.propagation, numerology.sample_rate_hz(), ports, antennas);
        (config.correlation, config.link) = (drop.conditions.correlation, link);
        config.seed = drop.random.next_u64();
        let (channel, noise) =
            (Channel::new(level, &config), 10_f64.powf(-drop.snr_db / 10.0) as f32);
        let probe = Probe {
            demodulator: Demodulator::new(level, link, size, subcarriers),
            window: vec![Complex32::ZERO; size].into(),
            truth: Truth { channels: vec![Grid::new(antennas, subcarriers); ports], noise },
        };
        Self {
            numerology,
            noise: Noise::new(level, drop.random.next_u64()),
            // A sample is the plain sum of its elements, and demodulation divides by their number.
            variance: noise * size as f32,
            lag: channel.latency(),
            channel,
            output: Planes::new(antennas, numerology.subframe_samples()),
            probe,
            is_told: drop.conditions.true_channel,
        }
    }

    /// See [`Air::carry`].
    pub fn latency(&self) -> usize {
        self.channel.latency()
    }

    /// With `true_channel`, the channel in each symbol of the subframe, as last carried.
    pub fn truth(&self) -> Option<&Truth> {
        self.is_told.then_some(&self.probe.truth)
    }

    /// For ideal feedback to a transmitter: the power gain of each subcarrier as it is now, summed over
    /// the first `ports` and all receive antennas.
    pub fn power_gains(&mut self, ports: usize) -> Vec<f32> {
        self.probe.read(&self.channel, 0);
        let grids = &self.probe.truth.channels[..ports];
        let rows = Vec::from_iter(grids.iter().flat_map(|grid| grid.rows(0)));
        (0..rows[0].len()).map(|k| rows.iter().map(|row| row[k].norm_sqr()).sum()).collect()
    }

    /// Carries the next samples, which are those of some `symbols` of a subframe. The last few of what
    /// arrives, [`Air::latency`], come with the next call; so the first call gives as many fewer.
    pub fn carry(&mut self, symbols: Range<usize>, sent: &[&[Complex32]]) -> Views<&[Complex32]> {
        let (numerology, length) = (self.numerology, sent[0].len());
        let mut arrived = self.output.views_mut(0..length);
        for antenna in &mut arrived {
            antenna.fill(Complex32::ZERO);
            self.noise.add(self.variance, antenna);
        }
        let mut done = 0;
        let mut carry_until = |channel: &mut Channel, end: usize| {
            let span = std::mem::replace(&mut done, end)..end;
            let input: Views<_> = sent.iter().map(|port| &port[span.clone()]).collect();
            let mut output: Views<_> =
                arrived.iter_mut().map(|one| &mut one[span.clone()]).collect();
            channel.add(&input, &mut output);
        };
        if self.is_told {
            for symbol in symbols.clone() {
                let middle = numerology.symbol_start(symbol + 1) - numerology.fft_size() / 2;
                carry_until(&mut self.channel, middle - numerology.symbol_start(symbols.start));
                self.probe.read(&self.channel, symbol);
            }
        }
        carry_until(&mut self.channel, length);
        drop(arrived);
        self.output.views(std::mem::take(&mut self.lag)..length)
    }
}

impl Probe {
    fn read(&mut self, channel: &Channel, symbol: usize) {
        let size = self.window.len() as f32;
        for (port, grid) in self.truth.channels.iter_mut().enumerate() {
            for (antenna, row) in grid.rows_mut(symbol).into_iter().enumerate() {
                zip(&mut self.window, channel.response(port, antenna))
                    .for_each(|(to, tap)| *to = tap * size);
                self.demodulator.demodulate(&self.window, channel.latency() as f32, row);
            }
        }
    }
}

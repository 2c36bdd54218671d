//! From the data symbols of the grid to modulation symbols. The method is ours.

use std::f32::consts::TAU;
use std::iter::zip;

use stti_dsp::transform_precoding::TransformPrecoder;
use stti_dsp::{
    Complex32, Planes, SimdLevel, Views, correlation, equalizer, estimation, mimo, shift,
};

use super::estimate::Estimate;
use super::phase::{SYMBOLS_PER_SECOND, Tracker};
use super::{Transmission, dmrs};
use crate::Bandwidth;
use crate::carrier::MAX_ANTENNAS;
use crate::grid::{Grid, Truth};

/// Symbols from the first DMRS of a subframe to the second.
const DMRS_DISTANCE: f32 = (dmrs::SECOND_SLOT - dmrs::FIRST_SLOT) as f32;

#[derive(Clone, Debug)]
pub(super) struct Equalizer {
    level: SimdLevel,
    pub inverse: TransformPrecoder,
    /// The channel of one symbol of a subframe, by antenna.
    between: Planes,
    /// By layer.
    layers: Planes,
    /// In the order in which they leave the interleaver.
    pub symbols: Box<[Complex32]>,
    /// Of each symbol.
    pub snr: Box<[f32]>,
}

impl Equalizer {
    /// For transmissions of up to so many modulation `symbols`.
    pub fn new(level: SimdLevel, bandwidth: Bandwidth, antennas: usize, symbols: usize) -> Self {
        Self {
            level,
            inverse: TransformPrecoder::inverse(level, bandwidth.prbs()),
            between: Planes::new(antennas, bandwidth.subcarriers()),
            layers: Planes::new(4, bandwidth.subcarriers()),
            symbols: vec![Complex32::ZERO; symbols].into(),
            snr: vec![0.0; symbols].into(),
        }
    }

    /// With the `channel` of the one DMRS in `dmrs_symbol`. Gives the frequency error in Hz, if
    /// decisions on the data have followed it.
    pub fn around_one_dmrs(
        &mut self,
        grid: &Grid,
        pusch: &Transmission,
        dmrs_symbol: usize,
        channel: &Planes,
        estimate: &Estimate,
    ) -> Option<f32> {
        let (width, layers) = (pusch.subcarriers().len(), pusch.layers);
        let channel = &channel.views(0..width)[..layers * grid.antennas()];
        let mut tracker = Tracker::new(self.level, pusch.modulation);
        for (index, symbol) in pusch.data_symbols().enumerate() {
            let rows = rows(grid, pusch, symbol);
            let (column, snr) = self.detect(index, &rows, channel, estimate.noise + estimate.error);
            let worst = snr[..layers].iter().copied().fold(f32::INFINITY, f32::min);
            tracker.correct(symbol as f32 - dmrs_symbol as f32, worst, column);
        }
        tracker.frequency_hz()
    }

    /// With the true channel of each symbol, for the simulator's bound. This allocates.
    pub fn with_truth(&mut self, grid: &Grid, pusch: &Transmission, truth: &Truth) -> Estimate {
        let (width, antennas) = (pusch.subcarriers().len(), grid.antennas());
        let mut channel = Planes::new(pusch.layers * antennas, width);
        for (index, symbol) in pusch.data_symbols().enumerate() {
            channel.clear();
            for (link, sums) in channel.views_mut(0..width).into_iter().enumerate() {
                for (port, weight) in pusch.precoder.ports(link / antennas) {
                    let gains = rows(&truth.channels[port], pusch, symbol)[link % antennas];
                    zip(&mut *sums, gains).for_each(|(sum, gain)| *sum += weight * gain);
                }
            }
            self.detect(index, &rows(grid, pusch, symbol), &channel.views(0..width), truth.noise);
        }
        let energy: f32 =
            channel.views(0..width).iter().map(|one| estimation::energy(self.level, one)).sum();
        Estimate {
            signal: energy / (antennas * width) as f32,
            noise: truth.noise,
            error: 0.0,
            delay_us: 0.0,
        }
    }

    /// Recovers data symbol number `index` from the `rows` of the antennas and the `channel` by layer
    /// and antenna. Returns its modulation symbols and their SNRs.
    fn detect(
        &mut self,
        index: usize,
        rows: &[&[Complex32]],
        channel: &[&[Complex32]],
        noise: f32,
    ) -> (&mut [Complex32], &[f32]) {
        let (level, width, layers) = (self.level, rows[0].len(), channel.len() / rows.len());
        let span = index * layers * width..(index + 1) * layers * width;
        let (column, snr) = (&mut self.symbols[span.clone()], &mut self.snr[span]);
        if layers == 1 {
            let shared = equalizer::mmse(level, rows, channel, noise, column);
            self.inverse.transform_times(shared.correction.into(), column);
            snr.fill(shared.snr);
        } else {
            mimo::detect(level, rows, channel, &[noise; MAX_ANTENNAS][..rows.len()], column, snr);
            for (layer, values) in zip(0..layers, self.layers.views_mut(0..width)) {
                let shared = equalizer::mmse_layer(level, column, snr, layer, values);
                self.inverse.transform_times(shared.correction.into(), values);
                let entries = zip(column.chunks_exact_mut(layers), snr.chunks_exact_mut(layers));
                for ((symbols, snr), value) in zip(entries, values) {
                    (symbols[layer], snr[layer]) = (*value, shared.snr);
                }
            }
        }
        (column, snr)
    }

    /// With the channels of a subframe's two slots. Gives the frequency error in Hz, up to ±1 kHz.
    ///
    /// The turn that all paths share is followed as a phase. What change remains is followed in a
    /// straight line, as far as it exceeds the error of the estimates.
    pub fn between_two_dmrs(
        &mut self,
        grid: &Grid,
        pusch: &Transmission,
        [first, second]: &mut [Planes; 2],
        estimate: &Estimate,
    ) -> f32 {
        let (level, width, antennas) = (self.level, pusch.subcarriers().len(), grid.antennas());
        let (first, mut second) = (first.views(0..width), second.views_mut(0..width));
        let turn: Complex32 =
            zip(&first, &second).map(|(from, to)| correlation::dot(level, to, from)).sum();
        let turns = turn.arg() / TAU;
        let mut change = 0.0;
        for (from, to) in zip(&first, &mut second) {
            shift::rotate(level, to, f64::from(-turns), 0.0);
            change += estimation::distance(level, to, 1, from) / (antennas * width) as f32;
        }
        let trust = (1.0 - 2.0 * estimate.error / change).max(0.0);

        let columns = zip(self.symbols.chunks_exact_mut(width), self.snr.chunks_exact_mut(width));
        for (symbol, (column, snr)) in zip(pusch.data_symbols(), columns) {
            let way = (symbol as f32 - dmrs::FIRST_SLOT as f32) / DMRS_DISTANCE;
            let late = 0.5 + trust * (way - 0.5);
            for (channel, (from, to)) in zip(self.between.views_mut(0..width), zip(&first, &second))
            {
                estimation::weighted_sum(level, &[(1.0 - late, from), (late, to)], channel);
            }
            let error = estimate.error * ((1.0 - late).powi(2) + late.powi(2));
            let (rows, channel) = (rows(grid, pusch, symbol), self.between.views(0..width));
            let shared = equalizer::mmse(level, &rows, &channel, estimate.noise + error, column);
            let back = Complex32::from_polar(shared.correction, -TAU * turns * way);
            self.inverse.transform_times(back, column);
            snr.fill(shared.snr);
        }
        turns * SYMBOLS_PER_SECOND / DMRS_DISTANCE
    }
}

/// What each antenna has of `pusch` in `symbol`.
pub(super) fn rows<'a>(
    grid: &'a Grid,
    pusch: &Transmission,
    symbol: usize,
) -> Views<&'a [Complex32]> {
    grid.rows(symbol).iter().map(|row| &row[pusch.subcarriers()]).collect()
}

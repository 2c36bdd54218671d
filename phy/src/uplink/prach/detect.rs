//! Finds preambles and their delays. The method is ours: a tapered correlation over frequency, whose
//! powers are summed over the antennas.

use std::f32::consts::PI;
use std::iter::zip;

use stti_dsp::correlation::Correlator;
use stti_dsp::{Complex32, Planes, SimdLevel};

use super::{LENGTH, Prach};
use crate::config::{CellConfig, UeConfig};
use crate::uplink::Report;
use crate::uplink::detection::{decibels, threshold};
use crate::{Bandwidth, Numerology};

/// The delays that are tried, over the 800 µs of one period.
const LAGS: usize = 2048;
const US_PER_LAG: f32 = 800.0 / LAGS as f32;
/// A peak is this many lags wide on each side, and a preamble may come as many early.
const PEAK: usize = 5;
/// A peak below this share of the highest may be an echo of that one's errors in time or frequency.
/// If it is a UE's, that UE is heard once the strong one has been answered.
const SIDE_LOBES: f32 = 3e-3;
/// How often noise passes for one UE's preamble.
const FALSE_PREAMBLE: f64 = 1e-4;
/// The ratio of peak to noise for one of 1 per element: the taper keeps two thirds of the subcarriers'
/// gain, and each has a twelfth of the bandwidth and 72/839 of the power.
const GAIN: f32 = 2.0 / 3.0 * 12.0 * 72.0;

pub(in crate::uplink) struct Detector {
    prach: Prach,
    bandwidth: Bandwidth,
    whole: Correlator,
    narrow: Correlator,
    period: Box<[Complex32]>,
    /// The subcarriers of the latest occasion, by antenna.
    spectra: Planes,
    /// By preamble.
    templates: Vec<(usize, Box<[Complex32]>)>,
    power: Box<[f32; LAGS]>,
    /// How many lags belong to one preamble.
    zone: usize,
    threshold: f32,
}

impl Detector {
    pub fn new(level: SimdLevel, cell: &CellConfig, ues: &[UeConfig], antennas: usize) -> Self {
        let (prach, bandwidth) = (cell.access.prach, cell.carrier.bandwidth);
        let template = |ue: &UeConfig| {
            let taper = |(k, value): (usize, _)| {
                value * (PI * (k as f32 + 0.5) / LENGTH as f32).sin().powi(2)
            };
            let tapered = prach.spectrum(level, ue.preamble).into_iter().enumerate().map(taper);
            (ue.preamble, tapered.chain(std::iter::repeat(Complex32::ZERO)).take(LAGS).collect())
        };
        let (size, zone) =
            (super::window(Numerology::of(bandwidth)).len(), LAGS * prach.reach() / 24576);
        Self {
            prach,
            bandwidth,
            whole: Correlator::new(level, size),
            narrow: Correlator::new(level, LAGS),
            period: vec![Complex32::ZERO; size].into(),
            spectra: Planes::new(antennas, LAGS),
            templates: ues.iter().map(template).collect(),
            power: Box::new([0.0; LAGS]),
            zone,
            threshold: threshold(antennas, 400 * antennas, FALSE_PREAMBLE / zone as f64),
        }
    }

    /// Takes the [`window`](super::window) of an occasion, by antenna.
    pub fn load(&mut self, window: &Planes) {
        for antenna in 0..window.count() {
            self.period.copy_from_slice(window.plane(antenna));
            self.whole.transform(&mut self.period);
            let subcarriers = zip(self.spectra.plane_mut(antenna), self.prach.bins(self.bandwidth));
            subcarriers.for_each(|(value, bin)| *value = self.period[bin]);
        }
    }

    /// Looks for `preamble` in what was last loaded.
    pub fn detect(&mut self, preamble: usize) -> Report<'static> {
        let Some((_, template)) = self.templates.iter().find(|(own, _)| *own == preamble) else {
            return Report::SILENCE;
        };
        self.power.fill(0.0);
        for spectrum in self.spectra.views(0..LAGS) {
            self.narrow.add_power(spectrum, template, &[1.0; LAGS], &mut *self.power);
        }
        let (power, noise) = (&self.power, self.noise());
        let highest = power.iter().fold(0.0, |highest, &power| power.max(highest));
        // Position p stands for the delay p − PEAK, counted round.
        let around = |position: usize| {
            (position + LAGS - PEAK..=position + LAGS + PEAK)
                .map(|p| power[(p + LAGS - PEAK) % LAGS])
        };
        let is_peak = |&(position, peak): &(usize, f32)| {
            peak > (self.threshold * noise).max(SIDE_LOBES * highest)
                && around(position).all(|other| other <= peak)
        };
        let zone =
            (0..self.zone).map(|position| (position, power[(position + LAGS - PEAK) % LAGS]));
        let Some((position, peak)) = zone.filter(is_peak).max_by(|a, b| a.1.total_cmp(&b.1)) else {
            return Report::SILENCE;
        };
        let above = around(position).map(|power| (power - noise).max(0.0));
        let moment: f32 = above.clone().enumerate().map(|(step, power)| step as f32 * power).sum();
        let lags = position as f32 + moment / above.sum::<f32>() - 2.0 * PEAK as f32;
        let snr_db = Some(decibels((peak / noise - 1.0) / GAIN));
        Report { dtx: false, snr_db, delay_us: Some(lags * US_PER_LAG), ..Report::SILENCE }
    }

    /// The mean power outside the peaks, and no less than 60 dB below the highest.
    fn noise(&self) -> f32 {
        let mean_below = |limit: f32| {
            let quiet = self.power.iter().filter(|&&power| power <= limit);
            quiet.clone().sum::<f32>() / quiet.count() as f32
        };
        let mean =
            (0..3).fold(mean_below(f32::INFINITY), |mean, _| mean_below(self.threshold * mean));
        mean.max(1e-6 * self.power.iter().fold(0.0, |highest, &power| power.max(highest)))
    }
}

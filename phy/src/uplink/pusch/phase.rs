//! The phase that a frequency error adds between the DMRS and a data symbol. A short TTI has only one
//! DMRS, so the phase has to come from decisions on the data. The method is ours.

use std::f32::consts::TAU;

use stti_dsp::decisions::{self, Square};
use stti_dsp::modulation::Modulation;
use stti_dsp::{Complex32, SimdLevel, shift};

use super::constellation::Axis;

pub(super) const SYMBOLS_PER_SECOND: f32 = 14e3;
/// What 100 Hz turns in one symbol, in radians.
const EXPECTED_DRIFT: f32 = TAU * 100.0 / SYMBOLS_PER_SECOND;
/// The share of the noise below which the expected error is left alone.
const NEGLIGIBLE: f32 = 0.1;
const SAMPLE_SYMBOLS: usize = 96;
const REFINEMENTS: usize = 2;

/// Follows the phase through the data symbols of one transmission.
pub(super) struct Tracker {
    level: SimdLevel,
    axis: Axis,
    /// Radians per SC-FDMA symbol.
    drift: f32,
    /// The sums of distance times phase and of squared distances, for a line through all phases.
    line: (f32, f32),
}

impl Tracker {
    pub fn new(level: SimdLevel, modulation: Modulation) -> Self {
        Self { level, axis: Axis::of(modulation), drift: 0.0, line: (0.0, 0.0) }
    }

    /// `None` if the symbols were too near the DMRS, or too noisy, for it to matter.
    pub fn frequency_hz(&self) -> Option<f32> {
        (self.line.1 > 0.0).then(|| self.line.0 / self.line.1 * SYMBOLS_PER_SECOND / TAU)
    }

    /// Turns back the equalised `symbols` of the SC-FDMA symbol that lies `distance` after the DMRS.
    pub fn correct(&mut self, distance: f32, snr: f32, symbols: &mut [Complex32]) {
        if (EXPECTED_DRIFT * distance).powi(2) * snr < NEGLIGIBLE {
            return;
        }
        let sample = &symbols[..symbols.len().min(SAMPLE_SYMBOLS)];
        // Decisions pull the phase in only from as far as keeps the corners in their regions.
        let reach = self.axis.unit / self.axis.edge();
        let steps = (EXPECTED_DRIFT * distance.abs() / reach).round() as i32;
        let starts = (-steps..=steps).map(|step| self.drift * distance + step as f32 * reach);
        let fits = starts.map(|start| self.fit(sample, start));
        let best = fits.min_by(|one, other| one.error.total_cmp(&other.error));
        let start = best.expect("there is always the start without a step").phase;
        let phase = (0..REFINEMENTS).fold(start, |phase, _| self.fit(sample, phase).phase);
        self.drift = phase / distance;
        self.line = (self.line.0 + distance * phase, self.line.1 + distance * distance);
        shift::rotate(self.level, symbols, f64::from(-phase / TAU), 0.0);
    }

    fn fit(&self, symbols: &[Complex32], phase: f32) -> Fit {
        let points = Square { unit: self.axis.unit, edge: self.axis.edge() };
        let (correlation, energy) =
            decisions::correlate(self.level, points, Complex32::cis(-phase), symbols);
        Fit { phase: phase + correlation.arg(), error: energy - 2.0 * correlation.norm() }
    }
}

/// The best phase for one set of decisions.
struct Fit {
    phase: f32,
    /// The squared error that remains, less the energy of the symbols.
    error: f32,
}

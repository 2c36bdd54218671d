//! Telling a signal from noise at a stated false-alarm rate, whatever the input level.

use stti_dsp::{SimdLevel, estimation};

use crate::grid::Grid;
use crate::time::SUBFRAME_SYMBOLS;

/// −ln of the probability that noise alone exceeds `ratio` of two mean energies, when the numerator
/// averages `tested` independent complex Gaussian values and the denominator `reference`. Ratios up
/// to 1, and NaN, give zero.
pub(super) fn surprise(tested: usize, reference: usize, ratio: f32) -> f32 {
    if ratio <= 1.0 || ratio.is_nan() {
        return 0.0;
    }
    // The tail of the F distribution is a negative binomial sum.
    let odds = f64::from(ratio.min(f32::MAX)) * tested as f64 / reference as f64;
    let (share, mut term, mut sum, mut log_scale) = (odds / (1.0 + odds), 1.0, 1.0, 0.0);
    for i in 1..tested {
        term *= (reference + i - 1) as f64 / i as f64 * share;
        sum += term;
        if sum > 1e200 {
            (log_scale, term, sum) = (log_scale + f64::ln(sum), term / sum, 1.0);
        }
    }
    (reference as f64 * odds.ln_1p() - log_scale - f64::ln(sum)) as f32
}

/// The ratio of [`surprise`] that noise alone exceeds with probability `rate`.
pub(super) fn threshold(tested: usize, reference: usize, rate: f64) -> f32 {
    let (mut low, mut high) = (1.0_f32, 1e6);
    while high > 1.001 * low {
        let middle = (low * high).sqrt();
        let is_low = f64::from(surprise(tested, reference, middle)) < -rate.ln();
        *(if is_low { &mut low } else { &mut high }) = middle;
    }
    high
}

/// The least noise variance to believe in: 80 dB below all that `symbol` holds. Beneath it lie only
/// the rounding errors of other signals. `None` if the symbol is not finite.
pub(super) fn noise_floor(level: SimdLevel, grid: &Grid, symbol: usize) -> Option<f32> {
    let energy: f32 = grid.rows(symbol).iter().map(|row| estimation::energy(level, row)).sum();
    energy.is_finite().then_some((1e-8 * energy).max(1e-30))
}

/// The [`noise_floor`] of each symbol of a subframe.
pub(super) type Floors = [Option<f32>; SUBFRAME_SYMBOLS];

/// A grid, with its floors if they are known. A whole symbol is far more than one UE's part of it, so
/// they are best taken once for all UEs, as each symbol leaves the FFT.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demodulated<'a> {
    pub grid: &'a Grid,
    pub(super) floors: Option<&'a Floors>,
}

impl Demodulated<'_> {
    pub(super) fn noise_floor(self, level: SimdLevel, symbol: usize) -> Option<f32> {
        self.floors.map_or_else(|| noise_floor(level, self.grid, symbol), |floors| floors[symbol])
    }
}

impl<'a> From<&'a Grid> for Demodulated<'a> {
    fn from(grid: &'a Grid) -> Self {
        Self { grid, floors: None }
    }
}

/// A power ratio in decibels, no lower than −30.
pub(super) fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.max(1e-3).log10()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thresholds_are_quantiles_of_the_f_distribution() {
        for (tested, reference, rate, quantile) in
            [(1, 1, 0.01, 99.0), (2, 6, 0.001, 9.633), (10, 60, 0.01, 2.035)]
        {
            assert!((threshold(tested, reference, rate) / quantile - 1.0).abs() < 2e-3);
        }
    }
}

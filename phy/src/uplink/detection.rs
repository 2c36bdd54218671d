//! Telling a signal from noise at a stated false-alarm rate, whatever the input level.

use stti_dsp::{SimdLevel, estimation};

use crate::grid::Grid;

/// The ratio of two mean energies that noise alone exceeds with probability `rate`, when the
/// numerator averages `tested` independent complex Gaussian values and the denominator `reference`.
pub(super) fn threshold(tested: usize, reference: usize, rate: f64) -> f32 {
    // The tail of the F distribution is a negative binomial sum.
    let exceeds = |ratio: f64| {
        let odds = ratio * tested as f64 / reference as f64;
        let mut log_term = -(reference as f64) * odds.ln_1p();
        let mut sum = 0.0;
        for i in 0..tested {
            sum += log_term.exp();
            log_term += ((reference + i) as f64 / (i + 1) as f64 * odds / (1.0 + odds)).ln();
        }
        sum
    };
    let (mut low, mut high) = (1.0_f64, 1e6);
    while high > 1.001 * low {
        let middle = (low * high).sqrt();
        *(if exceeds(middle) > rate { &mut low } else { &mut high }) = middle;
    }
    high as f32
}

/// The least noise variance to believe in: 80 dB below all that `symbol` holds. Beneath it lie only
/// the rounding errors of other signals. `None` if the symbol is not finite.
pub(super) fn noise_floor(level: SimdLevel, grid: &Grid, symbol: usize) -> Option<f32> {
    let energy: f32 = grid.rows(symbol).iter().map(|row| estimation::energy(level, row)).sum();
    energy.is_finite().then_some((1e-8 * energy).max(1e-30))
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

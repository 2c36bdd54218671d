//! The SNR at which a requirement is just met.

use super::{Finding, Runner, Test};

/// The steps of the search, which gives up this far from the requirement's SNR.
const FIRST_STEP_DB: f64 = 3.0;
const STEP_DB: f64 = 1.5;
const FURTHEST_DB: f64 = 30.0;

impl Test {
    /// By how many dB the SNR can fall until the requirement is just met, given the `finding` of
    /// [`Test::evaluate`]. It is negative after a failure.
    ///
    /// Every SNR has the same drops, so the curve is smooth, and is interpolated between two that lie
    /// 1.5 dB apart. `None` for noise alone, and for a CQI test, which a higher SNR does not make easier.
    pub fn margin_db(&self, finding: &Finding, run: Runner<'_>) -> Option<f64> {
        let ([requirement], &[snr_db]) = (&self.requirements[..], &self.snrs_db[..]) else {
            return None;
        };
        // Error rates are near straight on a logarithmic scale. No errors count as half of one.
        let distance = |finding: &Finding| {
            let estimate = finding.estimate?;
            let value = estimate.value.max(0.5 / estimate.trials as f64);
            let ratio = (value / requirement.threshold).ln().abs();
            let size = if requirement.metric.is_probability() {
                ratio
            } else {
                requirement.excess(value).abs()
            };
            Some(if finding.pass { size } else { -size })
        };
        let at =
            |margin: f64| Some((margin, distance(&self.findings(Some(snr_db - margin), run)[0])?));

        let start = (0.0, distance(finding)?);
        let mut near = if finding.pass { at(FIRST_STEP_DB)? } else { start };
        let direction = if near.1 >= 0.0 { STEP_DB } else { -STEP_DB };
        while near.0.abs() < FURTHEST_DB {
            let far = if near.0 + direction == 0.0 { start } else { at(near.0 + direction)? };
            if (far.1 >= 0.0) != (near.1 >= 0.0) {
                return Some(near.0 + direction * near.1 / (near.1 - far.1));
            }
            near = far;
        }
        None
    }
}

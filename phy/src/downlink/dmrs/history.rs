//! What the earlier TTIs of a subframe add to an estimate from DMRS. The method is ours.
//!
//! A base station may change the precoder with every TTI, but seldom does. So the old estimate counts
//! as far as the new one agrees with it. What differs by more than their errors explain has drifted,
//! be it by a new precoder, Doppler or a frequency error.

use std::ops::Range;

use stti_dsp::estimation::{distance, weighted_sum};
use stti_dsp::{Complex32, Planes, SimdLevel};

use super::Dmrs;
use crate::carrier::PRB_SUBCARRIERS;
use crate::prb::PrbSet;

/// The share of the expected errors that is taken to differ between two estimates. The rest is what
/// the filter misses in both.
const INDEPENDENT: f32 = 0.75;

/// How good an estimate is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Accuracy {
    /// The channel's.
    pub power: f32,
    /// As a share of that.
    pub error: f32,
}

pub(super) struct History {
    level: SimdLevel,
    antennas: usize,
    /// The pilots that `channel` ends with.
    last: Option<(Dmrs, Accuracy)>,
    channel: Planes,
    row: Box<[Complex32]>,
}

fn spans(prbs: PrbSet) -> impl Iterator<Item = Range<usize>> {
    prbs.stretches().map(|prbs| prbs.start * PRB_SUBCARRIERS..prbs.end * PRB_SUBCARRIERS)
}

fn copy(prbs: PrbSet, links: usize, from: &Planes, to: &mut Planes) {
    for link in 0..links {
        for span in spans(prbs) {
            to.plane_mut(link)[span.clone()].copy_from_slice(&from.plane(link)[span]);
        }
    }
}

impl History {
    pub fn new(level: SimdLevel, antennas: usize, subcarriers: usize) -> Self {
        let (channel, row) =
            (Planes::new(4 * antennas, subcarriers), vec![Complex32::ZERO; subcarriers]);
        Self { level, antennas, last: None, channel, row: row.into() }
    }

    pub fn reset(&mut self) {
        self.last = None;
    }

    /// The last estimate, if it is of the same ports in the same subframe.
    fn before(&self, dmrs: &Dmrs) -> Option<(Dmrs, Accuracy)> {
        let identity = |dmrs: &Dmrs| (dmrs.tti.subframe(), dmrs.seed, dmrs.ports.numbers());
        self.last.filter(|(last, _)| identity(last) == identity(dmrs))
    }

    /// Writes the `channel` of a transmission that borrows pilots which have already been used.
    pub fn recall(&self, dmrs: &Dmrs, channel: &mut Planes) -> Option<Accuracy> {
        let lends = |last: &Dmrs| {
            dmrs.borrowed && last.tti == dmrs.tti && (dmrs.prbs - last.prbs).is_empty()
        };
        let (_, accuracy) = self.before(dmrs).filter(|(last, _)| lends(last))?;
        copy(dmrs.prbs, dmrs.ports.count * self.antennas, &self.channel, channel);
        Some(accuracy)
    }

    /// Improves the `channel` that has been estimated from `dmrs` alone, and remembers it.
    pub fn refine(&mut self, dmrs: &Dmrs, channel: &mut Planes, mut own: Accuracy) -> Accuracy {
        let links = dmrs.ports.count * self.antennas;
        if let Some((last, old)) = self.before(dmrs).filter(|(last, _)| last.tti != dmrs.tti) {
            let shared = dmrs.prbs & last.prbs;
            let joint = self.join(shared, links, channel, own, old.error).unwrap_or(own.error);
            own.error += (joint - own.error) * shared.len() as f32 / dmrs.prbs.len().max(1) as f32;
        }
        copy(dmrs.prbs, links, channel, &mut self.channel);
        self.last = Some((*dmrs, own));
        own
    }

    /// Joins two Wiener estimates of one Gaussian channel, and returns their joint error.
    fn join(
        &mut self,
        prbs: PrbSet,
        links: usize,
        channel: &mut Planes,
        own: Accuracy,
        old: f32,
    ) -> Option<f32> {
        let parts = || (0..links).flat_map(|link| spans(prbs).map(move |span| (link, span)));
        let apart = |(link, span): (usize, Range<usize>)| {
            distance(
                self.level,
                &channel.plane(link)[span.clone()],
                1,
                &self.channel.plane(link)[span],
            )
        };
        let elements = (links * prbs.len() * PRB_SUBCARRIERS) as f32;
        let measured = parts().map(apart).sum::<f32>() / (elements * own.power);
        let expected = INDEPENDENT * (own.error + old - 2.0 * own.error * old);
        // The error of the old estimate as one of the channel now.
        let aged = old + (measured - expected).max(0.0) / (1.0 - old);
        if !(measured.is_finite() && aged < 1.0 && own.error * old > 0.0) {
            return None;
        }
        let joint = (own.error.recip() + aged.recip() - 1.0).recip();
        let weights = [joint / own.error, joint / aged * ((1.0 - aged) / (1.0 - old)).sqrt()];
        for (link, span) in parts() {
            let (new, row) =
                (&mut channel.plane_mut(link)[span.clone()], &mut self.row[span.clone()]);
            weighted_sum(
                self.level,
                &[(weights[0], new), (weights[1], &self.channel.plane(link)[span])],
                row,
            );
            new.copy_from_slice(row);
        }
        Some(joint)
    }
}

#[cfg(test)]
mod tests {
    use stti_dsp::noise::Noise;

    use super::*;

    const PRBS: usize = 50;
    const ERROR: f32 = 0.15;

    fn gaussian(seed: u64, variance: f32) -> Vec<Complex32> {
        let mut values = vec![Complex32::ZERO; PRBS * PRB_SUBCARRIERS];
        Noise::new(SimdLevel::detect(), seed).add(variance, &mut values);
        values
    }

    /// The Wiener estimate of `truth` that has `ERROR`.
    fn estimate(truth: &[Complex32], seed: u64) -> Planes {
        let (mut planes, noise) =
            (Planes::new(1, truth.len()), gaussian(seed, ERROR / (1.0 - ERROR)));
        let terms = [(1.0 - ERROR, truth), (1.0 - ERROR, &noise[..])];
        weighted_sum(SimdLevel::detect(), &terms, planes.plane_mut(0));
        planes
    }

    /// The error as measured and as claimed, if so many PRBs have got a new precoder.
    fn errors_after(changed: usize) -> [f32; 2] {
        let (level, mut truth) = (SimdLevel::detect(), gaussian(1, 1.0));
        let mut history = History::new(level, 1, truth.len());
        history.channel = estimate(&truth, 2);
        let changed = ..changed * PRB_SUBCARRIERS;
        truth[changed].copy_from_slice(&gaussian(3, 1.0)[changed]);
        let (mut channel, own) = (estimate(&truth, 4), Accuracy { power: 1.0, error: ERROR });
        let claimed = history.join(PrbSet::range(0..PRBS), 1, &mut channel, own, ERROR);
        [
            distance(level, channel.plane(0), 1, &truth) / truth.len() as f32,
            claimed.unwrap_or(ERROR),
        ]
    }

    #[test]
    fn a_steady_precoder_helps_and_a_new_one_does_no_harm() {
        for (changed, limit) in [(0, 0.095), (4, 0.135), (16, 0.16), (PRBS, 0.16)] {
            let [measured, claimed] = errors_after(changed);
            assert!(measured < limit, "{changed}: {measured}");
            assert!((0.8..1.25).contains(&(claimed / measured)), "{changed}: {claimed} {measured}");
        }
    }
}

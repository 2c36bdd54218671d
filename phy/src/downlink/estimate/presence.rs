//! Tells downlink symbols from guard and uplink ones by their pilots.

use stti_dsp::Complex32;
use stti_dsp::estimation::{despread, distance, energy};

use super::CrsEstimator;
use crate::carrier::MAX_ANTENNAS;
use crate::downlink::crs::{self, SPACING};
use crate::grid::Grid;
use crate::time::Subframe;

/// Pilots of each link that are looked at, around the centre of the band.
const MAX_PILOTS: usize = 100;

type Pilots = [Complex32; MAX_PILOTS];

impl CrsEstimator {
    /// Whether a received symbol holds this cell's CRS.
    ///
    /// It does if its pilots are close to the predicted channel, or else if they run smoothly over
    /// frequency. The first test reaches lower on narrow carriers, so [`CrsEstimator::observe`] the
    /// symbols that are downlink in every configuration without asking.
    pub fn has_pilots(&self, grid: &Grid, subframe: Subframe, symbol: usize) -> bool {
        let ports = crs::ports_in(self.carrier.prefix, self.carrier.ports, symbol);
        if ports.is_empty() {
            return false;
        }
        let count = self.pilots.length().min(MAX_PILOTS);
        let skipped = (self.pilots.length() - count) / 2;
        let sent = &self.crs.pilots(subframe, symbol)[skipped..][..count];
        let (pair, time) = (&self.pairs[ports.start / 2], self.time(subframe, symbol));

        let mut links = [[Complex32::ZERO; MAX_PILOTS]; 2 * MAX_ANTENNAS];
        let links = &mut links[..self.pilots.count()];
        let predicted = &mut [Complex32::ZERO; MAX_PILOTS * SPACING][..count * SPACING];
        let (mut total, mut unexplained) = (0.0, 0.0);
        for (link, pilots) in links.iter_mut().enumerate() {
            let (pilots, first) = (&mut pilots[..count], self.first_pilot(link, symbol));
            let row = &grid.row(link % self.antennas, symbol)[skipped * SPACING + first..];
            despread(self.level, row, SPACING, sent, pilots);
            let start = link * grid.subcarriers() + skipped * SPACING;
            pair.track.estimate(time, self.motion(), start, predicted);
            total += energy(self.level, pilots);
            unexplained += distance(self.level, &predicted[first..], SPACING, pilots);
        }

        // Taking the prediction away leaves the noise of a downlink symbol, and adds to any other.
        // A strong uplink would make that a matter of chance, but gives itself away by its power.
        let signal_share = self.snr() / (1.0 + self.snr());
        let as_predicted = unexplained < total * (1.0 - 0.5 * signal_share.powi(3))
            && total < 2.5 * pair.power.value * (links.len() * count) as f32;
        as_predicted || is_smooth(links, self.antennas, count, total)
    }
}

/// Correlates each pilot with the three below it. The sum is set against the sizes of its own
/// terms, so that other signals pass less than once in a thousand times, however they are spread
/// over subcarriers and antennas.
fn is_smooth(links: &[Pilots], antennas: usize, count: usize, energy: f32) -> bool {
    let (mut sum, mut squares, mut terms) = (Complex32::ZERO, 0.0, 0.0_f32);
    for port in links.chunks_exact(antennas) {
        for i in 1..count {
            let correlate = |pilots: &Pilots| {
                pilots[i] * pilots[i.saturating_sub(3)..i].iter().sum::<Complex32>().conj()
            };
            let term = port.iter().map(correlate).sum::<Complex32>() * energy.recip();
            (sum, squares, terms) = (sum + term, squares + term.norm_sqr(), terms + 1.0);
        }
    }
    sum.norm_sqr() > squares * (3.5 + 0.2 * terms).min(8.0)
}

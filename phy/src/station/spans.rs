//! Feeds the carriers of a station side by side.

use arrayvec::ArrayVec;
use stti_dsp::{Complex32, Views};

use crate::config::{MAX_CARRIERS, Scenario};

/// Samples by carrier and antenna.
pub(super) type Carriers<'a> = [&'a [&'a [Complex32]]];

/// The FFT size of each carrier, to which its sample rate is in proportion.
#[derive(Clone, Debug)]
pub(super) struct Rates(ArrayVec<usize, MAX_CARRIERS>);

impl Rates {
    pub fn of(scenario: &Scenario) -> Self {
        let size = |index| scenario.carrier(index).cell.carrier.bandwidth.fft_size();
        Self((0..scenario.carriers()).map(size).collect())
    }

    /// How many samples of `carrier` last as long as `count` of the primary's.
    pub fn scale(&self, carrier: usize, count: u64) -> u64 {
        count * self.0[carrier] as u64 / self.0[0] as u64
    }

    /// Hands `samples` to `take` so that no carrier gets more than half a symbol ahead, and the primary
    /// is never ahead. A carrier without antennas is left out.
    pub fn interleave(&self, samples: &Carriers<'_>, mut take: impl FnMut(usize, &[&[Complex32]])) {
        assert_eq!(samples.len(), self.0.len(), "every carrier needs its samples");
        if let [only] = samples {
            return take(0, only);
        }
        let present = || samples.iter().enumerate().rev().filter(|(_, one)| !one.is_empty());
        let span = |(carrier, antennas): (usize, &&[&[Complex32]])| {
            antennas[0].len() * self.0[0] == samples[0][0].len() * self.0[carrier]
        };
        assert!(present().all(span), "the carriers' samples must last equally long");
        for piece in 0..samples[0][0].len().div_ceil(self.0[0] / 2) {
            for (carrier, antennas) in present() {
                let half = self.0[carrier] / 2;
                let part = piece * half..antennas[0].len().min((piece + 1) * half);
                let views: Views<_> = antennas.iter().map(|one| &one[part.clone()]).collect();
                take(carrier, &views);
            }
        }
    }
}

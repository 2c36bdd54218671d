//! Who is in a DMRS symbol. The method is ours, and takes the antennas to have about equal noise.
//!
//! In the delay domain the paths of one layer gather near zero, those of other cyclic shifts at even
//! steps from there, and the rest is noise. Comparing their energies needs no knowledge of the level.

use stti_dsp::{Complex32, SimdLevel, estimation};

/// The standard normal deviate that noise exceeds as often as it passes for a DMRS: 0.1 %.
const FALSE_DMRS_DEVIATE: f32 = 3.09;
/// The delays in which the energy is sought, as shares of a symbol: −2 µs to 4 µs.
const EARLIEST: f32 = 0.03;
const LATEST: f32 = 0.06;

/// The energy of some independent complex values.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Energy {
    pub sum: f32,
    pub count: f32,
}

impl Energy {
    fn add(&mut self, level: SimdLevel, values: &[Complex32]) {
        self.sum += estimation::energy(level, values);
        self.count += values.len() as f32;
    }

    /// Whether these values hold more than `noise` does, which counts as `floor` at least.
    ///
    /// The ratio of the means has an F distribution, whose cube root is nearly normal (Paulson, 1942).
    pub fn exceeds(self, noise: Self, floor: f32) -> bool {
        let root = (self.sum / self.count / (noise.sum / noise.count).max(floor)).cbrt();
        let (own, other) = ((9.0 * self.count).recip(), (9.0 * noise.count).recip());
        (1.0 - other) * root - (1.0 - own) > FALSE_DMRS_DEVIATE * (other * root * root + own).sqrt()
    }
}

/// Sums delay profiles that may hold a signal at each of `shifts` evenly spaced cyclic shifts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tally {
    shifts: usize,
    /// Every so many of the shifts are the UE's own.
    own_step: usize,
    pub own: Energy,
    pub foreign: Energy,
    pub noise: Energy,
}

impl Tally {
    pub fn new(shifts: usize, own_shifts: usize) -> Self {
        let nothing = Energy::default();
        Self {
            shifts,
            own_step: shifts / own_shifts,
            own: nothing,
            foreign: nothing,
            noise: nothing,
        }
    }

    /// Adds the `profile` of a DMRS that spans `width` subcarriers.
    pub fn add(&mut self, level: SimdLevel, width: usize, profile: &[Complex32]) {
        let period = profile.len() / self.shifts;
        let bins = |share: f32| (share * width as f32).ceil() as usize;
        let room = period - period.div_ceil(4);
        let before = bins(EARLIEST).min(room / 3);
        let after = (bins(LATEST) + 1).min(room - before);
        // The bins next to a signal's have most of what it leaks.
        let guard = (period - before - after) / 6;
        for (shift, bins) in profile.chunks_exact(period).enumerate() {
            for (shift, bins) in [(shift, &bins[..after]), (shift + 1, &bins[period - before..])] {
                let is_own = shift.is_multiple_of(self.own_step);
                (if is_own { &mut self.own } else { &mut self.foreign }).add(level, bins);
            }
            self.noise.add(level, &bins[after + guard..period - before - guard]);
        }
    }
}

//! Whether the cell is still where the tracker has it.

use stti_dsp::SimdLevel;

use super::cell::Identity;
use super::channel::CentralChannel;
use super::mib::MibReader;
use super::pilots::Reading;
use crate::Carrier;
use crate::downlink::pbch;
use crate::grid::Grid;
use crate::time::Subframe;

/// Tells a lasting step in a reading from its usual scatter.
#[derive(Clone, Copy, Debug)]
pub(super) struct StepDetector {
    /// The smallest step that counts.
    floor: f64,
    variance: f64,
    readings: f64,
    /// Outliers in a row, with their sign.
    outliers: i32,
}

impl StepDetector {
    pub fn new(floor: f64) -> Self {
        Self { floor, variance: 0.0, readings: 0.0, outliers: 0 }
    }

    /// Takes an error that should be near zero, and says whether it is an ordinary one.
    pub fn accepts(&mut self, error: Reading) -> bool {
        let square = error.value.powi(2);
        if self.readings >= 8.0
            && square > self.floor.powi(2) + 36.0 * (self.variance + error.variance)
        {
            let sign = error.value.signum() as i32;
            self.outliers = sign + if self.outliers.signum() == sign { self.outliers } else { 0 };
            return false;
        }
        self.outliers = 0;
        self.readings = (self.readings + 1.0).min(200.0);
        self.variance += (square - self.variance) / self.readings;
        true
    }

    pub fn stepped(&self) -> bool {
        self.outliers.abs() >= 3
    }
}

/// Reads every frame's MIB, because a cut of whole frames leaves no other trace.
pub(super) struct MibCheck {
    carrier: Carrier,
    channel: CentralChannel,
    reader: MibReader,
    /// Unreadable frames in a row despite a clean signal; `None` until the cell has shown a MIB.
    failures: Option<usize>,
}

impl MibCheck {
    const MAX_FAILURES: usize = 4;

    pub fn new(level: SimdLevel, carrier: &Carrier, antennas: usize, has_mib: bool) -> Self {
        let identity = Identity::of(carrier);
        Self {
            carrier: *carrier,
            channel: CentralChannel::new(level, identity, antennas),
            reader: MibReader::new(level, identity, antennas),
            failures: has_mib.then_some(0),
        }
    }

    /// Whether subframe 0 in `grid` shows that the lock is wrong. If its pilots are `clean`, the
    /// MIB ought to be readable.
    pub fn contradicts(&mut self, subframe: Subframe, grid: &Grid, clean: bool) -> bool {
        let ports = self.carrier.ports;
        self.channel.estimate(subframe, grid, ports, 2);
        let frame = [self.reader.demodulate(grid, &self.channel, ports)];
        let quarters = (0..pbch::FRAMES).map(|n| (usize::from(subframe.sfn()) + n) % pbch::FRAMES);
        let mut found = quarters.filter_map(|quarter| self.reader.decode(&frame, quarter, ports));
        match found.next() {
            Some(found) if (found.carrier, found.sfn) == (self.carrier, subframe.sfn()) => {
                self.failures = Some(0);
            }
            Some(found) if !found.is_blank() => return true,
            _ => self.failures = self.failures.map(|count| if clean { count + 1 } else { 0 }),
        }
        self.failures >= Some(Self::MAX_FAILURES)
    }
}

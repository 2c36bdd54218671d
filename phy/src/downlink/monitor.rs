//! Listens to a recording of the downlink.

use stti_dsp::{Complex32, SimdLevel};

use super::receiver::{Brief, Observer, Receiver};
use super::{BackEnd, Event, FrontEnd};
use crate::Numerology;
use crate::config::Scenario;
use crate::sync::DetectedCell;

/// What a [`Monitor`] looks for, besides cells and their system information.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Interests<'a> {
    /// The cell to lock to, and the UEs to follow. Its explicit entries are not looked at.
    pub scenario: Option<&'a Scenario>,
    /// Further RNTIs, taken to have 1 ms TTIs in transmission mode 1 or 2.
    pub rntis: Vec<u16>,
    /// Whether to report each subframe's PCFICH and PHICH.
    pub control: bool,
}

/// The UE's receiver without its uplink. It tries each block alone before it combines, and without a
/// scenario it finds the power ratios and the TDD configuration from the signal.
pub struct Monitor(Receiver);

struct Callback<F>(F);

impl<F: FnMut(Event<'_>)> Observer for Callback<F> {
    fn event(&mut self, event: Event<'_>) {
        self.0(event);
    }
}

impl Monitor {
    /// For samples at the rate of `numerology`, whose prefix does not matter. Panics unless there are
    /// 1 to 4 `antennas`.
    pub fn new(
        level: SimdLevel,
        numerology: Numerology,
        antennas: usize,
        interests: &Interests<'_>,
    ) -> Self {
        let brief = Brief {
            cell: interests.scenario.map(|scenario| scenario.cell.clone()),
            ues: interests
                .scenario
                .iter()
                .flat_map(|scenario| &scenario.ues)
                .map(|ue| ue.downlink.clone())
                .collect(),
            rntis: interests.rntis.clone(),
            recording: true,
            report_control: interests.control,
        };
        Self(Receiver::new(level, numerology.fft_size(), antennas, brief))
    }

    /// Two halves for two threads, which together report what this would.
    pub fn split(self) -> (FrontEnd, BackEnd) {
        self.0.split()
    }

    /// Takes equally many samples of each antenna, and reports what they complete.
    pub fn push(&mut self, samples: &[&[Complex32]], report: impl FnMut(Event<'_>)) {
        self.0.push(samples, &mut Callback(report));
    }

    /// Steps over `count` samples that are missing from the recording.
    pub fn skip(&mut self, count: u64, report: impl FnMut(Event<'_>)) {
        self.0.skip(count, &mut Callback(report));
    }

    /// Ends the recording, and reports what is left. A short one is only searched now.
    pub fn finish(&mut self, report: impl FnMut(Event<'_>)) {
        self.0.finish(&mut Callback(report));
    }

    /// After [`Monitor::finish`], every cell that could be confirmed, the strongest first.
    pub fn cells(&self) -> Vec<DetectedCell> {
        self.0.synchroniser.cells()
    }

    /// The uplink-downlink configuration of a TDD cell, once the signal has settled it.
    pub fn tdd_configuration(&self) -> Option<usize> {
        self.0.tdd_configuration()
    }
}

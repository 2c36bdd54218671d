//! The UE.

mod access;
mod answer;
mod sender;

use stti_dsp::{Complex32, SimdLevel};

use self::answer::Answerer;
use super::{Event, Host};
use crate::config::{ConfigError, Scenario};

use crate::downlink;
use crate::downlink::receiver::{Brief, Observer, Receiver};
use crate::sync::Timing;
use crate::time::{Subframe, Tti};

/// A UE. It knows its scenario, and learns the cell's timing, frequency and channel from samples.
///
/// Samples run at the carrier's customary rate, by the UE's own clock. Once it has locked to the cell,
/// nothing is allocated.
pub struct Ue {
    receiver: Receiver,
    answerer: Answerer,
    offsets: Option<Offsets>,
}

/// The errors of a UE's oscillator, as its downlink shows them.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Offsets {
    /// Where the carrier lies; positive is above the centre.
    pub cfo_hz: f64,
    /// Positive when a frame takes more samples than it should.
    pub clock_ppm: f64,
}

impl Ue {
    /// UE number `index` of `scenario`. Panics if there is none.
    pub fn new(level: SimdLevel, scenario: &Scenario, index: usize) -> Result<Self, ConfigError> {
        super::check_link(scenario)?;
        let (cell, ue) = (&scenario.cell, &scenario.ues[index]);
        let brief =
            Brief { cell: Some(cell.clone()), ues: vec![ue.downlink.clone()], ..Brief::default() };
        let receiver =
            Receiver::new(level, cell.carrier.bandwidth.fft_size(), ue.rx_antennas(), brief);
        Ok(Self { receiver, answerer: Answerer::new(level, cell, ue), offsets: None })
    }

    /// Tells it the two carriers. One oscillator's error is in proportion to them; by default they
    /// are taken to be equal.
    #[must_use]
    pub fn with_carriers(mut self, downlink_hz: f64, uplink_hz: f64) -> Self {
        self.answerer.sender.carrier_ratio = uplink_hz / downlink_hz;
        self
    }

    /// What it corrects for, while it is locked.
    pub fn offsets(&self) -> Option<Offsets> {
        self.offsets
    }

    /// Steps over `count` downlink samples that were lost. It stays connected across half a second.
    pub fn skip(&mut self, count: u64, host: &mut dyn Host) {
        let Self { receiver, answerer, offsets } = self;
        receiver.skip(count, &mut Wiring { resumes: true, answerer, offsets, host });
    }

    /// Takes the next downlink samples, equally many for each of `ue.rx_antennas`.
    pub fn process(&mut self, samples: &[&[Complex32]], host: &mut dyn Host) {
        let Self { receiver, answerer, offsets } = self;
        receiver.push(samples, &mut Wiring { resumes: false, answerer, offsets, host });
    }
}

/// Passes the receiver's results to the host and the uplink.
struct Wiring<'a> {
    /// Whether a lock goes on from the last, with the same count of subframes.
    resumes: bool,
    answerer: &'a mut Answerer,
    offsets: &'a mut Option<Offsets>,
    host: &'a mut dyn Host,
}

impl Observer for Wiring<'_> {
    fn event(&mut self, event: downlink::Event<'_>) {
        self.host.event(Event::Downlink(event));
        match event {
            downlink::Event::Locked { samples, .. } => {
                self.answerer.start_from(samples, self.resumes)
            }
            downlink::Event::Lost => *self.offsets = None,
            downlink::Event::Dci(report) => self.answerer.note(&report, self.host),
            _ => {}
        }
    }

    fn access_rnti(&self, subframe: Subframe) -> Option<u16> {
        self.answerer.access_rnti(subframe)
    }

    fn symbols(&mut self, rnti: u16, symbols: &[Complex32]) {
        self.host.event(Event::Symbols { rnti, symbols });
    }

    fn tti_ended(&mut self, tti: Tti, timing: &Timing) {
        let clock_ppm = (timing.clock_ratio - 1.0) * 1e6;
        *self.offsets = Some(Offsets { cfo_hz: timing.cfo_hz, clock_ppm });
        self.answerer.answer(tti, timing, self.host);
    }
}

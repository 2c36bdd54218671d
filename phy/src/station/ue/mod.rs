//! The UE.

mod access;
mod answerer;
mod dcis;
mod persistent;
mod process;
mod sender;
mod status;
mod traffic;

use arrayvec::ArrayVec;
use stti_dsp::{Complex32, SimdLevel};

use self::answerer::Answerer;
use super::spans::{Carriers, Rates};
use super::{Event, Host};
use crate::config::{ConfigError, Scenario};
use crate::downlink;
use crate::downlink::equaliser::Observation;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::receiver::{Brief, Observer, Receiver};
use crate::sync::Timing;
use crate::time::{Subframe, Tti};

/// A UE. It knows its scenario, and learns each carrier's timing, frequency and channel from samples.
///
/// Samples run at each carrier's customary rate, by the UE's own clock. Once it has locked to its
/// cells, nothing is allocated.
pub struct Ue {
    rates: Rates,
    receivers: Vec<Receiver>,
    answerer: Answerer,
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
        let receiver = |carrier| {
            let Scenario { cell, ues, .. } = scenario.carrier(carrier);
            let (ue, size) = (&ues[index], cell.carrier.bandwidth.fft_size());
            let (cell, ues) = (Some(cell.clone()), vec![ue.downlink.clone()]);
            Receiver::new(level, size, ue.rx_antennas(), Brief { cell, ues, ..Brief::default() })
        };
        Ok(Self {
            rates: Rates::of(scenario),
            receivers: (0..scenario.carriers()).map(receiver).collect(),
            answerer: Answerer::new(level, scenario, index),
        })
    }

    /// Tells it the primary cell's two frequencies. One oscillator's error is in proportion to them;
    /// by default they are taken to be equal.
    #[must_use]
    pub fn with_carriers(mut self, downlink_hz: f64, uplink_hz: f64) -> Self {
        self.answerer.tracks[0].sender.carrier_ratio = uplink_hz / downlink_hz;
        self
    }

    /// What it corrects for, while it is locked to the primary cell.
    pub fn offsets(&self) -> Option<Offsets> {
        let (_, Timing { cfo_hz, clock_ratio, .. }) = self.answerer.tracks[0].latest?;
        Some(Offsets { cfo_hz, clock_ppm: (clock_ratio - 1.0) * 1e6 })
    }

    /// Steps over downlink samples that were lost: `count` of the primary carrier, and as long a time
    /// of any other. It stays connected across half a second.
    pub fn skip(&mut self, count: u64, host: &mut dyn Host) {
        let Self { rates, receivers, answerer } = self;
        for (carrier, receiver) in receivers.iter_mut().enumerate() {
            let wiring = &mut Wiring { carrier, resumes: true, answerer, host };
            receiver.skip(rates.scale(carrier, count), wiring);
        }
    }

    /// Takes the next downlink samples of a scenario with one carrier, equally many for each of
    /// `ue.rx_antennas`.
    pub fn process(&mut self, samples: &[&[Complex32]], host: &mut dyn Host) {
        self.process_carriers(&[samples], host);
    }

    /// The same by carrier, the primary first. All must last equally long.
    pub fn process_carriers(&mut self, samples: &Carriers<'_>, host: &mut dyn Host) {
        let Self { rates, receivers, answerer } = self;
        rates.interleave(samples, |carrier, samples| {
            receivers[carrier]
                .push(samples, &mut Wiring { carrier, resumes: false, answerer, host });
        });
    }
}

/// Passes one receiver's results to the host and the uplink.
struct Wiring<'a> {
    carrier: usize,
    /// Whether a lock goes on from the last, with the same count of subframes.
    resumes: bool,
    answerer: &'a mut Answerer,
    host: &'a mut dyn Host,
}

impl Wiring<'_> {
    fn aligned(&self, tti: impl Into<Tti>) -> Tti {
        self.answerer.aligned(self.carrier, tti.into())
    }
}

impl Observer for Wiring<'_> {
    fn event(&mut self, event: downlink::Event<'_>) {
        self.host.event(Event::Downlink(event));
        match event {
            downlink::Event::Locked { samples, .. } => {
                self.answerer.start_from(self.carrier, samples, self.resumes);
            }
            downlink::Event::Lost => self.answerer.tracks[self.carrier].latest = None,
            downlink::Event::Dci(mut report) => {
                (report.tti, report.last_tti) =
                    (self.aligned(report.tti), self.aligned(report.last_tti));
                self.answerer.note(self.carrier, &report, self.host);
            }
            _ => {}
        }
    }

    fn access_rnti(&self, subframe: Subframe) -> Option<u16> {
        self.answerer.access_rnti(self.carrier, subframe)
    }

    fn keeps_occasions(&self) -> bool {
        matches!(self.answerer.access, access::Access::Aligned { .. })
    }

    fn symbols(&mut self, rnti: u16, symbols: &[Complex32]) {
        self.host.event(Event::Symbols { rnti, symbols });
    }

    fn indicator(&self, subframe: Subframe) -> ArrayVec<(usize, usize), 2> {
        self.answerer.indicators(self.carrier, self.aligned(subframe).subframe()).take(2).collect()
    }

    fn indicated(&mut self, subframe: Subframe, group: usize, sequence: usize, ack: Option<bool>) {
        let subframe = self.aligned(subframe).subframe();
        self.answerer.take_indicator((self.carrier, subframe, (group, sequence)), ack);
    }

    fn channel(&mut self, tti: Tti, layout: &SubframeLayout, observation: &mut Observation<'_>) {
        let tti = self.aligned(tti);
        self.answerer.amplifier.observe(self.carrier, tti, observation);
        self.answerer.reporter.observe(self.carrier, tti, layout, observation);
    }

    fn tti_ended(&mut self, tti: Tti, timing: &Timing) {
        self.answerer.answer(self.carrier, self.aligned(tti), timing, self.host);
    }
}

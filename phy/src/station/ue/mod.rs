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
        Ok(Self { receiver, answerer: Answerer::new(level, cell, ue) })
    }

    /// Takes the next downlink samples, equally many for each of `ue.rx_antennas`.
    pub fn process(&mut self, samples: &[&[Complex32]], host: &mut dyn Host) {
        self.receiver.push(samples, &mut Wiring { answerer: &mut self.answerer, host });
    }
}

/// Passes the receiver's results to the host and the uplink.
struct Wiring<'a> {
    answerer: &'a mut Answerer,
    host: &'a mut dyn Host,
}

impl Observer for Wiring<'_> {
    fn event(&mut self, event: downlink::Event<'_>) {
        self.host.event(Event::Downlink(event));
        match event {
            downlink::Event::Locked { samples, .. } => self.answerer.start_from(samples),
            downlink::Event::Dci(report) => self.answerer.note(&report, self.host),
            _ => {}
        }
    }

    fn access_rnti(&self, subframe: Subframe) -> Option<u16> {
        self.answerer.access_rnti(subframe)
    }

    fn tti_ended(&mut self, tti: Tti, timing: &Timing) {
        self.answerer.answer(tti, timing, self.host);
    }
}

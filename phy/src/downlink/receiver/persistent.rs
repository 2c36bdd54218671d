//! A UE's configured downlink assignment (TS 36.321 §5.3.1).

use super::listener::Listener;
use crate::dci::Field;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::Message;
use crate::downlink::pdsch::ConfiguredAssignment;
use crate::procedure::Persistent;
use crate::time::Tti;

/// A PDSCH to be decoded.
#[derive(Clone, Copy)]
pub(super) struct Task {
    pub message: Message,
    pub persistent: Option<Persistent>,
    /// For a UE, its HARQ process.
    pub process: usize,
}

impl Listener {
    /// Acts on a DCI for one of its RNTIs. Returns what the DCI means for semi-persistent scheduling,
    /// and any PDSCH that comes with it.
    pub fn take(&mut self, message: &Message) -> (Option<Persistent>, Option<Task>) {
        let sps = self.ue.as_ref().and_then(|ue| ue.sps).filter(|sps| sps.rnti == message.rnti);
        let persistent = sps.and_then(|sps| sps.validate(&message.dci));
        let process = match persistent {
            _ if !message.dci.format().is_assignment() => None,
            Some(Persistent::Release) => {
                self.configured = None;
                None
            }
            Some(Persistent::Activation) => {
                let schedule = sps.and_then(|sps| sps.downlink).map(|one| one.from(message.tti));
                self.configured =
                    schedule.map(|schedule| ConfiguredAssignment { schedule, message: *message });
                schedule.filter(|one| one.includes(message.tti)).map(|one| one.process(message.tti))
            }
            _ => Some(message.dci.get(Field::Harq)),
        };
        (persistent, process.map(|process| Task { message: *message, persistent, process }))
    }

    /// Its PDSCH in `tti`, where it has had no assignment.
    pub fn occasion(&self, layout: &SubframeLayout, tti: Tti) -> Option<Task> {
        let configured = self.configured.filter(|_| self.last_short != Some(tti))?;
        Some(Task {
            message: configured.at(layout, tti)?,
            persistent: Some(Persistent::Occasion),
            process: configured.schedule.process(tti),
        })
    }
}

//! What the base station hears at the end of a subframe: preambles, first messages and SRS.

use stti_dsp::Planes;

use super::Core;
use crate::procedure::power::Sending;
use crate::station::planner::Caller;
use crate::station::{Event, Host, UplinkEntry};
use crate::time::{Subframe, Tti};
use crate::uplink::{Channel, Demodulated, Occasion, Report};

impl Core {
    /// `preambles` is the subframe's PRACH window, if it has one.
    pub(super) fn end_subframe(
        &mut self,
        subframe: Subframe,
        (grids, preambles): (&[Demodulated<'_>], Option<&Planes>),
        host: &mut dyn Host,
    ) {
        let tti = Tti::from(subframe);
        let awaited =
            preambles.filter(|_| self.base.clients.iter().any(|client| !client.connected));
        awaited.inspect(|window| self.receivers[0].load_preambles(window));
        for ue in 0..self.base.clients.len() {
            let client = &mut self.base.clients[ue];
            let (rnti, connected) = (client.aggregate.rnti(), client.connected);
            let first_message = client.first_message.take_if(|first| first.tti == tti);
            let preamble = Occasion::new(tti, rnti, Channel::Prach);
            if awaited.is_some()
                && !connected
                && let Some(Report { delay_us: Some(delay_us), .. }) =
                    self.hear((ue, 0), preamble, grids, host)
            {
                self.base.clients[ue].caller = Some(Caller { subframe, delay_us });
            }
            // It holds only padding, but shows that the response has arrived.
            if let Some(report) = first_message.and_then(|it| self.hear((ue, 0), it, grids, host)) {
                self.take_request(ue, tti, report.snr_db, host);
            }
            for carrier in 0..grids.len() {
                let client = &mut self.base.clients[ue];
                let asked = client.links[carrier].sounding.take_if(|due| *due <= subframe);
                let aperiodic = asked == Some(subframe);
                if connected && client.aggregate[carrier].ue.srs.is_due(aperiodic, subframe) {
                    let srs = Occasion::new(tti, rnti, Channel::Srs { aperiodic });
                    self.hear((ue, carrier), srs, grids, host);
                }
            }
        }
    }

    /// The measurements of an occasion in which the UE was heard, and any block was good.
    fn hear(
        &mut self,
        (ue, carrier): (usize, usize),
        occasion: Occasion,
        grids: &[Demodulated<'_>],
        host: &mut dyn Host,
    ) -> Option<Report<'static>> {
        let client = &mut self.base.clients[ue];
        let config = &client.aggregate[carrier].ue;
        let report = self.receivers[carrier].receive(grids[carrier], config, &occasion, None);
        let report = report.ok().filter(|report| !report.dtx)?;
        host.event(Event::Listened(UplinkEntry { carrier, occasion }));
        if occasion.channel != Channel::Prach {
            client.measure(&Sending::new(carrier, occasion), &report, host);
        }
        (report.tbs.is_none() || report.crc_ok()).then(|| report.detached())
    }
}

//! What the base station hears at the end of a subframe: preambles, first messages and SRS.

use stti_dsp::Planes;

use super::Core;
use crate::grid::Grid;
use crate::station::planner::Caller;
use crate::station::{Event, Host, UplinkEntry};
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::{Channel, Occasion, Report};

impl Core {
    /// `preambles` is the subframe's PRACH window, if it has one.
    pub(super) fn end_subframe(
        &mut self,
        subframe: Subframe,
        (grid, preambles): (&Grid, Option<&Planes>),
        host: &mut dyn Host,
    ) {
        let tti = Tti::new(subframe, TtiLength::Subframe, 0);
        let awaited =
            preambles.filter(|_| self.base.clients.iter().any(|client| !client.connected));
        awaited.inspect(|window| self.receiver.load_preambles(window));
        for ue in 0..self.base.clients.len() {
            let client = &mut self.base.clients[ue];
            let (rnti, first_message) =
                (client.config.rnti, client.first_message.take_if(|first| first.tti == tti));
            let may_call = awaited.is_some() && !client.connected;
            let sounds = client.connected && client.config.srs.is_due(false, subframe);
            if may_call
                && let Some(Report { delay_us: Some(delay_us), .. }) =
                    self.hear(ue, &Occasion::new(tti, rnti, Channel::Prach), grid, host)
            {
                self.base.clients[ue].caller = Some(Caller { subframe, delay_us });
            }
            // It holds only padding, but shows that the response has arrived.
            if let Some(report) =
                first_message.and_then(|occasion| self.hear(ue, &occasion, grid, host))
            {
                self.connect(ue, tti, report.snr_db, host);
            }
            if sounds {
                self.hear(
                    ue,
                    &Occasion::new(tti, rnti, Channel::Srs { aperiodic: false }),
                    grid,
                    host,
                );
            }
        }
    }

    /// The measurements of an occasion in which the UE was heard, and any block was good.
    fn hear(
        &mut self,
        ue: usize,
        occasion: &Occasion,
        grid: &Grid,
        host: &mut dyn Host,
    ) -> Option<Report<'static>> {
        let client = &mut self.base.clients[ue];
        let report = self
            .receiver
            .receive(grid, &client.config, occasion, None)
            .ok()
            .filter(|report| !report.dtx)?;
        host.event(Event::Listened(UplinkEntry(*occasion)));
        if occasion.channel != Channel::Prach {
            client.measure(occasion.tti, &report);
        }
        let Report { snr_db, delay_us, .. } = report;
        (report.tbs.is_none() || report.crc_ok()).then_some(Report {
            snr_db,
            delay_us,
            ..Report::SILENCE
        })
    }
}

//! Answers random access preambles (TS 36.321 §5.1.4). Each UE has its own, so none contend.

use crate::dci::Riv;
use crate::downlink::layout::SubframeLayout;
use crate::mac::Response;
use crate::prb::PrbSet;
use crate::procedure::Aligner;
use crate::station::base::Base;
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::prach::Prach;
use crate::uplink::{Channel, Grant, Occasion};

/// The PRBs of the PUSCH that a response grants, where there are as many.
const MESSAGE_PRBS: usize = 3;

/// A preamble that waits for its response.
#[derive(Clone, Copy, Debug)]
pub(in crate::station) struct Caller {
    pub subframe: Subframe,
    pub delay_us: f32,
}

impl Base {
    /// The UE whose preamble is to be answered in a subframe with `layout`, and the layout with a PDCCH
    /// that is long enough for that. Subframes 0 and 5 are left to the broadcasts.
    pub(in crate::station) fn next_caller(
        &self,
        layout: SubframeLayout,
    ) -> Option<(usize, SubframeLayout)> {
        let is_due =
            |caller: Caller| self.cell.access.window(caller.subframe).contains(&layout.subframe);
        let index = self.clients.iter().position(|client| client.caller.is_some_and(is_due))?;
        Some((index, self.cell.with_common_space(layout)?))
            .filter(|_| !layout.subframe.number().is_multiple_of(5))
    }

    /// Sends the response in the subframe that starts now, if there is room for it and for its grant.
    pub(in crate::station) fn respond(&mut self, index: usize) -> Option<()> {
        let (now, ue) = (self.now.subframe(), &self.clients[index].config);
        let (caller, timeline, rnti) = (self.clients[index].caller?, ue.timeline, ue.rnti);
        let tti = Tti::new(self.cell.access.message(now), TtiLength::Subframe, 0);
        let free = self.free_prbs(tti).stretches().last()?;
        let prbs = free.end - free.len().min(MESSAGE_PRBS)..free.end;
        let response = Response {
            preamble: ue.preamble,
            timing_advance: Aligner::first_command(timeline, caller.delay_us),
            allocation: Riv::new(self.ledger.layout.prbs(), 1).encode(prbs.start, prbs.len())?
                as usize,
            mcs: 0,
            tpc: Response::NO_CHANGE,
            rnti,
        };
        self.send_common(
            Prach::rnti(caller.subframe),
            self.response.as_ref()?.assignment(0),
            &response.write(),
        )?;

        let grant = Grant {
            rb_start: prbs.start,
            rb_count: prbs.len(),
            mcs: response.mcs,
            in_response: true,
            ..Grant::default()
        };
        self.bookings.book(tti, prbs);
        let client = &mut self.clients[index];
        client.first_message = Some(Occasion::new(
            tti,
            rnti,
            Channel::Pusch { grant, initial: None, shared_dmrs: None },
        ));
        (client.caller, client.aligner) = (None, Some(Aligner::new(timeline, now)));
        Some(())
    }

    /// The PRBs that a PUSCH may still have in `tti`. The PRACH keeps its own only while a UE needs it.
    pub(in crate::station) fn free_prbs(&self, tti: Tti) -> PrbSet {
        let prach = &self.cell.access.prach;
        let awaited =
            prach.is_in(tti.subframe()) && self.clients.iter().any(|client| !client.connected);
        self.pusch_prbs
            - self.bookings.taken(tti)
            - PrbSet::range(if awaited { prach.prbs() } else { 0..0 })
    }
}

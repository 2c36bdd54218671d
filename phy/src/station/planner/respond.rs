//! Answers random access preambles (TS 36.321 §5.1.4). Each UE has its own, so none contend.

use crate::config::CellConfig;
use crate::dci::Riv;
use crate::downlink::layout::SubframeLayout;
use crate::mac::Response;
use crate::prb::PrbSet;
use crate::procedure::Aligner;
use crate::station::base::Base;
use crate::time::{Subframe, Tti};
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

/// `layout` as it is with a response, if it can have one. Subframes 0 and 5 are left to the
/// broadcasts, unless TDD has no others.
pub(in crate::station) fn response_layout(
    cell: &CellConfig,
    layout: SubframeLayout,
) -> Option<SubframeLayout> {
    let has_no_others = cell.tdd.is_some_and(|tdd| matches!(tdd.configuration, 0 | 6));
    cell.with_common_space(layout)
        .filter(|_| has_no_others || !layout.subframe.number().is_multiple_of(5))
}

impl Base {
    /// The UE whose preamble is to be answered in a subframe with `layout`, and the layout with a PDCCH
    /// that is long enough for that.
    pub(in crate::station) fn next_caller(
        &self,
        layout: SubframeLayout,
    ) -> Option<(usize, SubframeLayout)> {
        let cell = &self.carriers[0].cell;
        let is_due =
            |caller: Caller| cell.access.window(caller.subframe).contains(&layout.subframe);
        let index = self.clients.iter().position(|client| client.caller.is_some_and(is_due))?;
        Some((index, response_layout(cell, layout)?))
    }

    /// Sends the response in the subframe that starts now, if there is room for it and for its grant.
    pub(in crate::station) fn respond(&mut self, index: usize) -> Option<()> {
        let (now, ue) = (self.now.subframe(), &self.clients[index].aggregate[0].ue);
        let (caller, timeline, rnti) = (self.clients[index].caller?, ue.timeline, ue.rnti);
        let tti = Tti::from(self.carriers[0].cell.access.message(now));
        let free = self.free_prbs(0, tti).stretches().last()?;
        let prbs = free.end - free.len().min(MESSAGE_PRBS)..free.end;
        let response = Response {
            preamble: ue.preamble,
            timing_advance: Aligner::first_command(timeline, caller.delay_us),
            allocation: Riv::new(self.carriers[0].ledger.layout.prbs(), 1)
                .encode(prbs.start, prbs.len())? as usize,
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
            tpc: response.tpc,
            in_response: true,
            ..Grant::default()
        };
        self.carriers[0].bookings.book(tti, PrbSet::range(prbs));
        let client = &mut self.clients[index];
        client.first_message = Some(Occasion::new(
            tti,
            rnti,
            Channel::Pusch { grant, initial: None, shared_dmrs: None },
        ));
        (client.caller, client.aligner) = (None, Some(Aligner::new(timeline, now)));
        Some(())
    }
}

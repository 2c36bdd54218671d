//! Turns a scheduler's request into an uplink grant.

use std::ops::Range;

use super::{Offer, Planner, Request, choose, control};
use crate::downlink::message::Message;
use crate::prb::PrbSet;
use crate::time::Tti;
use crate::uplink::{Allocations, Grant, Transmission, pusch};

/// The first of the MCS values that keep a block's size and modulation (TS 36.213 §8.6.1).
const RETRANSMISSION_MCS: usize = 29;

impl Planner<'_> {
    pub(super) fn grant(
        &mut self,
        index: usize,
        tti: Tti,
        process: usize,
        request: &Request,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> Option<()> {
        let base = &mut *self.base;
        let target = base.clients[index].config.timeline.answer(tti);
        let free =
            base.free_prbs(target) & PrbSet::within(&request.prbs, base.ledger.layout.prbs());

        let client = &mut base.clients[index];
        let (cell, ue, attempt) = (&base.cell, &client.config, client.uplink.next_attempt(process));
        let widest = attempt.block.map_or(usize::MAX, |initial| initial.rb_count);
        let fits = |prbs: &Range<usize>| {
            prbs.len() <= widest && (PrbSet::range(prbs.clone()) - free).is_empty()
        };
        let prbs = Allocations::new(cell, ue).all().filter(fits).last()?;
        let layers =
            attempt.block.map_or(request.layers.clamp(1, ue.ul_ports), |initial| initial.layers);
        let mut precoders = (0..=pusch::last_precoding(ue.ul_ports))
            .filter(|&field| pusch::layer_count(ue.ul_ports, field) == layers);
        let turn = request.precoder.unwrap_or(tti.count() as usize) % precoders.clone().count();
        let grant = Grant {
            precoding: precoders.nth(turn)?,
            rb_start: prbs.start,
            rb_count: prbs.len(),
            harq: process,
            ndi: attempt.ndi,
            rv: attempt.redundancy_version(),
            tpc: super::TPC_NO_CHANGE,
            ..Grant::default()
        };
        let with_mcs = |mcs, initial| {
            Transmission::new(cell, ue, target, &Grant { mcs, ..grant }, initial).ok()
        };
        let pusch = match attempt.block {
            None => {
                // An assignment that follows may put a HARQ-ACK over some of the data.
                let offer = |pusch: Transmission| {
                    Offer::new(
                        pusch.grant.mcs,
                        (pusch.modulation, layers),
                        pusch.block_bits,
                        pusch.data_bits(1),
                    )
                };
                let offers =
                    (0..=ue.highest_ul_mcs).filter_map(|mcs| with_mcs(mcs, None)).map(offer);
                with_mcs(choose(offers, accept)?.mcs, None)?
            }
            // A UE that has missed every grant so far takes this one as the first, so it must name
            // the same size. That waits for a subslot of the same length.
            Some(initial) => {
                with_mcs(initial.mcs, None).filter(|pusch| pusch.initial == initial).or_else(
                    || with_mcs(RETRANSMISSION_MCS, Some(initial)).filter(|_| attempt.heard > 0),
                )?
            }
        };

        let layout = control::layout(&ue.downlink, &base.ledger.layout, tti, true)?;
        let place = control::find(&mut base.ledger, &ue.downlink, tti, &layout, request.level)?;
        let message = Message { tti, rnti: ue.rnti, dci: pusch.grant.pack(&layout)?, place };
        base.ledger.claim_control(Some(&ue.downlink), tti, place);
        base.transmitter.add_dci(Some(&ue.downlink), &message);
        base.bookings.book(target, prbs);
        client.uplink.send(process, pusch.initial, tti);
        client.expected(target).grant = Some((pusch.grant, attempt.block));
        Some(())
    }
}

//! Turns a scheduler's request into a downlink assignment with its data.

use super::room::Room;
use super::{Offer, Planner, Request, choose, control, spatial};
use crate::dci::{Field, Fields};
use crate::downlink::message::Message;
use crate::downlink::pdsch::{self, Block, Bundle};
use crate::prb::PrbSet;
use crate::station::base::Base;
use crate::station::{BlockId, Event, host};
use crate::time::Tti;

impl Planner<'_> {
    pub(super) fn assign(
        &mut self,
        index: usize,
        tti: Tti,
        process: usize,
        request: &Request,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> Option<()> {
        let base = &mut *self.base;
        let wanted = PrbSet::within(&request.prbs, base.ledger.layout.prbs());
        let clear = wanted - base.control_prbs(tti.length());
        let client = &mut base.clients[index];
        let (ue, ledger) = (&client.config.downlink, &mut base.ledger);
        let layout = control::layout(ue, &ledger.layout, tti, false)?;
        // Where the SPDCCH of shorter TTIs leaves no allocation at all, every second TTI crowds it.
        let crowds = tti.count().is_multiple_of(2)
            && layout.code.largest_within(layout.prbs, clear).is_none();
        let window = if crowds { wanted } else { clear };
        let place = control::find(ledger, ue, tti, &layout, request.level)?;
        let message = |allocation, fields| {
            Some(Message { tti, rnti: ue.rnti, dci: layout.pack(allocation, fields)?, place })
        };

        let attempt = client.downlink.next_attempt(process);
        let (repetitions, version) = match ue.repetitions {
            None => (0, attempt.redundancy_version()),
            Some(rule) => {
                let allowed = if process < rule.processes { request.transmissions } else { 1 };
                let value = rule.counts().iter().rposition(|&count| count <= allowed).unwrap_or(0);
                (value, attempt.heard * rule.counts()[value] % 4)
            }
        };
        let common = |fields: Fields| {
            (fields.with(Field::Harq, process).with(Field::Ndi, attempt.ndi.into()))
                .with(Field::Rv, version)
                .with(Field::Repetitions, repetitions)
                .with(Field::Tpc, super::TPC_NO_CHANGE)
        };

        // From the highest rank down, and first without a DMRS of its own.
        let precoder = request.precoder.unwrap_or(tti.count() as usize + process);
        let most_layers = attempt.block.map_or(request.layers.clamp(1, 4), |block| block.layers);
        let ranks = (1..=most_layers).rev();
        let sharing =
            (0..if request.share_dmrs { layout.values(Field::DmrsAbsent) } else { 1 }).rev();
        let mut choices = ranks
            .filter_map(|layers| spatial::fields(ue, &layout, base.cell.antennas, layers, precoder))
            .flat_map(|fields| {
                sharing.clone().map(move |absent| fields.with(Field::DmrsAbsent, absent))
            });
        let (room, mcs) = choices.find_map(|fields| {
            let reuse = (0..layout.values(Field::SpdcchReuse))
                .map(|bits| fields.with(Field::SpdcchReuse, bits));
            let rooms = reuse.filter_map(|fields| {
                Room::find(ledger, ue, &layout, window, common(fields), &message)
            });
            let permitted =
                rooms.filter(|room| client.last_dmrs.permits(room.pdsch.scheme.dmrs()).is_ok());
            let room = permitted.max_by_key(|room| room.elements)?;
            let mcs = match attempt.block {
                None => choose(room.offers(ue.highest_mcs), accept)?.mcs,
                Some(block) => room.repeat(block, attempt.heard > 0, ue.highest_mcs)?,
            };
            Some((room, mcs))
        })?;

        let message = message(room.allocation, room.fields.with(Field::Mcs, mcs))?;
        let version = pdsch::redundancy_version(Some(ue), &message.dci, 0);
        let block = room.pdsch.block(mcs, version, attempt.block.map(|block| block.bits)).ok()?;
        let (id, command) = (BlockId { rnti: ue.rnti, carrier: 0, process }, client.command(tti));
        let payload = &mut client.payloads[process][..block.bits / 8];
        if attempt.block.is_none() {
            host::fill_block(self.host, id, command, payload);
            client
                .aligner
                .iter_mut()
                .filter(|_| command.is_some())
                .for_each(|aligner| aligner.sent(tti.subframe()));
        } else {
            self.host.event(Event::Retransmitted { block: id });
        }
        ledger.claim_control(Some(ue), tti, place);
        ledger.claim_data(&room.pdsch);
        base.transmitter.add_dci(Some(ue), &message);
        base.transmitter.add_data(&room.pdsch, block, payload);
        client.last_dmrs.note(room.pdsch.scheme.dmrs());
        client.bundle = Bundle::after(&room.pdsch, ue, &message, block);
        client.downlink.send(process, block, tti);
        client.await_answer(tti, process);
        Some(())
    }
}

impl Base {
    /// Sends the blind repetitions that are due now. One whose place has been taken is left out.
    pub(in crate::station) fn repeat(&mut self) {
        for index in 0..self.clients.len() {
            let tti = self.starting(self.clients[index].config.dl_tti());
            let (client, layout) = (&mut self.clients[index], self.ledger.layout);
            let ue = &client.config.downlink;
            let Some((bundle, tti)) =
                client.bundle.zip(tti).filter(|(bundle, tti)| bundle.is_due(&layout, ue, *tti))
            else {
                continue;
            };
            let (process, sent) =
                (bundle.message.dci.get(Field::Harq), bundle.advance(&layout, ue, tti));
            if let Ok((pdsch, block @ Block { bits, .. })) = sent.0
                && pdsch.cut_bundles().is_empty()
                && self.ledger.survey(&pdsch).is_ok_and(|(_, taken)| taken.is_empty())
            {
                self.ledger.claim_data(&pdsch);
                self.transmitter.add_data(&pdsch, block, &client.payloads[process][..bits / 8]);
            }
            client.bundle = sent.1;
            client.await_answer(tti, process);
        }
    }
}

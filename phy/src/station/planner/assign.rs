//! Turns a scheduler's request into a downlink assignment with its data.

use super::{Offer, Planner, Request, choose, control};
use crate::config::UeDownlink;
use crate::dci::{Allocation, Field, Fields, Layout};
use crate::downlink::ledger::Ledger;
use crate::downlink::message::Message;
use crate::downlink::pdsch::{Block, Pdsch};
use crate::prb::PrbSet;
use crate::station::harq::Process;
use crate::station::{BlockId, Event};
use crate::time::Tti;

/// An allocation that collides with nothing.
struct Room {
    allocation: Allocation,
    fields: Fields,
    pdsch: Pdsch,
    elements: usize,
}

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
        let window = PrbSet::within(&request.prbs, base.ledger.layout.prbs())
            - base.control_prbs(tti.length());
        let client = &mut base.clients[index];
        let (ue, ledger) = (&client.config.downlink, &mut base.ledger);
        let layout = control::layout(ue, tti, false)?;
        let place = control::find(ledger, ue, tti, &layout, request.level)?;
        let message = |allocation, fields| {
            Some(Message { tti, rnti: ue.rnti, dci: layout.pack(allocation, fields)?, place })
        };

        let reuse_values = if layout.has(Field::SpdcchReuse) { 0..4 } else { 0..1 };
        let choices = reuse_values.map(|reuse| Fields::default().with(Field::SpdcchReuse, reuse));
        let rooms =
            choices.filter_map(|fields| Room::find(ledger, ue, &layout, window, fields, &message));
        let room = rooms.max_by_key(|room| room.elements)?;

        let attempt = client.downlink.next_attempt(process);
        let mcs = match attempt.block {
            None => choose(room.offers(ue.highest_mcs), accept)?.mcs,
            Some(block) => room.repeat(&attempt, block, ue)?,
        };
        let block = room
            .pdsch
            .block(mcs, attempt.redundancy_version(), attempt.block.map(|block| block.bits))
            .ok()?;
        let fields = (room.fields.with(Field::Mcs, mcs).with(Field::Harq, process))
            .with(Field::Ndi, attempt.ndi.into())
            .with(Field::Rv, block.redundancy_version)
            .with(Field::Tpc, super::TPC_NO_CHANGE);
        let message = message(room.allocation, fields)?;

        let (id, payload) =
            (BlockId { rnti: ue.rnti, process }, &mut client.payloads[process][..block.bits / 8]);
        match attempt.block {
            None => self.host.fill(id, payload),
            Some(_) => self.host.event(Event::Retransmitted { block: id }),
        }
        ledger.claim_control(Some(ue), tti, place);
        ledger.claim_data(&room.pdsch);
        base.transmitter.add_dci(Some(ue), &message);
        base.transmitter.add_data(&room.pdsch, block, payload);
        client.downlink.send(process, block, tti);
        client.expected(client.config.timeline.answer(tti)).harq_ack = Some(process);
        Some(())
    }
}

impl Room {
    /// Tries the whole `window`, and then what is left of it without the PRBs that are taken.
    fn find(
        ledger: &mut Ledger,
        ue: &UeDownlink,
        layout: &Layout,
        mut window: PrbSet,
        fields: Fields,
        message: &dyn Fn(Allocation, Fields) -> Option<Message>,
    ) -> Option<Self> {
        loop {
            let allocation = layout.code.largest_within(layout.prbs, window)?;
            let pdsch = Pdsch::new(&ledger.layout, Some(ue), &message(allocation, fields)?).ok()?;
            let (elements, taken) = ledger.survey(&pdsch).ok()?;
            if taken.is_empty() {
                return Some(Self { allocation, fields, pdsch, elements });
            }
            window = window - taken;
        }
    }

    fn offers(&self, highest_mcs: usize) -> impl DoubleEndedIterator<Item = Offer> {
        (0..=highest_mcs).filter_map(|mcs| {
            let block = self.pdsch.block(mcs, 0, None).ok()?;
            let usable_bits = self.pdsch.usable_bits(block, self.elements);
            Some(Offer::new(mcs, block.modulation.bits(), block.bits, usable_bits))
        })
    }

    /// The MCS with which to send `block` again. One that names its size is best, because it works
    /// even if the UE has missed every DCI so far. If it may have, the block must also stand alone.
    fn repeat(&self, attempt: &Process<Block>, block: Block, ue: &UeDownlink) -> Option<usize> {
        let known = attempt.heard > 0;
        let same_size = |offer: &Offer| {
            offer.block_bits == block.bits && offer.modulation_bits == block.modulation.bits()
        };
        let explicit = self
            .offers(ue.highest_mcs)
            .rev()
            .filter(same_size)
            .find(|offer| known || offer.is_decodable());
        let implicit =
            || (0..32).rfind(|&mcs| self.pdsch.sizes.look_up(mcs) == Ok((block.modulation, None)));
        explicit.map(|offer| offer.mcs).or_else(|| implicit().filter(|_| known))
    }
}

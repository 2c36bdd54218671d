//! The downlink's occasions (TS 36.321 §5.3.1, §5.10.1).

use super::Persistence;
use crate::dci::{Field, Layout};
use crate::downlink::message::{Message, Place};
use crate::downlink::pdsch::{ConfiguredAssignment, Pdsch};
use crate::mac::{Elements, Pdu};
use crate::prb::PrbSet;
use crate::procedure::{Assignment, Serving, Timeline, persistent};
use crate::station::Direction;
use crate::station::base::{Base, Carrier, Client, Content, State};
use crate::station::planner::opening::Opening;
use crate::station::planner::room::Room;
use crate::station::planner::{Offer, Planner, Via, offer, spatial};
use crate::time::{Subframe, Tti};

/// This subframe of a frame has no broadcast, and is never MBSFN.
const PLAIN_SUBFRAME: u64 = 9;
/// An occasion with fewer resource elements than planned stays empty below this share of them.
const LEAST_SHARE: f32 = 0.8;

impl Client {
    /// The SPUCCH resource of its occasions is not that of its assignments. Where the two differ, the
    /// NACK of an occasion then does not pass for that of an assignment which the UE has missed.
    fn persistent_resource(&self) -> usize {
        self.aggregate[0].ue.spucch.sets.len().saturating_sub(1)
    }

    /// What a PDSCH of the SPS C-RNTI calls for, if it has no HARQ process.
    fn blockless(&self, timeline: Timeline, tti: Tti, configured: bool) -> Option<Assignment> {
        let resource = Some(self.persistent_resource());
        let plain = Assignment::new(0, timeline, [tti; 2])?;
        Some(Assignment { configured, resource, blockless: true, ..plain })
    }
}

impl Planner<'_> {
    /// Sends the PDSCH of an activation. It holds only padding, so that no block depends on whether the
    /// UE has found the DCI.
    pub(super) fn configure_assignment(
        &mut self,
        &Opening { ue: index, tti, timeline, .. }: &Opening,
        (layout, place): (&Layout, Place),
        window: PrbSet,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> Option<(Offer, Content)> {
        let window = window - self.base.control_prbs(0, tti.length());
        let (client, Carrier { ledger, transmitter, .. }) =
            (&mut self.base.clients[index], &mut self.base.carriers[0]);
        let Serving { cell, ue: config, .. } = &client.aggregate[0];
        let (ue, rnti, recurrence) = (&config.downlink, config.sps_rnti()?, config.sps?.downlink?);
        // A mode that only MBSFN subframes have would not suit the others.
        ue.short_mode(&ledger.layout).filter(|mode| mode.number == ue.mode)?;
        let fields = spatial::persistent_fields(ue, layout, cell.antennas)?
            .with(Field::SpucchResource, client.persistent_resource());
        let message = |allocation, fields| {
            Some(Message { tti, rnti, dci: layout.pack(allocation, fields)?, place })
        };

        // Of the places for its PRBs, the one with the most resource elements.
        let step = layout.code.step(layout.prbs);
        let rooms = (0..layout.prbs).step_by(step).filter_map(|start| {
            let part =
                PrbSet::within(&(start..start + recurrence.most_prbs.max(step)), layout.prbs);
            Room::find(ledger, ue, layout, window & part, fields, &message)
        });
        let room = rooms.max_by_key(|room| room.elements)?;
        let draft = message(room.allocation, fields)?;
        let plain = cell.layout(Subframe::of_frame(0).after(PLAIN_SUBFRAME));
        let per_subframe = tti.length().per_subframe();
        let kinds = (0..per_subframe).filter_map(|number| {
            let place = (tti.index() + number * recurrence.interval as usize) % per_subframe;
            let tti = Tti::new(plain.subframe, tti.length(), place);
            Some(
                ledger
                    .survey(&Pdsch::configured(&plain, ue, &Message { tti, ..draft }).ok()?)
                    .ok()?
                    .0,
            )
        });
        let room = Room { elements: kinds.fold(room.elements, usize::min), ..room };
        let (offer, _) = offer::choose(room.offers(ue.highest_mcs), accept, usize::MAX)?;

        let fields = fields.with(Field::Mcs, offer.mcs);
        let (block, schedule) = (room.pdsch.block(offer.mcs, 0, None).ok()?, recurrence.from(tti));
        let configured =
            ConfiguredAssignment { schedule, message: message(room.allocation, fields)? };
        let answer = client.blockless(timeline, tti, false)?;
        let payload = &mut client.links[0].payloads[schedule.process(tti)][..block.bits / 8];
        Pdu::write(payload, Direction::Downlink, &Elements::default(), 0);
        ledger.claim_data(&room.pdsch);
        transmitter.add_data(&room.pdsch, block, payload);
        client.agenda.assign(answer);
        client.occasions.assignment = Some((configured, room.elements));
        Some((offer, Content::Assignment(room.allocation, fields)))
    }

    pub(super) fn release_assignment(
        &mut self,
        opening: &Opening,
        layout: &Layout,
    ) -> Option<Content> {
        let client = &mut self.base.clients[opening.ue];
        client.agenda.assign(client.blockless(opening.timeline, opening.tti, false)?);
        let (allocation, fields) = persistent::release(layout);
        Some(Content::Assignment(allocation, fields))
    }

    /// Sends a new block if the UE has an occasion now, and there is data, room and a free process.
    pub(super) fn fill_occasion(&mut self, index: usize) -> Option<()> {
        self.persistence(index, Direction::Downlink).filter(|&it| it == Persistence::Active)?;
        let (configured, planned) = self.base.clients[index].occasions.assignment?;
        let (tti, timeline) = self.route(index, Direction::Downlink, Via::Own)?;
        configured.schedule.includes(tti).then_some(())?;
        let has_data = self.backlog(index, Direction::Downlink) > 0;
        // With an occasion in every TTI, a retransmission has to take the place of one.
        let yields = configured.schedule.recurrence.is_gapless()
            && self
                .openings(index, Direction::Downlink, Via::Own, false)
                .iter()
                .any(|it| it.repeats);

        let (client, Carrier { ledger, transmitter, .. }) =
            (&mut self.base.clients[index], &mut self.base.carriers[0]);
        // Where an occasion has no room, the scheduler has to see all data until the next.
        client.occasions.of_mut(Direction::Downlink).bytes = 0;
        let (message, process) =
            (configured.at(&ledger.layout, tti)?, configured.schedule.process(tti));
        let pdsch =
            Pdsch::configured(&ledger.layout, &client.aggregate[0].ue.downlink, &message).ok()?;
        let (elements, taken) = ledger.survey(&pdsch).ok()?;
        let block = pdsch.block(message.dci.get(Field::Mcs), 0, None).ok()?;
        if !(taken | pdsch.cut_bundles()).is_empty()
            || (elements as f32) < LEAST_SHARE * planned as f32
        {
            return None;
        }
        client.occasions.of_mut(Direction::Downlink).bytes = offer::data_bytes(block.bits);
        if !has_data || yields || client.links[0].downlink[process].state != State::Idle {
            return None;
        }

        let answer =
            Assignment { process, blockless: false, ..client.blockless(timeline, tti, true)? };
        client.fill(self.host, (0, process), tti, block.bits / 8);
        let link = &mut client.links[0];
        ledger.claim_data(&pdsch);
        transmitter.add_data(&pdsch, block, &link.payloads[process][..block.bits / 8]);
        link.downlink.send(process, block, tti, false);
        client.agenda.assign(answer);
        client.occasions.of_mut(Direction::Downlink).deadlines[process] =
            Some(configured.schedule.reuse(tti));
        Some(())
    }
}

impl Base {
    /// The UE answers an occasion in `tti` even if that is empty.
    pub(super) fn expect_answer(&mut self, ue: usize, tti: Tti) -> Option<()> {
        let client = &mut self.clients[ue];
        client.occasions.assignment()?.at(&self.carriers[0].ledger.layout, tti)?;
        if !client.agenda.is_assigned(0, tti) {
            client.agenda.assign(client.blockless(client.aggregate[0].ue.timeline, tti, true)?);
        }
        Some(())
    }
}

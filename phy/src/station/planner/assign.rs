//! Turns a scheduler's request into a downlink assignment with its data.

use super::opening::Opening;
use super::room::Room;
use super::{Offer, Planner, Request, control, offer, repeat, spatial};
use crate::dci::{Field, Fields, Layout};
use crate::downlink::message::{Message, Place};
use crate::downlink::pdsch::{self, Bundle};
use crate::mac::{Elements, Pdu};
use crate::prb::PrbSet;
use crate::procedure::{Assignment, Serving};
use crate::station::base::{Base, Carrier, Content, Outgoing};
use crate::station::{Direction, Event};
use crate::time::TtiLength;
use crate::variants;

impl Planner<'_> {
    pub(super) fn assign(
        &mut self,
        opening: &Opening,
        request: &Request,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> Option<()> {
        let (Opening { ue: index, tti, timeline, process, .. }, carrier) = (*opening, self.carrier);
        let (layout, place) = self.place_assignment(opening, request.level)?;
        // The UE might take a new block for the last one, so this one holds only padding.
        let in_doubt = self.base.clients[index].links[carrier].downlink[process].in_doubt;
        let backlog = if in_doubt { 0 } else { self.backlog(index, Direction::Downlink) };
        let prbs = self.prbs();
        let wanted = PrbSet::within(&request.prbs, prbs)
            - self.base.configured_prbs(carrier, Direction::Downlink, tti);
        let clear = wanted - self.base.control_prbs(carrier, tti.length());
        // Where the SPDCCH of shorter TTIs leaves no allocation at all, every second TTI crowds it.
        let crowds =
            tti.count().is_multiple_of(2) && layout.code.largest_within(prbs, clear).is_none();
        let window = if crowds { wanted } else { clear };

        let client = &mut self.base.clients[index];
        let (id, rnti) = (
            client.block(carrier, process),
            client.rnti_for(carrier, Direction::Downlink, process),
        );
        let is_persistent = rnti != id.rnti;
        let (ue, link) = (&client.aggregate[carrier].ue.downlink, &client.links[carrier]);
        let Carrier { cell, ledger, transmitter, assigned, .. } = &mut self.base.carriers[carrier];
        let message = |allocation, fields| {
            Some(Message { tti, rnti, dci: layout.pack(allocation, fields)?, place })
        };

        let attempt = link.downlink.next_attempt(process);
        let (repetitions, version) = match ue.repetitions {
            // With version 0, a UE that misses the DCI could decode it as an occasion's new block.
            _ if is_persistent => (0, [2, 3, 1][attempt.heard.saturating_sub(1) % 3]),
            Some(rule) if tti.length() < TtiLength::Subframe => {
                let allowed = if process < rule.processes { request.transmissions } else { 1 };
                let value = rule.counts().iter().rposition(|&count| count <= allowed).unwrap_or(0);
                (value, attempt.heard * rule.counts()[value] % 4)
            }
            _ => (0, attempt.redundancy_version()),
        };
        let common = |fields: Fields| {
            (fields
                .with(Field::Harq, process)
                .with(Field::Ndi, (attempt.ndi || is_persistent).into()))
            .with(Field::Rv, version)
            .with(Field::Repetitions, repetitions)
        };

        // From the highest rank down, and first without a DMRS of its own.
        let precoder = request.precoder.unwrap_or(tti.count() as usize + process);
        let most_layers = attempt.block.map_or(request.layers.clamp(1, 4), |block| block.layers);
        let ranks = (1..=most_layers).rev();
        let sharing = (0..if request.share_dmrs && !is_persistent {
            layout.values(Field::DmrsAbsent)
        } else {
            1
        })
            .rev();
        let choices = ranks
            .filter_map(|layers| match is_persistent {
                true => spatial::persistent_fields(ue, &layout, cell.antennas),
                false => spatial::fields(ue, &layout, cell.antennas, layers, precoder),
            })
            .flat_map(|fields| {
                sharing.clone().map(move |absent| fields.with(Field::DmrsAbsent, absent))
            });
        let fallback = attempt
            .block
            .filter(|block| variants::dci::falls_back(&layout, block.layers) && !is_persistent);
        let mut choices =
            fallback.map(|_| Fields::default().with(Field::Fallback, 1)).into_iter().chain(choices);
        // A UE knows the block of an occasion without any DCI.
        let is_known = attempt.heard > 0 || is_persistent;
        let (room, mcs, limited) = choices.find_map(|fields| {
            let reuse = (0..layout.values(Field::SpdcchReuse))
                .map(|bits| fields.with(Field::SpdcchReuse, bits));
            let rooms = reuse.filter_map(|fields| {
                Room::find(ledger, ue, &layout, window, common(fields), &message)
            });
            let permitted =
                rooms.filter(|room| link.last_dmrs.permits(room.pdsch.scheme.dmrs()).is_ok());
            let mut room = permitted.max_by_key(|room| room.elements)?;
            let Some(block) = attempt.block else {
                let (offer, limited) = offer::choose(room.offers(ue.highest_mcs), accept, backlog)?;
                return Some((room, offer.mcs, limited));
            };
            // The block's size may be in the table only for fewer PRBs.
            loop {
                if let Some(mcs) = room.repeat(block, is_known, ue.highest_mcs) {
                    return Some((room, mcs, false));
                }
                let last = layout.code.prbs(prbs, room.allocation)[0].iter().last()?;
                let window = window & PrbSet::range(0..last);
                room = Room::find(ledger, ue, &layout, window, room.fields, &message)?;
                link.last_dmrs.permits(room.pdsch.scheme.dmrs()).ok()?;
            }
        })?;

        let fields = room.fields.with(Field::Mcs, mcs);
        let message = message(room.allocation, fields)?;
        let version =
            pdsch::redundancy_version(Some(ue).filter(|_| !is_persistent), &message.dci, 0);
        let block = match attempt.block {
            None => room.pdsch.block(mcs, version, None).ok()?,
            Some(first) => room.pdsch.repeat(mcs, version, first)?,
        };
        let bundle = Bundle::after(&room.pdsch, ue, &message, block);
        let span = [tti, repeat::last_tti((cell, ue), tti, bundle)];
        let implicit = timeline.implicit_resource(prbs, tti, place.first_cce());
        let assignment =
            Assignment { process, implicit, ..Assignment::new(carrier, timeline, span)? };

        ledger.claim_control(Some(ue), tti, place);
        match attempt.block {
            Some(_) => self.host.event(Event::Retransmitted { block: id }),
            None if in_doubt => {
                let payload = &mut client.links[carrier].payloads[process][..block.bits / 8];
                Pdu::write(payload, Direction::Downlink, &Elements::default(), 0);
            }
            None => client.fill(self.host, (carrier, process), tti, block.bits / 8),
        }
        let link = &mut client.links[carrier];
        ledger.claim_data(&room.pdsch);
        // With DMRS it may leave out whole PRBs, which another UE can use.
        let allocated = layout.code.prbs(prbs, room.allocation)[0];
        assigned
            .book(tti, room.pdsch.scheme.dmrs().map_or(allocated, |dmrs| dmrs.prbs & allocated));
        transmitter.add_data(&room.pdsch, block, &link.payloads[process][..block.bits / 8]);
        link.last_dmrs.note(room.pdsch.scheme.dmrs());
        link.bundle = bundle.or(link.bundle);
        link.downlink.send(process, block, tti, limited);
        client.agenda.assign(assignment);
        let content = Content::Assignment(room.allocation, fields);
        self.base.outbox.push(Outgoing { ue: index, carrier, tti, rnti, place, layout, content });
        Some(())
    }

    /// In TDD, the PUCCH resource that a CCE implies at n+3 can be another UE's at n+4.
    fn place_assignment(&mut self, opening: &Opening, level: usize) -> Option<(Layout, Place)> {
        let (Base { carriers, clients, only, .. }, carrier) = (&mut *self.base, self.carrier);
        let Serving { cell, ue, .. } = &clients[opening.ue].aggregate[carrier];
        let (ledger, Opening { tti, timeline, uplink, .. }) =
            (&mut carriers[carrier].ledger, *opening);
        let layout = control::layout(&ue.downlink, &ledger.layout, opening, false)?;
        let may_clash = tti.length() == TtiLength::Subframe && cell.tdd.is_some() && only.is_none();
        let is_taken = |place: Place| {
            let implicit = timeline.implicit_resource(layout.prbs, tti, place.first_cce());
            let mut all = clients.iter().flat_map(|client| &client.agenda.assignments);
            all.any(|one| (one.carrier, one.answer, one.implicit) == (carrier, uplink, implicit))
        };
        let allows = |place| !may_clash || !is_taken(place);
        let place = control::find(ledger, &ue.downlink, (opening, &layout), level, allows)?;
        Some((layout, place))
    }
}

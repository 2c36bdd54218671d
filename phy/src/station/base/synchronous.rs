//! The synchronous HARQ of the 1 ms uplink at n+4 (TS 36.213 §8.0, §9.1.2; TS 36.321 §5.4.2.2).

use super::harq::State;
use super::{Awaited, Base, Client};
use crate::downlink::HarqIndicator;
use crate::prb::PrbSet;
use crate::procedure::{Indicator, Scheduled, Serving};
use crate::station::{BlockId, Direction, Event, Host, Outcome, Signalling};
use crate::uplink::Transmission;

/// A grant comes at least this many subframes before its PUSCH.
const GRANT_SUBFRAMES: u64 = 4;

impl Base {
    /// Gives up the blocks that a UE will have flushed before another grant can reach it, and any for
    /// which no room has been found in a long time.
    pub(super) fn expire(&mut self, host: &mut dyn Host) {
        let now = self.now.subframe();
        let is_flushed = |block: &Awaited| {
            block.last_chance.is_some_and(|tti| tti.subframe() < now.after(GRANT_SUBFRAMES))
        };
        for Client { aggregate, links, .. } in &mut self.clients {
            for (carrier, link) in links.iter_mut().enumerate() {
                let downlink =
                    link.downlink.expire(now, |_| false).map(|it| (Direction::Downlink, it));
                let uplink = link.uplink.expire(now, is_flushed).map(|it| (Direction::Uplink, it));
                for (direction, process) in downlink.chain(uplink) {
                    let block = BlockId { rnti: aggregate.rnti(), carrier, process };
                    host.event(Event::GivenUp { block, direction });
                }
            }
        }
    }

    /// Sends the PHICH of the subframe that starts now. A NACK has the UE repeat its PUSCH as it was.
    /// Where that cannot be, an ACK keeps it quiet, and the block waits for a grant.
    pub(super) fn indicate(&mut self, host: &mut dyn Host) {
        let now = self.now.subframe();
        for ue in 0..self.clients.len() {
            let is_due = |one: &Indicator| one.subframe <= now;
            while let Some(index) = self.clients[ue].agenda.indicators.iter().position(is_due) {
                let indicator = self.clients[ue].agenda.indicators.remove(index);
                let ack = self.repeat_unasked(ue, &indicator).is_none();
                let (rnti, (group, sequence)) =
                    (self.clients[ue].aggregate.rnti(), indicator.resource);
                if self.only.is_none()
                    && !host.loses(Signalling::Feedback { rnti, tti: now.into() })
                {
                    let transmitter = &mut self.carriers[indicator.pusch.carrier].transmitter;
                    transmitter.add_indicator(HarqIndicator { group, sequence, ack });
                }
            }
        }
    }

    /// Books the non-adaptive retransmission that `indicator` can call for, if it is needed and has room.
    fn repeat_unasked(&mut self, ue: usize, indicator: &Indicator) -> Option<()> {
        let (carrier, number) = (indicator.pusch.carrier, indicator.pusch.process());
        let client = &self.clients[ue];
        let (process, Serving { cell, ue: config, .. }) =
            (client.links[carrier].uplink[number], &client.aggregate[carrier]);
        let has_failed = (process.state, process.outcome) == (State::Due, Outcome::Nack);
        let block = process.block.filter(|_| has_failed && client.connected)?;
        let pusch @ Scheduled { tti, grant, initial, .. } = indicator.retransmission(block.initial);
        let prbs = Transmission::new(cell, config, tti, &grant, initial).ok()?.prbs();
        let own = pusch.indicator(&cell.carrier).map(|one| one.place());
        let mut others = self.clients.iter().flat_map(|client| &client.agenda.indicators);
        let has_room = block.last_chance.is_some_and(|last| tti.count() <= last.count())
            && others.all(|other| Some(other.place()) != own)
            && (PrbSet::range(prbs) - self.free_prbs(carrier, tti)).is_empty()
            && client.agenda.pusch(carrier, tti).is_none()
            && !client.foresees_stop(carrier, tti.subframe());
        has_room.then(|| {
            let now = self.now.subframe().into();
            self.clients[ue].links[carrier].uplink.send(number, block, now, false);
            self.book(ue, pusch);
        })
    }

    /// Puts `pusch` on the UE's agenda, with its PRBs and any PHICH.
    pub(in crate::station) fn book(&mut self, ue: usize, pusch: Scheduled) {
        let (client, carrier) = (&mut self.clients[ue], &mut self.carriers[pusch.carrier]);
        let first_prb = pusch.grant.rb_start;
        carrier
            .bookings
            .book(pusch.tti, PrbSet::range(first_prb..first_prb + pusch.grant.rb_count));
        if let Some(displaced) = client.agenda.grant(&client.aggregate, pusch) {
            let is_its_own =
                |one: &Indicator| (one.pusch.carrier, one.pusch.tti) == (pusch.carrier, pusch.tti);
            client.agenda.indicators.retain(|one| !is_its_own(one));
            let harq = &mut client.links[pusch.carrier].uplink;
            harq.conclude(displaced.process(), Outcome::Stopped, pusch.tti);
        }
        if let Some(indicator) = pusch.indicator(&carrier.cell.carrier) {
            client.agenda.expect(indicator);
        }
    }
}

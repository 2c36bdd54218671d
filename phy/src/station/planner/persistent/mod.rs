//! Semi-persistent scheduling. A scheduler activates and releases it; the planner fills the occasions.

mod assignment;
mod grant;

use super::opening::Opening;
use super::{Offer, Planner, Request, Via, control, data_bytes};
use crate::dci::Layout;
use crate::downlink::message::Place;
use crate::prb::PrbSet;
use crate::station::base::{Base, Content, Outgoing, State};
use crate::station::{Direction, Event};
use crate::time::Tti;

const DIRECTIONS: [Direction; 2] = [Direction::Downlink, Direction::Uplink];

/// Where a UE's semi-persistent scheduling stands in one direction, as the base station sees it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Persistence {
    /// It has no occasions.
    #[default]
    Inactive,
    /// An activation has been sent, and the UE has yet to answer.
    Activating,
    /// Its occasions carry data.
    Active,
    /// Releases are being sent until the UE is known to have no occasions. That also follows an
    /// activation that fails, and occasions that stay silent.
    Releasing,
}

impl Planner<'_> {
    /// That of UE number `ue`. `None` unless it has `[ue.sps]` for `direction`, this is the primary
    /// carrier, and a UE is there to answer.
    pub fn persistence(&self, ue: usize, direction: Direction) -> Option<Persistence> {
        let client = &self.base.clients[ue];
        client.recurrence(self.carrier, direction).filter(|_| self.base.only.is_none())?;
        Some(client.occasions.of(direction).state)
    }

    /// Sends an activation with the highest MCS that `accept` takes for the poorest kind of occasion, or
    /// the lowest if it takes none, and returns that offer. Of `request`, `prbs` and `level` count.
    ///
    /// It needs [`Persistence::Inactive`], the last retransmissions to be over, and the TTI that `start`
    /// names, so call it in each subslot until it succeeds. From then on, the data that the next
    /// occasion will take is no [`Demand`](super::Demand).
    pub fn activate(
        &mut self,
        ue: usize,
        direction: Direction,
        request: &Request,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> Option<Offer> {
        self.persistence(ue, direction).filter(|&state| state == Persistence::Inactive)?;
        let client = &self.base.clients[ue];
        let recurrence = client.recurrence(0, direction)?;
        let (opening, first) = self.signal(ue, direction)?;
        let is_idle = |process| client.links[0].state(direction, process) == State::Idle;
        if first.index() != recurrence.start || !recurrence.numbers().all(is_idle) {
            return None;
        }
        let others = self.base.clients.iter().map(|one| one.occasions.prbs(direction, None));
        let window =
            others.fold(PrbSet::within(&request.prbs, self.prbs()), |rest, prbs| rest - prbs);
        let (layout, place) = self.place_signal(&opening, direction, request.level)?;
        let (offer, content) = match direction {
            Direction::Downlink => {
                self.configure_assignment(&opening, (&layout, place), window, accept)
            }
            Direction::Uplink => self.configure_grant(&opening, window, accept),
        }?;
        self.send_signal(&opening, (layout, place), content);
        let standing = self.base.clients[ue].occasions.of_mut(direction);
        standing.enter(Persistence::Activating, Some(first));
        (standing.level, standing.bytes) = (request.level, data_bytes(offer.block_bits));
        Some(offer)
    }

    /// Ends the occasions of UE number `ue`. The planner sends the release, as often as it takes.
    pub fn release(&mut self, ue: usize, direction: Direction) {
        if self.persistence(ue, direction).is_some() {
            self.base.clients[ue].occasions.of_mut(direction).release();
        }
    }

    /// What goes before the scheduler's choices on the primary carrier.
    pub(in crate::station) fn serve_occasions(&mut self) {
        for ue in 0..self.ues() {
            for direction in DIRECTIONS {
                if self.persistence(ue, direction).is_some() {
                    self.review(ue, direction);
                    self.send_release(ue, direction);
                }
            }
            self.fill_occasion(ue);
        }
    }

    /// Gives up the blocks that the UE has dropped, and tells the host of any change.
    fn review(&mut self, ue: usize, direction: Direction) {
        let Base { clients, now, .. } = &mut *self.base;
        let client = &mut clients[ue];
        for process in client.reserved(0, direction) {
            let deadline = client.occasions.of(direction).deadlines[process];
            if client.links[0].state(direction, process) == State::Due
                && deadline.is_none_or(|tti| tti.subslots().start <= now.count())
            {
                match direction {
                    Direction::Downlink => client.links[0].downlink.give_up(process),
                    Direction::Uplink => client.links[0].uplink.give_up(process),
                }
                self.host.event(Event::GivenUp { block: client.block(0, process), direction });
            }
        }
        let (rnti, standing) = (client.aggregate.rnti(), client.occasions.of_mut(direction));
        if !client.connected {
            standing.release();
        }
        let state = standing.state;
        if std::mem::replace(&mut standing.reported, state) != state {
            self.host.event(Event::Persistence { rnti, direction, state });
        }
    }

    fn send_release(&mut self, ue: usize, direction: Direction) -> Option<()> {
        let standing = self.base.clients[ue].occasions.of(direction);
        let is_due = standing.state == Persistence::Releasing && standing.awaited.is_none();
        let level = is_due.then_some(standing.level)?;
        let (opening, awaited) = self.signal(ue, direction)?;
        let (layout, place) = self.place_signal(&opening, direction, level)?;
        let content = match direction {
            Direction::Downlink => self.release_assignment(&opening, &layout)?,
            Direction::Uplink => Content::GrantRelease,
        };
        self.send_signal(&opening, (layout, place), content);
        self.base.clients[ue].occasions.of_mut(direction).awaited = Some(awaited);
        Some(())
    }

    /// An activation or a release that could be sent now, and the TTI from which it would hold.
    fn signal(&self, ue: usize, direction: Direction) -> Option<(Opening, Tti)> {
        let (tti, timeline) = self.route(ue, direction, Via::Own)?;
        let uplink = match direction {
            Direction::Downlink => timeline.harq_ack(tti)?,
            Direction::Uplink => *timeline.grants(tti).first()?,
        };
        let opening = Opening {
            ue,
            tti,
            timeline,
            in_common_space: false,
            uplink,
            process: 0,
            repeats: false,
        };
        Some((opening, if direction == Direction::Downlink { tti } else { uplink }))
    }

    fn place_signal(
        &mut self,
        opening: &Opening,
        direction: Direction,
        level: usize,
    ) -> Option<(Layout, Place)> {
        let Base { carriers, clients, .. } = &mut *self.base;
        let (ue, ledger) = (&clients[opening.ue].aggregate[0].ue.downlink, &mut carriers[0].ledger);
        let layout = control::layout(ue, &ledger.layout, opening, direction == Direction::Uplink)?;
        let place = control::find(ledger, ue, (opening, &layout), level, |_| true)?;
        Some((layout, place))
    }

    fn send_signal(
        &mut self,
        &Opening { ue, tti, .. }: &Opening,
        (layout, place): (Layout, Place),
        content: Content,
    ) {
        let Base { carriers, clients, outbox, .. } = &mut *self.base;
        let config = &clients[ue].aggregate[0].ue;
        carriers[0].ledger.claim_control(Some(&config.downlink), tti, place);
        let outgoing = |rnti| Outgoing { ue, carrier: 0, tti, rnti, place, layout, content };
        outbox.extend(config.sps_rnti().map(outgoing));
    }
}

impl Base {
    /// Puts on the agendas the occasions that no DCI of this subslot has replaced.
    pub(in crate::station) fn expect_occasions(&mut self) {
        for ue in 0..self.clients.len() {
            let config = &self.clients[ue].aggregate[0].ue;
            if let Some(tti) = self.now.starting(config.dl_tti()).filter(|_| config.sps.is_some()) {
                self.expect_answer(ue, tti);
                self.expect_pusch(ue, tti);
            }
        }
    }
}

//! What a [`Scheduler`](super::Scheduler) works with. The scheduler chooses who is served, where and
//! at what rate; the planner keeps every choice within the standard and runs HARQ.

mod assign;
mod broadcast;
mod control;
mod grant;
mod offer;
mod opening;
mod persistent;
mod repeat;
mod respond;
mod room;
mod spatial;

use std::ops::Range;

pub(super) use broadcast::{Common, Sib1};
pub use offer::Offer;
pub(super) use offer::data_bytes;
pub use persistent::Persistence;
pub(super) use respond::{Caller, response_layout};

use super::base::Base;
use super::{Direction, Host};
use crate::config::UeConfig;
use crate::downlink::layout::SubframeLayout;
use crate::procedure::Serving;
use crate::time::Tti;
use crate::uplink::Allocations;

/// What a UE could be scheduled for now, in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Demand {
    /// Nothing: it is not connected, has no TTI that starts now, or has no data or free process. Or
    /// else the transmission would collide with a 1 ms retransmission, or be stopped by a short TTI.
    None,
    /// A new block.
    NewData,
    /// A block that has failed.
    Retransmission,
}

/// The kind of DCI that schedules a UE, which sets the TTI's length and the timeline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Via {
    /// That of its `dl_tti` and `processing`.
    #[default]
    Own,
    /// For a 1 ms TTI, in its own search space: n+3 if it has that. A UE with short TTIs needs
    /// `subframe_share`, be it 0.
    Subframe,
    /// The same in the primary carrier's common search space, which is always n+4.
    CommonSpace,
}

/// One UE as the scheduler sees it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct UeStatus<'a> {
    /// Its part of the scenario.
    pub config: &'a UeConfig,
    /// What it could receive, [`Via::Own`].
    pub downlink: Demand,
    /// What it could be granted, likewise.
    pub uplink: Demand,
}

/// The resources that a scheduler wants to give one UE.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The kind of DCI.
    pub via: Via,
    /// The planner takes the largest allocation within these PRBs that is free and can be signalled.
    pub prbs: Range<usize>,
    /// The aggregation level of the DCI. If none is free, the next higher is taken, and then a lower.
    pub level: usize,
    /// The rank of a new block. A lower one is taken where the UE's mode or the TTI does not allow it.
    pub layers: usize,
    /// In downlink modes 4 and 6 and uplink mode 2, which of the codebook's entries for that rank. By default they take turns.
    pub precoder: Option<usize>,
    /// Whether a subslot goes without DMRS where it can use that of the one before.
    pub share_dmrs: bool,
    /// How often the PDSCH is sent, if the UE has blind repetitions. It is rounded down to what the
    /// DCI can say.
    pub transmissions: usize,
    /// Whether a block that has failed with another TTI length may be repeated with this one.
    pub moves: bool,
    /// Whether the grant of a new block asks for an aperiodic SRS, if the UE has that and owes none.
    pub srs: bool,
    /// Whether the grant of a new block asks for a CSI report, if the UE can make one.
    pub report: bool,
}

impl Default for Request {
    /// The whole carrier, on one layer and sent once, at level 2.
    fn default() -> Self {
        Self {
            via: Via::Own,
            prbs: 0..usize::MAX,
            level: 2,
            layers: 1,
            precoder: None,
            share_dmrs: true,
            transmissions: 1,
            moves: false,
            srs: false,
            report: false,
        }
    }
}

/// The TTIs that start with one subslot on one carrier, ready to be filled.
///
/// A PDSCH is mapped around only some SPDCCH resources, so make the grants first.
pub struct Planner<'a> {
    base: &'a mut Base,
    carrier: usize,
    host: &'a mut dyn Host,
}

impl<'a> Planner<'a> {
    pub(super) fn new(base: &'a mut Base, carrier: usize, host: &'a mut dyn Host) -> Self {
        Self { base, carrier, host }
    }

    /// The subslot.
    pub fn now(&self) -> Tti {
        self.base.now
    }

    /// The carrier's number. The primary is 0, and is scheduled first.
    pub fn carrier(&self) -> usize {
        self.carrier
    }

    /// The carrier's PRBs.
    pub fn prbs(&self) -> usize {
        self.layout().prbs()
    }

    /// How many UEs the scenario has. They are numbered in its order.
    pub fn ues(&self) -> usize {
        self.base.clients.len()
    }

    /// The state of UE number `ue`.
    pub fn status(&mut self, ue: usize) -> UeStatus<'_> {
        let [downlink, uplink] = [Direction::Downlink, Direction::Uplink]
            .map(|direction| self.demand(ue, direction, Via::Own));
        UeStatus { config: &self.base.clients[ue].aggregate[self.carrier].ue, downlink, uplink }
    }

    /// What UE number `ue` could be scheduled for by one kind of DCI.
    pub fn demand(&mut self, ue: usize, direction: Direction, via: Via) -> Demand {
        let openings = self.openings(ue, direction, via, false);
        match openings.iter().find(|opening| !self.is_wasteful(direction, opening)) {
            Some(opening) if opening.repeats => Demand::Retransmission,
            Some(_) if self.has_data(ue, direction) => Demand::NewData,
            _ => Demand::None,
        }
    }

    /// How many bytes wait to be scheduled. For the uplink that is an estimate, from the UE's
    /// scheduling requests and buffer status reports.
    pub fn backlog(&mut self, ue: usize, direction: Direction) -> usize {
        let client = &self.base.clients[ue];
        match direction {
            _ if !client.connected => 0,
            Direction::Downlink => self.host.backlog(client.aggregate.rnti()),
            Direction::Uplink => client.backlog.bytes(),
        }
    }

    /// The first uplink TTI that UE number `ue` could be granted now.
    pub fn target(&self, ue: usize, via: Via) -> Option<Tti> {
        let (tti, timeline) = self.route(ue, Direction::Uplink, via)?;
        self.targets(ue, tti, timeline).first().copied()
    }

    /// Whether a grant of this subslot, on any carrier, has asked UE number `ue` for a CSI report.
    pub fn reports_now(&self, ue: usize) -> bool {
        let mut triggers =
            self.base.clients[ue].agenda.grants.iter().filter_map(|one| one.trigger());
        triggers.any(|trigger| trigger.tti.subslots().start == self.now().count())
    }

    /// Schedules one transmission for UE number `ue`: a retransmission if one is due and fits, or else
    /// a new block at the highest MCS that `accept` takes, or the lowest if it takes none. The MCS is
    /// lower if that holds the whole backlog. Returns whether there was room.
    ///
    /// It grants even without a backlog, and where [`Planner::demand`] foresees a collision. In TDD,
    /// one TTI can grant up to three others.
    pub fn schedule(
        &mut self,
        ue: usize,
        direction: Direction,
        request: &Request,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> bool {
        let openings = self.openings(ue, direction, request.via, request.moves);
        openings.iter().any(|opening| match direction {
            Direction::Downlink => {
                (opening.repeats || self.has_data(ue, direction))
                    && self.assign(opening, request, accept).is_some()
            }
            Direction::Uplink => self.grant(opening, request, accept).is_some(),
        })
    }

    /// Whether a block of UE number `ue` waits to be sent again. This costs far less than a demand.
    pub(super) fn has_failures(&self, ue: usize, direction: Direction) -> bool {
        let link = &self.base.clients[ue].links[self.carrier];
        match direction {
            Direction::Downlink => link.downlink.has_due(),
            Direction::Uplink => link.uplink.has_due(),
        }
    }

    /// Whether the PRBs that it could be scheduled on may not all have gone. This too costs little.
    pub(super) fn may_have_room(&self, ue: usize, direction: Direction, via: Via) -> bool {
        let Some((tti, timeline)) = self.route(ue, direction, via) else { return false };
        let carrier = &self.base.carriers[self.carrier];
        if direction == Direction::Downlink {
            return carrier.assigned.taken(tti).len() < self.prbs();
        }
        let Serving { cell, ue, .. } = &self.base.clients[ue].aggregate[self.carrier];
        timeline.grants(tti).into_iter().any(|uplink| {
            let allocations = Allocations::of_length(cell, ue, uplink.length());
            allocations.widest_within(carrier.unbooked(uplink), usize::MAX).is_some()
        })
    }

    fn has_data(&mut self, ue: usize, direction: Direction) -> bool {
        self.backlog(ue, direction) > self.base.clients[ue].occasions.covered(direction)
            || direction == Direction::Downlink
                && self.base.clients[ue].command(self.now()).is_some()
    }

    fn layout(&self) -> &SubframeLayout {
        &self.base.carriers[self.carrier].ledger.layout
    }
}

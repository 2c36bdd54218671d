//! What the base station believes of one UE's semi-persistent scheduling (TS 36.321 §5.10).
//!
//! A DCI that may have been lost leaves that in doubt. Every doubt is ended by a release, so an
//! activation always finds the UE without occasions.

use std::ops::Range;

use super::{Awaited, Client, State};
use crate::downlink::pdsch::ConfiguredAssignment;
use crate::prb::PrbSet;
use crate::procedure::persistent::{ConfiguredGrant, Recurrence};
use crate::procedure::{Assignment, HARQ_PROCESSES, Persistent, Scheduled, Serving};
use crate::station::{Direction, Persistence};
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::Transmission;

/// After this many silent occasions in a row, the UE is taken to have none.
const MOST_SILENCES: usize = 6;
/// A UE that never skips shows as much by fewer, once it has been sent a release before each.
const TELLING_SILENCES: usize = 2;

/// One direction.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::station) struct Standing {
    pub state: Persistence,
    /// The state that the host has last been told of.
    pub reported: Persistence,
    /// The TTI of the last activation or release, or of its PUSCH, until the result is known.
    pub awaited: Option<Tti>,
    /// The aggregation level for a release.
    pub level: usize,
    /// How many bytes of data the next occasion will take.
    pub bytes: usize,
    /// By process, the occasion at which the UE drops the block.
    pub deadlines: [Option<Tti>; HARQ_PROCESSES],
    /// The occasions in a row that have told nothing.
    doubts: usize,
    /// The UE has confirmed a release.
    confirmed: bool,
}

impl Standing {
    pub fn enter(&mut self, state: Persistence, awaited: Option<Tti>) {
        *self = Self { state, awaited, doubts: 0, confirmed: false, ..*self };
    }

    pub fn release(&mut self) {
        if matches!(self.state, Persistence::Activating | Persistence::Active) {
            self.enter(Persistence::Releasing, None);
        }
    }

    fn awaits(&self, tti: Tti) -> bool {
        self.awaited.is_some_and(|awaited| awaited.count() <= tti.count())
    }

    /// Counts an occasion, and returns how many in a row have not been `telling`.
    fn count(&mut self, telling: bool) -> usize {
        self.doubts = if telling { 0 } else { self.doubts + 1 };
        self.doubts
    }
}

/// Both directions, on the primary carrier.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::station) struct Occasions {
    /// By [`Direction`].
    pub standings: [Standing; 2],
    /// What the last activations have configured. With the assignment come the fewest resource
    /// elements for which its MCS was chosen.
    pub assignment: Option<(ConfiguredAssignment, usize)>,
    pub grant: Option<ConfiguredGrant>,
    /// The first TTI of the last uplink occasion in which the UE was heard.
    heard: Option<Tti>,
}

impl Occasions {
    pub fn of(&self, direction: Direction) -> &Standing {
        &self.standings[direction as usize]
    }

    pub fn of_mut(&mut self, direction: Direction) -> &mut Standing {
        &mut self.standings[direction as usize]
    }

    /// The bytes of the backlog that are left to the next occasion.
    pub fn covered(&self, direction: Direction) -> usize {
        let Standing { state, bytes, .. } = *self.of(direction);
        if state == Persistence::Active { bytes } else { 0 }
    }

    /// The assignment and the grant that the UE may have.
    pub fn assignment(&self) -> Option<ConfiguredAssignment> {
        (self.of(Direction::Downlink).state != Persistence::Inactive).then_some(self.assignment?.0)
    }

    pub fn grant(&self) -> Option<ConfiguredGrant> {
        self.grant.filter(|_| self.of(Direction::Uplink).state != Persistence::Inactive)
    }

    /// The PRBs of the configured grant or assignment, in any TTI or in those `within` one.
    pub fn prbs(&self, direction: Direction, within: Option<Tti>) -> PrbSet {
        let configured = match direction {
            Direction::Downlink => {
                self.assignment().map(|it| (it.schedule, it.message.dci.prbs()[0]))
            }
            Direction::Uplink => self.grant().map(|it| (it.schedule, PrbSet::range(it.prbs()))),
        };
        let meeting = configured.filter(|(it, _)| within.is_none_or(|tti| it.meets(tti)));
        meeting.map_or(PrbSet::EMPTY, |(_, prbs)| prbs)
    }

    /// Takes what has been heard in answer to a PDSCH or a release of the SPS C-RNTI.
    pub fn answered(&mut self, &Assignment { first, configured, ack, .. }: &Assignment) {
        let standing = self.of_mut(Direction::Downlink);
        if configured {
            if standing.state == Persistence::Active
                && standing.count(ack.is_some()) >= MOST_SILENCES
            {
                standing.release();
            }
        } else if standing.awaited == Some(first) {
            let state = match (standing.state, ack) {
                (Persistence::Activating, Some(true)) => Persistence::Active,
                (Persistence::Releasing, Some(true)) => Persistence::Inactive,
                _ => Persistence::Releasing,
            };
            standing.enter(state, None);
        }
    }

    /// Takes an uplink block, `first` sent in that TTI, that has a confirmation or is itself the proof
    /// of an activation.
    pub fn received(&mut self, first: Tti, has_confirmation: bool) {
        let standing = self.of_mut(Direction::Uplink);
        if standing.awaited.is_some_and(|it| it.subslots().start <= first.subslots().start) {
            match standing.state {
                Persistence::Activating => standing.enter(Persistence::Active, None),
                _ => standing.confirmed |= has_confirmation,
            }
        }
    }

    /// The first TTI of the uplink occasion that has `tti`, and whether that is its last.
    pub fn bundle(&self, tti: Tti) -> (Tti, bool) {
        self.grant.and_then(|grant| grant.schedule.bundle(tti)).unwrap_or((tti, true))
    }
}

impl Client {
    /// How its occasions on `carrier` would follow each other.
    pub fn recurrence(&self, carrier: usize, direction: Direction) -> Option<Recurrence> {
        let sps = self.aggregate[carrier].ue.sps?;
        match direction {
            Direction::Downlink => sps.downlink,
            Direction::Uplink => sps.uplink.map(|uplink| uplink.recurrence),
        }
    }

    /// The HARQ processes that are kept for them, since each occasion flushes one at the UE.
    pub fn reserved(&self, carrier: usize, direction: Direction) -> Range<usize> {
        self.recurrence(carrier, direction).map_or(0..0, |recurrence| recurrence.numbers())
    }

    /// The RNTI of a DCI for `process`.
    pub fn rnti_for(&self, carrier: usize, direction: Direction, process: usize) -> u16 {
        let is_reserved = self.reserved(carrier, direction).contains(&process);
        let ue = &self.aggregate[carrier].ue;
        ue.sps_rnti().filter(|_| is_reserved).unwrap_or(ue.rnti)
    }

    /// The PUSCH of its configured grant in `tti`.
    pub fn occasion(&self, tti: Tti) -> Option<Scheduled> {
        let (configured, Serving { cell, ue, .. }) = (self.occasions.grant()?, &self.aggregate[0]);
        let pusch = Scheduled::configured(ue.timeline, tti, configured.at(tti)?);
        let (first, _) = self.occasions.bundle(tti);
        let earlier = configured.at(first).filter(|_| first != tti);
        let earlier =
            earlier.and_then(|grant| Transmission::new(cell, ue, first, &grant, None).ok());
        Some(Scheduled { initial: earlier.map(|earlier| earlier.initial), ..pusch })
    }

    /// Puts in place of `missed` the occasion that it was to replace, if any, and returns that.
    pub fn fall_back(&mut self, missed: &Scheduled) -> Option<Scheduled> {
        let replaces = missed.carrier == 0 && missed.grant.persistent != Some(Persistent::Occasion);
        let occasion = self.occasion(missed.tti).filter(|_| replaces)?;
        self.agenda.grants.retain(|one| (one.carrier, one.tti) != (0, missed.tti));
        self.agenda.grant(&self.aggregate, occasion);
        Some(occasion)
    }

    /// Notes that `pusch` has been heard, which for an occasion starts its HARQ process. Returns whether
    /// it repeats a block that has already arrived.
    pub fn is_surplus(&mut self, pusch: &Scheduled) -> bool {
        if pusch.grant.persistent != Some(Persistent::Occasion) {
            return false;
        }
        let (Serving { cell, ue, .. }, harq) = (&self.aggregate[0], &mut self.links[0].uplink);
        let ((first, _), process) = (self.occasions.bundle(pusch.tti), pusch.process());
        if self.occasions.heard.replace(first) != Some(first)
            && let Ok(Transmission { initial, .. }) =
                Transmission::new(cell, ue, pusch.tti, &pusch.grant, pusch.initial)
        {
            let deadline = self.occasions.grant.map(|grant| grant.schedule.reuse(first));
            let standing = self.occasions.of_mut(Direction::Uplink);
            standing.deadlines[process] = deadline;
            let end = self.backlog.grant(standing.bytes);
            harq.give_up(process);
            harq.send(process, Awaited { initial, first, end, last_chance: None }, first, false);
        }
        harq[process].state != State::InFlight
    }

    /// Draws the conclusions from the uplink occasion that began with `first` and has ended.
    pub fn end_occasion(&mut self, first: Tti) {
        let Some(sps) = self.aggregate[0].ue.sps.and_then(|sps| sps.uplink) else { return };
        let is_heard = self.occasions.heard == Some(first);
        let standing = self.occasions.of_mut(Direction::Uplink);
        let has_failed = match standing.state {
            // The UE always sends in the first. Its block has until its process comes round again.
            Persistence::Activating if standing.awaits(first) => {
                standing.count(false) > sps.recurrence.processes
                    || standing.awaited == Some(first) && !is_heard
            }
            // This is also how an implicit release shows.
            Persistence::Active => !sps.skips() && standing.count(is_heard) >= TELLING_SILENCES,
            Persistence::Releasing if standing.awaits(first) => {
                let most = if sps.skips() { MOST_SILENCES } else { TELLING_SILENCES };
                if standing.confirmed || standing.count(is_heard) >= most {
                    standing.enter(Persistence::Inactive, None);
                }
                standing.awaited = None;
                false
            }
            _ => false,
        };
        if has_failed {
            standing.release();
        }
    }

    /// Whether a short TTI will stop the 1 ms channels of `carrier` in `subframe`. Occasions, and the
    /// answers to them, are known before they are on the agenda.
    pub fn foresees_stop(&self, carrier: usize, subframe: Subframe) -> bool {
        let (Self { aggregate, occasions, .. }, ue) = (self, &self.aggregate[0].ue);
        let is_used = |tti| {
            let answered = ue.timeline.answered(tti);
            occasions.grant().is_some_and(|it| it.schedule.includes(tti))
                || occasions
                    .assignment()
                    .is_some_and(|it| answered.iter().any(|&one| it.schedule.includes(one)))
        };
        let mut ttis =
            (0..ue.ul_tti.per_subframe()).map(|index| Tti::new(subframe, ue.ul_tti, index));
        self.agenda.foresees_stop(aggregate, carrier, subframe)
            || ue.sps.is_some()
                && aggregate.stops((0, ue.ul_tti), (carrier, TtiLength::Subframe))
                && ttis.any(is_used)
    }

    /// Whether a DCI may name `process` for a PDSCH or a PUSCH in `tti`.
    pub fn may_use(
        &self,
        (carrier, direction): (usize, Direction),
        process: usize,
        repeats: bool,
        tti: Tti,
    ) -> bool {
        let is_reserved = self.reserved(carrier, direction).contains(&process);
        let is_kept = || {
            self.occasions.of(direction).deadlines[process].is_some_and(|deadline| {
                deadline.length() == tti.length() && tti.count() < deadline.count()
            })
        };
        // Only a retransmission that has no other TTI takes the place of a configured grant.
        let grant =
            self.occasions.grant().filter(|_| (carrier, direction) == (0, Direction::Uplink));
        let is_free = grant.is_none_or(|grant| {
            !grant.schedule.includes(tti)
                || repeats && grant.schedule.recurrence.is_gapless() && grant.may_yield(tti)
        });
        is_free && (!is_reserved || repeats && is_kept())
    }
}

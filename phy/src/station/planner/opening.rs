//! Which TTI, timeline and HARQ process a DCI could have now (TS 36.213 §7.1, §8.0).

use arrayvec::ArrayVec;

use super::{Planner, Via};
use crate::procedure::{self, Assignment, HARQ_PROCESSES, Scheduled, Serving, Timeline};
use crate::station::Direction;
use crate::station::base::{Harq, Process, State};
use crate::time::{Tti, TtiLength};

/// What the process field of the common search space can name in FDD (TS 36.212 §5.3.3.1.3).
const COMMON_PROCESSES: usize = 8;
/// For so many subframes, the oldest downlink block that is due is the only one to be tried.
const PATIENCE: u64 = 4;

/// A DCI that could be sent now.
#[derive(Clone, Copy, Debug)]
pub(super) struct Opening {
    pub ue: usize,
    pub tti: Tti,
    pub timeline: Timeline,
    pub in_common_space: bool,
    /// The TTI of its HARQ-ACK, or of its PUSCH.
    pub uplink: Tti,
    pub process: usize,
    /// The process has a block to send again.
    pub repeats: bool,
}

impl Planner<'_> {
    /// Retransmissions come first. One that `moves` may have had another TTI length.
    pub(super) fn openings(
        &self,
        ue: usize,
        direction: Direction,
        via: Via,
        moves: bool,
    ) -> ArrayVec<Opening, 6> {
        let mut openings = ArrayVec::new();
        let Some((tti, timeline)) = self.route(ue, direction, via) else { return openings };
        let client = &self.base.clients[ue];
        let (Serving { cell, ue: config, .. }, link) =
            (&client.aggregate[self.carrier], &client.links[self.carrier]);
        let in_common_space = via == Via::CommonSpace;
        let due = self.has_failures(ue, direction).then_some(State::Due);
        for state in due.into_iter().chain([State::Idle]) {
            let repeats = state == State::Due;
            let open = |uplink, process| Opening {
                ue,
                tti,
                timeline,
                in_common_space,
                uplink,
                process,
                repeats,
            };
            let may_use =
                |process, tti| client.may_use((self.carrier, direction), process, repeats, tti);
            if direction == Direction::Downlink {
                let repeated = config.downlink.repetitions.filter(|rule| rule.scheduled > 1);
                let count = match repeated {
                    _ if in_common_space && cell.tdd.is_none() => COMMON_PROCESSES,
                    Some(rule) if tti.length() < TtiLength::Subframe && !repeats => rule.processes,
                    _ => config.downlink.processes(),
                };
                let process =
                    oldest(&link.downlink, count, (state, tti, moves), |it| may_use(it, tti));
                let overdue =
                    process.filter(|&it| repeats && link.downlink[it].has_waited(PATIENCE, tti));
                let other = overdue.and_then(|overdue| {
                    // A block that never fits must not hold up the rest, which then take turns.
                    let mut turns = (0..count).map(|it| (it + tti.subframe().0 as usize) % count);
                    turns.find(|&it| {
                        it != overdue
                            && suits(&link.downlink[it], (state, tti, moves))
                            && may_use(it, tti)
                    })
                });
                for process in process.into_iter().chain(other) {
                    openings.extend(timeline.harq_ack(tti).map(|to| open(to, process)));
                }
                continue;
            }
            for uplink in self.targets(ue, tti, timeline) {
                let process = if timeline.is_synchronous() {
                    let number = HARQ_PROCESSES + timeline.process(uplink);
                    link.uplink[number].is(state, tti).then_some(number)
                } else {
                    let count = procedure::asynchronous_processes(&client.aggregate, self.carrier);
                    oldest(&link.uplink, count, (state, tti, moves), |it| may_use(it, uplink))
                };
                openings.extend(process.map(|process| open(uplink, process)));
            }
        }
        openings
    }

    /// The downlink TTI and the timeline of a DCI for the UE, if it can have one now.
    pub(super) fn route(
        &self,
        ue: usize,
        direction: Direction,
        via: Via,
    ) -> Option<(Tti, Timeline)> {
        let (client, layout) = (&self.base.clients[ue], self.layout());
        let Serving { cell, ue: config, .. } = &client.aggregate[self.carrier];
        let length = if via == Via::Own { config.dl_tti() } else { TtiLength::Subframe };
        let tti = self.base.now.starting(length)?;
        let timeline = config.timeline_of(length, via != Via::CommonSpace);

        let is_open = match direction {
            Direction::Downlink => {
                layout.has_data(tti)
                    && (length == TtiLength::Subframe
                        || client.links[self.carrier].bundle.is_none())
                    && !client.agenda.is_assigned(self.carrier, tti)
            }
            Direction::Uplink => cell.has_uplink && layout.has_control(tti),
        };
        let answer = timeline.harq_ack(tti).filter(|_| direction == Direction::Downlink);
        let has_format = length < TtiLength::Subframe
            || config.uses_subframes()
                && (via != Via::CommonSpace || cell.is_primary() && !timeline.is_slow())
                && !client.agenda.mixes(self.carrier, timeline, tti, answer);
        let is_served = client.connected && self.base.only.is_none_or(|only| only == direction);
        (is_open && has_format && is_served).then_some((tti, timeline))
    }

    /// The uplink TTIs that a grant in `tti` can still be for. One at n+3 overrules a PHICH.
    pub(super) fn targets(&self, ue: usize, tti: Tti, timeline: Timeline) -> ArrayVec<Tti, 3> {
        let yields = |old: &Scheduled| old.granted_in.is_none() && timeline.is_shortened();
        let mut targets = timeline.grants(tti);
        targets.retain(|uplink| {
            self.base.clients[ue].agenda.pusch(self.carrier, *uplink).is_none_or(yields)
        });
        targets
    }

    /// Whether the standard's rules for collisions would make `opening` futile, or make it spoil a 1 ms
    /// retransmission. A first attempt is not spared: a short TTI has priority.
    pub(super) fn is_wasteful(&self, direction: Direction, opening: &Opening) -> bool {
        let client = &self.base.clients[opening.ue];
        let (aggregate, agenda, Opening { tti, uplink, .. }) =
            (&client.aggregate, &client.agenda, *opening);
        let is_grant = direction == Direction::Uplink;
        if tti.length() == TtiLength::Subframe {
            return is_grant
                && (agenda.pusch(self.carrier, uplink).is_some()
                    || client.foresees_stop(self.carrier, uplink.subframe()));
        }
        let sent_on = if is_grant { self.carrier } else { aggregate[self.carrier].group };
        let spoils_pusch = |long: &Scheduled| {
            let stops = long.tti == uplink.subframe().into()
                && aggregate.stops((sent_on, uplink.length()), (long.carrier, TtiLength::Subframe));
            long.initial.is_some()
                && (stops || is_grant && procedure::skips(aggregate, long, self.carrier, tti))
        };
        let spoils_pdsch = |long: &Assignment| {
            (long.carrier, long.first) == (self.carrier, tti.subframe().into())
                && client.links[self.carrier].downlink[long.process].attempts > 1
        };
        let skips = !is_grant && aggregate[self.carrier].ue.downlink.skips_for_short_ttis();
        agenda.grants.iter().any(spoils_pusch)
            || skips && agenda.assignments.iter().any(spoils_pdsch)
    }
}

/// Of the first `count` processes that the caller `allows`, the one that has been in a state for longest.
fn oldest<T: Copy>(
    harq: &Harq<T>,
    count: usize,
    wanted: (State, Tti, bool),
    allows: impl Fn(usize) -> bool,
) -> Option<usize> {
    harq.oldest(count, |number| suits(&harq[number], wanted) && allows(number))
}

/// A block that the UE may not know of cannot move, since no MCS would name its size.
fn suits<T>(process: &Process<T>, (state, tti, moves): (State, Tti, bool)) -> bool {
    let may_stay = process.length() == Some(tti.length()) || moves && process.heard > 0;
    process.is(state, tti) && (state == State::Idle || may_stay)
}

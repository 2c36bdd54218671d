//! The default scheduler.

use super::served::Served;
use super::{Feedback, Scheduler};
use crate::config::Scenario;
use crate::csi::ChannelReport;
use crate::station::{Demand, Direction, Planner, Via};

/// The 1 ms kinds come first, since their TTIs span the short ones.
const KINDS: [Via; 3] = [Via::CommonSpace, Via::Subframe, Via::Own];
/// How many uplink TTIs one downlink TTI can grant.
const MOST_TARGETS: usize = 3;

/// Serves the UEs in turn, retransmissions first, each with all the room there is.
///
/// The MCS follows CSI reports and feedback towards a UE's `error_target`, and the aggregation level
/// towards 1 % of DCIs failing. The rank follows the same estimate. Until it has heard from a UE, it
/// takes the highest rank and MCS that can be decoded.
///
/// A UE with `[ue.sps]` is activated once it has data, and gets DCIs only for what its occasions leave.
#[derive(Clone, Debug)]
pub struct RoundRobin {
    carriers: Vec<Rota>,
}

/// The turns on one carrier.
#[derive(Clone, Debug)]
struct Rota {
    ues: Vec<Served>,
    /// The UEs' numbers by direction, the one that has waited longest first.
    queues: [Vec<usize>; 2],
    /// The direction that has the first pick of candidates, on the SPDCCH and on the PDCCH.
    first: [Direction; 2],
    /// The subslots of the longest uplink TTI.
    turn: u64,
}

impl RoundRobin {
    /// For the UEs of `scenario`.
    pub fn new(scenario: &Scenario) -> Self {
        let rota = |index| {
            let Scenario { cell, ues, .. } = scenario.carrier(index);
            let order: Vec<_> = (0..ues.len()).collect();
            Rota {
                ues: ues.iter().map(|ue| Served::new(cell, ues, ue)).collect(),
                queues: [order.clone(), order],
                first: [Direction::Uplink; 2],
                turn: ues.iter().map(|ue| ue.ul_tti().subslots()).max().unwrap_or(1),
            }
        };
        Self { carriers: (0..scenario.carriers()).map(rota).collect() }
    }
}

impl Rota {
    /// Returns whether any UE with `demand` found room, or `None` if no UE had it.
    fn serve(
        &mut self,
        planner: &mut Planner<'_>,
        direction: Direction,
        demand: Demand,
    ) -> Option<bool> {
        let (mut position, mut served) = (0, None);
        for _ in 0..self.ues.len() {
            let (ue, mut outcome) = (self.queues[direction as usize][position], None);
            for via in KINDS {
                for _ in 0..if direction == Direction::Uplink { MOST_TARGETS } else { 1 } {
                    // Once a UE has been served, it does not matter who else would have liked to be.
                    let is_wanted = self.ues[ue].uses(direction, via, demand)
                        && (demand != Demand::Retransmission
                            || planner.has_failures(ue, direction))
                        && (served != Some(true) || planner.may_have_room(ue, direction, via))
                        && self.wants(planner, (ue, direction, via), demand);
                    let fitted = is_wanted
                        .then(|| self.ues[ue].schedule(planner, (ue, direction, via), demand));
                    outcome = outcome.max(fitted);
                    if fitted != Some(true) {
                        break;
                    }
                }
            }
            served = served.max(outcome);
            if outcome == Some(true) {
                self.queues[direction as usize][position..].rotate_left(1);
            } else {
                position += 1;
            }
        }
        served
    }

    fn wants(
        &self,
        planner: &mut Planner<'_>,
        (ue, direction, via): (usize, Direction, Via),
        demand: Demand,
    ) -> bool {
        let served = &self.ues[ue];
        let has = planner.demand(ue, direction, via);
        if direction == Direction::Downlink || demand == Demand::Retransmission {
            return has == demand;
        }
        // A report needs a grant, even without data. It is of use only for downlink data.
        let must_report = has == Demand::None
            && via == Via::Own
            && served.wants_report(planner, ue)
            && planner.backlog(ue, Direction::Downlink) > 0;
        let Some(target) = planner.target(ue, via).filter(|_| has == demand || must_report) else {
            return false;
        };
        // The longest timeline would book every TTI first, so the timelines take turns. Each round
        // starts one further on, or else all their grants could meet in one subslot.
        let (count, ues) = ((target.subslots().start / self.turn) as usize, self.ues.len());
        let owner = (count + count / ues) % ues;
        self.ues[owner].timeline == served.timeline || planner.backlog(owner, direction) == 0
    }
}

impl Scheduler for RoundRobin {
    fn schedule(&mut self, planner: &mut Planner<'_>) {
        let rota = &mut self.carriers[planner.carrier()];
        if planner.now().index() == 0 {
            rota.ues.iter_mut().for_each(Served::begin_subframe);
        }
        rota.ues.iter_mut().enumerate().for_each(|(ue, served)| served.persist(planner, ue));
        let on_pdcch = planner.now().index() == 0;
        let first = rota.first[usize::from(on_pdcch)];
        let [_, second] = [first, first.opposite()].map(|direction| {
            let repeated = rota.serve(planner, direction, Demand::Retransmission);
            repeated.max(rota.serve(planner, direction, Demand::NewData))
        });
        // Grants go first, unless they have just crowded the assignments out. A 1 ms TTI has no other
        // chance than the PDCCH, so that keeps its own order.
        if let Some(fitted) = second {
            let crowded_out = first == Direction::Uplink && !fitted;
            rota.first[usize::from(on_pdcch)] =
                if crowded_out { first.opposite() } else { Direction::Uplink };
        }
    }

    fn connected(&mut self, ue: usize, snr_db: f32) {
        self.carriers.iter_mut().for_each(|rota| rota.ues[ue].connect(snr_db));
    }

    fn feedback(&mut self, feedback: &Feedback) {
        self.carriers[feedback.carrier].ues[feedback.ue].update(feedback);
    }

    fn report(&mut self, ue: usize, report: &ChannelReport) {
        if let Some(adaptation) = &mut self.carriers[report.carrier].ues[ue].adaptation {
            adaptation.report(report);
        }
    }
}

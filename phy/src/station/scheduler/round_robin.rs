//! The default scheduler.

use std::ops::Range;

use super::adaptation::Adaptation;
use super::{Feedback, Scheduler};
use crate::config::Scenario;
use crate::station::{Demand, Direction, Planner, Request};
use crate::time::TtiLength;

/// Serves the UEs in turn, retransmissions first, each with all the room there is. The MCS follows
/// the feedback towards 10 % of first transmissions failing, and the aggregation level towards 1 % of
/// DCIs. Until it has heard from a UE, it takes the highest MCS that can be decoded.
#[derive(Clone, Debug)]
pub struct RoundRobin {
    ues: Vec<Turn>,
    /// The UEs' numbers by direction, the one that has waited longest first.
    queues: [Vec<usize>; 2],
}

#[derive(Clone, Debug)]
struct Turn {
    /// Where its PDSCH may lie.
    prbs: Range<usize>,
    adaptation: Option<Adaptation>,
}

impl RoundRobin {
    /// For the UEs of `scenario`.
    pub fn new(scenario: &Scenario) -> Self {
        // A long TTI is scheduled before the shorter ones beside it, so it may take only its share,
        // in the middle of the band. The shortest get whatever is left.
        let (ues, prbs) = (scenario.ues(), scenario.cell().carrier().bandwidth.prbs());
        let share = |length: TtiLength| {
            let width = prbs * ues.iter().filter(|ue| ue.dl_tti() >= length).count() / ues.len();
            let margin = ((prbs - width) / 2).min(prbs / 4);
            Turn { prbs: margin..prbs - margin, adaptation: None }
        };
        let order: Vec<_> = (0..ues.len()).collect();
        Self {
            ues: ues.iter().map(|ue| share(ue.dl_tti())).collect(),
            queues: [order.clone(), order],
        }
    }

    fn serve(&mut self, planner: &mut Planner<'_>, direction: Direction, demand: Demand) {
        let queue = &mut self.queues[direction as usize];
        let mut position = 0;
        for _ in 0..queue.len() {
            let (ue, status) = (queue[position], planner.status(queue[position]));
            let Turn { prbs, adaptation } = &self.ues[ue];
            let mut request = Request::default();
            request.level = adaptation.map_or(request.level, |adaptation| adaptation.level());
            let wanted = match direction {
                Direction::Downlink => {
                    request.prbs = prbs.clone();
                    status.downlink
                }
                Direction::Uplink => status.uplink,
            };
            let accept = |offer: &_| {
                adaptation.is_none_or(|adaptation| adaptation.accepts(direction, offer))
            };
            if wanted == demand && planner.schedule(ue, direction, &request, &accept) {
                queue[position..].rotate_left(1);
            } else {
                position += 1;
            }
        }
    }
}

impl Scheduler for RoundRobin {
    fn schedule(&mut self, planner: &mut Planner<'_>) {
        for direction in [Direction::Uplink, Direction::Downlink] {
            self.serve(planner, direction, Demand::Retransmission);
            self.serve(planner, direction, Demand::NewData);
        }
    }

    fn connected(&mut self, ue: usize, snr_db: f32) {
        self.ues[ue].adaptation = Some(Adaptation::new(snr_db));
    }

    fn feedback(&mut self, feedback: &Feedback) {
        if let Some(adaptation) = &mut self.ues[feedback.ue].adaptation {
            adaptation.update(feedback);
        }
    }
}

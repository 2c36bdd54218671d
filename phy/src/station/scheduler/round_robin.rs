//! The default scheduler.

use std::ops::Range;

use super::adaptation::{Abilities, Adaptation, Goals};
use super::{Feedback, Scheduler};
use crate::config::{Scenario, UeConfig};
use crate::station::{Demand, Direction, Planner, Request};

/// Serves the UEs in turn, retransmissions first, each with all the room there is. The MCS follows
/// the feedback towards 10 % of first transmissions failing, and the aggregation level towards 1 % of
/// DCIs. The rank follows the same estimate. Until it has heard from a UE, it takes the highest rank and
/// MCS that can be decoded.
#[derive(Clone, Debug)]
pub struct RoundRobin {
    ues: Vec<Served>,
    /// The UEs' numbers by direction, the one that has waited longest first.
    queues: [Vec<usize>; 2],
    /// The direction that has the first pick of control candidates.
    first: Direction,
    /// The subslots of the longest uplink TTI.
    turn: u64,
}

#[derive(Clone, Debug)]
struct Served {
    /// Where its PDSCH may lie.
    prbs: Range<usize>,
    /// How many subslots ahead its grants are made.
    delay: u64,
    transmissions: usize,
    /// By [`Direction`]: the rank to use without feedback, and what the link can do.
    layers: [usize; 2],
    abilities: [Abilities; 2],
    goals: Goals,
    adaptation: Option<Adaptation>,
}

impl RoundRobin {
    /// For the UEs of `scenario`.
    pub fn new(scenario: &Scenario) -> Self {
        // A long TTI is scheduled before the shorter ones beside it, so it may take only its share,
        // in the middle of the band. The shortest get whatever is left.
        let (ues, prbs) = (scenario.ues(), scenario.cell().carrier().bandwidth.prbs());
        let served = |ue: &UeConfig| {
            let share = ues.iter().filter(|other| other.dl_tti() >= ue.dl_tti()).count();
            let margin = ((prbs - prbs * share / ues.len()) / 2).min(prbs / 4);
            let most = ue.max_layers().min(scenario.cell().antennas());
            let downlink = Abilities {
                antennas: ue.rx_antennas(),
                layers: most.min(ue.rx_antennas()),
                modulation_bits: ue.downlink.mcs_table.top_modulation().bits(),
            };
            let antennas = scenario.cell().rx_antennas();
            let uplink = Abilities {
                antennas,
                layers: ue.ul_ports.min(antennas),
                modulation_bits: match scenario.cell().uplink.enable_64qam {
                    true if ue.spusch.short.enable_256qam => 8,
                    true => 6,
                    false => 4,
                },
            };
            Served {
                prbs: margin..prbs - margin,
                delay: ue.timeline().subslots(),
                transmissions: ue.downlink.repetitions.map_or(1, |rule| rule.scheduled),
                layers: [most.min(ue.stated_rx_antennas.unwrap_or(most)), uplink.layers],
                abilities: [downlink, uplink],
                goals: Goals::of(ue),
                adaptation: None,
            }
        };
        let order: Vec<_> = (0..ues.len()).collect();
        Self {
            ues: ues.iter().map(served).collect(),
            queues: [order.clone(), order],
            first: Direction::Uplink,
            turn: ues.iter().map(|ue| 6 / ue.ul_tti().per_subframe() as u64).max().unwrap_or(1),
        }
    }

    /// Returns whether any UE with `demand` found room, or `None` if no UE had it.
    fn serve(
        &mut self,
        planner: &mut Planner<'_>,
        direction: Direction,
        demand: Demand,
    ) -> Option<bool> {
        let queue = &mut self.queues[direction as usize];
        let (mut position, mut served) = (0, None);
        for _ in 0..queue.len() {
            let ue = queue[position];
            let Served { prbs, delay, layers, transmissions, adaptation, .. } = &self.ues[ue];
            let (mut request, length) = (Request::default(), planner.now().length());
            request.level = adaptation.map_or(request.level, |adaptation| adaptation.level());
            request.layers = adaptation.map_or(layers[direction as usize], |adaptation| {
                adaptation.layers(direction, length)
            });
            let wanted = match direction {
                Direction::Downlink => {
                    (request.prbs, request.transmissions) = (prbs.clone(), *transmissions);
                    planner.status(ue).downlink == demand
                }
                // The longest timeline would book every TTI first, so the timelines take turns. Each
                // round starts one further on, or else all their grants could meet in one subslot.
                Direction::Uplink => {
                    let (target, ues) =
                        (((planner.now().count() + delay) / self.turn) as usize, self.ues.len());
                    let turn = (target + target / ues) % ues;
                    self.ues[turn].delay == *delay && planner.status(ue).uplink == demand
                }
            };
            let accept = |offer: &_| {
                adaptation.is_none_or(|adaptation| adaptation.accepts(direction, length, offer))
            };
            let outcome = wanted.then(|| planner.schedule(ue, direction, &request, &accept));
            served = served.max(outcome);
            if outcome == Some(true) {
                queue[position..].rotate_left(1);
            } else {
                position += 1;
            }
        }
        served
    }
}

impl Scheduler for RoundRobin {
    fn schedule(&mut self, planner: &mut Planner<'_>) {
        let [_, second] = [self.first, self.first.opposite()].map(|direction| {
            let repeated = self.serve(planner, direction, Demand::Retransmission);
            repeated.max(self.serve(planner, direction, Demand::NewData))
        });
        // Grants go first, unless they have just crowded the assignments out.
        let crowded_out = self.first == Direction::Uplink && second == Some(false);
        self.first = if crowded_out { Direction::Downlink } else { Direction::Uplink };
    }

    fn connected(&mut self, ue: usize, snr_db: f32) {
        self.ues[ue].adaptation =
            Some(Adaptation::new(snr_db, self.ues[ue].abilities, self.ues[ue].goals));
    }

    fn feedback(&mut self, feedback: &Feedback) {
        if let Some(adaptation) = &mut self.ues[feedback.ue].adaptation {
            adaptation.update(feedback);
        }
    }
}

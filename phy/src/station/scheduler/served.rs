//! What the default scheduler asks for, for one UE on one carrier.

use std::ops::Range;

use super::Feedback;
use super::adaptation::{Abilities, Adaptation, Goals};
use super::persistent::Keeper;
use crate::config::{CellConfig, UeConfig};
use crate::procedure::Timeline;
use crate::station::{Demand, Direction, Planner, Request, Via};
use crate::time::TtiLength;

#[derive(Clone, Debug)]
pub(super) struct Served {
    pub timeline: Timeline,
    pub adaptation: Option<Adaptation>,
    /// Where its PDSCH may lie, and where a 1 ms TTI beside its short ones may.
    prbs: Range<usize>,
    shared_prbs: Range<usize>,
    transmissions: usize,
    /// By [`Direction`]: the rank to use without feedback, and what the link can do.
    layers: [usize; 2],
    abilities: [Abilities; 2],
    goals: Goals,
    keepers: [Keeper; 2],
    /// `subframe_share` and `fallback_share`, and by [`Direction`] how much of each is owed.
    shares: [f32; 2],
    credits: [[f32; 2]; 2],
}

impl Served {
    /// For one of the `ues` of `cell`.
    pub fn new(cell: &CellConfig, ues: &[UeConfig], ue: &UeConfig) -> Self {
        // A long TTI is scheduled before the shorter ones beside it, so it may take only its share,
        // in the middle of the band. The shortest get whatever is left.
        let prbs = cell.carrier().bandwidth.prbs();
        let share = ues.iter().filter(|other| other.dl_tti() >= ue.dl_tti()).count();
        let margin = ((prbs - prbs * share / ues.len()) / 2).min(prbs / 4);
        let most = ue.max_layers().min(cell.antennas());
        let downlink = Abilities {
            antennas: ue.rx_antennas(),
            layers: most.min(ue.rx_antennas()),
            modulation_bits: ue.downlink.mcs_table.top_modulation().bits(),
        };
        let uplink = Abilities {
            antennas: cell.rx_antennas(),
            layers: ue.ul_ports.min(cell.rx_antennas()),
            modulation_bits: match cell.uplink.enable_64qam {
                true if ue.spusch.short.enable_256qam => 8,
                true => 6,
                false => 4,
            },
        };
        Self {
            timeline: ue.timeline,
            adaptation: None,
            prbs: margin..prbs - margin,
            shared_prbs: prbs / 4..prbs - prbs / 4,
            transmissions: ue.downlink.repetitions.map_or(1, |rule| rule.scheduled),
            layers: [most.min(ue.stated_rx_antennas.unwrap_or(most)), uplink.layers],
            abilities: [downlink, uplink],
            goals: Goals::of(ue),
            keepers: Default::default(),
            shares: [ue.subframe_share, ue.fallback_share],
            credits: [[0.0; 2]; 2],
        }
    }

    pub fn connect(&mut self, snr_db: f32) {
        self.adaptation = Some(Adaptation::new(snr_db, self.abilities, self.goals));
        self.keepers = Default::default();
    }

    /// An MCS that is fixed for many blocks says little of the best one for the next.
    pub fn update(&mut self, feedback: &Feedback) {
        match &mut self.adaptation {
            _ if feedback.persistent => self.keepers[feedback.direction as usize].update(feedback),
            Some(adaptation) => adaptation.update(feedback),
            None => {}
        }
    }

    /// Looks after its semi-persistent scheduling.
    pub fn persist(&mut self, planner: &mut Planner<'_>, ue: usize) {
        let Some(adaptation) = &self.adaptation else { return };
        // All occasions depend on these DCIs.
        let request = Request { level: 2 * adaptation.level(), ..Request::default() };
        for (direction, length) in [
            (Direction::Uplink, self.timeline.uplink()),
            (Direction::Downlink, self.timeline.downlink()),
        ] {
            let accept = |offer: &_| adaptation.accepts(direction, length, offer);
            self.keepers[direction as usize].keep(planner, (ue, direction), &request, &accept);
        }
    }

    /// Without a UE that answers, only its own TTIs are scheduled.
    pub fn begin_subframe(&mut self) {
        for [subframes, _] in self.credits.iter_mut().filter(|_| self.adaptation.is_some()) {
            *subframes = (*subframes + self.shares[0]).min(2.0);
        }
    }

    /// Whether it is the turn of `via`. A block is repeated with whatever DCI can do that.
    pub fn uses(&self, direction: Direction, via: Via, demand: Demand) -> bool {
        let [subframes, fallbacks] = self.credits[direction as usize];
        let is_short = self.timeline.downlink() < TtiLength::Subframe;
        let (repeats, falls_back) = (demand == Demand::Retransmission, fallbacks >= 1.0);
        match via {
            Via::Own => is_short || repeats || self.shares[1] < 1.0 || !falls_back,
            Via::Subframe => is_short && (repeats || subframes >= 1.0),
            // Only the uplink has processes that no other DCI can reach.
            _ if repeats => direction == Direction::Uplink && self.shares[1] > 0.0,
            _ => falls_back && (!is_short || subframes >= 1.0),
        }
    }

    pub fn wants_report(&self, planner: &Planner<'_>, ue: usize) -> bool {
        self.adaptation.is_some_and(|it| it.wants_report(planner.now())) && !planner.reports_now(ue)
    }

    /// Returns whether there was room.
    pub fn schedule(
        &mut self,
        planner: &mut Planner<'_>,
        (ue, direction, via): (usize, Direction, Via),
        demand: Demand,
    ) -> bool {
        let own = match direction {
            Direction::Downlink => self.timeline.downlink(),
            Direction::Uplink => self.timeline.uplink(),
        };
        let length = if via == Via::Own { own } else { TtiLength::Subframe };
        let (adaptation, mut request) =
            (self.adaptation.as_ref(), Request { via, ..Request::default() });
        request.level = adaptation.map_or(request.level, Adaptation::level);
        request.layers =
            adaptation.map_or(self.layers[direction as usize], |it| it.layers(direction, length));
        if direction == Direction::Downlink {
            (request.prbs, request.transmissions) = (self.prbs.clone(), self.transmissions);
            request.precoder = adaptation.and_then(|it| it.precoder(length, request.layers));
        } else {
            (request.srs, request.report) = (adaptation.is_some(), self.wants_report(planner, ue));
        }
        if length != own {
            request.prbs = self.shared_prbs.clone();
        }
        let accept = |offer: &_| adaptation.is_none_or(|it| it.accepts(direction, length, offer));
        if !planner.schedule(ue, direction, &request, &accept) {
            return false;
        }

        if let Some(adaptation) = &mut self.adaptation {
            if request.report && planner.reports_now(ue) {
                adaptation.asked(planner.now());
            }
            let [subframes, fallbacks] = &mut self.credits[direction as usize];
            if length == TtiLength::Subframe && demand == Demand::NewData {
                *subframes = (*subframes - 1.0).max(0.0);
                let spent = f32::from(via == Via::CommonSpace);
                *fallbacks = (*fallbacks + self.shares[1] - spent).min(2.0);
            }
        }
        true
    }
}

//! How the base station steers a UE's power. The standard leaves the method to us.
//!
//! Each loop has an estimate of the level at which the UE arrives, and a list of the commands that no
//! measurement has shown yet. A new command covers what those leave of the error, so that delay causes
//! no overshoot. One that was lost shows as an error again.

use super::commands::{ABSOLUTE_DB, Command, Pending, STEPS_DB, group_steps_db};
use super::terms::Setup;
use super::{Arrival, Loop, Sending, UNIT_ARRIVAL_DBM, decibels, linear};
use crate::config::power::Membership;
use crate::config::{CellConfig, UeConfig};
use crate::dci::Dci;
use crate::mac::{Headroom, Margin};
use crate::time::{Subframe, Tti};
use crate::uplink::{Channel, Report};

/// The TPC field for a step of 0 dB.
const NO_CHANGE: usize = 1;
/// The weight of a new measurement, and how far off it may be before it counts as an outlier.
const WEIGHT: f32 = 0.25;
const OUTLIER_DB: f32 = 6.0;
/// A step must gain this much over doing nothing, so that noise causes no commands.
const HYSTERESIS_DB: f32 = 0.4;
/// Each time that so many transmissions in a row go unheard, the UE is taken to be this much weaker.
const SILENCES: usize = 8;
const SILENCE_DB: f32 = 3.0;

/// The power control of one UE on one carrier, at the base station.
#[derive(Debug)]
pub(crate) struct Controller(Option<Box<Steering>>);

#[derive(Debug)]
struct Steering {
    setup: Setup,
    loops: [Estimate; Loop::ALL.len()],
    /// The UE's carriers with an uplink, among which it has to share its power.
    uplinks: usize,
    latest: Option<Heard>,
    /// A report on a PUSCH that has yet to be measured.
    early_margin_db: Option<(Tti, f32)>,
    /// How strongly the UE would arrive at its limit, over all PRBs.
    ceiling_dbm: Option<f32>,
}

#[derive(Debug)]
struct Estimate {
    /// How far the UE arrives above the target. In a loop that does not accumulate, with f = 0.
    excess_db: Option<f32>,
    pending: Pending,
    silences: usize,
}

/// A PUSCH as it arrived.
#[derive(Clone, Copy, Debug)]
struct Heard {
    tti: Tti,
    total_dbm: f32,
    /// Per PRB, and without the offset that its target had.
    reference_dbm: f32,
    offset_db: f32,
}

impl Controller {
    pub fn new(cell: &CellConfig, ue: &UeConfig) -> Self {
        Self(Setup::new(cell, ue).map(|setup| {
            let estimate =
                |_| Estimate { excess_db: None, pending: Pending::new(&setup), silences: 0 };
            let loops = Loop::ALL.map(estimate);
            let (latest, early_margin_db, ceiling_dbm) = (None, None, None);
            Box::new(Steering { setup, loops, uplinks: 1, latest, early_margin_db, ceiling_dbm })
        }))
    }

    /// Takes what was heard of a PUSCH or PUCCH, be it silence. The first message of random access
    /// restarts the loops, as it does at the UE.
    pub fn measure(&mut self, sending: &Sending, report: &Report<'_>) -> Option<Arrival> {
        let steering = self.0.as_mut().filter(|_| sending.is_pusch() || sending.is_pucch())?;
        steering.measure(sending, report)
    }

    /// The TPC field of a grant for a PUSCH in `uplink`.
    pub fn grant(&self, uplink: Tti) -> usize {
        self.0.as_ref().map_or(NO_CHANGE, |it| it.choose(&Command::of_grant(&it.setup, uplink, 0)))
    }

    /// The TPC field of an assignment in `downlink`, which `uplink` answers.
    pub fn assignment(&self, downlink: Tti, uplink: Tti) -> usize {
        let command = Command::of_assignment(downlink, uplink, 0);
        self.0.as_ref().map_or(NO_CHANGE, |steering| steering.choose(&command))
    }

    /// Notes the command of a grant that is sent.
    pub fn granted(&mut self, uplink: Tti, tpc: usize) {
        if let Some(steering) = &mut self.0 {
            steering.note(Command::of_grant(&steering.setup, uplink, tpc));
        }
    }

    /// Notes the command of an assignment that is sent.
    pub fn assigned(&mut self, downlink: Tti, uplink: Tti, tpc: usize) {
        if let Some(steering) = &mut self.0 {
            steering.note(Command::of_assignment(downlink, uplink, tpc));
        }
    }

    /// The RNTI and DCI of format 3 or 3A that the primary carrier's controllers need most in
    /// `subframe`, if they need any.
    pub fn group_dci<'a>(
        subframe: Subframe,
        all: impl Iterator<Item = &'a Self> + Clone,
    ) -> Option<(u16, Dci)> {
        let places = all.filter_map(|controller| controller.0.as_deref()).flat_map(|steering| {
            steering.setup.power.groups.iter().map(move |place| (steering, place))
        });
        let urgency = |(steering, place): &(&Steering, &Membership)| {
            let error_db = steering.error_db(place.steers, None);
            let is_due = nearest(&STEPS_DB, error_db) != NO_CHANGE
                && !Command::of_group(&steering.setup, subframe, place.steers, 0.0).is_empty();
            if is_due { error_db.abs() } else { 0.0 }
        };
        let due = places.clone().filter(|place| urgency(place) > 0.0);
        let (first, &Membership { group, .. }) =
            due.max_by(|a, b| urgency(a).total_cmp(&urgency(b)))?;
        let dci = first.setup.cell.common_formats().group(group.format).pack_commands(|index| {
            let member =
                places.clone().find(|(_, place)| (place.group, place.index) == (group, index));
            let error_db =
                member.map_or(0.0, |(steering, place)| steering.error_db(place.steers, None));
            nearest(group_steps_db(group.format), error_db)
        })?;
        Some((group.rnti, dci))
    }

    /// Notes a DCI of format 3 or 3A that is sent.
    pub fn group_sent(&mut self, subframe: Subframe, rnti: u16, dci: &Dci) {
        let Some(Steering { setup, loops, .. }) = self.0.as_deref_mut() else { return };
        for command in setup.group_commands(subframe, rnti, dci) {
            loops[command.steers as usize].note(command);
        }
    }

    /// Takes a report that has come in `tti`, on any of the UE's carriers.
    pub fn headroom(&mut self, tti: Tti, report: &Headroom) {
        let Some(steering) = &mut self.0 else { return };
        let Some(Margin { db, max_power_dbm }) = report.shared[steering.setup.cell.index] else {
            return;
        };
        steering.uplinks = report.shared.iter().flatten().count();
        if report.extended && max_power_dbm.is_none() {
            let target_dbm = steering.setup.power.pusch_target_dbm;
            let reference_dbm = steering.latest.map_or(target_dbm, |heard| heard.reference_dbm);
            steering.ceiling_dbm = Some(reference_dbm + f32::from(db));
        } else {
            steering.early_margin_db = Some((tti, db.into()));
            steering.match_report();
        }
    }

    /// The most PRBs on which the UE can reach its target, with an equal share of its power for each
    /// carrier. It may be fewer than any grant can have.
    pub fn most_prbs(&self) -> usize {
        let most = |steering: &Steering| {
            let target_dbm = steering.setup.power.pusch_target_dbm;
            let offset_db = steering.latest.map_or(0.0, |heard| heard.offset_db);
            let prbs =
                linear(steering.ceiling_dbm? - target_dbm - offset_db) / steering.uplinks as f32;
            Some(prbs as usize)
        };
        self.0
            .as_deref()
            .filter(|it| it.setup.power.closed_loop)
            .and_then(most)
            .unwrap_or(usize::MAX)
    }
}

impl Steering {
    fn measure(&mut self, sending: &Sending, report: &Report<'_>) -> Option<Arrival> {
        let (occasion, power) = (&sending.occasion, &self.setup.power);
        let terms = self.setup.terms(sending)?;
        let (mut absolute_db, mut is_owed) = (0.0, occasion.harq_ack_bits > 0);
        if let Channel::Pusch { grant, .. } = occasion.channel {
            if grant.in_response {
                self.loops.iter_mut().for_each(Estimate::restart);
                (self.latest, self.ceiling_dbm) = (None, None);
                return None;
            }
            // A UE may skip a configured grant.
            is_owed = !sending.persistent;
            if !power.accumulates(terms.steered_by) && is_owed {
                absolute_db = ABSOLUTE_DB[grant.tpc % 4];
            }
        }
        let estimate = &mut self.loops[terms.steered_by as usize];
        let Some(element_power) = report.power.filter(|power| power.is_normal() && *power > 0.0)
        else {
            if is_owed {
                estimate.miss();
            }
            return None;
        };
        let power_dbm = decibels(element_power) + UNIT_ARRIVAL_DBM;
        let plain_dbm =
            if sending.is_pucch() { power.pucch_target_dbm } else { power.pusch_target_dbm };
        let (tti, target_dbm) = (occasion.tti, plain_dbm + terms.offset_db);
        estimate.update(tti, power_dbm - absolute_db - target_dbm);
        if sending.is_pusch() {
            let (total_dbm, offset_db) = (power_dbm + terms.width_db, terms.offset_db);
            self.latest =
                Some(Heard { tti, total_dbm, reference_dbm: power_dbm - offset_db, offset_db });
            self.match_report();
        }
        let (rnti, carrier, channel) = (occasion.rnti, sending.carrier, occasion.channel_name());
        Some(Arrival { rnti, carrier, tti, channel, power_dbm, target_dbm })
    }

    /// Finds the ceiling once a report and the PUSCH that it speaks of are both in. A UE without
    /// headroom has sent at its limit.
    fn match_report(&mut self) {
        let Some(heard) = self.latest else { return };
        let (span, early) = (heard.tti.subslots(), &mut self.early_margin_db);
        if let Some((tti, margin_db)) = early.take_if(|(tti, _)| tti.subslots().start < span.end)
            && span.start < tti.subslots().end
        {
            self.ceiling_dbm = Some(heard.total_dbm + margin_db.max(0.0));
        }
    }

    /// What a loop still lacks once its pending commands have acted, but for one that `rival` overrules.
    fn error_db(&self, which: Loop, rival: Option<&Command>) -> f32 {
        let Estimate { excess_db, pending, .. } = &self.loops[which as usize];
        let excess_db = excess_db.filter(|_| self.setup.power.closed_loop);
        excess_db.map_or(0.0, |db| -db - pending.sum_db(rival))
    }

    /// The TPC field for a command like this one.
    fn choose(&self, command: &Command) -> usize {
        let accumulates = self.setup.power.accumulates(command.steers);
        let values = if accumulates { &STEPS_DB } else { &ABSOLUTE_DB };
        nearest(values, self.error_db(command.steers, Some(command)))
    }

    fn note(&mut self, command: Command) {
        if self.setup.power.accumulates(command.steers) {
            self.loops[command.steers as usize].note(command);
        }
    }
}

impl Estimate {
    fn restart(&mut self) {
        (self.excess_db, self.silences) = (None, 0);
        self.pending.forget_until(u64::MAX);
    }

    fn note(&mut self, command: Command) {
        if let (Some(oldest), Some(db)) = (self.pending.add(command), &mut self.excess_db) {
            *db += oldest.db;
        }
    }

    fn update(&mut self, tti: Tti, measured_db: f32) {
        let now = tti.subslots().start;
        let acted_db: f32 = self.pending.until(now).iter().map(|command| command.db).sum();
        self.pending.forget_until(now);
        let expected_db = self.excess_db.map_or(measured_db, |db| db + acted_db);
        let surprise_db = (measured_db - expected_db).clamp(-OUTLIER_DB, OUTLIER_DB);
        (self.excess_db, self.silences) = (Some(expected_db + WEIGHT * surprise_db), 0);
    }

    fn miss(&mut self) {
        self.silences += 1;
        if self.silences.is_multiple_of(SILENCES) {
            *self.excess_db.get_or_insert(0.0) -= SILENCE_DB;
        }
    }
}

/// The field whose value comes nearest to `error_db`, with a preference for 0 dB.
fn nearest(values_db: &[f32], error_db: f32) -> usize {
    let cost = |db: f32| (error_db - db).abs() + if db == 0.0 { 0.0 } else { HYSTERESIS_DB };
    let fields = 0..values_db.len();
    fields.min_by(|&a, &b| cost(values_db[a]).total_cmp(&cost(values_db[b]))).unwrap_or_default()
}

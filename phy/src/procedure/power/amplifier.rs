//! The power at which a UE sends each channel (TS 36.213 §5.1.1.1, §5.1.2.1, §5.1.3.1, §6.1).

use std::iter::zip;

use arrayvec::ArrayVec;
use stti_dsp::SimdLevel;

use super::commands::{Command, Pending};
use super::headroom::Reported;
use super::path_loss::PathLoss;
use super::sharing::{self, Claim};
use super::terms::{Setup, Terms};
use super::{Departure, Loop, MAX_CHANNELS, Sending, UNIT_SENT_DBM, decibels, linear};
use crate::config::Scenario;
use crate::dci::Dci;
use crate::downlink::equaliser::Observation;
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::{Channel, Occasion, prach, pusch};

/// TS 36.101 §6.3.2.1.
const MIN_POWER_DBM: f32 = -40.0;

/// The power control of a UE, on all of its carriers.
#[derive(Debug)]
pub(crate) struct Amplifier {
    level: SimdLevel,
    /// `None` where there is no uplink, or no power control.
    pub(super) carriers: Vec<Option<Uplink>>,
    /// How many preambles have been sent since the last response.
    preambles: u32,
    pub(super) reported: Option<Reported>,
}

#[derive(Debug)]
pub(super) struct Uplink {
    pub setup: Setup,
    pub path_loss: PathLoss,
    /// By loop: f or g, and the commands that it has yet to take in. A short loop has no value of its
    /// own until its first transmission.
    loops: [(Option<f32>, Pending); Loop::ALL.len()],
    /// The latest DMRS of a subslot.
    dmrs: Option<Dmrs>,
}

#[derive(Clone, Copy, Debug)]
struct Dmrs {
    tti: Tti,
    symbol: usize,
    amplitude: f32,
}

impl Amplifier {
    /// For UE number `index`.
    pub fn new(level: SimdLevel, scenario: &Scenario, index: usize) -> Self {
        let uplink = |number| {
            let carrier = scenario.carrier(number);
            let setup = Setup::new(&carrier.cell, &carrier.ues[index])?;
            let loops = Loop::ALL.map(|_| (None, Pending::new(&setup)));
            Some(Uplink { setup, path_loss: PathLoss::UNKNOWN, loops, dmrs: None })
        };
        let carriers = (0..scenario.carriers()).map(uplink).collect();
        Self { level, carriers, preambles: 0, reported: None }
    }

    /// Measures the path loss of `carrier`, if `tti` ends a subframe.
    pub fn observe(&mut self, carrier: usize, tti: Tti, observation: &Observation<'_>) {
        if let Some(Uplink { setup, path_loss, .. }) = &mut self.carriers[carrier]
            && tti.length() == TtiLength::Subframe
        {
            path_loss.observe(self.level, (&setup.cell.carrier, &setup.power), observation);
        }
    }

    /// Takes the TPC field of a grant, for each PUSCH that the grant is for.
    pub fn grant(&mut self, carrier: usize, uplink: Tti, tpc: usize) {
        if let Some(carrier) = &mut self.carriers[carrier] {
            carrier.take(Command::of_grant(&carrier.setup, uplink, tpc));
        }
    }

    /// Takes the TPC field of an assignment, unless that names a PUCCH resource.
    pub fn assignment(&mut self, carrier: usize, downlink: Tti, uplink: Tti, tpc: usize) {
        if let Some(carrier) = &mut self.carriers[carrier] {
            carrier.take(Command::of_assignment(downlink, uplink, tpc));
        }
    }

    /// Takes any DCI of the primary carrier, and from format 3 or 3A what is meant for the UE.
    pub fn group_command(&mut self, subframe: Subframe, rnti: u16, dci: &Dci) {
        let Some(primary) = &mut self.carriers[0] else { return };
        let commands: ArrayVec<_, 4> = primary.setup.group_commands(subframe, rnti, dci).collect();
        commands.into_iter().for_each(|command| primary.take(command));
    }

    /// Counts a preamble, and gives its amplitude (§6.1; TS 36.321 §5.1.3).
    pub fn preamble(&mut self, subframe: Subframe) -> (f32, Option<Departure>) {
        let Some(primary) = &self.carriers[0] else { return (1.0, None) };
        let ramping = primary.setup.power.ramping;
        let ramp_db = self.preambles as f32 * ramping.step_db;
        self.preambles = self.preambles.saturating_add(1);
        let wanted_dbm = ramping.target_dbm + ramp_db + primary.path_loss.db();
        let occasion = Occasion::new(subframe.into(), primary.setup.ue.rnti, Channel::Prach);
        primary.send_alone(&occasion, decibels(prach::PRBS as f32), wanted_dbm, ramp_db)
    }

    /// Gives the amplitude of the PUSCH that a random access response grants, whose `tpc` is the
    /// response's. The primary carrier's loops start anew, from the ramp of the preambles and that
    /// command.
    pub fn first_message(&mut self, occasion: &Occasion) -> (f32, Option<Departure>) {
        let (Some(primary), Channel::Pusch { grant, .. }) =
            (&mut self.carriers[0], occasion.channel)
        else {
            return (1.0, None);
        };
        let (power, loss_db) = (&primary.setup.power, primary.path_loss.db());
        let terms = primary.setup.terms(&Sending::new(0, *occasion));
        let Terms { width_db, offset_db, .. } = terms.unwrap_or(Terms::reference(Loop::Pusch));
        let p0_dbm = power.ramping.target_dbm + power.ramping.message_db;
        let open_dbm = width_db + p0_dbm + loss_db + offset_db;
        // Table 6.2-1.
        let command_db = 2.0 * grant.tpc as f32 - 6.0;
        let ramps = std::mem::take(&mut self.preambles).saturating_sub(1);
        let start = |without_ramp_dbm: f32| {
            let room_db = (power.max_dbm - without_ramp_dbm).max(0.0);
            room_db.min(ramps as f32 * power.ramping.step_db) + command_db
        };
        let (f, g) = (start(open_dbm + command_db), start(power.p0_pucch_dbm + loss_db));
        for (which, (db, pending)) in zip(Loop::ALL, &mut primary.loops) {
            *db = (which == which.long()).then_some(if which.is_control() { g } else { f });
            pending.forget_until(u64::MAX);
        }
        self.reported = None;
        primary.send_alone(occasion, width_db, open_dbm + f, f)
    }

    /// The amplitude of each of `channels`, or `None` if it is dropped. They are those that start
    /// together, on all carriers, and those that are still running.
    pub fn allot(&self, channels: &[Sending]) -> ArrayVec<Option<f32>, MAX_CHANNELS> {
        if self.carriers[0].is_none() {
            return channels.iter().map(|_| Some(1.0)).collect();
        }
        let claim = |sending: &Sending| self.carriers[sending.carrier].as_ref()?.claim(sending);
        let mut claims: ArrayVec<_, MAX_CHANNELS> = channels.iter().map(claim).collect();
        // P_CMAX, which is our choice where the carriers' own limits differ.
        let limits = self.carriers.iter().flatten().map(|uplink| uplink.setup.power.max_dbm);
        sharing::share(linear(limits.fold(MIN_POWER_DBM, f32::max)), &mut claims);
        let amplitude = |(claim, sending): (Option<Claim>, &Sending)| {
            claim.map(|claim| sending.running.unwrap_or((claim.power_mw / claim.unit_mw).sqrt()))
        };
        zip(claims, channels).map(amplitude).collect()
    }

    /// Notes that a channel starts with this `amplitude`.
    pub fn commit(&mut self, sending: &Sending, amplitude: f32) -> Option<Departure> {
        let uplink = self.carriers[sending.carrier].as_mut()?;
        let (terms, tti) = (uplink.setup.terms(sending)?, sending.occasion.tti);
        let adjustment_db = uplink.adjustment_db(&terms, tti);
        // An SRS reads the state of a subframe whose PUSCH may have yet to set it.
        if sending.is_pusch() || sending.is_pucch() {
            let (db, pending) = &mut uplink.loops[terms.steered_by as usize];
            *db = Some(adjustment_db);
            pending.forget_until(tti.subslots().start);
        }
        if let Some(Some(symbol)) = subslot_dmrs(sending) {
            uplink.dmrs = Some(Dmrs { tti, symbol, amplitude });
        }
        Some(Departure {
            power_dbm: decibels(amplitude.powi(2) * unit_mw(sending, &terms)),
            ..uplink.departure(
                &sending.occasion,
                uplink.open_loop_dbm(&terms) + adjustment_db,
                adjustment_db,
            )
        })
    }
}

impl Uplink {
    /// What the formula gives for a channel in `tti`, before any limit.
    pub fn wanted_dbm(&self, terms: &Terms, tti: Tti) -> f32 {
        self.open_loop_dbm(terms) + self.adjustment_db(terms, tti)
    }

    fn open_loop_dbm(&self, terms: &Terms) -> f32 {
        let (power, loss_db) = (&self.setup.power, self.path_loss.db());
        let per_prb_dbm = match terms.steered_by.is_control() {
            true => power.p0_pucch_dbm + loss_db,
            false => power.p0_pusch_dbm + power.alpha * loss_db,
        };
        terms.width_db + per_prb_dbm + terms.offset_db
    }

    /// f or g in `tti`. Commands for earlier TTIs met no transmission.
    fn adjustment_db(&self, terms: &Terms, tti: Tti) -> f32 {
        self.state_db(terms, tti.subslots().start)
    }

    fn state_db(&self, terms: &Terms, now: u64) -> f32 {
        let (which, idle) = (terms.steered_by, Terms::reference(terms.steered_by));
        let commands = self.loops[which as usize].1.until(now).iter();
        commands.fold(self.settled_db(which, now), |db, command| {
            self.obey(db, command, if command.from == now { terms } else { &idle })
        })
    }

    /// The state without pending commands. A short loop starts from what the 1 ms one was in the
    /// subframe before uplink subslot `now`.
    fn settled_db(&self, which: Loop, now: u64) -> f32 {
        self.loops[which as usize].0.unwrap_or_else(|| {
            let before = now.saturating_sub(TtiLength::Subframe.subslots());
            let long = Terms::reference(which.long());
            if which == which.long() { 0.0 } else { self.state_db(&long, before) }
        })
    }

    /// The state after `command`. One that points beyond a limit which the UE has reached is ignored.
    fn obey(&self, db: f32, command: &Command, terms: &Terms) -> f32 {
        let (power, dbm) = (&self.setup.power, self.open_loop_dbm(terms) + db);
        let is_stuck = if command.db > 0.0 { dbm >= power.max_dbm } else { dbm <= MIN_POWER_DBM };
        match power.accumulates(command.steers) {
            true if is_stuck => db,
            true => db + command.db,
            false => command.db,
        }
    }

    fn take(&mut self, command: Command) {
        let index = command.steers as usize;
        if let Some(oldest) = self.loops[index].1.add(command) {
            let idle = Terms::reference(oldest.steers);
            let db = self.settled_db(oldest.steers, oldest.from);
            self.loops[index].0 = Some(self.obey(db, &oldest, &idle));
        }
    }

    fn claim(&self, sending: &Sending) -> Option<Claim> {
        let terms = self.setup.terms(sending)?;
        let unit_mw = unit_mw(sending, &terms);
        let power_mw = match sending.running.or_else(|| self.borrowed_amplitude(sending)) {
            Some(amplitude) => amplitude.powi(2) * unit_mw,
            None => linear(self.limit(self.wanted_dbm(&terms, sending.occasion.tti))),
        };
        let symbols = sending.occasion.tti.uplink_symbols();
        Some(Claim {
            sending: *sending,
            is_secondary_group: self.setup.cell.control_carrier > 0,
            has_dmrs: subslot_dmrs(sending)
                .is_none_or(|dmrs| dmrs.is_some_and(|symbol| symbols.contains(&symbol))),
            power_mw,
            unit_mw,
            carrier_limit_mw: linear(self.setup.power.max_dbm),
        })
    }

    /// That of an earlier subslot whose DMRS serves this one. §8.0 rules out a command only where
    /// both name the symbol. We always hold the level still, or the receiver would misjudge it.
    fn borrowed_amplitude(&self, sending: &Sending) -> Option<f32> {
        let (own, tti, dmrs) = (subslot_dmrs(sending)?, sending.occasion.tti, self.dmrs?);
        let serves = own.map_or(dmrs.symbol / 7 == tti.slot_number() % 2, |own| own == dmrs.symbol);
        (serves && dmrs.tti.subframe() == tti.subframe()).then_some(dmrs.amplitude)
    }

    fn limit(&self, dbm: f32) -> f32 {
        dbm.clamp(MIN_POWER_DBM, self.setup.power.max_dbm)
    }

    /// For random access, beside which the UE sends nothing.
    fn send_alone(
        &self,
        occasion: &Occasion,
        width_db: f32,
        wanted_dbm: f32,
        adjustment_db: f32,
    ) -> (f32, Option<Departure>) {
        let departure = self.departure(occasion, wanted_dbm, adjustment_db);
        (linear(departure.power_dbm - width_db - UNIT_SENT_DBM).sqrt(), Some(departure))
    }

    fn departure(&self, occasion: &Occasion, wanted_dbm: f32, adjustment_db: f32) -> Departure {
        Departure {
            rnti: self.setup.ue.rnti,
            carrier: self.setup.cell.index,
            tti: occasion.tti,
            channel: occasion.channel_name(),
            power_dbm: self.limit(wanted_dbm),
            wanted_dbm,
            path_loss_db: self.path_loss.db(),
            adjustment_db,
        }
    }
}

/// The power of a channel at unit amplitude. An SRS fills every second subcarrier.
fn unit_mw(sending: &Sending, terms: &Terms) -> f32 {
    let filled = if matches!(sending.occasion.channel, Channel::Srs { .. }) { 0.5 } else { 1.0 };
    filled * linear(UNIT_SENT_DBM + terms.width_db)
}

/// For a PUSCH in a subslot, the symbol of the DMRS that its grant names, if any.
fn subslot_dmrs(Sending { occasion, .. }: &Sending) -> Option<Option<usize>> {
    match (occasion.channel, occasion.tti.length()) {
        (Channel::Pusch { grant, .. }, TtiLength::Subslot) => {
            pusch::dmrs_symbol(occasion.tti, grant.dmrs_pattern).ok()
        }
        _ => None,
    }
}

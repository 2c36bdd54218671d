//! The `[ue.power]` table, of uplink power control (TS 36.331 UplinkPowerControl, phr-Config).

mod formats;
mod group;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use self::formats::{FormatOffsets, Offsets};
use self::group::GroupSettings;
pub(crate) use self::group::Membership;
use super::key::{Checked, Key};
use super::{CellConfig, Scenario, UeConfig};
use crate::procedure::power::{Loop, NOMINAL_LOSS_DB, UNIT_ARRIVAL_DBM, UNIT_CRS_DBM};
use crate::time::TtiLength;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PowerSettings {
    max_power_dbm: Option<i64>,
    reference_signal_dbm: Option<i64>,
    filter_coefficient: Option<i64>,
    p0_pusch_dbm: Option<i64>,
    p0_sps_dbm: Option<i64>,
    p0_pucch_dbm: Option<i64>,
    alpha: Option<f64>,
    accumulation: Option<bool>,
    short_accumulation: Option<bool>,
    delta_mcs: Option<bool>,
    srs_offset_db: Option<f64>,
    aperiodic_srs_offset_db: Option<f64>,
    preamble_target_dbm: Option<i64>,
    ramping_step_db: Option<i64>,
    delta_msg3_db: Option<i64>,
    headroom_period_ms: Option<f64>,
    headroom_prohibit_ms: Option<i64>,
    headroom_change_db: Option<f64>,
    closed_loop: Option<bool>,
    pusch_target_dbm: Option<f64>,
    pucch_target_dbm: Option<f64>,
    delta_f: Option<Offsets>,
    delta_txd: Option<Offsets>,
    tpc_pusch: Option<GroupSettings>,
    tpc_pucch: Option<GroupSettings>,
    tpc_sps_pusch: Option<GroupSettings>,
    tpc_sps_pucch: Option<GroupSettings>,
}

/// A checked `[ue.power]` table. P0 and the targets are powers per PRB.
#[derive(Clone, Debug)]
pub(crate) struct Power {
    /// P_CMAX,c.
    pub max_dbm: f32,
    /// referenceSignalPower.
    pub reference_signal_dbm: f32,
    pub filter_coefficient: f32,
    /// The sums of the nominal and the UE's components.
    pub p0_pusch_dbm: f32,
    pub p0_sps_dbm: f32,
    pub p0_pucch_dbm: f32,
    pub alpha: f32,
    accumulation: bool,
    short_accumulation: bool,
    /// K_S is 1.25, and not 0.
    pub delta_mcs: bool,
    /// P_SRS_OFFSET, periodic and aperiodic.
    pub srs_offsets_db: [f32; 2],
    pub formats: FormatOffsets,
    pub ramping: Ramping,
    pub headroom: HeadroomTriggers,
    /// Its places in formats 3 and 3A.
    pub groups: Vec<Membership>,
    /// Whether the base station steers the UE to its targets.
    pub closed_loop: bool,
    pub pusch_target_dbm: f32,
    pub pucch_target_dbm: f32,
}

/// The powers of random access.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ramping {
    /// preambleInitialReceivedTargetPower.
    pub target_dbm: f32,
    pub step_db: f32,
    /// Δ_PREAMBLE_Msg3.
    pub message_db: f32,
}

/// periodicPHR-Timer, prohibitPHR-Timer and dl-PathlossChange. The first and last may be infinite.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HeadroomTriggers {
    pub period_ms: f32,
    pub prohibit_ms: f32,
    pub change_db: f32,
}

impl Power {
    /// Whether the commands of a loop add up, or else each replaces the last.
    pub fn accumulates(&self, which: Loop) -> bool {
        match which {
            Loop::Pusch => self.accumulation,
            Loop::Spusch | Loop::SpsPusch => self.short_accumulation,
            Loop::Pucch | Loop::Spucch | Loop::SpsPucch => true,
        }
    }
}

impl PowerSettings {
    /// `ue` is otherwise complete. [`join`] then finishes the table.
    pub fn check(&self, key: &Key, cell: &CellConfig, ue: &UeConfig) -> Checked<Power> {
        let whole = |name, value: Option<i64>, default: f32, allowed| {
            stepped(&key.at(name), value.unwrap_or(default as i64), allowed, 1)
        };
        let alphas = [0.0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0];
        let alpha = listed(&key.at("alpha"), self.alpha.unwrap_or(1.0), &alphas)?;
        // What the formula leaves of the nominal path loss.
        let shortfall_db = ((1.0 - alpha) * NOMINAL_LOSS_DB).round();
        let p0_pusch_dbm =
            whole("p0_pusch_dbm", self.p0_pusch_dbm, UNIT_ARRIVAL_DBM + shortfall_db, -134..=31)?;
        // The least Δ_F of a subslot is 5 dB.
        let p0_pucch_dbm =
            whole("p0_pucch_dbm", self.p0_pucch_dbm, UNIT_ARRIVAL_DBM - 5.0, -135..=-89)?;
        let target = |name, value: Option<f64>, default| {
            value.map_or(Ok(default), |dbm| Ok(key.at(name).real(dbm, -140.0..=-40.0)? as f32))
        };
        let coefficients = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 15, 17, 19];
        let coefficient = self.filter_coefficient.unwrap_or(4);
        let mut power = Power {
            max_dbm: whole("max_power_dbm", self.max_power_dbm, 23.0, -30..=33)?,
            reference_signal_dbm: whole(
                "reference_signal_dbm",
                self.reference_signal_dbm,
                UNIT_CRS_DBM,
                -60..=50,
            )?,
            filter_coefficient: key.at("filter_coefficient").one_of(coefficient, &coefficients)?
                as f32,
            p0_pusch_dbm,
            p0_sps_dbm: whole("p0_sps_dbm", self.p0_sps_dbm, p0_pusch_dbm, -134..=31)?,
            p0_pucch_dbm,
            alpha,
            accumulation: self.accumulation.unwrap_or(true),
            short_accumulation: self.short_accumulation.unwrap_or(true),
            delta_mcs: self.delta_mcs == Some(true),
            srs_offsets_db: [
                self.srs_offset(&key.at("srs_offset_db"), self.srs_offset_db)?,
                self.srs_offset(&key.at("aperiodic_srs_offset_db"), self.aperiodic_srs_offset_db)?,
            ],
            formats: FormatOffsets::check(key, self.delta_f.as_ref(), self.delta_txd.as_ref())?,
            ramping: self.ramping(key)?,
            headroom: self.headroom(key)?,
            groups: Vec::new(),
            closed_loop: self.closed_loop.unwrap_or(true),
            pusch_target_dbm: target(
                "pusch_target_dbm",
                self.pusch_target_dbm,
                p0_pusch_dbm - shortfall_db,
            )?,
            pucch_target_dbm: target("pucch_target_dbm", self.pucch_target_dbm, p0_pucch_dbm)?,
        };
        if cell.is_primary() {
            self.check_needs(key, ue)?;
            power.groups = self.groups(key, cell, &power)?;
        }
        Ok(power)
    }

    /// Refuses a key that would have no effect on `ue`.
    fn check_needs(&self, key: &Key, ue: &UeConfig) -> Checked<()> {
        let short = (ue.ul_tti != TtiLength::Subframe, "dl_tti = \"subslot\" or \"slot\"");
        let uplink = (ue.sps.is_some_and(|sps| sps.uplink.is_some()), "a [ue.sps.uplink] table");
        let downlink =
            (ue.sps.is_some_and(|sps| sps.downlink.is_some()), "a [ue.sps.downlink] table");
        let keys = [
            ("short_accumulation", self.short_accumulation.is_some(), short),
            ("p0_sps_dbm", self.p0_sps_dbm.is_some(), uplink),
            ("tpc_sps_pusch", self.tpc_sps_pusch.is_some(), uplink),
            ("tpc_sps_pucch", self.tpc_sps_pucch.is_some(), downlink),
        ];
        match keys.into_iter().find(|&(_, stated, (met, _))| stated && !met) {
            Some((name, _, (_, need))) => Err(key.at(name).error(format_args!("needs {need}"))),
            None => Ok(()),
        }
    }

    /// Refuses what the table of a secondary carrier cannot change.
    pub(super) fn check_override(&self, key: &Key) -> Checked<()> {
        let keys = [
            ("p0_sps_dbm", self.p0_sps_dbm.is_some()),
            ("preamble_target_dbm", self.preamble_target_dbm.is_some()),
            ("ramping_step_db", self.ramping_step_db.is_some()),
            ("delta_msg3_db", self.delta_msg3_db.is_some()),
            ("headroom_period_ms", self.headroom_period_ms.is_some()),
            ("headroom_prohibit_ms", self.headroom_prohibit_ms.is_some()),
            ("headroom_change_db", self.headroom_change_db.is_some()),
        ];
        let groups = self.group_tables().map(|(name, _, table)| (name, table.is_some()));
        match keys.into_iter().chain(groups).find(|&(_, stated)| stated) {
            Some((name, _)) => {
                Err(key.at(name).error("belongs to the primary carrier; allowed in [ue.power]"))
            }
            None => Ok(()),
        }
    }

    /// pSRS-Offset has a scale for each K_S. By default the SRS's comb has the PUSCH's power per element.
    fn srs_offset(&self, key: &Key, value: Option<f64>) -> Checked<f32> {
        let (low, high, step) =
            if self.delta_mcs == Some(true) { (-3.0, 28.0, 1.0) } else { (-10.5, 28.5, 1.5) };
        let db = value.unwrap_or(-3.0);
        ((low..=high).contains(&db) && (db - low) % step == 0.0).then_some(db as f32).ok_or_else(
            || key.invalid(db, format_args!("allowed: {low} to {high} in steps of {step}")),
        )
    }

    /// By default the first message arrives like any PUSCH.
    fn ramping(&self, key: &Key) -> Checked<Ramping> {
        let even = |name, value: Option<i64>, default, allowed| {
            stepped(&key.at(name), value.unwrap_or(default), allowed, 2)
        };
        Ok(Ramping {
            target_dbm: even("preamble_target_dbm", self.preamble_target_dbm, -98, -120..=-90)?,
            step_db: even("ramping_step_db", self.ramping_step_db, 2, 0..=6)?,
            message_db: even("delta_msg3_db", self.delta_msg3_db, -2, -2..=12)?,
        })
    }

    fn headroom(&self, key: &Key) -> Checked<HeadroomTriggers> {
        let periods = [10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0, f64::INFINITY];
        let pauses = [0, 10, 20, 50, 100, 200, 500, 1000];
        let changes = [1.0, 3.0, 6.0, f64::INFINITY];
        let (period, change) = (self.headroom_period_ms, self.headroom_change_db);
        let pause = self.headroom_prohibit_ms.unwrap_or(10);
        Ok(HeadroomTriggers {
            period_ms: listed(&key.at("headroom_period_ms"), period.unwrap_or(20.0), &periods)?,
            prohibit_ms: key.at("headroom_prohibit_ms").one_of(pause, &pauses)? as f32,
            change_db: listed(&key.at("headroom_change_db"), change.unwrap_or(3.0), &changes)?,
        })
    }
}

/// Checks the tables of all carriers and UEs against each other, and completes them.
pub(super) fn join(carriers: &mut [Scenario]) -> Checked<()> {
    for Scenario { cell, ues, .. } in &carriers[1..] {
        let is_alone = |&ue: &usize| ues[ue].power.is_some() && carriers[0].ues[ue].power.is_none();
        if let Some(ue) = (0..ues.len()).find(is_alone) {
            return Err(cell.ue_key(ue).at("power").error("needs a [ue.power] table"));
        }
    }
    group::join(&mut carriers[0])
}

/// A whole number, which may be negative, that lies a multiple of `step` above the lowest `allowed`.
fn stepped(key: &Key, value: i64, allowed: RangeInclusive<i64>, step: i64) -> Checked<f32> {
    let (low, high) = (allowed.start(), allowed.end());
    if allowed.contains(&value) && (value - low) % step == 0 {
        return Ok(value as f32);
    }
    let steps = if step > 1 { format!(" in steps of {step}") } else { String::new() };
    Err(key.invalid(value, format_args!("allowed: {low} to {high}{steps}")))
}

fn listed(key: &Key, value: f64, allowed: &[f64]) -> Checked<f32> {
    allowed.contains(&value).then_some(value as f32).ok_or_else(|| key.outside(value, allowed))
}

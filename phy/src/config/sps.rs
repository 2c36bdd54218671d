//! The `[ue.sps]` table, of semi-persistent scheduling (TS 36.331 SPS-ConfigDL-STTI and
//! SPS-ConfigUL-STTI).

use serde::{Deserialize, Serialize};

use super::key::{Checked, Key};
use super::{CellConfig, UeConfig};
use crate::procedure::HARQ_PROCESSES;
use crate::procedure::persistent::{Recurrence, Repeating, Sps, UplinkSps};
use crate::time::{Tti, TtiLength};

const INTERVALS: [usize; 14] = [1, 2, 3, 4, 6, 8, 12, 16, 20, 40, 60, 80, 120, 240];
const MOST_PROCESSES: usize = 12;
/// The RNTIs above those of random access (TS 36.321 Table 7.1-1).
const RNTIS: std::ops::RangeInclusive<usize> = 61..=65523;
/// By default the SPS C-RNTI lies this far above the C-RNTI, counted round.
const RNTI_DISTANCE: usize = 30000;
/// By default a block keeps its HARQ process for this many round trips.
const ROUND_TRIPS: u64 = 4;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SpsSettings {
    rnti: Option<i64>,
    downlink: Option<RecurrenceSettings>,
    uplink: Option<UplinkSettings>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct RecurrenceSettings {
    interval: Option<i64>,
    start: Option<i64>,
    processes: Option<i64>,
    prbs: Option<i64>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct UplinkSettings {
    interval: Option<i64>,
    start: Option<i64>,
    processes: Option<i64>,
    prbs: Option<i64>,
    process_offset: Option<i64>,
    skip: Option<bool>,
    release_after: Option<i64>,
    cyclic_shift: Option<i64>,
    ifdma: Option<bool>,
    share_dmrs: Option<bool>,
    repetitions: Option<i64>,
    rv: Option<String>,
    tbs_scaling: Option<String>,
}

impl SpsSettings {
    /// `ue` is otherwise complete, and takes what its receiver must know of the table.
    pub fn check(&self, key: &Key, cell: &CellConfig, ue: &mut UeConfig) -> Checked<Sps> {
        if cell.tdd.is_some() {
            return Err(
                key.error("needs FDD: short TTIs have no SPS in TDD (TS 36.331 SPS-Config)")
            );
        }
        if ue.dl_tti() == TtiLength::Subframe {
            return Err(key.error(
                "valid with 1 ms TTIs, but not implemented; available: dl_tti = \"subslot\", \"slot\"",
            ));
        }
        if self.downlink.is_none() && self.uplink.is_none() {
            return Err(key.error("needs a downlink table, an uplink table or both"));
        }
        let (lowest, count) = (RNTIS.start(), RNTIS.count());
        let usual = lowest + (usize::from(ue.rnti) + RNTI_DISTANCE - lowest) % count;
        let downlink =
            self.downlink.as_ref().map(|one| one.downlink(&key.at("downlink"), cell, ue));
        let uplink = self.uplink.as_ref().map(|one| one.check(&key.at("uplink"), cell, ue));
        let sps = Sps {
            rnti: key.at("rnti").range(self.rnti.unwrap_or(usual as i64), RNTIS)? as u16,
            downlink: downlink.transpose()?,
            uplink: uplink.transpose()?,
        };
        ue.downlink.sps = Some(sps);
        Ok(sps)
    }
}

impl RecurrenceSettings {
    fn downlink(&self, key: &Key, cell: &CellConfig, ue: &UeConfig) -> Checked<Recurrence> {
        let length = ue.dl_tti();
        let recurrence =
            self.check(key, cell, ue, length, (length == TtiLength::Subslot).into())?;
        let mut frame = (0..10).map(|number| cell.layout(cell.first_subframe.after(number)));
        if !frame.any(|layout| layout.has_data(Tti::new(layout.subframe, length, recurrence.start)))
        {
            let reason = "with this CFI it has no PDSCH (TS 36.211 Table 6.4.2-1); allowed: 1 to 5";
            return Err(key.at("start").invalid(recurrence.start, reason));
        }
        Ok(recurrence)
    }

    fn check(
        &self,
        key: &Key,
        cell: &CellConfig,
        ue: &UeConfig,
        length: TtiLength,
        usual_start: i64,
    ) -> Checked<Recurrence> {
        let interval = key.at("interval").required(self.interval, format_args!("{INTERVALS:?}"))?;
        let interval = key.at("interval").one_of(interval, &INTERVALS)? as u64;
        let (per_subframe, prbs) = (length.per_subframe(), cell.carrier.bandwidth.prbs());
        // A round trip is twice the delay, and a subframe has six subslots.
        let kept = ROUND_TRIPS * ue.timeline.subslots() * per_subframe as u64 / 3;
        let processes = kept.div_ceil(interval).min(MOST_PROCESSES as u64) as i64;
        let number =
            |name, value: Option<i64>, usual, all| key.at(name).range(value.unwrap_or(usual), all);
        Ok(Recurrence {
            interval,
            start: number("start", self.start, usual_start, 0..=per_subframe - 1)?,
            processes: number("processes", self.processes, processes, 1..=MOST_PROCESSES)?,
            process_offset: 0,
            transmissions: 1,
            most_prbs: number("prbs", self.prbs, prbs as i64 / 3, 1..=prbs)?,
        })
    }
}

impl UplinkSettings {
    fn check(&self, key: &Key, cell: &CellConfig, ue: &UeConfig) -> Checked<UplinkSps> {
        let Self { interval, start, processes, prbs, .. } = *self;
        let shared = RecurrenceSettings { interval, start, processes, prbs };
        let mut recurrence = shared.check(key, cell, ue, ue.ul_tti, 0)?;
        let offsets = 0..=HARQ_PROCESSES - recurrence.processes;
        recurrence.process_offset =
            key.at("process_offset").range(self.process_offset.unwrap_or(0), offsets)?;
        let repeating = self.repeating(key, ue, &mut recurrence)?;

        let share_dmrs = self.share_dmrs.unwrap_or(false);
        let skips = self.skip.unwrap_or(!share_dmrs);
        if share_dmrs && (ue.ul_tti, recurrence.interval) != (TtiLength::Subslot, 1) {
            let reason = "needs subslots and interval = 1 (TS 36.211 §5.5.2.1.2)";
            return Err(key.at("share_dmrs").invalid(true, reason));
        }
        if share_dmrs && (skips || ue.feedback.simultaneous) {
            let available = "sharing without skip and without feedback.simultaneous";
            return Err(key.at("share_dmrs").not_built(true, available));
        }
        if let Some(count) = self.release_after.filter(|_| skips) {
            let reason = "needs skip = false (TS 36.321 §5.10.2)";
            return Err(key.at("release_after").invalid(count, reason));
        }
        let release_after =
            key.at("release_after").one_of(self.release_after.unwrap_or(8), &[2, 3, 4, 8])?;
        Ok(UplinkSps {
            recurrence,
            release_after: (!skips).then_some(release_after),
            cyclic_shift: key.at("cyclic_shift").range(self.cyclic_shift.unwrap_or(0), 0..=7)?,
            ifdma: self.ifdma.unwrap_or(false),
            share_dmrs,
            repeating,
        })
    }

    fn repeating(
        &self,
        key: &Key,
        ue: &UeConfig,
        recurrence: &mut Recurrence,
    ) -> Checked<Option<Repeating>> {
        let Some(count) = self.repetitions else {
            let given = [("rv", &self.rv), ("tbs_scaling", &self.tbs_scaling)];
            let idle = given.into_iter().find_map(|(name, value)| Some((name, value.as_ref()?)));
            let refusal =
                idle.map(|(name, value)| key.at(name).invalid(value, "needs repetitions"));
            return refusal.map_or(Ok(None), Err);
        };
        let count_key = key.at("repetitions");
        recurrence.transmissions = count_key.one_of(count, &[2, 3, 4, 6])? as u64;
        if recurrence.transmissions > recurrence.interval {
            let reason = "would run into the next occasion; allowed: no more than interval";
            return Err(count_key.invalid(count, reason));
        }
        if ue.feedback.simultaneous {
            let reason = "needs feedback.simultaneous = false (TS 36.331 SPS-Config)";
            return Err(count_key.invalid(count, reason));
        }
        if let Some(scaling) = self.tbs_scaling.as_ref().filter(|_| ue.ul_tti == TtiLength::Slot) {
            return Err(key.at("tbs_scaling").invalid(scaling, "needs ul_tti = \"subslot\""));
        }
        let versions = [("0231", [0, 2, 3, 1]), ("0303", [0, 3, 0, 3]), ("0000", [0; 4])];
        let scalings = [("1/12", 1), ("1/6", 2)];
        Ok(Some(Repeating {
            versions: key.at("rv").word(self.rv.as_deref(), &versions)?,
            data_symbols: key.at("tbs_scaling").word(self.tbs_scaling.as_deref(), &scalings)?,
        }))
    }
}

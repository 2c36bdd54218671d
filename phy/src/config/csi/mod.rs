//! The `[ue.csi]` table, of aperiodic CSI reports (TS 36.213 §7.2).

mod formats;

use serde::{Deserialize, Serialize};

use self::formats::Context;
use super::key::{Checked, Key};
use super::{CellConfig, Scenario, UeConfig};
use crate::csi::{Format, MAX_PARTS};
use crate::time::TtiLength;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CsiSettings {
    period_ms: Option<i64>,
    mode: Option<String>,
    legacy_mode: Option<String>,
    codebook_subset: Option<String>,
    legacy_codebook_subset: Option<String>,
    offset_db: Option<i64>,
    p_c: Option<i64>,
    sets: Option<Vec<Vec<i64>>>,
    max_updates: Option<i64>,
    max_processes: Option<i64>,
    legacy_max_processes: Option<i64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    process: Vec<ProcessSettings>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct ProcessSettings {
    csi_rs: Option<i64>,
    csi_im: Option<i64>,
    p_c: Option<i64>,
}

/// A checked `[ue.csi]` table.
#[derive(Clone, Debug)]
pub(crate) struct Csi {
    /// How often the default scheduler asks; 0 is never.
    pub period_ms: u64,
    pub processes: Vec<Process>,
    /// The carriers that the request's values from 2 up name, each rising.
    pub sets: Vec<Vec<usize>>,
    /// N_y.
    pub max_updates: usize,
    /// N_CSI-P, for short TTIs and for subframes.
    max_processes: [usize; 2],
}

/// The formats of one CSI process. Only mode 10 has any but the first.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Process {
    /// For requests in short TTIs of other subframes and of MBSFN subframes.
    short: [Option<Format>; 2],
    long: Option<Format>,
}

impl Process {
    /// For a request whose PUSCH has `length`.
    pub fn format(&self, length: TtiLength, is_mbsfn: bool) -> Option<Format> {
        let is_long = length == TtiLength::Subframe;
        let format = if is_long { self.long } else { self.short[usize::from(is_mbsfn)] };
        format.map(|format| Format { length, ..format })
    }
}

impl Csi {
    pub fn max_processes(&self, length: TtiLength) -> usize {
        self.max_processes[usize::from(length == TtiLength::Subframe)]
    }

    /// How many processes report on a PUSCH of `length`, at most.
    fn reporting(&self, length: TtiLength) -> usize {
        let reports = |process: &&Process| {
            [false, true].into_iter().any(|is_mbsfn| process.format(length, is_mbsfn).is_some())
        };
        self.processes.iter().filter(reports).count()
    }
}

impl CsiSettings {
    /// Several make the request field two bits wide (TS 36.212 §5.3.3.1.1).
    pub fn process_count(&self) -> usize {
        self.process.len().max(1)
    }

    /// `ue` is otherwise complete.
    pub fn check(&self, key: &Key, cell: &CellConfig, ue: &UeConfig) -> Checked<Csi> {
        if cell.carrier.bandwidth.prbs() <= 7 {
            return Err(key.error("needs n_rb = 15 or more (TS 36.213 §7.2.1)"));
        }
        let short_only = [
            ("legacy_mode", self.legacy_mode.is_some()),
            ("legacy_codebook_subset", self.legacy_codebook_subset.is_some()),
            ("legacy_max_processes", self.legacy_max_processes.is_some()),
            ("max_updates", self.max_updates.is_some()),
        ];
        let is_short = ue.dl_tti() != TtiLength::Subframe;
        if let Some((name, _)) = short_only.into_iter().find(|&(_, given)| given && !is_short) {
            return Err(key.at(name).error("needs dl_tti = \"subslot\" or \"slot\""));
        }
        let limits = [
            ("max_processes", self.max_processes),
            ("legacy_max_processes", self.legacy_max_processes),
        ];
        let [short, long] =
            limits.map(|(name, most)| key.at(name).one_of(most.unwrap_or(4), &[1, 3, 4]));
        let csi = Csi {
            period_ms: key.at("period_ms").range(self.period_ms.unwrap_or(5), 0..=10_240)? as u64,
            processes: self.processes(key, cell, ue)?,
            sets: self.sets(&key.at("sets"), cell)?,
            max_updates: key.at("max_updates").range(self.max_updates.unwrap_or(32), 1..=32)?,
            max_processes: [short?, long?],
        };
        for ((name, _), length) in limits.into_iter().zip([ue.ul_tti, TtiLength::Subframe]) {
            let (most, count) = (csi.max_processes(length), csi.reporting(length));
            if count > most {
                return Err(key
                    .at(name)
                    .invalid(most, format_args!("is below the {count} CSI processes")));
            }
        }
        Ok(csi)
    }

    fn processes(&self, key: &Key, cell: &CellConfig, ue: &UeConfig) -> Checked<Vec<Process>> {
        let downlink = &ue.downlink;
        let short_modes =
            downlink.short_modes.each_ref().map(|mode| mode.as_ref().map(|mode| mode.number));
        let has_mode = |lowest| {
            short_modes.iter().any(|&mode| mode >= Some(lowest)) || downlink.formats.mode >= lowest
        };
        if self.p_c.is_some() && !has_mode(9) {
            return Err(key.at("p_c").error("needs transmission mode 9 or 10"));
        }
        if self.process.len() > if has_mode(10) { 4 } else { 0 } {
            return Err(key
                .at("process")
                .error("allowed: up to 4 tables, in transmission mode 10"));
        }
        let offset_db = self.offset_db.unwrap_or(0);
        if !(-2..=12).contains(&offset_db) || offset_db % 2 != 0 {
            return Err(key.at("offset_db").outside(offset_db, (-2..=12).step_by(2)));
        }

        let resource =
            |key: Key, index: Option<i64>, is_powered: bool| {
                let mut all =
                    downlink.csi_rs.iter().filter(|one| one.scrambling_id.is_some() == is_powered);
                let count = all.clone().count();
                match index.map(|index| (index, usize::try_from(index))) {
                    None => Ok(all.next().copied()),
                    Some((_, Ok(index))) if index < count => Ok(all.nth(index).copied()),
                    Some((index, _)) => Err(key
                        .invalid(index, format_args!("allowed: one of the UE's {count}, from 0"))),
                }
            };
        let check = |(index, own): (usize, &ProcessSettings)| {
            let own_key = key.at("process").item(index);
            let p_c = own.p_c.or(self.p_c).unwrap_or(0);
            if !(-8..=15).contains(&p_c) {
                let table = if own.p_c.is_some() { &own_key } else { key };
                return Err(table.at("p_c").invalid(p_c, "allowed: -8 to 15"));
            }
            let context = Context {
                key,
                cell,
                ue,
                index,
                signal: resource(own_key.at("csi_rs"), own.csi_rs, true)?,
                interference: resource(own_key.at("csi_im"), own.csi_im, false)?,
                p_c_db: p_c as f32,
                offset_db: offset_db as f32,
            };
            self.process(&context, short_modes)
        };
        let only = [ProcessSettings::default()];
        if self.process.is_empty() { &only[..] } else { &self.process }
            .iter()
            .enumerate()
            .map(check)
            .collect()
    }

    fn process(&self, context: &Context<'_>, short_modes: [Option<usize>; 2]) -> Checked<Process> {
        let mode = ("mode", self.mode.as_deref());
        let subset = ("codebook_subset", self.codebook_subset.as_deref());
        let legacy = [Some(context.ue.downlink.formats.mode), None];
        if short_modes[0].is_none() {
            let [long, _] = context.formats(legacy, false, mode, subset)?;
            return Ok(Process { short: [long; 2], long });
        }
        let short = context.formats(short_modes, true, mode, subset)?;
        let inherited = self.mode.as_deref().filter(|_| legacy[0] == short_modes[0]);
        let mode = ("legacy_mode", self.legacy_mode.as_deref().or(inherited));
        let subset = ("legacy_codebook_subset", self.legacy_codebook_subset.as_deref());
        Ok(Process { short, long: context.formats(legacy, false, mode, subset)?[0] })
    }

    fn sets(&self, key: &Key, cell: &CellConfig) -> Checked<Vec<Vec<usize>>> {
        let Some(sets) = &self.sets else { return Ok(Vec::new()) };
        if cell.carriers == 1 || !(1..=2).contains(&sets.len()) {
            return Err(key.invalid(sets, "allowed: 1 or 2 lists of carriers, with an [[scell]]"));
        }
        let check = |(index, set): (_, &Vec<_>)| {
            let mut carriers =
                key.item(index).list(set, 1..=cell.carriers, 0..=cell.carriers - 1)?;
            carriers.sort_unstable();
            carriers.dedup();
            Ok(carriers)
        };
        sets.iter().enumerate().map(check).collect()
    }
}

/// Checks the sets of UE number `ue` against the other `carriers` (§7.2, §7.2.1).
pub(super) fn check_sets(carriers: &[Scenario], ue: usize) -> Checked<()> {
    for Scenario { cell, ues, .. } in carriers {
        for (index, set) in ues[ue].csi.iter().flat_map(|csi| &csi.sets).enumerate() {
            let processes = |&member: &usize| {
                let Scenario { cell: other, ues, .. } = &carriers[member];
                let csi =
                    ues[ue].csi.as_ref().filter(|_| other.control_carrier == cell.control_carrier);
                csi.map(|csi| csi.processes.len())
            };
            if set.iter().map(processes).sum::<Option<usize>>().is_none_or(|sum| sum > MAX_PARTS) {
                let reason = format_args!(
                    "allowed: carriers of one PUCCH group that have a csi table, with up to {MAX_PARTS} CSI processes in all"
                );
                return Err(cell.ue_key(ue).at("csi").at("sets").item(index).invalid(set, reason));
            }
        }
    }
    Ok(())
}

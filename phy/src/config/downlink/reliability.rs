//! The later additions for reliable short TTIs: blind repetitions, and a CFI that needs no PCFICH.

use serde::{Deserialize, Serialize};

use crate::config::cell::{CellConfig, KnownCfi, OneOrMany};
use crate::config::key::{Checked, Key};
use crate::config::ue::UeSettings;
use crate::downlink::pdsch::Repetitions;
use crate::procedure::HARQ_PROCESSES;

/// The `[ue.repetitions]` table.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RepetitionSettings {
    max: Option<i64>,
    rv: Option<String>,
    mcs_restriction: Option<bool>,
    processes: Option<i64>,
    scheduled: Option<i64>,
}

impl RepetitionSettings {
    pub(super) fn check(&self, key: &Key) -> Checked<Repetitions> {
        let most = key.at("max").one_of(self.max.unwrap_or(4), &[4, 6])?;
        let processes = self.processes.unwrap_or(HARQ_PROCESSES as i64);
        Ok(Repetitions {
            most,
            cycling: key.at("rv").word(self.rv.as_deref(), &[("0231", true), ("0000", false)])?,
            restricted: self.mcs_restriction.unwrap_or(false),
            processes: key.at("processes").range(processes, 1..=HARQ_PROCESSES)?,
            scheduled: key.at("scheduled").one_of(self.scheduled.unwrap_or(2), &[1, 2, 3, most])?,
        })
    }
}

impl UeSettings {
    /// The CFI that the UE assumes, by subframe number (TS 36.213 §9.1.3). The cell then has to send it.
    pub(in crate::config) fn fix_cfi(&self, key: &Key, cell: &mut CellConfig) -> Checked<KnownCfi> {
        let (key, mbsfn_key) = (key.at("semi_static_cfi"), key.at("semi_static_cfi_mbsfn"));
        let in_mbsfn =
            self.semi_static_cfi_mbsfn.map(|cfi| mbsfn_key.range(cfi, 1..=2)).transpose()?;
        let pattern = match &self.semi_static_cfi {
            None => vec![None; 10],
            Some(OneOrMany::One(cfi)) => vec![Some(key.range(*cfi, 1..=3)?); 10],
            Some(OneOrMany::Many(list)) if cell.tdd.is_none() || in_mbsfn.is_some() => {
                let reason = "a pattern needs cell.duplex = \"tdd\" and no semi_static_cfi_mbsfn \
                              (TS 36.213 §9.1.3); allowed: 1 to 3";
                return Err(key.invalid(list, reason));
            }
            Some(OneOrMany::Many(list)) => {
                key.list(list, 10..=10, 1..=3)?.into_iter().map(Some).collect()
            }
        };
        let is_pattern = matches!(self.semi_static_cfi, Some(OneOrMany::Many(_)));
        let mut known = KnownCfi::default();
        for (number, known) in known.iter_mut().enumerate() {
            let is_mbsfn = !is_pattern && cell.mbsfn_subframes >> number & 1 == 1;
            let (key, cfi) =
                if is_mbsfn { (&mbsfn_key, in_mbsfn) } else { (&key, pattern[number]) };
            cfi.map(|cfi| cell.fix_cfi(key, number, cfi)).transpose()?;
            *known = cfi;
        }
        Ok(known)
    }
}

//! The `[ue.pucch]` table, of the 1 ms control channel.

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use super::spucch::{resource, sr_period};
use crate::config::CellConfig;
use crate::config::key::{Checked, Key};
use crate::time::TtiLength;
use crate::uplink::pucch::{Resource, SrPeriod};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PucchSettings {
    n1_offset: Option<i64>,
    n1_offset_shortened: Option<i64>,
    n2: Option<i64>,
    n3: Option<Vec<i64>>,
    pub(in crate::config) sr: Option<SrSettings>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(in crate::config) struct SrSettings {
    config_index: Option<i64>,
    n1: Option<i64>,
}

/// A checked `[ue.pucch]` table.
#[derive(Clone, Debug)]
pub(crate) struct Pucch {
    /// N_PUCCH^(1), to which the DCI's first CCE is added.
    pub harq_ack_offset: Option<usize>,
    /// What takes its place at n+3: n1PUCCH-AN-SPT in FDD, and the same in TDD (TS 36.213 §10.1).
    pub shortened_offset: Option<usize>,
    pub sr: Option<Resource>,
    pub sr_period: SrPeriod,
    pub format2: Option<Resource>,
    pub format3: ArrayVec<Resource, 4>,
}

impl PucchSettings {
    pub fn check(&self, key: &Key, cell: &CellConfig) -> Checked<Pucch> {
        let covered = |key: Key, index| resource(&key, cell, Resource::Covered, index, 2047);
        let offset = |name, index: Option<i64>| {
            index.map(|index| covered(key.at(name), index).map(|_| index as usize)).transpose()
        };
        let format2 = |index| match cell.uplink.format2_resources().checked_sub(1) {
            Some(highest) => resource(&key.at("n2"), cell, Resource::Format2, index, highest),
            None => {
                Err(key.at("n2").invalid(index, "needs cell.uplink.n_rb_cqi or n_cs_an above 0"))
            }
        };
        let mut format3 = ArrayVec::new();
        if let Some(list) = &self.n3 {
            key.at("n3").list(list, 1..=4, 0..=549)?;
            for (place, &index) in list.iter().enumerate() {
                format3.push(resource(
                    &key.at("n3").item(place),
                    cell,
                    Resource::Format3,
                    index,
                    549,
                )?);
            }
        }
        let sr = self.sr.clone().unwrap_or_default();
        Ok(Pucch {
            harq_ack_offset: offset("n1_offset", self.n1_offset)?,
            shortened_offset: offset("n1_offset_shortened", self.n1_offset_shortened)?,
            sr: sr.n1.map(|index| covered(key.at("sr").at("n1"), index)).transpose()?,
            sr_period: sr_period(&key.at("sr"), sr.config_index, TtiLength::Subframe, 0)?,
            format2: self.n2.map(format2).transpose()?,
            format3,
        })
    }
}

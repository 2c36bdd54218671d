//! The `[[ue]]` tables.

use serde::{Deserialize, Serialize};

use super::cell::CellConfig;
use super::key::{Checked, Key};
use super::uplink::{Spucch, SpucchSettings, Spusch, SpuschSettings};
use crate::time::TtiLength;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct UeSettings {
    rnti: Option<i64>,
    dl_tti: Option<String>,
    ul_tti: Option<String>,
    tm: Option<i64>,
    ul_tm: Option<i64>,
    ul_ports: Option<i64>,
    spucch: Option<SpucchSettings>,
    spusch: Option<SpuschSettings>,
}

/// A checked `[[ue]]` table.
#[derive(Clone, Debug)]
pub struct UeConfig {
    pub(crate) rnti: u16,
    pub(crate) dl_tti: TtiLength,
    pub(crate) ul_tti: TtiLength,
    /// Uplink transmission mode, 1 or 2.
    pub(crate) ul_tm: usize,
    pub(crate) ul_ports: usize,
    pub(crate) spucch: Spucch,
    pub(crate) spusch: Spusch,
}

impl UeSettings {
    /// `index` is the UE's place in the scenario, from which default resources follow.
    pub fn check(&self, index: usize, cell: &CellConfig) -> Checked<UeConfig> {
        let key = Key::root("ue").item(index);
        let rnti = key.at("rnti").required(self.rnti, "1 to 65523")?;
        let lengths = [("subslot", TtiLength::Subslot), ("slot", TtiLength::Slot)];
        let dl_tti = key.at("dl_tti").word(self.dl_tti.as_deref(), &lengths)?;
        let ul_tti = self.ul_tti.as_deref().or(self.dl_tti.as_deref());
        let ul_tti = key.at("ul_tti").word(ul_tti, &lengths)?;
        let ul_tm = key.at("ul_tm").range(self.ul_tm.unwrap_or(1), 1..=2)?;
        let allowed: &[usize] = if ul_tm == 1 { &[1] } else { &[2, 4] };
        let ul_ports = key.at("ul_ports").one_of(self.ul_ports.unwrap_or(ul_tm as i64), allowed)?;
        let spucch = self.spucch.clone().unwrap_or_default();
        let spusch = self.spusch.clone().unwrap_or_default();
        Ok(UeConfig {
            rnti: key.at("rnti").range(rnti, 1..=65523)? as u16,
            dl_tti,
            ul_tti,
            ul_tm,
            ul_ports,
            spucch: spucch.check(&key.at("spucch"), cell, ul_tti, index)?,
            spusch: spusch.check(&key.at("spusch"), cell, ul_tti)?,
        })
    }
}

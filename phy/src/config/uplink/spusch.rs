//! The `[ue.spusch]` and `[ue.pusch]` tables.

use serde::{Deserialize, Serialize};

use crate::config::CellConfig;
use crate::config::key::{Checked, Key};
use crate::time::TtiLength;
use crate::uplink::hopping::Hopping;
use crate::uplink::pusch::Offsets;

/// The defaults of TS 36.331 §9.2.4.
const DEFAULT: Offsets = Offsets { harq_ack: 10, large_harq_ack: 10, ri: 12, cqi: 15 };

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SpuschSettings {
    beta_ack_index: Option<Vec<i64>>,
    beta_ack_large_index: Option<Vec<i64>>,
    beta_ri_index: Option<Vec<i64>>,
    beta_cqi_index: Option<i64>,
    enable_256qam: Option<bool>,
    allocation_offset: Option<i64>,
    ifdma: Option<bool>,
    uppts_symbols: Option<i64>,
    disable_hopping: Option<bool>,
    virtual_cell_id: Option<i64>,
    cyclic_shift_hopping_id: Option<i64>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PuschSettings {
    beta_ack_index: Option<i64>,
    beta_ack_large_index: Option<i64>,
    beta_ri_index: Option<i64>,
    beta_cqi_index: Option<i64>,
    enable_256qam: Option<bool>,
}

/// The checked tables of a UE's PUSCH, of any length.
#[derive(Clone, Debug)]
pub(crate) struct Spusch {
    pub short: Coding,
    pub subframe: Coding,
    /// In PRBs. Zero up to 15 PRBs, where a grant can start anywhere (TS 36.213 §8.1.1).
    pub allocation_offset: usize,
    pub ifdma: bool,
    /// Data symbols in UpPTS, if the UE may send there.
    pub uppts_symbols: Option<usize>,
    pub hopping: Hopping,
    /// What a random access response's grant uses in its place.
    pub common_hopping: Hopping,
}

/// What is configured for short and for 1 ms TTIs apart.
#[derive(Clone, Debug)]
pub(crate) struct Coding {
    /// The grant of a subslot chooses one.
    pub offsets: [Offsets; 2],
    pub enable_256qam: bool,
}

impl Spusch {
    pub fn of(&self, length: TtiLength) -> &Coding {
        if length == TtiLength::Subframe { &self.subframe } else { &self.short }
    }
}

impl SpuschSettings {
    /// `ue` is the key of the table that holds this one and `pusch`.
    pub fn check(
        &self,
        ue: &Key,
        cell: &CellConfig,
        length: TtiLength,
        pusch: &PuschSettings,
    ) -> Checked<Spusch> {
        let key = ue.at("spusch");
        let optional = |name, value: Option<i64>, low, high| {
            value.map(|value| key.at(name).range(value, low..=high)).transpose()
        };
        let hopping = Hopping::shared(
            cell,
            optional("virtual_cell_id", self.virtual_cell_id, 0, 509)?,
            optional("cyclic_shift_hopping_id", self.cyclic_shift_hopping_id, 0, 509)?,
            !self.disable_hopping.unwrap_or(false),
        );
        let offset = optional("allocation_offset", self.allocation_offset, 0, 2)?;
        Ok(Spusch {
            short: self.coding(&key, length)?,
            subframe: pusch.check(&ue.at("pusch"))?,
            allocation_offset: offset.filter(|_| cell.carrier.bandwidth.prbs() > 15).unwrap_or(0),
            ifdma: self.ifdma.unwrap_or(false),
            uppts_symbols: optional("uppts_symbols", self.uppts_symbols, 2, 5)?,
            hopping,
            common_hopping: Hopping::shared(cell, None, None, true),
        })
    }

    fn coding(&self, key: &Key, length: TtiLength) -> Checked<Coding> {
        let count = if length == TtiLength::Subslot { 2 } else { 1 };
        let pair = |name, list: &Option<Vec<i64>>, highest, default| match list {
            None => Ok(default),
            Some(list) => key
                .at(name)
                .list(list, count..=count, 0..=highest)
                .map(|list| [list[0], list[count - 1]]),
        };
        let harq_ack = pair("beta_ack_index", &self.beta_ack_index, 15, [DEFAULT.harq_ack; 2])?;
        let large = pair("beta_ack_large_index", &self.beta_ack_large_index, 15, harq_ack)?;
        let ri = pair("beta_ri_index", &self.beta_ri_index, 12, [DEFAULT.ri; 2])?;
        let cqi = key
            .at("beta_cqi_index")
            .range(self.beta_cqi_index.unwrap_or(DEFAULT.cqi as i64), 2..=15)?;
        let offsets = [0, 1].map(|i| Offsets {
            harq_ack: harq_ack[i],
            large_harq_ack: large[i],
            ri: ri[i],
            cqi,
        });
        Ok(Coding { offsets, enable_256qam: self.enable_256qam.unwrap_or(false) })
    }
}

impl PuschSettings {
    fn check(&self, key: &Key) -> Checked<Coding> {
        let index = |name, value: Option<i64>, allowed, default| {
            value.map_or(Ok(default), |value| key.at(name).range(value, allowed))
        };
        let harq_ack = index("beta_ack_index", self.beta_ack_index, 0..=15, DEFAULT.harq_ack)?;
        let offsets = Offsets {
            harq_ack,
            large_harq_ack: index(
                "beta_ack_large_index",
                self.beta_ack_large_index,
                0..=15,
                harq_ack,
            )?,
            ri: index("beta_ri_index", self.beta_ri_index, 0..=12, DEFAULT.ri)?,
            cqi: index("beta_cqi_index", self.beta_cqi_index, 2..=15, DEFAULT.cqi)?,
        };
        Ok(Coding { offsets: [offsets; 2], enable_256qam: self.enable_256qam.unwrap_or(false) })
    }
}

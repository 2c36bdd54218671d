//! The `[ue.spusch]` table.

use serde::{Deserialize, Serialize};

use crate::config::CellConfig;
use crate::config::key::{Checked, Key};
use crate::time::TtiLength;
use crate::uplink::hopping::Hopping;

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

/// A checked `[ue.spusch]` table.
#[derive(Clone, Debug)]
pub(crate) struct Spusch {
    /// Rows of TS 36.213 Table 8.6.3-1, of which the grant chooses one.
    pub beta_ack_index: [usize; 2],
    pub enable_256qam: bool,
    /// In PRBs. Zero up to 15 PRBs, where a grant can start anywhere (TS 36.213 §8.1.1).
    pub allocation_offset: usize,
    pub hopping: Hopping,
}

impl SpuschSettings {
    pub fn check(&self, key: &Key, cell: &CellConfig, length: TtiLength) -> Checked<Spusch> {
        if self.ifdma == Some(true) {
            return Err(key.at("ifdma").not_built(true, false));
        }
        if let Some(symbols) = self.uppts_symbols {
            key.at("uppts_symbols").range(symbols, 2..=5)?;
            return Err(key.at("uppts_symbols").not_built(symbols, "no PUSCH in UpPTS"));
        }

        let count = if length == TtiLength::Subslot { 2 } else { 1 };
        let offsets = |name, list: &Option<Vec<i64>>, highest| {
            list.as_ref()
                .map(|list| key.at(name).list(list, count..=count, 0..=highest))
                .transpose()
        };
        let beta_ack = offsets("beta_ack_index", &self.beta_ack_index, 15)?;
        // The other offsets act only on reports, which are refused where they are asked for.
        offsets("beta_ack_large_index", &self.beta_ack_large_index, 15)?;
        offsets("beta_ri_index", &self.beta_ri_index, 12)?;
        key.at("beta_cqi_index").range(self.beta_cqi_index.unwrap_or(15), 2..=15)?;

        let identity =
            |name, value: Option<i64>| value.map(|id| key.at(name).range(id, 0..=509)).transpose();
        let hopping = Hopping::shared(
            cell,
            identity("virtual_cell_id", self.virtual_cell_id)?,
            identity("cyclic_shift_hopping_id", self.cyclic_shift_hopping_id)?,
            !self.disable_hopping.unwrap_or(false),
        );
        let offset = self.allocation_offset.unwrap_or(0);
        let offset = key.at("allocation_offset").range(offset, 0..=2)?;
        Ok(Spusch {
            beta_ack_index: beta_ack.map_or([10; 2], |list| [list[0], list[count - 1]]),
            enable_256qam: self.enable_256qam.unwrap_or(false),
            allocation_offset: if cell.carrier.bandwidth.prbs() > 15 { offset } else { 0 },
            hopping,
        })
    }
}

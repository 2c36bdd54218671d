//! The `[cell.uplink]` table.

use serde::{Deserialize, Serialize};

use crate::config::key::{Checked, Key};
use crate::uplink::srs::Sounding;
use crate::{Carrier, Duplex};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CellUplinkSettings {
    group_hopping: Option<bool>,
    sequence_hopping: Option<bool>,
    group_assignment: Option<i64>,
    cyclic_shift: Option<i64>,
    enable_64qam: Option<bool>,
    delta_pucch_shift: Option<i64>,
    n_rb_cqi: Option<i64>,
    n_cs_an: Option<i64>,
    srs: Option<SoundingSettings>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct SoundingSettings {
    subframe_config: Option<i64>,
    bandwidth_config: Option<i64>,
    simultaneous_ack_nack: Option<bool>,
}

/// A checked `[cell.uplink]` table.
#[derive(Clone, Debug)]
pub(crate) struct CellUplink {
    pub group_hopping: bool,
    pub sequence_hopping: bool,
    /// Δ_ss.
    pub group_assignment: usize,
    /// The row of TS 36.211 Table 5.5.2.1.1-2.
    pub cyclic_shift: usize,
    pub enable_64qam: bool,
    pub sounding: Sounding,
}

impl CellUplinkSettings {
    pub fn check(&self, key: &Key, carrier: &Carrier) -> Checked<CellUplink> {
        self.check_cover_code_resources(key)?;
        let sounding = self.srs.as_ref().map(|srs| srs.check(&key.at("srs"), carrier));
        Ok(CellUplink {
            group_hopping: self.group_hopping.unwrap_or(false),
            sequence_hopping: self.sequence_hopping.unwrap_or(false),
            group_assignment: key
                .at("group_assignment")
                .range(self.group_assignment.unwrap_or(0), 0..=29)?,
            cyclic_shift: key.at("cyclic_shift").range(self.cyclic_shift.unwrap_or(0), 0..=7)?,
            enable_64qam: self.enable_64qam.unwrap_or(true),
            sounding: sounding.transpose()?.unwrap_or_default(),
        })
    }

    /// These keys place only the formats that have cover codes (TS 36.211 §5.4.1, §5.4A.2.1).
    fn check_cover_code_resources(&self, key: &Key) -> Checked<()> {
        let step = key.at("delta_pucch_shift").range(self.delta_pucch_shift.unwrap_or(1), 1..=3)?;
        key.at("n_rb_cqi").range(self.n_rb_cqi.unwrap_or(0), 0..=98)?;
        let multiples: Vec<_> = (0..=7).step_by(step).collect();
        key.at("n_cs_an").one_of(self.n_cs_an.unwrap_or(0), &multiples).map(drop)
    }
}

impl SoundingSettings {
    fn check(&self, key: &Key, carrier: &Carrier) -> Checked<Sounding> {
        let (subframe_key, bandwidth_key) = (key.at("subframe_config"), key.at("bandwidth_config"));
        let highest = if carrier.duplex == Duplex::Fdd { 14 } else { 13 };
        let subframes =
            subframe_key.required(self.subframe_config, format_args!("0 to {highest}"))?;
        let subframes = subframe_key.range(subframes, 0..=highest)?;

        let widths = Sounding::widths(carrier.bandwidth);
        let prbs = carrier.bandwidth.prbs();
        let lowest = widths.iter().filter(|&&width| width > prbs).count();
        let row = bandwidth_key.required(self.bandwidth_config, format_args!("{lowest} to 7"))?;
        let row = bandwidth_key.range(row, lowest..=7)?;
        let shortens_control = self.simultaneous_ack_nack.unwrap_or(false);
        Ok(Sounding::new(carrier, subframes, widths[row], shortens_control))
    }
}

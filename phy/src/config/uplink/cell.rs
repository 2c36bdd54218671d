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
    /// Δ_shift^PUCCH.
    pub shift_step: usize,
    /// N_RB^(2).
    pub format2_rows: usize,
    /// N_cs^(1): the cyclic shifts of format 1 in the row that it shares with format 2.
    pub mixed_shifts: usize,
    /// No PDCCH region of the carrier has more CCEs, each of which stands for a PUCCH resource.
    pub most_cces: usize,
    /// The most that the CFIs of this cell give, once its UEs are known.
    pub scheduled_cces: usize,
    pub sounding: Sounding,
}

impl CellUplink {
    /// n_DMRS^(1) (TS 36.211 Table 5.5.2.1.1-2).
    pub fn dmrs_shift(&self) -> usize {
        [0, 2, 3, 4, 6, 8, 9, 10][self.cyclic_shift]
    }

    /// How many resources format 1 has in the row that it shares with format 2 (TS 36.211 §5.4.1).
    pub fn mixed_resources(&self) -> usize {
        3 * self.mixed_shifts / self.shift_step
    }

    /// The first row that format 1 has to itself (§5.4.3).
    pub fn first_format1_row(&self) -> usize {
        self.format2_rows + self.mixed_shifts.div_ceil(8)
    }

    /// How many resources format 2 has (§5.4).
    pub fn format2_resources(&self) -> usize {
        12 * self.format2_rows + self.mixed_shifts.div_ceil(8) * (10 - self.mixed_shifts)
    }
}

impl CellUplinkSettings {
    pub fn check(&self, key: &Key, carrier: &Carrier) -> Checked<CellUplink> {
        let step = key.at("delta_pucch_shift").range(self.delta_pucch_shift.unwrap_or(1), 1..=3)?;
        let multiples: Vec<_> = (0..=7).step_by(step).collect();
        // A PRB has two element groups in the first symbol and three in the others; a CCE takes nine.
        let prbs = carrier.bandwidth.prbs();
        let groups = if prbs <= 10 { 11 } else { 8 };
        let sounding = self.srs.as_ref().map(|srs| srs.check(&key.at("srs"), carrier));
        Ok(CellUplink {
            group_hopping: self.group_hopping.unwrap_or(false),
            sequence_hopping: self.sequence_hopping.unwrap_or(false),
            group_assignment: key
                .at("group_assignment")
                .range(self.group_assignment.unwrap_or(0), 0..=29)?,
            cyclic_shift: key.at("cyclic_shift").range(self.cyclic_shift.unwrap_or(0), 0..=7)?,
            enable_64qam: self.enable_64qam.unwrap_or(true),
            shift_step: step,
            format2_rows: key.at("n_rb_cqi").range(self.n_rb_cqi.unwrap_or(0), 0..=98)?,
            mixed_shifts: key.at("n_cs_an").one_of(self.n_cs_an.unwrap_or(0), &multiples)?,
            most_cces: groups * prbs / 9,
            scheduled_cces: 0,
            sounding: sounding.transpose()?.unwrap_or_default(),
        })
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
        Ok(Sounding::new(carrier, subframes, row, shortens_control))
    }
}

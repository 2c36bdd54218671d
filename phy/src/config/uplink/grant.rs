//! The `grant` and `initial` tables of an `[[uplink]]` entry.

use serde::{Deserialize, Serialize};

use crate::config::key::{Checked, ConfigError, Key};
use crate::config::{CellConfig, UeConfig};
use crate::time::{Tti, TtiLength};
use crate::uplink::pusch::{self, Refusal};
use crate::uplink::{Allocations, Grant, Initial};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct GrantSettings {
    format: Option<String>,
    rb_start: Option<i64>,
    rb_count: Option<i64>,
    mcs: Option<i64>,
    harq: Option<i64>,
    ndi: Option<i64>,
    rv: Option<i64>,
    dmrs_pattern: Option<i64>,
    cyclic_shift: Option<i64>,
    cyclic_shift_table: Option<i64>,
    csi_request: Option<i64>,
    beta_offset: Option<i64>,
    precoding: Option<i64>,
    tpc: Option<i64>,
    ul_index: Option<i64>,
    dai: Option<i64>,
    srs_request: Option<i64>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct InitialSettings {
    mcs: Option<i64>,
    rb_count: Option<i64>,
    data_symbols: Option<i64>,
}

/// A value that is left out where it is the default, zero.
pub(super) fn unless_zero(value: usize) -> Option<i64> {
    (value != 0).then_some(value as i64)
}

fn required(key: &Key, value: Option<i64>, low: usize, high: usize) -> Checked<usize> {
    key.range(key.required(value, format_args!("{low} to {high}"))?, low..=high)
}

impl GrantSettings {
    /// Checks each field alone. [`explain`] words what is wrong with them together.
    pub fn check(&self, key: &Key, cell: &CellConfig, ue: &UeConfig) -> Checked<Grant> {
        let name = if ue.ul_tm == 1 { "7-0A" } else { "7-0B" };
        let format = key.at("format").required(self.format.as_deref(), format_args!("{name:?}"))?;
        key.at("format").word(Some(format), &[(name, ())])?;

        let field = |name, value: Option<i64>, highest| -> Checked<usize> {
            key.at(name).range(value.unwrap_or(0), 0..=highest)
        };
        let flag = |name, value| field(name, value, 1).map(|bit| bit == 1);
        let subslot = usize::from(ue.ul_tti == TtiLength::Subslot);
        let precoders = match ue.ul_ports {
            1 => 0,
            2 => 7,
            _ => 63,
        };
        let prbs = cell.carrier.bandwidth.prbs();
        Ok(Grant {
            rb_start: required(&key.at("rb_start"), self.rb_start, 0, prbs - 1)?,
            rb_count: required(&key.at("rb_count"), self.rb_count, 1, prbs)?,
            mcs: required(&key.at("mcs"), self.mcs, 0, 31)?,
            harq: field("harq", self.harq, 15)?,
            ndi: flag("ndi", self.ndi)?,
            rv: field("rv", self.rv, 3)?,
            tpc: field("tpc", self.tpc, 3)?,
            dmrs_pattern: field("dmrs_pattern", self.dmrs_pattern, 3 * subslot)?,
            cyclic_shift: field("cyclic_shift", self.cyclic_shift, 1)?,
            ul_index: field("ul_index", self.ul_index, 3)?,
            dai: field("dai", self.dai, 3)?,
            csi_request: flag("csi_request", self.csi_request)?,
            srs_request: flag("srs_request", self.srs_request)?,
            beta_offset: field("beta_offset", self.beta_offset, subslot)?,
            cyclic_shift_table: flag("cyclic_shift_table", self.cyclic_shift_table)?,
            precoding: field("precoding", self.precoding, precoders)?,
        })
    }

    pub fn of(grant: &Grant) -> Self {
        Self {
            format: Some("7-0A".to_owned()),
            rb_start: Some(grant.rb_start as i64),
            rb_count: Some(grant.rb_count as i64),
            mcs: Some(grant.mcs as i64),
            harq: unless_zero(grant.harq),
            ndi: unless_zero(grant.ndi.into()),
            rv: unless_zero(grant.rv),
            dmrs_pattern: unless_zero(grant.dmrs_pattern),
            cyclic_shift: unless_zero(grant.cyclic_shift),
            cyclic_shift_table: unless_zero(grant.cyclic_shift_table.into()),
            csi_request: unless_zero(grant.csi_request.into()),
            beta_offset: unless_zero(grant.beta_offset),
            precoding: unless_zero(grant.precoding),
            tpc: unless_zero(grant.tpc),
            ul_index: unless_zero(grant.ul_index),
            dai: unless_zero(grant.dai),
            srs_request: unless_zero(grant.srs_request.into()),
        }
    }
}

impl InitialSettings {
    pub fn check(&self, key: &Key, cell: &CellConfig, ue: &UeConfig) -> Checked<Initial> {
        let mcs = required(&key.at("mcs"), self.mcs, 0, 28)?;
        let counts: Vec<_> = Allocations::new(cell, ue).counts().collect();
        let rb_count = key.at("rb_count").required(self.rb_count, format_args!("{counts:?}"))?;
        let (fewest, most) = if ue.ul_tti == TtiLength::Subslot { (1, 3) } else { (5, 6) };
        Ok(Initial {
            mcs,
            rb_count: key.at("rb_count").one_of(rb_count, &counts)?,
            data_symbols: required(&key.at("data_symbols"), self.data_symbols, fewest, most)?,
            latest_mcs: mcs,
        })
    }

    pub fn of(initial: &Initial) -> Self {
        Self {
            mcs: Some(initial.mcs as i64),
            rb_count: Some(initial.rb_count as i64),
            data_symbols: Some(initial.data_symbols as i64),
        }
    }
}

/// Names the key of the entry `entry` that made its grant unusable.
pub(super) fn explain(
    refusal: Refusal,
    entry: &Key,
    allocations: Allocations,
    tti: Tti,
    grant: &Grant,
) -> ConfigError {
    let key = |name| entry.at("grant").at(name);
    match refusal {
        Refusal::Allocation if allocations.counts().any(|count| count == grant.rb_count) => {
            let fitting = allocations.all().filter(|prbs| prbs.len() == grant.rb_count);
            key("rb_start").outside(grant.rb_start, fitting.map(|prbs| prbs.start))
        }
        Refusal::Allocation => key("rb_count").outside(grant.rb_count, allocations.counts()),
        Refusal::DmrsPattern => {
            key("dmrs_pattern").outside(grant.dmrs_pattern, pusch::dmrs_patterns(tti))
        }
        Refusal::NoInitial => key("mcs").invalid(grant.mcs, "needs `initial`; allowed: 0 to 28"),
        Refusal::Ports => key("format").not_built("7-0B", "\"7-0A\", with ul_tm = 1"),
        Refusal::Csi => key("csi_request").not_built(1, 0),
        Refusal::Ifdma => key("cyclic_shift_table").invalid(1, "needs ifdma = true; allowed: 0"),
        Refusal::NoDmrs | Refusal::DmrsPromised => {
            key("dmrs_pattern").invalid(grant.dmrs_pattern, refusal)
        }
        _ => entry.error(refusal),
    }
}

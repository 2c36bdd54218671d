//! The `grant` and `initial` tables of an `[[uplink]]` entry.

use serde::{Deserialize, Serialize};

use crate::config::key::{Checked, ConfigError, Key};
use crate::config::{CellConfig, UeConfig};
use crate::procedure::Persistent;
use crate::time::TtiLength;
use crate::uplink::pusch::{self, Refusal};
use crate::uplink::{Allocations, Grant, Initial, Occasion};

const PERSISTENT: [(&str, Persistent); 2] =
    [("occasion", Persistent::Occasion), ("retransmission", Persistent::Retransmission)];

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
    sps: Option<String>,
    cyclic_shift: Option<i64>,
    cyclic_shift_table: Option<i64>,
    csi_request: Option<i64>,
    beta_offset: Option<i64>,
    precoding: Option<i64>,
    fallback: Option<i64>,
    tpc: Option<i64>,
    ul_index: Option<i64>,
    dai: Option<i64>,
    srs_request: Option<i64>,
    hopping: Option<i64>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct InitialSettings {
    mcs: Option<i64>,
    rb_count: Option<i64>,
    data_symbols: Option<i64>,
    layers: Option<i64>,
    uppts: Option<bool>,
    latest_mcs: Option<i64>,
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
    pub fn check(
        &self,
        key: &Key,
        cell: &CellConfig,
        ue: &UeConfig,
        length: TtiLength,
    ) -> Checked<Grant> {
        let is_short = length != TtiLength::Subframe;
        let (name, ports) = match (is_short, ue.ul_tm) {
            (false, _) => ("0", 1),
            (true, 1) => ("7-0A", 1),
            (true, _) => ("7-0B", ue.ul_ports),
        };
        let formats = [(name, false), ("rar", true)];
        let formats = &formats[..if is_short { 1 } else { 2 }];
        let in_response = key.at("format").word(self.format.as_deref(), formats)?;

        let field = |name, value: Option<i64>, highest| -> Checked<usize> {
            key.at(name).range(value.unwrap_or(0), 0..=highest)
        };
        let flag = |name, value| field(name, value, 1).map(|bit| bit == 1);
        let (short, subslot) = (usize::from(is_short), usize::from(length == TtiLength::Subslot));
        if field("hopping", self.hopping, 1 - short)? == 1 {
            return Err(key.at("hopping").not_built(1, "0, without frequency hopping"));
        }
        let variants = &ue.downlink.variants;
        let fallback =
            field("fallback", self.fallback, short * usize::from(variants.fallback_flag))? == 1;
        let prbs = cell.carrier.bandwidth.prbs();
        let mcs = required(&key.at("mcs"), self.mcs, 0, 31)?;
        Ok(Grant {
            rb_start: required(&key.at("rb_start"), self.rb_start, 0, prbs - 1)?,
            rb_count: required(&key.at("rb_count"), self.rb_count, 1, prbs)?,
            mcs,
            harq: field("harq", self.harq, 15)?,
            ndi: flag("ndi", self.ndi)?,
            rv: match field("rv", self.rv, 3)? {
                _ if !is_short && self.rv.is_none() => Grant::implied_rv(mcs),
                rv => rv,
            },
            tpc: field("tpc", self.tpc, 3)?,
            dmrs_pattern: field("dmrs_pattern", self.dmrs_pattern, 3 * subslot)?,
            cyclic_shift: field("cyclic_shift", self.cyclic_shift, if is_short { 1 } else { 7 })?,
            ul_index: field("ul_index", self.ul_index, 3)?,
            dai: field("dai", self.dai, variants.dai_values(length) - 1)?,
            csi_request: field(
                "csi_request",
                self.csi_request,
                (1 << ue.downlink.formats.csi_request_bits) - 1,
            )?,
            srs_request: field("srs_request", self.srs_request, if ports > 1 { 3 } else { 1 })?
                != 0,
            beta_offset: field("beta_offset", self.beta_offset, subslot)?,
            cyclic_shift_table: field("cyclic_shift_table", self.cyclic_shift_table, short)? == 1,
            precoding: field(
                "precoding",
                self.precoding,
                pusch::last_precoding(if fallback { 1 } else { ports }),
            )?,
            fallback,
            in_response,
            persistent: self.persistent(key, ue, is_short)?,
        })
    }

    fn persistent(&self, key: &Key, ue: &UeConfig, is_short: bool) -> Checked<Option<Persistent>> {
        let Some(word) = self.sps.as_deref() else { return Ok(None) };
        if !is_short || ue.sps.and_then(|sps| sps.uplink).is_none() {
            return Err(key
                .at("sps")
                .invalid(word, "needs a short TTI and a [ue.sps.uplink] table"));
        }
        key.at("sps").word(Some(word), &PERSISTENT).map(Some)
    }

    pub fn of(grant: &Grant) -> Self {
        Self {
            format: grant.in_response.then(|| "rar".to_owned()),
            sps: PERSISTENT
                .iter()
                .find(|(_, kind)| Some(*kind) == grant.persistent)
                .map(|(word, _)| (*word).to_owned()),
            rb_start: Some(grant.rb_start as i64),
            rb_count: Some(grant.rb_count as i64),
            mcs: Some(grant.mcs as i64),
            harq: unless_zero(grant.harq),
            ndi: unless_zero(grant.ndi.into()),
            rv: Some(grant.rv as i64).filter(|&rv| rv > 0 || grant.mcs > Grant::LAST_EXPLICIT_MCS),
            dmrs_pattern: unless_zero(grant.dmrs_pattern),
            cyclic_shift: unless_zero(grant.cyclic_shift),
            cyclic_shift_table: unless_zero(grant.cyclic_shift_table.into()),
            csi_request: unless_zero(grant.csi_request),
            beta_offset: unless_zero(grant.beta_offset),
            precoding: unless_zero(grant.precoding),
            fallback: unless_zero(grant.fallback.into()),
            tpc: unless_zero(grant.tpc),
            ul_index: unless_zero(grant.ul_index),
            dai: unless_zero(grant.dai),
            srs_request: unless_zero(grant.srs_request.into()),
            ..Self::default()
        }
    }
}

impl InitialSettings {
    /// What the table leaves out is taken from `earlier`, the process's block, if that agrees with the
    /// rest. Otherwise the block has had `layers` all along.
    pub fn check(
        &self,
        key: &Key,
        (cell, ue): (&CellConfig, &UeConfig),
        length: TtiLength,
        layers: usize,
        earlier: Option<Initial>,
    ) -> Checked<Initial> {
        let mcs = required(&key.at("mcs"), self.mcs, 0, 28)?;
        // An asynchronous process can move between the UE's two lengths.
        let length = match self.data_symbols {
            Some(11..) if ue.downlink.formats.asynchronous => TtiLength::Subframe,
            Some(..11) if ue.downlink.formats.asynchronous && self.uppts != Some(true) => ue.ul_tti,
            _ => length,
        };
        let counts: Vec<_> = Allocations::of_length(cell, ue, length).counts().collect();
        let rb_count = key.at("rb_count").required(self.rb_count, format_args!("{counts:?}"))?;
        let rb_count = key.at("rb_count").one_of(rb_count, &counts)?;
        let (normal, ports) = match length {
            TtiLength::Subslot => (1..=3, ue.ul_ports),
            TtiLength::Slot => (5..=6, ue.ul_ports),
            TtiLength::Subframe => (11..=12, 1),
        };
        let uppts = ue.spusch.uppts_symbols.filter(|_| cell.tdd.is_some());
        let allowed: Vec<_> = match self.uppts {
            Some(true) if uppts.is_none() => {
                return Err(key.at("uppts").invalid(true, Refusal::Uppts));
            }
            Some(true) => uppts.into_iter().collect(),
            Some(false) => normal.clone().collect(),
            None => uppts
                .into_iter()
                .filter(|count| !normal.contains(count))
                .chain(normal.clone())
                .collect(),
        };
        let data_symbols =
            key.at("data_symbols").required(self.data_symbols, format_args!("{allowed:?}"))?;
        let data_symbols = key.at("data_symbols").one_of(data_symbols, &allowed)?;

        let in_uppts = !normal.contains(&data_symbols);
        let alone = Initial { layers, in_uppts, ..Initial::new(mcs, rb_count, data_symbols) };
        let agrees =
            |it: &Initial| (it.mcs, it.rb_count, it.data_symbols) == (mcs, rb_count, data_symbols);
        let default = earlier.filter(agrees).unwrap_or(alone);
        let optional = |name, value: Option<i64>, allowed, default| {
            value.map_or(Ok(default), |value| key.at(name).range(value, allowed))
        };
        Ok(Initial {
            layers: optional("layers", self.layers, 1..=ports, default.layers)?,
            in_uppts: self.uppts.unwrap_or(default.in_uppts),
            latest_mcs: optional("latest_mcs", self.latest_mcs, 0..=28, default.latest_mcs)?,
            ..alone
        })
    }

    pub fn of(initial: &Initial) -> Self {
        Self {
            mcs: Some(initial.mcs as i64),
            rb_count: Some(initial.rb_count as i64),
            data_symbols: Some(initial.data_symbols as i64),
            layers: Some(initial.layers as i64),
            uppts: initial.in_uppts.then_some(true),
            latest_mcs: (initial.latest_mcs != initial.mcs).then_some(initial.latest_mcs as i64),
        }
    }
}

/// Names the key of the entry `entry` that made its grant unusable.
pub(super) fn explain(
    refusal: Refusal,
    entry: &Key,
    allocations: Allocations,
    occasion: &Occasion,
    grant: &Grant,
) -> ConfigError {
    let key = |name| entry.at("grant").at(name);
    let Occasion { tti, harq_ack_bits, ri_bits, cqi_bits, .. } = *occasion;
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
        Refusal::BlockSize => key("mcs").invalid(grant.mcs, refusal),
        Refusal::CsiLayers => key("precoding").invalid(grant.precoding, refusal),
        Refusal::Ifdma => key("cyclic_shift_table").invalid(1, "needs ifdma = true; allowed: 0"),
        Refusal::NoDmrs | Refusal::DmrsPromised => {
            key("dmrs_pattern").invalid(grant.dmrs_pattern, refusal)
        }
        Refusal::Uppts => entry.at("subframe").error(refusal),
        Refusal::ControlInUppts if harq_ack_bits > 0 => {
            entry.at("harq_ack_bits").invalid(harq_ack_bits, refusal)
        }
        Refusal::ControlInUppts | Refusal::CsiUnrequested if ri_bits > 0 => {
            entry.at("ri_bits").invalid(ri_bits, refusal)
        }
        Refusal::ControlInUppts | Refusal::CsiUnrequested | Refusal::NoReport => {
            entry.at("cqi_bits").invalid(cqi_bits, refusal)
        }
        _ => entry.error(refusal),
    }
}

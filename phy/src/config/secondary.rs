//! What `[[scell]]` and `[[ue.scell]]` tables take from the primary carrier, and what they may not say.

use std::fmt::{Debug, Display};

use super::CellConfig;
use super::cell::CellSettings;
use super::key::{Checked, Key};
use super::ue::UeSettings;

/// Refuses the first of `keys` that is stated.
fn refuse<const N: usize>(
    table: &Key,
    keys: [(&str, bool); N],
    reason: impl Display,
) -> Checked<()> {
    let stated = keys.into_iter().find(|&(_, stated)| stated);
    stated.map_or(Ok(()), |(name, _)| Err(table.at(name).error(reason)))
}

/// `own`, or else the primary carrier's value if that `applies`.
fn inherit<T: Clone>(own: &Option<T>, primary: &Option<T>, applies: bool) -> Option<T> {
    own.as_ref().or(primary.as_ref().filter(|_| applies)).cloned()
}

fn inherit_list<T: Clone>(own: &[T], primary: &[T], applies: bool) -> Vec<T> {
    if own.is_empty() && applies { primary } else { own }.to_vec()
}

/// The primary carrier's value, which a secondary one may only repeat.
fn shared<T: Clone + Debug + PartialEq>(
    key: Key,
    own: Option<T>,
    primary: Option<T>,
) -> Checked<Option<T>> {
    match own {
        Some(own) if primary.as_ref() != Some(&own) => {
            Err(key.not_built(own, "the value of [cell]"))
        }
        _ => Ok(primary),
    }
}

impl CellSettings {
    /// The complete table of carrier `index`.
    pub(super) fn after(&self, primary: &Self, index: usize) -> Checked<Self> {
        let key = Key::of_carrier(index);
        let own = [
            ("sib1", self.sib1.is_some()),
            ("prach", self.prach.is_some()),
            ("subframes", self.subframes.is_some()),
        ];
        refuse(&key, own, "belongs to the primary carrier; allowed in [cell]")?;
        let has_uplink = self.downlink_only != Some(true);
        let uplink = [("uplink", self.uplink.is_some() && !has_uplink)];
        refuse(&key, uplink, "needs downlink_only = false")?;

        let word = |word: &Option<String>| word.as_deref().map(str::to_ascii_lowercase);
        let duplex = word(&primary.duplex).or(Some("fdd".to_owned()));
        let same_ports = self.ports.is_none_or(|ports| ports == primary.ports.unwrap_or(1));
        let next_id = primary.id.map(|id| (id + index as i64) % 504);
        Ok(Self {
            id: self.id.or(next_id),
            n_rb: self.n_rb.or(primary.n_rb),
            ports: self.ports.or(primary.ports),
            antennas: inherit(&self.antennas, &primary.antennas, same_ports),
            p_b: inherit(&self.p_b, &primary.p_b, same_ports),
            rx_antennas: self.rx_antennas.or(primary.rx_antennas),
            duplex: shared(key.at("duplex"), word(&self.duplex), duplex)?,
            tdd_config: shared(key.at("tdd_config"), self.tdd_config, primary.tdd_config)?,
            special_subframe: shared(
                key.at("special_subframe"),
                self.special_subframe,
                primary.special_subframe,
            )?,
            sfn: shared(key.at("sfn"), self.sfn, primary.sfn.or(Some(0)))?,
            subframes: primary.subframes,
            cfi: inherit(&self.cfi, &primary.cfi, true),
            phich_ng: inherit(&self.phich_ng, &primary.phich_ng, true),
            phich_duration: inherit(&self.phich_duration, &primary.phich_duration, true),
            mbsfn_subframes: inherit(&self.mbsfn_subframes, &primary.mbsfn_subframes, true),
            uplink: inherit(&self.uplink, &primary.uplink, has_uplink),
            ..self.clone()
        })
    }
}

/// The fields of a `UeSettings`, in groups that are each inherited under one condition.
macro_rules! inherited {
    ($own:ident, $primary:ident; $($rule:ident if $applies:expr => $($field:ident),+;)+) => {
        UeSettings { $($($field: $rule(&$own.$field, &$primary.$field, $applies),)+)+ }
    };
}

impl UeSettings {
    /// The complete table of UE `index` on the secondary carrier `cell`. `control` is its complete
    /// table on the carrier whose PUCCH serves `cell`, unless that is `cell` itself.
    pub(super) fn on(
        &self,
        cell: &CellConfig,
        index: usize,
        control: Option<&Self>,
    ) -> Checked<Self> {
        let own = self.scell.get(cell.index - 1).cloned().unwrap_or_default();
        own.check_overrides(&cell.ue_key(index), cell)?;
        let is_same =
            |own: &String| self.dl_tti.as_ref().is_some_and(|it| it.eq_ignore_ascii_case(own));
        let same_length = own.dl_tti.as_ref().is_none_or(is_same);
        let mut all = inherited! { own, self;
            inherit if true => rnti, dl_tti, rx_antennas, dl_mcs, ul_mcs, turbo_iterations, iteration_budget,
                distance_m, gain_db,
                error_target, preamble, category, p_a, semi_static_cfi, semi_static_cfi_mbsfn, capabilities,
                variants;
            inherit_list if true => csi_rs, zp_csi_rs;
            inherit if cell.has_uplink => ul_tm, ul_ports, legacy_ul_tm, pusch, srs, aperiodic_srs,
                srs_in_dci, power;
            inherit if same_length => ul_tti, processing, tm, tm_mbsfn, legacy_tm, allocation_type,
                mcs_table, legacy_mcs_table, tbs_index_alt, max_layers, dmrs_diversity,
                semi_open_loop, dmrs_scrambling_ids, dmrs_precoder, wideband_prg, pdcch_candidates,
                l1_reuse, repetitions, csi, feedback, subframe_share, legacy_processing;
            inherit if same_length && own.processing.is_none() => timeline_set;
            inherit_list if same_length => spdcch_set;
            inherit if same_length && cell.has_uplink => spusch;
            inherit if false => pucch, spucch, sps, fallback_share, traffic;
            inherit_list if false => scell;
        };
        if let Some(control) = control {
            all.feedback = control.feedback.clone();
        }
        Ok(all)
    }

    /// Refuses what a `[[ue.scell]]` table cannot change.
    fn check_overrides(&self, key: &Key, cell: &CellConfig) -> Checked<()> {
        let whole = [
            ("rnti", self.rnti.is_some()),
            ("distance_m", self.distance_m.is_some()),
            ("category", self.category.is_some()),
            ("traffic", self.traffic.is_some()),
            ("capabilities", self.capabilities.is_some()),
            ("variants", self.variants.is_some()),
            ("scell", !self.scell.is_empty()),
        ];
        refuse(key, whole, "belongs to the whole UE; allowed in [[ue]]")?;
        let primary = [
            ("preamble", self.preamble.is_some()),
            ("fallback_share", self.fallback_share.is_some()),
            ("sps", self.sps.is_some()),
            ("pucch.sr", self.pucch.as_ref().is_some_and(|pucch| pucch.sr.is_some())),
            ("spucch.sr", self.spucch.as_ref().is_some_and(|spucch| spucch.sr.is_some())),
        ];
        refuse(key, primary, "belongs to the primary carrier; allowed in [[ue]]")?;
        self.power.as_ref().map_or(Ok(()), |power| power.check_override(&key.at("power")))?;
        if !cell.has_pucch() {
            let control = [
                ("pucch", self.pucch.is_some()),
                ("spucch", self.spucch.is_some()),
                ("feedback", self.feedback.is_some()),
            ];
            let owner = Key::of_carrier(cell.control_carrier);
            refuse(key, control, format_args!("belongs to the carrier with the PUCCH, {owner}"))?;
        }
        if !cell.has_uplink {
            let uplink = [
                ("ul_mcs", self.ul_mcs.is_some()),
                ("ul_tm", self.ul_tm.is_some()),
                ("ul_ports", self.ul_ports.is_some()),
                ("legacy_ul_tm", self.legacy_ul_tm.is_some()),
                ("pusch", self.pusch.is_some()),
                ("spusch", self.spusch.is_some()),
                ("srs", self.srs.is_some()),
                ("aperiodic_srs", self.aperiodic_srs.is_some()),
                ("srs_in_dci", self.srs_in_dci.is_some()),
                ("power", self.power.is_some()),
            ];
            refuse(key, uplink, format_args!("needs {}.downlink_only = false", cell.key()))?;
        }
        Ok(())
    }
}

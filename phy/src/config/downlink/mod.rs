//! The downlink keys of `[[ue]]`, and the `[[downlink]]` and `[[phich]]` entries.

mod candidate;
mod checked;
pub(super) mod csi_rs;
mod dci;
pub(super) mod entry;
pub(super) mod indicator;
mod mode;
pub(super) mod reliability;
pub(super) mod schedule;
pub(super) mod spdcch;

pub(crate) use checked::UeDownlink;

use self::checked::SOFT_BITS;
use self::mode::ShortMode;
use super::cell::CellConfig;
use super::csi::CsiSettings;
use super::key::{Checked, Key};
use super::ue::UeSettings;
use super::{Codebook, Feedback};
use crate::Duplex;
use crate::dci::{FormatOptions, ShortOptions};
use crate::downlink::pdsch::{McsTable, P_A_DB};
use crate::downlink::scheme::PortTable;
use crate::time::TtiLength;
use crate::transport::size::TbsIndex;
use crate::transport::{Budget, Effort};
use crate::variants;

/// What the uplink's configuration adds to the DCI formats.
#[derive(Clone, Copy)]
pub(super) struct GrantOptions {
    pub tti_length: TtiLength,
    pub ports: usize,
    pub allocation_offset: usize,
    /// Whether its 1 ms grants in the UE-specific search space name their HARQ process.
    pub asynchronous: bool,
    pub uppts: bool,
    pub feedback: Feedback,
}

impl UeSettings {
    pub(super) fn check_downlink(
        &self,
        key: &Key,
        cell: &CellConfig,
        (rnti, tti_length): (u16, TtiLength),
        grants: GrantOptions,
    ) -> Checked<UeDownlink> {
        let (mode, mbsfn_mode) = self.modes(key, cell, tti_length)?;
        let formats = self.formats(key, cell, mode, tti_length, grants)?;
        let tables = [
            ("64qam", McsTable::Qam64),
            ("256qam", McsTable::Qam256),
            ("1024qam", McsTable::Qam1024),
        ];
        let mcs_table = key.at("mcs_table").word(self.mcs_table.as_deref(), &tables)?;
        let legacy_table = self
            .legacy_mcs_table
            .as_deref()
            .or(self.mcs_table.as_deref().filter(|_| !formats.short_tti));
        let rows =
            [("33A", TbsIndex::ROW_33A), ("33B", TbsIndex::ROW_33B), ("37A", TbsIndex::ROW_37A)];
        let row = |name: &String| key.at("tbs_index_alt").word(Some(name), &rows);
        let p_a_db = self.p_a.unwrap_or(0.0);
        if !P_A_DB.contains(&(p_a_db as f32)) {
            return Err(key.at("p_a").outside(p_a_db, P_A_DB));
        }
        let highest_mcs = key.at("dl_mcs").range(self.dl_mcs.unwrap_or(28), 0..=28)?;
        let mut ue = UeDownlink {
            tti_length,
            mode,
            mcs_table,
            legacy_mcs_table: key.at("legacy_mcs_table").word(legacy_table, &tables)?,
            alternative_rows: self
                .tbs_index_alt
                .iter()
                .flatten()
                .map(row)
                .collect::<Checked<_>>()?,
            highest_mcs: highest_mcs.min(mcs_table.highest()),
            effort: self.effort(key, tti_length)?,
            p_a_db: p_a_db as f32,
            soft_bits: SOFT_BITS[key.at("category").range(self.category.unwrap_or(5), 1..=5)? - 1],
            csi_rs: csi_rs::check(key, &self.csi_rs, &self.zp_csi_rs, cell)?,
            secondary: !cell.is_primary(),
            variants: self.variants.unwrap_or_default(),
            ..UeDownlink::ordinary(rnti, formats)
        };

        if formats.short_tti {
            self.check_short_tti(key, cell, grants, mbsfn_mode, &mut ue)?;
        } else {
            self.refuse_short_tti_keys(key)?;
            self.dmrs_options(key, cell, mode, false)?;
        }
        Ok(ue)
    }

    fn effort(&self, key: &Key, length: TtiLength) -> Checked<Effort> {
        let usual = Effort::FULL.per_code_block as i64;
        let per_code_block =
            key.at("turbo_iterations").range(self.turbo_iterations.unwrap_or(usual), 1..=32)?;
        let budget = match self.iteration_budget {
            Some(given) => Budget::Iterations(key.at("iteration_budget").range(given, 1..=1000)?),
            None if length == TtiLength::Subslot => Budget::Usual,
            None => Budget::Unlimited,
        };
        Ok(Effort { per_code_block, budget })
    }

    fn formats(
        &self,
        key: &Key,
        cell: &CellConfig,
        mode: usize,
        length: TtiLength,
        grants: GrantOptions,
    ) -> Checked<FormatOptions> {
        let srs_request = self.srs_in_dci.unwrap_or(false);
        if srs_request && cell.carrier.duplex == Duplex::Fdd {
            return Err(key
                .at("srs_in_dci")
                .invalid(true, "needs cell.duplex = \"tdd\" (TS 36.213 §8.2)"));
        }
        let uplink_mode = self.legacy_ul_tm.unwrap_or(grants.ports.min(2) as i64);
        let uplink_mode = key.at("legacy_ul_tm").range(uplink_mode, 1..=2)?;
        Ok(FormatOptions {
            mode: key.at("legacy_tm").range(self.legacy_tm.unwrap_or(mode as i64), 1..=10)?,
            uplink_ports: if uplink_mode == 2 { grants.ports.max(2) } else { 1 },
            short_tti: length != TtiLength::Subframe,
            srs_request,
            asynchronous: grants.asynchronous,
            uppts: grants.uppts,
            dynamic_codebook: grants.feedback.long_codebook == Codebook::Dynamic,
            // TS 36.212 §5.3.3.1.1, for up to five carriers.
            csi_request_bits: cell
                .carriers
                .max(self.csi.as_ref().map_or(1, CsiSettings::process_count))
                .min(2),
            downlink_only: !cell.has_uplink,
            ..cell.common_formats()
        })
    }

    fn check_short_tti(
        &self,
        key: &Key,
        cell: &CellConfig,
        grants: GrantOptions,
        mbsfn_mode: Option<usize>,
        ue: &mut UeDownlink,
    ) -> Checked<()> {
        let modes = (ue.mode, mbsfn_mode);
        ue.sets = spdcch::check_sets(&key.at("spdcch_set"), &self.spdcch_set, cell, ue, modes)?;
        ue.pdcch_candidates = if ue.variants.derived_pdcch_candidates {
            let counts =
                variants::search_space::pdcch_candidates(&ue.sets).map(|count| count as i64);
            spdcch::check_pdcch_candidates(
                &key.at("variants.derived_pdcch_candidates"),
                &counts,
                cell,
                ue,
            )?
        } else {
            let counts = self.pdcch_candidates.as_deref().unwrap_or(&[2, 2, 1, 1]);
            spdcch::check_pdcch_candidates(&key.at("pdcch_candidates"), counts, cell, ue)?
        };
        let highest = ue.mode.max(mbsfn_mode.unwrap_or(0));
        ue.dmrs = self.dmrs_options(key, cell, highest, ue.sets.iter().any(|set| set.dmrs))?;
        ue.repetitions = self
            .repetitions
            .as_ref()
            .map(|table| table.check(&key.at("repetitions")))
            .transpose()?;
        ue.reuse_bits = match self.l1_reuse.as_deref() {
            None => [0, 0],
            Some([1, 1]) => [1, 1],
            Some([2, 0]) => [2, 0],
            Some([0, 2]) => [0, 2],
            Some(other) => return Err(key.at("l1_reuse").outside(other, [[1, 1], [2, 0], [0, 2]])),
        };
        let short = ShortOptions {
            mode: ue.mode,
            dl_tti: ue.tti_length,
            ul_tti: grants.tti_length,
            uplink_ports: grants.ports,
            allocation_type: key
                .at("allocation_type")
                .one_of(self.allocation_type.unwrap_or(0), &[0, 2])?,
            allocation_offset: grants.allocation_offset,
            reuse_field: self.l1_reuse.is_some(),
            semi_open_loop: ue.dmrs.table == PortTable::SemiOpenLoop,
            repetitions: ue.repetitions.is_some(),
            dynamic_codebook: grants.feedback.short_codebook == Codebook::Dynamic,
        };
        let short_mode = |number| {
            let formats =
                |on_pdcch| ue.formats.short(&ShortOptions { mode: number, ..short }, on_pdcch);
            ShortMode { number, formats: [true, false].map(formats) }
        };
        ue.short_modes = [Some(ue.mode), mbsfn_mode].map(|number| number.map(short_mode));
        if self.variants.is_some() {
            variants::dci::extend_formats(ue);
        }
        Ok(())
    }

    fn refuse_short_tti_keys(&self, key: &Key) -> Checked<()> {
        let given = [
            ("allocation_type", self.allocation_type.is_some()),
            ("pdcch_candidates", self.pdcch_candidates.is_some()),
            ("l1_reuse", self.l1_reuse.is_some()),
            ("tm_mbsfn", self.tm_mbsfn.is_some()),
            ("repetitions", self.repetitions.is_some()),
            ("spdcch_set", !self.spdcch_set.is_empty()),
            ("tbs_index_alt", self.tbs_index_alt.is_some()),
            ("legacy_tm", self.legacy_tm.is_some()),
            ("legacy_mcs_table", self.legacy_mcs_table.is_some()),
        ];
        match given.into_iter().find(|&(_, given)| given) {
            Some((name, _)) => Err(key.at(name).error("needs dl_tti = \"subslot\" or \"slot\"")),
            None => Ok(()),
        }
    }
}

//! The downlink keys of `[[ue]]`, and the `[[downlink]]` and `[[phich]]` entries.

mod dci;
pub(super) mod entry;
pub(super) mod spdcch;

use super::cell::CellConfig;
use super::key::{Checked, Key};
use super::ue::UeSettings;
use crate::Duplex;
use crate::dci::{FormatOptions, Layouts, ShortOptions};
use crate::downlink::pdsch::{McsTable, P_A_DB};
use crate::downlink::spdcch::SpdcchSet;
use crate::prb::PrbSet;
use crate::time::{TddPattern, TtiLength};
use crate::transport::size::{self, TbsIndex};

/// What both ends know of one UE's downlink.
#[derive(Clone, Debug)]
pub(crate) struct UeDownlink {
    pub rnti: u16,
    pub tti_length: TtiLength,
    pub mode: usize,
    pub mcs_table: McsTable,
    /// The table of format 1.
    pub legacy_mcs_table: McsTable,
    /// Those of I_TBS 33A, 33B and 37A that are switched on.
    pub alternative_rows: Vec<TbsIndex>,
    /// The scheduler's limit.
    pub highest_mcs: usize,
    pub p_a_db: f32,
    /// What the 1 ms formats depend on.
    pub formats: FormatOptions,
    /// Format 7 on the PDCCH and on the SPDCCH. Empty without short TTI.
    pub short_formats: [Layouts; 2],
    /// Of format 7 on the PDCCH, by level.
    pub pdcch_candidates: [usize; 4],
    pub sets: Vec<SpdcchSet>,
    /// How many bits of the DCI's reuse field belong to the first and the second set.
    pub reuse_bits: [usize; 2],
    /// N_soft.
    soft_bits: usize,
}

/// What the uplink's configuration adds to the DCI formats.
#[derive(Clone, Copy)]
pub(super) struct GrantOptions {
    pub tti_length: TtiLength,
    pub ports: usize,
    pub allocation_offset: usize,
}

impl UeDownlink {
    /// A UE of which nothing is known but its RNTI: 1 ms TTIs in the mode that it starts in.
    pub fn ordinary(rnti: u16, formats: FormatOptions) -> Self {
        Self {
            rnti,
            tti_length: TtiLength::Subframe,
            mode: formats.ports.min(2),
            mcs_table: McsTable::Qam64,
            legacy_mcs_table: McsTable::Qam64,
            alternative_rows: Vec::new(),
            highest_mcs: McsTable::Qam64.highest(),
            p_a_db: 0.0,
            formats,
            short_formats: Default::default(),
            pdcch_candidates: [0; 4],
            sets: Vec::new(),
            reuse_bits: [0; 2],
            soft_bits: SOFT_BITS[4],
        }
    }

    /// N_IR for a block that is first sent in a TTI of `length` (TS 36.212 §5.1.4.1.2).
    pub fn soft_buffer_bits(&self, length: TtiLength) -> usize {
        // TS 36.213 Table 7-1. Short TTI brings 16 processes, and at most 8 count.
        let tdd_processes = |tdd: TddPattern| [4, 7, 10, 9, 12, 15, 6][tdd.configuration];
        let processes =
            self.formats.tdd.filter(|_| !self.formats.short_tti).map_or(8, tdd_processes);
        let two_blocks = length == TtiLength::Subframe && matches!(self.formats.mode, 3 | 4 | 8..);
        self.soft_bits / (length.per_subframe() * (1 + usize::from(two_blocks)) * processes.min(8))
    }

    /// The PRBs of its SPDCCH sets.
    pub fn control_prbs(&self) -> PrbSet {
        self.sets.iter().flat_map(|set| &set.prbs).copied().collect()
    }

    /// No block of this UE is larger.
    pub fn max_block_bits(&self) -> usize {
        size::block_bits(TbsIndex::LAST, self.formats.prbs, 1).unwrap_or_default()
    }
}

/// N_soft of categories 1 to 5 (TS 36.306 Table 4.1-1).
const SOFT_BITS: [usize; 5] = [250_368, 1_237_248, 1_237_248, 1_827_072, 3_667_200];

impl UeSettings {
    pub(super) fn check_downlink(
        &self,
        key: &Key,
        cell: &CellConfig,
        (rnti, tti_length): (u16, TtiLength),
        grants: GrantOptions,
    ) -> Checked<UeDownlink> {
        let mode = self.mode(key, cell)?;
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
            p_a_db: p_a_db as f32,
            soft_bits: SOFT_BITS[key.at("category").range(self.category.unwrap_or(5), 1..=5)? - 1],
            ..UeDownlink::ordinary(rnti, formats)
        };
        self.refuse_what_is_not_built(key)?;
        if formats.short_tti {
            self.check_short_tti(key, cell, grants, &mut ue)?;
        } else {
            self.refuse_short_tti_keys(key)?;
        }
        Ok(ue)
    }

    fn mode(&self, key: &Key, cell: &CellConfig) -> Checked<usize> {
        let (key, ports) = (key.at("tm"), cell.carrier.ports);
        let mode =
            key.one_of(self.tm.unwrap_or(ports.min(2) as i64), &[1, 2, 3, 4, 6, 8, 9, 10])?;
        match mode {
            1 if ports > 1 => {
                Err(key.invalid(mode, "needs cell.ports = 1 (TS 36.211 §6.4); with more, use 2"))
            }
            2..=6 if ports == 1 => Err(key.invalid(mode, "needs cell.ports = 2 or 4")),
            3.. => Err(key.not_built(mode, "1, 2")),
            _ => Ok(mode),
        }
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
            ..cell.common_formats()
        })
    }

    fn check_short_tti(
        &self,
        key: &Key,
        cell: &CellConfig,
        grants: GrantOptions,
        ue: &mut UeDownlink,
    ) -> Checked<()> {
        let candidates = self.pdcch_candidates.as_deref().unwrap_or(&[2, 2, 1, 1]);
        ue.pdcch_candidates =
            spdcch::check_pdcch_candidates(&key.at("pdcch_candidates"), candidates, cell, ue)?;
        ue.sets = spdcch::check_sets(&key.at("spdcch_set"), &self.spdcch_set, cell, ue.tti_length)?;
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
            semi_open_loop: false,
        };
        ue.short_formats = [true, false].map(|on_pdcch| ue.formats.short(&short, on_pdcch));
        Ok(())
    }

    fn refuse_short_tti_keys(&self, key: &Key) -> Checked<()> {
        let given = [
            ("allocation_type", self.allocation_type.is_some()),
            ("pdcch_candidates", self.pdcch_candidates.is_some()),
            ("l1_reuse", self.l1_reuse.is_some()),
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

    fn refuse_what_is_not_built(&self, key: &Key) -> Checked<()> {
        let given = [
            ("tm_mbsfn", self.tm_mbsfn.is_some()),
            ("max_layers", self.max_layers.is_some()),
            ("dmrs_diversity", self.dmrs_diversity.is_some()),
            ("semi_open_loop", self.semi_open_loop.is_some()),
            ("dmrs_scrambling_ids", self.dmrs_scrambling_ids.is_some()),
            ("csi_rs", !self.csi_rs.is_empty()),
            ("zp_csi_rs", !self.zp_csi_rs.is_empty()),
        ];
        match given.into_iter().find(|&(_, given)| given) {
            Some((name, _)) => {
                Err(key.at(name).error("valid, but not implemented yet; leave it out"))
            }
            None => Ok(()),
        }
    }
}

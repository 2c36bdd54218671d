//! One UE's downlink, once it has been checked.

use arrayvec::ArrayVec;

use super::mode::{DmrsOptions, ShortMode};
use crate::config::cell::KnownCfi;
use crate::dci::{FormatOptions, GroupRnti, Layout};
use crate::downlink::csi_rs::CsiRs;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::Message;
use crate::downlink::pdsch::{McsTable, Repetitions};
use crate::downlink::spdcch::SpdcchSet;
use crate::prb::PrbSet;
use crate::procedure::HARQ_PROCESSES;
use crate::procedure::persistent::Sps;
use crate::time::{TddPattern, Tti, TtiLength};
use crate::transport::size::{self, TbsIndex};
use crate::transport::{Budget, Effort};
use crate::variants::Variants;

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
    /// What its decoder spends on a block of its own TTI length.
    pub effort: Effort,
    pub p_a_db: f32,
    /// What the 1 ms formats depend on.
    pub formats: FormatOptions,
    /// In other subframes and in MBSFN subframes, where it has short TTIs at all.
    pub short_modes: [Option<ShortMode>; 2],
    pub dmrs: DmrsOptions,
    /// With and without power.
    pub csi_rs: Vec<CsiRs>,
    pub repetitions: Option<Repetitions>,
    pub sps: Option<Sps>,
    pub known_cfi: KnownCfi,
    /// Of format 7 on the PDCCH, by level.
    pub pdcch_candidates: [usize; 4],
    pub sets: Vec<SpdcchSet>,
    /// How many bits of the DCI's reuse field belong to the first and the second set.
    pub reuse_bits: [usize; 2],
    /// N_soft.
    pub soft_bits: usize,
    /// A secondary carrier has no common search space.
    pub secondary: bool,
    /// Its TPC-PUSCH-RNTI and TPC-PUCCH-RNTI, as far as it has them.
    pub group_rntis: Vec<GroupRnti>,
    /// Whether it decodes a 1 ms PDSCH and a short one in the same subframe.
    pub joint_decoding: bool,
    /// W_DL: after a short assignment, the 1 ms blocks of this many subframes may go undecoded.
    pub skip_downlink: usize,
    /// Its departures from the standard, those of the uplink too.
    pub variants: Variants,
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
            effort: Effort::FULL,
            p_a_db: 0.0,
            formats,
            short_modes: Default::default(),
            dmrs: DmrsOptions::default(),
            csi_rs: Vec::new(),
            repetitions: None,
            sps: None,
            known_cfi: KnownCfi::default(),
            pdcch_candidates: [0; 4],
            sets: Vec::new(),
            reuse_bits: [0; 2],
            soft_bits: SOFT_BITS[4],
            secondary: false,
            group_rntis: Vec::new(),
            joint_decoding: true,
            skip_downlink: 0,
            variants: Variants::default(),
        }
    }

    /// Its C-RNTI, and any SPS C-RNTI.
    pub fn rntis(&self) -> ArrayVec<u16, 2> {
        [self.rnti].into_iter().chain(self.sps.map(|sps| sps.rnti)).collect()
    }

    pub fn is_sps_rnti(&self, rnti: u16) -> bool {
        self.sps.is_some_and(|sps| sps.rnti == rnti)
    }

    pub fn short_mode(&self, layout: &SubframeLayout) -> Option<&ShortMode> {
        self.short_modes[usize::from(layout.is_mbsfn())].as_ref()
    }

    /// The formats 7 that it looks for in `tti`, if any.
    pub fn short_formats(&self, layout: &SubframeLayout, tti: Tti) -> &[Layout] {
        self.short_mode(layout).map_or(&[], |mode| &mode.formats[tti.index().min(1)])
    }

    /// The format of `message`, if that is in its own search space.
    pub fn format_of(&self, layout: &SubframeLayout, message: &Message) -> Option<Layout> {
        let formats: &[Layout] = match message.tti.length() {
            TtiLength::Subframe => &self.formats.dedicated(),
            _ => self.short_formats(layout, message.tti),
        };
        formats.iter().find(|one| one.format == message.dci.format()).cloned()
    }

    pub fn max_layers(&self) -> usize {
        let layers = |mode: &ShortMode| match mode.number {
            3 | 4 => self.formats.ports,
            8 => 2,
            9.. => self.dmrs.max_layers,
            _ => 1,
        };
        self.short_modes.iter().flatten().map(layers).max().unwrap_or(1)
    }

    /// Whether any of its channels has a DMRS.
    pub fn has_dmrs(&self) -> bool {
        self.short_modes.iter().flatten().any(ShortMode::has_dmrs)
            || self.sets.iter().any(|set| set.dmrs)
    }

    /// A block in a longer TTI than its own has time to spare, and so no budget.
    pub fn effort_in(&self, length: TtiLength) -> Effort {
        let budget = if length == self.tti_length { self.effort.budget } else { Budget::Unlimited };
        Effort { budget, ..self.effort }
    }

    /// Whether its 1 ms transmission mode has two transport blocks.
    pub fn has_two_blocks(&self) -> bool {
        matches!(self.formats.mode, 3 | 4 | 8..)
    }

    /// M_DL_HARQ (TS 36.213 §7, Table 7-1).
    pub fn processes(&self) -> usize {
        let in_tdd = |tdd: TddPattern| [4, 7, 10, 9, 12, 15, 6][tdd.configuration];
        if self.formats.short_tti { HARQ_PROCESSES } else { self.formats.tdd.map_or(8, in_tdd) }
    }

    /// N_IR for a block that is first sent in a TTI of `length` (TS 36.212 §5.1.4.1.2).
    pub fn soft_buffer_bits(&self, length: TtiLength) -> usize {
        let two_blocks = length == TtiLength::Subframe && self.has_two_blocks();
        self.soft_bits
            / (length.per_subframe() * (1 + usize::from(two_blocks)) * self.processes().min(8))
    }

    /// Whether it gives up a 1 ms block for a short one of the same subframe (TS 36.213 §7.1). Blocks
    /// of the W_DL subframes before have been decoded by then.
    pub fn skips_for_short_ttis(&self) -> bool {
        !self.joint_decoding || self.skip_downlink > 0
    }

    /// The PRBs of its SPDCCH sets.
    pub fn control_prbs(&self) -> PrbSet {
        self.sets.iter().flat_map(|set| &set.prbs).copied().collect()
    }

    /// No block of this UE is larger.
    pub fn max_block_bits(&self) -> usize {
        let whole = size::block_bits(TbsIndex::LAST, self.formats.prbs, 1).unwrap_or_default();
        let short = whole * self.max_layers() / self.tti_length.per_subframe();
        // Rounding to a size of the tables adds less than an eighth.
        (whole.max(short) * 9 / 8).next_multiple_of(8)
    }
}

/// N_soft of categories 1 to 5 (TS 36.306 Table 4.1-1).
pub(super) const SOFT_BITS: [usize; 5] = [250_368, 1_237_248, 1_237_248, 1_827_072, 3_667_200];

//! The fields of each format (TS 36.212 §5.3.3.1).

use arrayvec::ArrayVec;

use super::Field::*;
use super::sizes::{self, unambiguous};
use super::{AllocationCode, Field, Format, Layout};
use crate::time::{TddPattern, TtiLength};
use crate::variants;

/// The layouts that a receiver tries on one set of candidates.
pub(crate) type Layouts = ArrayVec<Layout, 3>;

/// What the 1 ms formats depend on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FormatOptions {
    pub prbs: usize,
    pub ports: usize,
    pub tdd: Option<TddPattern>,
    /// The 1 ms transmission mode, 1 to 10.
    pub mode: usize,
    /// The UE's antenna ports if it is in 1 ms uplink mode 2, or else 1.
    pub uplink_ports: usize,
    /// Whether dl-STTI-Length is configured, which widens the HARQ process number.
    pub short_tti: bool,
    pub srs_request: bool,
    /// shortProcessingTime, or another 1 ms timeline whose grants name their HARQ process.
    pub asynchronous: bool,
    /// symPUSCH-UpPts.
    pub uppts: bool,
    /// codebooksizeDetermination-r13 = dai.
    pub dynamic_codebook: bool,
    /// 1 to 3, in format 7 too.
    pub csi_request_bits: usize,
    /// A secondary carrier without an uplink has no grants to share a size with.
    pub downlink_only: bool,
    /// The size that formats 0 and 1A share with format 7 under the research variant `sdci_flag`.
    pub flagged_length: Option<usize>,
}

/// What format 7 depends on besides.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ShortOptions {
    pub mode: usize,
    pub dl_tti: TtiLength,
    pub ul_tti: TtiLength,
    pub uplink_ports: usize,
    pub allocation_type: usize,
    pub allocation_offset: usize,
    pub reuse_field: bool,
    pub semi_open_loop: bool,
    pub repetitions: bool,
    /// codebooksizeDeterminationSTTI = dai.
    pub dynamic_codebook: bool,
}

fn width_if(present: bool, width: usize) -> usize {
    if present { width } else { 0 }
}

impl FormatOptions {
    /// The options of the common search space, where nothing depends on the UE.
    pub fn common(prbs: usize, ports: usize, tdd: Option<TddPattern>) -> Self {
        Self {
            prbs,
            ports,
            tdd,
            mode: 1,
            uplink_ports: 1,
            short_tti: false,
            srs_request: false,
            asynchronous: false,
            uppts: false,
            dynamic_codebook: false,
            csi_request_bits: 1,
            downlink_only: false,
            flagged_length: None,
        }
    }

    /// The same cell's [`Self::common`].
    pub fn in_common_space(&self) -> Self {
        Self::common(self.prbs, self.ports, self.tdd)
    }

    /// Formats 1A and 1C, for system information and paging.
    pub fn broadcast(&self) -> Layouts {
        let [_, compact] = self.grant_and_compact(true);
        let smallest = Layout::new(Format::F1C, AllocationCode::Compact, self.prbs, [(Mcs, 5)]);
        [compact, smallest].into_iter().collect()
    }

    /// Formats 0 and 1A, which every mode has.
    pub fn fallback(&self) -> Layouts {
        self.grant_and_compact(false).into_iter().skip(self.downlink_only.into()).collect()
    }

    pub(super) fn fallback_length(&self) -> usize {
        self.grant_and_compact(false)[1].length
    }

    /// The 1 ms formats of the UE-specific search space: 0, 1A and, in modes 1 and 2, format 1.
    pub fn dedicated(&self) -> Layouts {
        let mut layouts = self.fallback();
        if self.mode <= 2 {
            let mut bitmap = Layout::new(
                Format::F1,
                AllocationCode::Bitmap,
                self.prbs,
                self.assignment(self.dynamic_codebook),
            );
            bitmap.length = sizes::distinct(bitmap.length, layouts[0].length);
            layouts.push(bitmap);
        }
        let fallback = layouts.len() - usize::from(self.mode <= 2);
        variants::dci::flag(&mut layouts[..fallback], false, self.flagged_length);
        layouts
    }

    /// The fields that every assignment has after its allocation (§5.3.3.1.2, Table 5.3.3.1.2-2).
    pub(super) fn assignment(&self, dynamic_codebook: bool) -> [(Field, usize); 7] {
        let process = if self.short_tti || self.tdd.is_some() { 4 } else { 3 };
        let counter = (Dai, width_if(dynamic_codebook || self.tdd.is_some(), 2));
        let total = (TotalDai, width_if(dynamic_codebook, 2));
        [(Mcs, 5), (Harq, process), (Ndi, 1), (Rv, 2), (Tpc, 2), counter, total]
    }

    /// The fields of formats 0 and 4 that asynchronous HARQ brings.
    pub(super) fn grant_process(&self) -> [(Field, usize); 2] {
        let process = if self.short_tti { 4 } else { 3 };
        [(Harq, width_if(self.asynchronous, process)), (Rv, width_if(self.asynchronous, 2))]
    }

    /// The fields of formats 0 and 4 that TDD brings. Configuration 6 can have both.
    pub(super) fn grant_tdd(&self) -> [(Field, usize); 2] {
        let indexed = self.tdd.is_some_and(|tdd| match (tdd.configuration, tdd.special_subframe) {
            (6, 10) => self.uppts || self.asynchronous,
            (configuration, _) => configuration == 0,
        });
        let counted = self.tdd.is_some_and(|tdd| tdd.configuration > 0);
        [(UlIndex, width_if(indexed, 2)), (Dai, width_if(counted, 2))]
    }

    /// §5.3.3.1.1 and §5.3.3.1.3, padded to one size.
    fn grant_and_compact(&self, broadcast: bool) -> [Layout; 2] {
        let ([process, version], [index, dai]) = (self.grant_process(), self.grant_tdd());
        let srs_request = (SrsRequest, self.srs_request.into());
        let fields = [
            (Mcs, 5),
            (Ndi, 1),
            process,
            version,
            (Tpc, 2),
            (CyclicShift, 3),
            index,
            dai,
            (CsiRequest, self.csi_request_bits),
            srs_request,
            (MultiCluster, 1),
        ];
        let grant = Layout::new(Format::F0, AllocationCode::Grant, self.prbs, fields);
        let fields = self.assignment(self.dynamic_codebook).into_iter().chain([srs_request]);
        let compact =
            Layout::new(Format::F1A, AllocationCode::Flexible { broadcast }, self.prbs, fields);
        let length = unambiguous(width_if(!self.downlink_only, grant.length).max(compact.length));
        [Layout { length, ..grant }, Layout { length, ..compact }]
    }

    /// The UE's two formats 7, grant first.
    pub fn short(&self, short: &ShortOptions, on_pdcch: bool) -> Layouts {
        let layouts = [self.short_grant(short), self.short_assignment(short, on_pdcch)];
        self.padded(layouts.into_iter().skip(self.downlink_only.into()).collect(), on_pdcch)
    }

    /// Formats 7, padded to one size. On the PDCCH that size then grows until no 1 ms format of the UE
    /// has it (§5.3.3.1.15 to §5.3.3.1.23).
    pub fn padded(&self, layouts: Layouts, on_pdcch: bool) -> Layouts {
        let mut length = layouts.iter().map(|layout| layout.length).max().unwrap_or(0);
        let taken = sizes::one_millisecond(self);
        while on_pdcch && taken.contains(&length) {
            length += 1;
        }
        layouts.into_iter().map(|layout| Layout { length, ..layout }).collect()
    }

    /// §5.3.3.1.15, §5.3.3.1.16.
    fn short_grant(&self, short: &ShortOptions) -> Layout {
        let subslot = short.ul_tti == TtiLength::Subslot;
        let precoded = short.uplink_ports > 1;
        let indexed = self.tdd.is_some_and(|tdd| {
            matches!((tdd.configuration, tdd.special_subframe), (0, _) | (6, 0 | 5 | 9 | 10))
        });
        let fields = [
            (Mcs, 5),
            (Harq, 4),
            (Ndi, 1),
            (Rv, 2),
            (Tpc, 2),
            (DmrsPattern, width_if(subslot, 2)),
            (CyclicShift, 1),
            (UlIndex, width_if(indexed, 2)),
            (Dai, width_if(self.tdd.is_some_and(|tdd| tdd.configuration > 0), 2)),
            (CsiRequest, self.csi_request_bits),
            (SrsRequest, width_if(self.srs_request, if precoded { 2 } else { 1 })),
            (BetaOffset, subslot.into()),
            (CyclicShiftTable, 1),
            (Precoding, sizes::uplink_precoding(short.uplink_ports)),
        ];
        let format = if precoded { Format::F70B } else { Format::F70A };
        let code = AllocationCode::ShortGrant { offset: short.allocation_offset };
        Layout::new(format, code, self.prbs, fields)
    }

    /// §5.3.3.1.17 to §5.3.3.1.23; the format follows TS 36.213 Table 7.1-5C.
    fn short_assignment(&self, short: &ShortOptions, on_pdcch: bool) -> Layout {
        let precoding = |two, four| [(Precoding, if self.ports == 4 { four } else { two })];
        let srs_request = (SrsRequest, self.srs_request.into());
        let dmrs = [
            srs_request,
            (DmrsAbsent, (short.dl_tti == TtiLength::Subslot).into()),
            (AntennaPorts, if short.semi_open_loop { 1 } else { 3 }),
            (ReMapping, width_if(short.mode == 10, 2)),
        ];
        let (format, own): (_, &[_]) = match short.mode {
            1 | 2 => (Format::F71A, &[]),
            3 => (Format::F71B, &precoding(1, 2)),
            4 => (Format::F71C, &precoding(4, 6)),
            6 => (Format::F71D, &precoding(3, 5)),
            8 => (Format::F71E, &[srs_request, (ScramblingId, 1), (Precoding, 2)]),
            9 => (Format::F71F, &dmrs),
            _ => (Format::F71G, &dmrs),
        };
        let shared = [
            (SpdcchReuse, width_if(short.reuse_field && !on_pdcch, 2)),
            (SpucchResource, 2),
            (Repetitions, width_if(short.repetitions, 2)),
        ];
        let code = match short.allocation_type {
            0 => AllocationCode::ShortBitmap,
            _ => AllocationCode::ShortBlocks { dmrs: short.mode >= 8 },
        };
        let fields = self
            .assignment(short.dynamic_codebook)
            .into_iter()
            .chain(shared)
            .chain(own.iter().copied());
        Layout::new(format, code, self.prbs, fields)
    }
}

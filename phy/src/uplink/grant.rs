//! Uplink grants and the PRBs that they can name.

use std::ops::Range;

use stti_dsp::transform_precoding::is_valid_width;

use crate::config::{CellConfig, UeConfig};
use crate::prb::PrbSet;
use crate::procedure::Persistent;
use crate::time::TtiLength;

/// The fields of DCI formats 0, 7-0A and 7-0B (TS 36.212 §5.3.3.1.1, §5.3.3.1.15, §5.3.3.1.16).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Grant {
    /// Includes the UE's allocation offset.
    pub rb_start: usize,
    pub rb_count: usize,
    pub mcs: usize,
    /// At n+4, format 0 does not carry it; there it follows from the subframe.
    pub harq: usize,
    pub ndi: bool,
    /// Without a field for it, format 0 tells it by the MCS.
    pub rv: usize,
    pub tpc: usize,
    /// The row of TS 36.211 Table 5.5.2.1.2-1. Subslots only.
    pub dmrs_pattern: usize,
    /// The row of TS 36.211 Table 5.5.2.1.1-4, or in format 0 of Table 5.5.2.1.1-1.
    pub cyclic_shift: usize,
    pub ul_index: usize,
    pub dai: usize,
    /// The row of TS 36.213 Table 7.2.1-1A or -1B; 0 asks for nothing.
    pub csi_request: usize,
    pub srs_request: bool,
    /// Which of the UE's two offsets applies. Subslots only.
    pub beta_offset: usize,
    /// Selects IFDMA.
    pub cyclic_shift_table: bool,
    /// Format 7-0B only.
    pub precoding: usize,
    /// The bit of the research variant `fallback_flag`, which asks for a single antenna port.
    pub fallback: bool,
    /// It came in a random access response, so the UE's own identities and tables do not apply
    /// (TS 36.211 §5.5.1.3 to §5.5.1.5, TS 36.213 §6.2).
    pub in_response: bool,
    /// With the SPS C-RNTI, whether it is an occasion or a retransmission.
    pub persistent: Option<Persistent>,
}

impl Grant {
    /// The highest MCS that names a modulation and a block size (TS 36.213 Table 8.6.1-1).
    pub const LAST_EXPLICIT_MCS: usize = 28;

    /// The redundancy version of a format 0 without that field.
    pub fn implied_rv(mcs: usize) -> usize {
        mcs.saturating_sub(Self::LAST_EXPLICIT_MCS)
    }
}

/// What a retransmission takes from the block's earlier grants (TS 36.213 §8.6, TS 36.212 §5.2.2.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Initial {
    pub mcs: usize,
    pub rb_count: usize,
    pub data_symbols: usize,
    pub layers: usize,
    pub in_uppts: bool,
    /// The latest MCS below 29, whose modulation MCS 29 to 31 keep.
    pub latest_mcs: usize,
}

impl Initial {
    /// On one layer, in a normal subframe.
    pub fn new(mcs: usize, rb_count: usize, data_symbols: usize) -> Self {
        Self { mcs, rb_count, data_symbols, layers: 1, in_uppts: false, latest_mcs: mcs }
    }

    /// The TTI length that sized the block, for a transmission of length `now`. A block of UpPTS
    /// keeps its length.
    pub fn length(&self, now: TtiLength) -> TtiLength {
        match self.data_symbols {
            _ if self.in_uppts => now,
            ..=3 => TtiLength::Subslot,
            4..=6 => TtiLength::Slot,
            _ => TtiLength::Subframe,
        }
    }
}

/// The resource block assignments of one UE (TS 36.213 §8.1.1).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allocations {
    prbs: usize,
    step: usize,
    offset: usize,
}

impl Allocations {
    /// For the UE's own uplink TTI length.
    pub fn new(cell: &CellConfig, ue: &UeConfig) -> Self {
        Self::of_length(cell, ue, ue.ul_tti)
    }

    pub fn of_length(cell: &CellConfig, ue: &UeConfig, length: TtiLength) -> Self {
        let prbs = cell.carrier.bandwidth.prbs();
        if length == TtiLength::Subframe {
            return Self { prbs, step: 1, offset: 0 };
        }
        Self { prbs, step: if prbs > 15 { 4 } else { 1 }, offset: ue.spusch.allocation_offset }
    }

    /// Whether a grant can name these PRBs, and the DFT can have their width (TS 36.211 §5.3.3).
    pub fn contains(self, rb_start: usize, rb_count: usize) -> bool {
        let aligned = |blocks: usize| blocks.is_multiple_of(self.step);
        rb_start.checked_sub(self.offset).is_some_and(aligned)
            && aligned(rb_count)
            && rb_start.saturating_add(rb_count) <= self.prbs
            && is_valid_width(rb_count)
    }

    /// The valid numbers of PRBs, rising.
    pub fn counts(self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        (1..=self.prbs).filter(move |&count| self.contains(self.offset, count))
    }

    /// The widest allocation in `free` of at most `most` PRBs, as high up as it can lie.
    pub fn widest_within(self, free: PrbSet, most: usize) -> Option<Range<usize>> {
        let longest = free.stretches().map(|stretch| stretch.len()).max()?;
        let mut counts =
            (1..=longest.min(most)).rev().filter(|&count| self.contains(self.offset, count));
        counts.find_map(|count| {
            let highest = |stretch: Range<usize>| {
                let room = stretch.end.min(self.prbs).checked_sub(self.offset + count)?;
                let start = self.offset + room / self.step * self.step;
                (start >= stretch.start).then_some(start..start + count)
            };
            free.stretches().filter_map(highest).last()
        })
    }

    /// Every valid allocation, by rising size and then rising start.
    pub fn all(self) -> impl Iterator<Item = Range<usize>> + Clone {
        self.counts().flat_map(move |count| {
            (self.offset..=self.prbs - count).step_by(self.step).map(move |at| at..at + count)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allocations_keep_to_the_steps_the_offset_and_the_dft_sizes() {
        let allocations = Allocations { prbs: 50, step: 4, offset: 1 };
        assert_eq!(
            allocations.counts().collect::<Vec<_>>(),
            [4, 8, 12, 16, 20, 24, 32, 36, 40, 48]
        );
        assert!(allocations.all().all(|prbs| allocations.contains(prbs.start, prbs.len())));
        assert!(allocations.contains(5, 8));
        assert!(!allocations.contains(4, 8) && !allocations.contains(5, 48));
    }

    #[test]
    fn the_widest_free_allocation_is_the_last_that_fits() {
        for (step, offset) in [(1, 0), (4, 0), (4, 3)] {
            let allocations = Allocations { prbs: 50, step, offset };
            for (gap, most) in (0..50).flat_map(|gap| [(gap, 0), (gap, 7), (gap, 50)]) {
                let free = PrbSet::range(gap % 3..50 - gap % 5) - PrbSet::range(gap..gap + gap % 7);
                let fits = |prbs: &Range<usize>| {
                    prbs.len() <= most && (PrbSet::range(prbs.clone()) - free).is_empty()
                };
                let expected = allocations.all().filter(fits).last();
                assert_eq!(allocations.widest_within(free, most), expected, "{free:?}");
            }
        }
    }
}

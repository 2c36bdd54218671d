//! Uplink grants and the PRBs that they can name.

use std::ops::Range;

use stti_dsp::transform_precoding::is_valid_width;

use crate::config::{CellConfig, UeConfig};

/// The fields of DCI formats 7-0A and 7-0B (TS 36.212 §5.3.3.1.15, §5.3.3.1.16).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Grant {
    /// Includes the UE's allocation offset.
    pub rb_start: usize,
    pub rb_count: usize,
    pub mcs: usize,
    pub harq: usize,
    pub ndi: bool,
    pub rv: usize,
    pub tpc: usize,
    /// The row of TS 36.211 Table 5.5.2.1.2-1. Subslots only.
    pub dmrs_pattern: usize,
    /// The row of TS 36.211 Table 5.5.2.1.1-4.
    pub cyclic_shift: usize,
    pub ul_index: usize,
    pub dai: usize,
    pub csi_request: bool,
    pub srs_request: bool,
    /// Which of the UE's two offsets applies. Subslots only.
    pub beta_offset: usize,
    /// Selects IFDMA.
    pub cyclic_shift_table: bool,
    /// Format 7-0B only.
    pub precoding: usize,
}

/// What a retransmission takes from the block's earlier grants (TS 36.213 §8.6, TS 36.212 §5.2.2.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Initial {
    pub mcs: usize,
    pub rb_count: usize,
    pub data_symbols: usize,
    /// The latest MCS below 29, whose modulation MCS 29 to 31 keep.
    pub latest_mcs: usize,
}

/// The resource block assignments of one UE (TS 36.213 §8.1.1).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allocations {
    prbs: usize,
    step: usize,
    offset: usize,
}

impl Allocations {
    pub fn new(cell: &CellConfig, ue: &UeConfig) -> Self {
        let prbs = cell.carrier.bandwidth.prbs();
        let (step, offset) = if prbs > 15 { (4, ue.spusch.allocation_offset) } else { (1, 0) };
        Self { prbs, step, offset }
    }

    /// The width of the field (TS 36.212 §5.3.3.1.15).
    pub fn riv_bits(self) -> usize {
        let groups = self.prbs.div_ceil(self.step);
        (groups * (groups + 1) / 2).next_power_of_two().ilog2() as usize
    }

    /// The resource indication value, or `None` if no grant can name these PRBs.
    pub fn riv(self, rb_start: usize, rb_count: usize) -> Option<usize> {
        let (groups, shifted) = (self.prbs / self.step, rb_start.checked_sub(self.offset)?);
        let (start, length) = (shifted / self.step, rb_count / self.step);
        let aligned = shifted.is_multiple_of(self.step) && rb_count.is_multiple_of(self.step);
        let inside = rb_start.checked_add(rb_count)? <= self.prbs;
        (aligned && inside && is_valid_width(rb_count)).then(|| {
            if length - 1 <= groups / 2 {
                groups * (length - 1) + start
            } else {
                groups * (groups - length + 1) + (groups - 1 - start)
            }
        })
    }

    /// The PRBs that `riv` names, or `None` if they are not a valid allocation.
    pub fn prbs(self, riv: usize) -> Option<Range<usize>> {
        let groups = self.prbs / self.step;
        let (quotient, remainder) = (riv / groups, riv % groups);
        let (start, length) = if quotient + remainder < groups {
            (remainder, quotient + 1)
        } else {
            (groups - 1 - remainder, (groups + 1).checked_sub(quotient)?)
        };
        let (start, count) = (start * self.step + self.offset, length * self.step);
        (self.riv(start, count) == Some(riv)).then_some(start..start + count)
    }

    /// The valid numbers of PRBs, rising.
    pub fn counts(self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        (1..=self.prbs).filter(move |&count| self.riv(self.offset, count).is_some())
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
    fn indication_values_name_each_allocation_once() {
        let carriers = [(6, 1, 5), (15, 1, 7), (25, 4, 5), (50, 4, 7), (75, 4, 8), (100, 4, 9)];
        for (prbs, step, bits) in carriers {
            for offset in 0..step.min(3) {
                let allocations = Allocations { prbs, step, offset };
                assert_eq!(allocations.riv_bits(), bits);
                let mut named: Vec<_> =
                    (0..1 << bits).filter_map(|riv| allocations.prbs(riv)).collect();
                named.sort_by_key(|prbs| (prbs.len(), prbs.start));
                assert_eq!(named, allocations.all().collect::<Vec<_>>());
            }
        }
    }

    #[test]
    fn long_allocations_fold_back() {
        let allocations = Allocations { prbs: 25, step: 4, offset: 1 };
        assert_eq!(allocations.riv(5, 8), Some(7));
        assert_eq!(allocations.riv(1, 24), Some(11));
        assert_eq!(allocations.riv(4, 8), None);
        assert_eq!(Allocations { prbs: 50, step: 4, offset: 0 }.riv(0, 28), None);
    }
}

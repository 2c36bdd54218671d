//! Modulation and block size (TS 36.213 §8.6.1, §8.6.2).

use stti_dsp::modulation::Modulation::{self, Qam16, Qam64, Qam256, Qpsk};

use crate::config::{CellConfig, UeConfig};
use crate::time::TtiLength;
use crate::transport::size::{self, TbsIndex};
use crate::uplink::{Allocations, Grant, Initial};

/// A row of Table 8.6.1-1 or, with `has_256qam`, of Table 8.6.1-3.
pub(super) fn lookup(mcs: usize, has_256qam: bool) -> Option<(Modulation, TbsIndex)> {
    let mcs = u8::try_from(mcs).ok()?;
    let (modulation, row) = match (has_256qam, mcs) {
        (false, 0..=10) => (Qpsk, mcs),
        (false, 11..=20) => (Qam16, mcs - 1),
        (false, 21..=28) => (Qam64, mcs - 2),
        (true, 0..=5) => (Qpsk, 2 * mcs),
        (true, 6..=9) => (Qam16, mcs + 5),
        (true, 10..=13) => (Qam16, mcs + 6),
        (true, 14..=19) => (Qam64, mcs + 6),
        (true, 20..=22) => (Qam64, mcs + 7),
        (true, 23..=25) => (Qam256, mcs + 7),
        (true, 26) => return Some((Qam256, TbsIndex::ROW_32A)),
        (true, 27..=28) => (Qam256, mcs + 6),
        _ => return None,
    };
    Some((modulation, TbsIndex::numbered(row)))
}

/// Whether `grant` asks for a CSI report alone.
pub(super) fn has_no_data(length: TtiLength, grant: &Grant) -> bool {
    grant.mcs == 29
        && grant.csi_request > 0
        && (length != TtiLength::Subframe || grant.rb_count <= 4)
}

/// The size of a block that is first sent as `initial` says.
pub(super) fn block_bits(initial: &Initial, length: TtiLength, has_256qam: bool) -> Option<usize> {
    let Initial { mcs, rb_count, data_symbols, layers, in_uppts, .. } = *initial;
    let (_, row) = lookup(mcs, has_256qam)?;
    let share = match (length, data_symbols) {
        (_, ..=3) if in_uppts => (1, 8),
        _ if in_uppts => (3, 8),
        (TtiLength::Subframe, _) => (1, 1),
        (TtiLength::Slot, _) => (1, 2),
        (TtiLength::Subslot, 1) => (1, 12),
        (TtiLength::Subslot, _) => (1, 6),
    };
    // Format 0 scales the table's column, and formats 7 the size.
    if length == TtiLength::Subframe {
        return size::block_bits(row, (rb_count * share.0 / share.1).max(1), layers);
    }
    let whole = size::block_bits(row, rb_count, layers)?;
    Some(size::scaled_block_bits(whole, share, layers, TbsIndex::LAST))
}

/// The largest block of any PUSCH of the UE, for sizing buffers.
pub(crate) fn max_block_bits(cell: &CellConfig, ue: &UeConfig) -> usize {
    let largest = |length, layers| {
        // The widest of the highest rows can lack a translation to several layers.
        let counts = Allocations::of_length(cell, ue, length).counts().rev().take(3);
        let choices = counts
            .flat_map(|rb_count| (26..=Grant::LAST_EXPLICIT_MCS).map(move |mcs| (rb_count, mcs)));
        let size = |(rb_count, mcs)| {
            let first = Initial { layers, ..Initial::new(mcs, rb_count, 2) };
            block_bits(&first, length, ue.spusch.of(length).enable_256qam)
        };
        choices.filter_map(size).max().unwrap_or_default()
    };
    let short_layers = if ue.ul_tti == TtiLength::Subframe { 0 } else { ue.ul_ports };
    let short = (1..=short_layers).map(|layers| largest(ue.ul_tti, layers));
    short.fold(largest(TtiLength::Subframe, 1), usize::max)
}

//! Modulation and block size (TS 36.213 §8.6.1, §8.6.2).

use stti_dsp::modulation::Modulation::{self, Qam16, Qam64, Qam256, Qpsk};

use crate::config::{CellConfig, UeConfig};
use crate::time::TtiLength;
use crate::transport::size::{self, TbsIndex};
use crate::uplink::Initial;

/// The highest MCS that names a modulation and a block size.
pub(super) const LAST_EXPLICIT: usize = 28;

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

/// The size of a block that is first sent as `initial` says.
pub(super) fn block_bits(initial: &Initial, length: TtiLength, has_256qam: bool) -> Option<usize> {
    let (_, row) = lookup(initial.mcs, has_256qam)?;
    let whole = size::block_bits(row, initial.rb_count, 1)?;
    let share = match (length, initial.data_symbols) {
        (TtiLength::Subframe, _) => return Some(whole),
        (TtiLength::Slot, _) => 2,
        (TtiLength::Subslot, 1) => 12,
        (TtiLength::Subslot, _) => 6,
    };
    Some(size::scaled_block_bits(whole, (1, share), 1, TbsIndex::LAST))
}

/// The largest block of one layer, for sizing buffers.
pub(crate) fn max_block_bits(cell: &CellConfig, ue: &UeConfig) -> usize {
    let (bandwidth, length) = (cell.carrier.bandwidth, ue.ul_tti);
    let (mcs, rb_count) = (LAST_EXPLICIT, bandwidth.prbs());
    let largest = Initial { mcs, rb_count, data_symbols: 2, latest_mcs: mcs };
    block_bits(&largest, length, true).expect("the tables cover every bandwidth")
}

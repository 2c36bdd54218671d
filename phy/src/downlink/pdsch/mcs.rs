//! From an MCS index to a modulation and a block size (TS 36.213 §7.1.7).

use stti_dsp::modulation::Modulation::{self, Qam16, Qam64, Qam256, Qam1024, Qpsk};

use crate::config::UeDownlink;
use crate::dci::Format;
use crate::downlink::Impossible;
use crate::downlink::layout::SubframeLayout;
use crate::time::TtiLength;
use crate::transport::size::{self, TbsIndex};

/// Tables 7.1.7.1-1, -1A and -1B.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum McsTable {
    Qam64,
    Qam256,
    Qam1024,
}

impl McsTable {
    /// Each modulation with its TBS indices, in MCS order. One index per modulation follows them,
    /// for retransmissions.
    fn rows(self) -> &'static [(Modulation, &'static [u8])] {
        match self {
            Self::Qam64 => &[
                (Qpsk, &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]),
                (Qam16, &[9, 10, 11, 12, 13, 14, 15]),
                (Qam64, &[15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26]),
            ],
            Self::Qam256 => &[
                (Qpsk, &[0, 2, 4, 6, 8]),
                (Qam16, &[10, 11, 12, 13, 14, 15]),
                (Qam64, &[16, 17, 18, 19, 20, 21, 22, 23, 24]),
                (Qam256, &[25, 27, 28, 29, 30, 31, 32, 33]),
            ],
            Self::Qam1024 => &[
                (Qpsk, &[0, 2, 4, 6, 8]),
                (Qam16, &[11, 13, 15]),
                (Qam64, &[16, 18, 20, 21, 22, 23, 24]),
                (Qam256, &[25, 27, 28, 29, 30, 31, 32, 33]),
                (Qam1024, &[34, 35, 36, 37]),
            ],
        }
    }

    /// The highest MCS that names a block size.
    pub fn highest(self) -> usize {
        31 - self.rows().len()
    }

    pub fn top_modulation(self) -> Modulation {
        self.entry(self.highest()).0
    }

    fn entry(self, mcs: usize) -> (Modulation, Option<u8>) {
        let mut sized = self
            .rows()
            .iter()
            .flat_map(|&(modulation, rows)| rows.iter().map(move |&row| (modulation, Some(row))));
        sized.nth(mcs).unwrap_or_else(|| (self.rows()[mcs - self.highest() - 1].0, None))
    }

    /// The last row whose sizes take part in the rounding of short blocks (§7.1.7, note 1).
    fn last_row(self) -> TbsIndex {
        match self {
            Self::Qam64 => TbsIndex::ROW_26A,
            Self::Qam256 => TbsIndex::ROW_33B,
            Self::Qam1024 => TbsIndex::LAST,
        }
    }
}

/// What the MCS field of one assignment means.
#[derive(Clone, Copy, Debug)]
pub(crate) enum SizeRule {
    /// Format 1C.
    Compact,
    /// Format 1A for system information and paging.
    Broadcast { column: usize },
    Unicast {
        table: McsTable,
        /// N_PRB.
        column: usize,
        layers: usize,
        length: TtiLength,
        /// What I_TBS 33 and 37 stand for.
        row_33: TbsIndex,
        row_37: TbsIndex,
    },
}

impl SizeRule {
    pub(super) fn unicast(
        layout: &SubframeLayout,
        ue: &UeDownlink,
        (format, is_persistent): (Format, bool),
        (length, prbs, layers): (TtiLength, usize, usize),
    ) -> Self {
        let table = match format {
            Format::F1A => McsTable::Qam64,
            Format::F1 => ue.legacy_mcs_table,
            _ if is_persistent && ue.mcs_table == McsTable::Qam256 => McsTable::Qam64,
            _ => ue.mcs_table,
        };
        let eighths = match layout.downlink_symbols {
            _ if !layout.is_special() => 8,
            ..=6 => 3,
            _ => 6,
        };
        let with_dmrs = matches!(format, Format::F71F | Format::F71G);
        let precoded = matches!(format, Format::F71B | Format::F71C | Format::F71D);
        let row = |number, alternative, applies: bool| {
            if applies && ue.alternative_rows.contains(&alternative) { alternative } else { number }
        };
        let row_33 = row(
            row(TbsIndex::numbered(33), TbsIndex::ROW_33A, with_dmrs),
            TbsIndex::ROW_33B,
            precoded,
        );
        let row_37 = row(TbsIndex::LAST, TbsIndex::ROW_37A, with_dmrs);
        Self::Unicast { table, column: (prbs * eighths / 8).max(1), layers, length, row_33, row_37 }
    }

    /// The size of the highest MCS on a whole carrier of `prbs`.
    pub(super) fn largest(mut self, prbs: usize) -> Option<usize> {
        let Self::Unicast { table, ref mut column, .. } = self else { return None };
        *column = prbs;
        self.look_up(table.highest()).ok()?.1
    }

    /// The modulation and, unless `mcs` is that of a retransmission, the block size.
    pub fn look_up(&self, mcs: usize) -> Result<(Modulation, Option<usize>), Impossible> {
        let (modulation, bits) = match *self {
            Self::Compact => (Qpsk, Some(size::compact_block_bits(mcs))),
            Self::Broadcast { column } => (
                Qpsk,
                size::block_bits(TbsIndex::numbered(mcs as u8), column, 1).filter(|_| mcs <= 26),
            ),
            Self::Unicast { table, column, layers, length, row_33, row_37 } => {
                let (modulation, number) = table.entry(mcs);
                let row = match number {
                    None => return Ok((modulation, None)),
                    Some(33) => row_33,
                    Some(34) => TbsIndex::ROW_34A,
                    Some(37) => row_37,
                    Some(number) => TbsIndex::numbered(number),
                };
                let share = |bits| match length.per_subframe() {
                    1 => bits,
                    parts => size::scaled_block_bits(bits, (1, parts), layers, table.last_row()),
                };
                (modulation, size::block_bits(row, column, layers).map(share))
            }
        };
        Ok((modulation, Some(bits.ok_or(Impossible::NoSize)?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tables_have_32_entries() {
        assert_eq!(McsTable::Qam64.entry(10), (Qam16, Some(9)));
        assert_eq!(McsTable::Qam64.entry(28), (Qam64, Some(26)));
        assert_eq!(McsTable::Qam64.entry(29), (Qpsk, None));
        assert_eq!(McsTable::Qam256.entry(27), (Qam256, Some(33)));
        assert_eq!(McsTable::Qam256.entry(31), (Qam256, None));
        assert_eq!(McsTable::Qam1024.entry(26), (Qam1024, Some(37)));
        assert_eq!(McsTable::Qam1024.entry(28), (Qam16, None));
    }
}

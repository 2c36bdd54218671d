//! How control information and data share the interleaver's matrix (TS 36.212 §5.2.2.6 to §5.2.2.8,
//! §5.2.4).
//!
//! The matrix has a row for each subcarrier and a column for each SC-FDMA symbol. An entry is one
//! modulation symbol of every layer. RI takes entries at the bottom, CQI and then data fill the others
//! by rows, and HARQ-ACK overwrites some.

use super::Transmission;
use crate::carrier::PRB_SUBCARRIERS;
use crate::time::TtiLength;
use crate::transport::Segmentation;
use crate::uplink::Occasion;
use crate::uplink::uci::{CRC_BITS, Code};

/// 8 · β_offset (TS 36.213 Tables 8.6.3-1 to -3). The first two rows for CQI are reserved.
const HARQ_ACK_EIGHTHS: [usize; 16] =
    [16, 20, 25, 32, 40, 50, 64, 80, 101, 127, 160, 248, 400, 640, 1008, 8];
const RI_EIGHTHS: [usize; 13] = [10, 13, 16, 20, 25, 32, 40, 50, 64, 80, 101, 127, 160];
pub(super) const CQI_EIGHTHS: [usize; 16] =
    [0, 0, 9, 10, 11, 13, 14, 16, 18, 20, 23, 25, 28, 32, 40, 50];

/// Rows of TS 36.213 Tables 8.6.3-1 to -3.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Offsets {
    pub harq_ack: usize,
    /// For more than 22 bits.
    pub large_harq_ack: usize,
    pub ri: usize,
    pub cqi: usize,
}

/// The entries of RI or HARQ-ACK. They take their columns in turn, from the bottom up.
#[derive(Clone, Copy, Debug)]
pub(in crate::uplink) struct Region {
    /// O.
    pub bits: usize,
    /// Q′.
    pub entries: usize,
    columns: &'static [usize],
    rows: usize,
    /// The row below its lowest.
    end: usize,
}

impl Region {
    /// Its entries, numbered as they leave the interleaver.
    pub fn places(self) -> impl Iterator<Item = usize> {
        let rows = (0..self.end).rev();
        let across = move |row| self.columns.iter().map(move |column| column * self.rows + row);
        rows.flat_map(across).take(self.entries)
    }

    /// The highest row that it can reach into.
    pub fn first_row(self) -> usize {
        self.end - self.entries.div_ceil(self.columns.len())
    }

    /// How many of its entries come before the given one, when the matrix is read by rows.
    pub fn entries_before(self, row: usize, column: usize) -> usize {
        let from_here_on = ((self.end - row) * self.columns.len()).min(self.entries);
        let below = ((self.end - row - 1) * self.columns.len()).min(self.entries);
        let in_row = &self.columns[..from_here_on - below];
        self.entries - from_here_on + in_row.iter().filter(|&&own| own < column).count()
    }
}

/// The shares of one transmission.
#[derive(Clone, Copy, Debug)]
pub(in crate::uplink) struct Multiplex {
    pub harq_ack: Region,
    pub ri: Region,
    pub cqi_code: Code,
    pub cqi_entries: usize,
    pub data_entries: usize,
}

impl Multiplex {
    pub fn of(pusch: &Transmission, occasion: &Occasion) -> Self {
        let Occasion { harq_ack_bits, ri_bits, cqi_bits, ranks, .. } = *occasion;
        let rank_one_cqi_bits = cqi_bits + ranks.below_rank_one;
        let (rows, offsets) = (pusch.subcarriers().len(), pusch.offsets);
        let all = rows * pusch.data_symbol_count();
        let cqi_code = if cqi_bits > 11 { Code::Convolutional } else { Code::Block };
        let with_crc = |bits: usize| if bits > 11 { bits + CRC_BITS } else { bits };

        // Each field gets the code rate of the first transmission's block, or else of the report at
        // rank 1, divided by its offset.
        let (elements, eighths) = match pusch.block_bits {
            0 => (all, with_crc(rank_one_cqi_bits).max(1) * CQI_EIGHTHS[offsets.cqi]),
            block_bits => {
                let (first, blocks) = (pusch.initial, Segmentation::new(block_bits));
                let bits: usize = (0..blocks.count).map(|r| blocks.size(r).bits()).sum();
                (first.rb_count * PRB_SUBCARRIERS * first.data_symbols, 8 * bits)
            }
        };
        let wanted = |bits: usize, offset: usize| {
            (bits as u64 * (elements * offset) as u64).div_ceil(eighths as u64) as usize
        };
        let region = |bits, offset, columns: &'static [usize]| {
            let entries = wanted(bits, offset).min(columns.len() * rows);
            Region { bits, entries, columns, rows, end: rows }
        };

        let (harq_ack_columns, ri_columns) = columns(pusch);
        let ri = region(ri_bits, RI_EIGHTHS[offsets.ri], ri_columns);
        let offset = if harq_ack_bits > 22 { offsets.large_harq_ack } else { offsets.harq_ack };
        let mut harq_ack = region(harq_ack_bits, HARQ_ACK_EIGHTHS[offset], harq_ack_columns);
        if pusch.data_symbol_count() == 1 {
            // It lies above RI, and reaches down into it only if it must.
            harq_ack.end = (rows - ri.entries).max(harq_ack.entries);
        }
        let left = all - ri.entries;
        let cqi_entries = match pusch.block_bits {
            0 if cqi_bits > 0 => left,
            _ => wanted(with_crc(cqi_bits), CQI_EIGHTHS[offsets.cqi]).min(left),
        };
        Self { harq_ack, ri, cqi_code, cqi_entries, data_entries: left - cqi_entries }
    }
}

impl Transmission {
    /// The channel bits that all the control information of `occasion` leaves to the block, at least.
    pub fn data_bits_in(&self, occasion: &Occasion) -> usize {
        let multiplex = Multiplex::of(self, occasion);
        multiplex.data_entries.saturating_sub(multiplex.harq_ack.entries) * self.entry_bits()
    }
}

/// The columns of HARQ-ACK, which are next to the DMRS, and of RI, each in the order of their turns.
fn columns(pusch: &Transmission) -> (&'static [usize], &'static [usize]) {
    let follows_data = |dmrs| pusch.data_symbols().all(|symbol| symbol < dmrs);
    match (pusch.tti.length(), pusch.data_symbol_count()) {
        (TtiLength::Subframe, _) => (&[2, 9, 8, 3], &[1, 10, 7, 4]),
        (TtiLength::Slot, _) => (&[2, 3], &[1, 4]),
        (TtiLength::Subslot, 1) => (&[0], &[0]),
        (TtiLength::Subslot, _) if pusch.dmrs_symbol.is_some_and(follows_data) => (&[1], &[0]),
        (TtiLength::Subslot, _) => (&[0], &[1]),
    }
}

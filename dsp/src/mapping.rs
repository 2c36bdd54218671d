//! Moves symbols to and from the resource elements of one OFDM symbol.

use crate::{Complex32, SimdLevel};

/// Subcarriers in a resource block.
const PRB: usize = 12;

/// Adjacent resource blocks that use the same subcarriers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Run {
    /// The first resource block.
    pub prb: u16,
    /// How many resource blocks.
    pub count: u16,
    /// Bit i is set if subcarrier i of each block is used. Bits 12 to 15 are ignored.
    pub mask: u16,
}

impl Run {
    /// The mask of a whole resource block.
    pub const FULL: u16 = 0xfff;

    /// How many resource elements it has.
    pub fn elements(self) -> usize {
        usize::from(self.count) * (self.mask & Self::FULL).count_ones() as usize
    }

    fn subcarriers(self) -> impl Iterator<Item = usize> {
        let (first, count) = (usize::from(self.prb), usize::from(self.count));
        (PRB * first..PRB * (first + count)).filter(move |k| self.mask >> (k % PRB) & 1 == 1)
    }
}

/// Writes the first of `symbols`, times `gain`, to the elements of `runs` in the order given, and
/// returns how many that took. The rest of `row` stays as it is.
pub fn scatter(
    _level: SimdLevel,
    runs: &[Run],
    symbols: &[Complex32],
    gain: f32,
    row: &mut [Complex32],
) -> usize {
    scatter_plain(runs, symbols, gain, row)
}

/// Copies the elements of `runs`, in the order given, to the start of `symbols`, and returns how
/// many there were. The rest of `symbols` stays as it is.
pub fn gather(
    _level: SimdLevel,
    runs: &[Run],
    row: &[Complex32],
    symbols: &mut [Complex32],
) -> usize {
    gather_plain(runs, row, symbols)
}

fn scatter_plain(runs: &[Run], symbols: &[Complex32], gain: f32, row: &mut [Complex32]) -> usize {
    runs.iter().flat_map(|run| run.subcarriers()).fold(0, |moved, k| {
        row[k] = symbols[moved] * gain;
        moved + 1
    })
}

fn gather_plain(runs: &[Run], row: &[Complex32], symbols: &mut [Complex32]) -> usize {
    runs.iter().flat_map(|run| run.subcarriers()).fold(0, |moved, k| {
        symbols[moved] = row[k];
        moved + 1
    })
}

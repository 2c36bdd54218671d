//! Virtual resource blocks of distributed type (TS 36.211 §6.2.3.2).

use super::allocation::group_size;

/// The mapping of distributed virtual blocks to physical ones for one gap value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Interleaver {
    /// N_gap.
    gap: usize,
    /// N_VRB^DL.
    blocks: usize,
    /// The blocks that are interleaved together, Ñ_VRB^DL.
    unit: usize,
    /// N_row.
    rows: usize,
}

impl Interleaver {
    /// `None` unless Table 6.2.3.2-1 has a gap number `which` for the bandwidth.
    pub fn new(prbs: usize, which: usize) -> Option<Self> {
        let gap = match (which, prbs) {
            (1, 6) => 3,
            (1, 15) => 8,
            (1, 25) => 12,
            (1, 50) => 27,
            (1, 75) => 32,
            (1, 100) => 48,
            (2, 50) => 9,
            (2, 75 | 100) => 16,
            _ => return None,
        };
        let unit = if which == 1 { 2 * gap.min(prbs - gap) } else { 2 * gap };
        let blocks = if which == 1 { unit } else { prbs / unit * unit };
        let rows = unit.div_ceil(4 * group_size(prbs)) * group_size(prbs);
        Some(Self { gap, blocks, unit, rows })
    }

    pub fn blocks(self) -> usize {
        self.blocks
    }

    pub fn prb(self, vrb: usize, slot: usize) -> usize {
        let Self { gap, unit, rows, .. } = self;
        let (n, nulls) = (vrb % unit, 4 * rows - unit);
        let even_slot = if n >= unit - nulls {
            let short_row = 2 * rows * (n % 2) + n / 2;
            if n % 2 == 1 { short_row - rows } else { short_row + nulls / 2 - rows }
        } else {
            rows * (n % 4) + n / 4 - if n % 4 >= 2 { nulls / 2 } else { 0 }
        };
        let packed = (even_slot + slot * unit / 2) % unit + vrb / unit * unit;
        if packed < unit / 2 { packed } else { packed + gap - unit / 2 }
    }
}

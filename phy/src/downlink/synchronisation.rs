//! The primary and secondary synchronisation signals (TS 36.211 §6.11). Symbols count through the
//! subframe.

use std::array;
use std::f32::consts::PI;
use std::ops::Range;

use stti_dsp::Complex32;

use crate::grid::Grid;
use crate::time::Subframe;
use crate::{Carrier, CellId, CyclicPrefix, Duplex};

/// Elements in either sequence.
pub(crate) const LENGTH: usize = 62;
/// The subcarriers that PSS and SSS reserve, guards included, and that the PBCH spans.
pub(crate) const CENTRAL_SUBCARRIERS: usize = 72;
/// Subframes from one PSS to the next.
pub(crate) const HALF_FRAME: usize = 5;

/// The central `count` of a row's `subcarriers`.
pub(crate) fn central(subcarriers: usize, count: usize) -> Range<usize> {
    (subcarriers - count) / 2..(subcarriers + count) / 2
}

/// The subframe within a half frame, and the symbol, of the PSS (§6.11.1.2).
pub(crate) fn primary_place(duplex: Duplex, prefix: CyclicPrefix) -> (usize, usize) {
    match duplex {
        Duplex::Fdd => (0, prefix.slot_symbols() - 1),
        Duplex::Tdd => (1, 2),
    }
}

/// The subframe within a half frame, and the symbol, of the SSS (§6.11.2.2).
pub(crate) fn secondary_place(duplex: Duplex, prefix: CyclicPrefix) -> (usize, usize) {
    match duplex {
        Duplex::Fdd => (0, prefix.slot_symbols() - 2),
        Duplex::Tdd => (0, prefix.subframe_symbols() - 1),
    }
}

/// Whether PSS or SSS takes the [`CENTRAL_SUBCARRIERS`] of this symbol.
pub(crate) fn occupies(carrier: &Carrier, subframe: Subframe, symbol: usize) -> bool {
    let place = (subframe.number() % HALF_FRAME, symbol);
    place == primary_place(carrier.duplex, carrier.prefix)
        || place == secondary_place(carrier.duplex, carrier.prefix)
}

/// The PSS of the `sector`, N_ID^(2), from 0 to 2 (§6.11.1.1).
pub(crate) fn primary(sector: usize) -> [Complex32; LENGTH] {
    let root = [25, 29, 34][sector];
    array::from_fn(|n| {
        let m = n + usize::from(n >= 31);
        Complex32::cis(-PI * (root * m * (m + 1) % 126) as f32 / 63.0)
    })
}

/// The SSS of the first (0) or second (1) `half` of a frame (§6.11.2.1).
pub(crate) fn secondary(id: CellId, half: usize) -> [f32; LENGTH] {
    const S: [f32; 31] = m_sequence(0b00101);
    const C: [f32; 31] = m_sequence(0b01001);
    const Z: [f32; 31] = m_sequence(0b10111);

    let (group, sector) = (usize::from(id.get()) / 3, usize::from(id.get()) % 3);
    let q_prime = group / 30;
    let q = (group + q_prime * (q_prime + 1) / 2) / 30;
    let m_prime = group + q * (q + 1) / 2;
    let m0 = m_prime % 31;
    let m1 = (m0 + m_prime / 31 + 1) % 31;
    let (even, odd) = if half == 0 { (m0, m1) } else { (m1, m0) };
    array::from_fn(|index| {
        let at = |shift: usize| (index / 2 + shift) % 31;
        match index % 2 {
            0 => S[at(even)] * C[at(sector)],
            _ => S[at(odd)] * C[at(sector + 3)] * Z[at(even % 8)],
        }
    })
}

/// 1 − 2x(i), where x starts 0, 0, 0, 0, 1 and bit j of `taps` adds x(i + j) to x(i + 5).
const fn m_sequence(taps: u32) -> [f32; 31] {
    let (mut sequence, mut state, mut i) = ([0.0; 31], 0b10000_u32, 0);
    while i < 31 {
        sequence[i] = if state & 1 == 0 { 1.0 } else { -1.0 };
        state = state >> 1 | ((state & taps).count_ones() & 1) << 4;
        i += 1;
    }
    sequence
}

/// A cell's PSS and SSS, worked out once.
#[derive(Clone, Debug)]
pub(crate) struct SyncSignals {
    duplex: Duplex,
    prefix: CyclicPrefix,
    primary: [Complex32; LENGTH],
    secondary: [[Complex32; LENGTH]; 2],
}

impl SyncSignals {
    pub fn new(carrier: &Carrier) -> Self {
        Self::of(carrier.id, carrier.duplex, carrier.prefix)
    }

    /// For a cell whose MIB is not known.
    pub fn of(id: CellId, duplex: Duplex, prefix: CyclicPrefix) -> Self {
        Self {
            duplex,
            prefix,
            primary: primary(usize::from(id.get()) % 3),
            secondary: [0, 1].map(|half| secondary(id, half).map(Complex32::from)),
        }
    }

    /// What this symbol carries on its central [`LENGTH`] subcarriers, if it has PSS or SSS.
    pub fn sequence(&self, subframe: Subframe, symbol: usize) -> Option<&[Complex32; LENGTH]> {
        let place = (subframe.number() % HALF_FRAME, symbol);
        if place == primary_place(self.duplex, self.prefix) {
            return Some(&self.primary);
        }
        let secondary = &self.secondary[subframe.number() / HALF_FRAME];
        (place == secondary_place(self.duplex, self.prefix)).then_some(secondary)
    }

    /// Puts whatever falls in `symbols` on antenna 0. The guards are left as they are.
    pub fn map(&self, subframe: Subframe, symbols: Range<usize>, grid: &mut Grid) {
        let subcarriers = central(grid.subcarriers(), LENGTH);
        for symbol in symbols {
            if let Some(sequence) = self.sequence(subframe, symbol) {
                grid.row_mut(0, symbol)[subcarriers.clone()].copy_from_slice(sequence);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_cell_and_half_frame_has_its_own_sss() {
        let ids = (0..504).filter_map(CellId::new);
        let sequences = ids.flat_map(|id| [0, 1].map(|half| secondary(id, half).map(f32::to_bits)));
        assert_eq!(sequences.collect::<HashSet<_>>().len(), 1008);
    }

    #[test]
    fn even_elements_show_the_shifts_of_table_6_11_2_1_1() {
        // Groups below 30 have m0 equal to their number, and the second half frame leads with m1.
        let even = |group: u16, half| -> Vec<f32> {
            secondary(CellId::new(3 * group).unwrap(), half).into_iter().step_by(2).collect()
        };
        for (group, m0, m1) in [(30, 0, 2), (59, 0, 3), (102, 15, 19), (136, 22, 27), (166, 1, 8)] {
            assert_eq!((even(group, 0), even(group, 1)), (even(m0, 0), even(m1, 0)));
        }
    }

    #[test]
    fn roots_29_and_34_are_conjugates() {
        let mut pairs = primary(1).into_iter().zip(primary(2));
        assert!(pairs.all(|(a, b)| (a - b.conj()).norm() < 1e-5));
    }
}

//! Cell-specific reference signals (TS 36.211 §6.10.1). Symbols count through the subframe.

use std::ops::Range;

use stti_dsp::{Complex32, SimdLevel, reference};

use crate::grid::Grid;
use crate::time::Subframe;
use crate::{Carrier, CellId, CyclicPrefix};

/// Subcarriers from one pilot of a port to the next.
pub(crate) const SPACING: usize = 6;
/// N_RB^max,DL, on which the sequence is centred.
pub(crate) const SEQUENCE_PRBS: usize = 110;

/// Which of a cell's `ports` have pilots in `symbol` (§6.10.1.2).
pub(crate) fn ports_in(prefix: CyclicPrefix, ports: usize, symbol: usize) -> Range<usize> {
    match symbol % prefix.slot_symbols() {
        1 => 2..ports.max(2),
        l if l == 0 || l == prefix.slot_symbols() - 3 => 0..ports.min(2),
        _ => 0..0,
    }
}

/// The lowest pilot of `port` in a symbol that has one: (v + v_shift) mod 6 (§6.10.1.2).
pub(crate) fn first_subcarrier(
    id: CellId,
    prefix: CyclicPrefix,
    port: usize,
    symbol: usize,
) -> usize {
    let (slot, l) = (symbol / prefix.slot_symbols(), symbol % prefix.slot_symbols());
    let v = 3 * (port + if port < 2 { usize::from(l != 0) } else { slot });
    (v + usize::from(id.get())) % SPACING
}

/// A bit for each subcarrier of a PRB on which one of `ports` has a pilot in `symbol`.
pub(crate) fn mask(carrier: &Carrier, ports: usize, symbol: usize) -> u16 {
    let first = |port| first_subcarrier(carrier.id, carrier.prefix, port, symbol);
    let pair = 1 | 1 << SPACING;
    ports_in(carrier.prefix, ports, symbol).fold(0, |mask, port| mask | pair << first(port))
}

/// The pilots of a whole frame on the central `prbs` resource blocks, worked out once.
#[derive(Clone, Debug)]
pub(crate) struct Crs {
    id: CellId,
    prefix: CyclicPrefix,
    per_symbol: usize,
    values: Box<[Complex32]>,
}

impl Crs {
    pub fn new(level: SimdLevel, id: CellId, prefix: CyclicPrefix, prbs: usize) -> Self {
        let per_symbol = 2 * prbs;
        let mut values = vec![Complex32::ZERO; 20 * 3 * per_symbol];
        let cell = usize::from(id.get());
        for (row, pilots) in values.chunks_exact_mut(per_symbol).enumerate() {
            let (slot, l) = (row / 3, [0, 1, prefix.slot_symbols() - 3][row % 3]);
            let normal = usize::from(prefix == CyclicPrefix::Normal);
            let c_init = (((7 * (slot + 1) + l + 1) * (2 * cell + 1)) << 10) + 2 * cell + normal;
            reference::downlink(level, c_init as u32, SEQUENCE_PRBS - prbs, pilots);
        }
        Self { id, prefix, per_symbol, values: values.into() }
    }

    /// The values that every port sends in a pilot symbol, from the lowest subcarrier up (§6.10.1.1).
    pub fn pilots(&self, subframe: Subframe, symbol: usize) -> &[Complex32] {
        let slot = 2 * subframe.number() + symbol / self.prefix.slot_symbols();
        let row = 3 * slot + (symbol % self.prefix.slot_symbols()).min(2);
        &self.values[row * self.per_symbol..][..self.per_symbol]
    }

    /// Puts port p on antenna p.
    pub fn map(&self, ports: usize, subframe: Subframe, symbol: usize, grid: &mut Grid) {
        for port in ports_in(self.prefix, ports, symbol) {
            let first = first_subcarrier(self.id, self.prefix, port, symbol);
            let elements = grid.row_mut(port, symbol)[first..].iter_mut().step_by(SPACING);
            elements
                .zip(self.pilots(subframe, symbol))
                .for_each(|(element, pilot)| *element = *pilot);
        }
    }
}

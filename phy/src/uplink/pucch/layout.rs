//! Where a subslot SPUCCH lies and which sequences it has, for both ends.

use std::ops::Range;

use stti_dsp::base_sequence::Sequence;

use crate::carrier::PRB_SUBCARRIERS;
use crate::config::CellConfig;
use crate::time::Tti;
use crate::uplink::hopping::Hopping;

/// The symbols that are sent on one PRB.
#[derive(Clone, Debug)]
pub(crate) struct Hop {
    pub prb: usize,
    pub symbols: Range<usize>,
}

impl Hop {
    pub fn subcarriers(&self) -> Range<usize> {
        self.prb * PRB_SUBCARRIERS..(self.prb + 1) * PRB_SUBCARRIERS
    }
}

/// The resource elements of one row of twelve resources.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    slot: usize,
    pub hops: [Hop; 2],
}

impl Layout {
    /// TS 36.211 Table 5.4A.5-4, where m is `row`.
    pub fn new(cell: &CellConfig, tti: Tti, row: usize) -> Self {
        let (slot, symbols) = (tti.slot_number(), cell.uplink.sounding.spucch_symbols(tti));
        let mut prbs = [row / 2, cell.carrier.bandwidth.prbs() - 1 - row / 2];
        if (row + slot + tti.index()) % 2 == 1 {
            prbs.reverse();
        }
        let first = Hop { prb: prbs[0], symbols: symbols.start..symbols.start + 1 };
        let second = Hop { prb: prbs[1], symbols: symbols.start + 1..symbols.end };
        Self { slot, hops: [first, second] }
    }

    /// n′(n_s) of the resource `shift` of the row (TS 36.211 §5.4.2).
    pub fn slot_shift(&self, shift: usize) -> usize {
        if self.slot.is_multiple_of(2) { shift } else { 12 * (shift + 1) % 13 - 1 }
    }

    /// The sequence of `symbol` for n′ = `slot_shift`.
    pub fn sequence(&self, hopping: &Hopping, symbol: usize, slot_shift: usize) -> Sequence {
        hopping.sequence(self.slot, symbol % 7, slot_shift)
    }
}

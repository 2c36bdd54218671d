//! Where the DMRS lies, and how subslots share one (TS 36.211 §5.5.2.1, TS 36.213 §8.0).

use std::ops::Range;

use stti_dsp::base_sequence::Sequence;

use super::Refusal;
use super::Transmission;
use crate::config::{CellConfig, UeConfig};
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::Grant;

/// For each subslot and pattern, the DMRS symbol within the subframe, if any (TS 36.211
/// Table 5.5.2.1.2-1). Data takes the subslot's other symbols, as Table 5.3.4-1 implies.
const SUBSLOT_PATTERNS: [&[Option<usize>]; 6] = [
    &[Some(0), Some(2)],
    &[Some(3), Some(4), None, Some(5)],
    &[Some(5), None],
    &[Some(7), Some(8), Some(9)],
    &[Some(9), Some(10), None, Some(11)],
    &[Some(11), None],
];

fn patterns(tti: Tti) -> &'static [Option<usize>] {
    match (tti.length(), tti.index()) {
        (TtiLength::Subslot, index) => SUBSLOT_PATTERNS[index],
        (TtiLength::Slot, 0) => &[Some(3)],
        (TtiLength::Slot, _) => &[Some(10)],
        (TtiLength::Subframe, _) => &[],
    }
}

/// The values that the grant's DMRS pattern can have in `tti`.
pub(crate) fn dmrs_patterns(tti: Tti) -> Range<usize> {
    0..patterns(tti).len()
}

/// The symbol of the subframe in which `pattern` puts the DMRS, if it has one.
pub(crate) fn dmrs_symbol(tti: Tti, pattern: usize) -> Result<Option<usize>, Refusal> {
    patterns(tti).get(pattern).copied().ok_or(Refusal::DmrsPattern)
}

/// The DMRS of one layer in `slot` (§5.5.2.1.1), where n_DMRS^(2) is `grant_shift`.
pub(in crate::uplink) fn sequence(
    cell: &CellConfig,
    ue: &UeConfig,
    slot: usize,
    grant_shift: usize,
) -> Sequence {
    /// n_DMRS^(1) (Table 5.5.2.1.1-2).
    const CELL_SHIFTS: [usize; 8] = [0, 2, 3, 4, 6, 8, 9, 10];
    ue.spusch.hopping.sequence(slot, 0, CELL_SHIFTS[cell.uplink.cyclic_shift] + grant_shift)
}

/// The latest DMRS of one UE. Show it the UE's transmissions in order.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DmrsSharing(Option<Sent>);

#[derive(Clone, Copy, Debug)]
struct Sent {
    subframe: Subframe,
    symbol: usize,
    grant: Grant,
}

impl Sent {
    fn suits(&self, grant: &Grant) -> bool {
        let form = |grant: &Grant| {
            let Grant { rb_start, rb_count, cyclic_shift, cyclic_shift_table, precoding, .. } =
                *grant;
            (rb_start, rb_count, cyclic_shift, cyclic_shift_table, precoding)
        };
        form(&self.grant) == form(grant)
    }
}

impl DmrsSharing {
    /// Whether the subslot before `tti` put its DMRS into the first symbol of `tti`.
    pub fn promised_in(&self, tti: Tti) -> bool {
        let start = (tti.subframe(), tti.uplink_symbols().start);
        self.0.is_some_and(|sent| (sent.subframe, sent.symbol) == start)
    }

    /// Notes `pusch`, unless it contradicts a promised DMRS. Gives the symbol of its DMRS if that
    /// has yet to be sent.
    pub fn admit(&mut self, pusch: &Transmission) -> Result<Option<usize>, Refusal> {
        if let Some(sent) = self.0.filter(|_| self.promised_in(pusch.tti)) {
            let same = pusch.dmrs_symbol == Some(sent.symbol) && sent.suits(&pusch.grant);
            return if same { Ok(None) } else { Err(Refusal::DmrsPromised) };
        }
        if let Some(symbol) = pusch.dmrs_symbol {
            self.0 = Some(Sent { subframe: pusch.tti.subframe(), symbol, grant: pusch.grant });
        }
        Ok(pusch.dmrs_symbol)
    }

    /// The symbol of the DMRS that serves `pusch`, which has none of its own.
    pub fn lend(&self, pusch: &Transmission) -> Result<usize, Refusal> {
        let slot = (pusch.tti.subframe(), pusch.tti.slot_number() % 2);
        let serves =
            |sent: &Sent| (sent.subframe, sent.symbol / 7) == slot && sent.suits(&pusch.grant);
        self.0.filter(serves).map(|sent| sent.symbol).ok_or(Refusal::NoDmrs)
    }
}

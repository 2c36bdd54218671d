//! Where the DMRS lies, and how subslots share one (TS 36.211 §5.5.2.1, TS 36.213 §8.0).

use std::f32::consts::{PI, SQRT_2};
use std::ops::Range;

use stti_dsp::Complex32;
use stti_dsp::base_sequence::Sequence;

use super::Refusal;
use super::Transmission;
use crate::config::{CellConfig, UeConfig};
use crate::procedure::Persistent;
use crate::time::{Tti, TtiLength};
use crate::uplink::Grant;
use crate::uplink::patch::{Kind, Patch};

/// The DMRS symbols of slots and subframes.
pub(super) const FIRST_SLOT: usize = 3;
pub(super) const SECOND_SLOT: usize = 10;
/// n_DMRS,0^(2) by the grant's field (Table 5.5.2.1.1-1, whose first two rows Table 5.5.2.1.1-4 repeats).
const GRANT_SHIFTS: [usize; 8] = [0, 6, 3, 4, 2, 8, 10, 9];
/// ϖ by the same rows (Table 5.5.2.1.1-3).
const CONFIGURED_COMBS: [usize; 8] = [1, 1, 1, 0, 0, 0, 0, 1];
/// What each layer adds to that.
const LAYER_SHIFTS: [usize; 4] = [0, 6, 3, 9];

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
        (_, 0) => &[Some(FIRST_SLOT)],
        _ => &[Some(SECOND_SLOT)],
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

/// Whether two subslots can have their DMRS in `symbol`, and so two UEs whose data do not collide.
pub(super) fn can_be_shared(symbol: usize) -> bool {
    SUBSLOT_PATTERNS.iter().filter(|patterns| patterns.contains(&Some(symbol))).count() > 1
}

/// The DMRS of all layers of a transmission (§5.5.2.1.1).
#[derive(Clone, Copy, Debug)]
pub(in crate::uplink) struct Dmrs {
    symbols: [Option<usize>; 2],
    /// Of the first layer, for each of the symbols.
    sequences: [Sequence; 2],
    /// ϖ of the first layer, with IFDMA.
    comb: Option<usize>,
}

/// The DMRS of one layer in one symbol.
#[derive(Clone, Copy, Debug)]
pub(in crate::uplink) struct Pilot {
    pub sequence: Sequence,
    /// The subcarriers are all, or the even or the odd ones.
    pub comb: Option<usize>,
    /// The boost of a comb (§5.5.2.1.2), with the phase of the odd one (§5.5.1).
    pub gain: Complex32,
}

impl Dmrs {
    /// `first` is its first symbol, unless it lies in an earlier subslot.
    pub fn new(
        cell: &CellConfig,
        ue: &UeConfig,
        tti: Tti,
        grant: &Grant,
        first: Option<usize>,
    ) -> Self {
        let has_two = tti.length() == TtiLength::Subframe && first == Some(FIRST_SLOT);
        let slot =
            first.map_or(tti.slot_number(), |symbol| 2 * tti.subframe().number() + symbol / 7);
        let hopping =
            if grant.in_response { &ue.spusch.common_hopping } else { &ue.spusch.hopping };
        let configured = ue.sps.and_then(|sps| sps.uplink);
        let (row, comb) = match configured
            .filter(|_| grant.persistent == Some(Persistent::Occasion))
        {
            Some(sps) => {
                (sps.cyclic_shift, sps.ifdma.then_some(CONFIGURED_COMBS[sps.cyclic_shift]))
            }
            None => (grant.cyclic_shift, grant.cyclic_shift_table.then_some(grant.cyclic_shift)),
        };
        let sequence = |slot| {
            let hopped = hopping.sequence(slot, 0, 0);
            let shift = cell.uplink.dmrs_shift() + GRANT_SHIFTS[row];
            let hops = 1 + usize::from(comb.is_some());
            Sequence { cyclic_shift: (shift + hops * hopped.cyclic_shift) % 12, ..hopped }
        };
        Self {
            symbols: [first, has_two.then_some(SECOND_SLOT)],
            sequences: [sequence(slot), sequence(slot | 1)],
            comb,
        }
    }

    /// Those that the grant names.
    pub fn symbols(&self) -> impl Iterator<Item = usize> + use<> {
        self.symbols.into_iter().flatten()
    }

    /// How many slots have a DMRS for the transmission.
    pub fn slots(&self) -> usize {
        1 + usize::from(self.symbols[1].is_some())
    }

    /// That of `layer`, in the first or second of those slots.
    pub fn pilot(&self, slot: usize, layer: usize) -> Pilot {
        let cyclic_shift = (self.sequences[slot].cyclic_shift + LAYER_SHIFTS[layer]) % 12;
        let comb = self.comb.map(|first| first ^ (layer / 2));
        let gain = |comb| Complex32::from_polar(SQRT_2, PI * (comb * cyclic_shift) as f32 / 12.0);
        let sequence = Sequence { cyclic_shift, ..self.sequences[slot] };
        Pilot { sequence, comb, gain: comb.map_or(Complex32::ONE, gain) }
    }
}

impl Transmission {
    /// What it takes of the grid.
    pub fn footprint(&self) -> impl Iterator<Item = Patch> {
        let patch = |symbol, kind| Patch { symbol, prbs: self.prbs(), kind };
        let dmrs = self.dmrs.symbols().enumerate().flat_map(move |(slot, symbol)| {
            (0..self.layers).map(move |layer| {
                let Pilot { sequence, comb, .. } = self.dmrs.pilot(slot, layer);
                patch(symbol, Kind::Dmrs { comb, cyclic_shift: sequence.cyclic_shift })
            })
        });
        self.data_symbols().map(move |symbol| patch(symbol, Kind::Data)).chain(dmrs)
    }
}

/// The latest DMRS of one UE's subslots. Show it the UE's transmissions in order.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DmrsSharing(Option<Sent>);

#[derive(Clone, Copy, Debug)]
struct Sent {
    tti: Tti,
    symbol: usize,
    grant: Grant,
}

impl Sent {
    fn is_kept_by(&self, tti: Tti, grant: &Grant) -> bool {
        dmrs_symbol(tti, grant.dmrs_pattern) == Ok(Some(self.symbol)) && self.suits(grant)
    }

    fn suits(&self, grant: &Grant) -> bool {
        let form = |grant: &Grant| {
            let Grant { rb_start, rb_count, cyclic_shift, cyclic_shift_table, precoding, .. } =
                *grant;
            (
                rb_start,
                rb_count,
                cyclic_shift,
                cyclic_shift_table,
                (precoding, grant.fallback),
                grant.persistent,
            )
        };
        form(&self.grant) == form(grant)
    }
}

impl DmrsSharing {
    /// Whether the subslot before `tti` put its DMRS into the first symbol of `tti`.
    pub fn promised_in(&self, tti: Tti) -> bool {
        let start = tti.uplink_symbols().start;
        self.0.is_some_and(|sent| (sent.tti.after(1), sent.symbol) == (tti, start))
    }

    /// Whether the UE discards `grant` for `tti` because of a promised DMRS. Its power may not
    /// change, so the TPC field depends on whether the loop `accumulates`.
    pub fn rules_out(&self, tti: Tti, grant: &Grant, accumulates: bool) -> bool {
        self.0.filter(|_| self.promised_in(tti)).is_some_and(|sent| {
            !sent.is_kept_by(tti, grant)
                || grant.tpc != if accumulates { 1 } else { sent.grant.tpc }
        })
    }

    /// Notes `pusch`, unless it contradicts a promised DMRS. Tells whether its DMRS has yet to be sent.
    pub fn admit(&mut self, pusch: &Transmission) -> Result<bool, Refusal> {
        if let Some(sent) = self.0.filter(|_| self.promised_in(pusch.tti)) {
            let same = sent.is_kept_by(pusch.tti, &pusch.grant);
            return if same { Ok(false) } else { Err(Refusal::DmrsPromised) };
        }
        if let Some(symbol) = pusch.dmrs_symbol.filter(|_| pusch.tti.length() == TtiLength::Subslot)
        {
            self.0 = Some(Sent { tti: pusch.tti, symbol, grant: pusch.grant });
        }
        Ok(pusch.dmrs_symbol.is_some())
    }

    /// The symbol of the DMRS that serves `pusch`, which has none of its own.
    pub fn lend(&self, pusch: &Transmission) -> Result<usize, Refusal> {
        let slot = (pusch.tti.subframe(), pusch.tti.slot_number() % 2);
        let serves = |sent: &Sent| {
            (sent.tti.subframe(), sent.symbol / 7) == slot && sent.suits(&pusch.grant)
        };
        self.0.filter(serves).map(|sent| sent.symbol).ok_or(Refusal::NoDmrs)
    }
}

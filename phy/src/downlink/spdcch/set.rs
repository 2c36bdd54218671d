//! An SPDCCH PRB set, and how it divides into SREGs and SCCEs (TS 36.211 §6.8C.1).

use std::ops::BitOrAssign;

use crate::prb::PrbSet;
use crate::time::{Tti, TtiLength};
use crate::variants::search_space::Placement;

/// SREGs in an SCCE of a CRS set (Table 6.8C.1-1).
pub(super) const SCCE_GROUPS: usize = 4;

/// When a PDSCH stays out of the whole set (rateMatchingMode; TS 36.211 §6.4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RateMatching {
    Never,
    Always,
    IfDciInside,
    IfDciOutside,
}

/// A short resource-element group: one PRB in one symbol, counted from the start of the TTI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sreg {
    pub prb: usize,
    pub symbol: usize,
}

/// PRBs in each of the first symbols of a TTI.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Area(pub [PrbSet; 3]);

impl Area {
    fn new(prbs: PrbSet, symbols: usize) -> Self {
        Self(std::array::from_fn(|symbol| if symbol < symbols { prbs } else { PrbSet::EMPTY }))
    }

    pub fn prbs(&self) -> PrbSet {
        self.0[0] | self.0[1]
    }
}

impl BitOrAssign for Area {
    fn bitor_assign(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own |= other);
    }
}

/// SPDCCH-Elements of TS 36.331. Lists of four are by aggregation level.
#[derive(Clone, Debug)]
pub(crate) struct SpdcchSet {
    /// Ascending.
    pub prbs: Vec<usize>,
    /// Whether it has DMRS. Its SREGs then run through time first, so each SCCE is one pair of PRBs.
    pub dmrs: bool,
    pub distributed: bool,
    /// With DMRS, 2 in a slot and 3 in a subslot, which stands for as many as the subslot has.
    pub symbols: usize,
    /// Whether it applies in other subframes, and in MBSFN subframes.
    pub applies: [bool; 2],
    pub scrambling_id: usize,
    pub candidates: [usize; 4],
    /// The subslots that use `candidates`.
    pub subslots: Vec<usize>,
    pub other_candidates: [usize; 4],
    /// Y.
    pub start: [usize; 4],
    pub rate_matching: RateMatching,
    /// A research variant's, in place of the standard's.
    pub placement: Option<Placement>,
}

impl SpdcchSet {
    /// N_SCCE.
    pub fn scces(&self) -> usize {
        match (self.dmrs, self.distributed) {
            (true, _) => self.prbs.len() / 2,
            (false, true) => self.symbols * (self.prbs.len() / SCCE_GROUPS),
            (false, false) => self.symbols * self.prbs.len() / SCCE_GROUPS,
        }
    }

    /// M: how many candidates `level` has in `tti`.
    pub fn candidates(&self, tti: Tti, level: usize) -> usize {
        let first_list = tti.length() == TtiLength::Slot || self.subslots.contains(&tti.index());
        let counts = if first_list { self.candidates } else { self.other_candidates };
        if level <= self.scces() { counts[level.ilog2() as usize] } else { 0 }
    }

    /// The SCCEs of candidate m = `number`, for i = 0 to L − 1 (TS 36.213 §9.1.6).
    pub fn candidate(
        &self,
        tti: Tti,
        level: usize,
        number: usize,
    ) -> impl Iterator<Item = usize> + Clone {
        let (scces, start) = (self.scces(), self.start[level.ilog2() as usize]);
        let (position, places) =
            (number * scces / (level * self.candidates(tti, level)), scces / level);
        let (first, step) = if let Some(placement) = self.placement {
            (level * ((start + placement.place(number, position)) % places), 1)
        } else if self.dmrs && self.distributed {
            ((start + position) % places, places)
        } else {
            (start + level * (position % places), 1)
        };
        (0..level).map(move |i| (first + i * step) % scces)
    }

    /// SREG j of an SCCE of a CRS set.
    pub fn sreg(&self, scce: usize, j: usize) -> Sreg {
        let width = self.prbs.len();
        let number = if self.distributed {
            let per_symbol = width / SCCE_GROUPS;
            scce % per_symbol + scce / per_symbol * width + j * per_symbol
        } else {
            scce * SCCE_GROUPS + j
        };
        // The numbers run up through the first symbol and down through the second.
        let (symbol, step) = (number / width, number % width);
        Sreg { prb: self.prbs[if symbol == 0 { step } else { width - 1 - step }], symbol }
    }

    /// All of its PRBs, also where they belong to no SCCE.
    pub(super) fn area(&self) -> Area {
        Area::new(self.prbs.iter().copied().collect(), self.symbols)
    }

    pub(super) fn area_of(&self, scces: impl Iterator<Item = usize>) -> Area {
        if self.dmrs {
            let prbs = scces.flat_map(|scce| [self.prbs[2 * scce], self.prbs[2 * scce + 1]]);
            return Area::new(prbs.collect(), self.symbols);
        }
        let mut area = Area::default();
        for Sreg { prb, symbol } in
            scces.flat_map(|scce| (0..SCCE_GROUPS).map(move |j| self.sreg(scce, j)))
        {
            area.0[symbol] |= PrbSet::range(prb..prb + 1);
        }
        area
    }
}

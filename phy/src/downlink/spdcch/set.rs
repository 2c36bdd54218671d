//! An SPDCCH PRB set, and how it divides into SREGs and SCCEs (TS 36.211 §6.8C.1).

use crate::time::{Tti, TtiLength};

/// SREGs in an SCCE (Table 6.8C.1-1).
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

/// SPDCCH-Elements of TS 36.331. Lists of four are by aggregation level.
#[derive(Clone, Debug)]
pub(crate) struct SpdcchSet {
    /// Ascending.
    pub prbs: Vec<usize>,
    pub distributed: bool,
    pub symbols: usize,
    pub scrambling_id: u32,
    pub candidates: [usize; 4],
    /// The subslots that use `candidates`.
    pub subslots: Vec<usize>,
    pub other_candidates: [usize; 4],
    /// Y.
    pub start: [usize; 4],
    pub rate_matching: RateMatching,
}

impl SpdcchSet {
    /// N_SCCE.
    pub fn scces(&self) -> usize {
        if self.distributed {
            self.symbols * (self.prbs.len() / SCCE_GROUPS)
        } else {
            self.symbols * self.prbs.len() / SCCE_GROUPS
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
        let position = number * scces / (level * self.candidates(tti, level)) % (scces / level);
        (0..level).map(move |i| (start + level * position + i) % scces)
    }

    /// SREG j of an SCCE.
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
}

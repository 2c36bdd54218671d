//! Other places and numbers of candidates than those of TS 36.213 §9.1.6 and §9.1.1.

use super::Variants;
use crate::downlink::control::pdcch::SearchSpace;
use crate::downlink::spdcch::SpdcchSet;

/// Where a set's candidates start. Both rules count Y in whole candidates, and not in SCCEs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    /// As on the PDCCH (§9.1.1): L·((Y + m) mod ⌊N/L⌋).
    Adjacent,
    /// As on the EPDCCH (§9.1.4): L·((Y + ⌊mN/(LM)⌋) mod ⌊N/L⌋).
    Aligned,
}

impl Placement {
    /// Which of the set's ⌊N/L⌋ places candidate m = `number` has, before Y is added. `spread` is
    /// ⌊mN/(LM)⌋.
    pub fn place(self, number: usize, spread: usize) -> usize {
        match self {
            Self::Adjacent => number,
            Self::Aligned => spread,
        }
    }
}

impl Variants {
    pub fn placement(&self, set: &SpdcchSet) -> Option<Placement> {
        match (set.dmrs, set.distributed) {
            (false, _) if self.adjacent_candidates => Some(Placement::Adjacent),
            (true, false) if self.aligned_candidates => Some(Placement::Aligned),
            _ => None,
        }
    }
}

/// The counts of format 7 on the PDCCH: those of the SPDCCH, but no more than the 1 ms formats have.
/// The proposal speaks of one set; we add up those that apply outside MBSFN subframes.
pub(crate) fn pdcch_candidates(sets: &[SpdcchSet]) -> [usize; 4] {
    std::array::from_fn(|level| {
        let counts = sets.iter().filter(|set| set.applies[0]).map(|set| set.candidates[level]);
        counts.sum::<usize>().min(SearchSpace::ONE_MILLISECOND[level])
    })
}

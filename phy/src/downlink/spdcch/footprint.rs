//! What a PDSCH leaves to the SPDCCH (TS 36.211 §6.4.2).

use super::set::{Area, RateMatching};
use super::{Candidate, SearchSpace};
use crate::prb::PrbSet;

/// The SREGs that a PDSCH is mapped around.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Footprint {
    area: Area,
    own: PrbSet,
}

impl Footprint {
    /// `symbol` counts from the start of the TTI.
    pub fn in_symbol(&self, symbol: usize) -> PrbSet {
        self.area.0.get(symbol).copied().unwrap_or_default()
    }

    /// The PRBs of the SPDCCH that carried the assignment.
    pub fn own(&self) -> PrbSet {
        self.own
    }
}

impl SearchSpace<'_> {
    /// For the PDSCH that is assigned on `own`. `reuse` is the DCI's Used/Unused SPDCCH resource
    /// indication.
    pub fn keep_out(&self, own: Candidate, reuse: usize) -> Footprint {
        let mut area = self.area(own);
        let own_prbs = area.prbs();
        let bits = [reuse & 2 != 0, reuse & 1 != 0];
        for (rank, (index, set)) in self.sets().enumerate() {
            let whole = match (self.ue.reuse_bits[rank], set.rate_matching) {
                (2, _) => {
                    let is_used = |&scce: &usize| bits[usize::from(scce >= set.scces() / 2)];
                    area |= set.area_of((0..set.scces()).filter(is_used));
                    false
                }
                (1, _) => bits[rank],
                (_, RateMatching::Never) => false,
                (_, RateMatching::Always) => true,
                (_, RateMatching::IfDciInside) => self.is_found_in(own, index),
                (_, RateMatching::IfDciOutside) => !self.is_found_in(own, index),
            };
            if whole {
                area |= set.area();
            }
        }
        Footprint { area, own: own_prbs }
    }

    /// For a repetition of a PDSCH that was assigned on the PDCCH.
    pub fn always_kept_out(&self) -> Footprint {
        let mut footprint = Footprint::default();
        for (_, set) in self.sets().filter(|(_, set)| set.rate_matching == RateMatching::Always) {
            footprint.area |= set.area();
        }
        footprint
    }

    /// Whether `set` has a candidate that is the very same transmission as `own`.
    fn is_found_in(&self, own: Candidate, set: usize) -> bool {
        let dmrs = self.ue.sets[set].dmrs;
        let same = |other: Candidate| {
            (other.set, other.level, dmrs) == (set, own.level, self.ue.sets[own.set].dmrs)
                && self.seed(other) == self.seed(own)
                && self.area(other) == self.area(own)
                && (dmrs || self.sregs(other).eq(self.sregs(own)))
        };
        own.set == set || self.candidates().any(same)
    }
}

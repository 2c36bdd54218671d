//! A UE's SPDCCH candidates in one TTI, their resource elements, and what its PDSCH leaves to them.

use std::ops::Range;

use arrayvec::ArrayVec;
use stti_dsp::mapping::Run;

use super::set::{RateMatching, SCCE_GROUPS, SpdcchSet, Sreg};
use crate::config::UeDownlink;
use crate::downlink::control::pdcch::LEVELS;
use crate::downlink::elements::ElementMap;
use crate::downlink::layout::SubframeLayout;
use crate::prb::PrbSet;
use crate::time::Tti;

/// Candidate m = `number` of one level in one of the UE's sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Candidate {
    pub set: usize,
    pub level: usize,
    pub number: usize,
}

/// PRBs in each of the first symbols of a TTI.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Footprint([PrbSet; 3]);

impl Footprint {
    /// `symbol` counts from the start of the TTI.
    pub fn in_symbol(&self, symbol: usize) -> PrbSet {
        self.0.get(symbol).copied().unwrap_or_default()
    }

    fn add(&mut self, groups: impl IntoIterator<Item = Sreg>) {
        for Sreg { prb, symbol } in groups {
            self.0[symbol] |= PrbSet::range(prb..prb + 1);
        }
    }
}

/// Where one UE looks for an SPDCCH in one TTI other than the first.
#[derive(Clone, Copy)]
pub(crate) struct SearchSpace<'a> {
    pub layout: &'a SubframeLayout,
    pub ue: &'a UeDownlink,
    pub tti: Tti,
}

impl SearchSpace<'_> {
    /// All candidates, from the lowest level up.
    pub fn candidates(&self) -> impl Iterator<Item = Candidate> {
        LEVELS.into_iter().flat_map(move |level| {
            self.sets().flat_map(move |(set, config)| {
                (0..config.candidates(self.tti, level)).map(move |number| Candidate {
                    set,
                    level,
                    number,
                })
            })
        })
    }

    fn sets(&self) -> impl Iterator<Item = (usize, &SpdcchSet)> {
        self.ue.sets.iter().enumerate()
    }

    pub fn scces(&self, candidate: Candidate) -> impl Iterator<Item = usize> + Clone {
        self.ue.sets[candidate.set].candidate(self.tti, candidate.level, candidate.number)
    }

    /// The scrambling seed (TS 36.211 §6.8C.2).
    pub(super) fn seed(&self, candidate: Candidate) -> u32 {
        ((self.layout.subframe.number() as u32) << 9) + self.ue.sets[candidate.set].scrambling_id
    }

    /// Its SREGs in mapping order: SCCEs are the rows of an interleaver that is read by columns
    /// (TS 36.211 §6.8C.5).
    fn sregs(&self, candidate: Candidate) -> impl Iterator<Item = Sreg> {
        let (set, scces) = (&self.ue.sets[candidate.set], self.scces(candidate));
        (0..SCCE_GROUPS).flat_map(move |j| scces.clone().map(move |scce| set.sreg(scce, j)))
    }

    /// Lists the elements of `candidate` (TS 36.211 §6.8C.5), and returns the stretches of that list
    /// that are lost to PBCH, PSS and SSS.
    pub fn map(&self, candidate: Candidate, map: &mut ElementMap) -> ArrayVec<Range<usize>, 48> {
        let first_symbol = self.layout.symbols(self.tti).start;
        let symbols = [0, 1].map(|offset| {
            let symbol = first_symbol + offset;
            (symbol, self.mask(symbol), self.layout.has_broadcast(symbol))
        });
        let mut punctured = ArrayVec::new();
        map.clear();
        for Sreg { prb, symbol } in self.sregs(candidate) {
            let (symbol, mask, broadcast) = symbols[symbol];
            let lost = if broadcast { mask & self.layout.centre_mask(prb) } else { 0 };
            if lost != 0 {
                let start =
                    map.len() + (mask & ((1 << lost.trailing_zeros()) - 1)).count_ones() as usize;
                punctured.push(start..start + lost.count_ones() as usize);
            }
            map.push(symbol, prb..prb + 1, mask);
        }
        punctured
    }

    /// The usable elements of an SREG. Diversity needs pairs, so it drops the highest of an odd number.
    fn mask(&self, symbol: usize) -> u16 {
        let free = Run::FULL & !self.layout.crs_mask(symbol);
        let orphan = self.layout.carrier.ports > 1 && free.count_ones() % 2 == 1;
        if orphan { free ^ 1 << free.ilog2() } else { free }
    }

    /// What the PDSCH that is assigned on `own` must leave free (TS 36.211 §6.4.2). `reuse` is the
    /// DCI's Used/Unused SPDCCH resource indication.
    pub fn keep_out(&self, own: Candidate, reuse: usize) -> Footprint {
        let mut footprint = Footprint::default();
        footprint.add(self.sregs(own));
        for (rank, (index, set)) in self.sets().enumerate() {
            let (first_bit, second_bit) = (reuse & 2 != 0, reuse & 1 != 0);
            let whole = match (self.ue.reuse_bits[rank], set.rate_matching) {
                (2, _) => {
                    let half = set.scces() / 2;
                    let used = (0..set.scces())
                        .filter(|&scce| if scce < half { first_bit } else { second_bit });
                    footprint.add(
                        used.flat_map(|scce| (0..SCCE_GROUPS).map(move |j| set.sreg(scce, j))),
                    );
                    false
                }
                (1, _) => [first_bit, second_bit][rank],
                (_, RateMatching::Never) => false,
                (_, RateMatching::Always) => true,
                (_, RateMatching::IfDciInside) => self.is_found_in(own, index),
                (_, RateMatching::IfDciOutside) => !self.is_found_in(own, index),
            };
            if whole {
                let prbs = set.prbs.iter().copied().collect();
                footprint.0[..set.symbols].iter_mut().for_each(|symbol| *symbol |= prbs);
            }
        }
        footprint
    }

    /// Whether `set` has a candidate that is the very same transmission as `own`.
    fn is_found_in(&self, own: Candidate, set: usize) -> bool {
        let same = |other: Candidate| {
            (other.set, other.level) == (set, own.level)
                && self.seed(other) == self.seed(own)
                && self.sregs(other).eq(self.sregs(own))
        };
        own.set == set || self.candidates().any(same)
    }
}

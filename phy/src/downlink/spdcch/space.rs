//! A UE's SPDCCH candidates in one TTI, and their resource elements (TS 36.211 §6.8C.5).

use std::ops::Range;

use arrayvec::ArrayVec;
use stti_dsp::mapping::Run;

use super::set::{Area, SCCE_GROUPS, SpdcchSet, Sreg};
use crate::config::UeDownlink;
use crate::downlink::control::pdcch::LEVELS;
use crate::downlink::csi_rs;
use crate::downlink::dmrs::Dmrs;
use crate::downlink::elements::ElementMap;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::scheme::Scheme;
use crate::time::Tti;

/// Candidate m = `number` of one level in one of the UE's sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Candidate {
    pub set: usize,
    pub level: usize,
    pub number: usize,
}

/// Stretches of a candidate's elements that are lost to PBCH, PSS and SSS.
pub(crate) type Punctured = ArrayVec<Range<usize>, 48>;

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

    /// Whether `candidate` may carry an assignment: a DMRS set cannot in modes 1 to 6 (TS 36.213 §9.1.6).
    pub fn may_assign(&self, candidate: Candidate) -> bool {
        !self.ue.sets[candidate.set].dmrs
            || self.ue.short_mode(self.layout).is_some_and(|mode| mode.has_dmrs())
    }

    /// The sets that apply in this subframe, with their numbers.
    pub(super) fn sets(&self) -> impl Iterator<Item = (usize, &SpdcchSet)> {
        let kind = usize::from(self.layout.is_mbsfn());
        self.ue.sets.iter().enumerate().filter(move |(_, set)| set.applies[kind])
    }

    fn scces(&self, candidate: Candidate) -> impl Iterator<Item = usize> + Clone {
        self.ue.sets[candidate.set].candidate(self.tti, candidate.level, candidate.number)
    }

    pub(super) fn area(&self, candidate: Candidate) -> Area {
        self.ue.sets[candidate.set].area_of(self.scces(candidate))
    }

    /// The scrambling seed (§6.8C.2).
    pub(super) fn seed(&self, candidate: Candidate) -> u32 {
        ((self.layout.subframe.number() << 9) + self.ue.sets[candidate.set].scrambling_id) as u32
    }

    /// The SREGs of a CRS candidate in mapping order: SCCEs are the rows of an interleaver that is
    /// read by columns.
    pub(super) fn sregs(&self, candidate: Candidate) -> impl Iterator<Item = Sreg> {
        let (set, scces) = (&self.ue.sets[candidate.set], self.scces(candidate));
        (0..SCCE_GROUPS).flat_map(move |j| scces.clone().map(move |scce| set.sreg(scce, j)))
    }

    /// For each symbol, the subcarriers of a PRB that CRS and CSI-RS leave.
    pub fn free(&self) -> impl Fn(usize) -> u16 {
        let (layout, csi) = (self.layout, csi_rs::masks(&self.ue.csi_rs, self.layout));
        move |symbol| Run::FULL & !layout.crs_mask(symbol) & !csi[symbol]
    }

    /// Lists the elements of `candidate`, and returns how they are sent and which are lost.
    pub fn map(&self, candidate: Candidate, map: &mut ElementMap) -> (Scheme, Punctured) {
        let (layout, set) = (self.layout, &self.ue.sets[candidate.set]);
        let (symbols, free) = (layout.symbols(self.tti), self.free());
        let mut punctured = Punctured::new();
        map.clear();
        let mut push = |symbol, prb: usize, mask: u16, lost: u16| {
            if mask & lost != 0 {
                let start =
                    map.len() + (mask & ((1 << lost.trailing_zeros()) - 1)).count_ones() as usize;
                punctured.push(start..start + (mask & lost).count_ones() as usize);
            }
            map.push(symbol, prb..prb + 1, mask);
        };

        if !set.dmrs {
            let shapes = [symbols.start, symbols.start + 1].map(|symbol| {
                // Diversity needs pairs, so it drops the highest of an odd number of elements.
                let free = free(symbol);
                let orphan = layout.carrier.ports > 1 && free.count_ones() % 2 == 1;
                (
                    symbol,
                    if orphan { free ^ 1 << free.ilog2() } else { free },
                    layout.has_broadcast(symbol),
                )
            });
            for Sreg { prb, symbol } in self.sregs(candidate) {
                let (symbol, mask, broadcast) = shapes[symbol];
                push(symbol, prb, mask, if broadcast { layout.centre_mask(prb) } else { 0 });
            }
            return (Scheme::Diversity, punctured);
        }

        let prbs = self.area(candidate).prbs();
        let dmrs = Dmrs::of_control(layout, self.ue, self.tti, prbs, set.scrambling_id);
        // A bundle that has lost pilots is of no use, and the UE need not try it.
        let broadcast = dmrs.symbols().any(|symbol| layout.has_broadcast(symbol));
        let useless = layout.centre_prbs().touched_pairs();
        for symbol in symbols.take(set.symbols) {
            for prb in prbs.iter() {
                let lost = match (broadcast, layout.has_broadcast(symbol)) {
                    (true, _) if useless.contains(prb) => Run::FULL,
                    (false, true) => layout.centre_mask(prb),
                    _ => 0,
                };
                push(symbol, prb, free(symbol) & !dmrs.mask(symbol, prb), lost);
            }
        }
        (Scheme::Dmrs(dmrs), punctured)
    }
}

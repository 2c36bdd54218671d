//! A use for the element that transmit diversity leaves over in an SREG (TS 36.211 §6.8C.5).
//!
//! The SREG's last pair sends (x₀, −x₁*) and then (x₁, x₀*) on its two ports. The orphan above it
//! repeats the first of those, and so makes another pair with its neighbour.

use std::iter::zip;

use arrayvec::ArrayVec;
use stti_dsp::Soft;
use stti_dsp::modulation::Modulation;

use crate::carrier::PRB_SUBCARRIERS;
use crate::dci::MAX_CODED_BITS;
use crate::downlink::elements::ElementMap;
use crate::downlink::equaliser::{Equaliser, Observation};
use crate::downlink::scheme::Scheme;
use crate::downlink::spdcch::{Candidate, SearchSpace};
use crate::grid::Grid;

/// Eight SCCEs of four.
const MAX_SREGS: usize = 32;

struct Sreg {
    symbol: usize,
    prb: usize,
    /// The elements that the standard uses.
    mask: u16,
    /// The number of the last of them in mapping order.
    last: usize,
    /// The subcarriers of the repeated element and of the orphan, within the PRB.
    repetition: Option<[usize; 2]>,
}

/// Those of `candidate`, whose elements are in `map`. A DMRS set has no pairs, and gives none.
fn sregs(
    space: &SearchSpace<'_>,
    candidate: Candidate,
    map: &ElementMap,
) -> ArrayVec<Sreg, MAX_SREGS> {
    let (layout, free, mut elements) = (space.layout, space.free(), 0);
    let sreg = |(symbol, prb, mask): (usize, usize, u16)| {
        let (orphan, neighbour) = (free(symbol) & !mask, 1 << mask.ilog2());
        let lost = if layout.has_broadcast(symbol) { layout.centre_mask(prb) } else { 0 };
        let repetition = (orphan != 0 && lost & (orphan | neighbour) == 0)
            .then(|| [mask ^ neighbour, orphan].map(|bits| bits.ilog2() as usize));
        elements += mask.count_ones() as usize;
        Sreg { symbol, prb, mask, last: elements - 1, repetition }
    };
    map.blocks().filter(|_| !space.ue.sets[candidate.set].dmrs).map(sreg).collect()
}

/// Whether any SREG of `candidate` has an orphan that could be used. It allocates.
pub(crate) fn is_in(space: &SearchSpace<'_>, candidate: Candidate) -> bool {
    let mut map = ElementMap::new();
    space.map(candidate, &mut map);
    sregs(space, candidate, &map).iter().any(|sreg| sreg.repetition.is_some())
}

/// Fills the orphans of `candidate`, which has been written to `map` in `grid`.
pub(crate) fn repeat(
    space: &SearchSpace<'_>,
    candidate: Candidate,
    map: &ElementMap,
    grid: &mut Grid,
) {
    for Sreg { symbol, prb, repetition, .. } in sregs(space, candidate, map) {
        let Some([from, to]) = repetition else { continue };
        for row in grid.rows_mut(symbol) {
            row[prb * PRB_SUBCARRIERS + to] = row[prb * PRB_SUBCARRIERS + from];
        }
    }
}

/// Adds what the orphans say to the `soft` bits of `candidate`, which are still scrambled. `map` comes
/// with its elements, and is left with as many others.
pub(crate) fn combine(
    space: &SearchSpace<'_>,
    candidate: Candidate,
    map: &mut ElementMap,
    (observation, equaliser): (&mut Observation<'_>, &mut Equaliser),
    soft: &mut [Soft],
) {
    let sregs = sregs(space, candidate, map);
    let lasts = sregs.iter().filter(|sreg| sreg.repetition.is_some()).map(|sreg| sreg.last);
    if lasts.clone().next().is_none() {
        return;
    }
    // The other pairs stay in the map, so that four ports keep their turns.
    map.clear();
    for &Sreg { symbol, prb, mask, repetition, .. } in &sregs {
        let exchange = repetition.map_or(0, |[from, to]| 1 << from | 1 << to);
        map.push(symbol, prb..prb + 1, mask ^ exchange);
    }
    // With the orphan's sign turned, neighbour and orphan are an ordinary pair for x₁ and −x₀.
    equaliser.equalise_with(observation, map, &Scheme::Diversity, |batch, channel| {
        for at in lasts.clone().filter(|last| batch.contains(last)).map(|last| last - batch.start) {
            channel.views_mut(at..at + 1).into_iter().for_each(|gain| gain[0] = -gain[0]);
        }
    });
    let second = &mut [0; MAX_CODED_BITS][..soft.len()];
    equaliser.demodulate(Modulation::Qpsk, second);
    for pair in lasts.map(|last| 2 * (last - 1)) {
        let again = [-second[pair + 2], -second[pair + 3], second[pair], second[pair + 1]];
        // Both estimates have the neighbour's noise, so their mean has 4/3 of the SNR and not twice.
        zip(&mut soft[pair..], again).for_each(|(soft, again)| *soft = (*soft + again) * 2 / 3);
    }
}

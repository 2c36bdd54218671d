//! The short physical downlink control channel (TS 36.211 §6.8C, TS 36.213 §9.1.6).

mod footprint;
mod receive;
mod set;
mod space;

use stti_dsp::modulation::Modulation;
use stti_dsp::{SimdLevel, gold};

pub(crate) use footprint::Footprint;
pub(crate) use receive::SpdcchReceiver;
pub(crate) use set::{RateMatching, SpdcchSet};
pub(crate) use space::{Candidate, SearchSpace};

use super::elements::ElementMap;
use super::precoder::Precoder;
use crate::dci::{self, Dci, MAX_CODED_BITS};
use crate::grid::Grid;
use crate::variants::orphan;

/// Codes `dci` and writes it to `candidate`. PBCH, PSS and SSS, written later, puncture it.
pub(crate) fn send(
    level: SimdLevel,
    space: &SearchSpace<'_>,
    (candidate, dci, rnti): (Candidate, &Dci, u16),
    (map, precoder): (&mut ElementMap, &mut Precoder),
    grid: &mut Grid,
) {
    let (scheme, _) = space.map(candidate, map);
    let bits = &mut [0; MAX_CODED_BITS / 8][..map.len().div_ceil(4)];
    dci::encode(level, dci, rnti, bits, 2 * map.len());
    gold::scramble(level, space.seed(candidate), bits);
    precoder.send((bits, Modulation::Qpsk), (map, &scheme), |_| 1.0, grid);
    if space.ue.variants.orphan_repetition {
        orphan::repeat(space, candidate, map, grid);
    }
}

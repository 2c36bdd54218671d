//! Soft bits for all of a UE's SPDCCH candidates in one TTI.

use arrayvec::ArrayVec;
use stti_dsp::modulation::Modulation;
use stti_dsp::{SimdLevel, Soft, gold};

use super::{Candidate, SearchSpace};
use crate::dci::MAX_CODED_BITS;
use crate::downlink::elements::ElementMap;
use crate::downlink::equaliser::{Equaliser, Observation};
use crate::variants::orphan;

/// The most that a UE may be configured with (TS 36.213 §9.1.6).
const MAX_CANDIDATES: usize = 12;

pub(crate) struct SpdcchReceiver {
    level: SimdLevel,
    map: ElementMap,
    soft: Box<[Soft]>,
}

impl SpdcchReceiver {
    pub fn new(level: SimdLevel) -> Self {
        Self {
            level,
            map: ElementMap::new(),
            soft: vec![0; MAX_CANDIDATES * MAX_CODED_BITS].into(),
        }
    }

    /// Each candidate with its descrambled soft bits.
    pub fn demodulate(
        &mut self,
        space: &SearchSpace<'_>,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) -> ArrayVec<(Candidate, &[Soft]), MAX_CANDIDATES> {
        let buffers = self.soft.chunks_exact_mut(MAX_CODED_BITS);
        let demodulate = |(candidate, buffer): (_, &'_ mut [Soft])| {
            let (scheme, punctured) = space.map(candidate, &mut self.map);
            let soft = &mut buffer[..2 * self.map.len()];
            equaliser.equalise(observation, &self.map, &scheme);
            equaliser.demodulate(Modulation::Qpsk, soft);
            if space.ue.variants.orphan_repetition {
                orphan::combine(space, candidate, &mut self.map, (observation, equaliser), soft);
            }
            punctured.into_iter().for_each(|lost| soft[2 * lost.start..2 * lost.end].fill(0));
            gold::descramble(self.level, space.seed(candidate), soft);
            (candidate, 2 * self.map.len())
        };
        let lengths: ArrayVec<_, MAX_CANDIDATES> =
            space.candidates().zip(buffers).map(demodulate).collect();
        let buffers = self.soft.chunks_exact(MAX_CODED_BITS);
        lengths
            .into_iter()
            .zip(buffers)
            .map(|((candidate, bits), soft)| (candidate, &soft[..bits]))
            .collect()
    }
}

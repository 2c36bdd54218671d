//! From the resource grid to a codeword's soft bits.

use stti_dsp::{Complex32, SimdLevel, Soft, gold};

use super::power::EnergyMeter;
use super::{Block, Gains, Pdsch};
use crate::Carrier;
use crate::downlink::Impossible;
use crate::downlink::elements::{self, ElementMap};
use crate::downlink::equaliser::{Equaliser, Observation};
use crate::transport::Codeword;

pub(crate) struct PdschReceiver {
    level: SimdLevel,
    map: ElementMap,
    /// What has been taken out of the equaliser's symbols so far.
    divided: Gains,
    soft: Box<[Soft]>,
}

impl PdschReceiver {
    pub fn new(level: SimdLevel, carrier: &Carrier) -> Self {
        let soft = vec![0; 10 * elements::max_symbols(carrier.bandwidth.subcarriers())].into();
        Self { level, map: ElementMap::new(), divided: Gains::UNIT, soft }
    }

    /// Leaves the symbols of `pdsch` in `equaliser`, for the other methods.
    pub fn equalise(
        &mut self,
        pdsch: &Pdsch,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) -> Result<(), Impossible> {
        if !pdsch.cut_bundles().is_empty() {
            return Err(Impossible::DmrsCut);
        }
        pdsch.map(&mut self.map)?;
        equaliser.equalise(observation, &self.map, &pdsch.scheme);
        self.divided = Gains::UNIT;
        Ok(())
    }

    /// The symbols of the last PDSCH, as long as `equaliser` has done nothing since.
    pub fn symbols<'a>(&self, equaliser: &'a Equaliser) -> &'a [Complex32] {
        equaliser.symbols(0..self.map.len()).0
    }

    /// The likeliest gains by the symbols' energy.
    pub fn guess_gains(&self, pdsch: &Pdsch, equaliser: &Equaliser) -> [Gains; 3] {
        let mut meter = EnergyMeter::default();
        for segment in self.map.segments() {
            let divided = self.divided.in_symbol(&pdsch.layout, segment.symbol);
            meter.add(&pdsch.layout, segment.symbol, divided, equaliser.symbols(segment.elements));
        }
        meter.guesses(pdsch.layout.carrier.ports)
    }

    /// The descrambled soft bits of `block`, if it was sent with `gains`.
    pub fn demodulate(
        &mut self,
        pdsch: &Pdsch,
        block: Block,
        gains: Gains,
        equaliser: &mut Equaliser,
    ) -> (Codeword, &[Soft]) {
        for segment in self.map.segments() {
            let gain = |gains: Gains| gains.in_symbol(&pdsch.layout, segment.symbol);
            let symbols =
                segment.elements.start * block.layers..segment.elements.end * block.layers;
            equaliser.divide(symbols, gain(gains) / gain(self.divided));
        }
        self.divided = gains;
        let codeword = pdsch.codeword(block, self.map.len());
        let soft = &mut self.soft[..codeword.coded_bits];
        equaliser.demodulate(block.modulation, soft);
        gold::descramble(self.level, pdsch.seed(), soft);
        (codeword, soft)
    }
}

//! From the resource grid to a codeword's soft bits.

use std::ops::Range;

use stti_dsp::{Complex32, SimdLevel, Soft, gold};

use super::power::EnergyMeter;
use super::{Block, Gains, Pdsch};
use crate::Carrier;
use crate::downlink::Impossible;
use crate::downlink::elements::{self, ElementMap, Segment};
use crate::downlink::equaliser::{Equaliser, Observation};
use crate::transport::Codeword;

pub(crate) struct PdschReceiver {
    level: SimdLevel,
    map: ElementMap,
    /// What has been taken out of the equaliser's symbols so far.
    divided: Gains,
    /// How many elements of `map` have been equalised.
    equalised: usize,
    soft: Box<[Soft]>,
}

impl PdschReceiver {
    pub fn new(level: SimdLevel, carrier: &Carrier) -> Self {
        let soft = vec![0; 10 * elements::max_symbols(carrier.bandwidth.subcarriers())].into();
        Self { level, map: ElementMap::new(), divided: Gains::UNIT, equalised: 0, soft }
    }

    /// Starts on `pdsch`, and returns how `block` is coded on it.
    pub fn begin(&mut self, pdsch: &Pdsch, block: Block) -> Result<Codeword, Impossible> {
        if !pdsch.cut_bundles().is_empty() {
            return Err(Impossible::DmrsCut);
        }
        pdsch.map(&mut self.map)?;
        (self.divided, self.equalised) = (Gains::UNIT, 0);
        Ok(pdsch.codeword(block, self.map.len()))
    }

    /// Goes on through the OFDM symbols before `end`, and returns all soft bits so far. Nothing else
    /// may use `equaliser` between the calls.
    pub fn advance(
        &mut self,
        (pdsch, block, gains): (&Pdsch, Block, Gains),
        end: usize,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) -> &[Soft] {
        let (first, sent) = (self.equalised, (&self.map, &pdsch.scheme));
        self.equalised = equaliser.equalise_part(observation, sent, first, end);
        self.take_soft_bits((pdsch, block, gains), first, equaliser)
    }

    /// Whether all its elements have been equalised.
    pub fn is_complete(&self) -> bool {
        self.equalised == self.map.len()
    }

    /// After [`Self::begin`], leaves all symbols of `pdsch` in `equaliser`, for the methods below.
    pub fn equalise(
        &mut self,
        pdsch: &Pdsch,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) {
        equaliser.equalise(observation, &self.map, &pdsch.scheme);
        self.equalised = self.map.len();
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
        let length = self.take_soft_bits((pdsch, block, gains), 0, equaliser).len();
        self.divided = gains;
        (pdsch.codeword(block, self.map.len()), &self.soft[..length])
    }

    /// Demodulates what has been equalised from element `first` on.
    fn take_soft_bits(
        &mut self,
        (pdsch, block, gains): (&Pdsch, Block, Gains),
        first: usize,
        equaliser: &mut Equaliser,
    ) -> &[Soft] {
        let (layers, bits) = (block.layers, block.layers * block.modulation.bits());
        let is_new = |segment: &Segment| (first..self.equalised).contains(&segment.elements.start);
        for Segment { symbol, elements: Range { start, end }, .. } in
            self.map.segments().filter(is_new)
        {
            let gain = |gains: Gains| gains.in_symbol(&pdsch.layout, symbol);
            equaliser.divide(start * layers..end * layers, gain(gains) / gain(self.divided));
            let soft = &mut self.soft[start * bits..end * bits];
            equaliser.demodulate_from(start * layers, block.modulation, soft);
            gold::descramble_from(self.level, pdsch.seed(), start * bits, soft);
        }
        &self.soft[..self.equalised * bits]
    }
}

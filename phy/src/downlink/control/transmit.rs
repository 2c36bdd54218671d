//! Builds the control region of one subframe.

use stti_dsp::modulation::{self, Modulation};
use stti_dsp::{Complex32, Planes, SimdLevel, diversity, gold};

use super::pdcch::{self, CCE_BITS, CCE_GROUPS, Candidate};
use super::region::Reg;
use super::{ControlRegion, HarqIndicator, pcfich, phich};
use crate::Carrier;
use crate::dci::{self, Dci};
use crate::downlink::elements::ElementMap;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::precoder;
use crate::grid::Grid;

pub(crate) struct ControlTransmitter {
    level: SimdLevel,
    region: ControlRegion,
    /// The region's modulation symbols. Whatever is not sent stays zero.
    symbols: Box<[Complex32]>,
    ports: Planes,
}

impl ControlTransmitter {
    pub fn new(level: SimdLevel, carrier: &Carrier) -> Self {
        let region = ControlRegion::new(carrier);
        let capacity = region.capacity();
        let symbols = vec![Complex32::ZERO; capacity].into();
        Self { level, region, symbols, ports: Planes::new(carrier.ports, capacity) }
    }

    /// Starts a subframe with its PCFICH.
    pub fn begin(&mut self, layout: &SubframeLayout) {
        self.symbols.fill(Complex32::ZERO);
        let bits = pcfich::bits(self.level, layout, layout.cfi());
        modulate(self.level, &bits, &self.region.pcfich, &mut self.symbols);
    }

    pub fn add_indicator(&mut self, layout: &SubframeLayout, indicator: HarqIndicator) {
        let HarqIndicator { group, sequence, ack } = indicator;
        for (element, nack) in phich::nack(layout, self.region.shares(layout), group, sequence) {
            self.symbols[element] += if ack { -nack } else { nack };
        }
    }

    pub fn add_dci(&mut self, layout: &SubframeLayout, candidate: Candidate, dci: &Dci, rnti: u16) {
        let span = candidate.bits();
        let bits = &mut [0; CCE_BITS][..span.len() / 8];
        dci::encode(self.level, dci, rnti, bits, span.len());
        gold::scramble_from(self.level, pdcch::seed(layout), span.start, bits);
        let groups = &self.region.shares(layout).pdcch[CCE_GROUPS * candidate.first..];
        modulate(self.level, bits, groups, &mut self.symbols);
    }

    /// Precodes what has been added and writes the region.
    pub fn finish(&mut self, layout: &SubframeLayout, map: &mut ElementMap, grid: &mut Grid) {
        self.region.map(layout.control_symbols, map);
        let elements = 0..map.len();
        diversity::precode(
            self.level,
            &self.symbols[..map.len()],
            &mut self.ports.views_mut(elements.clone()),
        );
        if layout.carrier.ports == 4 {
            phich::exchange_ports(self.region.shares(layout), elements, 1, &mut self.ports);
        }
        precoder::scatter(self.level, &self.ports, 0..layout.carrier.ports, map, |_| 1.0, grid);
    }
}

/// Puts each byte on one group as four QPSK symbols.
fn modulate(level: SimdLevel, bits: &[u8], groups: &[Reg], region: &mut [Complex32]) {
    let symbols = &mut [Complex32::ZERO; 4 * CCE_BITS][..4 * bits.len()];
    modulation::modulate(level, Modulation::Qpsk, bits, symbols);
    for (quadruplet, group) in symbols.chunks_exact(4).zip(groups) {
        region[group.elements()].copy_from_slice(quadruplet);
    }
}

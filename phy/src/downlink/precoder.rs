//! From scrambled bits to resource elements on the antennas (TS 36.211 §6.3.2 to §6.3.5).

use stti_dsp::modulation::{self, Modulation};
use stti_dsp::{Complex32, Planes, SimdLevel, diversity, mapping};

use super::elements::{self, ElementMap};
use crate::Carrier;
use crate::grid::Grid;

pub(crate) struct Precoder {
    level: SimdLevel,
    symbols: Box<[Complex32]>,
    ports: Planes,
}

impl Precoder {
    pub fn new(level: SimdLevel, carrier: &Carrier) -> Self {
        let capacity = elements::capacity(carrier.bandwidth.subcarriers());
        let symbols = vec![Complex32::ZERO; capacity].into();
        Self { level, symbols, ports: Planes::new(carrier.ports, capacity) }
    }

    /// Sends `bits` on the ports of the PBCH, times the `gain` of each OFDM symbol.
    pub fn send(
        &mut self,
        bits: &[u8],
        modulation: Modulation,
        map: &ElementMap,
        gain: impl Fn(usize) -> f32,
        grid: &mut Grid,
    ) {
        let symbols = &mut self.symbols[..map.len()];
        modulation::modulate(self.level, modulation, bits, symbols);
        diversity::precode(self.level, symbols, &mut self.ports.views_mut(0..map.len()));
        scatter(self.level, &self.ports, map, gain, grid);
    }
}

/// Puts plane p on antenna p.
pub(super) fn scatter(
    level: SimdLevel,
    ports: &Planes,
    map: &ElementMap,
    gain: impl Fn(usize) -> f32,
    grid: &mut Grid,
) {
    for segment in map.segments() {
        let gain = gain(segment.symbol);
        for (antenna, values) in ports.views(segment.elements).into_iter().enumerate() {
            mapping::scatter(
                level,
                segment.runs,
                values,
                gain,
                grid.row_mut(antenna, segment.symbol),
            );
        }
    }
}

//! The OFDMA channel noise generator of the conformance tests (TS 36.101 A.5): random QPSK, in transmit
//! diversity and at unit energy, on every element that nothing else has.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use stti_dsp::modulation::{self, Modulation};
use stti_dsp::{Complex32, Planes, SimdLevel, diversity};

use super::layout::SubframeLayout;
use crate::Carrier;
use crate::grid::Grid;

pub(super) struct Filler {
    level: SimdLevel,
    random: Xoshiro256PlusPlus,
    bits: Box<[u8]>,
    symbols: Box<[Complex32]>,
    ports: Planes,
    empty: Vec<usize>,
}

impl Filler {
    pub fn new(level: SimdLevel, carrier: &Carrier, seed: u64) -> Self {
        let subcarriers = carrier.bandwidth.subcarriers();
        Self {
            level,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            bits: vec![0; subcarriers / 4].into(),
            symbols: vec![Complex32::ZERO; subcarriers].into(),
            ports: Planes::new(carrier.ports, subcarriers),
            empty: Vec::with_capacity(subcarriers),
        }
    }

    /// Takes a `symbol` that is otherwise complete.
    pub fn fill(&mut self, layout: &SubframeLayout, symbol: usize, grid: &mut Grid) {
        let reserved = if layout.has_broadcast(symbol) { layout.centre() } else { 0..0 };
        self.empty.clear();
        self.empty.extend((0..grid.subcarriers()).filter(|k| !reserved.contains(k)));
        for row in grid.rows(symbol) {
            self.empty.retain(|&k| row[k] == Complex32::ZERO);
        }
        let count = self.empty.len().next_multiple_of(4);
        let (bits, symbols) = (&mut self.bits[..count / 4], &mut self.symbols[..count]);
        self.random.fill_bytes(bits);
        modulation::modulate(self.level, Modulation::Qpsk, bits, symbols);
        diversity::precode(self.level, symbols, &mut self.ports.views_mut(0..count));
        for (row, values) in grid.rows_mut(symbol).into_iter().zip(self.ports.views(0..count)) {
            self.empty.iter().zip(values).for_each(|(&k, &value)| row[k] = value);
        }
    }
}

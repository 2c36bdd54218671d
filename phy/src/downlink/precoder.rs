//! From scrambled bits to resource elements on the antennas (TS 36.211 §6.3.2 to §6.3.5).

use std::f32::consts::SQRT_2;
use std::ops::Range;

use stti_dsp::modulation::{self, Modulation};
use stti_dsp::{Aligned, Complex32, Planes, SimdLevel, diversity, mapping, precoding};

use super::beams::RandomBeams;
use super::dmrs::{Dmrs, MAX_PILOTS};
use super::elements::{self, ElementMap};
use super::scheme::{PrecodingCache, Scheme};
use crate::carrier::MAX_ANTENNAS;
use crate::config::CellConfig;
use crate::grid::Grid;

pub(crate) struct Precoder {
    level: SimdLevel,
    crs_ports: usize,
    symbols: Aligned<Complex32>,
    ports: Planes,
    precoding: PrecodingCache,
    pilot_map: ElementMap,
    beams: RandomBeams,
}

impl Precoder {
    pub fn new(level: SimdLevel, cell: &CellConfig) -> Self {
        let subcarriers = cell.carrier.bandwidth.subcarriers();
        Self {
            level,
            crs_ports: cell.carrier.ports,
            symbols: Aligned::new(elements::max_symbols(subcarriers)),
            ports: Planes::new(MAX_ANTENNAS, elements::capacity(subcarriers)),
            precoding: PrecodingCache::new(cell.carrier.ports),
            pilot_map: ElementMap::new(),
            beams: RandomBeams::new(level, cell.antennas, subcarriers),
        }
    }

    /// Sends `bits` with any DMRS that `scheme` has. On the CRS ports, each OFDM symbol has its `gain`.
    pub fn send(
        &mut self,
        (bits, modulation): (&[u8], Modulation),
        (map, scheme): (&ElementMap, &Scheme),
        gain: impl Fn(usize) -> f32,
        grid: &mut Grid,
    ) {
        let (level, symbols) = (self.level, &mut self.symbols[..map.len() * scheme.layers()]);
        modulation::modulate(level, modulation, bits, symbols);
        let mut ports = self.ports.views_mut(0..map.len());
        ports.truncate(scheme.dmrs().map_or(self.crs_ports, |dmrs| dmrs.ports.count));
        match scheme {
            Scheme::Multiplexing(kind) => {
                self.precoding.get(*kind).apply(level, symbols, &mut ports)
            }
            Scheme::Dmrs(dmrs) if !dmrs.ports.diversity => {
                precoding::split_layers(level, symbols, &mut ports);
            }
            _ => diversity::precode(level, symbols, &mut ports),
        }
        drop(ports);
        match scheme.dmrs() {
            None => scatter(level, &self.ports, 0..self.crs_ports, map, gain, grid),
            Some(dmrs) => self.place_with_pilots(dmrs, map, grid),
        }
    }

    /// Port 7 + i goes on antenna i, unless the UE has random beams.
    fn place_with_pilots(&mut self, dmrs: &Dmrs, map: &ElementMap, grid: &mut Grid) {
        let target = if dmrs.beams.is_some() { self.beams.ports_mut() } else { &mut *grid };
        // On ports 7 and 8, the matrix of §6.3.4.3 lacks the 1/√2.
        let gain = if dmrs.ports.diversity { SQRT_2 } else { 1.0 };
        scatter(self.level, &self.ports, dmrs.ports.numbers(), map, |_| gain, target);
        let mut buffer = [Complex32::ZERO; MAX_PILOTS];
        for port in dmrs.ports.numbers().filter(|_| !dmrs.borrowed) {
            dmrs.map(port, &mut self.pilot_map);
            let values = dmrs.values(self.level, port, &mut buffer);
            for segment in self.pilot_map.segments() {
                let (values, row) =
                    (&values[segment.elements], target.row_mut(port, segment.symbol));
                mapping::scatter(self.level, segment.runs, values, dmrs.amplitude(), row);
            }
        }
        if let Some(beams) = dmrs.beams {
            let pilots = dmrs.symbols().filter(|_| !dmrs.borrowed);
            let symbols = map.segments().map(|segment| segment.symbol).chain(pilots);
            symbols.for_each(|symbol| self.beams.steer(beams, dmrs.prbs, symbol, grid));
        }
    }
}

/// Puts the first planes on `antennas`.
pub(super) fn scatter(
    level: SimdLevel,
    ports: &Planes,
    antennas: Range<usize>,
    map: &ElementMap,
    gain: impl Fn(usize) -> f32,
    grid: &mut Grid,
) {
    for segment in map.segments() {
        let gain = gain(segment.symbol);
        for (antenna, values) in antennas.clone().zip(ports.views(segment.elements)) {
            let row = grid.row_mut(antenna, segment.symbol);
            mapping::scatter(level, segment.runs, values, gain, row);
        }
    }
}

//! CSI reference signals, with and without power (TS 36.211 §6.10.5).

use std::iter::zip;

use stti_dsp::{Complex32, Planes, SimdLevel, reference};

use super::crs::SEQUENCE_PRBS;
use super::layout::SubframeLayout;
use crate::carrier::{MAX_PRBS, PRB_SUBCARRIERS};
use crate::grid::Grid;
use crate::time::{SUBFRAME_SYMBOLS, Subframe};

/// For each symbol of a subframe, a bit for each subcarrier that is taken in every PRB.
pub(crate) type Masks = [u16; SUBFRAME_SYMBOLS];

/// k′ and the first symbol of each configuration, in a normal subframe (Table 6.10.5.2-1).
#[rustfmt::skip]
const PLACES: [(usize, usize); 32] = [
    (9, 5), (11, 9), (9, 9), (7, 9), (9, 12), (8, 5), (10, 9), (8, 9), (6, 9), (8, 12),
    (3, 5), (2, 5), (5, 9), (4, 9), (3, 9), (2, 9), (1, 9), (0, 9), (3, 12), (2, 12),
    (11, 8), (9, 8), (7, 8), (10, 8), (8, 8), (6, 8), (5, 8), (4, 8), (3, 8), (2, 8), (1, 8), (0, 8),
];

/// One CSI-RS configuration in its subframes. A zero-power one has the elements of four ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CsiRs {
    pub ports: usize,
    pub config: usize,
    /// I_CSI-RS.
    pub subframe_config: usize,
    /// `None` without power.
    pub scrambling_id: Option<usize>,
}

/// The elements of all `resources` in one subframe.
pub(crate) fn masks(resources: &[CsiRs], layout: &SubframeLayout) -> Masks {
    let mut masks = Masks::default();
    for resource in resources {
        for symbol in resource.symbols(layout).into_iter().flatten() {
            masks[symbol] |= resource.mask();
        }
    }
    masks
}

impl CsiRs {
    /// Whether Table 6.10.5.2-1 has configuration `config` for this many `ports`.
    pub fn exists(config: usize, ports: usize) -> bool {
        PLACES.get(config).is_some_and(|&(k, _)| ports < 4 || k >= 6)
    }

    /// Table 6.10.5.3-1.
    fn is_due(&self, subframe: Subframe) -> bool {
        let period = 5 << (self.subframe_config / 5 + 1).ilog2();
        subframe.0 as usize % period == self.subframe_config + 5 - period
    }

    /// Whether the two would ever put different signals on one element.
    pub fn collides_with(&self, other: &Self) -> bool {
        let signal = |one: &Self| (one.ports, one.config, one.scrambling_id);
        PLACES[self.config].1 == PLACES[other.config].1
            && self.mask() & other.mask() != 0
            && signal(self) != signal(other)
            && (0..80).map(Subframe).any(|subframe| self.is_due(subframe) && other.is_due(subframe))
    }

    /// The subcarrier of port 15 + `port`.
    fn subcarrier(&self, port: usize) -> usize {
        PLACES[self.config].0 - 6 * (port / 2)
    }

    fn mask(&self) -> u16 {
        1 << self.subcarrier(0) | 1 << self.subcarrier(self.ports - 1)
    }

    /// Its two symbols, unless it is not due or must yield to DwPTS, SIB1, PBCH, PSS or SSS (§6.10.5.2).
    pub fn symbols(&self, layout: &SubframeLayout) -> Option<[usize; 2]> {
        let first = match (layout.downlink_symbols, self.config) {
            _ if !self.is_due(layout.subframe) || layout.subframe.0 % 20 == 5 => return None,
            (SUBFRAME_SYMBOLS, config) => PLACES[config].1,
            (9.., 0 | 5 | 10 | 11) | (11.., 1 | 3 | 6 | 8 | 12 | 13 | 16 | 17) => 5,
            (11.., 2 | 7 | 14 | 15) => 9,
            _ => return None,
        };
        let symbols = [first, first + if self.config < 20 { 1 } else { 2 }];
        symbols.iter().all(|&symbol| !layout.has_broadcast(symbol)).then_some(symbols)
    }

    /// The sequence of one of its symbols, unless it has no power (§6.10.5.1).
    fn sequence(
        &self,
        level: SimdLevel,
        layout: &SubframeLayout,
        symbol: usize,
    ) -> Option<[Complex32; MAX_PRBS]> {
        let id = self.scrambling_id?;
        // 7 (n_s + 1) + l + 1, with n_s and l run together.
        let time = SUBFRAME_SYMBOLS * layout.subframe.number() + symbol + 8;
        let seed = ((time * (2 * id + 1)) << 10) + 2 * id + 1;
        let (mut values, prbs) = ([Complex32::ZERO; MAX_PRBS], layout.prbs());
        reference::downlink(level, seed as u32, (SEQUENCE_PRBS - prbs) / 2, &mut values[..prbs]);
        Some(values)
    }

    /// Puts port 15 + i on antenna i, if `symbol` is one of its two (§6.10.5.2).
    pub fn map(
        &self,
        level: SimdLevel,
        layout: &SubframeLayout,
        symbol: usize,
        gain: f32,
        grid: &mut Grid,
    ) {
        let Some(second) =
            self.symbols(layout).and_then(|both| both.iter().position(|&one| one == symbol))
        else {
            return;
        };
        let Some(values) = self.sequence(level, layout, symbol) else { return };
        for port in 0..self.ports {
            let row = &mut grid.row_mut(port, symbol)[self.subcarrier(port)..];
            for (element, value) in row.iter_mut().step_by(PRB_SUBCARRIERS).zip(values) {
                *element = value * (gain * cover(port, second));
            }
        }
    }

    /// Writes the raw channel in each PRB, indexed `port * antennas + antenna`. It has half the noise
    /// of an element.
    pub fn despread(
        &self,
        level: SimdLevel,
        layout: &SubframeLayout,
        grid: &Grid,
        channel: &mut Planes,
    ) {
        channel.clear();
        for (second, symbol) in self.symbols(layout).into_iter().flatten().enumerate() {
            let Some(values) = self.sequence(level, layout, symbol) else { return };
            for link in 0..channel.count() {
                let (port, antenna) = (link / grid.antennas(), link % grid.antennas());
                let elements = zip(self.elements(port, grid.row(antenna, symbol)), values);
                for (sum, (element, value)) in zip(channel.plane_mut(link), elements) {
                    *sum += element * value.conj() * (0.5 * cover(port, second));
                }
            }
        }
    }

    /// The mean power on the elements of a resource with four ports, in a subframe that has it.
    pub fn power(&self, layout: &SubframeLayout, grid: &Grid, antenna: usize) -> f32 {
        let rows =
            self.symbols(layout).into_iter().flatten().map(|symbol| grid.row(antenna, symbol));
        let elements = rows.flat_map(|row| self.elements(0, row).chain(self.elements(2, row)));
        elements.map(Complex32::norm_sqr).sum::<f32>() / (4 * layout.prbs()) as f32
    }

    fn elements<'a>(
        &self,
        port: usize,
        row: &'a [Complex32],
    ) -> impl Iterator<Item = &'a Complex32> + use<'a> {
        row[self.subcarrier(port)..].iter().step_by(PRB_SUBCARRIERS)
    }
}

/// w_l″ of port 15 + `port` in its first or second `symbol`.
fn cover(port: usize, symbol: usize) -> f32 {
    if port % 2 == 1 && symbol == 1 { -1.0 } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_subframe_configuration_gives_period_and_offset() {
        for (subframe_config, period, offset) in [
            (0, 5, 0),
            (4, 5, 4),
            (5, 10, 0),
            (14, 10, 9),
            (15, 20, 0),
            (34, 20, 19),
            (35, 40, 0),
            (74, 40, 39),
            (75, 80, 0),
            (154, 80, 79),
        ] {
            let resource = CsiRs { ports: 1, config: 0, subframe_config, scrambling_id: None };
            let due = (0..160).filter(|&subframe| resource.is_due(Subframe(subframe)));
            assert!(due.eq((offset..160).step_by(period)), "{subframe_config}");
        }
    }
}

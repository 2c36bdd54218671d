//! The UE-specific reference signals of slot and subslot PDSCH, and of the SPDCCH (TS 36.211 §6.10.3,
//! §6.10.3A). Port 107 is sent like port 7.

mod estimate;
mod history;
mod pattern;
mod sharing;

use std::f32::consts::SQRT_2;
use std::iter::zip;
use std::ops::Range;

use stti_dsp::{Complex32, SimdLevel, reference};

pub(crate) use estimate::DmrsEstimator;
pub(crate) use sharing::LastDmrs;

use self::pattern::Pattern;
use super::beams::Beams;
use super::crs::SEQUENCE_PRBS;
use super::elements::ElementMap;
use super::layout::SubframeLayout;
use super::scheme::Ports;
use crate::config::UeDownlink;
use crate::prb::PrbSet;
use crate::time::{Tti, TtiLength};

/// The most values of the sequence that one port uses.
pub(crate) const MAX_PILOTS: usize = 2 * 3 * SEQUENCE_PRBS;

/// n_SCID of the SPDCCH.
const CONTROL_SCRAMBLING: usize = 2;

/// The pilots from which one transmission is demodulated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dmrs {
    pub ports: Ports,
    /// Whole precoding bundles.
    pub prbs: PrbSet,
    /// The TTI that holds the pilots.
    pub tti: Tti,
    /// Whether that is the subslot before the transmission.
    pub borrowed: bool,
    /// Whether one precoder serves all of `prbs` (TS 36.213 §7.1.6.5).
    pub wideband: bool,
    /// How the base station spreads the ports over its antennas, if it does. Receivers do not look.
    pub beams: Option<Beams>,
    pattern: Pattern,
    /// The first of two.
    symbol: usize,
    /// c_init.
    seed: u32,
    /// Against the data of one layer.
    amplitude: f32,
}

impl Dmrs {
    /// For a PDSCH. `layout` and `tti` are those of the pilots, and `id` is n_ID.
    pub fn of_data(
        layout: &SubframeLayout,
        ue: &UeDownlink,
        tti: Tti,
        ports: Ports,
        id: usize,
    ) -> Self {
        let (pattern, symbol) = match tti.length() {
            TtiLength::Slot => (Pattern::of_slot_data(layout), [3, 9][tti.index()]),
            _ => (Pattern::of_subslot(layout, ue, tti), layout.symbols(tti).start),
        };
        let seed = (((layout.subframe.number() + 1) * (2 * id + 1)) << 16) + ports.scrambling;
        Self {
            ports,
            prbs: PrbSet::EMPTY,
            tti,
            borrowed: false,
            wideband: false,
            beams: ue.dmrs.random_precoder.then_some(Beams {
                subframe: tti.subframe(),
                wideband: ue.dmrs.wideband,
                fixed: ue.dmrs.fixed_precoder,
                gain: ue.dmrs.data_gain,
            }),
            pattern,
            symbol,
            seed: seed as u32,
            // Above two layers, each port is silent on the other pair's elements (TS 36.213 §5.2).
            amplitude: if ports.count > 2 { SQRT_2 } else { 1.0 },
        }
    }

    /// For an SPDCCH on `prbs`, of a set with the scrambling identity `id`.
    pub fn of_control(
        layout: &SubframeLayout,
        ue: &UeDownlink,
        tti: Tti,
        prbs: PrbSet,
        id: usize,
    ) -> Self {
        let ports = Ports { first: 0, count: 1, diversity: false, scrambling: CONTROL_SCRAMBLING };
        let data = Self::of_data(layout, ue, tti, ports, id);
        let pattern = match tti.length() {
            TtiLength::Slot => Pattern::of_slot_control(layout),
            _ => data.pattern,
        };
        let beams = data.beams.map(|beams| Beams { wideband: false, gain: 1.0, ..beams });
        Self { prbs, beams, pattern, symbol: layout.symbols(tti).start, ..data }
    }

    pub fn symbols(&self) -> Range<usize> {
        self.symbol..self.symbol + 2
    }

    /// The elements of its own transmission that it takes.
    pub fn mask(&self, symbol: usize, prb: usize) -> u16 {
        let present = !self.borrowed && self.symbols().contains(&symbol);
        if present { self.pattern.up_to(self.ports.numbers().end - 1, prb) } else { 0 }
    }

    /// Lists the elements of port 7 + `port`.
    pub fn map(&self, port: usize, map: &mut ElementMap) {
        map.clear();
        for symbol in self.symbols() {
            for prb in self.prbs.iter() {
                map.push(symbol, prb..prb + 1, self.pattern.of_port(port, prb));
            }
        }
    }

    /// Writes w_p(l′) r(m) for each element of that list, and returns them.
    pub fn values<'a>(
        &self,
        level: SimdLevel,
        port: usize,
        buffer: &'a mut [Complex32; MAX_PILOTS],
    ) -> &'a [Complex32] {
        let (per_prb, mut count) = (self.pattern.per_prb(), 0);
        reference::downlink(level, self.seed, 0, &mut buffer[..2 * per_prb * SEQUENCE_PRBS]);
        for l in 0..2 {
            let start = count;
            for prbs in self.prbs.stretches() {
                let first = per_prb * (l * SEQUENCE_PRBS + prbs.start);
                buffer.copy_within(first..first + per_prb * prbs.len(), count);
                count += per_prb * prbs.len();
            }
            // Table 6.10.3.2-2: ports 8 and 10 have [−1, +1], which is reversed for odd m′.
            if port % 2 == 1 {
                for (value, m) in zip(&mut buffer[start..count], (0..per_prb).cycle()) {
                    *value *= if (m + l) % 2 == 0 { -1.0 } else { 1.0 };
                }
            }
        }
        &buffer[..count]
    }

    pub fn amplitude(&self) -> f32 {
        self.amplitude
    }
}

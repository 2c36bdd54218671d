//! The room that other channels leave for sounding (TS 36.211 §5.5.3, TS 36.213 §8.2).

use std::ops::Range;

use crate::time::{SUBFRAME_SYMBOLS, Tti};
use crate::{Bandwidth, Carrier, Duplex};

/// T_SFC and Δ_SFC (TS 36.211 Table 5.5.3.3-1).
#[rustfmt::skip]
const FDD_SUBFRAMES: [(usize, &[usize]); 15] = [
    (1, &[0]), (2, &[0]), (2, &[1]), (5, &[0]), (5, &[1]), (5, &[2]), (5, &[3]), (5, &[0, 1]),
    (5, &[2, 3]), (10, &[0]), (10, &[1]), (10, &[2]), (10, &[3]), (10, &[0, 1, 2, 3, 4, 6, 8]),
    (10, &[0, 1, 2, 3, 4, 5, 6, 8]),
];

/// T_SFC and Δ_SFC (TS 36.211 Table 5.5.3.3-2).
#[rustfmt::skip]
const TDD_SUBFRAMES: [(usize, &[usize]); 14] = [
    (5, &[1]), (5, &[1, 2]), (5, &[1, 3]), (5, &[1, 4]), (5, &[1, 2, 3]), (5, &[1, 2, 4]),
    (5, &[1, 3, 4]), (5, &[1, 2, 3, 4]), (10, &[1, 2, 6]), (10, &[1, 3, 6]), (10, &[1, 6, 7]),
    (10, &[1, 2, 6, 8]), (10, &[1, 3, 6, 9]), (10, &[1, 4, 6, 7]),
];

/// A cell's SRS subframes and band. The default has none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sounding {
    subframes: [bool; 10],
    prbs: Range<usize>,
    /// ackNackSRS-SimultaneousTransmission.
    shortens_control: bool,
}

impl Sounding {
    /// m_SRS,0 by srs-BandwidthConfig (TS 36.211 Tables 5.5.3.2-1 to -4). Some exceed the carrier.
    pub fn widths(bandwidth: Bandwidth) -> [usize; 8] {
        match bandwidth.prbs() {
            ..=40 => [36, 32, 24, 20, 16, 12, 8, 4],
            41..=60 => [48, 48, 40, 36, 32, 24, 20, 16],
            61..=80 => [72, 64, 60, 48, 48, 40, 36, 32],
            _ => [96, 96, 80, 72, 64, 60, 48, 48],
        }
    }

    pub fn new(carrier: &Carrier, subframes: usize, width: usize, shortens_control: bool) -> Self {
        let (period, offsets) = match carrier.duplex {
            Duplex::Fdd => FDD_SUBFRAMES[subframes],
            Duplex::Tdd => TDD_SUBFRAMES[subframes],
        };
        let first = carrier.bandwidth.prbs() / 2 - width / 2;
        Self {
            subframes: std::array::from_fn(|number| offsets.contains(&(number % period))),
            prbs: first..first + width,
            shortens_control,
        }
    }

    /// The symbols of `tti` that PUSCH on `prbs` may use (TS 36.211 §5.3.4).
    pub fn pusch_symbols(&self, tti: Tti, prbs: Range<usize>) -> Range<usize> {
        self.symbols(tti, prbs.start < self.prbs.end && self.prbs.start < prbs.end)
    }

    /// The symbols of `tti` that SPUCCH formats 1, 1a and 1b use (TS 36.213 §8.2).
    pub fn spucch_symbols(&self, tti: Tti) -> Range<usize> {
        self.symbols(tti, self.shortens_control)
    }

    fn symbols(&self, tti: Tti, yields: bool) -> Range<usize> {
        let reserved = yields && self.subframes[tti.subframe().number()];
        let symbols = tti.uplink_symbols();
        symbols.start..symbols.end.min(SUBFRAME_SYMBOLS - usize::from(reserved))
    }
}

//! The room that other channels leave for sounding (TS 36.211 §5.5.3, TS 36.213 §8.2).

mod resource;
mod signal;

use std::ops::Range;

pub(crate) use resource::{Resource, Schedule, UeSounding};
pub(super) use signal::{Receiver, map};

use crate::time::{SUBFRAME_SYMBOLS, Subframe, Tti};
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
    /// m_SRS,b.
    tree: Option<[usize; 4]>,
    /// ackNackSRS-SimultaneousTransmission.
    shortens_control: bool,
}

impl Sounding {
    /// m_SRS,0 by srs-BandwidthConfig (TS 36.211 Tables 5.5.3.2-1 to -4). Some exceed the carrier.
    pub fn widths(bandwidth: Bandwidth) -> [usize; 8] {
        resource::trees(bandwidth).map(|tree| tree[0])
    }

    pub fn new(carrier: &Carrier, subframes: usize, row: usize, shortens_control: bool) -> Self {
        let (period, offsets) = match carrier.duplex {
            Duplex::Fdd => FDD_SUBFRAMES[subframes],
            Duplex::Tdd => TDD_SUBFRAMES[subframes],
        };
        let tree = resource::trees(carrier.bandwidth)[row];
        let width = tree[0];
        let first = carrier.bandwidth.prbs() / 2 - width / 2;
        Self {
            subframes: std::array::from_fn(|number| offsets.contains(&(number % period))),
            prbs: first..first + width,
            tree: Some(tree),
            shortens_control,
        }
    }

    pub fn tree(&self) -> Option<[usize; 4]> {
        self.tree
    }

    pub fn is_in(&self, subframe: Subframe) -> bool {
        self.subframes[subframe.number()]
    }

    /// Whether a UE sends its SRS beside HARQ-ACK or SR on a control channel, or drops it (TS 36.213 §8.2).
    pub fn goes_with_control(&self) -> bool {
        self.shortens_control
    }

    /// The symbols of `tti` that PUSCH on `prbs` may use (TS 36.211 §5.3.4), where the UE
    /// `sounds` or may be asked to.
    pub fn pusch_symbols(&self, tti: Tti, prbs: Range<usize>, sounds: bool) -> Range<usize> {
        self.symbols(tti, sounds || prbs.start < self.prbs.end && self.prbs.start < prbs.end)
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

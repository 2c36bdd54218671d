//! What identifies and dimensions a carrier.

use std::fmt;

use serde::Serialize;

/// Subcarriers in a resource block, N_sc^RB.
pub(crate) const PRB_SUBCARRIERS: usize = 12;
/// Resource blocks of the widest carrier.
pub(crate) const MAX_PRBS: usize = 100;
/// The most antennas or antenna ports at either end.
pub(crate) const MAX_ANTENNAS: usize = 4;

/// Physical-layer cell identity, N_ID^cell (TS 36.211 §6.11).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CellId(u16);

impl CellId {
    /// `None` outside 0 to 503.
    pub fn new(id: u16) -> Option<Self> {
        (id <= 503).then_some(Self(id))
    }

    /// The identity as a number.
    pub fn get(self) -> u16 {
        self.0
    }
}

impl fmt::Display for CellId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// One of the six channel bandwidths (TS 36.101 Table 5.6-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bandwidth(u8);

impl Bandwidth {
    /// The bandwidths in the order of the MIB's dl-Bandwidth.
    pub const ALL: [Self; 6] = [Self(6), Self(15), Self(25), Self(50), Self(75), Self(100)];

    /// `None` unless `prbs` is 6, 15, 25, 50, 75 or 100.
    pub fn new(prbs: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|bandwidth| bandwidth.prbs() == prbs)
    }

    /// Resource blocks, N_RB.
    pub fn prbs(self) -> usize {
        self.0.into()
    }

    /// Occupied subcarriers.
    pub fn subcarriers(self) -> usize {
        self.prbs() * PRB_SUBCARRIERS
    }

    /// The nominal channel width.
    pub fn megahertz(self) -> f64 {
        if self.0 == 6 { 1.4 } else { f64::from(self.0) / 5.0 }
    }

    /// The customary FFT size, from 128 to 2048.
    pub fn fft_size(self) -> usize {
        if self.0 == 75 { 1536 } else { self.subcarriers().next_power_of_two() }
    }

    /// The customary sample rate, from 1.92 to 30.72 MHz.
    pub fn sample_rate_hz(self) -> f64 {
        Numerology::of(self).sample_rate_hz()
    }
}

/// Frame structure type 1 or 2 (TS 36.211 §4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Duplex {
    /// Frequency-division duplex.
    #[default]
    Fdd,
    /// Time-division duplex.
    Tdd,
}

impl fmt::Display for Duplex {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(if *self == Self::Fdd { "FDD" } else { "TDD" })
    }
}

/// The cyclic prefix (TS 36.211 Table 6.12-1). The extended one is only received.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum CyclicPrefix {
    /// Seven symbols in a slot.
    #[default]
    Normal,
    /// Six symbols in a slot.
    Extended,
}

impl CyclicPrefix {
    /// Symbols in a slot, N_symb.
    pub fn slot_symbols(self) -> usize {
        match self {
            Self::Normal => 7,
            Self::Extended => 6,
        }
    }

    /// Symbols in a subframe.
    pub fn subframe_symbols(self) -> usize {
        2 * self.slot_symbols()
    }
}

/// The share of the control region that PHICH takes, N_g (TS 36.211 §6.9).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub enum PhichResource {
    /// N_g = 1/6.
    #[serde(rename = "1/6")]
    OneSixth,
    /// N_g = 1/2.
    #[serde(rename = "1/2")]
    Half,
    /// N_g = 1.
    #[default]
    #[serde(rename = "1")]
    One,
    /// N_g = 2.
    #[serde(rename = "2")]
    Two,
}

/// How many symbols PHICH spreads over (TS 36.211 Table 6.9.3-1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum PhichDuration {
    /// One.
    #[default]
    Normal,
    /// Three, or two in subframes with a short control region.
    Extended,
}

/// What a carrier says of itself through PSS, SSS and PBCH.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Carrier {
    /// From PSS and SSS.
    pub id: CellId,
    /// From the distance between PSS and SSS.
    pub duplex: Duplex,
    /// From the distance between PSS and SSS.
    pub prefix: CyclicPrefix,
    /// From the MIB.
    pub bandwidth: Bandwidth,
    /// CRS ports: 1, 2 or 4. From the mask on the MIB's CRC.
    pub ports: usize,
    /// From the MIB.
    pub phich_resource: PhichResource,
    /// From the MIB.
    pub phich_duration: PhichDuration,
}

/// How symbols lie on the sample grid (TS 36.211 §5.6, §6.12). Symbols count through the subframe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Numerology {
    fft_size: usize,
    prefix: CyclicPrefix,
}

impl Numerology {
    /// The subcarrier spacing, Δf.
    pub const SPACING_HZ: f64 = 15e3;

    /// `None` unless `fft_size` is a multiple of 128, which keeps every prefix whole, up to 8192.
    pub fn new(fft_size: usize, prefix: CyclicPrefix) -> Option<Self> {
        let whole = fft_size.is_multiple_of(128) && (128..=8192).contains(&fft_size);
        whole.then_some(Self { fft_size, prefix })
    }

    /// The customary numerology of a bandwidth, with the normal prefix.
    pub fn of(bandwidth: Bandwidth) -> Self {
        Self { fft_size: bandwidth.fft_size(), prefix: CyclicPrefix::Normal }
    }

    /// Samples in a symbol without its prefix.
    pub fn fft_size(self) -> usize {
        self.fft_size
    }

    /// The kind of prefix.
    pub fn prefix(self) -> CyclicPrefix {
        self.prefix
    }

    /// Samples per second.
    pub fn sample_rate_hz(self) -> f64 {
        self.fft_size as f64 * Self::SPACING_HZ
    }

    /// Samples in a subframe.
    pub fn subframe_samples(self) -> usize {
        15 * self.fft_size
    }

    /// Samples in the prefix of `symbol`.
    pub fn prefix_samples(self, symbol: usize) -> usize {
        let per_128 = match self.prefix {
            CyclicPrefix::Normal if symbol.is_multiple_of(7) => 10,
            CyclicPrefix::Normal => 9,
            CyclicPrefix::Extended => 32,
        };
        per_128 * self.fft_size / 128
    }

    /// Where the prefix of `symbol` starts in its subframe. One past the last symbol gives the end.
    pub fn symbol_start(self, symbol: usize) -> usize {
        let per_128 = match self.prefix {
            CyclicPrefix::Normal => 137 * symbol + symbol.div_ceil(7),
            CyclicPrefix::Extended => 160 * symbol,
        };
        per_128 * self.fft_size / 128
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn symbols_tile_the_subframe() {
        for prefix in [CyclicPrefix::Normal, CyclicPrefix::Extended] {
            let numerology = Numerology::new(1536, prefix).unwrap();
            let mut end = 0;
            for symbol in 0..prefix.subframe_symbols() {
                assert_eq!(numerology.symbol_start(symbol), end);
                end += numerology.prefix_samples(symbol) + 1536;
            }
            assert_eq!(end, numerology.subframe_samples());
            assert_eq!(numerology.symbol_start(prefix.subframe_symbols()), end);
        }
    }

    #[test]
    fn bandwidths_have_their_usual_fft_sizes() {
        assert_eq!(Bandwidth::ALL.map(Bandwidth::fft_size), [128, 256, 512, 1024, 1536, 2048]);
    }
}

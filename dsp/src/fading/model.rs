//! The tables of TS 36.101 Annex B.

use std::fmt;
use std::str::FromStr;

use crate::Complex32;

/// The highest Doppler frequency that can be simulated.
pub const MAX_DOPPLER_HZ: f64 = 2000.0;

/// What lies between the antennas. It parses from names such as `awgn`, `epa5` and `etu70`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Propagation {
    /// The constant matrices of TS 36.101 §B.1, which have full rank. Named `awgn`.
    Static,
    /// Independent Rayleigh paths with the classical Doppler spectrum (TS 36.101 §B.2).
    Fading {
        /// The paths' delays and powers.
        profile: Profile,
        /// The maximum Doppler frequency, from 0 to [`MAX_DOPPLER_HZ`].
        doppler_hz: f64,
    },
}

/// A name that is no [`Propagation`].
#[derive(Debug, thiserror::Error)]
#[error(
    "unknown channel {0:?}; allowed: awgn, or epa, eva or etu followed by a Doppler frequency of \
     0 to {MAX_DOPPLER_HZ} Hz, as in epa5, eva30 and etu70"
)]
pub struct UnknownPropagation(String);

impl FromStr for Propagation {
    type Err = UnknownPropagation;

    fn from_str(name: &str) -> Result<Self, UnknownPropagation> {
        let lower = name.to_ascii_lowercase();
        if lower == "awgn" {
            return Ok(Self::Static);
        }
        let fading = |profile: Profile| {
            let doppler_hz = lower.strip_prefix(profile.name())?.parse().ok()?;
            let allowed = (0.0..=MAX_DOPPLER_HZ).contains(&doppler_hz);
            allowed.then_some(Self::Fading { profile, doppler_hz })
        };
        let found = [Profile::Epa, Profile::Eva, Profile::Etu].into_iter().find_map(fading);
        found.ok_or_else(|| UnknownPropagation(name.to_owned()))
    }
}

impl fmt::Display for Propagation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Static => formatter.write_str("awgn"),
            Self::Fading { profile, doppler_hz } => {
                write!(formatter, "{}{doppler_hz}", profile.name())
            }
        }
    }
}

/// A delay profile (TS 36.101 §B.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// Extended Pedestrian A, Table B.2.1-2.
    Epa,
    /// Extended Vehicular A, Table B.2.1-3.
    Eva,
    /// Extended Typical Urban, Table B.2.1-4.
    Etu,
}

impl Profile {
    fn name(self) -> &'static str {
        ["epa", "eva", "etu"][self as usize]
    }

    /// Each path's delay in seconds and its share of the power, earliest first.
    pub(super) fn paths(self) -> Vec<(f64, f64)> {
        let (delays_ns, powers_db): (&[u16], &[f64]) = match self {
            Self::Epa => {
                (&[0, 30, 70, 90, 110, 190, 410], &[0.0, -1.0, -2.0, -3.0, -8.0, -17.2, -20.8])
            }
            Self::Eva => (
                &[0, 30, 150, 310, 370, 710, 1090, 1730, 2510],
                &[0.0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9],
            ),
            Self::Etu => (
                &[0, 50, 120, 200, 230, 500, 1600, 2300, 5000],
                &[-1.0, -1.0, -1.0, 0.0, 0.0, 0.0, -3.0, -5.0, -7.0],
            ),
        };
        let powers = powers_db.iter().map(|db| libm::exp10(db / 10.0));
        let total: f64 = powers.clone().sum();
        let delays = delays_ns.iter().map(|&ns| f64::from(ns) * 1e-9);
        delays.zip(powers.map(|power| power / total)).collect()
    }
}

/// How alike the fading at neighbouring antennas is (TS 36.101 §B.2.3.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Correlation {
    /// Independent links.
    #[default]
    Low,
    /// 0.3 at the base station, 0.9 at the terminal.
    Medium,
    /// 0.9 at both ends.
    High,
}

impl Correlation {
    /// α for the base station and β for the terminal (Table B.2.3.2-1).
    pub(super) fn parameters(self) -> (f64, f64) {
        match self {
            Self::Low => (0.0, 0.0),
            Self::Medium => (0.3, 0.9),
            Self::High => (0.9, 0.9),
        }
    }
}

/// The lower-triangular L for which L·Lᵀ is the correlation matrix of one end's antennas
/// (Tables B.2.3.1-1 and B.2.3.1-2), by Cholesky's method.
pub(super) fn correlation_root(parameter: f64, antennas: usize) -> [[f64; 4]; 4] {
    let mut root = [[0.0; 4]; 4];
    for row in 0..antennas {
        for column in 0..=row {
            let distance = (row - column) as f64 / (antennas - 1).max(1) as f64;
            let known: f64 = (0..column).map(|k| root[row][k] * root[column][k]).sum();
            let rest = libm::pow(parameter, distance * distance) - known;
            root[row][column] =
                if row == column { rest.sqrt() } else { rest / root[column][column] };
        }
    }
    root
}

/// One element of the static channel matrix (TS 36.101 §B.1.2). The matrices for two receive
/// antennas (§B.1.1) are its first two rows; for one, which the annex lacks, we take the first.
pub(super) fn static_gain(ports: usize, port: usize, antenna: usize) -> Complex32 {
    let quarter_turns = match ports {
        1 => 0,
        2 => [[0, 1], [0, 3], [0, 1], [0, 3]][antenna][port],
        _ => [[0, 0, 1, 1], [0, 0, 3, 3], [0, 2, 1, 3], [0, 2, 3, 1]][antenna][port],
    };
    Complex32::I.powu(quarter_turns)
}

//! Starting values for the radios that we know. None has been tried on hardware.

use soapysdr::Direction;

use super::mega;
use crate::Error;

/// How a radio's sample rate comes about.
enum MasterClock {
    /// The driver derives it from the rate.
    Derived,
    /// Any multiple of the rate up to this, which two channels share.
    UpTo(f64),
    /// The rate divides one of these.
    OneOf(&'static [f64]),
}

/// Antennas, each with the frequency below which it is the choice.
type Antennas = &'static [(f64, &'static str)];

pub(super) struct Preset {
    pub(super) name: &'static str,
    /// What discovery or the hardware key calls such a radio, in lower case without punctuation.
    models: &'static [&'static str],
    master_clock: MasterClock,
    receive_antennas: Antennas,
    transmit_antennas: Antennas,
    pub(super) receive_gain_db: Option<f64>,
    /// Whether its analogue filters should be set to the sample rate.
    pub(super) has_filters: bool,
    /// The largest packet that is sure to fit a frame of its link; 0 leaves packets alone.
    pub(super) largest_packet: usize,
    /// Guesses at the delay from transmitter to receiver, in samples, by rate in Msps.
    advances: &'static [(f64, i64)],
}

const ANY: f64 = f64::INFINITY;

pub(super) const NONE: Preset = Preset {
    name: "none",
    models: &[],
    master_clock: MasterClock::Derived,
    receive_antennas: &[],
    transmit_antennas: &[],
    receive_gain_db: None,
    has_filters: false,
    largest_packet: 0,
    advances: &[],
};

const NETWORKED_USRP: Preset = Preset {
    receive_antennas: &[(ANY, "RX2")],
    transmit_antennas: &[(ANY, "TX/RX")],
    largest_packet: 360,
    ..NONE
};

const LIME: Preset = Preset {
    receive_gain_db: Some(30.0),
    has_filters: true,
    largest_packet: 1020,
    advances: &[(1.92, 28), (3.84, 51), (5.76, 74), (11.52, 78), (15.36, 86), (23.04, 102)],
    ..NONE
};

static PRESETS: [Preset; 6] = [
    Preset {
        name: "b200",
        models: &["b200", "b205", "b206", "b210"],
        master_clock: MasterClock::UpTo(61.44e6),
        receive_gain_db: Some(40.0),
        has_filters: true,
        largest_packet: 2000,
        advances: &[(1.92, 57), (3.84, 60), (5.76, 92), (11.52, 120), (15.36, 80), (23.04, 160)],
        ..NETWORKED_USRP
    },
    Preset {
        name: "x310",
        models: &["x300", "x310"],
        master_clock: MasterClock::OneOf(&[184.32e6, 200e6]),
        receive_gain_db: Some(15.0),
        advances: &[(30.72, 45)],
        ..NETWORKED_USRP
    },
    Preset {
        name: "n310",
        models: &["n300", "n310"],
        master_clock: MasterClock::OneOf(&[122.88e6, 125e6, 153.6e6]),
        receive_gain_db: Some(40.0),
        ..NETWORKED_USRP
    },
    Preset {
        name: "lime-usb",
        models: &["limesdrusb"],
        receive_antennas: &[(1e9, "LNAL"), (2e9, "LNAW"), (ANY, "LNAH")],
        transmit_antennas: &[(2e9, "BAND1"), (ANY, "BAND2")],
        ..LIME
    },
    Preset {
        name: "lime-mini",
        models: &["limesdrmini"],
        receive_antennas: &[(1.7e9, "LNAW"), (ANY, "LNAH")],
        transmit_antennas: &[(2e9, "BAND2"), (ANY, "BAND1")],
        ..LIME
    },
    NONE,
];

fn divides(rate_hz: f64, clock_hz: f64) -> bool {
    let ratio = clock_hz / rate_hz;
    ratio > 0.5 && (ratio - ratio.round()).abs() < 1e-6
}

impl Preset {
    pub(super) fn named(name: &str) -> Result<&'static Self, Error> {
        PRESETS.iter().find(|preset| preset.name == name).ok_or_else(|| {
            let names: Vec<_> = PRESETS.iter().map(|preset| preset.name).collect();
            Error::Invalid(format!("--preset {name} is unknown; allowed: {}", names.join(", ")))
        })
    }

    pub(super) fn recognise(model: &str) -> Option<&'static Self> {
        let model = model.to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "");
        PRESETS.iter().find(|preset| preset.models.iter().any(|name| model.starts_with(name)))
    }

    /// The master clock to open with: the one `asked` for if it gives the rate, or else ours.
    pub(super) fn master_clock_hz(
        &self,
        asked: Option<f64>,
        rate_hz: f64,
        channels: usize,
    ) -> Result<Option<f64>, Error> {
        let (name, rate) = (self.name, mega(rate_hz));
        let (ours, highest) = match self.master_clock {
            MasterClock::Derived => return Ok(asked),
            MasterClock::UpTo(shared) => {
                let highest = shared / channels.min(2) as f64;
                if rate_hz > highest {
                    return Err(Error::Invalid(format!(
                        "a {name} cannot run {channels} channel(s) at {rate} Msps; allowed: up to \
                         {} Msps with one channel, {} with two",
                        mega(shared),
                        mega(shared / 2.0)
                    )));
                }
                // Halving uses the half-band filters, which keep the passband flat.
                let halvings = (shared / 2.0 / rate_hz).log2().floor().clamp(0.0, 8.0);
                (rate_hz * halvings.exp2(), highest)
            }
            MasterClock::OneOf(clocks) => {
                let fits = |clock: &f64| divides(rate_hz, *clock);
                let Some(clock) = clocks.iter().copied().find(fits).or(asked.filter(fits)) else {
                    let faster = clocks[0] / (clocks[0] / rate_hz).log2().floor().max(0.0).exp2();
                    return Err(Error::Invalid(format!(
                        "no master clock of the {name} divides to {rate} Msps; {} Msps works",
                        mega(faster)
                    )));
                };
                (clock, ANY)
            }
        };
        match asked {
            Some(clock) if clock > highest || !divides(rate_hz, clock) => {
                Err(Error::Invalid(format!(
                    "a master clock of {} MHz does not give {channels} channel(s) at {rate} Msps \
                     on the {name}; --master-clock {}M does",
                    mega(clock),
                    mega(ours)
                )))
            }
            _ => Ok(asked.or(Some(ours))),
        }
    }

    pub(super) fn antenna(&self, direction: Direction, frequency_hz: f64) -> Option<&'static str> {
        let antennas = match direction {
            Direction::Rx => self.receive_antennas,
            Direction::Tx => self.transmit_antennas,
        };
        antennas.iter().find(|(below_hz, _)| frequency_hz < *below_hz).map(|(_, name)| *name)
    }

    /// That of the nearest rate that has one.
    pub(super) fn advance_samples(&self, rate_hz: f64) -> i64 {
        let distance = |entry: &&(f64, i64)| (entry.0 * 1e6 - rate_hz).abs() as u64;
        self.advances.iter().min_by_key(distance).map_or(0, |entry| entry.1)
    }
}

//! What is asked of a radio. Errors name each setting by the flag that sets it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::{Error, MAX_CHANNELS};

/// Whose clock sets the pace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pace {
    /// The device's, which does not wait: a radio.
    WallClock,
    /// Ours: time passes only as samples are read, as in a simulation.
    LockStep,
}

/// One direction. What is `None` is left to the preset, or else to the driver.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Side {
    /// The carrier.
    pub frequency_hz: f64,
    /// How many antennas.
    pub channels: usize,
    /// `--rx-gain`, `--tx-gain`. A transmitter must have one.
    pub gain_db: Option<f64>,
    /// `--rx-antenna`, `--tx-antenna`.
    pub antenna: Option<String>,
}

impl Side {
    /// With everything else left open.
    pub fn new(frequency_hz: f64, channels: usize) -> Self {
        Self { frequency_hz, channels, gain_db: None, antenna: None }
    }
}

/// What is `None` is left to the preset, or else to the driver.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// `--device`: pairs of `key=value`, with commas between them.
    pub args: String,
    /// Samples per second, both ways.
    pub rate_hz: f64,
    /// There is always a receiver, since time comes from it.
    pub receive: Side,
    /// Without it nothing is sent.
    pub transmit: Option<Side>,
    /// `--preset`: the kind of radio, or `none`. By default it is recognised.
    pub preset: Option<String>,
    /// `--master-clock`.
    pub master_clock_hz: Option<f64>,
    /// `--clock-source`.
    pub clock_source: Option<String>,
    /// `--time-source`.
    pub time_source: Option<String>,
    /// `--bandwidth`: that of the analogue filters.
    pub bandwidth_hz: Option<f64>,
    /// `--lo-offset`: how far from the carrier the oscillators are tuned.
    pub lo_offset_hz: Option<f64>,
    /// `--packet`: samples per received packet.
    pub packet_samples: Option<usize>,
    /// `--tx-advance`: how many samples early bursts are stamped, for the delay of the radio itself.
    pub advance_samples: Option<i64>,
    /// `--pace`. By default, a device that delivers faster than real time is taken to wait.
    pub pace: Option<Pace>,
    /// Once this is set, whatever waits gives up and the received stream ends.
    pub stop: Arc<AtomicBool>,
}

impl Settings {
    /// For receiving only.
    pub fn new(args: impl Into<String>, rate_hz: f64, receive: Side) -> Self {
        Self {
            args: args.into(),
            rate_hz,
            receive,
            transmit: None,
            preset: None,
            master_clock_hz: None,
            clock_source: None,
            time_source: None,
            bandwidth_hz: None,
            lo_offset_hz: None,
            packet_samples: None,
            advance_samples: None,
            pace: None,
            stop: Arc::default(),
        }
    }

    pub(super) fn arguments(&self) -> impl Iterator<Item = (&str, &str)> {
        let pairs = self.args.split(',').filter(|pair| !pair.trim().is_empty());
        pairs
            .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
            .map(|(key, value)| (key.trim(), value.trim()))
    }

    pub(super) fn argument(&self, name: &str) -> Option<&str> {
        self.arguments().find_map(|(key, value)| (key == name).then_some(value))
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let invalid = |text: String| Err(Error::Invalid(text));
        if !(1.0..=1e10).contains(&self.rate_hz) {
            return invalid(format!("a rate of {} samples per second is impossible", self.rate_hz));
        }
        for Side { channels, .. } in [&self.receive].into_iter().chain(&self.transmit) {
            if !(1..=MAX_CHANNELS).contains(channels) {
                return invalid(format!("{channels} channels; allowed: 1 to {MAX_CHANNELS}"));
            }
        }
        match &self.transmit {
            Some(Side { gain_db: None, .. }) => invalid("nothing is sent without --tx-gain".into()),
            _ => Ok(()),
        }
    }
}

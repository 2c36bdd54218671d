//! The flags that choose and set up a radio, and what commands say about it.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use serde_json::{Map, Value};
use signal_hook::consts::TERM_SIGNALS;
use signal_hook::flag;
use stti_radio::device::{self, Device, Fact, Health, Pace, Settings, Side};

use crate::output::{self, Output};
use crate::quantity;

#[derive(Clone, Copy, clap::ValueEnum)]
enum PaceName {
    WallClock,
    LockStep,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Radio")]
pub struct Arguments {
    /// SoapySDR arguments such as driver=uhd,serial=31B92AB, or driver=zmq,tx_port=…,rx_port=…
    #[arg(long, value_name = "ARGS")]
    device: String,

    /// [default: the preset's]
    #[arg(long, value_name = "DB", value_parser = quantity::decibels, allow_hyphen_values = true)]
    rx_gain: Option<f64>,

    /// [default: the preset's]
    #[arg(long, value_name = "NAME")]
    rx_antenna: Option<String>,

    /// [default: the preset's]
    #[arg(long, value_name = "NAME")]
    tx_antenna: Option<String>,

    /// b200, x310, n310, lime-usb, lime-mini or none [default: by what the device says it is]
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,

    /// [default: the preset's]
    #[arg(long, value_name = "HZ", value_parser = quantity::frequency)]
    master_clock: Option<f64>,

    /// The frequency reference, such as external or gpsdo
    #[arg(long, value_name = "NAME")]
    clock_source: Option<String>,

    /// The time reference, such as external or gpsdo
    #[arg(long, value_name = "NAME")]
    time_source: Option<String>,

    /// The width of the analogue filters [default: the preset's]
    #[arg(long, value_name = "HZ", value_parser = quantity::frequency)]
    bandwidth: Option<f64>,

    /// Tune the oscillators this far from the carrier, to move DC out of the band
    #[arg(long, value_name = "HZ", value_parser = quantity::frequency_offset, allow_hyphen_values = true)]
    lo_offset: Option<f64>,

    /// Samples per received packet [default: the preset's]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    packet: Option<u32>,

    /// The radio's delay from transmitter to receiver, as `stti probe` measures it [default: the preset's]
    #[arg(long, value_name = "SAMPLES", value_parser = clap::value_parser!(i64).range(-100_000..=100_000), allow_hyphen_values = true)]
    tx_advance: Option<i64>,

    /// Whether the device's clock runs on, or waits as in a simulation [default: found out]
    #[arg(long, value_enum)]
    pace: Option<PaceName>,
}

/// A carrier, and the number of antennas on it.
pub type Band = (f64, usize);

impl Arguments {
    /// `transmit` comes with its gain.
    pub fn settings(
        &self,
        rate_hz: f64,
        receive: Band,
        transmit: Option<(Band, f64)>,
    ) -> Result<Settings> {
        let side = |(frequency_hz, channels), gain_db, antenna: &Option<String>| {
            let mut side = Side::new(frequency_hz, channels);
            (side.gain_db, side.antenna) = (gain_db, antenna.clone());
            side
        };
        let receive = side(receive, self.rx_gain, &self.rx_antenna);
        let mut settings = Settings::new(&self.device, rate_hz, receive);
        settings.transmit = transmit.map(|(band, gain)| side(band, Some(gain), &self.tx_antenna));
        settings.preset = self.preset.clone();
        settings.master_clock_hz = self.master_clock;
        settings.clock_source = self.clock_source.clone();
        settings.time_source = self.time_source.clone();
        settings.bandwidth_hz = self.bandwidth;
        settings.lo_offset_hz = self.lo_offset;
        settings.packet_samples = self.packet.map(|samples| samples as usize);
        settings.advance_samples = self.tx_advance;
        settings.pace = self.pace.map(|name| match name {
            PaceName::WallClock => Pace::WallClock,
            PaceName::LockStep => Pace::LockStep,
        });
        settings.stop = stop_on_signals()?;
        Ok(settings)
    }
}

/// A flag that Ctrl-C and SIGTERM set. A second signal ends the process at once.
pub fn stop_on_signals() -> Result<Arc<AtomicBool>> {
    #[cfg(unix)]
    let signals = TERM_SIGNALS.iter().chain(&[signal_hook::consts::SIGHUP]);
    #[cfg(not(unix))]
    let signals = TERM_SIGNALS;
    stop_on(signals)
}

/// The same for these `signals`.
pub fn stop_on(signals: impl IntoIterator<Item = &'static c_int>) -> Result<Arc<AtomicBool>> {
    let (stop, signalled) = (Arc::<AtomicBool>::default(), Arc::<AtomicBool>::default());
    for &signal in signals {
        flag::register_conditional_shutdown(signal, 2, signalled.clone())
            .and_then(|_| flag::register(signal, signalled.clone()))
            .and_then(|_| flag::register(signal, stop.clone()))
            .context("cannot catch signals")?;
    }
    Ok(stop)
}

/// Sets a flag like that when it is dropped.
pub struct Stopper<'a>(pub &'a AtomicBool);

impl Drop for Stopper<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Opens the radio, and prints the settings in effect.
pub fn open(settings: &Settings, output: &mut Output) -> Result<Device> {
    let device = device::open(settings)?;
    let mut facts = device.facts.clone();
    facts.push(("pace".into(), pace_name(device.pace).into()));
    print_facts("device", &facts, output);
    print_notices(&device.health);
    Ok(device)
}

pub fn pace_name(pace: Pace) -> &'static str {
    if pace == Pace::LockStep { "lock-step" } else { "wall-clock" }
}

pub fn print_facts(event: &str, facts: &[Fact], output: &mut Output) {
    let width = facts.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    for (name, value) in facts {
        output.line(format_args!("{:width$}  {}", name.replace('_', " "), value.escape_debug()));
    }
    let fields = facts.iter().map(|(name, value)| (name.clone(), Value::from(value.as_str())));
    output.event(event, &fields.collect::<Map<_, _>>());
    output.flush();
}

pub fn print_notices(health: &Health) {
    health.take_notices().into_iter().for_each(output::notice);
}

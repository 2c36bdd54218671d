//! Radios through SoapySDR. It follows the source of SoapyUHD, LimeSuite and LimeSuiteNG, and asks
//! of any other driver only timed streams of CF32.
//!
//! Besides the driver's own, `--device` takes these arguments:
//!
//! | Argument | Meaning |
//! |---|---|
//! | `driver=any` | Every installed driver searches |
//! | `spp=N`, `latency=X` | Passed on to the streams |
//! | `reference_rate=HZ` | The external reference of a LimeSDR, if it is not 10 MHz |
//! | `logged_errors=ignore` | An error that the driver only logs during set-up is a notice |

mod clock;
mod describe;
mod log;
mod margin;
mod packets;
mod preset;
mod radio;
mod raw;
mod receiver;
mod reference;
mod start;
mod status;
mod streams;
mod timeline;
mod transmitter;
mod tuning;

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use soapysdr::{Direction, ErrorCode};

use self::clock::Clock;
use self::packets::Packets;
use self::radio::Radio;
use self::receiver::Receiver;
use self::streams::Streams;
use self::timeline::Timeline;
use self::transmitter::{Mute, Transmitter};
use super::{Device, Fact, Health, Settings, Transmit};
use crate::Error;

pub(super) fn open(settings: &Settings) -> Result<Device, Error> {
    let ignores_log = settings.argument("logged_errors");
    if let Some(value) = ignores_log {
        check_name("logged_errors", value, &["ignore".into()])?;
    }
    let health = Arc::default();
    log::listen(&health);
    let transmit_channels = settings.transmit.as_ref().map_or(0, |side| side.channels);
    let channels = settings.receive.channels.max(transmit_channels);
    let radio = Radio::open(settings, Some(channels), &health)?;

    let (device, logged) = log::during(&health, || set_up(&radio, settings, &health));
    let device = device.map_err(|error| with_log(error, &logged))?;
    if !logged.is_empty() && ignores_log.is_none() {
        return Err(Error::Invalid(format!(
            "the driver failed during set-up: {}; add logged_errors=ignore to --device to go on \
             regardless",
            logged.join("; ")
        )));
    }
    logged.iter().for_each(|line| log::pass_on(&health, line));
    Ok(device)
}

pub(super) fn describe(settings: &Settings) -> Result<Vec<Fact>, Error> {
    let health = Arc::default();
    log::listen(&health);
    let mut facts = Radio::open(settings, None, &health)?.offers();
    let notices = health.take_notices();
    facts.extend((!notices.is_empty()).then(|| fact("notices", notices.join("; "))));
    Ok(facts)
}

/// A B210 refuses two channels one way with one the other way, so it streams two each way.
fn streamed(radio: &Radio, settings: &Settings, health: &Health) -> Settings {
    let mut streamed = settings.clone();
    if let Some(transmit) = &mut streamed.transmit
        && transmit.channels + streamed.receive.channels == 3
        && radio.identity.get("type") == Some("b200")
        && radio.channels(Direction::Rx) == Some(2)
    {
        health.notify("a B210 needs as many channels each way, so an idle one is streamed too");
        (transmit.channels, streamed.receive.channels) = (2, 2);
    }
    streamed
}

fn set_up(radio: &Radio, settings: &Settings, health: &Arc<Health>) -> Result<Device, Error> {
    let streamed = &streamed(radio, settings, health);
    let mute = streamed.transmit.as_ref().map(|side| Mute::new(radio, side));
    let mut facts = tuning::tune(radio, streamed, health)?;
    let Streams { receive, transmit, sizes } = Streams::new(radio, streamed)?;

    let clock = Arc::new(Clock::new(settings.rate_hz));

    let packets = Packets::new(receive, radio.driver, settings.stop.clone());
    let timeline = Timeline::new(clock.clone(), health.clone());
    let mut receiver =
        Receiver::new(settings, packets, timeline, sizes.read, streamed.receive.channels);
    let pace = start::start(radio, &mut receiver, streamed)?;
    facts.push(fact("packet_samples", sizes.read));

    if !receiver.packets.are_stamped() && !settings.stop.load(Relaxed) {
        let lack = "the driver gives no timestamps with its samples";
        if transmit.is_some() {
            return Err(Error::Invalid(format!("{lack}, so nothing can be sent at a set time")));
        }
        health.notify(format!("{lack}, so those that are lost cannot be counted"));
    }
    let mut transmitter = None::<Box<dyn Transmit + Send>>;
    if let Some(half) = transmit.zip(mute) {
        let usual = radio.preset.advance_samples(settings.rate_hz);
        let advance = settings.advance_samples.unwrap_or(usual);
        facts.push(fact("tx_advance_samples", advance));
        let started = Transmitter::start(half, sizes, advance, settings, clock, health.clone())?;
        transmitter = Some(Box::new(started));
    }
    Ok(Device { transmitter, receiver: Box::new(receiver), pace, facts, health: health.clone() })
}

fn fact(name: impl Into<String>, value: impl Display) -> Fact {
    (name.into(), value.to_string())
}

/// What the names of a direction's flags and facts start with.
fn prefix(direction: Direction) -> &'static str {
    if direction == Direction::Rx { "rx" } else { "tx" }
}

/// In millions, to the nearest unit.
fn mega(value: f64) -> f64 {
    value.round() / 1e6
}

/// Refuses a name that is not among those `offered`, if any are.
fn check_name(flag: &str, name: &str, offered: &[String]) -> Result<(), Error> {
    if offered.is_empty() || offered.iter().any(|offer| offer == name) {
        return Ok(());
    }
    Err(Error::Invalid(format!("{flag} {name} is unknown; allowed: {}", offered.join(", "))))
}

/// Stream errors often come without a message.
fn reason(error: &soapysdr::Error) -> &str {
    match error.code {
        _ if !error.message.is_empty() => error.message.trim(),
        ErrorCode::Timeout => "it timed out",
        ErrorCode::Overflow => "it overflowed",
        ErrorCode::Underflow => "it ran dry",
        ErrorCode::Corruption => "its packets are corrupt",
        ErrorCode::TimeError => "the time had passed",
        ErrorCode::NotSupported => "the driver does not support that",
        _ => "the stream failed",
    }
}

fn cannot(action: &str) -> impl FnOnce(soapysdr::Error) -> Error {
    move |error| Error::Invalid(format!("cannot {action}: {}", reason(&error)))
}

fn with_log(error: Error, logged: &[String]) -> Error {
    if logged.is_empty() {
        return error;
    }
    Error::Invalid(format!("{error} (the driver says: {})", logged.join("; ")))
}

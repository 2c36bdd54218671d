//! ZeroMQ sockets in place of a radio, with the sample convention of srsRAN's ZeroMQ radio.
//!
//! Each channel has a socket for each direction. The receiver connects a REQ socket and asks with
//! one byte; the transmitter binds a REP socket and answers with any number of `cf32_le` samples.
//! There are no timestamps: a sample's time is its place in the stream, and zeros lie between bursts.
//!
//! Before a read waits for the samples up to some time, it fills our own stream with zeros up to
//! that time. So of two stations the one that is behind can always go on, and a burst is in time
//! if it starts where the last read ended.

mod arguments;
mod exchange;
mod sockets;

use std::iter::zip;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use stti_dsp::Complex32;

use super::{Device, Fact, Health, Pace, Settings, Transmit};
use crate::stream::burst_length;
use crate::{Block, Error, Notice, Sink, Source, StreamInfo};
use arguments::Arguments;
use exchange::Exchange;
use sockets::Sockets;

/// The longest read, which a peer has to stay ahead of.
const LONGEST_READ_S: f64 = 70e-6;

/// The zeros before a burst take memory, so it may start this far ahead at most.
const LONGEST_LEAD_S: f64 = 1.0;

/// How long a peer is waited for before the user is told.
const SILENT_WAIT: Duration = Duration::from_millis(500);

pub(super) fn describe(settings: &Settings) -> Result<Vec<Fact>, Error> {
    Ok(Arguments::parse(settings)?.facts())
}

pub(super) fn open(settings: &Settings) -> Result<Device, Error> {
    let arguments = Arguments::parse(settings)?;
    arguments.check(settings)?;
    let (rate_hz, health) = (settings.rate_hz, Arc::<Health>::default());
    let exchange = Arc::new(Exchange::new(rate_hz, &arguments));
    let sockets = Sockets::open(&arguments, exchange.clone(), settings.stop.clone())?;

    let transmitter = settings.transmit.as_ref().map(|side| {
        if arguments.transmit.is_empty() {
            health.notify("--device has no tx_port, so what is sent goes nowhere");
        }
        let (exchange, health) = (exchange.clone(), health.clone());
        let longest_lead = (LONGEST_LEAD_S * rate_hz) as i64;
        Box::new(Transmitter { exchange, health, channels: side.channels, longest_lead }) as _
    });
    let mut facts = arguments.facts();
    facts.push(("rate_hz".into(), rate_hz.to_string()));
    let mut info = StreamInfo::new(rate_hz, settings.receive.channels);
    info.frequency_hz = Some(settings.receive.frequency_hz);
    let receiver = Receiver {
        exchange,
        info,
        arguments,
        health: health.clone(),
        stop: settings.stop.clone(),
        has_waited: false,
        non_finite: 0,
        _sockets: sockets,
    };
    let mut device = Device::new(Box::new(receiver), transmitter, Pace::LockStep);
    (device.facts, device.health) = (facts, health);
    Ok(device)
}

struct Receiver {
    exchange: Arc<Exchange>,
    info: StreamInfo,
    arguments: Arguments,
    health: Arc<Health>,
    stop: Arc<AtomicBool>,
    has_waited: bool,
    non_finite: u64,
    _sockets: Sockets,
}

impl Source for Receiver {
    fn info(&self) -> StreamInfo {
        self.info
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Option<Block>, Error> {
        let longest = ((LONGEST_READ_S * self.info.rate_hz) as usize).max(1);
        let mut length = channels[0].len().min(longest);
        let mut streams = self.exchange.lock();
        let time = streams.now;
        streams.pad(time + length as i64);
        self.exchange.wake_sockets();

        let start = Instant::now();
        while !self.stop.load(Relaxed)
            && let Some(holdup) = streams.holdup(length)
        {
            if let Some(failure) = &streams.failure {
                return Err(Error::other(failure.clone()));
            }
            let (port, waited) = (self.arguments.port(holdup.port), start.elapsed());
            if holdup.has_left {
                length = holdup.remaining;
                if length == 0 {
                    self.health.notify(format!("the peer at {port} has left"));
                    return Ok(None);
                }
            } else if time > 0 && waited > self.arguments.timeout {
                let milliseconds = self.arguments.timeout.as_millis();
                return Err(Error::other(format!(
                    "the peer at {port} has been silent for {milliseconds} ms (timeout_ms)"
                )));
            } else {
                if waited > SILENT_WAIT && !std::mem::replace(&mut self.has_waited, true) {
                    self.health.notify(format!("waiting for a ZeroMQ peer at {port}"));
                }
                streams = self.exchange.wait(streams);
            }
        }
        if self.stop.load(Relaxed) {
            return Ok(None);
        }

        channels.iter_mut().for_each(|channel| channel[..length].fill(Complex32::ZERO));
        for (channel, incoming) in zip(channels, &mut streams.incoming) {
            for (slot, sample) in zip(&mut **channel, incoming.samples.drain(..length)) {
                match sample.is_finite() {
                    true => *slot = sample,
                    false => self.non_finite += 1,
                }
            }
        }
        streams.now += length as i64;
        Ok(Some(Block { time, length }))
    }

    fn notices(&self) -> Vec<Notice> {
        let samples = self.non_finite;
        (samples > 0).then_some(Notice::NonFinite { samples }).into_iter().collect()
    }
}

struct Transmitter {
    exchange: Arc<Exchange>,
    health: Arc<Health>,
    channels: usize,
    longest_lead: i64,
}

impl Sink for Transmitter {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        if burst_length(channels, self.channels)? == 0 {
            return Ok(());
        }
        let mut streams = self.exchange.lock();
        match time.saturating_sub(streams.now) {
            ..0 => self.health.reported_late.add(1),
            lead if lead > self.longest_lead => {
                return Err(Error::Invalid(format!(
                    "a burst starts {lead} samples ahead; allowed: at most {}",
                    self.longest_lead
                )));
            }
            _ => streams.append(time, channels),
        }
        Ok(())
    }
}

impl Transmit for Transmitter {
    /// A block's bursts go out together.
    fn tend(&mut self, _now: i64) -> Result<(), Error> {
        self.exchange.wake_sockets();
        Ok(())
    }
}

//! The sending half. Its times are those of the stamps: the writer's, less the advance.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use soapysdr::{Direction, ErrorCode, TxStream};
use stti_dsp::Complex32;

use super::cannot;
use super::clock::Clock;
use super::margin::Margin;
use super::packets::{Stall, TIMEOUT_US, timeout};
use super::radio::Radio;
use super::status::Status;
use super::streams::{Paired, Sizes};
use crate::device::{Health, Settings, Side, Transmit};
use crate::stream::burst_length;
use crate::{Error, MAX_CHANNELS, Sink};

/// A gap up to this long is sent as zeros, and a longer one ends the burst.
const LONGEST_FILL_S: f64 = 1e-3;
/// How long after a burst the driver may still report on it.
const REPORT_DELAY_S: f64 = 0.05;
/// A burst ends on at least this many zeros, since an empty write is lost. It also gets a multiple
/// of this length, to which LimeSuite would pad it unseen.
const TAIL: i64 = 4;

static ZEROS: [Complex32; 2048] = [Complex32::ZERO; 2048];

/// Turns the transmit gain down when dropped: a LimeSDR's carrier outlasts its stream.
pub(super) struct Mute {
    device: soapysdr::Device,
    channels: usize,
    gain_db: f64,
}

impl Mute {
    pub(super) fn new(radio: &Radio, side: &Side) -> Self {
        let lowest_db = radio.gain_range(Direction::Tx).map(|range| range.minimum);
        Self {
            device: radio.device.clone(),
            channels: radio.channels(Direction::Tx).unwrap_or(MAX_CHANNELS).min(side.channels),
            gain_db: lowest_db.unwrap_or(side.gain_db.unwrap_or(0.0).min(0.0)),
        }
    }
}

impl Drop for Mute {
    fn drop(&mut self) {
        for channel in 0..self.channels {
            // A device that does not answer is beyond help.
            self.device.set_gain(Direction::Tx, channel, self.gain_db).ok();
        }
    }
}

/// A burst that has not been ended.
#[derive(Clone, Copy)]
struct Burst {
    start: i64,
    /// Where the driver was last made to send what it held back.
    flushed: i64,
    /// The time base of its stamps.
    origin_ns: i64,
}

pub(super) struct Transmitter {
    /// Declared before the stream, so that the gain falls before that closes.
    mute: Mute,
    stream: Paired<TxStream<Complex32>>,
    /// The writer's channels. Any more that the stream has are silent.
    channels: usize,
    sizes: Sizes,
    clock: Arc<Clock>,
    health: Arc<Health>,
    stop: Arc<AtomicBool>,
    advance: i64,
    status: Status,
    margin: Margin,
    burst: Option<Burst>,
    /// Where the samples that the driver has taken end, and where the writer's last ones did.
    end: i64,
    written_end: i64,
    /// When the first sample that the driver lacked or held back after that write was due.
    due: i64,
    now: i64,
    /// After this, no report can be about what has been written.
    rests_from: i64,
}

impl Transmitter {
    pub(super) fn start(
        (mut stream, mute): (Paired<TxStream<Complex32>>, Mute),
        sizes: Sizes,
        advance: i64,
        settings: &Settings,
        clock: Arc<Clock>,
        health: Arc<Health>,
    ) -> Result<Self, Error> {
        stream.activate(None).map_err(cannot("start transmitting"))?;
        Ok(Self {
            mute,
            stream,
            channels: settings.transmit.as_ref().map_or(0, |side| side.channels),
            sizes,
            margin: Margin::new(&clock, sizes.read),
            clock,
            health,
            stop: settings.stop.clone(),
            advance,
            status: Status::default(),
            burst: None,
            end: i64::MIN,
            written_end: i64::MIN,
            due: 0,
            now: 0,
            rests_from: 0,
        })
    }

    /// Hands samples to the driver, to follow `self.end`. Every piece is stamped: a Lime packet
    /// takes its time from the last write into it, and a USRP recovers from an underflow by it.
    fn send(&mut self, channels: &[&[Complex32]], ends_burst: bool) -> Result<(), Error> {
        let (length, mut sent) = (channels[0].len(), 0);
        let mut stall = Stall::default();
        while sent < length {
            let silence = if channels.len() < self.mute.channels { ZEROS.len() } else { length };
            let count = self.sizes.write.min(length - sent).min(silence);
            let mut pieces = [&ZEROS[..count.min(ZEROS.len())]; MAX_CHANNELS];
            for (piece, channel) in pieces.iter_mut().zip(channels) {
                *piece = &channel[sent..][..count];
            }
            let mut stamp_ns = self.clock.stamp_ns(self.end);
            if ends_burst && self.sizes.held > 1 {
                // After a reset of the clock, the held packet must not get a time below 0.
                let held = self.burst.map_or(0, |burst| self.held(burst));
                stamp_ns = stamp_ns.max(self.clock.duration_ns(held + 1));
            }
            let (pieces, is_last) =
                (&pieces[..self.mute.channels], ends_burst && sent + count == length);
            let error = match self.stream.write(pieces, Some(stamp_ns), is_last, TIMEOUT_US.into())
            {
                Ok(0) => timeout(),
                Ok(taken) => {
                    sent += taken.min(count);
                    self.end += taken.min(count) as i64;
                    stall = Stall::default();
                    continue;
                }
                Err(error) => error,
            };
            match error.code {
                ErrorCode::TimeError | ErrorCode::Corruption => {
                    self.status.count(error.code, &self.health);
                    break;
                }
                ErrorCode::Timeout | ErrorCode::Underflow if self.stop.load(Relaxed) => break,
                ErrorCode::Timeout | ErrorCode::Underflow => {
                    self.status.count(error.code, &self.health);
                    stall.bear("taken", &error)?;
                }
                _ => return Err(cannot("send to the device")(error)),
            }
        }
        Ok(())
    }

    fn send_zeros(&mut self, count: i64, ends_burst: bool) -> Result<(), Error> {
        let zeros = [&ZEROS[..ZEROS.len().min(count as usize)]; MAX_CHANNELS];
        self.send(&zeros[..self.mute.channels], ends_burst)
    }

    /// The samples in the part-filled packet that the driver keeps for the next write.
    fn held(&self, burst: Burst) -> i64 {
        (self.end - burst.flushed) % self.sizes.held as i64
    }

    /// Sends the samples from `start` on. To a Lime driver the end of a burst is only the order to
    /// send what it holds, which costs a continuation nothing unless the packet needs padding.
    fn send_from(&mut self, channels: &[&[Complex32]], start: usize) -> Result<(), Error> {
        let Some(burst) = self.burst else { return Ok(()) };
        let length = channels[0].len();
        let age = self.end - burst.start;
        let unaligned = (age + (length - start) as i64) % TAIL;
        let split = if age < self.sizes.flushed {
            length.saturating_sub(unaligned as usize).max(start)
        } else {
            start
        };
        for (span, flushes) in [(start..split, true), (split..length, false)] {
            let mut pieces = [&ZEROS[..0]; MAX_CHANNELS];
            for (piece, channel) in pieces.iter_mut().zip(channels) {
                *piece = &channel[span.clone()];
            }
            let end = self.end + span.len() as i64;
            self.send(&pieces[..channels.len()], flushes)?;
            if self.end < end {
                break;
            }
            if flushes && !span.is_empty() {
                self.burst = Some(Burst { flushed: end, ..burst });
            }
        }
        Ok(())
    }

    fn end_burst(&mut self) -> Result<(), Error> {
        let Some(burst) = self.burst else { return Ok(()) };
        let padding = (burst.start - self.end).rem_euclid(TAIL);
        let ended =
            if self.end > burst.start { self.send_zeros(TAIL + padding, true) } else { Ok(()) };
        self.burst = None;
        ended
    }

    /// Makes `time` the place of the next sample, unless the driver has samples beyond it.
    fn move_to(&mut self, time: i64) -> Result<(), Error> {
        let origin_ns = self.clock.origin_ns();
        // After a flush a gap needs no zeros, which would make the next packet due earlier.
        self.burst.take_if(|burst| burst.flushed == self.end && time > self.end);
        if let Some(burst) = self.burst {
            let is_near = time - self.end <= self.clock.samples(LONGEST_FILL_S);
            if is_near && burst.origin_ns == origin_ns && (time <= self.end || self.due >= self.now)
            {
                for _ in (self.end..time).step_by(ZEROS.len()) {
                    self.send_zeros(time - self.end, false)?;
                }
                if self.end >= time {
                    return Ok(());
                }
            }
            self.end_burst()?;
        }
        self.end = self.end.max(time);
        self.burst = Some(Burst { start: self.end, flushed: self.end, origin_ns });
        Ok(())
    }
}

impl Sink for Transmitter {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        let length = burst_length(channels, self.channels)? as i64;
        let time = time - self.advance;
        if length == 0 || time + length <= self.end {
            return Ok(());
        }
        // A new burst shows how early its continuation will come, give or take the packets.
        let packets = (self.sizes.held - 1) as i64;
        let due = if time == self.written_end { self.due } else { time - packets };
        self.margin.note_lead(self.now, due - self.now);
        self.status.note_write();

        self.move_to(time)?;
        let overlap = (self.end - time).min(length) as usize;
        self.send_from(channels, overlap)?;
        self.written_end = time + length;
        self.due = self.end - self.burst.map_or(0, |burst| self.held(burst));
        self.rests_from = self.end.max(self.now) + self.clock.samples(REPORT_DELAY_S);
        Ok(())
    }
}

impl Transmit for Transmitter {
    fn tend(&mut self, now: i64) -> Result<(), Error> {
        // By the last call's time, so that a gap in reception does not hide what came of it.
        if self.now > self.rests_from {
            self.status.note_rest();
        }
        self.now = now;
        if self.status.poll(&mut self.stream, &self.health) {
            self.margin.widen();
        }
        if self.due - now < self.margin.samples() {
            // A burst that has been flushed whole needs no closing zeros, which might be late.
            self.burst.take_if(|burst| burst.flushed == self.end);
            self.end_burst()?;
        }
        Ok(())
    }
}

impl Drop for Transmitter {
    fn drop(&mut self) {
        // One attempt, so that a device that has gone does not hold up the exit.
        self.stop = Arc::new(AtomicBool::new(true));
        self.end_burst().ok();
    }
}

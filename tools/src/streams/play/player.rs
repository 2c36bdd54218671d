//! Keeps the transmitter a fixed time ahead of the received samples.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use stti_dsp::{Complex32, Planes};
use stti_radio::device::Pace;
use stti_radio::{Error, Processor, Sink, StreamInfo};

use super::feed::{Feed, Next, Piece};
use crate::streams::{HELD, Job, samples};

/// Nothing waits for an answer, so this can outlast the host's stalls.
const LEAD_S: f64 = 0.02;
/// How long the radio is kept after the last sample's time, for it to leave the filters.
const TAIL_S: f64 = 0.005;
/// How often a wait for the file looks for a signal.
const WAIT: Duration = Duration::from_millis(50);

pub struct Player {
    feed: Feed,
    /// A piece whose time has not come.
    early: Option<Piece>,
    silence: Planes,
    /// Whether the driver may be holding the last samples that were written.
    is_held: bool,
    pace: Pace,
    stop: Arc<AtomicBool>,
    lead: i64,
    tail: i64,
    length: Option<u64>,
    /// The radio's time at the recording's first sample.
    origin: Option<i64>,
    // The rest count from the origin.
    now: i64,
    written: i64,
    end: i64,
}

impl Player {
    /// Plays up to `limit` samples, gaps included, of a stream that is as `info` says.
    pub fn new(
        feed: Feed,
        info: StreamInfo,
        limit: Option<i64>,
        pace: Pace,
        stop: Arc<AtomicBool>,
    ) -> Self {
        Self {
            feed,
            early: None,
            silence: Planes::new(info.channels, HELD),
            is_held: false,
            pace,
            stop,
            lead: samples(LEAD_S, info.rate_hz),
            tail: samples(TAIL_S, info.rate_hz),
            length: info.length.into_iter().chain(limit.map(i64::cast_unsigned)).min(),
            origin: None,
            now: 0,
            written: 0,
            end: limit.unwrap_or(i64::MAX),
        }
    }

    /// A clock that waits for us can wait for the file too. On any other, what is read too late is
    /// dropped and counted, and the rest keeps its time.
    fn next(&mut self) -> Result<Next, Error> {
        if let Some(piece) = self.early.take() {
            return Ok(Next::Piece(piece));
        }
        let waits = self.pace == Pace::LockStep;
        loop {
            match self.feed.next(if waits { WAIT } else { Duration::ZERO })? {
                Next::NotYet if waits && !self.stop.load(Relaxed) => {}
                next => return Ok(next),
            }
        }
    }

    /// Sends the start of a silence of `length` samples that follows what has been written.
    fn push_out(&mut self, length: i64, transmit: &mut dyn Sink) -> Result<(), Error> {
        let Some(origin) = self.origin.filter(|_| self.is_held && length > 0) else {
            return Ok(());
        };
        self.is_held = false;
        transmit
            .write(origin + self.written, &self.silence.views(0..length.min(HELD as i64) as usize))
    }
}

impl Processor for Player {
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        transmit: &mut dyn Sink,
    ) -> Result<(), Error> {
        let now = time + received[0].len() as i64;
        while self.written < self.end {
            let piece = match self.next()? {
                Next::Piece(piece) => piece,
                Next::NotYet => break,
                Next::End => {
                    self.end = self.written;
                    self.origin.get_or_insert(now);
                    break;
                }
            };
            let start = piece.block.time;
            self.push_out(start - self.written, transmit)?;
            let due = *self.origin.get_or_insert(now + self.lead) + start;
            if start >= self.end || due > now + self.lead {
                self.early = Some(piece);
                break;
            }
            let length = (piece.block.length as i64).min(self.end - start);
            transmit.write(due, &piece.samples.views(0..length as usize))?;
            (self.written, self.is_held) = (start + length, true);
            self.feed.give_back(piece.samples);
        }
        if self.written == self.end {
            self.push_out(i64::MAX, transmit)?;
        }
        self.now = self.origin.map_or(0, |origin| now - origin);
        Ok(())
    }

    fn is_done(&self) -> bool {
        self.now - self.tail >= self.end
    }
}

impl Job for Player {
    const DOING: &str = "playing";

    fn length(&self) -> Option<u64> {
        self.length
    }

    fn position(&self) -> u64 {
        self.now.clamp(0, self.end).cast_unsigned()
    }
}

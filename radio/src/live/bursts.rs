//! A ring of bursts, each of which comes out as it went in.

use rtrb::{Consumer, Producer, RingBuffer};
use stti_dsp::Complex32;

use super::Timed;
use super::samples::resident;
use crate::stream::burst_length;
use crate::{Error, MAX_CHANNELS};

const MAX_BURSTS: usize = 8192;

/// The room, which the channels share.
const ROOM_S: f64 = 0.1;
const LEAST_ROOM: usize = 1 << 18;

struct Header {
    time: i64,
    length: usize,
    channels: usize,
}

pub(super) struct Inlet {
    samples: Producer<Complex32>,
    headers: Producer<Header>,
}

pub(super) struct Outlet {
    samples: Consumer<Complex32>,
    headers: Consumer<Header>,
    /// The last burst, one channel after another. It never outgrows its first allocation.
    burst: Vec<Complex32>,
}

pub(super) fn ring(rate_hz: f64) -> (Inlet, Outlet) {
    let capacity = ((ROOM_S * rate_hz) as usize).max(LEAST_ROOM);
    let (samples_in, samples_out) = resident(capacity);
    let (headers_in, headers_out) = RingBuffer::new(MAX_BURSTS);
    (
        Inlet { samples: samples_in, headers: headers_in },
        Outlet { samples: samples_out, headers: headers_out, burst: Vec::with_capacity(capacity) },
    )
}

/// The length of a burst, if it has a shape that any transmitter takes.
pub(super) fn length(channels: &[&[Complex32]]) -> Result<usize, Error> {
    burst_length(channels, channels.len().clamp(1, MAX_CHANNELS))
}

impl Inlet {
    /// Takes all of a burst that is not empty, or nothing if there is no room for it.
    pub(super) fn push(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<bool, Error> {
        let length = channels[0].len();
        let longest = self.samples.buffer().capacity() / channels.len();
        if length > longest {
            let problem = format!("a burst has {length} samples; allowed: at most {longest}");
            return Err(Error::Invalid(problem));
        }
        if self.headers.is_full() || self.samples.slots() < length * channels.len() {
            return Ok(false);
        }
        for channel in channels {
            self.samples.push_entire_slice(channel).expect("there is room");
        }
        Ok(self.headers.push(Header { time, length, channels: channels.len() }).is_ok())
    }
}

impl Outlet {
    /// The next burst, and its time.
    pub(super) fn pop(&mut self) -> Option<Timed<'_>> {
        let Header { time, length, channels } = self.headers.pop().ok()?;
        let chunk = self.samples.read_chunk(length * channels).expect("they precede their header");
        let (first, second) = chunk.as_slices();
        self.burst.clear();
        self.burst.extend_from_slice(first);
        self.burst.extend_from_slice(second);
        chunk.commit_all();
        Some((time, self.burst.chunks_exact(length).collect()))
    }
}

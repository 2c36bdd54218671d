//! A radio's present time, as the receive thread tells the others.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

pub(super) struct Clock {
    rate_hz: f64,
    start: Instant,
    received: AtomicI64,
    /// The radio's time less the host's, in samples, at the last read.
    offset: AtomicI64,
}

const UNKNOWN: i64 = i64::MIN;

impl Clock {
    pub(super) fn new(rate_hz: f64) -> Self {
        Self { rate_hz, start: Instant::now(), received: 0.into(), offset: UNKNOWN.into() }
    }

    fn host_time(&self) -> i64 {
        (self.start.elapsed().as_secs_f64() * self.rate_hz) as i64
    }

    /// Notes that the samples before `end` have just arrived.
    pub(super) fn set(&self, end: i64) {
        self.offset.store(end - self.host_time(), Relaxed);
        self.received.store(end, Relaxed);
    }

    /// Where the last read ended.
    pub(super) fn received(&self) -> i64 {
        self.received.load(Relaxed)
    }

    /// That, and the time since. The radio is further on by the delay of its link to the host.
    pub(super) fn now(&self) -> i64 {
        match self.offset.load(Relaxed) {
            UNKNOWN => 0,
            offset => offset + self.host_time(),
        }
    }
}

//! Between our count of samples and the driver's nanoseconds, exactly at any size.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

/// Nanoseconds in a second, times microhertz in a hertz.
const SCALE: i128 = 1_000_000_000 * 1_000_000;

/// The time base that the receiver keeps and the transmitter follows.
pub(super) struct Clock {
    rate_microhertz: i128,
    /// The driver's time at our time 0. A USRP's samples lie on ticks of its master clock, which
    /// need not be whole samples from its zero, so this is not kept in samples.
    origin_ns: AtomicI64,
}

fn nearest(numerator: i128, denominator: i128) -> i128 {
    (numerator + denominator / 2).div_euclid(denominator)
}

impl Clock {
    pub(super) fn new(rate_hz: f64) -> Self {
        Self { rate_microhertz: (rate_hz * 1e6).round() as i128, origin_ns: AtomicI64::new(0) }
    }

    pub(super) fn rate_hz(&self) -> f64 {
        self.rate_microhertz as f64 / 1e6
    }

    /// The samples in so many seconds.
    pub(super) fn samples(&self, seconds: f64) -> i64 {
        (seconds * self.rate_hz()).round() as i64
    }

    pub(super) fn duration_ns(&self, samples: i64) -> i64 {
        nearest(i128::from(samples) * SCALE, self.rate_microhertz) as i64
    }

    pub(super) fn origin_ns(&self) -> i64 {
        self.origin_ns.load(Relaxed)
    }

    /// From now on, the driver's `stamp_ns` is our `time`.
    pub(super) fn anchor(&self, time: i64, stamp_ns: i64) {
        self.origin_ns.store(stamp_ns.wrapping_sub(self.duration_ns(time)), Relaxed);
    }

    pub(super) fn stamp_ns(&self, time: i64) -> i64 {
        self.origin_ns().wrapping_add(self.duration_ns(time))
    }

    /// By how many samples `stamp_ns` is after `time`. An absurd one leaves room for arithmetic.
    pub(super) fn excess(&self, stamp_ns: i64, time: i64) -> i64 {
        const FAR: i128 = 1 << 56;
        let elapsed_ns = i128::from(stamp_ns.wrapping_sub(self.origin_ns()));
        let stamped = nearest(elapsed_ns * self.rate_microhertz, SCALE);
        (stamped - i128::from(time)).clamp(-FAR, FAR) as i64
    }
}

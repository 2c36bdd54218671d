//! Reads from the driver, and waits only so long.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::sleep;
use std::time::{Duration, Instant};

use soapysdr::ErrorCode;
use stti_dsp::Complex32;

use super::radio::Driver;
use super::raw::RxStream;
use super::reason;
use super::streams::Paired;
use crate::Error;

/// How long one call waits, and so how soon a request to stop is seen.
pub(super) const TIMEOUT_US: i32 = 50_000;
/// How long a device may move no sample before it counts as gone.
const PATIENCE: Duration = Duration::from_secs(3);
/// So many calls must have failed too, or a process that was suspended would give up on waking.
const ATTEMPTS: u32 = 8;
/// UHD 4.0 and 4.1 can leave a B2xx stopped after an overflow. So many timeouts are well beyond
/// the pause of a USRP that restarts by itself.
const RESTART_TIMEOUTS: u32 = 4;
const RESTART_LEAD_NS: i64 = 20_000_000;

/// A run of calls that have moved no sample.
#[derive(Default)]
pub(super) struct Stall {
    since: Option<Instant>,
    failures: u32,
}

impl Stall {
    /// Counts a failure, and gives up if the device is gone.
    pub(super) fn bear(&mut self, verb: &str, error: &soapysdr::Error) -> Result<(), Error> {
        self.failures += 1;
        let waited = self.since.get_or_insert_with(Instant::now).elapsed();
        if self.failures > ATTEMPTS {
            if waited > PATIENCE {
                return Err(Error::Invalid(format!(
                    "the device has {verb} no samples for {} s ({}); check its cable and power",
                    PATIENCE.as_secs(),
                    reason(error)
                )));
            }
            // Some failures come back at once.
            sleep(Duration::from_millis(1));
        }
        Ok(())
    }
}

/// A call that moved nothing without saying why.
pub(super) fn timeout() -> soapysdr::Error {
    soapysdr::Error { code: ErrorCode::Timeout, message: String::new() }
}

/// What one read gave.
pub(super) struct Packet {
    /// An equal share for each channel.
    pub(super) samples: Box<[Complex32]>,
    /// 0 if it holds nothing.
    pub(super) length: usize,
    pub(super) stamp_ns: Option<i64>,
    /// Whether the read before it failed with a loss.
    pub(super) follows_loss: bool,
}

impl Packet {
    pub(super) fn new(samples: usize) -> Self {
        let samples = vec![Complex32::ZERO; samples].into();
        Self { samples, length: 0, stamp_ns: None, follows_loss: false }
    }
}

pub(super) struct Packets {
    pub(super) stream: Paired<RxStream>,
    driver: Driver,
    pub(super) stop: Arc<AtomicBool>,
    /// From a timed start until the first sample: an error then means that the time was missed.
    pub(super) awaits_start: bool,
    /// The samples read so far.
    pub(super) samples: u64,
    last_stamp_ns: Option<i64>,
    /// Whether the stamps stand still, which is as good as having none.
    frozen: bool,
    reported_loss: bool,
}

impl Packets {
    pub(super) fn new(stream: Paired<RxStream>, driver: Driver, stop: Arc<AtomicBool>) -> Self {
        Self {
            stream,
            driver,
            stop,
            awaits_start: false,
            samples: 0,
            last_stamp_ns: None,
            frozen: false,
            reported_loss: false,
        }
    }

    pub(super) fn are_stamped(&self) -> bool {
        self.last_stamp_ns.is_some() && !self.frozen
    }

    /// Returns false once asked to stop.
    pub(super) fn read(&mut self, packet: &mut Packet) -> Result<bool, Error> {
        // LimeSuite would cut such a read to its MTU, which can be 0.
        let one_packet = self.driver == Driver::Uhd;
        let mut stall = Stall::default();
        let mut timeouts = 0_u32;
        packet.follows_loss = false;
        while !self.stop.load(Relaxed) {
            let error = match self.stream.read(&mut packet.samples, one_packet, TIMEOUT_US) {
                Ok((0, _)) => timeout(),
                Ok((length, stamp_ns)) => {
                    if stamp_ns.is_some() {
                        self.frozen = stamp_ns == self.last_stamp_ns;
                        self.last_stamp_ns = stamp_ns;
                    }
                    (packet.length, packet.stamp_ns) = (length, stamp_ns.filter(|_| !self.frozen));
                    self.samples += length as u64;
                    self.awaits_start = false;
                    return Ok(true);
                }
                Err(error) => error,
            };
            match error.code {
                ErrorCode::Overflow | ErrorCode::Corruption => packet.follows_loss = true,
                ErrorCode::StreamError | ErrorCode::TimeError if self.awaits_start => {
                    return Err(super::cannot("start receiving at a set time")(error));
                }
                ErrorCode::Timeout if packet.follows_loss && self.driver == Driver::Uhd => {
                    timeouts += 1;
                    if timeouts.is_multiple_of(RESTART_TIMEOUTS) {
                        self.stream
                            .restart(RESTART_LEAD_NS)
                            .map_err(super::cannot("restart receiving"))?;
                    }
                }
                _ => {}
            }
            stall.bear("delivered", &error).inspect_err(|_| self.awaits_start = false)?;
        }
        Ok(false)
    }

    /// Whether a Lime driver, whose reads succeed across a hole, has begun to report one.
    /// LimeSuiteNG never takes a report back, so only its first is news.
    pub(super) fn warns_of_hole(&mut self) -> bool {
        let reported = self.driver.is_lime()
            && matches!(self.stream.status(), Some(ErrorCode::Overflow | ErrorCode::TimeError));
        !std::mem::replace(&mut self.reported_loss, reported) && reported
    }
}

//! Runs a processor on a radio.
//!
//! ```text
//! receiver → clip count, DC → ring → processor → ring → late? → scale, clamp → transmitter
//! └──── receive thread ─────┘      caller's thread     └──────── transmit thread ────────┘
//! ```
//!
//! No thread waits for another: what comes too late is dropped and counted in the device's
//! [`Health`](crate::device::Health). A device whose clock waits for us needs no rings, and its
//! three stages take turns on the caller's thread.

mod bell;
mod bursts;
mod clock;
mod levels;
mod lock_step;
mod paced_air;
mod samples;
mod scheduling;
mod spool;
mod wall_clock;

use stti_dsp::{Complex32, Views};

pub use paced_air::{AirReport, PacedAir, air};
pub use spool::Spool;

use crate::device::{Device, Pace};
use crate::{Error, Processor};

/// Samples in each channel, after the time of the first.
type Timed<'a> = (i64, Views<&'a [Complex32]>);

/// How a processor meets a radio.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What the processor's samples are multiplied by, to make 1 the radio's full scale.
    pub transmit_scale: f32,
    /// Whether the device has a full scale. Without one, nothing is clamped or counted as clipped.
    pub full_scale: bool,
    /// Whether the receiver's DC offset is taken out.
    pub removes_dc: bool,
    /// Received samples that have waited longer than this, in seconds, are dropped. There is room
    /// for a second at most.
    pub patience_s: f64,
    /// Whether to ask for real-time priority, and a core for each thread. A thread that the
    /// processor starts would inherit both, so start yours before [`run`].
    pub real_time_threads: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            transmit_scale: 1.0,
            full_scale: true,
            removes_dc: false,
            patience_s: 0.02,
            real_time_threads: true,
        }
    }
}

impl Options {
    fn check(&self) -> Result<(), Error> {
        let Self { transmit_scale, patience_s, .. } = *self;
        let problem = if !transmit_scale.is_finite() {
            format!("the transmit scale is {transmit_scale}; allowed: a finite number")
        } else if patience_s.is_nan() || patience_s <= 0.0 {
            format!("the patience is {patience_s} s; allowed: more than 0")
        } else {
            return Ok(());
        };
        Err(Error::Invalid(problem))
    }
}

/// Feeds `processor`, on the caller's thread, until the device's stream ends or the processor is done.
/// However that comes about, the burst is ended and the device released, the transmitter first.
///
/// The processor is first called at time 0 without samples, and then with at most 70 µs at a time.
/// Bursts that still lie ahead at the end may go unsent.
pub fn run(device: Device, processor: &mut dyn Processor, options: &Options) -> Result<(), Error> {
    options.check()?;
    match device.pace {
        Pace::WallClock => wall_clock::run(device, processor, options),
        Pace::LockStep => lock_step::run(device, processor, options),
    }
}

/// The most samples that are read or processed at once: about an OFDM symbol at 15 kHz.
fn block_samples(rate_hz: f64) -> usize {
    ((70e-6 * rate_hz) as usize).max(1)
}

//! Runs a processor on a radio.

use crate::device::Device;
use crate::{Discard, Error, Processor, pipeline};

/// How a processor meets a radio.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What the processor's samples are multiplied by, to make 1 the radio's full scale.
    pub transmit_scale: f32,
    /// Whether the receiver's DC offset is taken out.
    pub removes_dc: bool,
    /// Received samples that have waited longer than this, in seconds, are dropped.
    pub patience_s: f64,
    /// Whether to ask for real-time priority, and a core for each thread.
    pub real_time_threads: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { transmit_scale: 1.0, removes_dc: false, patience_s: 0.02, real_time_threads: true }
    }
}

/// Feeds `processor`, on the caller's thread, until the device's stream ends or the processor is done.
/// However that comes about, the burst is ended and the device released.
pub fn run(
    mut device: Device,
    processor: &mut dyn Processor,
    _options: &Options,
) -> Result<(), Error> {
    let single = pipeline::Threading::Single;
    match &mut device.transmitter {
        Some(transmitter) => {
            pipeline::run(&mut *device.receiver, processor, &mut **transmitter, single)
        }
        None => pipeline::run(&mut *device.receiver, processor, &mut Discard, single),
    }
}

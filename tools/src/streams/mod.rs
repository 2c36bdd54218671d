//! The commands that use a radio without a station: `record`, `play` and `probe`.

pub mod play;
pub mod probe;
pub mod record;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use stti_dsp::Complex32;
use stti_radio::device::Counts;
use stti_radio::device::Device;
use stti_radio::{Error, Processor, Sink, live};

use crate::device;
use crate::output;

/// The most samples that a driver keeps back to fill a packet: a LimeSDR's, at 12 bits. So many zeros
/// push out what is before them at once, where the end of the burst would do so at the last moment.
const HELD: usize = 1360;
const REDRAW: Duration = Duration::from_millis(100);

/// A processor whose progress can be shown.
trait Job: Processor {
    /// What the bar says.
    const DOING: &str;

    /// The steps that it takes, if that is known.
    fn length(&self) -> Option<u64>;

    fn position(&self) -> u64;
}

/// Publishes a job's position, since its own thread must not draw.
struct Watched<'a, J> {
    job: &'a mut J,
    position: &'a AtomicU64,
}

impl<J: Job> Processor for Watched<'_, J> {
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        transmit: &mut dyn Sink,
    ) -> Result<(), Error> {
        self.job.process(time, received, transmit)?;
        self.position.store(self.job.position(), Relaxed);
        Ok(())
    }

    fn is_done(&self) -> bool {
        self.job.is_done()
    }
}

/// Runs `job` under a progress bar, and prints the radio's notices as they come.
fn run<J: Job>(
    device: Device,
    job: &mut J,
    options: &live::Options,
) -> (Result<(), Error>, Counts) {
    let (health, position) = (&device.health.clone(), &AtomicU64::new(0));
    let bar = &output::progress(job.length()).with_message(J::DOING);
    let (running, ended) = mpsc::channel::<()>();
    let outcome = thread::scope(|scope| {
        let _running = running;
        scope.spawn(move || {
            while ended.recv_timeout(REDRAW) == Err(RecvTimeoutError::Timeout) {
                bar.set_position(position.load(Relaxed));
                bar.suspend(|| device::print_notices(health));
            }
        });
        live::run(device, &mut Watched { job, position }, options)
    });
    bar.finish_and_clear();
    device::print_notices(health);
    (outcome, health.counts())
}

/// The whole samples nearest to `seconds`.
fn samples(seconds: f64, rate_hz: f64) -> i64 {
    (seconds * rate_hz).round() as i64
}

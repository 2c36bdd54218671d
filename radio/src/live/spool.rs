//! Keeps the disk away from the processing thread.

use std::panic::resume_unwind;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use stti_dsp::{Complex32, Planes, Views};

use super::samples::{self, Inlet, Outlet};
use crate::device::Pace;
use crate::recording::Writer;
use crate::ring::BUFFER_SAMPLES;
use crate::stream::burst_length;
use crate::{Error, Sink};

const ROOM_S: f64 = 1.0;

/// Both ends poll, which spares the processing thread a system call for each block.
const POLL: Duration = Duration::from_millis(2);

type Outcome = (Writer, Result<(), Error>);

/// Records received blocks on a thread of its own, with room for a second of them.
///
/// When that is full, a write on the wall clock leaves a gap, and one in lock-step waits. Jumps in
/// time are [gaps](Writer::skip_to) in the recording too. The disk's failure comes back from a
/// later write, and from [`Spool::finish`]. Dropping this writes out what is queued, but cannot report.
pub struct Spool {
    running: Option<(Inlet, JoinHandle<Outcome>)>,
    outcome: Option<Outcome>,
    channels: usize,
    pace: Pace,
    dropped: u64,
}

impl Spool {
    /// Moves `writer`, which takes `channels` channels, to a new thread.
    pub fn new(mut writer: Writer, channels: usize, pace: Pace) -> Result<Self, Error> {
        if channels != writer.channels() {
            let problem =
                format!("the recording has {} channels, not {channels}", writer.channels());
            return Err(Error::recording(writer.data_path(), problem));
        }
        let room = ((ROOM_S * writer.rate_hz()) as usize).max(BUFFER_SAMPLES);
        let (inlet, outlet) = samples::ring(channels, room);
        let work = move || {
            let result = drain(outlet, &mut writer);
            (writer, result)
        };
        let thread = thread::Builder::new().name("spool".into()).spawn(work);
        let running = Some((inlet, thread.map_err(Error::other)?));
        Ok(Self { running, outcome: None, channels, pace, dropped: 0 })
    }

    /// Waits until everything is written. Gives the writer back in any case, with the number of
    /// samples per channel that found no room, or with the disk's failure.
    pub fn finish(mut self) -> (Writer, Result<u64, Error>) {
        self.join();
        let (writer, result) = self.outcome.take().expect("the thread has been joined");
        (writer, result.map(|()| self.dropped))
    }

    fn join(&mut self) {
        if let Some((inlet, thread)) = self.running.take() {
            drop(inlet);
            self.outcome = Some(thread.join().unwrap_or_else(|panic| resume_unwind(panic)));
        }
    }

    /// The ring, unless the thread has failed.
    fn inlet(&mut self) -> Result<&mut Inlet, Error> {
        if self.running.as_ref().is_some_and(|(inlet, _)| inlet.is_closed()) {
            self.join();
        }
        match (&mut self.running, &self.outcome) {
            (Some((inlet, _)), _) => Ok(inlet),
            (_, Some((_, Err(failure)))) => Err(Error::other(failure.to_string())),
            _ => Err(Error::Invalid("recording has stopped".into())),
        }
    }
}

fn drain(mut ring: Outlet, writer: &mut Writer) -> Result<(), Error> {
    let mut samples = Planes::new(writer.channels(), BUFFER_SAMPLES);
    while !ring.is_finished() {
        let block = ring.pop(&mut samples.views_mut(0..BUFFER_SAMPLES));
        if let Some(block) = block {
            writer.skip_to(block.time)?;
            writer.write(block.time, &samples.views(0..block.length))?;
        } else {
            thread::sleep(POLL);
        }
    }
    Ok(())
}

impl Sink for Spool {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        let total = burst_length(channels, self.channels)?;
        for start in (0..total).step_by(BUFFER_SAMPLES) {
            let end = total.min(start + BUFFER_SAMPLES);
            let piece: Views<_> = channels.iter().map(|channel| &channel[start..end]).collect();
            while !self.inlet()?.push(time + start as i64, &piece) {
                if self.pace == Pace::WallClock {
                    self.dropped += (end - start) as u64;
                    break;
                }
                thread::sleep(POLL);
            }
        }
        Ok(())
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        if let Some((inlet, thread)) = self.running.take() {
            drop(inlet);
            let _unreported = thread.join();
        }
    }
}

//! Drives a processor from a source, and takes reading and writing off its thread.

use std::iter::zip;
use std::panic::resume_unwind;
use std::thread::{self, JoinHandle};

use stti_dsp::{Complex32, Planes};

use crate::ring::{self, BUFFER_SAMPLES, End};
use crate::{Block, Error, Processor, Sink, Source};

/// Where a source's reading and conversion run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Threading {
    /// On the caller's thread, in turn with the processor.
    Single,
    /// On a thread of their own, ahead of the processor.
    ReadAhead,
}

/// Feeds `processor`, on the caller's thread, until the source ends or the processor is done.
///
/// If the source fails, the processor first gets everything before the failure. If the processor
/// stops first, a read that is under way is waited for.
pub fn run(
    source: &mut (dyn Source + Send),
    processor: &mut dyn Processor,
    transmit: &mut dyn Sink,
    threading: Threading,
) -> Result<(), Error> {
    let channels = source.info().channels;
    if threading == Threading::Single {
        let mut samples = Planes::new(channels, BUFFER_SAMPLES);
        while !processor.is_done() {
            let block = source.read(&mut samples.views_mut(0..BUFFER_SAMPLES))?;
            let Some(block) = block else { break };
            processor.process(block.time, &samples.views(0..block.length), transmit)?;
        }
        return Ok(());
    }

    let (filling, emptying) = ring::new(channels);
    let caller = thread::current();
    thread::scope(|scope| {
        let reader = thread::Builder::new()
            .name("read".into())
            .spawn_scoped(scope, || fill(source, filling.facing(caller)))
            .map_err(Error::other)?;
        let mut end = emptying.facing(reader.thread().clone());
        while !processor.is_done()
            && let Some(buffer) = end.receive()
        {
            let received = buffer.samples.views(0..buffer.block.length);
            processor.process(buffer.block.time, &received, transmit)?;
            drop(received);
            end.send(buffer);
        }
        drop(end);
        let outcome = reader.join().unwrap_or_else(|panic| resume_unwind(panic));
        // A failure beyond the point where the processor stopped is none on one thread either.
        if processor.is_done() { Ok(()) } else { outcome }
    })
}

fn fill(source: &mut dyn Source, mut end: End) -> Result<(), Error> {
    while !end.is_closed()
        && let Some(mut buffer) = end.receive()
    {
        let block = source.read(&mut buffer.samples.views_mut(0..BUFFER_SAMPLES))?;
        let Some(block) = block else { break };
        buffer.block = block;
        end.send(buffer);
    }
    Ok(())
}

/// Runs a sink on a thread of its own. A write only copies, and waits only if the ring is full.
///
/// The sink's failure comes back from a later write or from [`WriteBehind::finish`]. Dropping
/// this writes out what is queued too, but cannot report.
pub struct WriteBehind<S> {
    running: Option<(End, JoinHandle<Result<S, Error>>)>,
    channels: usize,
}

impl<S: Sink + Send + 'static> WriteBehind<S> {
    /// Moves `sink`, which takes bursts of `channels` channels, to a new thread.
    pub fn new(mut sink: S, channels: usize) -> Result<Self, Error> {
        let (filling, emptying) = ring::new(channels);
        let mut end = emptying.facing(thread::current());
        let work = move || {
            while let Some(buffer) = end.receive() {
                sink.write(buffer.block.time, &buffer.samples.views(0..buffer.block.length))?;
                end.send(buffer);
            }
            Ok(sink)
        };
        let writer = thread::Builder::new().name("write".into()).spawn(work);
        let writer = writer.map_err(Error::other)?;
        Ok(Self { running: Some((filling.facing(writer.thread().clone()), writer)), channels })
    }

    /// Waits until everything is written, and gives the sink back.
    pub fn finish(mut self) -> Result<S, Error> {
        self.join()
    }

    fn join(&mut self) -> Result<S, Error> {
        let stopped = || Error::Invalid("writing has stopped after an earlier failure".into());
        let (end, writer) = self.running.take().ok_or_else(stopped)?;
        drop(end);
        writer.join().unwrap_or_else(|panic| resume_unwind(panic))
    }
}

impl<S: Sink + Send + 'static> Sink for WriteBehind<S> {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        let total = crate::stream::burst_length(channels, self.channels)?;
        // An empty burst is passed on too: it tells the sink how far silence lasts.
        for start in (0..total.max(1)).step_by(BUFFER_SAMPLES) {
            let end = self.running.as_mut().map(|(end, _)| end).filter(|end| !end.is_closed());
            let Some((mut buffer, end)) = end.and_then(|end| Some((end.receive()?, end))) else {
                return self.join().map(drop);
            };
            let length = BUFFER_SAMPLES.min(total - start);
            buffer.block = Block { time: time + start as i64, length };
            for (copy, channel) in zip(buffer.samples.views_mut(0..length), channels) {
                copy.copy_from_slice(&channel[start..][..length]);
            }
            end.send(buffer);
        }
        Ok(())
    }
}

impl<S> Drop for WriteBehind<S> {
    fn drop(&mut self) {
        if let Some((end, writer)) = self.running.take() {
            drop(end);
            let _unreported = writer.join();
        }
    }
}

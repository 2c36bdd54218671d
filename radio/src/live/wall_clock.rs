//! Three threads joined by rings, for a device whose clock does not wait.

use std::panic::resume_unwind;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread::{Builder, ScopedJoinHandle, scope};

use stti_dsp::{Complex32, Planes};

use super::bell::Bell;
use super::clock::Clock;
use super::levels::{Input, Output};
use super::scheduling::{Plan, Role};
use super::{Options, block_samples, bursts, samples};
use crate::device::{Device, Health};
use crate::{Error, Processor, Sink, StreamInfo};

/// What the threads share besides the rings.
struct Shared<'a> {
    health: &'a Health,
    clock: Clock,
    plan: Plan<'a>,
    /// Set by the first thread that leaves, for whatever reason.
    ending: AtomicBool,
    processing: Bell,
    transmitting: Bell,
}

/// Tells the other threads that this one has left, be it by a panic.
struct Farewell<'a>(&'a Shared<'a>);

impl Drop for Farewell<'_> {
    fn drop(&mut self) {
        self.0.ending.store(true, Release);
        self.0.transmitting.ring();
        self.0.processing.ring();
    }
}

pub(super) fn run(
    mut device: Device,
    processor: &mut dyn Processor,
    options: &Options,
) -> Result<(), Error> {
    let (health, info) = (&*device.health, device.receiver.info());
    let room = (2.0 * options.patience_s).clamp(0.1, 1.0) * info.rate_hz;
    let (received_in, received) = samples::ring(info.channels, room.ceil() as usize);
    let output = device.transmitter.take().map(|sink| Output::new(sink, health, options));
    let (bursts_in, bursts_out) = output.is_some().then(|| bursts::ring(info.rate_hz)).unzip();
    let input = Input::new(&mut *device.receiver, health, options);
    let shared = &Shared {
        health,
        clock: Clock::new(info.rate_hz),
        plan: Plan::new(options.real_time_threads, health),
        ending: false.into(),
        processing: Bell::default(),
        transmitting: Bell::default(),
    };
    let named = |name: &str| Builder::new().name(name.into());
    scope(|scope| {
        let farewell = Farewell(shared);
        let transmitting = output.zip(bursts_out).map(|(output, bursts)| {
            named("transmit").spawn_scoped(scope, move || shared.transmit(bursts, output))
        });
        let transmitting = transmitting.transpose().map_err(Error::other)?;
        let receiving = named("receive").spawn_scoped(scope, || shared.receive(input, received_in));
        let receiving = receiving.map_err(Error::other)?;

        let mut queue = Queue { bursts: bursts_in, shared };
        let processed = shared.process(info, options.patience_s, received, processor, &mut queue);
        drop(farewell);
        let (sent, read) = (transmitting.map_or(Ok(()), join), join(receiving));
        processed.and(read).and(sent)
    })
}

fn join<T>(thread: ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| resume_unwind(panic))
}

impl Shared<'_> {
    fn is_ending(&self) -> bool {
        self.ending.load(Acquire)
    }

    fn receive(&self, mut input: Input<'_>, mut ring: samples::Inlet) -> Result<(), Error> {
        let _farewell = Farewell(self);
        let _seat = self.plan.seat(Role::Receive);
        while !self.is_ending()
            && let Some((time, received)) = input.read()?
        {
            let length = received[0].len();
            self.clock.set(time + length as i64);
            if !ring.push(time, &received) {
                self.health.skipped_samples.add(length as u64);
            }
            self.processing.ring();
            self.transmitting.ring();
        }
        Ok(())
    }

    /// What has been received by the end is still processed, which `patience_s` keeps short.
    fn process(
        &self,
        info: StreamInfo,
        patience_s: f64,
        mut ring: samples::Outlet,
        processor: &mut dyn Processor,
        transmit: &mut dyn Sink,
    ) -> Result<(), Error> {
        let most = block_samples(info.rate_hz);
        let patience = (patience_s * info.rate_hz) as i64;
        let mut samples = Planes::new(info.channels, most);
        let mut seat = self.plan.seat(Role::Process);
        let mut ended_at = None;

        processor.process(0, &samples.views(0..0), transmit)?;
        while !processor.is_done() {
            seat.share_core();
            if self.is_ending() {
                ended_at.get_or_insert_with(|| self.clock.now());
            }
            // The clock stands once reading has stopped, but waiting goes on.
            let newest = self.clock.received() - most as i64;
            let overtime = ended_at.map_or(0, |time| self.clock.now() - time);
            if ring.peek(1).is_some_and(|next| newest + overtime - next.time > patience) {
                self.health.skipped_samples.add(ring.skip_to(newest));
            }
            let block = ring.pop(&mut samples.views_mut(0..most));
            match block {
                Some(block) => {
                    processor.process(block.time, &samples.views(0..block.length), transmit)?;
                }
                None if ended_at.is_some() => break,
                None => seat.rest(|| self.processing.wait()),
            }
        }
        Ok(())
    }

    fn transmit(&self, mut bursts: bursts::Outlet, mut output: Output<'_>) -> Result<(), Error> {
        let _farewell = Farewell(self);
        let _seat = self.plan.seat(Role::Transmit);
        let mut tended = 0;
        while !self.is_ending() {
            let burst = bursts.pop();
            if let Some((time, channels)) = &burst {
                output.send(*time, channels, || self.clock.now())?;
            }
            let received = self.clock.received();
            if received != tended {
                output.tend(received)?;
                tended = received;
            } else if burst.is_none() {
                self.transmitting.wait();
            }
        }
        // What is left is not sent, but the end must not hide that some of it was late.
        while let Some((time, _)) = bursts.pop() {
            output.is_in_time(time, self.clock.received());
        }
        Ok(())
    }
}

/// The processor's way to the transmit thread.
struct Queue<'a> {
    bursts: Option<bursts::Inlet>,
    shared: &'a Shared<'a>,
}

impl Sink for Queue<'_> {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        let Shared { health, clock, transmitting, .. } = self.shared;
        if let Some(ring) = &mut self.bursts
            && bursts::length(channels)? > 0
        {
            let is_dropped = match self.shared.is_ending() {
                true => time < clock.received(),
                false => !ring.push(time, channels)?,
            };
            health.bursts.add(1);
            health.late_bursts.add(is_dropped.into());
            transmitting.ring();
        }
        Ok(())
    }
}

//! A radio and a processor that are made of closures.

use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::sleep;
use std::time::{Duration, Instant};

use stti_dsp::Complex32;
use stti_radio::device::{Device, Pace, Transmit};
use stti_radio::live::Options;
use stti_radio::{Block, Error, Processor, Sink, Source, StreamInfo};

pub const RATE_HZ: f64 = 1e6;
pub const BLOCK: i64 = 70;
/// A time that no test lasts until.
pub const FAR: i64 = 1 << 40;

#[derive(Clone, Debug, PartialEq)]
pub enum Call {
    Read(i64),
    Write(i64, Vec<Vec<Complex32>>),
    Tend(i64),
    TransmitterDropped,
    ReceiverDropped,
}

#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Vec<Call>>>);

impl Journal {
    pub fn calls(&self) -> MutexGuard<'_, Vec<Call>> {
        self.0.lock().unwrap()
    }

    fn note(&self, call: impl FnOnce() -> Call) {
        // The mocks' own allocations are not the pipeline's.
        allocation_counter::opt_out(|| self.calls().push(call()));
    }

    pub fn bursts(&self) -> Vec<(i64, Vec<Vec<Complex32>>)> {
        let burst = |call: &Call| match call {
            Call::Write(time, channels) => Some((*time, channels.clone())),
            _ => None,
        };
        self.calls().iter().filter_map(burst).collect()
    }

    pub fn burst_times(&self) -> Vec<i64> {
        self.bursts().into_iter().map(|(time, _)| time).collect()
    }

    pub fn has(&self, call: Call) -> bool {
        self.calls().contains(&call)
    }
}

type Hook<T> = Box<dyn FnMut(i64) -> Result<T, Error> + Send>;

/// A radio with two channels each way.
pub struct Radio {
    /// The sample of a channel at a time.
    pub signal: fn(usize, i64) -> Complex32,
    /// Precedes each read, and says whether the stream goes on.
    pub on_read: Hook<bool>,
    pub on_write: Hook<()>,
    pub journal: Journal,
}

pub fn ramp(channel: usize, time: i64) -> Complex32 {
    Complex32::new(time as f32 / 1e7, channel as f32 / 2.0)
}

impl Radio {
    /// Delivers `blocks` blocks, as fast as they are read.
    pub fn new(blocks: i64) -> Self {
        let on_read = Box::new(move |time| Ok(time < blocks * BLOCK));
        Self { signal: ramp, on_read, on_write: Box::new(|_| Ok(())), journal: Journal::default() }
    }

    /// Delivers for ever, a little slower than real time.
    pub fn endless() -> Self {
        let pause = |_| {
            sleep(Duration::from_micros(200));
            Ok(true)
        };
        Self { on_read: Box::new(pause), ..Self::new(0) }
    }

    pub fn open(self, pace: Pace) -> (Device, Journal) {
        let Self { signal, on_read, on_write, journal } = self;
        let receiver = Receiver { signal, on_read, time: 0, journal: journal.clone() };
        let transmitter = Transmitter { on_write, journal: journal.clone() };
        (Device::new(Box::new(receiver), Some(Box::new(transmitter)), pace), journal)
    }
}

struct Receiver {
    signal: fn(usize, i64) -> Complex32,
    on_read: Hook<bool>,
    time: i64,
    journal: Journal,
}

impl Source for Receiver {
    fn info(&self) -> StreamInfo {
        StreamInfo::new(RATE_HZ, 2)
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Option<Block>, Error> {
        let block = Block { time: self.time, length: channels[0].len() };
        self.journal.note(|| Call::Read(block.time));
        for (index, channel) in channels.iter_mut().enumerate() {
            for (time, sample) in (block.time..).zip(&mut **channel) {
                *sample = (self.signal)(index, time);
            }
        }
        self.time += block.length as i64;
        Ok((self.on_read)(block.time)?.then_some(block))
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.journal.note(|| Call::ReceiverDropped);
    }
}

struct Transmitter {
    on_write: Hook<()>,
    journal: Journal,
}

impl Sink for Transmitter {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        self.journal.note(|| Call::Write(time, channels.iter().map(|one| one.to_vec()).collect()));
        (self.on_write)(time)
    }
}

impl Transmit for Transmitter {
    fn tend(&mut self, now: i64) -> Result<(), Error> {
        self.journal.note(|| Call::Tend(now));
        Ok(())
    }
}

impl Drop for Transmitter {
    fn drop(&mut self) {
        self.journal.note(|| Call::TransmitterDropped);
    }
}

struct Closure<F>(F, bool);

/// A processor that is done once `step` returns false.
pub fn processor(
    step: impl FnMut(i64, &[&[Complex32]], &mut dyn Sink) -> Result<bool, Error>,
) -> impl Processor {
    Closure(step, false)
}

impl<F> Processor for Closure<F>
where
    F: FnMut(i64, &[&[Complex32]], &mut dyn Sink) -> Result<bool, Error>,
{
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        transmit: &mut dyn Sink,
    ) -> Result<(), Error> {
        (self.0)(time, received, transmit).map(|goes_on| self.1 = !goes_on)
    }

    fn is_done(&self) -> bool {
        self.1
    }
}

/// For a pipeline that skips nothing while its ring has room, and leaves the host's scheduling alone.
pub fn patient() -> Options {
    let mut options = Options::default();
    (options.patience_s, options.real_time_threads) = (f64::INFINITY, false);
    options
}

#[track_caller]
pub fn wait_until(holds: impl Fn() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never came about");
        sleep(Duration::from_millis(1));
    }
}

//! What is done to samples next to the driver: DC removal and clip counts on the way in; the check
//! for lateness, back-off and clamping on the way out. The loops are shaped to be vectorised.

use std::iter::zip;

use stti_dsp::{Complex32, Planes, Views};

use super::{Options, Timed, block_samples};
use crate::device::{Health, Transmit};
use crate::{Block, Error, Source};

/// A converter's highest code lies just below 1: at 127/128 with eight bits.
const RECEIVED_FULL_SCALE: f32 = 0.99;

/// The time constant of DC removal. Its notch is 3 Hz wide each way.
const DC_MEMORY_S: f64 = 0.05;

/// A burst with more samples than this, over all channels, goes to the driver in pieces.
const PIECE_SAMPLES: usize = 1 << 18;

/// Reads a receiver.
pub(super) struct Input<'a> {
    receiver: &'a mut (dyn Source + Send),
    health: &'a Health,
    samples: Planes,
    full_scale: bool,
    /// One for each channel, or none.
    offsets: Vec<Offset>,
}

impl<'a> Input<'a> {
    pub(super) fn new(
        receiver: &'a mut (dyn Source + Send),
        health: &'a Health,
        options: &Options,
    ) -> Self {
        let info = receiver.info();
        let memory = (DC_MEMORY_S * info.rate_hz).max(1.0) as f32;
        let offset = Offset { mean: Complex32::ZERO, seen: 0.0, memory };
        let offsets = vec![offset; if options.removes_dc { info.channels } else { 0 }];
        let samples = Planes::new(info.channels, block_samples(info.rate_hz));
        Self { receiver, health, samples, full_scale: options.full_scale, offsets }
    }

    /// The next block, and its time.
    pub(super) fn read(&mut self) -> Result<Option<Timed<'_>>, Error> {
        let block = self.receiver.read(&mut self.samples.views_mut(0..self.samples.length()))?;
        let Some(Block { time, length }) = block else { return Ok(None) };
        if self.full_scale {
            let clipped = self.samples.views(0..length).into_iter().map(count_full_scale).sum();
            self.health.clipped_received.add(clipped);
        }
        for (offset, channel) in zip(&mut self.offsets, self.samples.views_mut(0..length)) {
            offset.remove(channel);
        }
        Ok(Some((time, self.samples.views(0..length))))
    }
}

fn count_full_scale(samples: &[Complex32]) -> u64 {
    let is_full = |part: f32| part.abs() >= RECEIVED_FULL_SCALE;
    let count = |sample: &Complex32| u32::from(is_full(sample.re) | is_full(sample.im));
    samples.iter().map(count).sum::<u32>().into()
}

/// The mean of a channel: of all samples at first, and later with an exponential memory.
#[derive(Clone)]
struct Offset {
    mean: Complex32,
    seen: f32,
    memory: f32,
}

impl Offset {
    fn remove(&mut self, samples: &mut [Complex32]) {
        let mut sums = [Complex32::ZERO; 8];
        let (chunks, rest) = samples.as_chunks::<8>();
        for chunk in chunks {
            zip(&mut sums, chunk).for_each(|(sum, sample)| *sum += sample);
        }
        let (sum, count) = (sums.iter().chain(rest).sum::<Complex32>(), samples.len() as f32);
        if sum.is_finite() {
            self.seen = self.memory.min(self.seen + count);
            self.mean += (sum - self.mean * count) / self.seen;
        }
        let mean = self.mean;
        samples.iter_mut().for_each(|sample| *sample -= mean);
    }
}

/// Writes to a transmitter.
pub(super) struct Output<'a> {
    transmitter: Box<dyn Transmit + Send>,
    health: &'a Health,
    scale: f32,
    full_scale: bool,
    scaled: Box<[Complex32]>,
}

impl<'a> Output<'a> {
    pub(super) fn new(
        transmitter: Box<dyn Transmit + Send>,
        health: &'a Health,
        options: &Options,
    ) -> Self {
        let Options { transmit_scale: scale, full_scale, .. } = *options;
        let scaled = vec![Complex32::ZERO; PIECE_SAMPLES].into();
        Self { transmitter, health, scale, full_scale, scaled }
    }

    /// Notes a burst's lead over the device's clock, which is taken to show `now` unless the device
    /// knows better. Counts the burst if it is late.
    pub(super) fn is_in_time(&self, time: i64, now: i64) -> bool {
        let lead = time.saturating_sub(self.transmitter.now().unwrap_or(now));
        self.health.note_lead(lead);
        self.health.late_bursts.add(u64::from(lead < 0));
        lead >= 0
    }

    /// Sends a burst that is not empty, unless it is late by `now`.
    pub(super) fn send(
        &mut self,
        time: i64,
        channels: &[&[Complex32]],
        now: impl Fn() -> i64,
    ) -> Result<(), Error> {
        let (total, piece) = (channels[0].len(), PIECE_SAMPLES / channels.len());
        for start in (0..total).step_by(piece) {
            let length = piece.min(total - start);
            let scaled = &mut self.scaled[..length * channels.len()];
            for (output, input) in zip(scaled.chunks_exact_mut(length), channels) {
                zip(output, &input[start..]).for_each(|(out, sample)| *out = sample * self.scale);
            }
            let clipped = if self.full_scale { clamp(scaled) } else { 0 };
            if start == 0 && !self.is_in_time(time, now()) {
                break;
            }
            self.health.clipped_sent.add(clipped);
            let views: Views<_> = self.scaled.chunks_exact(length).take(channels.len()).collect();
            self.transmitter.write(time + start as i64, &views)?;
        }
        Ok(())
    }

    pub(super) fn tend(&mut self, now: i64) -> Result<(), Error> {
        self.transmitter.tend(now)
    }
}

/// Holds I and Q at ±1, where some drivers would wrap, and makes NaN zero. Counts what it changes.
fn clamp(samples: &mut [Complex32]) -> u64 {
    let hold = |part: f32| if part.is_nan() { 0.0 } else { part.clamp(-1.0, 1.0) };
    let mut clipped = 0u32;
    for sample in samples {
        let held = Complex32::new(hold(sample.re), hold(sample.im));
        clipped += u32::from((held.re != sample.re) | (held.im != sample.im));
        *sample = held;
    }
    clipped.into()
}

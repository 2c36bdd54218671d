//! A station's side of the air, on its own clock: what it has written and what it is yet to hear.

use std::iter::zip;
use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, SimdLevel, Views};

use super::timeline::Timeline;
use super::{FrontEnd, MAX_STEP};
use crate::stream::burst_length;
use crate::{Error, Sink};

pub(super) const MAX_LEAD_S: f64 = 0.025;

/// More samples than a tick and the longest filters span together.
pub(super) const HEADROOM: usize = 2048;

/// What a station has received, and where it answers. Both are timed by its own clock.
#[non_exhaustive]
pub struct Exchange<'a> {
    /// The time of the first sample.
    pub time: i64,
    /// One slice per antenna.
    pub received: Views<&'a [Complex32]>,
    /// Takes bursts, on the terms of [`Air`](super::Air).
    pub transmit: &'a mut dyn Sink,
}

pub(super) struct Station {
    transmitter: Transmitter,
    received: Timeline,
    noise: Vec<Noise>,
    pub(super) noise_variance: f32,
    /// Up to here `received` is complete, noise included.
    complete: i64,
    /// Up to here the processor has had it.
    heard: i64,
}

struct Transmitter {
    sent: Timeline,
    /// Up to here the air has taken the signal.
    gone: i64,
    max_lead: i64,
    late_bursts: u64,
}

impl Station {
    /// A station whose signal the air may ask for up to `history` samples after it has gone out.
    pub(super) fn new(
        level: SimdLevel,
        rate_hz: f64,
        front_end: &FrontEnd,
        history: usize,
        seed: u64,
    ) -> Self {
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(seed);
        let max_lead = (MAX_LEAD_S * rate_hz) as usize;
        let (start, span) = (-(HEADROOM as i64), max_lead + history + 2 * HEADROOM);
        let sent = Timeline::new(front_end.transmit_antennas, start, span);
        let antennas = front_end.receive_antennas;
        Self {
            transmitter: Transmitter { sent, gone: 0, max_lead: max_lead as i64, late_bursts: 0 },
            received: Timeline::new(antennas, start, MAX_STEP + 2 * HEADROOM),
            noise: (0..antennas).map(|_| Noise::new(level, seeds.random())).collect(),
            noise_variance: front_end.noise_variance,
            complete: 0,
            heard: 0,
        }
    }

    pub(super) fn late_bursts(&self) -> u64 {
        self.transmitter.late_bursts
    }

    /// The transmitted signal, which from now on cannot change before `times.end`.
    pub(super) fn sent(&mut self, times: Range<i64>) -> Views<&[Complex32]> {
        self.close(times.end);
        self.transmitter.sent.view(times)
    }

    /// Makes bursts that start before `time` late.
    pub(super) fn close(&mut self, time: i64) {
        self.transmitter.gone = self.transmitter.gone.max(time);
    }

    /// Gives up the transmitted signal before `time`.
    pub(super) fn forget_sent(&mut self, time: i64) {
        self.close(time);
        self.transmitter.sent.forget(time);
    }

    /// Up to here the received signal is complete.
    pub(super) fn complete(&self) -> i64 {
        self.complete
    }

    /// The received signal, to add to.
    pub(super) fn received(&mut self, times: Range<i64>) -> Views<&mut [Complex32]> {
        self.received.view_mut(times)
    }

    /// Completes the received signal up to `end`.
    pub(super) fn add_noise(&mut self, end: i64) {
        if end > self.complete && self.noise_variance > 0.0 {
            for (noise, samples) in zip(&mut self.noise, self.received.view_mut(self.complete..end))
            {
                noise.add(self.noise_variance, samples);
            }
        }
        self.complete = self.complete.max(end);
    }

    pub(super) fn heard(&self) -> i64 {
        self.heard
    }

    /// Hands over the next `count` samples of the received signal.
    pub(super) fn exchange(&mut self, count: usize) -> Exchange<'_> {
        let time = self.heard;
        self.heard += count as i64;
        debug_assert!(self.heard <= self.complete);
        let received = self.received.view(time..self.heard);
        Exchange { time, received, transmit: &mut self.transmitter }
    }

    pub(super) fn forget_heard(&mut self) {
        // The first ticks run up to time zero.
        if self.heard > 0 {
            self.received.forget(self.heard);
        }
    }
}

impl Sink for Transmitter {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        let length = burst_length(channels, self.sent.channels())? as i64;
        if length == 0 {
            return Ok(());
        }
        if time < self.gone {
            self.late_bursts += 1;
            return Ok(());
        }
        let lead = (time - self.gone).saturating_add(length);
        if lead > self.max_lead {
            return Err(Error::Invalid(format!(
                "a burst ends {lead} samples ahead of the air; allowed: at most {}",
                self.max_lead
            )));
        }
        for (sums, burst) in zip(self.sent.view_mut(time..time + length), channels) {
            zip(sums, *burst).for_each(|(sum, sample)| *sum += sample);
        }
        Ok(())
    }
}

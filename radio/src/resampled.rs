//! A source at another rate.

use std::iter::zip;
use std::ops::Range;

use stti_dsp::resample::{MAX_OCCUPIED, MAX_RATIO, Progress, Resampler};
use stti_dsp::{Complex32, Planes, SimdLevel};

use crate::ring::BUFFER_SAMPLES;
use crate::{Block, Error, Notice, Source, StreamInfo};

/// Delivers a source at a wanted rate, without delay: time zero stays time zero, and gaps stay
/// gaps. A source that has that rate already passes through untouched.
pub struct Resampled<S> {
    source: S,
    rate_hz: f64,
    /// Input samples per output sample.
    step: f64,
    /// One per channel, all in the same state; none for equal rates.
    resamplers: Vec<Resampler>,
    input: Planes,
    unread: Range<usize>,
    /// When the input read so far ends.
    input_time: i64,
    output_time: i64,
    state: State,
}

#[derive(Clone, Copy)]
enum State {
    Running,
    /// Emptying the filters, to go on at this input time if there is one.
    Flushing(Option<i64>),
}

impl<S: Source> Resampled<S> {
    /// Keeps the band around zero that is `occupied` times the lower of the two rates wide, at
    /// most [`MAX_OCCUPIED`]. A narrower band costs less.
    pub fn new(level: SimdLevel, source: S, rate_hz: f64, occupied: f64) -> Result<Self, Error> {
        let info = source.info();
        let step = info.rate_hz / rate_hz;
        if !(1.0 / MAX_RATIO..=MAX_RATIO).contains(&step) {
            return Err(Error::Invalid(format!(
                "cannot resample from {} to {rate_hz} samples per second: \
                 the rates may differ by a factor of at most {MAX_RATIO}",
                info.rate_hz
            )));
        }
        if !(occupied > 0.0 && occupied <= MAX_OCCUPIED) {
            return Err(Error::Invalid(format!(
                "cannot keep {occupied} of the band when resampling; allowed: up to {MAX_OCCUPIED}"
            )));
        }
        let resampler = (step != 1.0).then(|| Resampler::new(level, step, occupied));
        Ok(Self {
            source,
            rate_hz,
            step,
            resamplers: resampler.map_or_else(Vec::new, |first| vec![first; info.channels]),
            input: Planes::new(info.channels, BUFFER_SAMPLES),
            unread: 0..0,
            input_time: 0,
            output_time: 0,
            state: State::Running,
        })
    }

    /// The source at its own rate.
    pub fn source(&self) -> &S {
        &self.source
    }

    fn convert(&mut self, channels: &mut [&mut [Complex32]]) -> usize {
        let mut progress = Progress::default();
        let inputs = self.input.views(self.unread.clone());
        for (resampler, (input, output)) in zip(&mut self.resamplers, zip(inputs, channels)) {
            progress = match self.state {
                State::Running => resampler.process(input, output),
                State::Flushing(_) => Progress { consumed: 0, produced: resampler.flush(output) },
            };
        }
        self.unread.start += progress.consumed;
        progress.produced
    }

    fn refill(&mut self) -> Result<(), Error> {
        let block = self.source.read(&mut self.input.views_mut(0..BUFFER_SAMPLES))?;
        let time = block.map(|block| block.time);
        if time != Some(self.input_time) {
            self.state = State::Flushing(time);
        }
        if let Some(block) = block {
            self.unread = 0..block.length;
            self.input_time = block.time.saturating_add(block.length as i64);
        }
        Ok(())
    }

    fn resume(&mut self, input_time: i64) {
        let exact = input_time as f64 / self.step;
        self.output_time = exact.ceil() as i64;
        for resampler in &mut self.resamplers {
            resampler.reset((exact.ceil() - exact) * self.step);
        }
        self.state = State::Running;
    }
}

impl<S: Source> Source for Resampled<S> {
    fn info(&self) -> StreamInfo {
        let info = self.source.info();
        let length = info.length.map(|length| (length as f64 / self.step).ceil() as u64);
        StreamInfo { rate_hz: self.rate_hz, length, ..info }
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Option<Block>, Error> {
        if self.resamplers.is_empty() {
            return self.source.read(channels);
        }
        loop {
            let length = self.convert(channels);
            if length > 0 {
                let time = self.output_time;
                self.output_time = time.saturating_add(length as i64);
                return Ok(Some(Block { time, length }));
            }
            match self.state {
                State::Running => self.refill()?,
                State::Flushing(Some(time)) => self.resume(time),
                State::Flushing(None) => return Ok(None),
            }
        }
    }

    fn notices(&self) -> Vec<Notice> {
        self.source.notices()
    }
}

//! The interpolator on an endless stream.

use super::Interpolator;
use super::interpolator::{Position, position};
use crate::{Complex32, SimdLevel};

/// Input samples taken in at a time, beside those that the filter still needs.
const BATCH: usize = 2048;

/// How far [`Resampler::process`] got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// Input samples taken.
    pub consumed: usize,
    /// Output samples written.
    pub produced: usize,
}

/// Changes the rate of one channel. Clone it for further channels: clones share their filters.
///
/// Output k is the signal at input position k × `step`, without delay or drift, and is the same
/// to the bit however input and output are cut. The signal is zero before the first input.
#[derive(Clone, Debug)]
pub struct Resampler {
    interpolator: Interpolator,
    step: Position,
    buffer: Box<[Complex32]>,
    filled: usize,
    /// Where in `buffer` the next output lies.
    next: Position,
    /// The zeros that flushing has appended.
    padding: usize,
}

impl Resampler {
    /// A resampler that advances by `step` = input rate / output rate; see [`Interpolator::new`].
    pub fn new(level: SimdLevel, step: f64, occupied: f64) -> Self {
        let interpolator = Interpolator::new(level, step, occupied);
        let buffer = vec![Complex32::ZERO; 4 * interpolator.reach() + BATCH].into();
        let mut resampler =
            Self { interpolator, step: position(step), buffer, filled: 0, next: 0, padding: 0 };
        resampler.reset(0.0);
        resampler
    }

    /// Starts a new stream whose first output lies at `first_position` (not negative), counted
    /// from the next input.
    pub fn reset(&mut self, first_position: f64) {
        assert!(first_position >= 0.0);
        self.filled = self.reach();
        self.buffer[..self.filled].fill(Complex32::ZERO);
        self.next = position(self.filled as f64) + position(first_position);
        self.padding = 0;
    }

    /// How many input samples past its position an output waits for.
    pub fn reach(&self) -> usize {
        self.interpolator.reach()
    }

    /// An `output` of this length lets [`Resampler::process`] take `inputs` samples in one call,
    /// provided that no earlier call ran out of room.
    pub fn max_output(&self, inputs: usize) -> usize {
        (((inputs as Position) << 64) / self.step) as usize + 2
    }

    /// Works until `input` is used up or `output` is full. In the second case, call again with
    /// the rest of the input, even if that is empty.
    pub fn process(&mut self, input: &[Complex32], output: &mut [Complex32]) -> Progress {
        let mut progress = Progress::default();
        loop {
            progress.produced += self.produce(&mut output[progress.produced..]);
            if progress.consumed == input.len() || progress.produced == output.len() {
                return progress;
            }
            let rest = &input[progress.consumed..];
            let room = self.extend(rest.len());
            room.copy_from_slice(&rest[..room.len()]);
            progress.consumed += room.len();
        }
    }

    /// Ends the stream: writes the outputs that lie before the end of the input and were waiting
    /// for more. Returns their number; call again until that is zero, and
    /// [`reset`](Resampler::reset) before any further input.
    pub fn flush(&mut self, output: &mut [Complex32]) -> usize {
        let mut produced = self.produce(output);
        while produced < output.len() && self.padding < self.reach() {
            let room = self.extend(self.reach() - self.padding);
            room.fill(Complex32::ZERO);
            self.padding += room.len();
            produced += self.produce(&mut output[produced..]);
        }
        produced
    }

    /// Writes the outputs whose filter lies wholly on buffered input.
    fn produce(&mut self, output: &mut [Complex32]) -> usize {
        let starts = self.filled as Position + 1 - 2 * self.reach() as Position;
        let span = (starts << 64) - self.interpolator.window_start(self.next);
        let ready = (span.max(0) as u128).div_ceil(self.step as u128);
        let count = output.len().min(ready as usize);
        let input = &self.buffer[..self.filled];
        self.interpolator.run(input, self.next, self.step, &mut output[..count]);
        self.next += count as Position * self.step;
        count
    }

    /// Drops the input that no output needs any more, and appends room for up to `wanted` samples.
    fn extend(&mut self, wanted: usize) -> &mut [Complex32] {
        let spent = self.filled.min((self.interpolator.window_start(self.next) >> 64) as usize);
        self.buffer.copy_within(spent..self.filled, 0);
        self.next -= (spent as Position) << 64;
        let kept = self.filled - spent;
        self.filled = self.buffer.len().min(kept + wanted);
        &mut self.buffer[kept..self.filled]
    }
}

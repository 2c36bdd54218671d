//! The samples of a stream that are still needed.

use std::iter::zip;
use std::ops::Range;

use stti_dsp::Complex32;

/// A stretch of every antenna's samples, addressed by position in the stream.
#[derive(Clone, Debug)]
pub(super) struct History {
    pub fft_size: usize,
    pub planes: Vec<Vec<Complex32>>,
    /// The position of each plane's first sample.
    pub first: i64,
}

impl History {
    pub fn new(fft_size: usize, antennas: usize) -> Self {
        Self { fft_size, planes: vec![Vec::new(); antennas], first: 0 }
    }

    pub fn antennas(&self) -> usize {
        self.planes.len()
    }

    pub fn end(&self) -> i64 {
        self.first + self.planes[0].len() as i64
    }

    pub fn range(&self) -> Range<i64> {
        self.first..self.end()
    }

    /// The nominal length of `count` milliseconds.
    pub fn milliseconds(&self, count: i64) -> i64 {
        count * 15 * self.fft_size as i64
    }

    /// Makes room for `total` samples, those held included.
    pub fn reserve(&mut self, total: i64) {
        for plane in &mut self.planes {
            plane.reserve((total as usize).saturating_sub(plane.len()));
        }
    }

    pub fn append(&mut self, samples: &[&[Complex32]], part: Range<usize>) {
        for (plane, samples) in zip(&mut self.planes, samples) {
            plane.extend_from_slice(&samples[part.clone()]);
        }
    }

    /// Like [`Self::release`] under a deadline: it never moves more than a few symbols.
    pub fn release_quickly(&mut self, position: i64) {
        if self.end() - position <= 4 * self.fft_size as i64 {
            self.release(position);
        }
    }

    /// Allows what lies before `position` to go. It goes once that is worth moving the rest.
    pub fn release(&mut self, position: i64) {
        let count = position.min(self.end()) - self.first;
        if 2 * count >= self.end() - position && count > 0 {
            self.planes.iter_mut().for_each(|plane| drop(plane.drain(..count as usize)));
            self.first += count;
        }
    }

    /// Forgets everything. The next sample lies at `position`.
    pub fn restart(&mut self, position: i64) {
        self.planes.iter_mut().for_each(Vec::clear);
        self.first = position;
    }

    /// Where the part of `range` that is held lies in a plane.
    pub fn indices(&self, range: Range<i64>) -> Range<usize> {
        let index = |position: i64| (position.clamp(self.first, self.end()) - self.first) as usize;
        index(range.start)..index(range.end.max(range.start))
    }

    /// The part of `range` that is held.
    pub fn held(&self, antenna: usize, range: Range<i64>) -> &[Complex32] {
        &self.planes[antenna][self.indices(range)]
    }

    /// Fills `output` from `start` on, with zeros where nothing is held.
    pub fn copy(&self, antenna: usize, start: i64, output: &mut [Complex32]) {
        let held = self.held(antenna, start..start + output.len() as i64);
        let (before, rest) =
            output.split_at_mut((self.first - start).clamp(0, output.len() as i64) as usize);
        let (middle, after) = rest.split_at_mut(held.len());
        before.fill(Complex32::ZERO);
        middle.copy_from_slice(held);
        after.fill(Complex32::ZERO);
    }
}

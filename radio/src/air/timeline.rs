//! A window that slides along an endless signal.

use std::ops::Range;

use stti_dsp::{Complex32, Planes, Views};

/// Samples addressed by their time. Whatever has not been written is zero.
pub(super) struct Timeline {
    samples: Planes,
    /// The time of the first stored sample.
    origin: i64,
    /// Nothing before this is needed any more.
    kept: i64,
    /// Nothing from here on has been written.
    written: i64,
}

/// Sliding waits for this many spent samples: rare enough to be cheap, often enough to stay in cache.
const SLACK: usize = 2048;

impl Timeline {
    /// Reaches `span` samples from `start`, and later from the time given to `forget`.
    pub(super) fn new(channels: usize, start: i64, span: usize) -> Self {
        let samples = Planes::new(channels, 2 * span + SLACK);
        Self { samples, origin: start, kept: start, written: start }
    }

    pub(super) fn channels(&self) -> usize {
        self.samples.count()
    }

    fn indices(&self, times: Range<i64>) -> Range<usize> {
        debug_assert!(times.start >= self.kept);
        (times.start - self.origin) as usize..(times.end - self.origin) as usize
    }

    pub(super) fn view(&self, times: Range<i64>) -> Views<&[Complex32]> {
        self.samples.views(self.indices(times))
    }

    pub(super) fn view_mut(&mut self, times: Range<i64>) -> Views<&mut [Complex32]> {
        self.written = self.written.max(times.end);
        self.samples.views_mut(self.indices(times))
    }

    /// Gives up the samples before `time`.
    pub(super) fn forget(&mut self, time: i64) {
        self.kept = self.kept.max(time);
        let spent = (self.kept - self.origin) as usize;
        let used = (self.written - self.origin).max(0) as usize;
        let live = used.saturating_sub(spent);
        // Moving no more than was spent bounds the cost to one copy per sample.
        if spent >= live.max(SLACK) {
            for channel in self.samples.views_mut(0..used) {
                channel.copy_within(used - live.., 0);
                channel[live..].fill(Complex32::ZERO);
            }
            self.origin = self.kept;
        }
    }
}

//! Where a cell's subframes lie in the stream, and how its carrier turns.

use std::ops::Range;

use crate::Numerology;
use crate::time::Subframe;

/// Subframes until the frame number repeats.
pub(super) const SFN_CYCLE: i64 = 10_240;

/// The time and frequency of one subframe, as the receiver's clock sees them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Timing {
    /// The stream position at which the subframe starts on the mean path of the channel.
    pub start: f64,
    /// Samples of the stream per nominal sample: above one if the receiver's clock is fast.
    pub clock_ratio: f64,
    /// Where the carrier lies, at the stream's nominal rate.
    pub cfo_hz: f64,
    /// The phase of that offset at `start`.
    pub(super) phase_turns: f64,
}

impl Timing {
    /// A subframe that starts with the stream, without any offset.
    pub const NOMINAL: Self = Self { start: 0.0, clock_ratio: 1.0, cfo_hz: 0.0, phase_turns: 0.0 };

    pub(super) fn new(start: f64, clock_ratio: f64, cfo_hz: f64) -> Self {
        Self { start, clock_ratio, cfo_hz, phase_turns: 0.0 }
    }

    /// The stream position that lies `offset` nominal samples after the start.
    pub fn position(self, offset: f64) -> f64 {
        self.start + offset * self.clock_ratio
    }

    pub(super) fn turns_per_sample(self, fft_size: usize) -> f64 {
        self.cfo_hz / (fft_size as f64 * Numerology::SPACING_HZ)
    }

    pub(super) fn phase_at(self, position: f64, fft_size: usize) -> f64 {
        self.phase_turns + (position - self.start) * self.turns_per_sample(fft_size)
    }

    /// The timing `subframes` later, or earlier.
    pub(super) fn after(self, subframes: i64, fft_size: usize) -> Self {
        let start = self.position(subframes as f64 * 15.0 * fft_size as f64);
        Self { start, phase_turns: self.phase_at(start, fft_size).fract(), ..self }
    }

    /// How many subframes after the start `position` lies.
    pub(super) fn subframes_to(self, position: f64, fft_size: usize) -> f64 {
        (position - self.start) / (15.0 * fft_size as f64 * self.clock_ratio)
    }

    /// The subframes that lie in `range`, counted from this one. They may lack a microsecond and a
    /// half, which the prefix absorbs.
    pub(super) fn whole_subframes(self, range: &Range<i64>, fft_size: usize) -> Range<i64> {
        const SLACK: f64 = 1.5e-3;
        let [first, end] =
            [range.start, range.end].map(|at| self.subframes_to(at as f64, fft_size));
        (first - SLACK).ceil() as i64..(end + SLACK).floor() as i64
    }

    /// The same timing in a stream with `factor` times the sample rate.
    pub(super) fn at_rate(self, factor: f64) -> Self {
        Self { start: self.start * factor, ..self }
    }
}

/// The subframe that lies `index` subframes after the start of frame 0, or before it.
pub(super) fn subframe_at(index: i64) -> Subframe {
    Subframe(index.rem_euclid(SFN_CYCLE) as u64)
}

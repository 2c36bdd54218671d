//! The three roles around a stream of timed samples.

use std::fmt;

use stti_dsp::Complex32;

use crate::Error;

/// What a [`Source`] delivers.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StreamInfo {
    /// Samples per second in each channel.
    pub rate_hz: f64,
    /// Parallel channels, usually antennas: 1 to [`MAX_CHANNELS`](crate::MAX_CHANNELS).
    pub channels: usize,
    /// The radio frequency at the centre, where it is known.
    pub frequency_hz: Option<f64>,
    /// Samples in each channel, where that is known in advance.
    pub length: Option<u64>,
}

impl StreamInfo {
    /// A stream of unknown frequency and length.
    pub fn new(rate_hz: f64, channels: usize) -> Self {
        Self { rate_hz, channels, frequency_hz: None, length: None }
    }
}

/// The consecutive samples that one read delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    /// The time of the first. Samples were lost if it is not where the previous block ended.
    pub time: i64,
    /// How many there are in each channel; never zero.
    pub length: usize,
}

/// A flaw that a [`Source`] worked around and that its user should hear of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// The input ended inside a sample, which was dropped.
    CutSample {
        /// The size of the fragment.
        bytes: usize,
    },
    /// Samples that were NaN or infinite became zero.
    NonFinite {
        /// Their number, over all channels.
        samples: u64,
    },
}

impl fmt::Display for Notice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = |count: u64| if count == 1 { "" } else { "s" };
        match *self {
            Self::CutSample { bytes } => write!(
                formatter,
                "the input ends inside a sample; dropped the last {bytes} byte{}",
                plural(bytes as u64)
            ),
            Self::NonFinite { samples } => write!(
                formatter,
                "replaced {samples} NaN or infinite sample{} with zero",
                plural(samples)
            ),
        }
    }
}

/// Where received samples come from.
pub trait Source {
    /// What the stream is. It does not change.
    fn info(&self) -> StreamInfo;

    /// Fills the start of `channels`, one slice per channel, equally long and not empty. Waits for
    /// at least one sample, and returns `None` at the end.
    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Option<Block>, Error>;

    /// The flaws met so far.
    fn notices(&self) -> Vec<Notice> {
        Vec::new()
    }
}

impl<S: Source + ?Sized> Source for Box<S> {
    fn info(&self) -> StreamInfo {
        (**self).info()
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Option<Block>, Error> {
        (**self).read(channels)
    }

    fn notices(&self) -> Vec<Notice> {
        (**self).notices()
    }
}

/// Where timed bursts go. Between bursts there is silence.
pub trait Sink {
    /// Takes a burst that starts at `time`: one slice per channel, equally long.
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error>;
}

/// The length of a burst, if it has the shape that a sink of `expected` channels takes.
pub(crate) fn burst_length(channels: &[&[Complex32]], expected: usize) -> Result<usize, Error> {
    let length = channels.first().map_or(0, |first| first.len());
    if channels.len() == expected && channels.iter().all(|channel| channel.len() == length) {
        return Ok(length);
    }
    let lengths: Vec<_> = channels.iter().map(|channel| channel.len()).collect();
    Err(Error::Invalid(format!(
        "a burst has channels of {lengths:?} samples; expected {expected} of equal length"
    )))
}

/// The sink of a processor that only listens.
#[derive(Clone, Copy, Debug)]
pub struct Discard;

impl Sink for Discard {
    fn write(&mut self, _time: i64, _channels: &[&[Complex32]]) -> Result<(), Error> {
        Ok(())
    }
}

/// A station: it hears samples and answers with bursts, both timed by its own sample clock.
pub trait Processor {
    /// Takes the samples received from `time` on, one slice per channel, and writes to `transmit`
    /// whatever it can now send. The slices may have any length, zero included.
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        transmit: &mut dyn Sink,
    ) -> Result<(), Error>;

    /// Whether a [pipeline](crate::pipeline::run) should stop before its source ends.
    fn is_done(&self) -> bool {
        false
    }
}

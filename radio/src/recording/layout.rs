//! Where a recording's samples lie, whatever its container.

use std::path::{Path, PathBuf};

use super::{Format, Options};
use crate::{Error, MAX_CHANNELS, StreamInfo};

/// The rates that SigMF allows, which is far more than any radio offers.
const RATES_HZ: std::ops::RangeInclusive<f64> = 1.0..=1e12;

/// What a container says about its samples.
#[derive(Debug, Default)]
pub(super) struct Description {
    /// The file with the samples; `None` for standard input.
    pub(super) data: Option<PathBuf>,
    /// The file that describes them, if it is another.
    pub(super) metadata: Option<PathBuf>,
    pub(super) format: Option<Format>,
    pub(super) rate_hz: Option<f64>,
    pub(super) channels: Option<usize>,
    pub(super) frequency_hz: Option<f64>,
    /// In the order of the file. The first starts at sample 0.
    pub(super) segments: Vec<Segment>,
    pub(super) trailing_bytes: u64,
}

/// Samples that follow each other both in the file and in time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Segment {
    /// How many samples the file holds before these.
    pub(super) first_sample: u64,
    /// Bytes just before these samples that are none.
    pub(super) header_bytes: u64,
    /// How many samples were lost just before these.
    pub(super) lost_samples: u64,
}

impl Description {
    pub(super) fn raw(path: &Path) -> Self {
        let data = (path != Path::new("-")).then(|| path.to_owned());
        Self { data, segments: vec![Segment::default()], ..Self::default() }
    }

    pub(super) fn data_name(&self) -> &Path {
        self.data.as_deref().unwrap_or(Path::new("standard input"))
    }

    /// Lays the caller's options over the description, and checks that nothing is missing.
    pub(super) fn settle(&mut self, options: &Options) -> Result<(Format, StreamInfo), Error> {
        if let Some(bytes) = options.skip_bytes {
            self.segments[0].header_bytes = bytes;
        }
        let name = self.metadata.as_deref().unwrap_or(self.data_name());
        let refuse = |problem: &str| Err(Error::recording(name, problem));
        let known = (options.format.or(self.format), options.rate_hz.or(self.rate_hz));
        let (format, rate_hz) = match known {
            (Some(format), Some(rate_hz)) => (format, rate_hz),
            (Some(_), None) => {
                return refuse("the sample rate is not stated; give it, as in --rate 1.92M");
            }
            (None, Some(_)) => {
                return refuse(
                    "the sample format is not stated; give --format cu8, ci8, ci16, cf32 or cf64",
                );
            }
            (None, None) => {
                return refuse(
                    "neither sample format nor rate is stated; \
                     give --format (cu8, ci8, ci16, cf32 or cf64) and --rate (such as 1.92M)",
                );
            }
        };
        let channels = options.channels.or(self.channels).unwrap_or(1);
        if let Err(problem) = check_rate(rate_hz) {
            return refuse(&format!("{problem}; give another with --rate"));
        }
        if let Err(problem) = check_channels(channels) {
            return refuse(&format!("{problem}; give another with --channels"));
        }
        let frequency_hz = self.frequency_hz;
        Ok((format, StreamInfo { frequency_hz, ..StreamInfo::new(rate_hz, channels) }))
    }

    /// How many whole samples lie in the first `bytes` of the data.
    pub(super) fn samples_within(&self, mut bytes: u64, sample_bytes: u64) -> u64 {
        let mut samples = 0;
        for (index, segment) in self.segments.iter().enumerate() {
            bytes = bytes.saturating_sub(segment.header_bytes);
            let present = self.segment_length(index).min(bytes / sample_bytes);
            samples += present;
            if present < self.segment_length(index) {
                break;
            }
            bytes -= present * sample_bytes;
        }
        samples
    }

    /// The number of samples in a segment. The last one has no bound.
    pub(super) fn segment_length(&self, index: usize) -> u64 {
        let first = self.segments[index].first_sample;
        self.segments.get(index + 1).map_or(u64::MAX, |next| next.first_sample - first)
    }
}

pub(super) fn check_rate(rate_hz: f64) -> Result<(), String> {
    let problem = || format!("the sample rate {rate_hz} is outside 1 to 1e12 samples per second");
    RATES_HZ.contains(&rate_hz).then_some(()).ok_or_else(problem)
}

pub(super) fn check_channels(channels: usize) -> Result<(), String> {
    let problem = || format!("the channel count {channels} is outside 1 to {MAX_CHANNELS}");
    (1..=MAX_CHANNELS).contains(&channels).then_some(()).ok_or_else(problem)
}

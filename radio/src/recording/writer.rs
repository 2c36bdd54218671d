//! Writes SigMF recordings.

use std::fs::{self, File};
use std::io::{self, Write};
use std::iter::zip;
use std::ops::Range;
use std::path::{Path, PathBuf};

use stti_dsp::Complex32;

use super::layout::{check_channels, check_rate};
use super::metadata::Metadata;
use super::{Format, sigmf};
use crate::stream::burst_length;
use crate::{Error, Sink};

/// Samples per channel that are gathered for one write to the file.
const BUFFER_SAMPLES: usize = 8192;

/// What a new recording is to be.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WriteOptions {
    /// Samples per second.
    pub rate_hz: f64,
    /// Channels, usually antennas.
    pub channels: usize,
    /// [`Format::CF32`] or [`Format::CI16`].
    pub format: Format,
    /// The value of I or Q that is stored as 1.0, or as the integers' full scale. Integers clip there.
    pub full_scale: f32,
    /// The radio frequency at the centre.
    pub frequency_hz: Option<f64>,
    /// A line for people to read.
    pub description: Option<String>,
    /// Files that the program reads, and that the recording must not replace under any name.
    pub inputs: Vec<PathBuf>,
}

impl WriteOptions {
    /// A recording of unscaled floats.
    pub fn new(rate_hz: f64, channels: usize) -> Self {
        Self {
            rate_hz,
            channels,
            format: Format::CF32,
            full_scale: 1.0,
            frequency_hz: None,
            description: None,
            inputs: Vec::new(),
        }
    }

    fn check(&self) -> Result<(), String> {
        check_rate(self.rate_hz)?;
        check_channels(self.channels)?;
        if ![Format::CF32, Format::CI16].contains(&self.format) {
            return Err(format!("cannot write {}; allowed: cf32_le, ci16_le", self.format));
        }
        if !(self.full_scale.is_normal() && self.full_scale > 0.0) {
            return Err(format!("the full scale {} is not a positive number", self.full_scale));
        }
        match self.frequency_hz {
            Some(hz) if !(-1e12..=1e12).contains(&hz) => {
                Err(format!("the frequency {hz} Hz is outside ±1e12"))
            }
            _ => Ok(()),
        }
    }
}

/// What a finished recording holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Written {
    /// Samples in each channel.
    pub samples: u64,
    /// Samples, over all channels, that exceeded the full scale of an integer format.
    pub clipped: u64,
}

/// A SigMF recording that is being written. Its first sample has time zero.
///
/// Bursts must come in order and must not overlap. Silence before a burst, even an empty one, is
/// stored as zeros, unless it is [skipped](Writer::skip_to). The metadata is complete before the
/// samples that it describes, so the recording opens wherever writing stops.
#[derive(Debug)]
pub struct Writer {
    file: File,
    paths: [PathBuf; 2],
    metadata: Metadata,
    rate_hz: f64,
    format: Format,
    channels: usize,
    gain: f32,
    buffer: Vec<u8>,
    written: Written,
    /// The time that gaps have taken.
    skipped: u64,
    /// How many samples precede the last gap.
    segment_start: u64,
    failed: bool,
}

impl Writer {
    /// Creates `STEM.sigmf-meta` and `STEM.sigmf-data`, replacing an older recording of that name.
    pub fn create(stem: impl AsRef<Path>, options: &WriteOptions) -> Result<Self, Error> {
        let stem = stem.as_ref();
        if stem.file_name().is_none() || stem.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(Error::recording(stem, "a recording needs a name, not only a folder"));
        }
        options.check().map_err(|problem| Error::recording(stem, problem))?;
        let paths = sigmf::file_pair(stem);
        for path in &paths {
            if options.inputs.iter().any(|input| is_same_file(input, path)) {
                let problem = "this is an input and would be overwritten; choose another name";
                return Err(Error::recording(path, problem));
            }
        }
        // Old samples go first, so that they never appear under the new metadata.
        let [metadata, data] = &paths;
        let file = File::create(data).map_err(Error::io("create", data))?;
        let metadata = Metadata::create(metadata, options).map_err(Error::io("write", metadata))?;
        Ok(Self {
            file,
            paths,
            metadata,
            rate_hz: options.rate_hz,
            format: options.format,
            channels: options.channels,
            gain: options.full_scale.recip(),
            buffer: Vec::with_capacity(BUFFER_SAMPLES * options.channels * options.format.bytes()),
            written: Written::default(),
            skipped: 0,
            segment_start: 0,
            failed: false,
        })
    }

    /// The metadata file.
    pub fn metadata_path(&self) -> &Path {
        &self.paths[0]
    }

    /// The data file.
    pub fn data_path(&self) -> &Path {
        &self.paths[1]
    }

    /// Leaves a gap up to `time`. It takes no room, and comes back from a reader as a jump in time.
    pub fn skip_to(&mut self, time: i64) -> Result<(), Error> {
        // SigMF has no empty segments.
        if self.silence_before(time)? > 0 && self.written.samples == self.segment_start {
            self.append(&[], 1)?;
        }
        let gap = self.silence_before(time)?;
        if gap == 0 {
            return Ok(());
        }
        self.flush()?;
        let outcome = self.metadata.add_capture(self.written.samples, time);
        self.failed = outcome.is_err();
        (self.skipped, self.segment_start) = (self.skipped + gap, self.written.samples);
        outcome.map_err(Error::io("write", self.metadata_path()))
    }

    pub(crate) fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    pub(crate) fn channels(&self) -> usize {
        self.channels
    }

    fn silence_before(&self, time: i64) -> Result<u64, Error> {
        let end = self.written.samples + self.skipped;
        u64::try_from(time).ok().and_then(|time| time.checked_sub(end)).ok_or_else(|| {
            let problem = format!("a burst starts at sample {time}, but {end} are written already");
            Error::recording(self.data_path(), problem)
        })
    }

    /// Writes out the last samples. Dropping the writer does so too, but cannot report a failure.
    pub fn finish(mut self) -> Result<Written, Error> {
        self.flush().map(|()| self.written)
    }

    fn sample_bytes(&self) -> usize {
        self.channels * self.format.bytes()
    }

    /// Appends `length` samples: those of `channels`, or zeros if there are no channels.
    fn append(&mut self, channels: &[&[Complex32]], length: usize) -> Result<(), Error> {
        let mut done = 0;
        while done < length {
            let start = self.buffer.len();
            let room = BUFFER_SAMPLES - start / self.sample_bytes();
            let count = room.min(length - done);
            self.buffer.resize(start + count * self.sample_bytes(), 0);
            self.encode(channels, done..done + count, start);
            self.written.samples += count as u64;
            done += count;
            if count == room {
                self.flush()?;
            }
        }
        Ok(())
    }

    fn encode(&mut self, channels: &[&[Complex32]], range: Range<usize>, start: usize) {
        let (bytes, gain) = (&mut self.buffer[start..], self.gain);
        if self.format == Format::CF32 {
            interleave(channels, range, bytes, |value| {
                [value.re, value.im].map(|part| (part * gain).to_le_bytes())
            });
        } else {
            interleave(channels, range, bytes, |value| {
                let value = value * gain;
                self.written.clipped += u64::from(value.re.abs().max(value.im.abs()) > 1.0);
                // The cast saturates, and rounds towards zero.
                let quantise = |part: f32| (part * 32768.0 + 0.5f32.copysign(part)) as i16;
                [value.re, value.im].map(|part| quantise(part).to_le_bytes())
            });
        }
    }

    fn flush(&mut self) -> Result<(), Error> {
        // Going on after a failure would join samples that are not neighbours.
        let outcome = match self.failed {
            true => Err(io::Error::other("an earlier write failed")),
            false => self.file.write_all(&self.buffer),
        };
        self.buffer.clear();
        self.failed = outcome.is_err();
        if self.failed
            && let Ok(size) = self.file.metadata().map(|metadata| metadata.len())
        {
            // Other programs may refuse a cut sample. If it stays, ours drops it.
            let _ = self.file.set_len(size - size % self.sample_bytes() as u64);
        }
        outcome.map_err(Error::io("write", self.data_path()))
    }
}

fn interleave<const N: usize>(
    channels: &[&[Complex32]],
    range: Range<usize>,
    bytes: &mut [u8],
    mut convert: impl FnMut(Complex32) -> [[u8; N]; 2],
) {
    let (samples, _) = bytes.as_chunks_mut::<N>().0.as_chunks_mut::<2>();
    for (index, channel) in channels.iter().enumerate() {
        for (samples, value) in
            zip(samples.chunks_exact_mut(channels.len()), &channel[range.clone()])
        {
            samples[index] = convert(*value);
        }
    }
}

fn is_same_file(first: &Path, second: &Path) -> bool {
    #[cfg(unix)]
    let identity = |path: &Path| {
        use std::os::unix::fs::MetadataExt;
        fs::metadata(path).map(|metadata| (metadata.dev(), metadata.ino()))
    };
    #[cfg(not(unix))]
    let identity = |path: &Path| fs::canonicalize(path);
    matches!((identity(first), identity(second)), (Ok(first), Ok(second)) if first == second)
}

impl Sink for Writer {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        let length = burst_length(channels, self.channels)?;
        self.append(&[], self.silence_before(time)? as usize)?;
        self.append(channels, length)
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _unreported = self.flush();
    }
}

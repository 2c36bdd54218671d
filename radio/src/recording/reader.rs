//! Streams the samples of a described recording, in constant memory.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::path::Path;

use stti_dsp::Complex32;

use super::layout::Description;
use super::{Format, Options};
use crate::{Block, Error, Notice, Source, StreamInfo};

/// The most that is read at once: worth a system call, and little of a core's cache.
const READ_BYTES: usize = 1 << 16;
const PAGE_BYTES: usize = 1 << 12;

/// An open recording. Its first sample has time zero.
pub struct Reader {
    description: Description,
    format: Format,
    swaps_iq: bool,
    info: StreamInfo,
    input: io::Take<Box<dyn Read + Send>>,
    /// How many bytes have been taken from it.
    position: u64,
    buffer: Box<[u8]>,
    /// Between reads, fewer bytes than a sample has.
    unused: Range<usize>,
    next_segment: usize,
    left_in_segment: u64,
    time: i64,
    ended: bool,
    non_finite: u64,
}

impl Reader {
    pub(super) fn new(mut description: Description, options: &Options) -> Result<Self, Error> {
        let (input, size) = match &description.data {
            Some(path) => open_file(path).map_err(Error::io("open", path))?,
            None => (Box::new(io::stdin()) as _, None),
        };
        let (format, mut info) = description.settle(options)?;
        let (header, trailer) = (description.segments[0].header_bytes, description.trailing_bytes);
        let refuse = |problem: String| Err(Error::recording(description.data_name(), problem));
        match size {
            Some(0) if description.metadata.is_none() => return refuse("the file is empty".into()),
            Some(size) if header.saturating_add(trailer) > size => {
                return refuse(format!(
                    "the file has {size} bytes, fewer than the {header} before its samples \
                     (--skip-bytes) and the {trailer} after them"
                ));
            }
            None if trailer > 0 => {
                return refuse("trailing bytes can only be left off a regular file".into());
            }
            _ => {}
        }
        let limit = size.map(|size| size - trailer);
        let sample_bytes = (format.bytes() * info.channels) as u64;
        info.length = limit.map(|bytes| description.samples_within(bytes, sample_bytes));
        Ok(Self {
            description,
            format,
            swaps_iq: options.swaps_iq,
            info,
            input: input.take(limit.unwrap_or(u64::MAX)),
            position: 0,
            buffer: vec![0; READ_BYTES + PAGE_BYTES].into(),
            unused: 0..0,
            next_segment: 0,
            left_in_segment: 0,
            time: 0,
            ended: false,
            non_finite: 0,
        })
    }

    /// How the samples are stored.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The files that make up the recording, for [`WriteOptions::inputs`](super::WriteOptions).
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        [&self.description.metadata, &self.description.data].into_iter().flatten().map(Path::new)
    }

    fn enter_segment(&mut self) -> io::Result<()> {
        let segment = self.description.segments[self.next_segment];
        self.position +=
            io::copy(&mut self.input.by_ref().take(segment.header_bytes), &mut io::sink())?;
        self.time += segment.lost_samples as i64;
        self.left_in_segment = self.description.segment_length(self.next_segment);
        self.next_segment += 1;
        Ok(())
    }

    /// Moves the unused bytes so that each byte of the file keeps its place within a page. The
    /// kernel's copy can be four times slower if the two places differ a little.
    fn align(&mut self) {
        let in_file = (self.position - self.unused.len() as u64) as usize;
        let start = in_file.wrapping_sub(self.buffer.as_ptr().addr()) % PAGE_BYTES;
        self.buffer.copy_within(self.unused.clone(), start);
        self.unused = start..start + self.unused.len();
    }

    /// Buffers between one and `wanted` samples and returns their number, or zero at the end.
    fn fetch(&mut self, wanted: usize, sample_bytes: usize) -> io::Result<usize> {
        while self.left_in_segment == 0 {
            self.enter_segment()?;
        }
        self.align();
        let wanted = self.left_in_segment.min(wanted.min(READ_BYTES / sample_bytes) as u64);
        let end = self.unused.start + wanted as usize * sample_bytes;
        while self.unused.len() < sample_bytes && !self.ended {
            match self.input.read(&mut self.buffer[self.unused.end..end]) {
                Ok(0) => self.ended = true,
                Ok(bytes) => {
                    self.unused.end += bytes;
                    self.position += bytes as u64;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(self.unused.len() / sample_bytes)
    }
}

/// The file, and its size unless it is a pipe or a device.
fn open_file(path: &Path) -> io::Result<(Box<dyn Read + Send>, Option<u64>)> {
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_dir() {
        return Err(ErrorKind::IsADirectory.into());
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

impl Source for Reader {
    fn info(&self) -> StreamInfo {
        self.info
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Option<Block>, Error> {
        assert!(channels.len() == self.info.channels && !channels[0].is_empty());
        let sample_bytes = self.format.bytes() * channels.len();
        let length = self.fetch(channels[0].len(), sample_bytes);
        let length = length.map_err(Error::io("read", self.description.data_name()))?;
        if length == 0 {
            return Ok(None);
        }
        let bytes = &self.buffer[self.unused.start..][..length * sample_bytes];
        self.non_finite += self.format.decode(bytes, channels);
        self.unused.start += bytes.len();
        if self.swaps_iq {
            for sample in channels.iter_mut().flat_map(|channel| &mut channel[..length]) {
                *sample = Complex32::new(sample.im, sample.re);
            }
        }
        self.left_in_segment -= length as u64;
        let time = self.time;
        self.time += length as i64;
        Ok(Some(Block { time, length }))
    }

    fn notices(&self) -> Vec<Notice> {
        let (bytes, samples) = (self.unused.len(), self.non_finite);
        let cut = (self.ended && bytes > 0).then_some(Notice::CutSample { bytes });
        cut.into_iter().chain((samples > 0).then_some(Notice::NonFinite { samples })).collect()
    }
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut reader = formatter.debug_struct("Reader");
        reader.field("description", &self.description).field("time", &self.time);
        reader.finish_non_exhaustive()
    }
}

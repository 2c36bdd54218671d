//! Samples in files: SigMF in and out, raw files and standard input.
//!
//! [`open`] works in three stages. A container describes where the samples are and what it knows
//! about them, the caller's [`Options`] override that, and one [`Reader`] streams any layout.
//! Another container needs only another description.

mod format;
mod layout;
mod metadata;
mod reader;
mod sigmf;
mod writer;

use std::path::Path;

pub use format::{Format, UnknownFormat};
pub use reader::Reader;
pub use writer::{WriteOptions, Writer, Written};

use crate::Error;
use layout::Description;

/// What the caller knows about a recording. Each value given overrides the recording's own.
/// Errors refer to them by the flags that set them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How samples are stored (`--format`).
    pub format: Option<Format>,
    /// Samples per second (`--rate`).
    pub rate_hz: Option<f64>,
    /// Channels, interleaved sample by sample (`--channels`). One if nobody says.
    pub channels: Option<usize>,
    /// Bytes before the first sample (`--skip-bytes`).
    pub skip_bytes: Option<u64>,
    /// Whether Q is stored before I (`--swap-iq`).
    pub swaps_iq: bool,
}

/// Opens a SigMF recording by its metadata file, data file or bare stem; any other file as raw
/// samples; or `-` as raw samples on standard input.
pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Reader, Error> {
    let path = path.as_ref();
    let description = sigmf::describe(path, options)?.unwrap_or_else(|| Description::raw(path));
    Reader::new(description, options)
}

//! The arguments that name a recording to read.

use std::path::PathBuf;

use stti_radio::Error;
use stti_radio::recording::{self, Format, Reader};

use crate::quantity;

#[derive(Clone, clap::Args)]
#[group(id = "input")]
pub struct Arguments {
    /// A SigMF recording, a raw file, or - for standard input
    #[arg(value_name = "CAPTURE")]
    pub path: PathBuf,

    /// How samples are stored: cu8, ci8, ci16, cf32, cf64, …, with _be for big-endian
    #[arg(long)]
    format: Option<Format>,

    /// Samples per second, such as 1.92e6 or 7.68M
    #[arg(long, value_parser = quantity::sample_rate)]
    rate: Option<f64>,

    /// Channels, interleaved sample by sample
    #[arg(long, value_name = "N")]
    channels: Option<usize>,

    /// Bytes before the first sample
    #[arg(long, value_name = "N")]
    skip_bytes: Option<u64>,

    /// Q is stored before I, or the spectrum is inverted
    #[arg(long)]
    swap_iq: bool,
}

impl Arguments {
    pub fn open(&self) -> Result<Reader, Error> {
        let mut options = recording::Options::default();
        (options.format, options.rate_hz) = (self.format, self.rate);
        (options.channels, options.skip_bytes) = (self.channels, self.skip_bytes);
        options.swaps_iq = self.swap_iq;
        recording::open(&self.path, &options)
    }
}

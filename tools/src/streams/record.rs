//! `stti record`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::json;
use stti_dsp::{Complex32, SimdLevel, Views};
use stti_radio::live::{self, Spool};
use stti_radio::recording::{Format, WriteOptions, Writer};
use stti_radio::{Error, Processor, Sink};

use super::{Job, samples};
use crate::output::{self, Output};
use crate::{Verdict, device, quantity, recording};

/// Nothing waits for these samples, so they are wanted however late.
const PATIENCE_S: f64 = 1.0;

/// Write what a radio receives as a SigMF recording, one channel per antenna
///
/// It ends with --duration, Ctrl-C or a full disk, and what is written by then opens. The metadata
/// marks where samples were lost, so the rest keep their time. Nothing is sent.
#[derive(clap::Args)]
pub struct Arguments {
    /// Write STEM.sigmf-meta and STEM.sigmf-data
    #[arg(short, long, value_name = "STEM")]
    output: PathBuf,

    /// The carrier, such as 2.68GHz
    #[arg(long, value_name = "HZ", value_parser = quantity::frequency)]
    freq: f64,

    /// Samples per second, such as 1.92e6 or 7.68M
    #[arg(long, value_parser = quantity::sample_rate)]
    rate: f64,

    /// Receive antennas
    #[arg(long, value_name = "N", default_value_t = 1)]
    channels: usize,

    /// Stop after this long, such as 500ms or 2s
    #[arg(long, value_name = "T", value_parser = quantity::duration)]
    duration: Option<f64>,

    /// How samples are stored: cf32, or ci16 at half the size
    #[arg(long, default_value = "cf32", value_parser = writable)]
    format: Format,

    #[command(flatten)]
    radio: device::Arguments,
}

fn writable(text: &str) -> Result<Format, &'static str> {
    let format = text.parse().ok().filter(|format| [Format::CF32, Format::CI16].contains(format));
    format.ok_or("allowed: cf32, ci16")
}

struct Recorder {
    spool: Spool,
    limit: Option<i64>,
    time: i64,
}

impl Processor for Recorder {
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        _: &mut dyn Sink,
    ) -> Result<(), Error> {
        let limit = self.limit.unwrap_or(i64::MAX);
        let (start, end) = (time.min(limit), (time + received[0].len() as i64).min(limit));
        let wanted: Views<_> = received.iter().map(|all| &all[..(end - start) as usize]).collect();
        self.time = end;
        self.spool.write(start, &wanted)
    }

    fn is_done(&self) -> bool {
        Some(self.time) == self.limit
    }
}

impl Job for Recorder {
    const DOING: &str = "recording";

    fn length(&self) -> Option<u64> {
        self.limit.map(i64::cast_unsigned)
    }

    fn position(&self) -> u64 {
        self.time.cast_unsigned()
    }
}

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let &Arguments { rate, channels, .. } = arguments;
    let settings = arguments.radio.settings(rate, (arguments.freq, channels), None)?;
    // The radio comes first, so that one that fails costs no older recording of this name.
    let device = device::open(&settings, output)?;
    let mut options = WriteOptions::new(rate, channels);
    options.format = arguments.format;
    options.frequency_hz = device.receiver.info().frequency_hz.or(Some(arguments.freq));
    let mut recorder = Recorder {
        spool: Spool::new(Writer::create(&arguments.output, &options)?, channels, device.pace)?,
        limit: arguments.duration.map(|seconds| samples(seconds, rate)),
        time: 0,
    };
    let mut options = live::Options::default();
    options.patience_s = PATIENCE_S;
    let (outcome, mut faults) = super::run(device, &mut recorder, &options);
    let (writer, spooled) = recorder.spool.finish();
    let path = writer.metadata_path().display().to_string();
    if let Ok(dropped @ 1..) = spooled {
        faults.skipped_samples += dropped;
        output::notice(format_args!(
            "the disk was too slow for {dropped} samples; --format ci16 needs half of what cf32 does"
        ));
    }
    let finished =
        spooled.map_err(Into::into).and_then(|_| recording::finish(writer, None, output));

    let duration_s = recorder.time as f64 / rate;
    output.line(format_args!("Received {duration_s:.3} s\nRadio: {faults}"));
    output.event(
        "summary",
        &json!({ "duration_s": duration_s, "radio": faults, "simd": level.name() }),
    );
    finished.with_context(|| format!("{path} holds only what came before this"))?;
    outcome?;
    Ok(Verdict::Done)
}

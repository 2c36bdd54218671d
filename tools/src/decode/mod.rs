//! `stti decode`: replays a recording through the receivers.

mod crew;
mod downlink;
mod drive;
mod events;
mod tally;
mod uplink;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::thread;

use anyhow::{Result, bail};
use indicatif::ProgressBar;
use stti_dsp::{Complex32, SimdLevel};
use stti_radio::pipeline::{self, Threading};
use stti_radio::recording::Reader;
use stti_radio::{Discard, Error, Processor, Resampled, Sink, Source};

use crate::output::{self, Output};
use crate::scenario::ScenarioFile;
use crate::{Verdict, capture, quantity};

/// Replay a recording: its cells, their system information, and the data of the RNTIs named
///
/// The recording's channels are receive antennas.
#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    capture: capture::Arguments,

    /// The cell to lock to and the UEs to follow. Short TTI needs it
    #[arg(long, value_name = "SCENARIO")]
    config: Option<PathBuf>,

    /// Which of the scenario's carriers the recording holds; 0 is the primary
    #[arg(long, value_name = "N", requires = "config")]
    carrier: Option<usize>,

    /// Listen to the scenario's [[uplink]] entries; sample 0 starts its first subframe
    #[arg(long, requires = "config", conflicts_with_all = ["rnti", "control"])]
    uplink: bool,

    /// Follow this RNTI's 1 ms transmissions too. May be repeated
    #[arg(long, value_name = "N", value_parser = quantity::rnti)]
    rnti: Vec<u16>,

    /// Report each subframe's CFI and PHICH as a `control` event
    #[arg(long, requires = "json")]
    control: bool,

    /// How many threads to use at most; the output is the same [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,

    #[arg(long, hide = true)]
    report: Option<PathBuf>,
    #[arg(long, hide = true)]
    pcap: Option<PathBuf>,
    #[arg(long, hide = true)]
    annotate: Option<PathBuf>,
}

/// The next piece of a recording.
#[derive(Clone, Copy)]
enum Input<'a> {
    Samples(&'a [&'a [Complex32]]),
    /// This many samples were lost.
    Gap(u64),
}

/// Drives a receiver from the pipeline.
struct Replay<'a> {
    /// Returns whether its results are no longer wanted.
    listen: &'a mut dyn FnMut(Input<'_>) -> bool,
    closed: bool,
    bar: ProgressBar,
    /// Where the next block starts if nothing is lost.
    time: i64,
}

impl Processor for Replay<'_> {
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        _: &mut dyn Sink,
    ) -> Result<(), Error> {
        if time > self.time {
            (self.listen)(Input::Gap((time - self.time) as u64));
        }
        self.closed = (self.listen)(Input::Samples(received));
        self.time = time + received[0].len() as i64;
        self.bar.inc(received[0].len() as u64);
        Ok(())
    }

    fn is_done(&self) -> bool {
        self.closed
    }
}

/// An open recording, before its receiver has chosen a rate.
struct Capture {
    level: SimdLevel,
    reader: Reader,
    threads: usize,
}

impl Capture {
    /// The share of the lower rate that resampling keeps: enough for 18 MHz of 20.
    const OCCUPIED: f64 = 0.92;

    /// Feeds the whole recording to `listen` at `rate_hz`, and returns its duration in seconds.
    fn replay(
        self,
        rate_hz: f64,
        threading: Threading,
        listen: &mut dyn FnMut(Input<'_>) -> bool,
    ) -> Result<f64> {
        let mut source = Resampled::new(self.level, self.reader, rate_hz, Self::OCCUPIED)?;
        let bar = output::progress(source.info().length);
        let mut replay = Replay { listen, closed: false, bar, time: 0 };
        let ran = pipeline::run(&mut source, &mut replay, &mut Discard, threading);
        replay.bar.finish_and_clear();
        source.notices().into_iter().for_each(output::notice);
        ran?;
        Ok(replay.time as f64 / rate_hz)
    }
}

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    for (flag, path) in [
        ("--report", &arguments.report),
        ("--pcap", &arguments.pcap),
        ("--annotate", &arguments.annotate),
    ] {
        if path.is_some() {
            bail!("{flag} is not implemented yet; --json prints every event");
        }
    }
    let load = |path| ScenarioFile::load(path)?.narrow(arguments.carrier);
    let file = arguments.config.as_deref().map(load).transpose()?;
    file.iter().for_each(ScenarioFile::mention_variants);
    let reader = arguments.capture.open()?;
    let channels = reader.info().channels;
    if channels > 4 {
        bail!(
            "{}: has {channels} channels; allowed: up to 4 receive antennas",
            arguments.capture.path.display()
        );
    }
    let threads = arguments.threads.or(thread::available_parallelism().ok());
    let capture = Capture { level, reader, threads: threads.map_or(1, NonZeroUsize::get) };
    match file {
        Some(file) if arguments.uplink => uplink::run(capture, &file, output),
        file => downlink::run(capture, arguments, file.as_ref().map(|file| &file.scenario), output),
    }
}

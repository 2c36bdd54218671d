//! `stti decode`: replays a recording through the receivers.

mod downlink;
mod events;
mod tally;
mod uplink;

use std::num::NonZeroUsize;
use std::path::PathBuf;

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

    /// 1 keeps to one thread; with more, a second one reads ahead
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,

    #[arg(long, hide = true)]
    report: Option<PathBuf>,
    #[arg(long, hide = true)]
    pcap: Option<PathBuf>,
    #[arg(long, hide = true)]
    annotate: Option<PathBuf>,
}

/// A receiver, with what it makes of its results.
trait Listener {
    fn push(&mut self, samples: &[&[Complex32]], output: &mut Output);

    /// Steps over samples that the recording has lost.
    fn skip(&mut self, count: u64, output: &mut Output);
}

/// Drives a [`Listener`] from the pipeline.
struct Replay<'a> {
    listener: &'a mut dyn Listener,
    output: &'a mut Output,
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
            self.listener.skip((time - self.time) as u64, self.output);
        }
        self.listener.push(received, self.output);
        self.time = time + received[0].len() as i64;
        self.bar.inc(received[0].len() as u64);
        Ok(())
    }

    fn is_done(&self) -> bool {
        self.output.is_closed()
    }
}

/// An open recording, before its receiver has chosen a rate.
struct Capture {
    level: SimdLevel,
    reader: Reader,
    threading: Threading,
}

impl Capture {
    /// The share of the lower rate that resampling keeps: enough for 18 MHz of 20.
    const OCCUPIED: f64 = 0.92;

    /// Feeds the whole recording to `listener` at `rate_hz`, and returns its duration in seconds.
    fn replay(self, rate_hz: f64, listener: &mut dyn Listener, output: &mut Output) -> Result<f64> {
        let mut source = Resampled::new(self.level, self.reader, rate_hz, Self::OCCUPIED)?;
        let mut replay =
            Replay { listener, output, bar: output::progress(source.info().length), time: 0 };
        let ran = pipeline::run(&mut source, &mut replay, &mut Discard, self.threading);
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
    let single = arguments.threads.is_some_and(|threads| threads.get() == 1);
    let capture = Capture {
        level,
        reader,
        threading: if single { Threading::Single } else { Threading::ReadAhead },
    };
    match file {
        Some(file) if arguments.uplink => uplink::run(capture, &file, output),
        file => downlink::run(capture, arguments, file.as_ref().map(|file| &file.scenario), output),
    }
}

//! The `stti` command: arguments, scenario files and reports around the `stti-phy` stations.

mod bench;
mod capture;
mod conformance;
mod deadline;
mod decode;
mod device;
mod drops;
mod generate;
mod journal;
mod link;
mod output;
mod quantity;
mod recording;
mod scenario;
mod sim;
mod streams;
mod timing;
mod trial;
mod tunnel;

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use stti_dsp::SimdLevel;

use crate::output::Output;

/// An SDR baseband for LTE Release-15 short TTI.
#[derive(Parser)]
#[command(name = "stti", version, after_help = AFTER_HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,

    /// Print JSON Lines, one object per event
    #[arg(long, global = true)]
    json: bool,
}

const AFTER_HELP: &str = "\
Exit status: 0 done; 1 ran, but found no cell, echo or timeline, a UE never connected, a requirement was missed, or a simulation was interrupted; 2 bad arguments, scenario, file or device.
STTI_SIMD=scalar|sse|avx2|avx512|neon caps the instruction set.";

#[derive(Subcommand)]
enum Command {
    Link(link::Arguments),
    Generate(generate::Arguments),
    Decode(decode::Arguments),
    Timing(timing::Arguments),
    Sim(sim::Arguments),
    Merge(sim::merge::Arguments),
    Plot(sim::plot::Arguments),
    Conformance(conformance::Arguments),
    Bench(bench::Arguments),
    Enb(trial::EnbArguments),
    Ue(trial::Arguments),
    Record(streams::record::Arguments),
    Play(streams::play::Arguments),
    Probe(streams::probe::Arguments),
}

/// How a command that ran has ended.
enum Verdict {
    Done,
    NothingFound,
    RequirementMissed,
    Interrupted,
}

fn simd_level() -> Result<SimdLevel> {
    match std::env::var_os("STTI_SIMD").filter(|cap| !cap.is_empty()) {
        Some(cap) => SimdLevel::capped(&cap.to_string_lossy()).context("STTI_SIMD"),
        None => Ok(SimdLevel::detect()),
    }
}

fn run(arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let level = simd_level()?;
    match &arguments.command {
        Command::Link(arguments) => link::run(level, arguments, output),
        Command::Generate(arguments) => generate::run(level, arguments, output),
        Command::Decode(arguments) => decode::run(level, arguments, output),
        Command::Timing(arguments) => timing::run(arguments, output),
        Command::Sim(arguments) => sim::run(level, arguments, output),
        Command::Merge(arguments) => sim::merge::run(arguments, output),
        Command::Plot(arguments) => sim::plot::run(arguments, output),
        Command::Conformance(arguments) => conformance::run(level, arguments, output),
        Command::Bench(arguments) => bench::run(level, arguments, output),
        Command::Enb(arguments) => trial::run_enb(level, arguments, output),
        Command::Ue(arguments) => trial::run_ue(level, arguments, output),
        Command::Record(arguments) => streams::record::run(level, arguments, output),
        Command::Play(arguments) => streams::play::run(level, arguments, output),
        Command::Probe(arguments) => streams::probe::run(level, arguments, output),
    }
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let mut output = Output::new(arguments.json);
    let verdict = run(&arguments, &mut output);
    // What was found before a failure is still printed.
    match output.finish().and(verdict) {
        Ok(Verdict::Done) => ExitCode::SUCCESS,
        Ok(_) => ExitCode::from(1),
        Err(error) => {
            output::tell(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    }
}

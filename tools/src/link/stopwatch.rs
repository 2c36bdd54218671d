//! Times the stations of a link that has settled.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::{Args, Command, FromArgMatches};
use hdrhistogram::Histogram;
use stti_dsp::SimdLevel;
use stti_phy::config::TrafficModel;

use super::ledger::Flow;
use super::simulation::Simulation;
use super::{Arguments, DIRECTIONS};
use crate::journal::Counts;
use crate::scenario::ScenarioFile;

/// High enough for the largest blocks, each of which then decodes at once.
pub const SNR_DB: u32 = 35;
/// The subframes in which link adaptation finds its level, and every HARQ buffer is first written.
const SETTLING: usize = 40;
/// The subframes that random access may take.
const PATIENCE: usize = 2000;

pub struct Stopwatch {
    /// The time inside the stations, by the direction in which they send.
    pub busy: [Duration; 2],
    pub turnaround_ns: Histogram<u64>,
}

/// How the stations have kept up with the air.
pub struct Pace {
    /// Time inside the base station, and inside one UE, over air time.
    pub enb_load: f64,
    pub ue_load: f64,
    /// By direction.
    pub throughput_bps: [u64; 2],
    pub turnaround_ns: Histogram<u64>,
}

/// Runs `file` with full buffers until all its UEs are served, and then times so many `subframes`.
pub fn pace(level: SimdLevel, file: &ScenarioFile, subframes: usize) -> Result<Pace> {
    let words = format!("link --snr {SNR_DB} --duration {}ms", PATIENCE + SETTLING + subframes + 1);
    let matches = Arguments::augment_args(Command::new("link")).get_matches_from(words.split(' '));
    let arguments = Arguments::from_arg_matches(&matches)?;
    let traffic = arguments.load.traffic(&file.scenario, TrafficModel::FullBuffer)?;
    let mut link = Simulation::new(level, &arguments, file, &traffic)?;
    while let Some(complaint) = super::complaint(&link.ledger.journal) {
        if link.subframes == PATIENCE {
            bail!(complaint);
        }
        link.run_subframe()?;
    }
    (0..SETTLING).try_for_each(|_| link.run_subframe())?;

    let delivered_bits = |link: &Simulation<'_>| {
        DIRECTIONS.map(|way| link.ledger.flows(way).map(Flow::total).sum::<Counts>().delivered_bits)
    };
    let (before, turnaround_ns) = (delivered_bits(&link), Histogram::new_with_max(1 << 34, 3)?);
    link.stopwatch = Some(Stopwatch { busy: [Duration::ZERO; 2], turnaround_ns });
    (0..subframes).try_for_each(|_| link.run_subframe())?;

    let after = delivered_bits(&link);
    let Stopwatch { busy, turnaround_ns } = link.stopwatch.expect("it has just been started");
    let [enb_load, all_ues] = busy.map(|busy| busy.as_secs_f64() * 1e3 / subframes as f64);
    Ok(Pace {
        enb_load,
        ue_load: all_ues / file.scenario.ues().len() as f64,
        throughput_bps: [0, 1].map(|way| (after[way] - before[way]) * 1000 / subframes as u64),
        turnaround_ns,
    })
}

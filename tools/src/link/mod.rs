//! `stti link`: a base station and its UEs on the virtual air.

mod compare;
mod conditions;
mod ledger;
mod load;
mod losses;
mod packets;
mod realtime;
mod record;
mod report;
mod retimed;
mod simulation;
mod stopwatch;
mod trace;

use std::path::PathBuf;

use anyhow::Result;
use stti_dsp::SimdLevel;
use stti_phy::config::TrafficModel;
use stti_phy::station::Direction;

use self::conditions::Conditions;
use self::ledger::Ledger;
use self::load::Load;
use self::losses::Losses;
use self::record::Recorder;
use self::report::Run;
use self::simulation::Simulation;
pub use self::stopwatch::{Pace, SNR_DB, pace};
use self::trace::Trace;
use crate::journal::Journal;
use crate::output::{self, Output};
use crate::scenario::ScenarioFile;
use crate::{Verdict, quantity};

/// Run a base station and its UEs over a simulated channel
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Arguments {
    /// A TOML file [default: 10 MHz, two ports, one UE on subslots at n+4]
    scenario: Option<PathBuf>,

    /// Air time, such as 500ms [default: 2s; with --compare, 1s]
    #[arg(long, value_name = "TIME", default_value = "2s", default_value_if("compare", "true", "1s"), hide_default_value = true, value_parser = quantity::subframes)]
    duration: usize,

    /// Chooses the data, the packets' times, the losses, the noise, the fading and each UE's oscillator and start
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// Run the same traffic at 1 ms n+4, 1 ms n+3, slot and subslot, and print them side by side
    #[arg(long, conflicts_with_all = ["trace", "record", "realtime"])]
    compare: bool,

    /// Report throughput, error rates and power for every interval of this length, such as 100ms
    #[arg(long, value_name = "TIME", value_parser = quantity::subframes)]
    trace: Option<usize>,

    /// Write what each end receives to STEM-downlink and STEM-uplink, and their scenario to STEM.toml
    #[arg(long, value_name = "STEM")]
    record: Option<PathBuf>,

    /// Run on the wall clock, with the threads of a radio trial. Late work is dropped and counted
    #[arg(long, conflicts_with_all = [
        "record", "trace", "traffic", "packet_size", "packet_interval", "snr_ramp", "loss_step",
        "lose_dci", "lose_feedback",
    ])]
    realtime: bool,

    #[command(flatten)]
    conditions: Conditions,

    #[command(flatten)]
    load: Load,
}

const DIRECTIONS: [Direction; 2] = [Direction::Downlink, Direction::Uplink];

fn name(direction: Direction) -> &'static str {
    ["downlink", "uplink"][direction as usize]
}

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    arguments.conditions.check(arguments.duration)?;
    let file =
        arguments.scenario.as_deref().map_or_else(ScenarioFile::built_in, ScenarioFile::load)?;
    file.mention_unused_entries();
    if arguments.compare {
        return compare::run(level, arguments, &file, output);
    }
    let scenario = &file.scenario;
    let traffic = arguments.load.traffic(scenario, TrafficModel::FullBuffer)?;
    let (ledger, losses, late, pacing) = if arguments.realtime {
        let mut ledger = Ledger::new(scenario, &traffic, arguments.seed);
        let pacing = realtime::run(level, arguments, &file, &mut ledger)?;
        (ledger, Losses::default(), pacing.late, Some(pacing))
    } else {
        let mut simulation = Simulation::new(level, arguments, &file, &traffic)?;
        watch(&mut simulation, arguments, &file, output)?;
        let late = simulation.late();
        (simulation.ledger, simulation.losses, late, None)
    };
    let run = Run { arguments, scenario, level, ledger: &ledger, losses: &losses, late, pacing };
    report::print(&run, output);
    Ok(complaint(&ledger.journal).map_or(Verdict::Done, |complaint| {
        output::notice(complaint);
        Verdict::NothingFound
    }))
}

/// Runs `simulation` to its end, with a progress bar and any trace and recording.
fn watch<'a>(
    simulation: &mut Simulation<'a>,
    arguments: &'a Arguments,
    file: &'a ScenarioFile,
    output: &mut Output,
) -> Result<()> {
    if let Some(stem) = &arguments.record {
        let recorder = |carrier| Recorder::new(stem, file, carrier, arguments);
        simulation.recorders =
            (0..file.scenario.carriers()).map(recorder).collect::<Result<_>>()?;
    }
    let mut trace =
        arguments.trace.map(|every| Trace::new(arguments, &file.scenario, every, output));
    let bar = output::progress(Some(arguments.duration as u64));
    let mut ran = Ok(());
    while ran.is_ok() && !simulation.is_done() && !output.is_closed() {
        ran = simulation.run_subframe();
        let Simulation { ledger, subframes, .. } = &*simulation;
        if let Some(trace) = trace.as_mut().filter(|trace| trace.is_due(*subframes)) {
            bar.suspend(|| trace.print(ledger, *subframes, output));
        }
        if subframes % 20 == 0 {
            bar.set_position(*subframes as u64);
            bar.set_message(report::running(ledger));
        }
    }
    bar.finish_and_clear();
    simulation.recorders.drain(..).try_for_each(|recorder| recorder.finish(output))?;
    Ok(ran?)
}

/// Why a run has failed, if a UE has never connected.
fn complaint(journal: &Journal) -> Option<String> {
    let absent = journal.ues.iter().find(|ue| ue.connected_ms.is_none())?;
    let fault = match journal.locks {
        0 => "no UE found the cell".into(),
        _ => format!("UE {} never connected", absent.rnti),
    };
    Some(format!("{fault}; raise --snr or --duration"))
}

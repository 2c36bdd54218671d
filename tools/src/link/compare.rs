//! `--compare`: the same traffic at each timing, side by side.

use std::panic::resume_unwind;
use std::thread;

use anyhow::Result;
use indicatif::ProgressBar;
use serde::Serialize;
use serde_json::json;
use stti_dsp::SimdLevel;
use stti_phy::config::{Traffic, TrafficModel};
use stti_phy::time::TtiLength;

use super::losses::Losses;
use super::packets::Latency;
use super::report::{self, Carried};
use super::retimed::{Retimed, TIMINGS, Timing};
use super::simulation::Simulation;
use super::{Arguments, DIRECTIONS, load, name};
use crate::Verdict;
use crate::output::{self, Output, shown};
use crate::scenario::{ScenarioFile, print_variants};

/// The `compare` event of a timing that has run.
#[derive(Serialize)]
struct Column {
    tti: String,
    processing: String,
    standard: bool,
    downlink: Carried,
    uplink: Carried,
    /// Of a second run, unless this one has had full buffers.
    full_buffer_bps: BothWays,
    harq_rtt_us: Option<f64>,
    late: u64,
    #[serde(flatten)]
    losses: Losses,
    dropped_keys: Vec<String>,
    #[serde(skip)]
    title: String,
    #[serde(skip)]
    complaint: Option<String>,
}

#[derive(Serialize)]
struct BothWays {
    downlink: u64,
    uplink: u64,
}

fn title((length, delay): Timing) -> String {
    match length {
        TtiLength::Subframe => format!("1 ms n+{delay}"),
        _ => format!("{length} n+{delay}"),
    }
}

pub fn run(
    level: SimdLevel,
    arguments: &Arguments,
    file: &ScenarioFile,
    output: &mut Output,
) -> Result<Verdict> {
    let traffic = arguments.load.traffic(&file.scenario, TrafficModel::Poisson)?;
    let (mut possible, mut impossible) = (Vec::new(), Vec::new());
    for timing in TIMINGS {
        let Retimed { file, dropped } = Retimed::new(level, file, timing)?;
        match file {
            Ok(file) => possible.push((file, dropped)),
            Err(error) => impossible.push((timing, error)),
        }
    }
    if possible.is_empty() {
        return file.blame(Err(impossible.swap_remove(0).1));
    }

    let runs = possible.len() * if is_full(&traffic) { 1 } else { 2 };
    let bar = output::progress(Some((runs * arguments.duration) as u64));
    let columns = thread::scope(|scope| {
        let (traffic, bar) = (&traffic, &bar);
        let start = |retimed| scope.spawn(move || measure(level, arguments, retimed, traffic, bar));
        let running: Vec<_> = possible.into_iter().map(start).collect();
        let joined =
            running.into_iter().map(|one| one.join().unwrap_or_else(|it| resume_unwind(it)));
        joined.collect::<Result<Vec<_>>>()
    });
    bar.finish_and_clear();
    let columns = columns?;

    report::print_cells(&file.scenario, output);
    for (ue, &traffic) in file.scenario.ues().iter().zip(&traffic) {
        output.line(format_args!("UE {}: {}", ue.rnti(), load::describe(traffic)));
        print_variants(ue, output);
    }
    report::print_air(arguments, arguments.duration, output);
    print_table(&columns, is_full(&traffic), output);
    columns.iter().for_each(|column| output.event("compare", column));
    let left_out = |(timing, error): &(Timing, _)| format!("{}: {error}", title(*timing));
    let left_out: Vec<_> = impossible.iter().map(left_out).collect();
    output.event("summary", &json!({ "left_out": left_out, "simd": level.name() }));
    output.flush();

    left_out.iter().for_each(|reason| output::notice(format_args!("left out {reason}")));
    for Column { title, dropped_keys, complaint, .. } in &columns {
        if !dropped_keys.is_empty() {
            output::notice(format_args!("{title} runs without {}", dropped_keys.join(", ")));
        }
        complaint.iter().for_each(|text| output::notice(format_args!("{title}: {text}")));
    }
    let has_failed = columns.iter().any(|column| column.complaint.is_some());
    Ok(if has_failed { Verdict::NothingFound } else { Verdict::Done })
}

fn is_full(traffic: &[[Traffic; 2]]) -> bool {
    traffic.iter().flatten().all(|flow| flow.model == TrafficModel::FullBuffer)
}

fn measure(
    level: SimdLevel,
    arguments: &Arguments,
    (file, dropped_keys): (ScenarioFile, Vec<String>),
    traffic: &[[Traffic; 2]],
    bar: &ProgressBar,
) -> Result<Column> {
    let run = |traffic: &[[Traffic; 2]]| {
        let mut simulation = Simulation::new(level, arguments, &file, traffic)?;
        while !simulation.is_done() {
            simulation.run_subframe()?;
            bar.inc(1);
        }
        let carried =
            |direction| Carried::of(simulation.ledger.flows(direction), arguments.duration);
        anyhow::Ok((DIRECTIONS.map(carried), simulation))
    };
    let ([downlink, uplink], simulation) = run(traffic)?;
    // Light traffic all arrives at any timing, and shows nothing of what short TTIs cost.
    let full = vec![[Traffic::new(TrafficModel::FullBuffer); 2]; traffic.len()];
    let most = if is_full(traffic) { [downlink, uplink] } else { run(&full)?.0 };
    let (ledger, ues) = (&simulation.ledger, file.scenario.ues());
    let (length, delay) = (ues[0].dl_tti(), ues[0].timeline().delay());
    Ok(Column {
        tti: length.to_string(),
        processing: format!("n+{delay}"),
        standard: file.scenario.is_standard(),
        downlink,
        uplink,
        full_buffer_bps: BothWays {
            downlink: most[0].throughput_bps,
            uplink: most[1].throughput_bps,
        },
        harq_rtt_us: ledger.journal.round_trip_us(),
        late: simulation.late(),
        losses: simulation.losses.clone(),
        dropped_keys,
        title: title((length, delay)),
        complaint: super::complaint(&ledger.journal),
    })
}

fn print_table(columns: &[Column], is_full: bool, output: &mut Output) {
    let mut row = |label: &str, cell: &dyn Fn(&Column) -> String| {
        let cells: String = columns.iter().map(|column| format!("{:>13}", cell(column))).collect();
        output.line(format!("{label:<21}{cells}").trim_end());
    };
    row("", &|column| column.title.clone());
    row("HARQ round trip, ms", &|column| shown(column.harq_rtt_us.map(|us| us / 1e3), 2));
    for direction in DIRECTIONS {
        let of = |column: &Column| [column.downlink, column.uplink][direction as usize];
        row(name(direction), &|_| String::new());
        if of(&columns[0]).packets.is_some() {
            for (index, name) in Latency::NAMES.iter().enumerate() {
                row(&format!("  latency {name}, ms"), &|column| {
                    let latency = of(column).packets.and_then(|packets| packets.latency_us);
                    shown(latency.map(|latency| latency.milliseconds()[index]), 2)
                });
            }
            for (index, name) in ["offered", "delivered", "lost"].iter().enumerate() {
                row(&format!("  packets {name}"), &|column| {
                    let counts = of(column).packets.map(|it| [it.offered, it.delivered, it.lost]);
                    counts.unwrap_or_default()[index].to_string()
                });
            }
        }
        let megabits = |bps: u64| format!("{:.2}", bps as f64 / 1e6);
        row("  throughput, Mbit/s", &|column| megabits(of(column).throughput_bps));
        if !is_full {
            row("  with full buffers", &|Column { full_buffer_bps: most, .. }| {
                megabits([most.downlink, most.uplink][direction as usize])
            });
        }
    }
}

//! `--realtime`: the stations of a trial, each on its own threads, on an air that does not wait.

use std::iter::zip;
use std::panic::resume_unwind;
use std::thread;

use anyhow::Result;
use serde::Serialize;
use stti_dsp::SimdLevel;
use stti_phy::station::{Direction, Enb, Ue};
use stti_radio::live;

use super::Arguments;
use super::ledger::Ledger;
use crate::device;
use crate::journal::Counts;
use crate::output::{self, rounded};
use crate::scenario::ScenarioFile;
use crate::trial::{End, Station};

/// How a run on the wall clock has gone.
#[derive(Serialize)]
pub struct Pacing {
    pub air_s: f64,
    /// More than `air_s` if the simulation of the air could not keep up.
    pub wall_s: f64,
    /// The most that it was behind.
    pub worst_lag_s: f64,
    /// If it has not, the stations had more time than a radio would give them.
    pub kept_pace: bool,
    /// Of all stations: the bursts that they wrote, and the samples that they were too slow for.
    pub bursts: u64,
    pub skipped_samples: u64,
    #[serde(skip)]
    pub late: u64,
}

/// Runs for the duration, or until Ctrl-C, and enters the stations' books in `ledger`.
pub fn run(
    level: SimdLevel,
    arguments: &Arguments,
    file: &ScenarioFile,
    ledger: &mut Ledger,
) -> Result<Pacing> {
    file.refuse_on_wall_clock("with --realtime")?;
    let scenario = &file.scenario;
    let config = &arguments.conditions.air(scenario, 0, arguments.seed);
    let mut stations =
        vec![Station::new(End::Enb(file.blame(Enb::new(level, scenario))?.into()), scenario)];
    for index in 0..scenario.ues().len() {
        stations.push(Station::new(
            End::Ue(file.blame(Ue::new(level, scenario, index))?.into()),
            scenario,
        ));
    }
    let stop = device::stop_on_signals()?;
    let (air, devices) = live::air(level, config, stop.clone())?;
    let healths: Vec<_> = devices.iter().map(|device| device.health.clone()).collect();
    let mut options = live::Options::default();
    options.full_scale = false;

    let report = thread::scope(|scope| {
        let (options, stop) = (&options, &*stop);
        let running: Vec<_> = zip(&mut stations, devices)
            .map(|(station, device)| {
                scope.spawn(move || {
                    // A station that fails takes the air with it.
                    let _stopper = device::Stopper(stop);
                    live::run(device, station, options)
                })
            })
            .collect();
        let report = air.run((arguments.duration as f64 * 1e-3 * config.rate_hz).round() as i64);
        running
            .into_iter()
            .try_for_each(|one| one.join().unwrap_or_else(|panic| resume_unwind(panic)))?;
        report
    })?;

    let mut notices: Vec<_> = healths.iter().flat_map(|health| health.take_notices()).collect();
    notices.dedup();
    notices.into_iter().for_each(output::notice);
    enter(&stations, ledger);
    let faults: Vec<_> = healths.iter().map(|health| health.counts()).collect();
    let sum = |count: fn(&stti_radio::device::Counts) -> u64| faults.iter().map(count).sum::<u64>();
    let air_s = report.samples as f64 / config.rate_hz;
    let kept_pace = report.worst_lag_s < options.patience_s;
    if !kept_pace {
        output::notice(format_args!(
            "the simulated air fell up to {:.2} s behind the wall clock, which gave the stations more \
             time; on a radio more bursts would be late",
            report.worst_lag_s
        ));
    }
    Ok(Pacing {
        kept_pace,
        worst_lag_s: rounded(report.worst_lag_s, 4),
        air_s: rounded(air_s, 3),
        wall_s: rounded(report.wall_s, 3),
        bursts: sum(|faults| faults.bursts),
        skipped_samples: sum(|faults| faults.skipped_samples + faults.lost_samples),
        late: report.late_bursts + sum(|faults| faults.late_bursts),
    })
}

/// Joins what the two ends of each link have counted. The base station comes first.
fn enter(stations: &[Station], ledger: &mut Ledger) {
    stations.iter().for_each(|station| ledger.journal.join(&station.books.journal));
    for (index, ue) in stations[1..].iter().enumerate() {
        let [at_base, at_ue] =
            [&stations[0], ue].map(|end| end.books.accounts[index].totals.counts);
        for (direction, from, to) in
            [(Direction::Downlink, at_base, at_ue), (Direction::Uplink, at_ue, at_base)]
        {
            let Counts { sent, retransmissions, .. } = from;
            ledger.flows[index][direction as usize].counts[0] =
                Counts { sent, retransmissions, ..to };
        }
    }
}

//! Shows a running trial: as a live view on a terminal, and otherwise line by line.

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;
use stti_dsp::SimdLevel;
use stti_phy::station::Direction;
use stti_radio::device::{Device, Health, Pace};

use super::Station;
use super::status::{Snapshot, Status};
use super::view::View;
use crate::device::pace_name;
use crate::journal::Turnaround;
use crate::output::{self, Output, rounded};
use crate::scenario::{ScenarioFile, print_variants};

pub struct Presenter {
    sends: Direction,
    rate_hz: f64,
    pace: Pace,
    standard: bool,
    health: Arc<Health>,
    view: Option<View>,
    began: Instant,
    last: Snapshot,
    least_lead: Option<i64>,
}

#[derive(Serialize)]
struct Summary {
    #[serde(flatten)]
    status: Status,
    wall_s: f64,
    pace: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    ue_turnaround_us: Option<Turnaround>,
    late: u64,
    standard: bool,
    simd: &'static str,
}

impl Presenter {
    /// `ue` is the number of the UE that the station is, if it is one.
    pub fn new(
        file: &ScenarioFile,
        sends: Direction,
        ue: usize,
        device: &Device,
        output: &mut Output,
    ) -> Self {
        let (carrier, ues) = (file.scenario.cell().carrier(), file.scenario.ues());
        let (name, ues) = match sends {
            Direction::Downlink => ("Base station".into(), ues),
            Direction::Uplink => (format!("UE {}", ues[ue].rnti()), &ues[ue..=ue]),
        };
        let title = format!("{name}, cell {}, {} MHz", carrier.id, carrier.bandwidth.megahertz());
        output.line(format_args!("\n{title}"));
        for ue in ues {
            output.line(format_args!("  RNTI {}: {}s, {}", ue.rnti(), ue.dl_tti(), ue.timeline()));
            print_variants(ue, output);
        }
        output.flush();
        let is_watched = io::stdout().is_terminal() && !output.is_json();
        Self {
            sends,
            rate_hz: carrier.bandwidth.sample_rate_hz(),
            pace: device.pace,
            standard: ues.iter().all(|ue| ue.is_standard()),
            health: device.health.clone(),
            view: is_watched.then(|| View::new(title)),
            began: Instant::now(),
            last: Snapshot::default(),
            least_lead: None,
        }
    }

    pub fn usual_interval_s(&self) -> f64 {
        if self.view.is_some() { 0.2 } else { 1.0 }
    }

    pub fn present(&mut self, snapshots: impl Iterator<Item = Snapshot>, output: &mut Output) {
        for notice in self.health.take_notices() {
            self.view.as_mut().map(View::erase);
            output::notice(notice);
        }
        for snapshot in snapshots {
            let status = Status::new(self.sends, self.rate_hz, &self.last, &snapshot);
            let symbols = snapshot.constellation.as_ref().map_or(&[][..], |points| points);
            // A terminal that fails must not end the trial.
            self.view = self
                .view
                .take()
                .and_then(|mut view| view.show(&status, symbols).ok().map(|()| view));
            if self.view.is_none() {
                output.line(&status);
                output.event("status", &status);
                output.flush();
            }
            self.least_lead = self.least_lead.into_iter().chain(snapshot.least_lead).min();
            self.last = snapshot;
        }
    }

    /// Takes the live view away.
    pub fn close(&mut self) {
        self.view.take().as_mut().map(View::erase);
    }

    pub fn summarise(self, level: SimdLevel, station: &mut Station, output: &mut Output) {
        let mut last = station.snapshot();
        last.least_lead = self.least_lead.into_iter().chain(last.least_lead).min();
        let status = Status::new(self.sends, self.rate_hz, &Snapshot::default(), &last);
        let Status { sent, received, radio, time_s, .. } = status;
        let wall_s = rounded(self.began.elapsed().as_secs_f64(), 3);
        let clock = if self.pace == Pace::LockStep { "simulated air time" } else { "air time" };
        output
            .line(format_args!("\n{time_s:.2} s of {clock}, in {wall_s:.2} s of wall-clock time"));
        output.line(format_args!(
            "Sent      {} blocks and {} retransmissions, {:.2} Mbit/s",
            sent.sent,
            sent.retransmissions,
            sent.throughput_bps as f64 / 1e6
        ));
        output.line(format_args!(
            "Received  {} blocks, {} corrupt, {} CRC errors, {:.2} Mbit/s",
            received.delivered,
            received.corrupt,
            received.crc_errors,
            received.throughput_bps as f64 / 1e6
        ));
        status.tunnel.inspect(|counts| output.line(format_args!("Packets   {counts}")));
        output.line(format_args!("Radio     {radio}"));
        let late = radio.late_bursts + radio.reported_late;
        if 20 * late > radio.bursts {
            output::notice(match self.sends {
                Direction::Downlink => "many bursts were late; raise --lead",
                Direction::Uplink => {
                    "many bursts were late; `stti probe` says which `processing` fits"
                }
            });
        }
        if let samples @ 1.. = station.books.hold_back.found {
            output::notice(format_args!(
                "random access succeeded with bursts {samples} samples later than --tx-advance asks; \
                 it may be too large at either end, and `stti probe` measures it"
            ));
        }
        let is_ue = self.sends == Direction::Uplink;
        let summary = Summary {
            status,
            wall_s,
            pace: pace_name(self.pace),
            ue_turnaround_us: is_ue.then(|| station.books.journal.turnaround()),
            late,
            standard: self.standard,
            simd: level.name(),
        };
        output.event("summary", &summary);
    }
}

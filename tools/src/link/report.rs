//! The result of a link, as JSON and for people.

use hdrhistogram::Histogram;
use serde::Serialize;
use stti_dsp::SimdLevel;
use stti_phy::config::Scenario;
use stti_phy::station::Direction;

use super::Arguments;
use super::ledger::{Counts, Ledger};
use super::realtime::Pacing;
use crate::output::{Output, counted, rounded};

pub struct Run<'a> {
    pub arguments: &'a Arguments,
    pub scenario: &'a Scenario,
    pub level: SimdLevel,
    pub subframes: usize,
    pub late: u64,
    pub pacing: Option<&'a Pacing>,
}

#[derive(Serialize)]
struct Traffic {
    #[serde(flatten)]
    counts: Counts,
    throughput_bps: u64,
}

/// The `ue` event.
#[derive(Serialize)]
struct UeSummary {
    rnti: u16,
    processing: String,
    standard: bool,
    connected_ms: Option<u64>,
    timing_advance_ts: Option<usize>,
    timing_commands: u64,
    downlink: Traffic,
    uplink: Traffic,
}

#[derive(Serialize)]
pub struct Percentiles {
    p50: Option<f64>,
    p99: Option<f64>,
    max: Option<f64>,
}

impl Percentiles {
    /// In microseconds.
    pub fn of(nanoseconds: &Histogram<u64>) -> Self {
        let quantile = |quantile| {
            (!nanoseconds.is_empty())
                .then(|| rounded(nanoseconds.value_at_quantile(quantile) as f64 / 1e3, 1))
        };
        Self { p50: quantile(0.5), p99: quantile(0.99), max: quantile(1.0) }
    }
}

#[derive(Serialize)]
struct Summary<'a> {
    downlink: Traffic,
    uplink: Traffic,
    harq_rtt_us: Option<f64>,
    ue_turnaround_us: Percentiles,
    late: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    realtime: Option<&'a Pacing>,
    standard: bool,
    simd: &'static str,
}

/// The line beside the progress bar.
pub fn running(ledger: &Ledger) -> String {
    let [down, up] =
        [Direction::Downlink, Direction::Uplink].map(|direction| ledger.total(direction));
    format!(
        "delivered {} down, {} up; {} retransmissions",
        down.delivered,
        up.delivered,
        down.retransmissions + up.retransmissions
    )
}

pub fn print(run: &Run<'_>, ledger: &Ledger, output: &mut Output) {
    let (carrier, arguments) = (run.scenario.cell().carrier(), run.arguments);
    let traffic = |counts: Counts| Traffic {
        counts,
        throughput_bps: counts.delivered_bits * 1000 / run.subframes as u64,
    };
    let (width, ports) = (carrier.bandwidth.megahertz(), counted(carrier.ports, "port"));
    output.line(format_args!("Cell {}: {}, {width} MHz, {ports}", carrier.id, carrier.duplex));
    for (ue, account) in run.scenario.ues().iter().zip(&ledger.accounts) {
        let (timeline, connected_ms) = (ue.timeline(), account.connected_ms);
        let state = match connected_ms.zip(account.timing_advance) {
            Some((ms, advance)) => format!("connected after {ms} ms, timing advance {advance} Ts"),
            None => "never connected".to_owned(),
        };
        output.line(format_args!(
            "UE {}: {}s, TM{}, {timeline}, {state}",
            ue.rnti(),
            ue.dl_tti(),
            ue.transmission_mode()
        ));
        let [downlink, uplink] = account.flows.each_ref().map(|flow| traffic(flow.counts));
        let (processing, standard) = (format!("n+{}", timeline.delay()), timeline.is_standard());
        output.event(
            "ue",
            &UeSummary {
                rnti: ue.rnti(),
                processing,
                standard,
                connected_ms,
                timing_advance_ts: account.timing_advance,
                timing_commands: account.timing_commands,
                downlink,
                uplink,
            },
        );
    }
    output.line(format_args!(
        "Simulated air: {} at {} dB for {} ms, seed {}\n",
        arguments.channel, arguments.snr, run.subframes, arguments.seed
    ));

    let (samples, round_trips) = ledger.round_trips;
    let summary = Summary {
        downlink: traffic(ledger.total(Direction::Downlink)),
        uplink: traffic(ledger.total(Direction::Uplink)),
        harq_rtt_us: (round_trips > 0).then(|| {
            rounded(
                samples as f64 / round_trips as f64 / carrier.bandwidth.sample_rate_hz() * 1e6,
                1,
            )
        }),
        ue_turnaround_us: Percentiles::of(&ledger.turnaround_ns),
        realtime: run.pacing,
        late: run.late,
        standard: run.scenario.ues().iter().all(|ue| ue.timeline().is_standard()),
        simd: run.level.name(),
    };
    print_table(&summary, output);
    output.event("summary", &summary);
}

fn print_table(summary: &Summary<'_>, output: &mut Output) {
    output.line("              sent  delivered  corrupt  retransmissions     throughput");
    for (name, Traffic { counts, throughput_bps }) in
        [("downlink", &summary.downlink), ("uplink", &summary.uplink)]
    {
        let Counts { sent, delivered, corrupt, retransmissions, .. } = counts;
        let megabits = *throughput_bps as f64 / 1e6;
        output.line(format_args!("{name:<8} {sent:>9} {delivered:>10} {corrupt:>8} {retransmissions:>16} {megabits:>7.2} Mbit/s"));
    }
    if let (Some(round_trip), Percentiles { p50: Some(median), p99: Some(p99), max: Some(max) }) =
        (summary.harq_rtt_us, &summary.ue_turnaround_us)
    {
        output.line(format_args!("\nHARQ round trip  {:.2} ms of air time", round_trip / 1e3));
        output.line(format_args!(
            "UE turnaround    {median:.0} µs median, {p99:.0} µs at 99 %, {max:.0} µs at most (wall clock, {})",
            summary.simd
        ));
    }
    if let Some(Pacing { air_s, wall_s, bursts, skipped_samples, .. }) = summary.realtime {
        output.line(format_args!("Real time        {air_s:.2} s of air in {wall_s:.2} s; {bursts} bursts written, {skipped_samples} samples skipped"));
    }
    let duplicates = summary.downlink.counts.duplicates + summary.uplink.counts.duplicates;
    for (name, count) in [("Late bursts", summary.late), ("Duplicates", duplicates)] {
        if count > 0 {
            output.line(format_args!("{name:<16} {count}"));
        }
    }
}

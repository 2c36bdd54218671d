//! The result of a link, as JSON and for people.

use std::collections::BTreeMap;
use std::iter::zip;

use serde::Serialize;
use stti_dsp::SimdLevel;
use stti_phy::config::{Scenario, TrafficModel, UeConfig};
use stti_phy::station::Direction;

use super::ledger::{Flow, Ledger};
use super::losses::Losses;
use super::packets::{Latency, Packets};
use super::realtime::Pacing;
use super::{Arguments, DIRECTIONS, load, name};
use crate::journal::{Counts, Turnaround};
use crate::output::{Output, counted, shown};
use crate::scenario::print_variants;

pub struct Run<'a> {
    pub arguments: &'a Arguments,
    pub scenario: &'a Scenario,
    pub level: SimdLevel,
    pub ledger: &'a Ledger,
    pub losses: &'a Losses,
    pub late: u64,
    pub pacing: Option<Pacing>,
}

/// What has gone one way.
#[derive(Clone, Copy, Serialize)]
pub struct Carried {
    #[serde(flatten)]
    pub counts: Counts,
    pub throughput_bps: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub packets: Option<Packets>,
}

impl Carried {
    fn blocks(counts: Counts, subframes: usize) -> Self {
        let throughput_bps = counts.delivered_bits * 1000 / subframes as u64;
        Self { counts, throughput_bps, packets: None }
    }

    pub fn of<'a>(flows: impl Iterator<Item = &'a Flow> + Clone, subframes: usize) -> Self {
        let packets = Packets::of(flows.clone().filter_map(|flow| flow.queue.as_ref()));
        Self { packets, ..Self::blocks(flows.map(Flow::total).sum(), subframes) }
    }
}

/// The `ue` event.
#[derive(Serialize)]
struct UeSummary {
    rnti: u16,
    processing: String,
    standard: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    variants: Vec<&'static str>,
    connected_ms: Option<u64>,
    timing_advance_ts: Option<usize>,
    timing_commands: u64,
    /// By TTI length.
    harq_rtt_us: BTreeMap<String, f64>,
    downlink: Carried,
    uplink: Carried,
}

/// The `carrier` event.
#[derive(Serialize)]
struct CarrierSummary {
    carrier: usize,
    downlink: Carried,
    uplink: Carried,
}

#[derive(Serialize)]
struct Summary<'a> {
    downlink: Carried,
    uplink: Carried,
    harq_rtt_us: Option<f64>,
    ue_turnaround_us: Turnaround,
    late: u64,
    #[serde(flatten)]
    losses: &'a Losses,
    #[serde(skip_serializing_if = "Option::is_none")]
    realtime: Option<&'a Pacing>,
    standard: bool,
    simd: &'static str,
}

/// The line beside the progress bar.
pub fn running(ledger: &Ledger) -> String {
    let [down, up] =
        DIRECTIONS.map(|direction| ledger.flows(direction).map(Flow::total).sum::<Counts>());
    format!(
        "delivered {} down, {} up; {} retransmissions",
        down.delivered,
        up.delivered,
        down.retransmissions + up.retransmissions
    )
}

pub fn print_cells(scenario: &Scenario, output: &mut Output) {
    for index in 0..scenario.carriers() {
        let carrier = scenario.carrier(index).cell().carrier();
        let (width, ports) = (carrier.bandwidth.megahertz(), counted(carrier.ports, "port"));
        let role = if index == 0 { String::new() } else { format!(" on carrier {index}") };
        output.line(format_args!(
            "Cell {}{role}: {}, {width} MHz, {ports}",
            carrier.id, carrier.duplex
        ));
    }
}

pub fn print_air(arguments: &Arguments, subframes: usize, output: &mut Output) {
    let (conditions, seed) = (arguments.conditions.describe(), arguments.seed);
    output.line(format_args!("Simulated air: {conditions} for {subframes} ms, seed {seed}\n"));
}

pub fn print(run: &Run<'_>, output: &mut Output) {
    let Run { arguments, scenario, ledger, .. } = *run;
    let paced = run.pacing.as_ref().map(|pacing| ((pacing.air_s * 1e3).round() as usize).max(1));
    let subframes = paced.unwrap_or(arguments.duration);
    print_cells(scenario, output);
    let ues: Vec<_> = (scenario.ues().iter().enumerate())
        .map(|(index, ue)| print_ue(ue, (ledger, index), subframes, output))
        .collect();
    print_air(arguments, subframes, output);

    let total = DIRECTIONS.map(|direction| Carried::of(ledger.flows(direction), subframes));
    let mut carriers = Vec::new();
    for carrier in (0..scenario.carriers()).filter(|_| scenario.carriers() > 1) {
        let [downlink, uplink] = DIRECTIONS.map(|direction| {
            Carried::blocks(
                ledger.flows(direction).map(|flow| flow.counts[carrier]).sum(),
                subframes,
            )
        });
        output.event("carrier", &CarrierSummary { carrier, downlink, uplink });
        carriers.push((format!("carrier {carrier}"), [downlink, uplink]));
    }
    let ues = if ues.len() > 1 { ues } else { Vec::new() };
    print_blocks(&rows(total, &[carriers, ues.clone()].concat()), output);
    print_packets(&rows(total, &ues), output);

    let summary = Summary {
        downlink: total[0],
        uplink: total[1],
        harq_rtt_us: ledger.journal.round_trip_us(),
        ue_turnaround_us: ledger.journal.turnaround(),
        late: run.late,
        losses: run.losses,
        realtime: run.pacing.as_ref(),
        standard: scenario.is_standard(),
        simd: run.level.name(),
    };
    print_footer(&summary, output);
    output.event("summary", &summary);
}

/// Returns its name and its share of the traffic.
fn print_ue(
    ue: &UeConfig,
    (ledger, index): (&Ledger, usize),
    subframes: usize,
    output: &mut Output,
) -> (String, [Carried; 2]) {
    let (history, flows, timeline) =
        (&ledger.journal.ues[index], &ledger.flows[index], ue.timeline());
    let state = match history.connected_ms.zip(history.timing_advance) {
        Some((ms, advance)) => format!("connected after {ms} ms, timing advance {advance} Ts"),
        None => "never connected".to_owned(),
    };
    let (rnti, mode) = (ue.rnti(), ue.transmission_mode());
    let lengths = match (ue.dl_tti(), ue.ul_tti()) {
        (down, up) if down == up => format!("{down}s"),
        (down, up) => format!("{down}s down, {up}s up"),
    };
    output.line(format_args!("UE {rnti}: {lengths}, TM{mode}, {timeline}, {state}"));
    print_variants(ue, output);
    if flows.iter().any(|flow| flow.traffic.model != TrafficModel::FullBuffer) {
        let traffic = load::describe(flows.each_ref().map(|flow| flow.traffic));
        output.line(format_args!("  Traffic: {traffic}"));
    }
    let round_trips: Vec<_> =
        history.round_trips_us().map(|(tti, us)| format!("{:.2} ms on {tti}s", us / 1e3)).collect();
    if round_trips.len() > 1 || (ledger.flows.len() > 1 && !round_trips.is_empty()) {
        output.line(format_args!("  HARQ round trip: {}", round_trips.join(", ")));
    }
    let [downlink, uplink] =
        flows.each_ref().map(|flow| Carried::of([flow].into_iter(), subframes));
    let summary = UeSummary {
        rnti,
        processing: format!("n+{}", timeline.delay()),
        standard: ue.is_standard(),
        variants: ue.variants(),
        connected_ms: history.connected_ms,
        timing_advance_ts: history.timing_advance,
        timing_commands: history.timing_commands,
        harq_rtt_us: history.round_trips_us().map(|(tti, us)| (tti.to_string(), us)).collect(),
        downlink,
        uplink,
    };
    output.event("ue", &summary);
    (format!("UE {rnti}"), [downlink, uplink])
}

/// Each direction's total, with its `shares` below it.
fn rows(total: [Carried; 2], shares: &[(String, [Carried; 2])]) -> Vec<(String, Carried)> {
    let of = |(direction, total): (Direction, _)| {
        let share =
            move |(name, both): &(_, [_; 2])| (format!("  {name}"), both[direction as usize]);
        std::iter::once((name(direction).to_owned(), total)).chain(shares.iter().map(share))
    };
    zip(DIRECTIONS, total).flat_map(of).collect()
}

fn print_blocks(rows: &[(String, Carried)], output: &mut Output) {
    output.line("blocks          sent  delivered  corrupt  retransmissions     throughput");
    for (name, Carried { counts, throughput_bps, .. }) in rows {
        let Counts { sent, delivered, corrupt, retransmissions, .. } = counts;
        let megabits = *throughput_bps as f64 / 1e6;
        output.line(format_args!(
            "{name:<11}{sent:>9} {delivered:>10} {corrupt:>8} {retransmissions:>16} {megabits:>7.2} Mbit/s"
        ));
    }
}

fn print_packets(rows: &[(String, Carried)], output: &mut Output) {
    let rows = rows.iter().filter_map(|(name, carried)| Some((name, carried.packets?)));
    for (index, (name, Packets { offered, delivered, lost, latency_us })) in rows.enumerate() {
        if index == 0 {
            let names = Latency::NAMES.map(|name| format!("{name:>8}")).concat();
            output.line(format_args!("\npackets      offered  delivered     lost{names}  latency"));
        }
        let cell = |column: usize| {
            format!(" {:>7}", shown(latency_us.map(|it| it.milliseconds()[column]), 2))
        };
        let cells: String = (0..Latency::NAMES.len()).map(cell).collect();
        output.line(format_args!("{name:<11}{offered:>9} {delivered:>10} {lost:>8}{cells}  ms"));
    }
}

fn print_footer(summary: &Summary<'_>, output: &mut Output) {
    output.line("");
    if let Some(round_trip) = summary.harq_rtt_us {
        output.line(format_args!("HARQ round trip  {:.2} ms of air time", round_trip / 1e3));
    }
    if let Turnaround { p50: Some(median), p99: Some(p99), max: Some(max) } =
        summary.ue_turnaround_us
    {
        output.line(format_args!(
            "UE turnaround    {median:.0} µs median, {p99:.0} µs at 99 %, {max:.0} µs at most (wall clock, {})",
            summary.simd
        ));
    }
    let Losses { dci, feedback } = summary.losses;
    for (name, lottery) in [("DCIs lost", dci), ("Feedback lost", feedback)] {
        if let Some(lottery) = lottery {
            output.line(format_args!("{name:<16} {} of {}", lottery.lost, lottery.sent));
        }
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

//! Times the stations on full carriers, and judges each timeline by that.

use anyhow::Result;
use serde::Serialize;
use stti_dsp::SimdLevel;
use stti_phy::Bandwidth;
use stti_phy::time::TtiLength::{self, Slot, Subframe, Subslot};

use super::Screen;
use crate::deadline::{TIMING_ADVANCE_US, window_us};
use crate::link::{self, Pace, SNR_DB};
use crate::output::{counted, rounded};
use crate::scenario::ScenarioFile;

/// The standard's timelines, each as its TTI length and the K of n+K. The work of a TTI does not
/// depend on K, so one link serves for all of a length.
const TIMELINES: [(TtiLength, usize); 6] =
    [(Subslot, 4), (Subslot, 6), (Subslot, 8), (Slot, 4), (Subframe, 3), (Subframe, 4)];
const WIDEST: Bandwidth = Bandwidth::ALL[Bandwidth::ALL.len() - 1];

/// A cell with two ports and two antennas at each end.
pub struct Case {
    pub name: String,
    bandwidth: Bandwidth,
    length: TtiLength,
    ues: usize,
    subframes: usize,
}

impl Case {
    /// One UE on each bandwidth and TTI length.
    pub fn links() -> Vec<Self> {
        let case = |bandwidth: Bandwidth, length| Self {
            name: format!("link-{}mhz-{length}", bandwidth.megahertz()),
            bandwidth,
            length,
            ues: 1,
            // The hardest case has enough answers for its 99.9th percentile.
            subframes: if (bandwidth, length) == (WIDEST, Subslot) { 1200 } else { 200 },
        };
        let lengths = |bandwidth| [Subslot, Slot, Subframe].map(|length| case(bandwidth, length));
        Bandwidth::ALL.into_iter().rev().flat_map(lengths).collect()
    }

    /// The hardest case with more and more UEs.
    pub fn crowds() -> Vec<Self> {
        let (bandwidth, length, subframes) = (WIDEST, Subslot, 60);
        let case = |ues| Self { name: format!("ues-{ues}"), bandwidth, length, ues, subframes };
        [1, 2, 4, 8, 16].map(case).into()
    }

    pub fn description(&self) -> String {
        let (ues, width) = (counted(self.ues, "UE"), self.bandwidth.megahertz());
        format!("A base station and {ues} on {}s at {width} MHz, TM{}", self.length, self.mode())
    }

    /// 1 ms TTIs have no spatial multiplexing.
    fn mode(&self) -> usize {
        if self.length == Subframe { 2 } else { 3 }
    }

    fn measure(&self, level: SimdLevel) -> Result<Measured> {
        let Self { bandwidth, length, ues, subframes, .. } = *self;
        let (prbs, mode) = (bandwidth.prbs(), self.mode());
        let ue = |rnti| format!("[[ue]]\nrnti = {rnti}\ndl_tti = '{length}'\ntm = {mode}\n");
        let tables: String = (61..).take(ues).map(ue).collect();
        let text = format!("cell = {{ id = 1, n_rb = {prbs}, ports = 2 }}\n{tables}");
        let Pace { enb_load, ue_load, throughput_bps: [downlink_bps, uplink_bps], turnaround_ns } =
            link::pace(level, &ScenarioFile::parse(&text, None)?, subframes)?;
        let [p50, p99, p999, max] = [0.5, 0.99, 0.999, 1.0]
            .map(|quantile| rounded(turnaround_ns.value_at_quantile(quantile) as f64 / 1e3, 1));
        Ok(Measured {
            name: self.name.clone(),
            n_rb: prbs,
            tti: length.to_string(),
            ues,
            downlink_bps,
            uplink_bps,
            enb_load: rounded(enb_load, 3),
            ue_load: rounded(ue_load, 3),
            ue_turnaround_us: Turnaround { p50, p99, p999, max, answers: turnaround_ns.len() },
        })
    }
}

/// The `link` event.
#[derive(Serialize)]
struct Measured {
    name: String,
    n_rb: usize,
    tti: String,
    ues: usize,
    downlink_bps: u64,
    uplink_bps: u64,
    enb_load: f64,
    ue_load: f64,
    ue_turnaround_us: Turnaround,
}

#[derive(Serialize)]
struct Turnaround {
    p50: f64,
    p99: f64,
    p999: f64,
    max: f64,
    answers: u64,
}

impl Measured {
    /// The columns that both tables start with.
    fn rates_and_base(&self) -> String {
        let [down, up] = [self.downlink_bps, self.uplink_bps].map(|bps| bps as f64 / 1e6);
        format!("{down:>7.1}{up:>7.1}{:>8.0} %", 100.0 * self.enb_load)
    }
}

/// The `verdict` event.
#[derive(Debug, Serialize)]
struct Judgement {
    n_rb: usize,
    tti: String,
    processing: String,
    window_us: f64,
    /// What the turnaround and the timing advance leave of that for the radio.
    available_us: f64,
    holds: bool,
}

impl Judgement {
    fn new(link: &Measured, (length, delay): (TtiLength, usize)) -> Self {
        let window_us = window_us(length, delay);
        let available_us = (window_us - TIMING_ADVANCE_US - link.ue_turnaround_us.p99).floor();
        let keeps_up = link.ue_load.max(link.enb_load) < 1.0 && link.ue_turnaround_us.answers > 0;
        Self {
            n_rb: link.n_rb,
            tti: link.tti.clone(),
            processing: format!("n+{delay}"),
            window_us: rounded(window_us, 0),
            available_us,
            holds: keeps_up && available_us > 0.0,
        }
    }

    fn cell(&self) -> String {
        match self.holds {
            true => format!("{} µs", self.available_us),
            false if self.available_us > 0.0 => "overload".into(),
            false => "too late".into(),
        }
    }
}

pub fn run_crowds(level: SimdLevel, cases: &[Case], screen: &mut Screen<'_>) -> Result<()> {
    for (index, case) in cases.iter().enumerate() {
        let Some(link) = screen.measure(&case.name, || case.measure(level))? else { break };
        screen.print(|output| {
            if index == 0 {
                output.line(format_args!(
                    "\nThe base station with more UEs: 20 MHz, subslots, 2x2, full buffers, {SNR_DB} dB\n\
                     {:16}        Mbit/s      load\n{:16}   down     up       eNB",
                    "", ""
                ));
            }
            output.line(format_args!("{:<16}{}", counted(case.ues, "UE"), link.rates_and_base()));
            output.event("link", &link);
        });
    }
    Ok(())
}

/// Returns, for each timeline of the `cases`, whether it holds.
pub fn run(level: SimdLevel, cases: &[Case], screen: &mut Screen<'_>) -> Result<Vec<bool>> {
    let mut judgements = Vec::new();
    for (index, case) in cases.iter().enumerate() {
        let Some(link) = screen.measure(&case.name, || case.measure(level))? else { break };
        screen.print(|output| {
            if index == 0 {
                output.line(format_args!(
                    "\nOne UE: 2x2, full buffers, {SNR_DB} dB. Load is time in the station over air time\n\
                     {:16}        Mbit/s              load               UE turnaround, µs\n\
                     {:16}   down     up       eNB      UE     p50     p99   p99.9     max",
                    "", ""
                ));
            }
            let Turnaround { p50, p99, p999, max, .. } = link.ue_turnaround_us;
            output.line(format_args!(
                "{:>3} MHz {:<8}{}{:>6.0} %{p50:>8.0}{p99:>8.0}{p999:>8.0}{max:>8.0}",
                case.bandwidth.megahertz(),
                link.tti,
                link.rates_and_base(),
                100.0 * link.ue_load
            ));
            output.event("link", &link);
        });
        let own = TIMELINES.into_iter().filter(|&(length, _)| length == case.length);
        judgements.extend(own.map(|one| (case.bandwidth, one, Judgement::new(&link, one))));
    }
    if !judgements.is_empty() {
        screen.print(|output| {
            output.line(verdict_table(&judgements));
            judgements.iter().for_each(|(.., judgement)| output.event("verdict", judgement));
        });
    }
    Ok(judgements.iter().map(|(.., judgement)| judgement.holds).collect())
}

/// A row for each bandwidth, and a column for each timeline.
fn verdict_table(judgements: &[(Bandwidth, (TtiLength, usize), Judgement)]) -> String {
    let line = |title: &str, cell: &dyn Fn((TtiLength, usize)) -> String| {
        format!("\n{title:>7}{}", TIMELINES.map(|one| format!("{:>12}", cell(one))).concat())
    };
    let mut table = format!(
        "\nLeft for the radio's transport, after the turnaround at p99 and {TIMING_ADVANCE_US:.0} µs \
         of timing advance"
    );
    table += &line("", &|(length, _)| length.to_string());
    table += &line("", &|(_, delay)| format!("n+{delay}"));
    for row in judgements.chunk_by(|one, other| one.0 == other.0) {
        table += &line(&format!("{} MHz", row[0].0.megahertz()), &|timeline| {
            let found = row.iter().find(|&&(_, own, _)| own == timeline);
            found.map_or("-".into(), |(.., judgement)| judgement.cell())
        });
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdicts(p99: f64, enb_load: f64, ue_load: f64) -> [String; 6] {
        let link = Measured {
            name: String::new(),
            n_rb: 100,
            tti: String::new(),
            ues: 1,
            downlink_bps: 0,
            uplink_bps: 0,
            enb_load,
            ue_load,
            ue_turnaround_us: Turnaround { p50: 0.0, p99, p999: 9e9, max: 9e9, answers: 1 },
        };
        TIMELINES.map(|timeline| Judgement::new(&link, timeline).cell())
    }

    #[test]
    fn a_timeline_needs_time_left_and_stations_that_keep_up() {
        let ample = ["261 µs", "619 µs", "976 µs", "1333 µs", "1833 µs", "2833 µs"];
        assert_eq!(verdicts(100.0, 0.9, 0.9), ample);
        assert_eq!(verdicts(362.0, 0.5, 0.5)[..2], ["too late", "357 µs"]);
        assert_eq!(verdicts(100.0, 1.1, 0.5), ["overload"; 6]);
        assert_eq!(verdicts(100.0, 0.5, 1.1), ["overload"; 6]);
    }
}

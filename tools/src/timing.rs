//! `stti timing`: when a UE answers, and what it can be granted.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use serde::Serialize;
use stti_phy::Duplex;
use stti_phy::config::{Scenario, UeConfig};
use stti_phy::procedure::{self, Exchange, Timeline, laa};
use stti_phy::time::{Tti, TtiLength};

use crate::Verdict;
use crate::output::{Output, rounded};
use crate::scenario::{ScenarioFile, describe_variants};

/// Show when each downlink TTI is answered, and which uplink TTIs it can grant
#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file. A cell and a UE's TTI lengths are enough
    scenario: PathBuf,
    /// Show instead the timing that each UE would have on a licensed-assisted carrier (frame
    /// structure 3) beside the scenario's FDD cell
    #[arg(long)]
    laa: bool,
    /// The grant's "Timing offset" field, 0 to 15
    #[arg(long, value_name = "FIELD", default_value_t = 0, requires = "laa")]
    timing_offset: u64,
    /// How many subframes the grant is for, 1 to 4
    #[arg(long, value_name = "N", default_value_t = 1, requires = "laa")]
    granted_subframes: u64,
    /// The grant waits for trigger B, which comes this many subframes after it
    #[arg(long, value_name = "P", requires_all = ["laa", "ul_offset"])]
    trigger_after: Option<u64>,
    /// The UL offset of that trigger: 1, 2, 3, 4 or 6
    #[arg(long, value_name = "L", requires = "trigger_after")]
    ul_offset: Option<u64>,
}

/// One timeline of one UE on one carrier.
struct Table {
    name: Name,
    title: String,
    exchanges: Vec<Exchange>,
    round_trips_us: Vec<f64>,
    /// Those of its UE, in words.
    variants: Option<String>,
    standard: bool,
    /// Whether it is the UE's main one, which the summary's round trip is about.
    is_own: bool,
}

/// Which table an event belongs to. A field is absent where there is only one choice.
#[derive(Default, Serialize)]
struct Name {
    rnti: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    carrier: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dl_tti: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    processing: Option<String>,
}

/// The `timing` event. TTIs count from the start of the frame, each in its own length.
#[derive(Serialize)]
struct Timing<'a> {
    #[serde(flatten)]
    name: &'a Name,
    dl: u64,
    harq_ack: Option<u64>,
    grant: Vec<u64>,
}

#[derive(Serialize)]
struct Summary<'a> {
    standard: bool,
    harq_rtt_us: Option<f64>,
    timelines: Vec<RoundTrip<'a>>,
}

#[derive(Serialize)]
struct RoundTrip<'a> {
    #[serde(flatten)]
    name: &'a Name,
    harq_rtt_us: Option<f64>,
}

pub fn run(arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let (path, scenario) =
        (arguments.scenario.display(), ScenarioFile::load(&arguments.scenario)?.scenario);
    let duplex = scenario.cell().carrier().duplex;
    if scenario.ues().is_empty() {
        bail!("{path}: timing needs at least one [[ue]]");
    }
    let tables = match (arguments.laa, duplex) {
        (false, _) => licensed(&scenario),
        (true, Duplex::Fdd) => {
            scenario.ues().iter().map(|ue| assisted(ue, arguments)).collect::<Result<_>>()?
        }
        (true, _) => bail!(
            "{path}: --laa beside a TDD cell is valid, but not implemented; available: cell.duplex = \"fdd\""
        ),
    };
    for table in &tables {
        table.print(duplex, output);
    }
    let own = tables.iter().filter(|table| table.is_own);
    let timelines = tables
        .iter()
        .map(|table| RoundTrip { name: &table.name, harq_rtt_us: mean(&table.round_trips_us) });
    let summary = Summary {
        standard: tables.iter().all(|table| table.standard),
        harq_rtt_us: mean(own.flat_map(|table| &table.round_trips_us)),
        timelines: timelines.collect(),
    };
    output.event("summary", &summary);
    Ok(Verdict::Done)
}

/// By UE, then by carrier, then by timeline.
fn licensed(scenario: &Scenario) -> Vec<Table> {
    let mut tables = Vec::new();
    for index in 0..scenario.ues().len() {
        for carrier in 0..scenario.carriers() {
            let timelines = scenario.carrier(carrier).ues()[index].timelines();
            tables.extend(timelines.map(|timeline| table(scenario, carrier, index, timeline)));
        }
    }
    tables
}

fn table(scenario: &Scenario, carrier: usize, index: usize, timeline: Timeline) -> Table {
    let (cell, ue) = (scenario.carrier(carrier).cell(), &scenario.carrier(carrier).ues()[index]);
    let (rnti, has_several) = (ue.rnti(), ue.timelines().count() > 1);
    let carrier = (scenario.carriers() > 1).then_some(carrier);
    let place = carrier.map(|carrier| format!(", carrier {carrier}")).unwrap_or_default();
    let (duplex, down, up) = (cell.carrier().duplex, timeline.downlink(), timeline.uplink());
    Table {
        name: Name {
            rnti,
            carrier,
            dl_tti: has_several.then(|| down.to_string()),
            processing: has_several.then(|| format!("n+{}", timeline.delay())),
        },
        title: format!("UE {rnti}{place}: {duplex}, {down}s down, {up}s up, {timeline}"),
        exchanges: procedure::exchanges(cell, timeline),
        round_trips_us: procedure::round_trips_us(cell, ue, timeline),
        variants: describe_variants(ue),
        standard: timeline.is_standard() && ue.variants().is_empty(),
        is_own: timeline == ue.timeline(),
    }
}

/// The table of `--laa`, with n+3 if the UE has that on its primary carrier.
fn assisted(ue: &UeConfig, arguments: &Arguments) -> Result<Table> {
    let is_shortened = ue.timelines().any(Timeline::is_shortened);
    let processing =
        if is_shortened { laa::Processing::Shortened } else { laa::Processing::Legacy };
    let trigger = arguments.trigger_after.zip(arguments.ul_offset);
    let grant = laa::Grant {
        timing_offset: arguments.timing_offset,
        subframes: arguments.granted_subframes,
        trigger: trigger.map(|(after, ul_offset)| laa::Trigger { after, ul_offset }),
    };
    let rnti = ue.rnti();
    Ok(Table {
        name: Name { rnti, ..Name::default() },
        title: format!("UE {rnti}: frame structure 3, subframes, n+{}", processing.delay()),
        exchanges: processing.exchanges(grant).with_context(|| format!("--laa, UE {rnti}"))?,
        round_trips_us: vec![1e3 * processing.round_trip() as f64],
        variants: None,
        standard: true,
        is_own: true,
    })
}

impl Table {
    fn print(&self, duplex: Duplex, output: &mut Output) {
        for Exchange { downlink, harq_ack, grants, .. } in &self.exchanges {
            let grant = grants.iter().map(|tti| tti.count()).collect();
            let (dl, harq_ack) = (downlink.count(), harq_ack.map(Tti::count));
            output.event("timing", &Timing { name: &self.name, dl, harq_ack, grant });
        }

        // In FDD every subframe is like the first.
        let shown = self
            .exchanges
            .iter()
            .filter(|one| duplex == Duplex::Tdd || one.downlink.subframe().0 == 0);
        output.line(&self.title);
        self.variants.iter().for_each(|words| output.line(format_args!("  {words}")));
        let answers = shown.clone().map(|one| (one.downlink, one.harq_ack.as_slice()));
        draw("Data to HARQ-ACK", answers.collect(), output);
        let grants = shown.map(|one| (one.downlink, one.grants.as_slice()));
        draw("Grant to PUSCH", grants.collect(), output);
        if let Some(us) = mean(&self.round_trips_us) {
            output.line(format_args!("\nHARQ round trip  {:.2} ms of air time", us / 1e3));
        }
        output.line("");
    }
}

fn mean<'a>(values: impl IntoIterator<Item = &'a f64>) -> Option<f64> {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| rounded(sum / count, 1))
}

/// One line for each downlink TTI, with an arrow to the start of each of its uplink TTIs.
fn draw(title: &str, mut arrows: Vec<(Tti, &[Tti])>, output: &mut Output) {
    arrows.retain(|(_, targets)| !targets.is_empty());
    if arrows.is_empty() {
        return;
    }
    let has_subslots = arrows.iter().any(|(from, _)| from.length() == TtiLength::Subslot);
    let width = if has_subslots { 12 } else { 4 };
    let column = |tti: &Tti| tti.count() as usize * width / tti.length().per_subframe();
    let last = arrows.iter().flat_map(|(_, targets)| *targets).map(column).max().unwrap_or(0);
    let subframes = last / width + 1;
    let ruler: String = (0..subframes).map(|count| format!("{:<width$}", count % 10)).collect();
    output.line(format_args!("\n{title}\nsubframe  {}", ruler.trim_end()));
    for (from, targets) in arrows {
        let (start, end) = (column(&from), targets.last().map_or(0, column));
        let symbol = |place: usize| match place {
            _ if place == start => '●',
            _ if targets.iter().any(|target| column(target) == place) => '▶',
            _ if (start..end).contains(&place) => '─',
            _ if place.is_multiple_of(width) => '·',
            _ => ' ',
        };
        let line: String = (0..subframes * width).map(symbol).collect();
        let counts: Vec<_> = targets.iter().map(|tti| tti.count().to_string()).collect();
        output.line(format_args!("{:>8}  {line} {}", from.count(), counts.join(", ")));
    }
}

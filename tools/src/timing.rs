//! `stti timing`: when a UE answers, and what it can be granted.

use std::path::PathBuf;

use anyhow::{Result, bail};
use serde::Serialize;
use stti_phy::Duplex;
use stti_phy::procedure::{self, Exchange};
use stti_phy::time::{Tti, TtiLength};

use crate::Verdict;
use crate::output::Output;
use crate::scenario::ScenarioFile;

/// Show when each downlink TTI is answered, and which uplink TTIs it can grant
#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file. A cell and a UE's TTI lengths are enough
    scenario: PathBuf,
}

/// The `timing` event. TTIs count from the start of the frame, each in its own length.
#[derive(Serialize)]
struct Timing {
    rnti: u16,
    dl: u64,
    harq_ack: Option<u64>,
    grant: Vec<u64>,
}

#[derive(Serialize)]
struct Summary {
    standard: bool,
}

pub fn run(arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let file = ScenarioFile::load(&arguments.scenario)?;
    let (ues, duplex) = (file.scenario.ues(), file.scenario.cell().carrier().duplex);
    if ues.is_empty() {
        bail!("{}: timing needs at least one [[ue]]", arguments.scenario.display());
    }
    for (index, ue) in ues.iter().enumerate() {
        let mut exchanges = file.blame(procedure::exchanges(&file.scenario, index))?;
        for Exchange { downlink, harq_ack, grants, .. } in &exchanges {
            let grant = grants.iter().map(|tti| tti.count()).collect();
            let (dl, harq_ack) = (downlink.count(), harq_ack.map(Tti::count));
            output.event("timing", &Timing { rnti: ue.rnti(), dl, harq_ack, grant });
        }

        // In FDD every subframe is like the first.
        exchanges.retain(|one| duplex == Duplex::Tdd || one.downlink.subframe().0 == 0);
        let (down, up) = (ue.dl_tti(), ue.ul_tti());
        output.line(format_args!(
            "UE {}: {duplex}, {down}s down, {up}s up, {}",
            ue.rnti(),
            ue.timeline()
        ));
        let answers = exchanges.iter().map(|one| (one.downlink, one.harq_ack.as_slice()));
        draw("Data to HARQ-ACK", answers.collect(), output);
        let grants = exchanges.iter().map(|one| (one.downlink, one.grants.as_slice()));
        draw("Grant to PUSCH", grants.collect(), output);
        output.line("");
    }
    output
        .event("summary", &Summary { standard: ues.iter().all(|ue| ue.timeline().is_standard()) });
    Ok(Verdict::Done)
}

/// One line for each downlink TTI, with an arrow to the start of each of its uplink TTIs.
fn draw(title: &str, mut arrows: Vec<(Tti, &[Tti])>, output: &mut Output) {
    arrows.retain(|(_, targets)| !targets.is_empty());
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

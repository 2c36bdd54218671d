//! `stti bench`: can this machine hold the deadline?

mod links;
mod workloads;

use anyhow::{Result, bail};
use indicatif::ProgressBar;
use serde_json::json;
use stti_dsp::SimdLevel;
use stti_phy::workload::Workload;

use self::links::Case;
use crate::Verdict;
use crate::output::{self, Output};

/// Time this machine's kernels and stations, and tell which timelines it can hold
///
/// It runs on one core for about half a minute. The figures are wall-clock times, so other work on
/// the machine shows in them, as it would in a trial.
#[derive(clap::Args)]
pub struct Arguments {
    /// Run only what has one of these in its name, such as turbo, subframe, link-20mhz or ues
    #[arg(value_name = "NAME")]
    names: Vec<String>,

    /// Print the names, and run nothing
    #[arg(long)]
    list: bool,
}

impl Arguments {
    fn selects(&self, name: &str) -> bool {
        self.names.is_empty() || self.names.iter().any(|part| has_part(name, part))
    }
}

/// Whether `part` is one or more of the words of `name`, so that `5mhz` leaves out `15mhz`.
fn has_part(name: &str, part: &str) -> bool {
    format!("-{name}-").contains(&format!("-{}-", part.to_lowercase()))
}

/// Prints each result as it comes, above the progress bar.
struct Screen<'a> {
    output: &'a mut Output,
    bar: ProgressBar,
}

impl Screen<'_> {
    fn print(&mut self, print: impl FnOnce(&mut Output)) {
        self.bar.suspend(|| {
            print(self.output);
            self.output.flush();
        });
    }

    /// Does the `work` called `name`, unless nobody reads its result any more.
    fn measure<T>(&mut self, name: &str, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        self.bar.set_message(name.to_owned());
        let result = (!self.output.is_closed()).then(work).transpose();
        self.bar.inc(1);
        result
    }
}

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let (mut workloads, mut links, mut crowds) = (Workload::all(), Case::links(), Case::crowds());
    let cases = links.iter().chain(&crowds).map(|case| (case.name.as_str(), case.description()));
    let all: Vec<_> =
        workloads.iter().map(|one| (one.name(), one.description().into())).chain(cases).collect();
    let is_known = |part: &&String| all.iter().any(|(name, _)| has_part(name, part));
    if let Some(unknown) = arguments.names.iter().find(|part| !is_known(part)) {
        bail!("nothing has {unknown:?} in its name; `stti bench --list` prints the names");
    }
    if arguments.list {
        for (name, description) in all.iter().filter(|(name, _)| arguments.selects(name)) {
            output.line(format_args!("{name:<33}{description}"));
            output.event("benchmark", &json!({ "name": name, "description": description }));
        }
        return Ok(Verdict::Done);
    }
    workloads.retain(|one| arguments.selects(one.name()));
    links.retain(|case| arguments.selects(&case.name));
    crowds.retain(|case| arguments.selects(&case.name));

    let cpu = cpu_name();
    output.line(format_args!("{cpu}, {level}, one core"));
    output.event("machine", &json!({ "cpu": cpu, "simd": level.name() }));
    let steps = workloads.len() + links.len() + crowds.len();
    let screen = &mut Screen { output, bar: output::progress(Some(steps as u64)) };
    screen.print(|_| {});
    let measured = workloads::run(level, &workloads, screen)
        .and_then(|()| links::run_crowds(level, &crowds, screen))
        .and_then(|()| links::run(level, &links, screen));
    screen.bar.finish_and_clear();

    let verdicts = measured?;
    let held = verdicts.iter().filter(|&&holds| holds).count();
    output.event("summary", &json!({ "timelines": verdicts.len(), "held": held }));
    if held == 0 && !verdicts.is_empty() {
        output::notice("no timeline holds on this machine");
        return Ok(Verdict::NothingFound);
    }
    Ok(Verdict::Done)
}

/// The model where the system names it, and else the architecture.
fn cpu_name() -> String {
    let facts = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = facts.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    output::printable(model.map_or(std::env::consts::ARCH, |(_, name)| name.trim()))
}

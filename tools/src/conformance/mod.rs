//! `stti conformance`: the 3GPP performance requirements.

mod report;

use std::time::Instant;

use anyhow::{Result, bail};
use clap::value_parser;
use stti_dsp::SimdLevel;
use stti_phy::simulation::Experiment;
use stti_phy::simulation::conformance::{self, Requirement, Test};

use self::report::{Outcome, Report};
use crate::Verdict;
use crate::drops::{Threads, Workers};
use crate::output::{self, Output};

/// Simulate the short-TTI performance requirements of TS 36.101 and TS 36.104
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Requirements, or the documents or clauses that hold them [default: all]
    #[arg(value_name = "ID")]
    ids: Vec<String>,

    /// Chooses the channels, the noise and the data
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// Also search for the SNR at which each is just met, which takes several times as long
    #[arg(long)]
    margin: bool,

    /// Tell the receiver the timing, channel and noise level, for a bound. CQI tests are left out
    #[arg(long)]
    true_channel: bool,

    /// Run so many drops of each, in place of the number that a verdict needs
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(2..=10_000_000))]
    drops: Option<u64>,

    /// Name the requirements and run nothing
    #[arg(long, conflicts_with_all = ["margin", "drops"])]
    list: bool,

    #[command(flatten)]
    threads: Threads,
}

const EXAMPLES: &str = "\
Examples:
  stti conformance --list
  stti conformance 36.101-8.14.1.1.1-t2 --margin
  stti conformance 36.104-8.7 --seed 2 --json";

impl Arguments {
    fn asks_for(&self, requirement: &Requirement) -> bool {
        self.ids.is_empty() || self.ids.iter().any(|name| covers(name, &requirement.id))
    }

    fn tests(&self) -> Result<Vec<Test>> {
        let mut tests = conformance::tests();
        for name in &self.ids {
            if !tests.iter().flat_map(|test| &test.requirements).any(|one| covers(name, &one.id)) {
                bail!("no requirement is named {name:?}; `stti conformance --list` names them all");
            }
        }
        tests.retain(|test| test.requirements.iter().any(|one| self.asks_for(one)));
        tests.iter_mut().for_each(|test| test.drops = self.drops.unwrap_or(test.drops));
        if self.true_channel {
            tests = tests.iter().filter_map(Test::with_true_channel).collect();
            if tests.is_empty() {
                bail!("--true-channel: a CQI test has no bound");
            }
        }
        Ok(tests)
    }
}

/// Whether `name` is `id` or its start, without cutting a number in two.
fn covers(name: &str, id: &str) -> bool {
    let (name, id) = (name.to_ascii_lowercase(), id.to_ascii_lowercase());
    let rest = id.strip_prefix(&name).filter(|_| !name.is_empty());
    rest.is_some_and(|rest| !rest.starts_with(|next: char| next.is_ascii_digit()))
}

/// Tests that differ only in SNR or bandwidth would otherwise all meet the same fades.
fn own_seed(seed: u64, id: &str) -> u64 {
    id.bytes().fold(seed, |mixed, byte| mixed.wrapping_mul(1_000_003).wrapping_add(byte.into()))
}

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let tests = arguments.tests()?;
    if arguments.list {
        for test in &tests {
            let asked = test.requirements.iter().filter(|one| arguments.asks_for(one));
            asked.for_each(|requirement| report::list(test, requirement, output));
        }
        return Ok(Verdict::Done);
    }

    let (workers, start) = (Workers::new(level, &arguments.threads)?, Instant::now());
    let mut report = Report::begin(arguments, output);
    for (index, test) in tests.iter().enumerate() {
        let (id, bar) = (&test.requirements[0].id, output::progress(Some(test.drops)));
        let runner = |experiment: &Experiment, snr_db: f64, drops: u64| {
            bar.set_message(format!("{}/{}  {id} at {snr_db:.1} dB", index + 1, tests.len()));
            bar.set_position(0);
            workers.run(experiment, (snr_db, own_seed(arguments.seed, id)), 0..drops, || bar.inc(1))
        };
        let findings = test.evaluate(&runner);
        let margin_db = arguments.margin.then(|| test.margin_db(&findings[0], &runner)).flatten();
        let aside = test.aside().map(|(name, other)| (name, other.evaluate(&runner)));
        let outcome = Outcome { test, findings, margin_db, aside };
        bar.finish_and_clear();
        report.add(&outcome, output);
        output.flush();
        if output.is_closed() {
            break;
        }
    }
    Ok(report.finish(level, start.elapsed(), output))
}

#[cfg(test)]
mod tests {
    use super::covers;

    #[test]
    fn a_name_covers_whole_clauses_and_the_parts_of_a_test() {
        for name in ["36.101", "36.101-9.12", "36.101-9.12.1.1-t1", "36.101-9.12.1.1-T1a"] {
            assert!(covers(name, "36.101-9.12.1.1-t1a"), "{name}");
        }
        for name in ["", "36.10", "36.101-9.1", "9.12", "36.101-9.12.1.1-t1b"] {
            assert!(!covers(name, "36.101-9.12.1.1-t1a"), "{name}");
        }
    }
}

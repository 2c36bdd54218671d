//! What `stti conformance` prints.

use std::time::Duration;

use serde_json::json;
use stti_dsp::SimdLevel;
use stti_phy::simulation::Estimate;
use stti_phy::simulation::conformance::{Finding, Requirement, Test};

use super::Arguments;
use crate::Verdict;
use crate::drops::BOUND;
use crate::output::{Output, rounded, shown};

/// All that has been measured of one test.
pub struct Outcome<'a> {
    pub test: &'a Test,
    pub findings: Vec<Finding>,
    pub margin_db: Option<f64>,
    /// The same under another reading, with its name.
    pub aside: Option<(&'static str, Vec<Finding>)>,
}

impl Outcome<'_> {
    fn aside(&self, requirement: &Requirement) -> Option<(&'static str, &Finding)> {
        let (name, findings) = self.aside.as_ref()?;
        Some((name, findings.iter().find(|finding| finding.requirement == *requirement)?))
    }
}

pub struct Report<'a> {
    arguments: &'a Arguments,
    /// In the order of their numbers, each printed once at the end.
    readings: Vec<&'static str>,
    passed: usize,
    failed: Vec<String>,
}

pub fn list(test: &Test, requirement: &Requirement, output: &mut Output) {
    let (Requirement { id, metric, compare, threshold, .. }, title) = (requirement, &test.title);
    let snr_db = test.snrs_db.first();
    let place = snr_db.map_or(String::new(), |snr_db| format!(" at {snr_db} dB"));
    output.line(format_args!("{id:<25} {title}: {metric} {compare} {threshold}{place}"));
    let fields = json!({
        "id": id, "title": title, "metric": metric, "compare": compare.to_string(), "threshold": threshold,
        "snr_db": snr_db, "snr_db_alternative": test.snrs_db.get(1), "readings": test.readings,
    });
    output.event("requirement", &fields);
}

impl<'a> Report<'a> {
    pub fn begin(arguments: &'a Arguments, output: &mut Output) -> Self {
        if arguments.true_channel {
            output.line(format_args!("{BOUND}\n"));
        }
        let margin = if arguments.margin { "  margin, dB" } else { "" };
        output.line(format_args!(
            "  {:<25} {:<31} SNR, dB   value  95 % interval     limit    verdict{margin}",
            "requirement", "metric"
        ));
        Self { arguments, readings: Vec::new(), passed: 0, failed: Vec::new() }
    }

    pub fn add(&mut self, outcome: &Outcome<'_>, output: &mut Output) {
        let marks =
            outcome.test.readings.iter().map(|reading| format!(" [{}]", self.number(reading)));
        let marks = String::from_iter(marks);
        output.line(format_args!("{}{marks}", outcome.test.title));
        for finding in
            outcome.findings.iter().filter(|one| self.arguments.asks_for(&one.requirement))
        {
            self.print_row(outcome, finding, output);
            self.print_event(outcome, finding, output);
            match finding.pass {
                true => self.passed += 1,
                false => self.failed.push(finding.requirement.id.clone()),
            }
        }
    }

    fn number(&mut self, reading: &'static str) -> usize {
        1 + self.readings.iter().position(|&known| known == reading).unwrap_or_else(|| {
            self.readings.push(reading);
            self.readings.len() - 1
        })
    }

    fn print_row(&self, outcome: &Outcome<'_>, finding: &Finding, output: &mut Output) {
        let Requirement { id, metric, compare, threshold, .. } = &finding.requirement;
        let (snr, value) = (shown(finding.snr_db, 1), measured(finding.estimate));
        let verdict = if finding.pass { "pass" } else { "FAIL" };
        let margin = self.arguments.margin.then(|| format!("{:>15}", shown(outcome.margin_db, 1)));
        output.line(format_args!(
            "  {id:<25} {metric:<31} {snr:>7} {value:<25} {compare} {threshold:<5} {verdict}{}",
            margin.unwrap_or_default()
        ));
        if let Some((name, other)) = outcome.aside(&finding.requirement) {
            let (snr, value) = (shown(other.snr_db, 1), measured(other.estimate));
            output.line(format_args!("  {:<25} {name:<31} {snr:>7} {value}", "  for comparison,"));
        }
    }

    fn print_event(&self, outcome: &Outcome<'_>, finding: &Finding, output: &mut Output) {
        let Finding { requirement, snr_db, estimate, pass, .. } = finding;
        let aside = outcome.aside(requirement).map(|(name, Finding { snr_db, estimate, pass, .. })| {
            let (value, interval) = estimate.map(|it| (it.value, it.interval)).unzip();
            json!({ "reading": name, "snr_db": snr_db, "value": value, "interval": interval, "pass": pass })
        });
        let fields = json!({
            "id": requirement.id, "title": outcome.test.title, "metric": requirement.metric, "snr_db": snr_db,
            "value": estimate.map(|it| it.value), "interval": estimate.map(|it| it.interval),
            "compare": requirement.compare.to_string(), "threshold": requirement.threshold, "pass": pass,
            "margin_db": outcome.margin_db.map(|margin| rounded(margin, 2)),
            "hits": estimate.map(|it| it.hits), "trials": estimate.map(|it| it.trials), "drops": outcome.test.drops,
            "drops_with_hits": estimate.map(|it| it.drops_with_hits),
            "bound": self.arguments.true_channel, "readings": outcome.test.readings, "aside": aside,
        });
        output.event("conformance", &fields);
    }

    pub fn finish(self, level: SimdLevel, elapsed: Duration, output: &mut Output) -> Verdict {
        let Self {
            arguments: Arguments { seed, true_channel, drops, .. },
            readings,
            passed,
            failed,
        } = self;
        if !readings.is_empty() {
            output.line("\nReadings, where the specification is silent or wrong:");
        }
        for (number, reading) in (1..).zip(readings) {
            output.line(format_args!("{:>5} {reading}.", format!("[{number}]")));
        }
        let (all, seconds) = (passed + failed.len(), elapsed.as_secs_f64());
        let bound = if *true_channel { " with the true channel, which is a bound" } else { "" };
        let drops = drops.map_or(String::new(), |drops| format!(", {drops} drops each"));
        output.line(format_args!(
            "\n{passed} of {all} pass{bound} (seed {seed}{drops}, {seconds:.0} s)"
        ));
        if !failed.is_empty() {
            output.line(format_args!("Missed: {}", failed.join(" ")));
        }
        let fields = json!({
            "passed": passed, "failed": failed.len(), "seed": seed, "bound": true_channel,
            "elapsed_s": rounded(seconds, 1), "simd": level.to_string(),
        });
        output.event("summary", &fields);
        if failed.is_empty() { Verdict::Done } else { Verdict::RequirementMissed }
    }
}

fn measured(estimate: Option<Estimate>) -> String {
    let Some(Estimate { value, interval: [low, high], .. }) = estimate else {
        return "nothing to count".into();
    };
    format!("{value:>7.4}  {low:.4} to {high:.4}")
}

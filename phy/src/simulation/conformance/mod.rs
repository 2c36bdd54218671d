//! The short-TTI performance requirements of TS 36.101 §8.14 and §9.12, and of TS 36.104 §8.6 and §8.7.

mod base_station;
mod demodulation;
mod margin;
mod pattern;
mod reporting;

use std::fmt;

use super::downlink::Quality;
use super::{Conditions, Estimate, Experiment, Metric, Totals};

/// Runs so many drops of an experiment at an SNR in dB, on as many threads as it likes. The drops and
/// their seed must be the same in every call.
pub type Runner<'a> = &'a dyn Fn(&Experiment, f64, u64) -> Totals;

/// On which side of its threshold a value has to lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compare {
    /// At or above.
    AtLeast,
    /// At or below.
    AtMost,
}

impl fmt::Display for Compare {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(if *self == Self::AtLeast { ">=" } else { "<=" })
    }
}

/// One limit of the specifications.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Requirement {
    /// The document, the clause and the test, as in `36.101-8.14.1.1.1-t2`.
    pub id: String,
    /// What it limits.
    pub metric: Metric,
    /// From which side.
    pub compare: Compare,
    /// The limit.
    pub threshold: f64,
}

impl Requirement {
    fn new(id: impl Into<String>, metric: Metric, compare: Compare, threshold: f64) -> Self {
        Self { id: id.into(), metric, compare, threshold }
    }

    /// Whether `value` keeps to it.
    pub fn is_met_by(&self, value: f64) -> bool {
        self.excess(value) >= 0.0
    }

    fn excess(&self, value: f64) -> f64 {
        if self.compare == Compare::AtLeast {
            value - self.threshold
        } else {
            self.threshold - value
        }
    }
}

/// One set-up, with the requirements that must hold in it together.
#[derive(Clone)]
#[non_exhaustive]
pub struct Test {
    /// One, or the three of a CQI test.
    pub requirements: Vec<Requirement>,
    /// The channel, the antennas and the propagation, in a few words.
    pub title: String,
    /// In dB. A CQI test has a second, which counts if the first fails. Noise alone has none.
    pub snrs_db: Vec<f64>,
    /// What stti has decided where the specification is silent or wrong.
    pub readings: Vec<&'static str>,
    /// How many drops give a verdict.
    pub drops: u64,
    method: Method,
    /// Another reading of the set-up, whose result is reported and decides nothing.
    aside: Option<(&'static str, Method)>,
}

#[derive(Clone)]
enum Method {
    /// The worst of these counts.
    Plain(Vec<Experiment>),
    /// The median CQI is found first.
    Quality(Box<Quality>, Conditions),
}

impl Method {
    fn with_true_channel(&self) -> Option<Self> {
        let Self::Plain(mut experiments) = self.clone() else { return None };
        experiments.iter_mut().for_each(|one| one.conditions.true_channel = true);
        Some(Self::Plain(experiments))
    }
}

/// What has been measured for one requirement.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// Which.
    pub requirement: Requirement,
    /// Where it was measured, unless in noise alone.
    pub snr_db: Option<f64>,
    /// `None` if there was nothing to count, which fails.
    pub estimate: Option<Estimate>,
    /// Whether the estimate's value meets the requirement. The three of a CQI test pass only together.
    pub pass: bool,
}

/// All tests, in the order of their clauses.
pub fn tests() -> Vec<Test> {
    [demodulation::tests(), reporting::tests(), base_station::tests()].concat()
}

impl Test {
    /// Of one requirement.
    fn plain(
        requirement: Requirement,
        title: String,
        snr_db: Option<f64>,
        (experiments, drops): (Vec<Experiment>, u64),
        readings: &[&'static str],
    ) -> Self {
        Self {
            requirements: vec![requirement],
            title,
            snrs_db: Vec::from_iter(snr_db),
            readings: readings.to_vec(),
            drops,
            method: Method::Plain(experiments),
            aside: None,
        }
    }

    /// The same for a receiver that is told the channel, which gives a bound and no verdict on stti.
    /// A CQI test has none.
    pub fn with_true_channel(&self) -> Option<Self> {
        let aside = self
            .aside
            .as_ref()
            .and_then(|(name, method)| Some((*name, method.with_true_channel()?)));
        Some(Self { method: self.method.with_true_channel()?, aside, ..self.clone() })
    }

    /// A finding for each of its requirements.
    pub fn evaluate(&self, run: Runner<'_>) -> Vec<Finding> {
        let mut findings = self.findings(self.snrs_db.first().copied(), run);
        if let Some(&second) = self.snrs_db.get(1).filter(|_| !findings[0].pass) {
            findings = self.findings(Some(second), run);
        }
        findings
    }

    /// The test under another reading of its set-up, with that reading's name. It decides nothing.
    pub fn aside(&self) -> Option<(&'static str, Self)> {
        let (name, method) = self.aside.clone()?;
        Some((name, Self { method, aside: None, ..self.clone() }))
    }

    fn findings(&self, snr_db: Option<f64>, run: Runner<'_>) -> Vec<Finding> {
        let run = |experiment: &Experiment| run(experiment, snr_db.unwrap_or(0.0), self.drops);
        let totals = match &self.method {
            Method::Plain(experiments) => experiments.iter().map(run).collect(),
            Method::Quality(quality, conditions) => {
                let with = |median| {
                    run(&Experiment::of(Quality { median, ..(**quality).clone() }, *conditions))
                };
                vec![with(Some(median(&with(None).cqis)))]
            }
        };
        let worst = |requirement: &Requirement| {
            let estimates = totals.iter().map(|totals| totals.estimate(requirement.metric));
            let excess = |one: &Estimate| requirement.excess(one.value);
            estimates
                .collect::<Option<Vec<_>>>()?
                .into_iter()
                .min_by(|a, b| excess(a).total_cmp(&excess(b)))
        };
        let pass = self
            .requirements
            .iter()
            .all(|one| worst(one).is_some_and(|it| one.is_met_by(it.value)));
        let finding = |one: &Requirement| Finding {
            requirement: one.clone(),
            snr_db,
            estimate: worst(one),
            pass,
        };
        self.requirements.iter().map(finding).collect()
    }
}

impl fmt::Debug for Test {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.requirements[0].id, self.title)
    }
}

fn median(counts: &[u64]) -> usize {
    let half = counts.iter().sum::<u64>().div_ceil(2);
    (0..counts.len()).find(|&value| counts[..=value].iter().sum::<u64>() >= half).unwrap_or(0)
}

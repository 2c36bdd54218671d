//! All that decides the outcome of a simulation, as flags and as it is stored.

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use stti_dsp::SimdLevel;
use stti_dsp::fading::{self, Propagation, UnknownPropagation};
use stti_phy::simulation::{Conditions, Experiment, Metric, Setup, Subject};

use super::stopping::Rules;
use crate::output::rounded;
use crate::quantity;
use crate::scenario::ScenarioFile;

const MAX_POINTS: usize = 1000;

/// Runs with equal settings have equal results.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The release, since receivers improve.
    pub stti: String,
    /// Levels round differently.
    pub simd: String,
    /// The text of the file.
    pub scenario: String,
    pub link: Link,
    pub snr_db: Sweep,
    pub stopping: Rules,
}

impl Settings {
    /// Names the first setting in which `other` differs, with its value here and there.
    pub fn difference(&self, other: &Self) -> Option<String> {
        fn find(key: &str, own: &Value, other: &Value) -> Option<String> {
            match own {
                _ if own == other => None,
                Value::Object(all) => all.iter().find_map(|(key, own)| find(key, own, &other[key])),
                _ if key == "scenario" => Some("another scenario text".into()),
                _ if key == "simd" => Some(format!("simd {own}, not {other} (STTI_SIMD sets it)")),
                _ => Some(format!("{key} {own}, not {other}")),
            }
        }
        find("", &serde_json::json!(self), &serde_json::json!(other))
    }
}

#[derive(Clone, Debug, PartialEq, clap::Args, Serialize, Deserialize)]
#[command(next_help_heading = "What is simulated")]
#[serde(deny_unknown_fields)]
pub struct Link {
    /// The channel of the scenario's first UE that is measured
    #[arg(long, value_enum, default_value = "pdsch")]
    pub measure: Measure,

    /// awgn, or a fading profile with its Doppler frequency: epa5, eva30, etu70
    #[arg(long, default_value = "awgn", value_parser = channel)]
    pub channel: String,

    /// How alike the fading at the antennas is (TS 36.101 B.2.3)
    #[arg(long, value_enum, default_value = "low")]
    pub correlation: Correlation,

    /// Tell the receiver the timing, channel and noise level, for a bound
    #[arg(long)]
    pub true_channel: bool,

    /// Chooses the channels, the noise and the data
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,

    /// That of the DCIs: 1, 2, 4 or 8 [default: 2 for spdcch, the highest there is for pdsch]
    #[arg(long, value_name = "L")]
    aggregation_level: Option<u8>,

    /// Send each DCI in the candidate that ideal feedback shows to be strongest, not in a random one
    #[arg(long)]
    pub best_candidate: bool,

    /// The rank of data [default: the highest that mode and antennas allow]
    #[arg(long, value_name = "N")]
    layers: Option<u8>,

    /// The most transmissions of a block, 1 to 4 [default: 4]
    #[arg(long, value_name = "N")]
    transmissions: Option<u8>,

    /// The HARQ-ACK bits of each SPUCCH [default: 1]
    #[arg(long, value_name = "N")]
    harq_ack_bits: Option<u16>,

    /// Make every SPUCCH an SR occasion, and half of them a request
    #[arg(long)]
    requests: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    Pdsch,
    Spdcch,
    Pusch,
    Spucch,
}

impl Measure {
    pub fn name(self) -> &'static str {
        ["pdsch", "spdcch", "pusch", "spucch"][self as usize]
    }

    /// A drop of the SPUCCH is a single subframe, so the same time pays for many more.
    pub fn default_max_drops(self) -> u64 {
        if self == Self::Spucch { 50_000 } else { 500 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Correlation {
    Low,
    Medium,
    High,
}

/// In its one spelling.
fn channel(text: &str) -> Result<String, UnknownPropagation> {
    text.parse().map(|propagation: Propagation| propagation.to_string())
}

impl Link {
    pub fn experiment(&self, level: SimdLevel, file: &ScenarioFile) -> Result<Experiment> {
        file.blame(Experiment::new(level, &file.scenario, &self.setup()?))
    }

    fn setup(&self) -> Result<Setup> {
        let mut conditions = Conditions::new(self.channel.parse()?);
        conditions.true_channel = self.true_channel;
        conditions.correlation = match self.correlation {
            Correlation::Low => fading::Correlation::Low,
            Correlation::Medium => fading::Correlation::Medium,
            Correlation::High => fading::Correlation::High,
        };
        ensure!(
            conditions.propagation != Propagation::Static || self.correlation == Correlation::Low,
            "--correlation needs a fading --channel"
        );
        let subject = match self.measure {
            Measure::Pdsch => Subject::Pdsch,
            Measure::Spdcch => Subject::Spdcch,
            Measure::Pusch => Subject::Pusch,
            Measure::Spucch => Subject::Spucch,
        };
        self.refuse_idle_flags()?;
        let mut setup = Setup::new(subject, conditions);
        setup.aggregation_level = self.aggregation_level.map(usize::from);
        setup.best_candidate = self.best_candidate;
        setup.layers = self.layers.map(usize::from);
        setup.transmissions = self.transmissions.map_or(setup.transmissions, usize::from);
        setup.harq_ack_bits = self.harq_ack_bits.map_or(setup.harq_ack_bits, usize::from);
        setup.requests = self.requests;
        Ok(setup)
    }

    fn refuse_idle_flags(&self) -> Result<()> {
        use Measure::{Pdsch, Pusch, Spdcch, Spucch};
        let flags: [(&str, bool, &[Measure]); 6] = [
            ("--aggregation-level", self.aggregation_level.is_some(), &[Pdsch, Spdcch]),
            ("--best-candidate", self.best_candidate, &[Spdcch]),
            ("--layers", self.layers.is_some(), &[Pdsch, Pusch]),
            ("--transmissions", self.transmissions.is_some(), &[Pdsch, Pusch]),
            ("--harq-ack-bits", self.harq_ack_bits.is_some(), &[Spucch]),
            ("--requests", self.requests, &[Spucch]),
        ];
        for (flag, is_given, measures) in flags {
            let names = Vec::from_iter(measures.iter().map(|one| one.name())).join(" or ");
            ensure!(
                !is_given || measures.contains(&self.measure),
                "{flag} needs --measure {names}"
            );
        }
        Ok(())
    }

    /// For people.
    pub fn describe(&self) -> String {
        let correlation = ["", ", medium correlation", ", high correlation"];
        let (measure, channel) = (self.measure.name().to_uppercase(), self.channel.to_uppercase());
        format!("{measure} in {channel}{}", correlation[self.correlation as usize])
    }
}

/// SNRs in dB, rising.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub struct Sweep(pub Vec<f64>);

impl TryFrom<Vec<f64>> for Sweep {
    type Error = String;

    fn try_from(snrs_db: Vec<f64>) -> Result<Self, String> {
        let fits = (1..=MAX_POINTS).contains(&snrs_db.len())
            && snrs_db.is_sorted_by(|a, b| a < b)
            && snrs_db.iter().all(|snr_db| quantity::DECIBELS.contains(snr_db));
        fits.then_some(Self(snrs_db)).ok_or(format!("allowed: 1 to {MAX_POINTS} different SNRs"))
    }
}

/// Values and ranges, with commas between them.
pub fn sweep(text: &str) -> Result<Sweep, String> {
    const FORMS: &str =
        "allowed: START:STEP:STOP, a value, or a list of those, such as -4:0.5:6,10";
    let mut snrs_db = Vec::new();
    for item in text.split(',') {
        let numbers: Result<Vec<_>, _> = item.split(':').map(quantity::decibels).collect();
        match numbers.map_err(|range| format!("{FORMS}; {range}"))?[..] {
            [value] => snrs_db.push(value),
            [start, step, stop] if step.abs() >= 1e-3 && (stop - start) * step >= 0.0 => {
                let steps = ((stop - start) / step + 1e-6) as usize;
                snrs_db.extend((0..=steps.min(MAX_POINTS)).map(|n| start + n as f64 * step));
            }
            [_, _, _] => return Err(format!("{FORMS}; STEP is 0.001 or more, towards STOP")),
            _ => return Err(FORMS.into()),
        }
    }
    snrs_db.iter_mut().for_each(|snr_db| *snr_db = rounded(*snr_db, 4));
    snrs_db.sort_by(f64::total_cmp);
    snrs_db.dedup();
    snrs_db.try_into()
}

pub fn metric(text: &str) -> Result<Metric> {
    let found: Result<_, serde::de::value::Error> = Metric::deserialize(text.into_deserializer());
    found.ok().context("allowed: a column of the table, such as bler, pm_dsg or throughput_mbps")
}

pub fn names(metrics: &[Metric]) -> String {
    Vec::from_iter(metrics.iter().map(|metric| metric.name())).join(", ")
}

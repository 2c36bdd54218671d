//! When a point has had enough drops, and when a curve has had enough points.
//!
//! The rules look at a point only at fixed numbers of drops, so what they decide depends on neither
//! threads nor interruptions. A shard sees too few drops to decide. It runs until the whole has very
//! likely met them, and the merge applies them.

use std::iter::successors;

use anyhow::{Result, ensure};
use clap::value_parser;
use serde::{Deserialize, Serialize};
use stti_phy::simulation::{Estimate, Metric, Totals};

use super::settings::{self, Measure};
use crate::output::rounded;
use crate::quantity;

const MAX_DROPS: u64 = 1_000_000_000;

/// By how many standard deviations a shard allows for having met more than its share of errors.
const SHARD_CAUTION: f64 = 2.0;

/// With two branches of diversity, errors become ten times rarer in so many dB.
const DB_PER_DECADE: f64 = 5.0;

#[derive(clap::Args)]
#[group(id = "stopping")]
#[command(next_help_heading = "When to stop")]
pub struct Flags {
    /// The error rate that the rules watch [default: bler, pm_dsg or ack_missed_detection]
    #[arg(long, value_name = "NAME", value_parser = settings::metric)]
    metric: Option<Metric>,

    /// End a point once so many drops have had errors [default: 100, unless --precision is given]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=MAX_DROPS))]
    errors: Option<u64>,

    /// End a point once half its interval is within this share of its value [default: 20%, unless --errors is given]
    #[arg(long, value_name = "P", value_parser = precision)]
    precision: Option<f64>,

    /// The fewest drops of a point [default: 20]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(2..=MAX_DROPS))]
    min_drops: Option<u64>,

    /// The most drops of a point [default: 500; 50000 for spucch]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(2..=MAX_DROPS))]
    max_drops: Option<u64>,

    /// Go on past the first point that has no errors
    #[arg(long)]
    whole_curve: bool,

    /// Run exactly so many drops at every SNR, in place of these rules
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(2..=MAX_DROPS),
          conflicts_with_all = ["errors", "precision", "min_drops", "max_drops"])]
    drops: Option<u64>,
}

fn precision(text: &str) -> Result<f64, String> {
    let share = quantity::probability(text).ok().filter(|&share| share >= 1e-4);
    Ok(rounded(share.ok_or("allowed: 0.0001 to 1, or 0.01% to 100%")?, 6))
}

impl Flags {
    /// For an experiment that counts these `metrics`.
    pub fn rules(&self, measure: Measure, metrics: &[Metric]) -> Result<Rules> {
        let (errors, precision) = match (self.errors, self.precision, self.drops) {
            (None, None, None) => (Some(100), Some(0.2)),
            (errors, precision, _) => (errors, precision),
        };
        let (least, most) = (self.drops.or(self.min_drops), self.drops.or(self.max_drops));
        let max_drops = most.unwrap_or(least.unwrap_or(0).max(measure.default_max_drops()));
        let rules = Rules {
            metric: self.metric.unwrap_or(metrics[0]),
            errors,
            precision,
            min_drops: least.unwrap_or(max_drops.min(20)),
            max_drops,
            whole_curve: self.whole_curve || self.drops.is_some(),
        };
        rules.check(metrics)?;
        Ok(rules)
    }
}

/// The flags, with their defaults filled in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rules {
    pub metric: Metric,
    pub errors: Option<u64>,
    pub precision: Option<f64>,
    pub min_drops: u64,
    pub max_drops: u64,
    pub whole_curve: bool,
}

/// The rule that has ended a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    Errors,
    Precision,
    MaxDrops,
}

impl Stop {
    pub fn name(self) -> &'static str {
        ["errors", "precision", "max_drops"][self as usize]
    }
}

impl Rules {
    pub fn check(&self, metrics: &[Metric]) -> Result<()> {
        let Self { metric, min_drops, max_drops, .. } = *self;
        let rates = Vec::from_iter(metrics.iter().copied().filter(|one| one.is_probability()));
        ensure!(rates.contains(&metric), "--metric {metric}: allowed: {}", settings::names(&rates));
        ensure!(max_drops <= MAX_DROPS, "--max-drops {max_drops}: allowed: up to {MAX_DROPS}");
        ensure!(
            (2..=max_drops).contains(&min_drops),
            "--min-drops {min_drops}: allowed: 2 to the {max_drops} of --max-drops"
        );
        Ok(())
    }

    /// The numbers of drops at which a point may end. Each is a quarter above the last, so a shard has
    /// few sums to keep. They are part of the file format.
    pub fn looks(&self) -> impl Iterator<Item = u64> + use<> {
        let most = self.max_drops;
        successors(Some(self.min_drops), move |&drops| {
            (drops < most).then(|| most.min(drops + drops.div_ceil(4)))
        })
    }

    /// Whether a point ends at a look, given the `totals` of one of so many `shards`.
    pub fn stop(&self, totals: &Totals, shards: u64, is_last_look: bool) -> Option<Stop> {
        let estimate = totals.estimate(self.metric).filter(|estimate| estimate.hits > 0);
        let met = estimate.and_then(|Estimate { value, interval, drops_with_hits, .. }| {
            let (errors, shards) = (drops_with_hits as f64, shards as f64);
            // How much more than these totals the whole knows, at the least. For one shard it is 1.
            let gain = shards / (1.0 + SHARD_CAUTION * ((1.0 - 1.0 / shards) / errors).sqrt());
            let spread = (interval[1] - interval[0]) / (2.0 * value * gain.sqrt());
            if self.errors.is_some_and(|enough| errors * gain >= enough as f64) {
                Some(Stop::Errors)
            } else {
                self.precision.is_some_and(|enough| spread <= enough).then_some(Stop::Precision)
            }
        });
        met.or(is_last_look.then_some(Stop::MaxDrops))
    }

    pub fn is_error_free(&self, totals: &Totals) -> bool {
        totals.estimate(self.metric).is_some_and(|estimate| estimate.hits == 0)
    }

    /// Whether a curve ends, once one of so many `shards` has had no errors over a span of SNRs. The
    /// whole has more drops, and finds errors further on.
    pub fn ends_curve(&self, error_free_span_db: f64, shards: u64) -> bool {
        !self.whole_curve && error_free_span_db >= DB_PER_DECADE * (shards as f64).log10()
    }
}

//! Sums over drops, and the confidence that they give.
//!
//! The trials of one drop share its channel, so the spread is measured between drops.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Metric, Tally};

/// The normal quantile for 95 %.
const Z: f64 = 1.959_964;

/// Student's quantile for 95 %, by Fisher's series. It is good to 1 % from 2 degrees of `freedom`, and a
/// tenth too low for 1.
fn student(freedom: u64) -> f64 {
    let terms = [1.590, 2.556, 2.823, 2.372, Z];
    terms.into_iter().fold(0.0, |sum, term| sum / freedom.max(1) as f64 + term)
}

/// The sum of any number of drops. All is in whole numbers, so the order of adding makes no difference.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    drops: u64,
    sums: BTreeMap<Metric, Sums>,
    #[serde(skip)]
    pub(super) cqis: [u64; 16],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Sums {
    hits: u64,
    trials: u64,
    drops_with_hits: u64,
    /// Of hits², hits × trials and trials², drop by drop.
    products: [u128; 3],
}

/// What the drops so far say of a metric.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// `hits` over `trials`.
    pub value: f64,
    /// The ends of its 95 % confidence interval.
    pub interval: [f64; 2],
    /// The numerator.
    pub hits: u64,
    /// The denominator.
    pub trials: u64,
    /// How many drops have added to the numerator.
    pub drops_with_hits: u64,
}

impl From<Tally> for Totals {
    fn from(Tally { counts, cqis }: Tally) -> Self {
        let sums = |(metric, [hits, trials]): (Metric, [u64; 2])| {
            let (x, n) = (u128::from(hits), u128::from(trials));
            let drops_with_hits = (hits > 0).into();
            (metric, Sums { hits, trials, drops_with_hits, products: [x * x, x * n, n * n] })
        };
        Self { drops: 1, sums: counts.into_iter().map(sums).collect(), cqis }
    }
}

impl Totals {
    /// The drops of both.
    #[must_use]
    pub fn merged(mut self, other: &Self) -> Self {
        self.drops = self.drops.saturating_add(other.drops);
        self.cqis = std::array::from_fn(|cqi| self.cqis[cqi] + other.cqis[cqi]);
        for (&metric, more) in &other.sums {
            let own = self.sums.entry(metric).or_default();
            *own = Sums {
                hits: own.hits.saturating_add(more.hits),
                trials: own.trials.saturating_add(more.trials),
                drops_with_hits: own.drops_with_hits.saturating_add(more.drops_with_hits),
                products: std::array::from_fn(|i| own.products[i].saturating_add(more.products[i])),
            };
        }
        self
    }

    /// How many have been added.
    pub fn drops(&self) -> u64 {
        self.drops
    }

    /// Those that any drop has counted.
    pub fn metrics(&self) -> impl Iterator<Item = Metric> {
        self.sums.keys().copied()
    }

    /// `None` without a trial.
    ///
    /// The variance is that of a ratio estimator. A share gets Wilson's interval, for the number
    /// of independent trials that would have this variance. Only drops with hits tell how those cluster,
    /// so they give the degrees of freedom. Where the drops show no spread, each counts as one trial.
    pub fn estimate(&self, metric: Metric) -> Option<Estimate> {
        let Sums { hits, trials, drops_with_hits, products } =
            *self.sums.get(&metric).filter(|sums| sums.trials > 0)?;
        let (value, drops) = (hits as f64 / trials as f64, self.drops as f64);
        let [xx, xn, nn] = products.map(|product| product as f64);
        let scatter = (xx - 2.0 * value * xn + value * value * nn).max(0.0);
        let variance = scatter * drops / (drops - 1.0).max(1.0) / (trials as f64).powi(2);
        let t = student(drops_with_hits.min(self.drops.saturating_sub(1)));
        let interval = if metric.is_probability() || metric == Metric::ThroughputFraction {
            // A block from before the count began can be larger than the one whose place it takes.
            let value = value.min(1.0);
            let (count, t) = match value * (1.0 - value) / variance {
                count if count.is_finite() && count > 0.0 => (count.min(trials as f64), t),
                _ => (drops, Z),
            };
            let (weight, spread) = (t * t / count, value * (1.0 - value) / count);
            let half = t * (spread + weight / (4.0 * count)).sqrt();
            [-half, half]
                .map(|half| ((value + weight / 2.0 + half) / (1.0 + weight)).clamp(0.0, 1.0))
        } else {
            [-t, t].map(|t| (value + t * variance.sqrt()).max(0.0))
        };
        let interval = [interval[0].min(value), interval[1].max(value)];
        Some(Estimate { value, interval, hits, trials, drops_with_hits })
    }
}

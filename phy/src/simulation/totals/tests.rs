use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;

const TRIALS: u64 = 30;
const RUNS: usize = 1000;

type Random = Xoshiro256PlusPlus;

fn one_drop(metric: Metric, hits: u64, trials: u64) -> Totals {
    let mut tally = Tally::default();
    tally.add(metric, hits, trials);
    tally.into()
}

/// The share of runs whose interval holds `truth`. In each drop, trials hit with one `chance`.
fn coverage(metric: Metric, drops: usize, truth: f64, chance: impl Fn(&mut Random) -> f64) -> f64 {
    let mut random = Random::seed_from_u64(1);
    let mut covers = || {
        let totals = (0..drops).fold(Totals::default(), |sum, _| {
            let (chance, trials) = (chance(&mut random), random.random_range(TRIALS / 2..=TRIALS));
            let hits = (0..trials).filter(|_| random.random_bool(chance)).count();
            sum.merged(&one_drop(metric, hits as u64, trials))
        });
        let [low, high] = totals.estimate(metric).unwrap().interval;
        (low..=high).contains(&truth)
    };
    (0..RUNS).filter(|_| covers()).count() as f64 / RUNS as f64
}

#[test]
fn intervals_hold_the_truth_in_95_percent_of_runs_however_errors_cluster() {
    // A uniform variable to the power n has a mean of 1 / (n + 1), and is mostly far below that.
    let fading = |power| move |random: &mut Random| random.random::<f64>().powi(power);
    let cases = [
        ("independent", coverage(Metric::Bler, 20, 0.1, |_| 0.1)),
        ("independent and rare", coverage(Metric::Bler, 200, 0.005, |_| 0.005)),
        (
            "whole drops",
            coverage(Metric::Bler, 300, 0.1, |it| f64::from(u8::from(it.random_bool(0.1)))),
        ),
        ("fading", coverage(Metric::Bler, 100, 0.1, fading(9))),
        ("rare fades", coverage(Metric::Bler, 500, 0.01, fading(99))),
        ("fraction", coverage(Metric::ThroughputFraction, 20, 0.5, fading(1))),
        ("throughput", coverage(Metric::ThroughputMbps, 20, 0.5, fading(1))),
    ];
    for (name, coverage) in cases {
        assert!((0.93..=0.98).contains(&coverage), "{name}: {coverage} of {cases:?}");
    }
    let few = [(20, 0.1, 9), (100, 0.01, 99)];
    for (drops, truth, power) in few {
        let coverage = coverage(Metric::Bler, drops, truth, fading(power));
        assert!(coverage >= 0.9, "{drops} drops, of which a handful have errors: {coverage}");
    }
}

#[test]
fn without_errors_each_drop_counts_as_one_trial() {
    let totals =
        (0..100).fold(Totals::default(), |sum, _| sum.merged(&one_drop(Metric::Bler, 0, 50)));
    let [low, high] = totals.estimate(Metric::Bler).unwrap().interval;
    // Wilson's interval for 0 in 100.
    assert!(low == 0.0 && (high - 0.037).abs() < 1e-4, "{high}");
    assert_eq!(totals.estimate(Metric::PmDsg), None);
}

#[test]
fn the_interval_of_a_share_has_a_width_and_stays_between_0_and_1() {
    let patterns: [&[u64]; 7] =
        [&[0], &[30], &[0, 0, 1], &[30, 30, 29], &[0, 30], &[30, 30, 30, 0], &[15; 4]];
    for metric in [Metric::Bler, Metric::DtxToAck, Metric::ThroughputFraction] {
        for hits in patterns {
            let add = |sum: Totals, &hits| sum.merged(&one_drop(metric, hits, TRIALS));
            let totals = hits.iter().fold(Totals::default(), add);
            let Estimate { value, interval: [low, high], .. } = totals.estimate(metric).unwrap();
            let is_sound = [0.0, low, value, high, 1.0].is_sorted() && low < high;
            assert!(is_sound, "{metric} of {hits:?}: {low} to {high}");
        }
    }
}

#[test]
fn the_quantiles_are_students() {
    for (freedom, quantile) in [(2, 4.303), (5, 2.571), (19, 2.093), (1000, 1.962)] {
        assert!((student(freedom) / quantile - 1.0).abs() < 0.01, "{freedom}");
    }
}

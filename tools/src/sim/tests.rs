//! The stopping rules, shards and merge, on drops that cost nothing.

use clap::Parser;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_phy::simulation::{Metric, Tally};

use super::stopping::Stop;
use super::*;

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    arguments: Arguments,
}

fn curve(flags: &str) -> Curve {
    let arguments = Line::parse_from(["sim"].into_iter().chain(flags.split(' '))).arguments;
    let file = ScenarioFile::built_in().unwrap();
    arguments.curve(SimdLevel::SCALAR, (&file, String::new()), vec![Metric::Bler]).unwrap()
}

/// Twenty blocks under one fade of two branches.
fn outcome(job: &Job) -> Totals {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(job.drop);
    let gain = -(random.random::<f64>() * random.random::<f64>()).ln() / 2.0;
    let chance = 1.0 / (1.0 + (gain * 10_f64.powf(job.snr_db / 10.0)).powi(8));
    let mut tally = Tally::default();
    (0..20).for_each(|_| tally.count(Metric::Bler, random.random_bool(chance)));
    tally.into()
}

/// With at most `cut` drops of each plan, as if interrupted. Also gives the number of drops run.
fn run(mut curve: Curve, threads: usize, cut: usize) -> (Curve, usize) {
    let mut drops = 0;
    while !curve.is_complete() {
        let jobs = curve.plan(threads);
        let outcomes = Vec::from_iter(jobs.iter().take(cut).map(outcome));
        curve.record(&jobs, &outcomes);
        curve.check().unwrap();
        drops += outcomes.len();
    }
    (curve, drops)
}

fn run_whole(flags: &str) -> Curve {
    run(curve(flags), 1, usize::MAX).0
}

/// The merged points, the drops of each shard, and those of the merge.
fn campaign(flags: &str, count: usize) -> (Vec<curve::Point>, Vec<usize>, usize) {
    let first = curve(flags);
    let shard = |number| {
        let shard = Some(Shard { number: number as u64, count: count as u64 });
        run(Curve { shard, ..first.clone() }, 1 + number % 2, usize::MAX)
    };
    let (shards, drops): (Vec<_>, _) = (1..=count).map(shard).unzip();
    let mut made_up = 0;
    let points = merge::points(&shards, &mut |jobs| {
        made_up += jobs.len();
        Ok(jobs.iter().map(outcome).collect())
    });
    (points.unwrap(), drops, made_up)
}

const RULES: [&str; 5] = [
    "--snr -6:3:30",
    "--snr 0:2:30 --errors 5 --min-drops 2 --max-drops 300",
    "--snr 0:4:30 --precision 30% --max-drops 1000 --whole-curve",
    "--snr 0,10,40 --drops 37",
    "--snr 40:1:50 --max-drops 3",
];

#[test]
fn a_point_ends_at_the_first_look_that_meets_a_rule() {
    let curve = run_whole("--snr -6:3:60 --errors 150 --precision 15% --max-drops 2000");
    let (rules, mut stops) = (&curve.settings.stopping, Vec::new());
    for point in &curve.points {
        let is_enough = |drops| {
            let job = |drop| Job { point: 0, snr_db: point.snr_db, drop };
            let sum =
                (0..drops).fold(Totals::default(), |sum, drop| sum.merged(&outcome(&job(drop))));
            assert!(drops != point.totals.drops() || sum == point.totals);
            let it = sum.estimate(Metric::Bler).unwrap();
            it.drops_with_hits >= 150 || it.interval[1] - it.interval[0] <= 0.3 * it.value
        };
        assert_eq!(
            point.totals.drops(),
            rules.looks().find(|&drops| is_enough(drops)).unwrap_or(2000)
        );
        stops.extend(point.stop);
    }
    assert!([Stop::Precision, Stop::Errors, Stop::MaxDrops].iter().all(|one| stops.contains(one)));
    let error_free = curve.points.iter().position(|point| rules.is_error_free(&point.totals));
    assert!(error_free == Some(curve.points.len() - 1) && !curve.left_out().is_empty());
}

#[test]
fn neither_threads_nor_interruptions_change_a_curve() {
    for flags in
        RULES.map(String::from).into_iter().flat_map(|it| [format!("{it} --shard 2/5"), it])
    {
        let plain = run_whole(&flags);
        for (threads, cut) in [(2, 7), (64, usize::MAX), (1024, 100)] {
            assert_eq!(run(curve(&flags), threads, cut).0, plain, "{flags}");
        }
    }
}

#[test]
fn any_number_of_shards_merges_into_the_whole() {
    let mut made_up = 0;
    for flags in RULES {
        let whole = run_whole(flags);
        for count in [1, 2, 3, 7, 50, 400] {
            let (points, _, drops) = campaign(flags, count);
            assert_eq!(points, whole.points, "{flags} in {count} shards");
            assert!(drops == 0 || (count > 1 && !flags.contains("--drops")), "{flags}");
            made_up += drops;
        }
    }
    assert!(made_up > 0, "no merge has had to run a drop");
}

#[test]
fn shards_share_the_work_evenly_and_leave_the_merge_little() {
    let flags = "--snr 0:2:16 --errors 400 --max-drops 20000";
    let whole = run(curve(flags), 1, usize::MAX).1 as f64;
    for count in [2, 8, 32] {
        let (_, drops, made_up) = campaign(flags, count);
        let (fair, most) = (whole / count as f64, *drops.iter().max().unwrap() as f64);
        let all = drops.iter().sum::<usize>() as f64;
        println!(
            "{count}: all {:.2}, most {:.2}, merge {:.3}",
            all / whole,
            most / fair,
            made_up as f64 / whole
        );
        assert!(
            most < 1.6 * fair && (made_up as f64) < 0.01 * whole,
            "{count}: {drops:?}, {made_up}"
        );
    }
}

#[test]
fn sweeps_rise_and_end_where_they_are_told_to() {
    let sweep = |text| settings::sweep(text).map(|sweep| sweep.0);
    assert_eq!(sweep("-0.3:0.1:0"), Ok(vec![-0.3, -0.2, -0.1, 0.0]));
    assert_eq!(sweep("7dB,4:-2:-1,2,5:1:5"), Ok(vec![0.0, 2.0, 4.0, 5.0, 7.0]));
    for text in ["", "1,", "0:20", "0:0:1", "0:-1:5", "0:1:2:3", "nan", "0:1:300", "0:0.001:2"] {
        assert!(sweep(text).is_err(), "{text}");
    }
}

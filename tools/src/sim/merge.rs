//! `stti merge`: the shards of a campaign become the result that one process would have had.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use stti_dsp::SimdLevel;
use stti_phy::simulation::{Experiment, Totals};

use super::curve::{Curve, Job, Point};
use super::files::Files;
use super::{RELEASE, report, run_jobs, store};
use crate::Verdict;
use crate::drops::{Threads, Workers};
use crate::output::{self, Output, counted};
use crate::scenario::ScenarioFile;

/// Join the shards of `sim --shard` into exactly the result of one run
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stti merge eva30.shard-*.json")]
pub struct Arguments {
    /// The results file of every shard, in any order
    #[arg(value_name = "SHARD", required = true)]
    shards: Vec<PathBuf>,

    /// Write STEM.json, STEM.csv and STEM.svg [default: the shards' own stem]
    #[arg(short, long, value_name = "STEM", value_parser = store::stem)]
    output: Option<PathBuf>,

    #[command(flatten)]
    threads: Threads,
}

/// Runs all the jobs.
pub type Runner<'a> = &'a mut dyn FnMut(&[Job]) -> Result<Vec<Totals>>;

pub fn run(arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let (start, shards) = (Instant::now(), load(&arguments.shards)?);
    let stem = arguments.output.clone().or_else(|| Files::stem_of_shard(&arguments.shards[0]));
    let mut whole = Curve { shard: None, points: Vec::new(), ..shards[0].clone() };
    let files = Files::new(&stem.context("name the merged files with -o STEM")?, &whole)?;
    store::earlier_run(&files.results, &whole)?;

    let (bar, never) = (output::progress(None), AtomicBool::new(false));
    let (mut simulator, mut drops_run) = (None, 0);
    whole.points = points(&shards, &mut |jobs| {
        let (workers, experiment) = match &mut simulator {
            Some(ready) => ready,
            none => none.insert(rebuild(&whole, &arguments.threads)?),
        };
        bar.set_message(format!("running what the shards lack at {} dB", jobs[0].snr_db));
        drops_run += jobs.len();
        Ok(run_jobs(workers, experiment, &whole, jobs, &never))
    })?;
    bar.finish_and_clear();
    if drops_run > 0 {
        output::notice(format_args!("ran {} that the shards lacked", counted(drops_run, "drop")));
    }

    files.write(&whole)?;
    report::begin(&whole, output);
    whole.points.iter().for_each(|point| report::point(&whole, point, output));
    report::finish(&whole, &files, (drops_run, start.elapsed()), output);
    Ok(Verdict::Done)
}

/// Every shard of one campaign, once each and in order.
fn load(paths: &[PathBuf]) -> Result<Vec<Curve>> {
    let mut shards: Vec<(&Path, Curve)> = Vec::new();
    for path in paths {
        let (curve, name) = (store::load(path)?, path.display());
        let shard = curve.shard.with_context(|| format!("{name} is a whole run, not a shard"))?;
        if let Some((first_path, first)) = shards.first() {
            let count = first.share().count;
            let split =
                (shard.count != count).then(|| format!("{} shards, not {count}", shard.count));
            if let Some(difference) = curve.settings.difference(&first.settings).or(split) {
                let first = first_path.display();
                bail!("{name} does not belong with {first}: it was run with {difference}");
            }
        }
        shards.push((path, curve));
    }
    shards.sort_by_key(|(_, curve)| curve.share().number);
    if let Some([(first, curve), (second, _)]) =
        shards.array_windows().find(|[(_, a), (_, b)]| a.shard == b.shard)
    {
        bail!(
            "shard {} is given twice: {} and {}",
            curve.share(),
            first.display(),
            second.display()
        );
    }
    let count = shards[0].1.share().count;
    let find = |number| shards.binary_search_by_key(&number, |(_, one)| one.share().number);
    let missing = Vec::from_iter((1..=count).filter(|&number| find(number).is_err()));
    let unfinished = shards.iter().filter(|(_, curve)| !curve.is_complete());
    let unfinished = Vec::from_iter(unfinished.map(|(_, curve)| curve.share().number));
    let faults = [("missing", missing), ("unfinished", unfinished)];
    let faults = faults.iter().filter(|(_, numbers)| !numbers.is_empty());
    let faults =
        Vec::from_iter(faults.map(|(fault, numbers)| format!("{fault}: {}", ranges(numbers))));
    ensure!(
        faults.is_empty(),
        "of {count} shards, {}; run those and merge again",
        faults.join("; ")
    );
    Ok(shards.into_iter().map(|(_, curve)| curve).collect())
}

/// As in `2,5-7`, which Slurm's `--array` takes.
fn ranges(numbers: &[u64]) -> String {
    let range = |run: &[u64]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    Vec::from_iter(numbers.chunk_by(|a, b| a + 1 == *b).map(range)).join(",")
}

/// The simulator that the shards ran.
fn rebuild(curve: &Curve, threads: &Threads) -> Result<(Workers, Experiment)> {
    const LACK: &str = "the shards lack some drops, and running them needs";
    let settings = &curve.settings;
    ensure!(settings.stti == RELEASE, "{LACK} stti {:?}", settings.stti);
    let level = SimdLevel::available().find(|level| level.name() == settings.simd);
    let level = level.with_context(|| format!("{LACK} a CPU with {:?}", settings.simd))?;
    let file = ScenarioFile::parse(&settings.scenario, Some(curve.name.as_ref()))?;
    Ok((Workers::new(level, threads)?, settings.link.experiment(level, &file)?))
}

/// Applies the stopping rules to the sums of all `shards`, look by look. Where one has stopped too
/// soon, its drops are run here.
pub fn points(shards: &[Curve], run: Runner<'_>) -> Result<Vec<Point>> {
    let mut whole = Curve { shard: None, points: Vec::new(), ..shards[0].clone() };
    let rules = &shards[0].settings.stopping;
    while !whole.is_complete() {
        let (index, snr_db) = (whole.points.len(), whole.left_out()[0]);
        let mut point = Point::new(snr_db);
        let mut made_up = Totals::default();
        let mut previous = 0;
        for look in rules.looks() {
            let (mut stored, mut jobs) = (Totals::default(), Vec::new());
            for curve in shards {
                let (shard, own) = (curve.share(), curve.points.get(index));
                let [from, to] = [previous, look].map(|drops| shard.share(index, drops));
                let done = own.map_or(0, |own| own.totals.drops());
                if let Some(own) = own.filter(|_| to.min(done) > 0) {
                    let mut kept = own.earlier.iter().chain([&own.totals]);
                    let totals = kept.find(|totals| totals.drops() == to.min(done));
                    let damaged = || format!("shard {shard} is damaged at {snr_db} dB");
                    stored = stored.merged(totals.with_context(damaged)?);
                }
                let lacking = shard.drops(index, from.max(done)..to);
                jobs.extend(lacking.map(|drop| Job { point: index, snr_db, drop }));
            }
            for some in jobs.chunks(4096) {
                made_up = run(some)?.iter().fold(made_up, Totals::merged);
            }
            (point.totals, previous) = (stored.merged(&made_up), look);
            point.stop = rules.stop(&point.totals, 1, look == rules.max_drops);
            if point.stop.is_some() {
                break;
            }
        }
        whole.points.push(point);
    }
    Ok(whole.points)
}

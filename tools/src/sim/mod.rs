//! `stti sim`: error rates and throughput over SNR.

mod chart;
mod curve;
mod files;
pub mod merge;
pub mod plot;
mod report;
mod settings;
mod shard;
mod stopping;
mod store;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::ProgressBar;
use signal_hook::consts::TERM_SIGNALS;
use stti_dsp::SimdLevel;
use stti_phy::simulation::{Experiment, Metric, Totals};

use self::curve::{Curve, Job};
use self::files::Files;
use self::settings::{Link, Settings, Sweep};
use self::shard::Shard;
use crate::drops::{Threads, Workers};
use crate::output::{self, Output};
use crate::scenario::{BUILT_IN, ScenarioFile};
use crate::{Verdict, device};

const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// About the most work that is lost if the process is killed outright.
const SAVE_EVERY: Duration = Duration::from_secs(5);

/// Simulate error rates and throughput over SNR
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A TOML file [default: 10 MHz, two ports, one UE on subslots at n+4]
    scenario: Option<PathBuf>,

    /// Signal to noise per resource element and receive antenna: START:STEP:STOP, a value, or a list of those
    #[arg(long, value_name = "DB", value_parser = settings::sweep, allow_hyphen_values = true)]
    snr: Sweep,

    /// Write STEM.json, STEM.csv and STEM.svg, and resume from the first [default: named after the settings]
    #[arg(short, long, value_name = "STEM", value_parser = store::stem)]
    output: Option<PathBuf>,

    /// Run share I of N, from 1, into STEM.shard-I-of-N.json; `stti merge` joins them
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,

    #[command(flatten)]
    threads: Threads,

    #[command(flatten)]
    link: Link,

    #[command(flatten)]
    stopping: stopping::Flags,
}

const EXAMPLES: &str = "\
Examples:
  stti sim cell.toml --snr 0:1:20
  stti sim cell.toml --snr -4:1:8 --measure spdcch --channel eva30 -o control
  stti sim cell.toml --snr 0:1:20 --max-drops 100000 --shard 3/8 -o long";

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let path = arguments.scenario.as_deref();
    let text = path.map_or(Ok(BUILT_IN.into()), ScenarioFile::read)?;
    let file = ScenarioFile::parse(&text, path)?;
    let experiment = arguments.link.experiment(level, &file)?;
    if file.scenario.ues().len() > 1 || file.scenario.carriers() > 1 {
        output::notice("simulating the first UE, alone on the primary carrier");
    }
    file.mention_unused_entries();
    let mut curve = arguments.curve(level, (&file, text), experiment.metrics())?;
    let stem = arguments.output.clone().map_or_else(|| Files::default_stem(&curve), Ok)?;
    let files = Files::new(&stem, &curve)?;
    if let Some(earlier) = store::earlier_run(&files.results, &curve)? {
        let state = if earlier.is_complete() { "nothing is left to run in" } else { "resuming" };
        output::notice(format_args!("{state} {}", files.results.display()));
        curve.points = earlier.points;
    }

    // SIGHUP is left alone, so that `nohup` works.
    let stop = device::stop_on(TERM_SIGNALS)?;
    let (workers, start) = (Workers::new(level, &arguments.threads)?, Instant::now());
    let drops_run = advance(&mut curve, (&workers, &experiment), &files.results, &stop, output)?;
    files.write(&curve)?;
    report::finish(&curve, &files, (drops_run, start.elapsed()), output);
    if !curve.is_complete() {
        output::notice("interrupted; the same command resumes");
        return Ok(Verdict::Interrupted);
    }
    Ok(Verdict::Done)
}

impl Arguments {
    /// Before its first drop.
    fn curve(
        &self,
        level: SimdLevel,
        (file, text): (&ScenarioFile, String),
        metrics: Vec<Metric>,
    ) -> Result<Curve> {
        let name = file.path.as_deref().and_then(Path::file_stem);
        let settings = Settings {
            stti: RELEASE.into(),
            simd: level.name().into(),
            scenario: text,
            link: self.link.clone(),
            snr_db: self.snr.clone(),
            stopping: self.stopping.rules(self.link.measure, &metrics)?,
        };
        let name = name.map_or("subslot".into(), |name| name.to_string_lossy().into());
        let standard = file.scenario.ues()[0].is_standard();
        Ok(Curve { name, standard, settings, shard: self.shard, metrics, points: Vec::new() })
    }
}

/// Runs `curve` to its end or until `stop`, saving it on the way. Returns the number of drops run.
fn advance(
    curve: &mut Curve,
    (workers, experiment): (&Workers, &Experiment),
    path: &Path,
    stop: &AtomicBool,
    output: &mut Output,
) -> Result<usize> {
    store::save(path, curve)?;
    report::begin(curve, output);
    let bar = output::progress(Some(curve.settings.snr_db.0.len() as u64));
    let (mut printed, mut drops_run, mut saved) = (0, 0, Instant::now());
    loop {
        for point in &curve.finished()[printed..] {
            bar.suspend(|| report::point(curve, point, output));
            printed += 1;
        }
        if curve.is_complete() || stop.load(Ordering::Relaxed) || output.is_closed() {
            bar.finish_and_clear();
            return Ok(drops_run);
        }
        let jobs = curve.plan(workers.threads());
        show_progress(curve, &bar);
        let outcomes = run_jobs(workers, experiment, curve, &jobs, stop);
        curve.record(&jobs, &outcomes);
        drops_run += outcomes.len();
        if curve.finished().len() > printed || saved.elapsed() >= SAVE_EVERY {
            store::save(path, curve)?;
            saved = Instant::now();
        }
    }
}

/// The outcomes of `jobs`; after `stop`, only of the first few.
fn run_jobs(
    workers: &Workers,
    experiment: &Experiment,
    curve: &Curve,
    jobs: &[Job],
    stop: &AtomicBool,
) -> Vec<Totals> {
    let drops = Vec::from_iter(jobs.iter().map(|job| (job.snr_db, job.drop)));
    workers.run_each(experiment, curve.settings.link.seed, &drops, stop)
}

fn show_progress(curve: &Curve, bar: &ProgressBar) {
    let finished = curve.finished().len();
    bar.set_position(finished as u64);
    if let Some(point) = curve.points.get(finished) {
        let estimate = point.totals.estimate(curve.settings.stopping.metric);
        let (drops, errors) = (point.totals.drops(), estimate.map_or(0, |it| it.drops_with_hits));
        bar.set_message(format!("{} dB: {drops} drops, {errors} with errors", point.snr_db));
    }
}

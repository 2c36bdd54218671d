//! `stti plot`: several results in one figure.

use std::iter::zip;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde_json::json;
use stti_phy::simulation::Metric;

use super::chart::{Figure, Panel, Sample, Series};
use super::curve::Curve;
use super::{settings, store};
use crate::Verdict;
use crate::output::{self, Output, counted, printable, rounded, shown};
use crate::recording::suffixed;

/// Draw the results of several `sim` runs in one SVG
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Arguments {
    /// Results files; each gives a curve
    #[arg(value_name = "RESULTS", required = true)]
    results: Vec<PathBuf>,

    /// Write STEM.svg
    #[arg(short, long, value_name = "STEM", value_parser = store::stem)]
    output: PathBuf,

    /// What to draw, a panel for each [default: the error rate that the first run watched]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = settings::metric)]
    metric: Vec<Metric>,

    /// A curve's name in the legend; give it once for each file [default: the file's name]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    label: Vec<String>,

    /// The heading [default: what the runs measure, if they agree]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    title: Option<String>,

    /// Print the SNR at which each curve of the first metric crosses this value, such as 1%
    #[arg(long, value_name = "VALUE", value_parser = level)]
    at: Option<f64>,
}

const EXAMPLE: &str = "\
Example:
  stti plot slot.json subslot.json --metric bler,throughput_mbps --at 10% -o both";

fn level(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let value = number.parse().ok().filter(|value: &f64| value.is_finite() && *value > 0.0);
    Ok(value.ok_or("allowed: a positive value, such as 0.01, 1% or 12.5")? / whole)
}

pub fn run(arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let (paths, labels) = (&arguments.results, arguments.labels()?);
    let curves: Vec<_> = paths.iter().map(|path| store::load(path)).collect::<Result<_>>()?;
    let watched = [curves[0].settings.stopping.metric];
    let metrics = if arguments.metric.is_empty() { &watched[..] } else { &arguments.metric };
    for (name, curve) in zip(paths.iter().map(|path| path.display()), &curves) {
        ensure!(
            curve.shard.is_none(),
            "{name} is one shard; `stti merge` joins it with the others"
        );
        let has = |metric| curve.metrics.contains(metric);
        ensure!(
            metrics.iter().any(has),
            "{name} has no {}; it has {}",
            settings::names(metrics),
            settings::names(&curve.metrics)
        );
        if !curve.is_complete() {
            output::notice(format_args!("{name} is unfinished"));
        }
    }
    let mut panels = Vec::new();
    for &metric in metrics {
        ensure!(curves.iter().any(|curve| curve.metrics.contains(&metric)), "no file has {metric}");
        let series = |(style, (curve, label)): (usize, (&Curve, &String))| {
            Series::of(curve, metric, style, &curve.marked(label))
        };
        panels.push(Panel::of(metric, zip(&curves, &labels).enumerate().map(series).collect()));
    }
    let title = arguments.title.clone().unwrap_or_else(|| common_title(&curves));
    let (figure, path) = (Figure { title, panels }, suffixed(&arguments.output, ".svg"));
    store::replace(&path, figure.svg()?.as_bytes())?;

    if let Some(value) = arguments.at {
        let metric = metrics[0];
        output.line(format_args!("SNR, dB  at which {metric} is {value}"));
        for ((series, curve), file) in zip(zip(&figure.panels[0].series, &curves), paths) {
            let snr_db = crossing(&series.samples, value, metric.is_probability());
            output.line(format_args!("{:>7}  {}", shown(snr_db, 2), series.label));
            let fields = json!({
                "file": file.display().to_string(), "label": series.label, "metric": metric, "value": value,
                "snr_db": snr_db.map(|snr_db| rounded(snr_db, 2)), "bound": curve.settings.link.true_channel,
            });
            output.event("crossing", &fields);
        }
    }
    let path = path.display().to_string();
    output.line(format_args!("Wrote {}", printable(&path)));
    output.event("summary", &json!({ "curves": curves.len(), "files": [path] }));
    Ok(Verdict::Done)
}

impl Arguments {
    fn labels(&self) -> Result<Vec<String>> {
        if self.label.is_empty() {
            let name = |path: &PathBuf| path.with_extension("").display().to_string();
            let bare = |path: &PathBuf| name(&path.file_name().unwrap_or_default().into());
            let shares_folder =
                self.results.iter().all(|it| it.parent() == self.results[0].parent());
            return Ok(self
                .results
                .iter()
                .map(|it| if shares_folder { bare(it) } else { name(it) })
                .collect());
        }
        let (labels, files) = (self.label.len(), self.results.len());
        ensure!(
            labels == files,
            "{} for {}; give --label once for each",
            counted(labels, "label"),
            counted(files, "file")
        );
        Ok(self.label.clone())
    }
}

fn common_title(curves: &[Curve]) -> String {
    let mut titles = Vec::from_iter(curves.iter().map(|curve| curve.settings.link.describe()));
    titles.dedup();
    if titles.len() == 1 { titles.concat() } else { String::new() }
}

/// The last, on the straight line that the figure draws between two points.
fn crossing(samples: &[Sample], value: f64, is_logarithmic: bool) -> Option<f64> {
    let above =
        |it: &Sample| if is_logarithmic { (it.value / value).ln() } else { it.value - value };
    samples.array_windows().rev().find_map(|[a, b]| {
        let (from, to) = (above(a), above(b));
        let crosses = (from - to).is_finite() && from != to && from * to <= 0.0;
        crosses.then(|| a.snr_db + (b.snr_db - a.snr_db) * from / (from - to))
    })
}

//! What `stti sim` and `stti merge` print.

use std::time::Duration;

use serde_json::{Value, json};
use stti_phy::simulation::{Estimate, Metric};

use super::curve::{Curve, Point};
use super::files::Files;
use super::stopping::Stop;
use crate::drops::BOUND;
use crate::output::{Output, printable, rounded};

/// The watched error rate comes first, with its interval.
fn other_metrics(curve: &Curve) -> impl Iterator<Item = Metric> {
    curve.metrics.iter().copied().filter(|&metric| metric != curve.settings.stopping.metric)
}

fn width(metric: Metric) -> usize {
    metric.name().len().max(8)
}

/// Three digits, however small it is.
fn figure(value: f64) -> String {
    match value {
        0.0 => "0".into(),
        ..1e-3 => format!("{value:.2e}"),
        _ => format!("{value:.*}", (2.0 - value.log10().floor()).max(0.0) as usize),
    }
}

pub fn begin(curve: &Curve, output: &mut Output) {
    let (link, watched) = (&curve.settings.link, curve.settings.stopping.metric);
    let shard = curve.shard.map(|shard| format!(", the drops of shard {shard} only"));
    let title = format!("{}, seed {}", curve.title(), link.seed);
    output.line(printable(&(title + &shard.unwrap_or_default())));
    if link.true_channel {
        output.line(BOUND);
    }
    let heading = |metric| format!("{metric:>0$}  ", width(metric));
    let (first, others) = (heading(watched), String::from_iter(other_metrics(curve).map(heading)));
    output
        .line(format_args!("\nSNR, dB    drops  {first}{:<20}  {others}ended by", "95 % interval"));
    output.flush();
}

pub fn point(curve: &Curve, point: &Point, output: &mut Output) {
    let (Point { snr_db, stop, totals, .. }, watched) = (point, curve.settings.stopping.metric);
    let cell = |metric| {
        let value = totals.estimate(metric).map_or("-".into(), |it| figure(it.value));
        format!("{value:>0$}  ", width(metric))
    };
    let interval = totals.estimate(watched).map(|it| it.interval.map(figure).join(" to "));
    output.line(format_args!(
        "{snr_db:>7} {:>8}  {}{:<20}  {}{}",
        totals.drops(),
        cell(watched),
        interval.unwrap_or_default(),
        String::from_iter(other_metrics(curve).map(cell)),
        stop.map_or("", Stop::name),
    ));
    let fields = json!({
        "snr_db": snr_db, "drops": totals.drops(), "stop": stop, "estimates": estimates(curve, point),
        "bound": curve.settings.link.true_channel, "standard": curve.standard, "shard": curve.shard,
    });
    output.event("point", &fields);
    output.flush();
}

/// By the metrics' names; null where there was nothing to count.
pub fn estimates(curve: &Curve, point: &Point) -> Value {
    let fields = |Estimate { value, interval, hits, trials, drops_with_hits, .. }| {
        json!({
            "value": value, "interval": interval,
            "hits": hits, "trials": trials, "drops_with_hits": drops_with_hits,
        })
    };
    let entry =
        |&metric: &Metric| (metric.name(), json!(point.totals.estimate(metric).map(fields)));
    curve.metrics.iter().map(entry).collect()
}

/// `drops_run` are those of this process.
pub fn finish(
    curve: &Curve,
    files: &Files,
    (drops_run, elapsed): (usize, Duration),
    output: &mut Output,
) {
    output.line("");
    if let Some(next) = curve.left_out().first().filter(|_| curve.is_complete()) {
        output.line(format_args!(
            "No errors are left, so the curve ends before {next} dB; --whole-curve runs every SNR."
        ));
    }
    let drops: u64 = curve.finished().iter().map(|point| point.totals.drops()).sum();
    let files = Vec::from_iter(files.all().map(|path| path.display().to_string()));
    let seconds = elapsed.as_secs_f64();
    output.line(format_args!(
        "Ran {drops_run} drops in {seconds:.0} s. Wrote {}",
        printable(&files.join(", "))
    ));
    let (settings, link) = (&curve.settings, &curve.settings.link);
    let fields = json!({
        "measure": link.measure, "channel": link.channel, "seed": link.seed, "bound": link.true_channel,
        "standard": curve.standard, "shard": curve.shard, "complete": curve.is_complete(),
        "points": curve.finished().len(), "left_out_db": curve.left_out(), "drops": drops,
        "drops_run": drops_run, "files": files, "elapsed_s": rounded(seconds, 1), "simd": settings.simd,
    });
    output.event("summary", &fields);
}

//! The files of a run: results, table and plot.

use std::path::{Path, PathBuf};

use anyhow::Result;
use stti_dsp::SimdLevel;
use stti_dsp::crc::Crc;
use stti_phy::simulation::Metric;

use super::chart::{Figure, Panel, Series};
use super::curve::Curve;
use super::store;
use crate::output::printable;
use crate::recording::suffixed;

const SHARD_MARK: &str = ".shard-";

pub struct Files {
    pub results: PathBuf,
    /// The table and the plot. A shard has neither.
    views: Option<[PathBuf; 2]>,
}

impl Files {
    pub fn new(stem: &Path, curve: &Curve) -> Result<Self> {
        let mark = |one: super::Shard| format!("{SHARD_MARK}{}-of-{}", one.number, one.count);
        let files = Self {
            results: suffixed(stem, &(curve.shard.map(mark).unwrap_or_default() + ".json")),
            views: curve.shard.is_none().then(|| [".csv", ".svg"].map(|end| suffixed(stem, end))),
        };
        files.all().try_for_each(|path| store::is_taken(path).map(drop))?;
        Ok(files)
    }

    /// Without `-o`. The same command finds its files again, and another gets its own.
    pub fn default_stem(curve: &Curve) -> Result<PathBuf> {
        let (settings, link) = (serde_json::to_vec(&curve.settings)?, &curve.settings.link);
        let digest = Crc::Crc24A.checksum(SimdLevel::SCALAR, &settings, 8 * settings.len());
        let (measure, bound) = (link.measure.name(), if link.true_channel { "-bound" } else { "" });
        Ok(format!("{}-{measure}-{}{bound}-{digest:06x}", curve.name, link.channel).into())
    }

    pub fn stem_of_shard(path: &Path) -> Option<PathBuf> {
        let (stem, _) = path.file_name()?.to_str()?.rsplit_once(SHARD_MARK)?;
        Some(path.with_file_name(stem))
    }

    pub fn all(&self) -> impl Iterator<Item = &PathBuf> {
        std::iter::once(&self.results).chain(self.views.iter().flatten())
    }

    pub fn write(&self, curve: &Curve) -> Result<()> {
        store::save(&self.results, curve)?;
        if let Some([table, plot]) = &self.views {
            store::replace(table, &csv(curve)?)?;
            store::replace(plot, figure(curve).svg()?.as_bytes())?;
        }
        Ok(())
    }
}

/// A row for each point and metric.
fn csv(curve: &Curve) -> Result<Vec<u8>> {
    const COLUMNS: &str = "scenario,measure,channel,standard,bound,snr_db,drops,stop,\
                           metric,value,low,high,hits,trials,drops_with_hits";
    let (link, mut name) = (&curve.settings.link, printable(&curve.name));
    // A spreadsheet would run it as a formula.
    if name.trim_start().starts_with(['=', '+', '-', '@']) {
        name.insert(0, '\'');
    }
    let run = (name, link.measure, link.channel.as_str(), curve.standard, link.true_channel);
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
    writer.write_record(COLUMNS.split(','))?;
    for point in curve.finished() {
        for &metric in &curve.metrics {
            let Some(it) = point.totals.estimate(metric) else { continue };
            let place = (point.snr_db, point.totals.drops(), point.stop, metric);
            let counts = (it.hits, it.trials, it.drops_with_hits);
            writer.serialize((&run, place, it.value, it.interval, counts))?;
        }
    }
    Ok(writer.into_inner()?)
}

/// The error rates together, and beside them any throughput.
fn figure(curve: &Curve) -> Figure {
    let rates = curve.metrics.iter().filter(|metric| metric.is_probability());
    let series = |(style, &metric): (usize, &Metric)| {
        let mut series = Series::of(curve, metric, style, metric.name());
        // A logarithmic axis has no place for it.
        if series.samples.iter().all(|sample| sample.value == 0.0) {
            series.label += ": none";
        }
        series
    };
    let mut panels = vec![Panel::of_error_rates(rates.enumerate().map(series).collect())];
    if curve.metrics.contains(&Metric::ThroughputMbps) {
        let throughput = series((panels[0].series.len(), &Metric::ThroughputMbps));
        panels.push(Panel::of(Metric::ThroughputMbps, vec![throughput]));
    }
    Figure { title: curve.title(), panels }
}

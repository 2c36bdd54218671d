//! A curve as far as it has been run, and the drops that it still needs.

use std::iter::zip;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use stti_phy::simulation::{Metric, Totals};

use super::settings::Settings;
use super::shard::Shard;
use super::stopping::Stop;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    /// The name of the scenario's file, for people.
    pub name: String,
    /// Whether the UE keeps to the standard.
    pub standard: bool,
    pub settings: Settings,
    pub shard: Option<Shard>,
    /// The first is the main error rate.
    pub metrics: Vec<Metric>,
    /// Those that have been begun, from the lowest SNR.
    #[serde(skip_serializing)]
    pub points: Vec<Point>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub snr_db: f64,
    /// `None` while it runs.
    pub stop: Option<Stop>,
    pub totals: Totals,
    /// In a shard, its totals at the looks that it has passed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<Totals>,
}

/// One drop to run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Job {
    pub point: usize,
    pub snr_db: f64,
    pub drop: u64,
}

impl Point {
    pub fn new(snr_db: f64) -> Self {
        Self { snr_db, stop: None, totals: Totals::default(), earlier: Vec::new() }
    }
}

impl Curve {
    /// For people.
    pub fn title(&self) -> String {
        format!("{}: {}", self.marked(&self.name), self.settings.link.describe())
    }

    /// `name`, with whatever a reader must know before trusting the curve, short of its being a bound.
    pub fn marked(&self, name: &str) -> String {
        let standard = if self.standard { "" } else { " (non-standard)" };
        let is_ideal = self.settings.link.best_candidate;
        format!("{name}{standard}{}", if is_ideal { " (ideal feedback)" } else { "" })
    }

    pub fn share(&self) -> Shard {
        self.shard.unwrap_or(Shard::WHOLE)
    }

    /// The points that have ended, up to the first that has not.
    pub fn finished(&self) -> &[Point] {
        &self.points[..self.points.iter().take_while(|point| point.stop.is_some()).count()]
    }

    /// The SNRs that were asked for and have no result.
    pub fn left_out(&self) -> &[f64] {
        &self.settings.snr_db.0[self.finished().len()..]
    }

    pub fn is_complete(&self) -> bool {
        self.left_out().is_empty() || self.ends_with(self.finished())
    }

    fn ends_with(&self, points: &[Point]) -> bool {
        let rules = &self.settings.stopping;
        let error_free = points.iter().rev().take_while(|point| rules.is_error_free(&point.totals));
        let span = error_free.last().zip(points.last());
        span.is_some_and(|(from, to)| rules.ends_curve(to.snr_db - from.snr_db, self.share().count))
    }

    /// This shard's numbers of drops at the looks of a point.
    fn looks(&self, point: usize) -> impl Iterator<Item = u64> + use<> {
        let shard = self.share();
        self.settings.stopping.looks().map(move |drops| shard.share(point, drops))
    }

    /// The next drops for so many `threads`, none beyond a point's next look. If the first unfinished
    /// point cannot keep them busy, later ones are begun.
    pub fn plan(&mut self, threads: usize) -> Vec<Job> {
        let (mut jobs, mut index) = (Vec::new(), 0);
        while jobs.len() < 4 * threads && !self.is_complete() {
            let Some(&snr_db) = self.settings.snr_db.0.get(index) else { break };
            if index == self.points.len() {
                self.points.push(Point::new(snr_db));
                // With more shards than drops, some have nothing to run.
                self.review(index);
            }
            if let Point { stop: None, totals, .. } = &self.points[index] {
                let done = totals.drops();
                let look = self.looks(index).find(|&look| look > done).unwrap_or(done);
                let drops = self.share().drops(index, done..look).take(16 * threads);
                jobs.extend(drops.map(|drop| Job { point: index, snr_db, drop }));
            }
            index += 1;
        }
        jobs
    }

    /// Takes the outcomes of a plan, or of its start.
    pub fn record(&mut self, jobs: &[Job], outcomes: &[Totals]) {
        for (job, outcome) in zip(jobs, outcomes) {
            let point = &mut self.points[job.point];
            point.totals = std::mem::take(&mut point.totals).merged(outcome);
            self.review(job.point);
        }
        let finished = self.finished();
        if let Some(end) = (1..=finished.len()).find(|&end| self.ends_with(&finished[..end])) {
            self.points.truncate(end);
        }
    }

    /// Applies the rules, if a point has reached a look.
    fn review(&mut self, index: usize) {
        let (shards, done) = (self.share().count, self.points[index].totals.drops());
        if self.looks(index).any(|look| look == done) {
            let is_last = self.looks(index).last() == Some(done);
            let point = &mut self.points[index];
            point.stop = self.settings.stopping.stop(&point.totals, shards, is_last);
            if self.shard.is_some() && point.stop.is_none() && done > 0 {
                point.earlier.push(point.totals.clone());
            }
        }
    }

    /// Refuses what no run can have left behind.
    pub fn check(&self) -> Result<()> {
        self.settings.stopping.check(&self.metrics)?;
        for (index, Point { snr_db, stop, totals, earlier }) in self.points.iter().enumerate() {
            let is_asked_for = self.settings.snr_db.0.get(index) == Some(snr_db);
            ensure!(is_asked_for, "its point at {snr_db} dB does not follow its settings");
            let done = totals.drops();
            let fits = self.looks(index).any(|look| stop.map_or(done < look, |_| done == look));
            let are_counts = earlier.iter().chain([totals]).all(is_plausible);
            ensure!(fits && are_counts, "the counts at {snr_db} dB are impossible");
        }
        Ok(())
    }
}

fn is_plausible(totals: &Totals) -> bool {
    totals.metrics().all(|metric| {
        totals.estimate(metric).is_none_or(|it| {
            it.drops_with_hits <= totals.drops().min(it.hits)
                && (it.hits <= it.trials || !metric.is_probability())
        })
    })
}

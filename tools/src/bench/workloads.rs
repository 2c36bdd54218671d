//! Times the kernels and the whole chains.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;
use stti_dsp::SimdLevel;
use stti_phy::workload::Workload;

use super::Screen;
use crate::output::rounded;

/// Long enough for the clock, and short enough that most batches meet no interruption.
const BATCH: Duration = Duration::from_micros(200);
const BATCHES: usize = 201;
/// A slow workload gets fewer batches.
const LIMIT: Duration = Duration::from_millis(100);

pub fn run(level: SimdLevel, workloads: &[Workload], screen: &mut Screen<'_>) -> Result<()> {
    for group in workloads.chunk_by(|one, other| one.is_chain() == other.is_chain()) {
        let (event, title) = match group[0].is_chain() {
            false => ("kernel", "kernel, µs"),
            true => ("chain", "whole subframe, µs"),
        };
        screen.print(|output| output.line(format_args!("\n{title:<31}     best   median")));
        for workload in group {
            let (name, description) = (workload.name(), workload.description());
            let times = screen.measure(name, || Ok(time(workload.prepare(level)?)))?;
            let Some([best, median]) = times else { break };
            let decimals = [100.0, 10.0, 1.0].iter().filter(|&&limit| best < limit).count();
            screen.print(|output| {
                output.line(format_args!(
                    "{name:<31}{best:>9.decimals$}{median:>9.decimals$}  {description}"
                ));
                let [best_us, median_us] = [best, median].map(|us| rounded(us, 4));
                let fields = json!({ "name": name, "best_us": best_us, "median_us": median_us });
                output.event(event, &fields);
            });
        }
    }
    Ok(())
}

/// The microseconds of one call with warm caches, in the best batch and in the median one.
fn time(mut once: impl FnMut()) -> [f64; 2] {
    let mut batch = |calls: u32| {
        let start = Instant::now();
        (0..calls).for_each(|_| once());
        start.elapsed()
    };
    let mut calls = 1;
    while batch(calls).min(batch(calls)) < BATCH {
        calls *= 2;
    }
    let (start, mut times) = (Instant::now(), vec![batch(calls)]);
    while times.len() < BATCHES && start.elapsed() < LIMIT {
        times.push(batch(calls));
    }
    times.sort_unstable();
    [0, times.len() / 2].map(|rank| times[rank].as_secs_f64() * 1e6 / f64::from(calls))
}

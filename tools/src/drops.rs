//! Runs the drops of a simulation on all cores.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use clap::value_parser;
use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};
use rayon::{ThreadPool, ThreadPoolBuilder};
use stti_dsp::SimdLevel;
use stti_phy::simulation::{Experiment, Totals};

pub const BOUND: &str =
    "A BOUND: the receiver is told the timing, the channel and the noise level.";

#[derive(clap::Args)]
pub struct Threads {
    /// How many cores to use; the results do not depend on it [default: all]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

pub struct Workers {
    level: SimdLevel,
    pool: ThreadPool,
}

impl Workers {
    pub fn new(level: SimdLevel, Threads { threads }: &Threads) -> Result<Self> {
        let pool = ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from)).build();
        Ok(Self { level, pool: pool.context("cannot start the threads")? })
    }

    /// The sum of these `drops` of `seed`. Calls `tick` after each.
    pub fn run(
        &self,
        experiment: &Experiment,
        (snr_db, seed): (f64, u64),
        drops: impl IntoParallelIterator<Item = u64> + Send,
        tick: impl Fn() + Sync,
    ) -> Totals {
        let one = |drop| {
            let tally = experiment.run(self.level, snr_db, seed, drop);
            tick();
            Totals::from(tally)
        };
        let sum = |a: Totals, b: Totals| a.merged(&b);
        self.pool.install(|| drops.into_par_iter().map(one).reduce(Totals::default, sum))
    }

    /// The outcome of each of these `drops` of `seed`, each at its own SNR. Once `stop` is set, the list
    /// ends early.
    pub fn run_each(
        &self,
        experiment: &Experiment,
        seed: u64,
        drops: &[(f64, u64)],
        stop: &AtomicBool,
    ) -> Vec<Totals> {
        let one = |&(snr_db, drop): &(f64, u64)| {
            let run = || experiment.run(self.level, snr_db, seed, drop).into();
            (!stop.load(Ordering::Relaxed)).then(run)
        };
        let all: Vec<_> =
            self.pool.install(|| drops.into_par_iter().with_max_len(1).map(one).collect());
        all.into_iter().map_while(|outcome| outcome).collect()
    }

    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }
}

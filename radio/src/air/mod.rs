//! The virtual air: a base station and its terminals, joined by simulated channels on sample time.
//!
//! Air time is the base station's sample count. Downlink and uplink have a band each.
//!
//! ```text
//! base station → channel → delay → terminal's clock → +f → noise → terminal
//! base station ← noise ← Σ ← channel ← −f ← delay ← terminal's clock ← terminal
//! ```
//!
//! The air computes in ticks of its own, of at most 17 µs, so every sample follows from the seed
//! and from what the stations write, whatever steps the caller takes. Its filters delay nothing:
//! they read ahead in what the stations have written, by less than [`Air::latency`].

mod config;
mod path;
mod station;
#[cfg(test)]
mod tests;
mod timeline;

use std::iter::zip;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::SimdLevel;

pub use config::{Config, FrontEnd, Terminal};

use crate::{Error, Processor, Sink};
use path::Path;
use station::Station;

/// The most air time that is computed before the stations get to hear it.
const MAX_STEP: usize = 1 << 14;

/// Sinks that get a copy of what stations receive, timed by those stations' clocks.
#[derive(Default)]
#[non_exhaustive]
pub struct Taps<'a> {
    /// For the base station.
    pub uplink: Option<&'a mut dyn Sink>,
    /// For the first terminal.
    pub downlink: Option<&'a mut dyn Sink>,
}

impl<'a> Taps<'a> {
    /// Taps at the base station and at the first terminal.
    pub fn new(uplink: Option<&'a mut dyn Sink>, downlink: Option<&'a mut dyn Sink>) -> Self {
        Self { uplink, downlink }
    }
}

/// The air, with a base station `B` and terminals `T` on it.
///
/// Stations write bursts ahead of time, by at most [`Air::MAX_LEAD_S`]. Overlapping bursts add. A
/// burst whose start has already gone out is dropped whole and counted as late.
pub struct Air<B, T> {
    base: B,
    terminals: Vec<T>,
    base_station: Station,
    paths: Vec<Path>,
    tick: usize,
    /// Where the next tick starts.
    computed: i64,
    /// How far ticks must run past a time before all stations have their samples up to it.
    margin: usize,
    time: i64,
    started: bool,
}

impl<B: Processor, T: Processor> Air<B, T> {
    /// How far ahead, in seconds, a burst may end.
    pub const MAX_LEAD_S: f64 = station::MAX_LEAD_S;

    /// Puts stations on the air: one of `terminals` for each that `config` describes.
    pub fn new(
        level: SimdLevel,
        config: &Config,
        base: B,
        terminals: Vec<T>,
    ) -> Result<Self, Error> {
        config.check(terminals.len()).map_err(Error::Invalid)?;
        let tick = 1 << ((config.rate_hz * 17e-6) as usize).clamp(1, 1024).ilog2();
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(config.seed);
        let base_station = Station::new(level, config.rate_hz, &config.base, 0, seeds.random());
        let path = |terminal| Path::new(level, config, terminal, tick, seeds.random());
        let paths: Vec<_> = config.terminals.iter().map(path).collect();
        let margin = paths.iter().map(Path::reach).max().unwrap_or(0) + 1;
        // The channels read ahead, so the first samples sent enter them before time zero.
        let computed = -(margin.next_multiple_of(tick) as i64);
        let (time, started) = (0, false);
        Ok(Self { base, terminals, base_station, paths, tick, computed, margin, time, started })
    }

    /// Lets `samples` of air time pass, then hands each station what it received meanwhile. Before
    /// the first step the base station is called without samples, to write its lead.
    pub fn step(&mut self, samples: usize) -> Result<(), Error> {
        self.step_tapped(samples, &mut Taps::default())
    }

    /// Like [`Air::step`], with copies to `taps`. A step of over 16 384 samples is taken in parts.
    pub fn step_tapped(&mut self, samples: usize, taps: &mut Taps<'_>) -> Result<(), Error> {
        if !std::mem::replace(&mut self.started, true) {
            self.base_station.call(0, &mut self.base, &mut None)?;
        }
        let end = self.time + samples as i64;
        while self.time < end {
            self.time = end.min(self.time + MAX_STEP as i64);
            while self.computed < self.time + self.margin as i64 {
                self.compute_tick();
            }
            self.base_station.call(self.time, &mut self.base, &mut taps.uplink)?;
            for (index, (path, terminal)) in zip(&mut self.paths, &mut self.terminals).enumerate() {
                let tap = if index == 0 { &mut taps.downlink } else { &mut None };
                path.call(self.time, terminal, tap)?;
            }
        }
        Ok(())
    }

    /// Calls the stations without samples, for what they have had to send since the last step.
    pub(crate) fn collect(&mut self) -> Result<(), Error> {
        self.base_station.call(self.time, &mut self.base, &mut None)?;
        zip(&mut self.paths, &mut self.terminals)
            .try_for_each(|(path, terminal)| path.call(self.time, terminal, &mut None))
    }

    fn compute_tick(&mut self) {
        let tick = self.computed..self.computed + self.tick as i64;
        for path in &mut self.paths {
            path.downlink(tick.clone(), &mut self.base_station);
            path.uplink(tick.clone(), &mut self.base_station);
        }
        self.base_station.add_noise(tick.end);
        self.base_station.forget_sent(tick.end);
        self.computed = tick.end;
    }

    /// The air time that has passed, in samples.
    pub fn time(&self) -> i64 {
        self.time
    }

    /// A burst that starts this many samples after the last one that its station has been handed
    /// is never late.
    pub fn latency(&self) -> usize {
        self.tick + 3 * self.margin
    }

    /// The base station.
    pub fn base(&self) -> &B {
        &self.base
    }

    /// The base station, to change.
    pub fn base_mut(&mut self) -> &mut B {
        &mut self.base
    }

    /// The terminals.
    pub fn terminals(&self) -> &[T] {
        &self.terminals
    }

    /// The terminals, to change.
    pub fn terminals_mut(&mut self) -> &mut [T] {
        &mut self.terminals
    }

    /// How many of the base station's bursts were late.
    pub fn late_downlink_bursts(&self) -> u64 {
        self.base_station.late_bursts()
    }

    /// How many bursts of all terminals were late.
    pub fn late_uplink_bursts(&self) -> u64 {
        self.paths.iter().map(Path::late_bursts).sum()
    }
}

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
mod medium;
mod path;
mod station;
#[cfg(test)]
mod tests;
mod timeline;

use stti_dsp::SimdLevel;

pub use config::{Config, FrontEnd, Terminal};
pub use medium::{Medium, Place};
pub use station::Exchange;

use crate::{Error, Processor, Sink};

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
    medium: Medium,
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
        Ok(Self { base, terminals, medium: Medium::new(level, config)?, started: false })
    }

    /// Lets `samples` of air time pass, then hands each station what it received meanwhile. Before
    /// the first step the base station is called without samples, to write its lead.
    pub fn step(&mut self, samples: usize) -> Result<(), Error> {
        self.step_tapped(samples, &mut Taps::default())
    }

    /// Like [`Air::step`], with copies to `taps`. A step of over 16 384 samples is taken in parts.
    pub fn step_tapped(&mut self, samples: usize, taps: &mut Taps<'_>) -> Result<(), Error> {
        if !std::mem::replace(&mut self.started, true) {
            call(self.medium.exchange(Place::Base, 0), &mut self.base, &mut None)?;
        }
        for done in (0..samples).step_by(MAX_STEP) {
            self.medium.advance(MAX_STEP.min(samples - done));
            self.call_all(taps)?;
        }
        Ok(())
    }

    /// Calls the stations without samples, for what they have had to send since the last step.
    pub(crate) fn collect(&mut self) -> Result<(), Error> {
        self.call_all(&mut Taps::default())
    }

    fn call_all(&mut self, taps: &mut Taps<'_>) -> Result<(), Error> {
        let count = self.medium.waiting(Place::Base);
        call(self.medium.exchange(Place::Base, count), &mut self.base, &mut taps.uplink)?;
        for (index, terminal) in self.terminals.iter_mut().enumerate() {
            let count = self.medium.waiting(Place::Terminal(index));
            let exchange = self.medium.exchange(Place::Terminal(index), count);
            let has_started = exchange.time > 0 || count > 0;
            if has_started {
                let tap = if index == 0 { &mut taps.downlink } else { &mut None };
                call(exchange, terminal, tap)?;
            }
        }
        Ok(())
    }

    /// The air time that has passed, in samples.
    pub fn time(&self) -> i64 {
        self.medium.time()
    }

    /// A burst that starts this many samples after the last one that its station has been handed
    /// is never late.
    pub fn latency(&self) -> usize {
        self.medium.latency()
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
        self.medium.late_downlink_bursts()
    }

    /// How many bursts of all terminals were late.
    pub fn late_uplink_bursts(&self) -> u64 {
        self.medium.late_uplink_bursts()
    }
}

fn call(
    Exchange { time, received, transmit }: Exchange<'_>,
    processor: &mut dyn Processor,
    tap: &mut Option<&mut dyn Sink>,
) -> Result<(), Error> {
    let tapped = tap.as_mut().map_or(Ok(()), |tap| tap.write(time, &received));
    tapped.and(processor.process(time, &received, transmit))
}

//! The air of one carrier, without its stations.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::SimdLevel;

use super::path::Path;
use super::station::{Exchange, Station};
use super::{Config, MAX_STEP};
use crate::Error;

/// Where a station stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// At the base station.
    Base,
    /// At the terminal of this number.
    Terminal(usize),
}

/// The channels and the noise between a base station and its terminals.
///
/// [`Air`](super::Air) drives a processor at each place. A station that is on several carriers at
/// once needs a medium for each, whose samples the caller fetches with [`Medium::exchange`]. Methods
/// panic if given a terminal that is not there.
pub struct Medium {
    base: Station,
    paths: Vec<Path>,
    tick: usize,
    /// Where the next tick starts.
    computed: i64,
    /// How far ticks must run past a time before all stations have their samples up to it.
    margin: usize,
    time: i64,
}

impl Medium {
    /// The medium that `config` describes, at time 0.
    pub fn new(level: SimdLevel, config: &Config) -> Result<Self, Error> {
        config.check(config.terminals.len()).map_err(Error::Invalid)?;
        let tick = 1 << ((config.rate_hz * 17e-6) as usize).clamp(1, 1024).ilog2();
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(config.seed);
        let base = Station::new(level, config.rate_hz, &config.base, 0, seeds.random());
        let path = |terminal| Path::new(level, config, terminal, tick, seeds.random());
        let paths: Vec<_> = config.terminals.iter().map(path).collect();
        let margin = paths.iter().map(Path::reach).max().unwrap_or(0) + 1;
        // The channels read ahead, so the first samples sent enter them before time zero.
        let computed = -(margin.next_multiple_of(tick) as i64);
        Ok(Self { base, paths, tick, computed, margin, time: 0 })
    }

    /// Lets `samples` of air time pass. It has room for 16 384 that wait at each place, and panics
    /// well beyond that.
    pub fn advance(&mut self, samples: usize) {
        debug_assert!(samples <= MAX_STEP);
        self.base.forget_heard();
        self.paths.iter_mut().for_each(|path| path.terminal.forget_heard());
        self.time += samples as i64;
        while self.computed < self.time + self.margin as i64 {
            let tick = self.computed..self.computed + self.tick as i64;
            for path in &mut self.paths {
                path.downlink(tick.clone(), &mut self.base);
                path.uplink(tick.clone(), &mut self.base);
            }
            self.base.add_noise(tick.end);
            self.base.forget_sent(tick.end);
            self.computed = tick.end;
        }
    }

    /// How many samples have arrived at `place`, and have not been fetched.
    pub fn waiting(&self, place: Place) -> usize {
        (match place {
            Place::Base => self.time - self.base.heard(),
            Place::Terminal(index) => {
                let path = &self.paths[index];
                path.samples_before(self.time) - path.terminal.heard()
            }
        }) as usize
    }

    /// Fetches the first `count` of the samples [waiting](Medium::waiting) at `place`, and takes the answer.
    pub fn exchange(&mut self, place: Place, count: usize) -> Exchange<'_> {
        assert!(count <= self.waiting(place));
        self.station(place).exchange(count)
    }

    /// Adds to the path loss of a terminal as configured, in place of any earlier addition. Like
    /// [`Medium::set_noise`], it acts within [`Medium::latency`].
    pub fn set_extra_loss(&mut self, terminal: usize, downlink_db: f64, uplink_db: f64) {
        self.paths[terminal].extra_gains =
            [downlink_db, uplink_db].map(|loss_db| 10_f64.powf(-loss_db / 20.0) as f32);
    }

    /// Changes the variance per sample of the noise at `place`.
    pub fn set_noise(&mut self, place: Place, variance: f32) {
        self.station(place).noise_variance = variance;
    }

    fn station(&mut self, place: Place) -> &mut Station {
        match place {
            Place::Base => &mut self.base,
            Place::Terminal(index) => &mut self.paths[index].terminal,
        }
    }

    /// The air time that has passed, in samples.
    pub fn time(&self) -> i64 {
        self.time
    }

    /// A burst that starts this many samples after the last one that has arrived at its place is
    /// never late.
    pub fn latency(&self) -> usize {
        self.tick + 3 * self.margin
    }

    /// How many of the base station's bursts were late.
    pub fn late_downlink_bursts(&self) -> u64 {
        self.base.late_bursts()
    }

    /// How many bursts of all terminals were late.
    pub fn late_uplink_bursts(&self) -> u64 {
        self.paths.iter().map(|path| path.terminal.late_bursts()).sum()
    }
}

//! Channel and noise estimation from the cell-specific reference signals.
//!
//! Each pilot symbol passes through a Wiener filter over frequency, which adapts to the delay
//! profile and also measures the noise. A Kalman smoother, which adapts to the Doppler spread, then
//! joins these rows over time. Nothing waits for a later symbol.

mod doppler;
mod motion;
mod presence;
mod track;

use std::iter::zip;
use std::ops::Range;

use stti_dsp::estimation::{FrequencyFilter, despread, energy};
use stti_dsp::{Aligned, Complex32, Planes, SimdLevel, Views};

use self::doppler::Doppler;
use self::motion::{HORIZON_SYMBOLS, Motion};
use self::track::Track;
use super::crs::{self, Crs, SPACING};
use crate::Carrier;
use crate::carrier::MAX_ANTENNAS;
use crate::grid::{Grid, Truth};
use crate::time::Subframe;

/// The least noise that is reported, as a share of the pilot power.
const NOISE_FLOOR: f32 = 1e-6;
/// Pilot powers outside this range are silence or garbage.
const USABLE_POWER: Range<f32> = 1e-24..1e28;
/// A pilot power that changes by more than this factor at once is a new channel, not fading.
const POWER_JUMP: f32 = 30.0;
/// An error of the estimate that is this share of the noise costs under 0.05 dB for each layer.
const NEGLIGIBLE: f32 = 0.01;

/// A running mean that follows an abrupt change at once.
#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    value: f32,
    count: f32,
}

impl Mean {
    /// Averages over at most `memory` samples, and afresh if one is off by more than `jump` times.
    fn add(&mut self, sample: f32, memory: f32, jump: f32) {
        if (self.value / jump..self.value * jump).contains(&sample) {
            self.count = (self.count + 1.0).min(memory);
            self.value += (sample - self.value) / self.count;
        } else {
            *self = Self { value: sample, count: 1.0 };
        }
    }
}

/// Ports 0 and 1, or 2 and 3: those whose pilots share their symbols.
#[derive(Clone, Debug)]
struct PortPair {
    track: Track,
    /// Of signal and noise, per pilot.
    power: Mean,
}

/// Estimates the channel from every CRS port to every antenna, and the noise on each antenna.
#[derive(Clone, Debug)]
pub(crate) struct CrsEstimator {
    level: SimdLevel,
    carrier: Carrier,
    antennas: usize,
    crs: Crs,
    filter: FrequencyFilter,
    doppler: Doppler,
    pairs: Box<[PortPair]>,
    /// The raw pilots of one symbol, by link.
    pilots: Planes,
    measured_noise: [Mean; MAX_ANTENNAS],
    /// The same, kept above the floor.
    noise: [f32; MAX_ANTENNAS],
    /// The share of the noise that passes the frequency filter.
    noise_gain: f32,
    channel: Aligned<Complex32>,
    /// The time that `channel` is up to date for.
    channel_time: Option<u64>,
    /// For a bound, what it gives out in place of its estimates.
    truth: Option<Truth>,
}

impl CrsEstimator {
    pub fn new(level: SimdLevel, carrier: &Carrier, antennas: usize) -> Self {
        let (subcarriers, links) =
            (carrier.bandwidth.subcarriers(), carrier.ports.min(2) * antennas);
        let pair =
            |_| PortPair { track: Track::new(level, links * subcarriers), power: Mean::default() };
        Self {
            level,
            carrier: *carrier,
            antennas,
            crs: Crs::new(level, carrier.id, carrier.prefix, carrier.bandwidth.prbs()),
            filter: FrequencyFilter::new(level, SPACING, subcarriers),
            doppler: Doppler::new(level, 1e3 * carrier.prefix.subframe_symbols() as f64),
            pairs: (0..carrier.ports.div_ceil(2)).map(pair).collect(),
            pilots: Planes::new(links, subcarriers / SPACING),
            measured_noise: Default::default(),
            noise: [1.0; MAX_ANTENNAS],
            noise_gain: 1.0,
            channel: Aligned::new(carrier.ports * antennas * subcarriers),
            channel_time: None,
            truth: None,
        }
    }

    /// Forgets everything that it has seen.
    pub fn reset(&mut self) {
        self.filter.reset();
        self.doppler.reset();
        for pair in &mut self.pairs {
            pair.track.reset();
            pair.power = Mean::default();
        }
        (self.measured_noise, self.noise) = (Default::default(), [1.0; MAX_ANTENNAS]);
        (self.noise_gain, self.channel_time) = (1.0, None);
    }

    /// Makes it a bound for the present subframe.
    pub fn reveal(&mut self, truth: &Truth) {
        self.noise = [truth.noise; MAX_ANTENNAS];
        self.truth = Some(truth.clone());
    }

    pub fn truth(&self) -> Option<&Truth> {
        self.truth.as_ref()
    }

    /// Takes in the pilots of a received symbol. Symbols come in order, and any may be left out. One
    /// that has no CRS, or whose pilots are all zero or not finite, changes nothing.
    pub fn observe(&mut self, grid: &Grid, subframe: Subframe, symbol: usize) {
        let ports = crs::ports_in(self.carrier.prefix, self.carrier.ports, symbol);
        if ports.is_empty() || self.truth.is_some() {
            return;
        }
        let (links, count) = (self.pilots.count(), self.pilots.length());
        let mut power = 0.0;
        for link in 0..links {
            let row = &grid.row(link % self.antennas, symbol)[self.first_pilot(link, symbol)..];
            let pilots = self.pilots.plane_mut(link);
            despread(self.level, row, SPACING, self.crs.pilots(subframe, symbol), pilots);
            power += energy(self.level, pilots) / (links * count) as f32;
        }
        if !USABLE_POWER.contains(&power) {
            return;
        }
        self.channel_time = None;
        let (index, time) = (ports.start / 2, self.time(subframe, symbol));
        let elapsed = self.make_room(index, time, power);
        if index == 0 {
            self.filter.learn(&self.pilots.views(0..count));
        }
        self.filter_pilots(index, symbol);
        if index == 0 {
            let (snr, noise) = (self.row_snr(), self.mean_noise() * self.noise_gain);
            self.doppler.observe(self.pairs[0].track.vacant_row(), elapsed, snr, noise);
        }
        let motion = self.motion();
        self.pairs[index].track.commit(time, motion);
    }

    /// The channel in a symbol of the current subframe, from all pilots so far, indexed
    /// `port * antennas + antenna`. It is zero for a port that has not been seen.
    pub fn channel(&mut self, subframe: Subframe, symbol: usize) -> Views<&[Complex32]> {
        if self.truth.is_some() {
            let ports = self.truth.iter().flat_map(|truth| &truth.channels[..self.carrier.ports]);
            return ports.flat_map(|port| port.rows(symbol)).collect();
        }
        let (time, subcarriers) =
            (self.time(subframe, symbol), self.carrier.bandwidth.subcarriers());
        let length = self.pilots.count() * subcarriers;
        if self.channel_time.replace(time) != Some(time) {
            let motion = self.motion();
            for (PortPair { track, .. }, row) in
                zip(&mut self.pairs, self.channel.chunks_exact_mut(length))
            {
                if track.latest() <= Some(time) {
                    track.catch_up(motion);
                }
                if track.ready(time).is_none() {
                    track.estimate(time, motion, 0, row);
                }
            }
        }
        let rows = zip(&self.pairs, self.channel.chunks_exact(length));
        rows.flat_map(|(pair, row)| pair.track.ready(time).unwrap_or(row).chunks_exact(subcarriers))
            .collect()
    }

    /// Whether the pilots of a symbol to come would improve its estimate by too little to wait for.
    pub fn can_spare(&self, subframe: Subframe, symbol: usize) -> bool {
        let ports = crs::ports_in(self.carrier.prefix, self.carrier.ports, symbol);
        let track = self.pairs.get(ports.start / 2).filter(|_| !ports.is_empty());
        let worth =
            track.and_then(|pair| pair.track.worth_of(self.time(subframe, symbol), self.motion()));
        worth.is_some_and(|worth| worth as f32 * self.noise_gain < NEGLIGIBLE)
    }

    /// The variance of noise and interference per resource element, by antenna. It is never zero.
    pub fn noise(&self) -> &[f32] {
        &self.noise[..self.antennas]
    }

    /// The ratio of signal to noise per resource element and antenna (TS 36.101 §8.1.1), for data
    /// that the ports together send with the energy of one pilot. It lies within −30 and 60 dB.
    pub fn snr_db(&self) -> f32 {
        10.0 * self.snr().log10()
    }

    /// Readies a pair of ports for an observation. Returns the symbols since its last one, unless
    /// that says nothing about the channel now.
    fn make_room(&mut self, index: usize, time: u64, power: f32) -> Option<u64> {
        let (motion, per_subframe) = (self.motion(), self.carrier.prefix.subframe_symbols() as u64);
        let pair = &mut self.pairs[index];
        pair.power.add(power, 8.0, POWER_JUMP);
        let elapsed = pair.track.latest().and_then(|latest| time.checked_sub(latest));
        let steady = pair.power.count > 1.0;
        let elapsed = elapsed.filter(|elapsed| steady && (1..=HORIZON_SYMBOLS).contains(elapsed));
        match elapsed {
            None => pair.track.reset(),
            Some(elapsed) if elapsed > time % per_subframe => pair.track.fold(motion),
            Some(_) => {}
        }
        elapsed
    }

    /// Turns the raw pilots into the pair's vacant row, and measures the noise on them.
    fn filter_pilots(&mut self, index: usize, symbol: usize) {
        let (links, subcarriers) = (self.pilots.count(), self.carrier.bandwidth.subcarriers());
        let ports = (links / self.antennas) as f32;
        let (mut noise, mut passed) = ([0.0; MAX_ANTENNAS], 0.0);
        for link in 0..links {
            let first = self.first_pilot(link, symbol);
            let row =
                &mut self.pairs[index].track.vacant_row()[link * subcarriers..][..subcarriers];
            let found = self.filter.apply(first, self.pilots.plane(link), row);
            noise[link % self.antennas] += found.input / ports;
            passed += found.output / ports;
        }
        if passed > 0.0 {
            self.noise_gain = passed / noise.iter().sum::<f32>();
        }
        // A thousand pilots make the mean good to 0.2 dB, while a dozen can be far off by chance.
        let scarcity = 1e3 / (ports * self.pilots.length() as f32);
        let (memory, jump) = (scarcity.clamp(4.0, 32.0), 3.0 + 0.5 * scarcity);
        let floor = NOISE_FLOOR * self.mean_power();
        for (antenna, mean) in self.measured_noise[..self.antennas].iter_mut().enumerate() {
            mean.add(noise[antenna], memory, jump);
            self.noise[antenna] = mean.value.max(floor);
        }
    }

    /// The lowest pilot of a link, counted within the pair of ports that `symbol` carries.
    fn first_pilot(&self, link: usize, symbol: usize) -> usize {
        let Carrier { id, prefix, ports, .. } = self.carrier;
        let port = crs::ports_in(prefix, ports, symbol).start + link / self.antennas;
        crs::first_subcarrier(id, prefix, port, symbol)
    }

    fn time(&self, subframe: Subframe, symbol: usize) -> u64 {
        subframe.0 * self.carrier.prefix.subframe_symbols() as u64 + symbol as u64
    }

    fn mean_noise(&self) -> f32 {
        self.noise().iter().sum::<f32>() / self.antennas as f32
    }

    fn mean_power(&self) -> f32 {
        let seen = self.pairs.iter().filter(|pair| pair.power.count > 0.0).count();
        self.pairs.iter().map(|pair| pair.power.value).sum::<f32>() / seen.max(1) as f32
    }

    fn snr(&self) -> f32 {
        (self.mean_power() / self.mean_noise() - 1.0).clamp(1e-3, NOISE_FLOOR.recip())
    }

    /// The ratio of signal to noise after the frequency filter.
    fn row_snr(&self) -> f64 {
        f64::from(self.snr().max(0.1) / self.noise_gain)
    }

    fn motion(&self) -> Motion {
        self.doppler.motion(self.row_snr())
    }
}

#[cfg(test)]
mod tests;

//! Errors of frequency, time and clock, as the CRS shows them.
//!
//! From one slot to the next, a pilot turns with the frequency error, and the upper half of the
//! band turns against the lower half with the clock error. From one pilot to its neighbour, the
//! channel turns with its mean delay. None of this needs a channel estimate.

use std::f64::consts::TAU;
use std::iter::zip;

use stti_dsp::correlation::dot;
use stti_dsp::{Complex32, Planes, SimdLevel};

use super::cell::Identity;
use crate::carrier::PRB_SUBCARRIERS;
use crate::downlink::crs::{self, Crs};
use crate::downlink::synchronisation::central;
use crate::grid::Grid;
use crate::time::Subframe;
use crate::{Duplex, Numerology};

const SLOT_SECONDS: f64 = 0.5e-3;

/// A cell's pilots on the central resource blocks of any grid that is wide enough.
pub(super) struct Pilots {
    pub identity: Identity,
    crs: Crs,
    prbs: usize,
}

impl Pilots {
    pub fn new(level: SimdLevel, identity: Identity, prbs: usize) -> Self {
        Self { identity, crs: Crs::new(level, identity.id, identity.prefix, prbs), prbs }
    }

    pub fn crs(&self) -> &Crs {
        &self.crs
    }

    /// Pilots of a port in a symbol.
    pub fn count(&self) -> usize {
        2 * self.prbs
    }

    /// The subcarrier of the lowest of them, counted from the edge of those resource blocks.
    pub fn first(&self, port: usize, symbol: usize) -> usize {
        crs::first_subcarrier(self.identity.id, self.identity.prefix, port, symbol)
    }

    /// Writes the channel, with its noise, at each pilot of `port` in `row`.
    pub fn observe(
        &self,
        subframe: Subframe,
        symbol: usize,
        port: usize,
        row: &[Complex32],
        channel: &mut [Complex32],
    ) {
        let (groups, _) =
            row[central(row.len(), self.prbs * PRB_SUBCARRIERS)].as_chunks::<{ crs::SPACING }>();
        let first = self.first(port, symbol);
        for (value, (group, sent)) in zip(channel, zip(groups, self.crs.pilots(subframe, symbol))) {
            *value = group[first] * sent.conj();
        }
    }
}

/// Blanks the pilots that a tone has hit. The geometric mean, which the bits of a float give almost
/// for free, is a yardstick that they cannot move.
pub(super) fn blank_outliers(channel: &mut [Complex32]) {
    let logarithms: u64 = channel.iter().map(|value| u64::from(value.norm_sqr().to_bits())).sum();
    let limit = 32.0 * f32::from_bits((logarithms / channel.len() as u64) as u32);
    for value in channel {
        *value = if value.norm_sqr() <= limit { *value } else { Complex32::ZERO };
    }
}

/// One pilot symbol against the one a slot earlier. Noise-free, the two halves add up to magnitude
/// one, and so does `neighbours` in a flat channel.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Comparison {
    lower: Complex32,
    upper: Complex32,
    neighbours: Complex32,
    /// Whether the cell is certain to have sent both symbols.
    pub certain: bool,
}

impl Comparison {
    /// The share of the power that is the cell's signal, from 0 to 1.
    pub fn coherence(&self) -> f64 {
        f64::from(self.lower.norm_sqr().sqrt() + self.upper.norm_sqr().sqrt())
    }
}

/// A measured value and its variance.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub value: f64,
    pub variance: f64,
}

/// By how much the signal is higher, later and slower than the timing it was read with.
#[derive(Clone, Copy, Debug)]
pub(super) struct Errors {
    pub frequency_hz: Reading,
    pub delay_us: Reading,
    pub clock_ppm: Reading,
    /// One for a subframe as good as usual, and near zero for a faded or an empty one.
    pub weight: f64,
}

/// Compares the pilots of ports 0 and 1 from slot to slot.
pub(super) struct PilotMeter {
    level: SimdLevel,
    pilots: Pilots,
    ports: usize,
    /// For each of a slot's two pilot symbols: the channel by port and antenna, and its energy.
    previous: [(Planes, f32); 2],
    channel: Box<[Complex32]>,
}

impl PilotMeter {
    pub fn new(level: SimdLevel, pilots: Pilots, ports: usize, antennas: usize) -> Self {
        let (ports, count) = (ports.min(2), pilots.count());
        let previous = [(); 2].map(|()| (Planes::new(ports * antennas, count), 0.0));
        Self { level, pilots, ports, previous, channel: vec![Complex32::ZERO; count].into() }
    }

    pub fn identity(&self) -> Identity {
        self.pilots.identity
    }

    pub fn prbs(&self) -> usize {
        self.pilots.prbs
    }

    /// Call when the next symbol does not follow the last.
    pub fn forget(&mut self) {
        self.previous.iter_mut().for_each(|(_, energy)| *energy = 0.0);
    }

    /// Takes the symbols in order. `None` for one without pilots or with nothing to compare.
    pub fn compare(
        &mut self,
        subframe: Subframe,
        symbol: usize,
        grid: &Grid,
    ) -> Option<Comparison> {
        let (level, identity) = (self.level, self.pilots.identity);
        let place = identity.pilot_symbols().iter().position(|&other| other == symbol)?;
        let (planes, previous_energy) = &mut self.previous[place % 2];
        let (mut sum, mut energy) = (Comparison::default(), 0.0);
        let (channel, half) = (&mut self.channel[..], self.pilots.prbs);
        for link in 0..planes.count() {
            let row = grid.row(link / self.ports, symbol);
            self.pilots.observe(subframe, symbol, link % self.ports, row, channel);
            blank_outliers(channel);
            let previous = planes.plane_mut(link);
            sum.lower += dot(level, &channel[..half], &previous[..half]);
            sum.upper += dot(level, &channel[half..], &previous[half..]);
            sum.neighbours += dot(level, &channel[1..], &channel[..2 * half - 1]);
            energy += dot(level, channel, channel).re;
            previous.copy_from_slice(channel);
        }
        let scale = energy.sqrt() * std::mem::replace(previous_energy, energy).sqrt();
        scale.is_normal().then(|| Comparison {
            lower: sum.lower / scale,
            upper: sum.upper / scale,
            neighbours: sum.neighbours / energy,
            certain: place >= 2 && identity.always_sends(subframe),
        })
    }

    /// How many standard deviations of noise alone `comparison` stands out by.
    pub fn significance(&self, comparison: &Comparison) -> f64 {
        self.deviations((comparison.lower + comparison.upper).re.into())
    }

    /// Links are not counted, because all but one of them may be silent.
    fn deviations(&self, coherence: f64) -> f64 {
        coherence * (2.0 * self.pilots.count() as f64).sqrt()
    }

    /// Sums up one subframe's `comparisons`, given their `usual` coherence. Those far below it are
    /// left out: they hold uplink or MBSFN data, where a clean signal would otherwise get jitter.
    /// In a weak, narrow TDD cell the uplink cannot be told apart, so only certain ones count.
    pub fn errors(&self, comparisons: &[Comparison], usual: f64) -> Option<Errors> {
        let blurred = self.identity().duplex == Duplex::Tdd && self.deviations(usual) < 3.5;
        let counts = |one: &&Comparison| {
            one.coherence().powi(2) > usual * usual - 0.4 && (one.certain || !blurred)
        };
        let (mut sum, mut count) = (Comparison::default(), 0.0);
        for one in comparisons.iter().filter(counts) {
            sum.lower += one.lower;
            sum.upper += one.upper;
            sum.neighbours += one.neighbours;
            count += 1.0;
        }
        let coherence = sum.coherence() / count;
        if !coherence.is_normal() {
            return None;
        }
        let products = count * self.pilots.count() as f64;
        let phase_variance = (coherence.powi(-2) - 1.0).max(0.0) / (2.0 * products);
        let reading = |turn: Complex32, per_turn: f64| Reading {
            value: f64::from(turn.arg()) / TAU * per_turn,
            variance: phase_variance * (per_turn / TAU).powi(2),
        };
        let pilot_spacing_hz = crs::SPACING as f64 * Numerology::SPACING_HZ;
        let half_band_hz = self.pilots.prbs as f64 * pilot_spacing_hz;
        let clock = reading(sum.lower * sum.upper.conj(), 1e6 / (half_band_hz * SLOT_SECONDS));
        Some(Errors {
            frequency_hz: reading(sum.lower + sum.upper, 1.0 / SLOT_SECONDS),
            delay_us: reading(sum.neighbours.conj(), 1e6 / pilot_spacing_hz),
            clock_ppm: Reading { variance: 4.0 * clock.variance, ..clock },
            weight: (sum.coherence() / (4.0 * usual)).min(1.0).powi(2),
        })
    }
}

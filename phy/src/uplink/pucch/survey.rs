//! Non-coherent detection in a PRB that UEs share. The method is ours.
//!
//! One pass gives all twelve cyclic shifts of a waveform. Their energies are summed in phase over
//! the symbols of a hop, and then over hops and antennas. Shifts that stand far above the weakest are
//! busy, whoever uses them, and the others measure the noise. So the detector need not know the other
//! UEs of a PRB, as long as three shifts stay empty.

use std::array;
use std::f32::consts::PI;
use std::iter::zip;

use stti_dsp::Complex32;
use stti_dsp::correlator::{self, Prb};

use super::Layout;
use super::layout::{Context, Data, SLOT_SYMBOLS};
use super::receive::Evidence;
use crate::carrier::MAX_ANTENNAS;
use crate::grid::Grid;
use crate::uplink::detection::threshold;

const SHIFTS: usize = 12;
/// How often a shift that holds only noise is taken to be busy.
const FALSE_BUSY: f64 = 1e-5;
const FEWEST_QUIET: usize = 3;

/// A signal that is off its time leaks into the shift d below its own in proportion to
/// 1 / sin²(πd/12).
const LEAKAGE: [f32; SHIFTS] =
    [0.0, 1.0, 0.268, 0.134, 0.089, 0.072, 0.067, 0.072, 0.089, 0.134, 0.268, 1.0];
/// The share of its energy that a signal 1.3 µs off its time leaks into the next shift.
const MOST_LEAKED: f32 = 0.1;
/// Leakage also reaches the quiet shifts, so their level bounds what the next shift can hold.
const LEAKED_OVER_QUIET: f32 = 10.0;
/// The late paths of a long channel such as ETU put up to this share more into the shift below.
const MOST_ECHOED: f32 = 0.5;
/// They also lift the two shifts around that pair above the quiet ones, which bounds their energy.
const ECHOED_OVER_FLANKS: f32 = 10.0;
/// A flank that holds more of the signal than this is another UE.
const MOST_IN_FLANK: f32 = 0.25;
/// Makes up for the noise that goes with the side lobes of precoded values.
const SIDE_LOBE_GAIN: f32 = 1.08;
/// The share of its energy that a signal 130 Hz off its frequency leaks into another cover code.
const DRIFT: f32 = 1e-3;

/// What one resource holds in one slot or subslot.
#[derive(Clone, Debug)]
pub(super) struct Survey {
    pub layout: Layout,
    antennas: usize,
    /// Thresholds on a shift's energy over the mean of the quiet ones, by hops and their number.
    thresholds: [[f32; SHIFTS]; 2],
    /// Correlations by symbol of the slot, antenna and shift, and their sums by hop.
    symbols: [[Prb; MAX_ANTENNAS]; SLOT_SYMBOLS],
    sums: [[Prb; MAX_ANTENNAS]; 2],
    /// Means over hops and antennas, in which noise has its variance per element.
    energies: [f32; SHIFTS],
    busy: [bool; SHIFTS],
    floor: f32,
}

impl Survey {
    pub fn new(antennas: usize) -> Self {
        let table = |branches: usize| {
            array::from_fn(|quiet| threshold(branches, branches * quiet.max(1), FALSE_BUSY))
        };
        let empty = [[Complex32::ZERO; SHIFTS]; MAX_ANTENNAS];
        Self {
            layout: Layout::default(),
            antennas,
            thresholds: [antennas, 2 * antennas].map(table),
            symbols: [empty; _],
            sums: [empty; _],
            energies: [0.0; _],
            busy: [false; _],
            floor: 0.0,
        }
    }

    /// Correlates each symbol with its carrier, and with its block of `data` if that is precoded.
    pub fn read(&mut self, context: Context, grid: &Grid, data: &[Complex32]) {
        let (level, layout) = (context.level, &self.layout);
        let mut sent = [Complex32::ZERO; SHIFTS];
        for hop in &layout.hops {
            for symbol in hop.symbols.clone() {
                // Precoded values are uneven in magnitude, so they have side lobes in other shifts.
                let lobes = if layout.precoded_block(symbol).is_some() {
                    layout.waveform(context, symbol, data, &mut sent);
                    Some(correlator::cyclic_shifts(level, &sent, &sent))
                } else {
                    layout.carrier(context, symbol, &mut sent);
                    None
                };
                for (row, shifts) in
                    zip(grid.rows(symbol), &mut self.symbols[symbol % SLOT_SYMBOLS])
                {
                    let received = row[hop.subcarriers()].first_chunk().expect("a hop has a PRB");
                    let mut found = correlator::cyclic_shifts(level, received, &sent);
                    if let Some(lobes) = lobes {
                        let channel = found[0] / lobes[0].re;
                        for (found, lobe) in zip(&mut found, lobes).skip(1) {
                            *found = (*found - channel * lobe) * SIDE_LOBE_GAIN;
                        }
                    }
                    *shifts =
                        array::from_fn(|shift| found[(shift + SHIFTS - layout.shift) % SHIFTS]);
                }
            }
        }
    }

    /// The correlation of `symbol` in the resource's own shift, by antenna.
    pub fn own(&self, symbol: usize) -> impl Iterator<Item = Complex32> {
        let antennas = &self.symbols[symbol % SLOT_SYMBOLS][..self.antennas];
        antennas.iter().map(|shifts| shifts[self.layout.shift])
    }

    /// The same, without the value that `data` puts on it.
    fn channel(&self, symbol: usize, antenna: usize, data: &[Complex32]) -> Complex32 {
        let found = self.symbols[symbol % SLOT_SYMBOLS][antenna][self.layout.shift];
        found * self.layout.value(symbol, data).conj()
    }

    /// The energy that `data` explains, for comparing messages on one resource.
    pub fn fit(&self, data: &[Complex32]) -> f32 {
        let mut energy = 0.0;
        for hop in &self.layout.hops {
            for antenna in 0..self.antennas {
                let terms = hop.symbols.clone().map(|symbol| self.channel(symbol, antenna, data));
                energy += terms.sum::<Complex32>().norm_sqr() / hop.symbols.len() as f32;
            }
        }
        energy
    }

    fn branches(&self) -> usize {
        self.layout.hops.len() * self.antennas
    }

    /// Adds up the symbols as if `data` was sent, and finds the busy shifts.
    pub fn assume(&mut self, data: &[Complex32], floor: f32) {
        let (mut energies, branches) = ([0.0; SHIFTS], self.branches());
        for (hop, sums) in zip(&self.layout.hops, &mut self.sums) {
            let weight = ((hop.symbols.len() * branches) as f32).recip();
            for (antenna, sums) in sums[..self.antennas].iter_mut().enumerate() {
                *sums = [Complex32::ZERO; SHIFTS];
                for symbol in hop.symbols.clone() {
                    let value = self.layout.value(symbol, data).conj();
                    let shifts = &self.symbols[symbol % SLOT_SYMBOLS][antenna];
                    zip(&mut *sums, shifts).for_each(|(sum, shift)| *sum += shift * value);
                }
                zip(&mut energies, sums)
                    .for_each(|(energy, sum)| *energy += weight * sum.norm_sqr());
            }
        }

        let mut rising = energies;
        rising.sort_unstable_by(f32::total_cmp);
        let stands_out = |&quiet: &usize| {
            let noise = rising[..quiet].iter().sum::<f32>() / quiet as f32;
            rising[quiet] > self.thresholds[self.layout.hops.len() - 1][quiet] * noise.max(floor)
        };
        let weakest_busy = (FEWEST_QUIET..SHIFTS).find(stands_out).map(|quiet| rising[quiet]);
        self.busy = energies.map(|energy| weakest_busy.is_some_and(|weakest| energy >= weakest));
        (self.energies, self.floor) = (energies, floor);
    }

    /// The energy in the resource's shift under any cover code, on the scale of `energies`.
    fn energy_of_all_covers(&self) -> f32 {
        let values = self.layout.symbols().flat_map(|symbol| self.own(symbol));
        values.map(|value| value.norm_sqr()).sum::<f32>() / self.branches() as f32
    }

    /// What speaks for the resource. The UE's other port, if any, has the layout `twin`.
    pub fn evidence(&self, twin: &Layout) -> Evidence {
        let own = self.layout.shift;
        let twin = if twin.hops == self.layout.hops { twin.shift } else { own };
        let above = |distance: usize| (own + distance) % SHIFTS;
        // In format 3, the next shifts hold nothing but what this one leaks.
        let guards =
            if self.layout.data == Data::Repeated { [above(1), above(11)] } else { [own; 2] };
        let is_other = |shift: &usize| ![own, twin, guards[0], guards[1]].contains(shift);
        let others = (0..SHIFTS).filter(is_other);
        let quiet = others.clone().filter(|&other| !self.busy[other]);
        let count = quiet.clone().count();
        let noise = quiet.map(|other| self.energies[other]).sum::<f32>() / count as f32;
        let noise = noise.max(self.floor);

        let leaked_by = |other: usize| {
            let most = (MOST_LEAKED * self.energies[other]).min(LEAKED_OVER_QUIET * noise);
            LEAKAGE[(other + SHIFTS - own) % SHIFTS] * most
        };
        let mut leaked = others.filter(|&other| self.busy[other]).map(leaked_by).sum();
        if is_other(&above(1)) {
            let flanks = [above(2), above(11)].into_iter().map(|shift| self.energies[shift]);

            let flanks = flanks.filter(|&flank| flank < MOST_IN_FLANK * self.energies[above(1)]);
            let lift = flanks.fold(noise, f32::max) - noise;
            leaked += (MOST_ECHOED * self.energies[above(1)]).min(ECHOED_OVER_FLANKS * lift);
        }
        let energy = self.energies[own];
        let drift =
            self.layout.cover.map_or(0.0, |_| DRIFT * (self.energy_of_all_covers() - energy));
        Evidence {
            energy,
            leaked,
            noise: noise + drift.max(0.0),
            tested: self.branches(),
            reference: self.branches() * count,
            gain: (SHIFTS * self.layout.symbols().len()) as f32 / self.layout.hops.len() as f32,
        }
    }

    /// The delay in shifts, from what the signal leaks into each next shift that no other UE fills.
    pub fn delay(&self) -> Option<f32> {
        let own = self.layout.shift;
        let branches =
            || self.sums[..self.layout.hops.len()].iter().flat_map(|hop| &hop[..self.antennas]);
        let energy: f32 = branches().map(|sums| sums[own].norm_sqr()).sum();
        let (sine, cosine) = (0.258_819_04_f32, 0.965_925_8);
        let towards = |(next, sine): (usize, f32)| {
            let product: Complex32 = branches().map(|sums| sums[next] * sums[own].conj()).sum();
            // For one path, this is sin(a) / sin(a − π/12 · side), with a = −π/12 · delay.
            let ratio = (product * Complex32::new(cosine, -sine)).re / energy;
            ratio * sine / (1.0 - ratio * cosine) * SHIFTS as f32 / PI
        };
        let sides = [((own + 1) % SHIFTS, sine), ((own + SHIFTS - 1) % SHIFTS, -sine)];
        let free =
            sides.into_iter().filter(|&(next, _)| 4.0 * self.energies[next] < self.energies[own]);
        let count = free.clone().count();
        (count > 0).then(|| free.map(towards).sum::<f32>() / count as f32)
    }

    /// The turn of phase from one symbol to the next. It is zero if the layout cannot show it, or if
    /// other cover codes are in use.
    pub fn rotation(&self, data: &[Complex32]) -> Complex32 {
        let own = self.energies[self.layout.shift];
        let mut sum = Complex32::ZERO;
        if self.layout.cover.is_none() || own > 0.85 * self.energy_of_all_covers() {
            for symbol in self.layout.hops.iter().flat_map(|hop| hop.symbols.clone().skip(1)) {
                for antenna in 0..self.antennas {
                    let before = self.channel(symbol - 1, antenna, data);
                    sum += self.channel(symbol, antenna, data) * before.conj();
                }
            }
        }
        sum
    }
}

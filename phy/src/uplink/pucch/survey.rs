//! Non-coherent detection in a PRB that UEs share. The method is ours.
//!
//! One pass gives all twelve cyclic shifts of a waveform. Their energies are summed in phase over
//! the symbols of a hop, and then over hops and antennas. Shifts that stand far above the weakest are
//! busy, whoever uses them, and the others measure the noise. So the detector need not know the other
//! UEs of a PRB, as long as three shifts stay empty.

use std::array;
use std::f32::consts::PI;
use std::iter::zip;

use arrayvec::ArrayVec;
use stti_dsp::correlator::{self, Prb};
use stti_dsp::{Complex32, SimdLevel};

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

/// A set of shifts, with a bit for each.
type Shifts = u16;

fn members(mut set: Shifts) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(lowest)
    })
}

/// What one resource holds in one slot or subslot.
#[derive(Clone, Debug)]
pub(super) struct Survey {
    pub layout: Layout,
    antennas: usize,
    /// Thresholds on a shift's energy over the mean of the quiet ones, by hops and their number.
    thresholds: [[f32; SHIFTS]; 2],
    /// By antenna and symbol of the slot: the despread PRB, and its correlation in the own shift.
    channels: [[Prb; SLOT_SYMBOLS]; MAX_ANTENNAS],
    own: [[Complex32; SLOT_SYMBOLS]; MAX_ANTENNAS],
    /// The energy in that shift under any cover code, on the scale of `energies`.
    energy_of_all_covers: f32,
    /// Correlations by hop, antenna and shift.
    sums: [[Prb; MAX_ANTENNAS]; 2],
    /// Means over hops and antennas, in which noise has its variance per element.
    energies: [f32; SHIFTS],
    busy: Shifts,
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
            channels: [[empty[0]; _]; _],
            own: Default::default(),
            energy_of_all_covers: 0.0,
            sums: [empty; _],
            energies: [0.0; _],
            busy: 0,
            floor: 0.0,
        }
    }

    /// Despreads each symbol by its carrier, and by its block of `data` if that is precoded.
    pub fn read(&mut self, context: Context, grid: &Grid, data: &[Complex32]) {
        let (layout, mut energy) = (&self.layout, 0.0);
        for hop in &layout.hops {
            for symbol in hop.symbols.clone() {
                let (l, is_precoded) =
                    (symbol % SLOT_SYMBOLS, layout.precoded_block(symbol).is_some());
                let sent = layout.spreading(context, symbol);
                for antenna in 0..self.antennas {
                    let row = &grid.row(antenna, symbol)[hop.subcarriers()];
                    let received = row.first_chunk().expect("a hop has a PRB");
                    let channel = &mut self.channels[antenna][l];
                    let own = if is_precoded {
                        layout.waveform(context, symbol, data, channel);
                        despread_precoded(received, channel)
                    } else {
                        correlator::despread(context.level, received, sent, channel)
                    };
                    self.own[antenna][l] = own;
                    energy += own.norm_sqr();
                }
            }
        }
        self.energy_of_all_covers = energy / self.branches() as f32;
    }

    /// The correlation of `symbol` in the resource's own shift, by antenna.
    pub fn own(&self, symbol: usize) -> impl Iterator<Item = Complex32> {
        self.own[..self.antennas].iter().map(move |symbols| symbols[symbol % SLOT_SYMBOLS])
    }

    /// The same, without the value that `data` puts on it.
    fn channel(&self, symbol: usize, antenna: usize, data: &[Complex32]) -> Complex32 {
        self.own[antenna][symbol % SLOT_SYMBOLS] * self.layout.value(symbol, data).conj()
    }

    /// In format 1, the data times the conjugate of the references. The value that fits best is the
    /// nearest to this in phase.
    pub fn lean(&self) -> Complex32 {
        let mut lean = Complex32::ZERO;
        for hop in &self.layout.hops {
            for own in &self.own[..self.antennas] {
                let (mut data, mut references) = (Complex32::ZERO, Complex32::ZERO);
                for symbol in hop.symbols.clone() {
                    match self.layout.block(symbol) {
                        Some(_) => data += own[symbol % SLOT_SYMBOLS],
                        None => references += own[symbol % SLOT_SYMBOLS],
                    }
                }
                lean += data * references.conj() / hop.symbols.len() as f32;
            }
        }
        lean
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
    pub fn assume(&mut self, level: SimdLevel, data: &[Complex32], floor: f32) {
        let (mut energies, branches) = ([0.0; SHIFTS], self.branches());
        for (hop, sums) in zip(&self.layout.hops, &mut self.sums) {
            let weight = ((hop.symbols.len() * branches) as f32).recip();
            for (sums, channels) in zip(&mut sums[..self.antennas], &self.channels) {
                let mut terms = ArrayVec::<_, SLOT_SYMBOLS>::new();
                for symbol in hop.symbols.clone() {
                    terms.push((self.layout.value(symbol, data), &channels[symbol % SLOT_SYMBOLS]));
                }
                correlator::cyclic_shifts(level, &terms, self.layout.shift, sums);
                zip(&mut energies, sums)
                    .for_each(|(energy, sum)| *energy += weight * sum.norm_sqr());
            }
        }
        (self.energies, self.floor) = (energies, floor);
        self.busy = self.find_busy();
    }

    /// Goes up from the weakest shifts, until one stands out from those below it.
    fn find_busy(&self) -> Shifts {
        // Energies order like their bits. With the shift in place of the last four no two are equal,
        // so counting finds their ranks, without a sort's unpredictable branches.
        let keys: [i32; SHIFTS] = array::from_fn(|shift| {
            self.energies[shift].to_bits().cast_signed() & !15 | shift as i32
        });
        let mut ranks = [0; SHIFTS];
        for key in keys {
            zip(&mut ranks, keys).for_each(|(rank, other)| *rank += u32::from(key < other));
        }
        let mut rising = [0; SHIFTS];
        ranks.into_iter().enumerate().for_each(|(shift, rank)| rising[rank as usize] = shift);

        let (mut busy, mut sum) = ((1 << SHIFTS) - 1, 0.0_f32);
        let thresholds = &self.thresholds[self.layout.hops.len() - 1];
        for (quiet, shift) in rising.into_iter().enumerate() {
            let (energy, count) = (self.energies[shift], quiet as f32);
            if quiet >= FEWEST_QUIET
                && count * energy > thresholds[quiet] * sum.max(count * self.floor)
            {
                break;
            }
            (busy, sum) = (busy & !(1 << shift), sum + energy);
        }
        busy
    }

    /// What speaks for the resource. The UE's other port, if any, has the layout `twin`.
    pub fn evidence(&self, twin: &Layout) -> Evidence {
        let own = self.layout.shift;
        let twin = if twin.hops == self.layout.hops { twin.shift } else { own };
        let above = |distance: usize| (own + distance) % SHIFTS;
        // In format 3, the next shifts hold nothing but what this one leaks.
        let guards =
            if self.layout.data == Data::Repeated { 1 << above(1) | 1 << above(11) } else { 0 };
        let others: Shifts = ((1 << SHIFTS) - 1) & !(1 << own | 1 << twin | guards);
        let (sum, count) = members(others & !self.busy)
            .fold((0.0, 0), |(sum, count), quiet| (sum + self.energies[quiet], count + 1));
        let noise = (sum / count as f32).max(self.floor);

        let leaked_by = |other: usize| {
            let most = (MOST_LEAKED * self.energies[other]).min(LEAKED_OVER_QUIET * noise);
            LEAKAGE[(other + SHIFTS - own) % SHIFTS] * most
        };
        let mut leaked = members(others & self.busy).map(leaked_by).sum();
        if others >> above(1) & 1 == 1 {
            let flanks = [above(2), above(11)].into_iter().map(|shift| self.energies[shift]);
            let flanks = flanks.filter(|&flank| flank < MOST_IN_FLANK * self.energies[above(1)]);
            let lift = flanks.fold(noise, f32::max) - noise;
            leaked += (MOST_ECHOED * self.energies[above(1)]).min(ECHOED_OVER_FLANKS * lift);
        }
        let energy = self.energies[own];
        let drift = self.layout.cover.map_or(0.0, |_| DRIFT * (self.energy_of_all_covers - energy));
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
        let sides = [(own + 1) % SHIFTS, (own + SHIFTS - 1) % SHIFTS];
        let (mut energy, mut products) = (0.0, [Complex32::ZERO; 2]);
        for hop in &self.sums[..self.layout.hops.len()] {
            for sums in &hop[..self.antennas] {
                energy += sums[own].norm_sqr();
                zip(&mut products, sides)
                    .for_each(|(sum, next)| *sum += sums[next] * sums[own].conj());
            }
        }
        let (sine, cosine) = (0.258_819_04_f32, 0.965_925_8);
        let (mut sum, mut count) = (0.0, 0.0);
        for (side, sine) in [(0, sine), (1, -sine)] {
            if 4.0 * self.energies[sides[side]] < self.energies[own] {
                // For one path, this is sin(a) / sin(a − π/12 · side), with a = −π/12 · delay.
                let ratio = (products[side] * Complex32::new(cosine, -sine)).re / energy;
                (sum, count) = (sum + ratio * sine / (1.0 - ratio * cosine), count + 1.0);
            }
        }
        (count > 0.0).then(|| sum / count * (SHIFTS as f32 / PI))
    }

    /// The turn of phase from one symbol to the next. It is zero if the layout cannot show it, or if
    /// other cover codes are in use.
    pub fn rotation(&self, data: &[Complex32]) -> Complex32 {
        let own = self.energies[self.layout.shift];
        let mut sum = Complex32::ZERO;
        if self.layout.cover.is_none() || own > 0.85 * self.energy_of_all_covers {
            for hop in &self.layout.hops {
                for antenna in 0..self.antennas {
                    let mut before = Complex32::ZERO;
                    for now in hop.symbols.clone().map(|symbol| self.channel(symbol, antenna, data))
                    {
                        (sum, before) = (sum + now * before.conj(), now);
                    }
                }
            }
        }
        sum
    }
}

/// Like [`correlator::despread`], for the precoded values that `channel` holds at first. Those are
/// uneven in magnitude, so they have side lobes in the other shifts, which are taken out.
fn despread_precoded(received: &Prb, channel: &mut Prb) -> Complex32 {
    let powers = channel.map(|sent| sent.norm_sqr());
    zip(&mut *channel, received).for_each(|(sent, value)| *sent = value * sent.conj());
    let sum: Complex32 = channel.iter().sum();
    let (gain, mean) = (sum / powers.iter().sum::<f32>(), sum / SHIFTS as f32);
    for (value, power) in zip(channel, powers) {
        *value = (*value - gain * power) * SIDE_LOBE_GAIN + mean;
    }
    sum * correlator::GAIN
}

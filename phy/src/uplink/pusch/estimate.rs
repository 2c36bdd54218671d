//! From the DMRS to a channel, a noise level and a delay, or to the finding that nothing was sent. The
//! method is ours.
//!
//! Where N evenly spaced cyclic shifts are in use, every N-th pilot sees the same mixture of their
//! channels, which is as smooth as each of them. So a Wiener filter estimates each of the N mixtures on
//! all subcarriers, and an N-point DFT takes them apart, whatever their levels and delays.

use std::f32::consts::TAU;
use std::iter::zip;

use arrayvec::ArrayVec;
use stti_dsp::precoding::Precoding;
use stti_dsp::transform_precoding::TransformPrecoder;
use stti_dsp::{Complex32, Planes, SimdLevel, Views, base_sequence, correlation, estimation};

use super::Transmission;
use super::dmrs::{self, Pilot};
use super::filters::Filters;
use super::presence::{Energy, Tally};
use crate::carrier::MAX_ANTENNAS;
use crate::grid::Grid;
use crate::uplink::Demodulated;

/// A delay of 1 µs turns the phase this far from one subcarrier to the next.
const RADIANS_PER_US: f32 = -TAU * 0.015;
/// The delay is read from subcarriers this far apart, which tell ±5.5 µs apart.
const DELAY_LAG: usize = 6;
/// From this width on, three adjacent pilots are averaged into one, which lets the filter see further.
const WIDE: usize = 48;
const MOST_SHIFTS: usize = 4;

/// What the DMRS showed. Powers are per element and antenna, of all layers together.
#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub signal: f32,
    pub noise: f32,
    /// The variance of the channel's error.
    pub error: f32,
    pub delay_us: f32,
}

/// A run of pilots: one DMRS symbol, or one comb of it. A transmission has two at most.
#[derive(Clone, Copy)]
struct Run {
    symbol: usize,
    slot: usize,
    first_layer: usize,
    layers: usize,
    /// That of its first layer.
    pilot: Pilot,
}

/// How a transmission's pilots lie.
struct Comb {
    runs: ArrayVec<Run, 2>,
    /// Subcarriers in all, and from one pilot to the next.
    width: usize,
    stride: usize,
    /// Evenly spaced cyclic shifts that are in use.
    shifts: usize,
}

impl Comb {
    fn new(pusch: &Transmission, first_symbol: usize) -> Self {
        let (stride, per_run) = if pusch.dmrs.pilot(0, 0).comb.is_some() { (2, 2) } else { (1, 4) };
        let mut runs = ArrayVec::new();
        for (slot, symbol) in zip(0..pusch.dmrs.slots(), [first_symbol, dmrs::SECOND_SLOT]) {
            for first_layer in (0..pusch.layers).step_by(per_run) {
                let layers = per_run.min(pusch.layers - first_layer);
                runs.push(Run {
                    symbol,
                    slot,
                    first_layer,
                    layers,
                    pilot: pusch.dmrs.pilot(slot, first_layer),
                });
            }
        }
        let shifts = pusch.layers.min(per_run).next_power_of_two();
        Self { runs, width: pusch.subcarriers().len(), stride, shifts }
    }

    fn pilots(&self) -> usize {
        self.width / self.stride
    }

    /// The shifts that are in use if another UE has these subcarriers too (TS 36.211 Table
    /// 5.5.2.1.1-4), where that can be.
    fn shifts_with_partner(&self) -> Option<usize> {
        let shifts = 2 * self.stride;
        let can_be = dmrs::can_be_shared(self.runs[0].symbol) && self.shifts < shifts;
        (can_be && self.pilots().is_multiple_of(shifts)).then_some(shifts)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Estimator {
    level: SimdLevel,
    antennas: usize,
    has_several_ues: bool,
    pub filters: Filters,
    reference: Box<[Complex32]>,
    profile: Box<[Complex32]>,
    /// By run and antenna.
    raw: Planes,
    /// The raw pilots by run, antenna and mixture, or their means of three.
    sorted: Box<[Complex32]>,
    mixtures: Planes,
    /// By slot, then by layer and antenna.
    pub channels: [Planes; 2],
}

impl Estimator {
    pub fn new(level: SimdLevel, subcarriers: usize, antennas: usize, ues: usize) -> Self {
        Self {
            level,
            antennas,
            has_several_ues: ues > 1,
            filters: Filters::new(level, ues),
            reference: vec![Complex32::ZERO; subcarriers].into(),
            profile: vec![Complex32::ZERO; subcarriers].into(),
            raw: Planes::new(2 * antennas, subcarriers),
            sorted: vec![Complex32::ZERO; 2 * antennas * subcarriers].into(),
            mixtures: Planes::new(MOST_SHIFTS, subcarriers),
            // Only format 0, with its one layer, has a second slot.
            channels: [4, 1].map(|layers| Planes::new(layers * antennas, subcarriers)),
        }
    }

    /// Works on the DMRS that starts in `symbol`. `None` if there is none.
    pub fn estimate(
        &mut self,
        demodulated: Demodulated<'_>,
        symbol: usize,
        rnti: u16,
        pusch: &Transmission,
        inverse: &mut TransformPrecoder,
    ) -> Option<Estimate> {
        let floor = demodulated.noise_floor(self.level, symbol)?;
        let mut comb = Comb::new(pusch, symbol);
        let shared_shifts = comb.shifts_with_partner().filter(|_| self.has_several_ues);
        let mut alone = Tally::new(comb.shifts, comb.shifts);
        let mut shared = shared_shifts.map(|shifts| Tally::new(shifts, comb.shifts));
        self.despread(demodulated.grid, pusch, &comb);
        for raw in self.raw.views(0..comb.pilots()).iter().take(comb.runs.len() * self.antennas) {
            let profile = &mut self.profile[..comb.width];
            if comb.stride == 1 {
                profile.copy_from_slice(raw);
            } else {
                // Zeros in between only repeat the profile.
                zip(profile.as_chunks_mut().0, *raw)
                    .for_each(|(to, &from)| *to = [from, Complex32::ZERO]);
            }
            inverse.transform(profile);
            for tally in std::iter::once(&mut alone).chain(&mut shared) {
                tally.add(self.level, comb.width, &profile[..comb.pilots()]);
            }
        }

        let has_partner = shared.is_some_and(|tally| tally.foreign.exceeds(tally.noise, floor));
        match shared_shifts.filter(|_| has_partner) {
            Some(shifts) => comb.shifts = shifts,
            None if alone.own.exceeds(alone.noise, floor) => {}
            None => return None,
        }
        let mut estimate = if (comb.stride, comb.shifts) == (1, 1) {
            self.smooth(rnti, &comb)
        } else {
            self.separate(rnti, pusch, &comb)
        };
        estimate.noise = estimate.noise.max(floor);
        // A partner leaks all over the delay profile, so only the separated channel shows who else is there.
        (!has_partner || self.stands_out(&estimate, &comb)).then_some(estimate)
    }

    fn despread(&mut self, grid: &Grid, pusch: &Transmission, comb: &Comb) {
        let reference = &mut self.reference[..comb.pilots()];
        let mut planes = self.raw.views_mut(0..comb.pilots());
        for (run, planes) in zip(&comb.runs, planes.chunks_mut(self.antennas)) {
            base_sequence::generate(self.level, run.pilot.sequence, reference);
            for (row, raw) in zip(grid.rows(run.symbol), planes) {
                let row = &row[pusch.subcarriers()][run.pilot.comb.unwrap_or(0)..];
                estimation::despread(self.level, row, comb.stride, reference, raw);
            }
        }
    }

    /// For one layer that has every subcarrier to itself.
    fn smooth(&mut self, rnti: u16, comb: &Comb) -> Estimate {
        let (width, links) = (comb.width, comb.runs.len() * self.antennas);
        let mut pilots = self.raw.views(0..width);
        pilots.truncate(links);
        let delay_us = delay_us(self.level, &pilots);
        let (mut spacing, mut noise_gain) = (1, 1.0);
        if width >= WIDE {
            // A delay turns the outer two of three apart.
            let gain = (1.0 + 2.0 * (RADIANS_PER_US * delay_us).cos()).recip();
            (spacing, noise_gain) = (3, 3.0 * gain * gain);
            for (raw, means) in zip(&pilots, self.sorted.chunks_exact_mut(width / 3)) {
                zip(means, raw.as_chunks().0)
                    .for_each(|(mean, [a, b, c])| *mean = (a + b + c) * gain);
            }
            pilots = self.sorted.chunks_exact(width / 3).take(links).collect();
        }
        let filter = self.filters.get(rnti, spacing, width);
        filter.learn(&pilots);

        let (mut power, mut noise, mut error) = (0.0, 0.0, 0.0);
        let share = (links as f32).recip();
        for (link, pilots) in pilots.iter().enumerate() {
            let channel =
                &mut self.channels[link / self.antennas].plane_mut(link % self.antennas)[..width];
            let found = filter.apply(spacing / 2, pilots, channel);
            power += share * estimation::energy(self.level, channel) / width as f32;
            noise += share * found.input / noise_gain;
            error += share * found.output;
        }
        Estimate { signal: power - error, noise, error, delay_us }
    }

    /// For a comb, or several cyclic shifts. These have one DMRS symbol.
    fn separate(&mut self, rnti: u16, pusch: &Transmission, comb: &Comb) -> Estimate {
        let Comb { width, stride, shifts, .. } = *comb;
        let (antennas, count) = (self.antennas, comb.pilots() / shifts);
        let links = comb.runs.len() * antennas * shifts;
        for (link, sorted) in self.sorted.chunks_exact_mut(count).take(links).enumerate() {
            let raw = self.raw.plane(link / shifts)[link % shifts..].iter().step_by(shifts);
            zip(sorted, raw).for_each(|(to, from)| *to = *from);
        }
        let pilots: ArrayVec<_, { 2 * MAX_ANTENNAS * MOST_SHIFTS }> =
            self.sorted.chunks_exact(count).take(links).collect();
        // No filter reaches across eight subcarriers, so there it fills only the comb.
        let scale = if stride * shifts == 8 { 2 } else { 1 };
        let filter = self.filters.get(rnti, stride * shifts / scale, width / scale);
        filter.learn(&pilots);

        let (mut noise, mut passed) = (0.0, 0.0);
        for (run, pilots) in zip(&comb.runs, pilots.chunks(antennas * shifts)) {
            let (unmix, offset) = (unmixing(pusch, run, shifts), run.pilot.comb.unwrap_or(0));
            for (antenna, pilots) in pilots.chunks(shifts).enumerate() {
                for (index, (pilots, mixture)) in
                    zip(pilots, self.mixtures.views_mut(0..width)).enumerate()
                {
                    let found = filter.apply(
                        (offset + index * stride) / scale,
                        pilots,
                        &mut mixture[..width / scale],
                    );
                    (noise, passed) = (noise + found.input, passed + found.output);
                    if scale == 2 {
                        fill_other_comb(offset, mixture);
                    }
                }
                let planes = self.channels[0].views_mut(0..width).into_iter();
                let own = planes.skip(run.first_layer * antennas + antenna).step_by(antennas);
                let mut own: Views<_> = own.take(run.layers).collect();
                unmix.apply_to_layers(
                    self.level,
                    &self.mixtures.views(0..width)[..shifts],
                    &mut own,
                );
            }
        }
        let channels = &self.channels[0].views(0..width)[..pusch.layers * antennas];
        let energy: f32 =
            channels.iter().map(|channel| estimation::energy(self.level, channel)).sum();
        let error = passed * pusch.layers as f32 / (links * shifts * stride) as f32;
        Estimate {
            signal: energy / (antennas * width) as f32 - error,
            noise: noise / links as f32,
            error,
            delay_us: delay_us(self.level, channels),
        }
    }

    /// Whether the estimated channel is more than its own error.
    fn stands_out(&self, estimate: &Estimate, comb: &Comb) -> bool {
        // What the filter lets through of the noise is worth this many independent values.
        let elements = (self.antennas * comb.width) as f32;
        let count = (elements * estimate.error / estimate.noise).max(self.antennas as f32);
        let found = Energy { sum: count * (estimate.signal + estimate.error), count };
        let reference = (self.antennas * comb.pilots() / 2) as f32;
        found.exceeds(
            Energy { sum: reference * estimate.error, count: reference },
            f32::MIN_POSITIVE,
        )
    }
}

/// The matrix from the mixtures of a run to the channels of its layers.
fn unmixing(pusch: &Transmission, run: &Run, shifts: usize) -> Precoding {
    let mut matrix = [[Complex32::ZERO; 4]; 4];
    for (layer, row) in zip(run.first_layer.., &mut matrix[..run.layers]) {
        let Pilot { sequence, gain, .. } = pusch.dmrs.pilot(run.slot, layer);
        let twelfths = sequence.cyclic_shift as f32 - run.pilot.sequence.cyclic_shift as f32;
        let (step, mut weight) =
            (Complex32::cis(-TAU * twelfths / 12.0), gain.inv() / shifts as f32);
        for entry in row {
            (*entry, weight) = (weight, weight * step);
        }
    }
    Precoding::constant(run.layers, shifts, &matrix)
}

/// Spreads the first half of `row` over the subcarriers of `comb`, and interpolates between them.
fn fill_other_comb(comb: usize, row: &mut [Complex32]) {
    let length = row.len();
    (0..length / 2).rev().for_each(|index| row[2 * index + comb] = row[index]);
    for k in (1 - comb..length).step_by(2) {
        row[k] = match k {
            0 => 1.5 * row[1] - 0.5 * row[3],
            _ if k == length - 1 => 1.5 * row[k - 1] - 0.5 * row[k - 3],
            _ => 0.5 * (row[k - 1] + row[k + 1]),
        };
    }
}

/// The mean delay of the paths in `channels`.
fn delay_us(level: SimdLevel, channels: &[&[Complex32]]) -> f32 {
    let turn = |row: &&[Complex32]| {
        correlation::dot(level, &row[DELAY_LAG..], &row[..row.len() - DELAY_LAG])
    };
    channels.iter().map(turn).sum::<Complex32>().arg() / (RADIANS_PER_US * DELAY_LAG as f32)
}

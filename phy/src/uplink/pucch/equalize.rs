//! Channel estimation and equalisation for formats 3 and 4. The method is ours.
//!
//! In each PRB the channel is a sum of a few fixed shapes. The first is flat, and the others are
//! kept as far as they stand above the noise, so a flat channel is averaged over the whole PRB.

use std::array;
use std::iter::zip;

use stti_dsp::correlator::Prb;
use stti_dsp::transform_precoding::TransformPrecoder;
use stti_dsp::{Complex32, SimdLevel, estimation};

use super::Layout;
use super::coding::MAX_VALUES;
use super::layout::{Context, Data, MAX_WIDTH, twelfths};
use crate::carrier::{MAX_ANTENNAS, PRB_SUBCARRIERS};
use crate::grid::{Grid, Truth};

/// The share of a long channel that three cyclic shifts cannot describe.
const UNDESCRIBED: f32 = 0.05;

#[derive(Clone, Debug)]
pub(super) struct Equalizer {
    inverse: TransformPrecoder,
    /// The shapes of format 4, which are orthonormal polynomials.
    polynomials: [Prb; 4],
    /// Those of format 3: its cyclic shift and the next on either side, which no other UE has.
    shifts: [Prb; 3],
    /// By port, antenna and subcarrier, for one hop.
    channels: Box<[Complex32]>,
    symbols: Box<[Complex32]>,
    snr: Box<[f32]>,
}

impl Equalizer {
    pub fn new(level: SimdLevel) -> Self {
        let normal = |shape: Prb| shape.map(|value| value / dot(&shape, &shape).re.sqrt());
        let mut polynomials = [[Complex32::ZERO; PRB_SUBCARRIERS]; 4];
        for degree in 0..polynomials.len() {
            let mut shape: Prb = array::from_fn(|n| (n as f32 - 5.5).powi(degree as i32).into());
            for lower in &polynomials[..degree] {
                let share = dot(&shape, lower);
                zip(&mut shape, lower).for_each(|(value, lower)| *value -= share * lower);
            }
            polynomials[degree] = normal(shape);
        }
        Self {
            inverse: TransformPrecoder::inverse(level, MAX_WIDTH / PRB_SUBCARRIERS),
            polynomials,
            shifts: [0, 1, 11].map(|shift| normal(array::from_fn(|n| twelfths(shift * n)))),
            channels: vec![Complex32::ZERO; MAX_ANTENNAS * MAX_WIDTH].into(),
            symbols: vec![Complex32::ZERO; MAX_VALUES].into(),
            snr: vec![0.0; MAX_VALUES].into(),
        }
    }

    /// The first `count` unbiased modulation symbols, and the SNR of each.
    pub fn symbols(&self, count: usize) -> (&[Complex32], &[f32]) {
        (&self.symbols[..count], &self.snr[..count])
    }

    /// Recovers the blocks of one slot or subslot, whose layout on each port is in `ports`.
    pub fn equalize(
        &mut self,
        context: Context,
        (grid, truth): (&Grid, Option<&Truth>),
        ports: &[Layout],
        floor: f32,
    ) {
        let mut carrier = [Complex32::ZERO; MAX_WIDTH];
        for (index, hop) in ports[0].hops.iter().enumerate() {
            let width = hop.subcarriers().len();
            let noise = match truth {
                None => self.estimate(context, grid, ports, index).max(floor),
                Some(truth) => self.take_truth(truth, ports, index),
            };
            let channels = &self.channels[..ports.len() * grid.antennas() * width];
            let data =
                hop.symbols.clone().filter_map(|symbol| Some((symbol, ports[0].block(symbol)?)));
            let mut blocks = data.clone().map(|(_, block)| block);
            let Some(first) = blocks.next() else { continue };
            let values = first * width..(blocks.next_back().unwrap_or(first) + 1) * width;
            let repeats = (data.clone().count() * width / values.len()) as f32;

            self.symbols[values.clone()].fill(Complex32::ZERO);
            for (layout, channels) in zip(ports, channels.chunks(grid.antennas() * width)) {
                for (symbol, block) in data.clone() {
                    layout.carrier(context, symbol, &mut carrier[..width]);
                    for (row, channel) in zip(grid.rows(symbol), channels.chunks(width)) {
                        let received = &row[layout.hops[index].subcarriers()];
                        let sums = zip(&mut self.symbols[block * width..], received);
                        for ((sum, received), (channel, carrier)) in
                            zip(sums, zip(channel, &carrier))
                        {
                            *sum += received * (channel * carrier).conj();
                        }
                    }
                }
            }

            // MMSE weights, and the share of each symbol that they keep.
            let (mut weights, mut kept, mut lost) = ([0.0; MAX_WIDTH], 0.0, 0.0);
            for (n, weight) in weights[..width].iter_mut().enumerate() {
                let gains = channels[n..].iter().step_by(width).map(Complex32::norm_sqr);
                let gain = repeats * gains.sum::<f32>();
                *weight = (gain + noise).recip();
                (kept, lost) = (kept + gain * *weight, lost + noise * *weight);
            }
            self.snr[values.clone()].fill(kept / lost);
            for block in self.symbols[values].chunks_mut(width) {
                let scale = width as f32 / kept;
                zip(&mut *block, weights)
                    .for_each(|(value, weight)| *value = *value * weight * scale);
                self.inverse.transform(block);
            }
        }
    }

    /// In place of [`Self::estimate`], for the simulator's bound.
    fn take_truth(&mut self, truth: &Truth, ports: &[Layout], index: usize) -> f32 {
        let gains = zip(ports, &truth.channels).flat_map(|(layout, channels)| {
            let hop = &layout.hops[index];
            let rows = channels.rows(hop.symbols.start.midpoint(hop.symbols.end));
            rows.into_iter().flat_map(|row| &row[hop.subcarriers()])
        });
        let share = (ports.len() as f32).sqrt().recip();
        zip(&mut self.channels, gains).for_each(|(channel, gain)| *channel = gain * share);
        truth.noise
    }

    /// Fills `channels` for hop `index`, and returns the variance of the noise.
    fn estimate(&mut self, context: Context, grid: &Grid, ports: &[Layout], index: usize) -> f32 {
        let (level, hop) = (context.level, &ports[0].hops[index]);
        let width = hop.subcarriers().len();
        let references = hop.symbols.clone().filter(|&symbol| ports[0].block(symbol).is_none());
        let count = references.clone().count() as f32;
        let channels = &mut self.channels[..ports.len() * grid.antennas() * width];
        let (mut carrier, mut total) = ([Complex32::ZERO; MAX_WIDTH], 0.0);
        channels.fill(Complex32::ZERO);
        for (layout, channels) in zip(ports, channels.chunks_mut(grid.antennas() * width)) {
            for symbol in references.clone() {
                layout.carrier(context, symbol, &mut carrier[..width]);
                for (row, channel) in zip(grid.rows(symbol), channels.chunks_mut(width)) {
                    let received = &row[layout.hops[index].subcarriers()];
                    total += estimation::energy(level, received);
                    for (channel, (received, carrier)) in zip(channel, zip(received, &carrier)) {
                        *channel += received * carrier.conj() / count;
                    }
                }
            }
        }
        let (prbs, _) = channels.as_chunks_mut();
        if ports[0].data == Data::Wide {
            return smooth(level, &self.polynomials, prbs);
        }
        // Other UEs fill the other shifts, but like this one they repeat in the second reference.
        let difference = total - count * estimation::energy(level, prbs.as_flattened());
        smooth(level, &self.shifts, prbs);
        (difference + UNDESCRIBED * estimation::energy(level, channels)) / channels.len() as f32
    }
}

fn dot(values: &Prb, shape: &Prb) -> Complex32 {
    zip(values, shape).map(|(value, shape)| value * shape.conj()).sum()
}

/// Reduces `prbs` to `shapes`, and returns the variance of what those cannot describe.
fn smooth<const N: usize>(level: SimdLevel, shapes: &[Prb; N], prbs: &mut [Prb]) -> f32 {
    let mut shares = [[Complex32::ZERO; N]; MAX_ANTENNAS * MAX_WIDTH / PRB_SUBCARRIERS];
    let mut energies = [0.0; N];
    for (shares, prb) in zip(&mut shares, &*prbs) {
        *shares = array::from_fn(|shape| dot(prb, &shapes[shape]));
        zip(&mut energies, shares).for_each(|(energy, share)| *energy += share.norm_sqr());
    }
    let rest = estimation::energy(level, prbs.as_flattened()) - energies.iter().sum::<f32>();
    let noise = rest.max(0.0) / (PRB_SUBCARRIERS - N) as f32;
    let mut weights = energies.map(|energy| (1.0 - 2.0 * noise / energy).max(0.0));
    weights[0] = 1.0;
    for (shares, prb) in zip(&shares, &mut *prbs) {
        *prb = array::from_fn(|n| (0..N).map(|k| shares[k] * weights[k] * shapes[k][n]).sum());
    }
    noise / prbs.len() as f32
}

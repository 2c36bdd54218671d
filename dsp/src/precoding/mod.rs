//! Layer mapping and precoding for spatial multiplexing (TS 36.211 §6.3.3.2, §6.3.4.2).

mod codebook;

use std::iter::zip;

use arrayvec::ArrayVec;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

pub use codebook::{Matrix, codebook};

use crate::estimation::load_spaced;
use crate::lanes::{Lanes, block_starts};
use crate::{Complex32, SimdLevel};

/// Every precoder repeats after this many elements.
const PERIOD: usize = 48;

/// One weight of a precoder, by element. It runs on past its period, so that a vector may start anywhere.
type Weights = [Complex32; PERIOD + 8];

/// One summand: element i is `weights[first + i]` times `values[i * stride]`.
#[derive(Clone, Copy)]
struct Term<'a> {
    weights: &'a Weights,
    values: &'a [Complex32],
}

/// A matrix from layers to ports for each resource element of a transmission.
#[derive(Clone, Debug)]
pub struct Precoding {
    ports: usize,
    layers: usize,
    /// By port and layer.
    weights: [[Weights; 4]; 4],
}

impl Precoding {
    /// The same `matrix` for every element. Panics above four `ports` or `layers`.
    pub fn constant(ports: usize, layers: usize, matrix: &Matrix) -> Self {
        assert!(ports <= 4 && (1..=4).contains(&layers));
        Self { ports, layers, weights: matrix.map(|row| row.map(|weight| [weight; _])) }
    }

    /// Large-delay cyclic delay diversity, if it exists for these numbers.
    pub fn cyclic_delay(ports: usize, layers: usize) -> Option<Self> {
        let mut precoding =
            Self::constant(ports, layers, &codebook::cyclic_delay(ports, layers, 0)?);
        for i in 1..4 * layers {
            let matrix = codebook::cyclic_delay(ports, layers, i)?;
            for (weights, &weight) in
                zip(precoding.weights.as_flattened_mut(), matrix.as_flattened())
            {
                weights[i..].iter_mut().step_by(4 * layers).for_each(|value| *value = weight);
            }
        }
        Some(precoding)
    }

    /// Deals the `symbols` of one codeword out to the layers in turn, and precodes them.
    pub fn apply(&self, level: SimdLevel, symbols: &[Complex32], ports: &mut [&mut [Complex32]]) {
        assert!(ports.len() == self.ports);
        for (port, weights) in zip(ports, &self.weights).filter(|_| !symbols.is_empty()) {
            assert!(port.len() * self.layers == symbols.len());
            let term = |layer| Term { weights: &weights[layer], values: &symbols[layer..] };
            let terms: ArrayVec<_, 4> = (0..self.layers).map(term).collect();
            sum(level, &terms, (0, self.layers), port);
        }
    }

    /// Turns planes indexed `port * antennas + antenna` into the channel that the layers see, indexed
    /// `layer * antennas + antenna`. The planes start with element number `first`.
    pub fn effective_channel(
        &self,
        level: SimdLevel,
        first: usize,
        channel: &[&[Complex32]],
        effective: &mut [&mut [Complex32]],
    ) {
        let antennas = channel.len() / self.ports;
        assert!(effective.len() == self.layers * antennas);
        for (link, plane) in effective.iter_mut().enumerate() {
            let (layer, antenna) = (link / antennas, link % antennas);
            let term = |port: usize| Term {
                weights: &self.weights[port][layer],
                values: &channel[port * antennas + antenna][..plane.len()],
            };
            let terms: ArrayVec<_, 4> = (0..self.ports).map(term).collect();
            sum(level, &terms, (first, 1), plane);
        }
    }

    /// If it has two layers on two ports, its phases for [`detect_two_ports`](crate::mimo::detect_two_ports)
    /// from element number `first` on.
    pub fn two_port_phases(&self, first: usize) -> Option<[Complex32; 2]> {
        // Codebook entry 0 leaves each layer on its own port; only cyclic delay diversity uses it.
        let mixes = (self.ports, self.layers) == (2, 2) && self.weights[0][1][0] != Complex32::ZERO;
        mixes.then(|| [0, 1].map(|i| 2.0 * self.weights[1][0][first % PERIOD + i]))
    }

    /// Precodes layers that are already apart, as a base station does below its DMRS ports.
    pub fn apply_to_layers(
        &self,
        level: SimdLevel,
        layers: &[&[Complex32]],
        ports: &mut [&mut [Complex32]],
    ) {
        assert!(layers.len() == self.layers && ports.len() == self.ports);
        for (port, weights) in zip(ports, &self.weights) {
            let terms = zip(weights, layers).map(|(weights, values)| Term { weights, values });
            sum(level, &terms.collect::<ArrayVec<_, 4>>(), (0, 1), port);
        }
    }
}

/// Deals the `symbols` of one codeword out to the `layers` in turn (Table 6.3.3.2-1).
pub fn split_layers(level: SimdLevel, symbols: &[Complex32], layers: &mut [&mut [Complex32]]) {
    let count = layers.len();
    for (index, layer) in layers.iter_mut().enumerate().filter(|_| !symbols.is_empty()) {
        assert!(layer.len() * count == symbols.len());
        let term = Term { weights: &[Complex32::ONE; _], values: &symbols[index..] };
        sum(level, &[term], (0, count), layer);
    }
}

fn sum(level: SimdLevel, terms: &[Term], (first, stride): (usize, usize), out: &mut [Complex32]) {
    select!(level, sum_plain(terms, first, stride, out), simd => match stride {
        1 => sum_lanes::<_, 1>(simd, terms, first, out),
        2 => sum_lanes::<_, 2>(simd, terms, first, out),
        3 => sum_lanes::<_, 3>(simd, terms, first, out),
        _ => sum_lanes::<_, 4>(simd, terms, first, out),
    });
}

fn sum_plain(terms: &[Term], first: usize, stride: usize, out: &mut [Complex32]) {
    for (i, value) in out.iter_mut().enumerate() {
        let product = |term: &Term| term.weights[(first + i) % PERIOD] * term.values[i * stride];
        *value = terms.iter().map(product).sum();
    }
}

#[simd]
fn sum_lanes<S: Simd, const STRIDE: usize>(
    simd: S,
    terms: &[Term],
    first: usize,
    out: &mut [Complex32],
) {
    let width = Lanes::<S>::LEN;
    if out.len() < width {
        return sum_plain(terms, first, STRIDE, out);
    }
    for at in block_starts(out.len(), width) {
        let (phase, mut total) = ((first + at) % PERIOD, Lanes::zero(simd));
        for term in terms {
            let values = &term.values[at * STRIDE..][..(width - 1) * STRIDE + 1];
            let values = match STRIDE {
                1 => Lanes::load(simd, values),
                _ => load_spaced(simd, values, STRIDE),
            };
            total = total + Lanes::load(simd, &term.weights[phase..]) * values;
        }
        total.store(&mut out[at..]);
    }
}

#[cfg(test)]
mod tests;

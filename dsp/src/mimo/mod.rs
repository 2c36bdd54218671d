//! Separates up to four spatial layers with least mean-square error.

mod pair;
mod vector;

use arrayvec::ArrayVec;
use fearless_simd::prelude::*;
use num_complex::Complex64;

use crate::{Complex32, SimdLevel, Views};

const MAX_LAYERS: usize = 4;
const MAX_ANTENNAS: usize = 4;
/// Keeps divisions finite when a channel or a noise variance is zero.
const TINY: f32 = 1e-30;

/// What the antennas have of some resource elements.
#[derive(Clone, Copy)]
struct Heard<'a> {
    received: &'a [&'a [Complex32]],
    channel: &'a [&'a [Complex32]],
    noise: &'a [f32],
}

/// Writes unbiased `symbols` in the order of their codeword, layer after layer within each element,
/// and for each the inverse of the variance of its noise and of what the other layers leave in it.
///
/// `channel` is indexed `layer * antennas + antenna`, and `noise[antenna]` is a variance per element.
/// There may be more layers than antennas. A zero channel gives zeros.
pub fn detect(
    level: SimdLevel,
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let heard = Heard { received, channel, noise };
    let layers = heard.layers(symbols, snr);
    if layers == 1 {
        return crate::diversity::combine(level, received, channel, noise, symbols, snr);
    }
    select!(level, detect_plain(heard, symbols, snr), simd => match layers {
        _ if !heard.fills_a_vector(simd) => detect_plain(heard, symbols, snr),
        2 => pair::detect(simd, heard, None, symbols, snr),
        3 => vector::detect::<_, 3>(simd, heard, symbols, snr),
        _ => vector::detect::<_, 4>(simd, heard, symbols, snr),
    });
}

/// Like [`detect`] for two layers, from the `channel` of two ports. The precoder of element i is
/// [1 1; w −w] / 2 with w = `phases[i % 2]` of magnitude 1, as are all of TS 36.211 §6.3.4.2.
pub fn detect_two_ports(
    level: SimdLevel,
    phases: [Complex32; 2],
    (received, channel): (&[&[Complex32]], &[&[Complex32]]),
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let heard = Heard { received, channel, noise };
    assert!(heard.layers(symbols, snr) == 2);
    select!(level, two_ports_plain(heard, phases, symbols, snr), simd => match heard.fills_a_vector(simd) {
        true => pair::detect(simd, heard, Some(phases), symbols, snr),
        false => two_ports_plain(heard, phases, symbols, snr),
    });
}

impl Heard<'_> {
    /// Checks that all lengths agree.
    fn layers(self, symbols: &[Complex32], snr: &[f32]) -> usize {
        let Self { received, channel, noise } = self;
        let (antennas, layers) = (received.len(), channel.len() / received.len());
        assert!((1..=MAX_LAYERS).contains(&layers) && channel.len() == layers * antennas);
        assert!(received.iter().chain(channel).all(|plane| plane.len() * layers == symbols.len()));
        assert!(antennas <= MAX_ANTENNAS && noise.len() == antennas && snr.len() == symbols.len());
        layers
    }

    fn fills_a_vector<S: Simd>(self, _: S) -> bool {
        self.received[0].len() >= S::f32s::LEN
    }
}

fn two_ports_plain(
    heard: Heard,
    phases: [Complex32; 2],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let (firsts, seconds) = heard.channel.split_at(heard.received.len());
    for i in 0..symbols.len() / 2 {
        let links = [phases[i % 2], -phases[i % 2]].into_iter().flat_map(|w| {
            std::iter::zip(firsts, seconds).map(move |(a, b)| (a[i] + w * b[i]) / 2.0)
        });
        let links: ArrayVec<_, { 2 * MAX_ANTENNAS }> = links.collect();
        let channel: Views<_> = links.chunks(1).collect();
        let received: Views<_> = heard.received.iter().map(|plane| &plane[i..=i]).collect();
        let one = Heard { received: &received, channel: &channel, ..heard };
        detect_plain(one, &mut symbols[2 * i..][..2], &mut snr[2 * i..][..2]);
    }
}

/// With E = (HᴴN⁻¹H + I)⁻¹, the estimate is E HᴴN⁻¹y. Layer l has the error E_ll, and the gain 1 − E_ll.
fn detect_plain(heard: Heard, symbols: &mut [Complex32], snr: &mut [f32]) {
    let (antennas, layers) = (heard.received.len(), heard.channel.len() / heard.received.len());
    let wide = |value: Complex32| Complex64::new(value.re.into(), value.im.into());
    for i in 0..symbols.len() / layers {
        // The rows of [ HᴴN⁻¹H + I | I | HᴴN⁻¹y ].
        let mut rows = [[Complex64::ZERO; 2 * MAX_LAYERS + 1]; MAX_LAYERS];
        for (layer, row) in rows[..layers].iter_mut().enumerate() {
            (row[layer], row[MAX_LAYERS + layer]) = (Complex64::ONE, Complex64::ONE);
            for antenna in 0..antennas {
                let h = |layer: usize| wide(heard.channel[layer * antennas + antenna][i]);
                let matched = h(layer).conj() / f64::from(heard.noise[antenna].max(TINY));
                (0..layers).for_each(|other| row[other] += matched * h(other));
                row[2 * MAX_LAYERS] += matched * wide(heard.received[antenna][i]);
            }
        }
        for pivot in 0..layers {
            let unit = rows[pivot].map(|value| value / rows[pivot][pivot].re);
            for row in &mut rows[..layers] {
                *row = std::array::from_fn(|column| row[column] - row[pivot] * unit[column]);
            }
            rows[pivot] = unit;
        }
        for (layer, row) in rows[..layers].iter().enumerate() {
            let error = row[MAX_LAYERS + layer].re.max(TINY.into());
            let gain = (1.0 - error).max(0.0);
            let symbol = row[2 * MAX_LAYERS] / gain.max(TINY.into());
            symbols[i * layers + layer] = Complex32::new(symbol.re as f32, symbol.im as f32);
            snr[i * layers + layer] = (gain / error) as f32;
        }
    }
}

#[cfg(test)]
mod tests;

//! The linear MMSE equaliser for SC-FDMA.

use std::iter::zip;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::estimation::load_spaced;
use crate::lanes::Lanes;
use crate::{Complex32, SimdLevel};

/// What all modulation symbols of one SC-FDMA symbol share.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Equalized {
    /// With what is left of the interference between them counted as noise.
    pub snr: f32,
    /// The factor that makes them unbiased. It is left to the inverse transform, which scales anyway.
    pub correction: f32,
}

/// Combines the 1 to 4 antennas of one SC-FDMA symbol into `subcarriers`.
///
/// `noise` is a positive variance per element. A channel of zeros or NaNs gives zeros.
pub fn mmse(
    level: SimdLevel,
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: f32,
    subcarriers: &mut [Complex32],
) -> Equalized {
    assert!(received.len() == channel.len() && (1..=4).contains(&received.len()));
    assert!(received.iter().chain(channel).all(|plane| plane.len() == subcarriers.len()));
    let antennas = Antennas { received, channel, noise };
    let all = 0..subcarriers.len();
    let sums = select!(level, plain(antennas, all, subcarriers), simd => match received.len() {
        1 => lanes::<_, 1>(simd, antennas, subcarriers),
        2 => lanes::<_, 2>(simd, antennas, subcarriers),
        3 => lanes::<_, 3>(simd, antennas, subcarriers),
        _ => lanes::<_, 4>(simd, antennas, subcarriers),
    });
    conclude(sums, subcarriers)
}

/// Like [`mmse`], for one `layer` of the `symbols` and `snr` that [`crate::mimo::detect`] has separated.
///
/// Those are unbiased on each subcarrier, which would let a faded one spread its noise over all symbols.
pub fn mmse_layer(
    level: SimdLevel,
    symbols: &[Complex32],
    snr: &[f32],
    layer: usize,
    subcarriers: &mut [Complex32],
) -> Equalized {
    let step = symbols.len() / subcarriers.len();
    assert!(
        layer < step && symbols.len() == step * subcarriers.len() && snr.len() == symbols.len()
    );
    let layer = Layer { symbols: &symbols[layer..], snr: &snr[layer..], step };
    let all = 0..subcarriers.len();
    let sums = select!(level, layer_plain(layer, all, subcarriers), simd => layer_lanes(simd, layer, subcarriers));
    conclude(sums, subcarriers)
}

fn conclude((gain, error): (f32, f32), subcarriers: &mut [Complex32]) -> Equalized {
    if !(gain.is_normal() && error.is_normal()) {
        subcarriers.fill(Complex32::ZERO);
        return Equalized { snr: 0.0, correction: 0.0 };
    }
    Equalized { snr: gain / error, correction: subcarriers.len() as f32 / gain }
}

/// Every `step`-th of the values.
#[derive(Clone, Copy)]
struct Layer<'a> {
    symbols: &'a [Complex32],
    snr: &'a [f32],
    step: usize,
}

#[derive(Clone, Copy)]
struct Antennas<'a> {
    received: &'a [&'a [Complex32]],
    channel: &'a [&'a [Complex32]],
    noise: f32,
}

/// Writes the biased estimates, and sums their gains γ/(1 + γ) and their errors 1/(1 + γ), where γ is
/// a subcarrier's SNR. The two add up to one, but either alone would round away at one end.
fn plain(antennas: Antennas, range: Range<usize>, subcarriers: &mut [Complex32]) -> (f32, f32) {
    let (mut gain, mut error) = (0.0, 0.0);
    for k in range {
        let (mut matched, mut snr) = (Complex32::ZERO, 0.0);
        for (received, channel) in zip(antennas.received, antennas.channel) {
            matched += channel[k].conj() * received[k] / antennas.noise;
            snr += channel[k].norm_sqr() / antennas.noise;
        }
        subcarriers[k] = matched / (1.0 + snr);
        gain += snr / (1.0 + snr);
        error += 1.0 / (1.0 + snr);
    }
    (gain, error)
}

#[simd]
fn lanes<S: Simd, const ANTENNAS: usize>(
    simd: S,
    antennas: Antennas,
    subcarriers: &mut [Complex32],
) -> (f32, f32) {
    let (zero, width, noise) = (Lanes::zero(simd), Lanes::<S>::LEN, antennas.noise);
    let whole = subcarriers.len() - subcarriers.len() % width;
    let planes: [_; ANTENNAS] = std::array::from_fn(|antenna| {
        (&antennas.received[antenna][..whole], &antennas.channel[antenna][..whole])
    });
    let (mut gain, mut error) = (zero.0, zero.0);
    for (index, block) in subcarriers[..whole].chunks_exact_mut(width).enumerate() {
        let (mut matched, mut power) = (zero, zero.0);
        for (received, channel) in planes {
            let channel = Lanes::load(simd, &channel[index * width..]);
            matched = matched + Lanes::load(simd, &received[index * width..]).mul_conj(channel);
            power += channel.norm_sqr();
        }
        let share = (power + noise).recip();
        matched.scale(share).store(block);
        gain = power.mul_add(share, gain);
        error = share.mul_add(noise, error);
    }
    let tail = plain(antennas, whole..subcarriers.len(), subcarriers);
    // Both floats of a value hold its share.
    (0.5 * gain.reduce_sum() + tail.0, 0.5 * error.reduce_sum() + tail.1)
}

fn layer_plain(layer: Layer, range: Range<usize>, subcarriers: &mut [Complex32]) -> (f32, f32) {
    let (mut gain, mut error) = (0.0, 0.0);
    for k in range {
        let snr = layer.snr[k * layer.step];
        subcarriers[k] = layer.symbols[k * layer.step] * (snr / (1.0 + snr));
        gain += snr / (1.0 + snr);
        error += 1.0 / (1.0 + snr);
    }
    (gain, error)
}

#[simd]
fn layer_lanes<S: Simd>(simd: S, layer: Layer, subcarriers: &mut [Complex32]) -> (f32, f32) {
    let zero = Lanes::zero(simd).0;
    let (mut gain, mut error) = (zero, zero);
    let whole = subcarriers.len() - subcarriers.len() % Lanes::<S>::LEN;
    for k in (0..whole).step_by(Lanes::<S>::LEN) {
        let snr = S::f32s::from_fn(simd, |float| layer.snr[(k + float / 2) * layer.step]);
        let share = (snr + 1.0).recip();
        let symbols = load_spaced(simd, &layer.symbols[k * layer.step..], layer.step);
        symbols.scale(snr * share).store(&mut subcarriers[k..]);
        gain = snr.mul_add(share, gain);
        error += share;
    }
    let tail = layer_plain(layer, whole..subcarriers.len(), subcarriers);
    (0.5 * gain.reduce_sum() + tail.0, 0.5 * error.reduce_sum() + tail.1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gain::tests::{assert_near, noise};
    use crate::transform_precoding::TransformPrecoder;

    fn run(
        level: SimdLevel,
        received: &[Vec<Complex32>],
        channel: &[Vec<Complex32>],
        noise: f32,
    ) -> (Vec<Complex32>, f32) {
        let mut subcarriers = vec![Complex32::new(f32::NAN, 1.0); received[0].len()];
        let received: Vec<_> = received.iter().map(Vec::as_slice).collect();
        let channel: Vec<_> = channel.iter().map(Vec::as_slice).collect();
        let equalized = mmse(level, &received, &channel, noise, &mut subcarriers);
        unbiased(subcarriers, equalized)
    }

    fn unbiased(values: Vec<Complex32>, equalized: Equalized) -> (Vec<Complex32>, f32) {
        (values.iter().map(|value| value * equalized.correction).collect(), equalized.snr)
    }

    #[test]
    fn every_level_agrees_with_the_twin() {
        for (antennas, length, gain) in
            [(1, 1, 1.0), (1, 12, 1e-9), (2, 37, 1.0), (3, 60, 1.0), (4, 1199, 1e9)]
        {
            let planes = |seed: u64| -> Vec<Vec<_>> {
                let plane = |index| noise(seed + index, length).iter().map(|x| x * gain).collect();
                (0..antennas as u64).map(plane).collect()
            };
            let (received, channel) = (planes(0), planes(10));
            let variance = [0.1, 0.02, 3.0, 0.5][antennas - 1] * gain * gain;
            let (twin, twin_snr) = run(SimdLevel::SCALAR, &received, &channel, variance);
            for level in SimdLevel::available() {
                let (found, snr) = run(level, &received, &channel, variance);
                assert_near(&found, &twin, 1e-4);
                assert!((snr / twin_snr - 1.0).abs() < 1e-4);
            }
        }
    }

    #[test]
    fn symbols_are_unbiased_and_as_noisy_as_reported() {
        let level = SimdLevel::detect();
        let symbols: Vec<_> = noise(1, 1200).iter().map(|value| value / value.norm()).collect();
        let mut sent = symbols.clone();
        TransformPrecoder::forward(level, 100).transform(&mut sent);
        let channel = noise(2, 1200);
        let faded = zip(&sent, &channel).map(|(sent, gain)| sent * gain);
        let received =
            zip(faded, noise(3, 1200)).map(|(faded, noise)| faded + 0.3 * noise).collect();

        let (mut found, snr) = run(level, &[received], &[channel], 0.09 * 2.0 / 3.0);
        TransformPrecoder::inverse(level, 100).transform(&mut found);
        let gain = zip(&found, &symbols).map(|(a, b)| (a * b.conj()).re).sum::<f32>() / 1200.0;
        let error = zip(&found, &symbols).map(|(a, b)| (a - b).norm_sqr()).sum::<f32>() / 1200.0;
        assert!(
            (gain - 1.0).abs() < 0.03 && (error * snr - 1.0).abs() < 0.15,
            "{gain} {error} {snr}"
        );
    }

    /// Layers that reach one antenna each are equalised as if each were alone.
    #[test]
    fn layers_agree_with_the_twin_of_one_layer() {
        for (layers, length) in [(2, 12), (3, 37), (4, 1199)] {
            let planes = |seed| (0..layers as u64).map(|l| noise(seed + l, length)).collect();
            let (received, own): (Vec<_>, Vec<_>) = (planes(0), planes(10));
            let nothing = vec![Complex32::ZERO; length];
            let link =
                |i: usize| if i / layers == i % layers { &own[i / layers] } else { &nothing };
            let channel: Vec<_> = (0..layers * layers).map(|i| &link(i)[..]).collect();
            let rows: Vec<_> = received.iter().map(Vec::as_slice).collect();
            let (mut symbols, mut snr) = (noise(5, layers * length), vec![0.0; layers * length]);
            for level in SimdLevel::available() {
                crate::mimo::detect(
                    level,
                    &rows,
                    &channel,
                    &[0.1; 4][..layers],
                    &mut symbols,
                    &mut snr,
                );
                for l in 0..layers {
                    let (twin, twin_snr) =
                        run(SimdLevel::SCALAR, &received[l..=l], &own[l..=l], 0.1);
                    let mut found = noise(6, length);
                    let equalized = mmse_layer(level, &symbols, &snr, l, &mut found);
                    let (found, snr) = unbiased(found, equalized);
                    assert_near(&found, &twin, 1e-4);
                    assert!((snr / twin_snr - 1.0).abs() < 1e-4);
                }
            }
        }
    }

    #[test]
    fn a_dead_channel_gives_zeros() {
        for level in SimdLevel::available() {
            for value in [0.0, f32::NAN, f32::INFINITY] {
                let channel = vec![Complex32::new(value, 0.0); 12];
                assert_eq!(
                    run(level, &[noise(1, 12)], &[channel], 1.0),
                    (vec![Complex32::ZERO; 12], 0.0)
                );
            }
        }
    }
}

//! Transmit diversity with its layer mapping (TS 36.211 §6.3.3.3, §6.3.4.3), and its combiner.
//!
//! Symbols go out in pairs on two ports. Of four ports, 0 and 2 take turns with 1 and 3.

mod vector;

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};

use crate::{Complex32, SimdLevel};

const MAX_ANTENNAS: usize = 4;
/// Keeps divisions finite when a channel or a noise variance is zero.
const TINY: f32 = 1e-30;

/// Spreads `symbols` over 1, 2 or 4 `ports` of the same length, which is even unless there is one
/// port. Together the ports send the energy of the symbols.
pub fn precode(level: SimdLevel, symbols: &[Complex32], ports: &mut [&mut [Complex32]]) {
    assert!(ports.iter().all(|port| port.len() == symbols.len()));
    if let [port] = ports {
        return port.copy_from_slice(symbols);
    }
    assert!(matches!(ports.len(), 2 | 4) && symbols.len().is_multiple_of(2));
    select!(level, precode_plain(symbols, ports), simd => vector::precode(simd, symbols, ports));
}

/// Undoes [`precode`] for 1 to 4 antennas: writes unbiased `symbols` and the inverse of the noise
/// variance of each.
///
/// `channel` is indexed `port * antennas + antenna`, and `noise[antenna]` is a variance per element.
/// One port gives maximum-ratio combining. Where the channel differs across a pair, its two symbols
/// leak into each other, and are separated with least mean-square error. A zero channel gives zeros.
pub fn combine(
    level: SimdLevel,
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let (antennas, ports) = (received.len(), channel.len() / received.len());
    assert!(
        antennas <= MAX_ANTENNAS && noise.len() == antennas && channel.len() == ports * antennas
    );
    assert!(received.iter().chain(channel).all(|plane| plane.len() == symbols.len()));
    assert!(snr.len() == symbols.len());
    assert!(ports == 1 || matches!(ports, 2 | 4) && symbols.len().is_multiple_of(2));
    select!(level, combine_plain(received, channel, noise, symbols, snr),
        simd => vector::combine(simd, received, channel, noise, symbols, snr));
}

/// The two of `ports` that send the pair numbered `pair`.
fn ports_of(pair: usize, ports: usize) -> (usize, usize) {
    let first = pair % (ports / 2);
    (first, first + ports / 2)
}

fn precode_plain(symbols: &[Complex32], ports: &mut [&mut [Complex32]]) {
    ports.iter_mut().for_each(|port| port.fill(Complex32::ZERO));
    for (pair, x) in symbols.chunks_exact(2).enumerate() {
        let (first, second) = ports_of(pair, ports.len());
        let (x0, x1) = (x[0] * FRAC_1_SQRT_2, x[1] * FRAC_1_SQRT_2);
        ports[first][2 * pair..][..2].copy_from_slice(&[x0, x1]);
        ports[second][2 * pair..][..2].copy_from_slice(&[-x1.conj(), x0.conj()]);
    }
}

fn maximum_ratio_plain(
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    for i in 0..symbols.len() {
        let (mut matched, mut gain) = (Complex32::ZERO, 0.0);
        for antenna in 0..received.len() {
            let (h, weight) = (channel[antenna][i], noise[antenna].max(TINY).recip());
            matched += (h * weight).conj() * received[antenna][i];
            gain += h.norm_sqr() * weight;
        }
        (symbols[i], snr[i]) = (matched / gain.max(TINY), gain);
    }
}

/// With channels a and b from the two ports, √2 r₀ = a₀x₀ − b₀x₁* and √2 r₁ = a₁x₁ + b₁x₀*. The
/// matched filter for each symbol gives `gain` times that symbol plus `leak` times the conjugate of
/// the other.
fn combine_plain(
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let antennas = received.len();
    if channel.len() == antennas {
        return maximum_ratio_plain(received, channel, noise, symbols, snr);
    }
    for pair in 0..symbols.len() / 2 {
        let (first, second) = ports_of(pair, channel.len() / antennas);
        let (mut matched, mut gain, mut leak) = ([Complex32::ZERO; 2], [0.0; 2], Complex32::ZERO);
        for antenna in 0..antennas {
            let weight = 0.5 / noise[antenna].max(TINY);
            let r = &received[antenna][2 * pair..];
            let a = &channel[first * antennas + antenna][2 * pair..];
            let b = &channel[second * antennas + antenna][2 * pair..];
            matched[0] += (a[0].conj() * r[0] + b[1] * r[1].conj()) * weight;
            matched[1] += (a[1].conj() * r[1] - b[0] * r[0].conj()) * weight;
            gain[0] += (a[0].norm_sqr() + b[1].norm_sqr()) * weight;
            gain[1] += (a[1].norm_sqr() + b[0].norm_sqr()) * weight;
            leak += (b[1] * a[1].conj() - b[0] * a[0].conj()) * weight;
        }
        for (own, other) in [(0, 1), (1, 0)] {
            let cancel = leak * (gain[other] + 1.0).recip();
            let left = (gain[own] - (cancel * leak.conj()).re).max(0.0);
            let cleaned = matched[own] - cancel * matched[other].conj();
            symbols[2 * pair + own] = cleaned * (SQRT_2 / left.max(TINY));
            snr[2 * pair + own] = left;
        }
    }
}

#[cfg(test)]
mod tests;

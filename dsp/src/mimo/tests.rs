use std::iter::zip;

use super::*;
use crate::Planes;
use crate::lanes::testing::{DIRT, assert_close, samples};
use crate::precoding::{Precoding, codebook};

const NOISE: [f32; 4] = [0.1, 0.02, 0.3, 0.05];

/// Sends Gaussian symbols through a Rayleigh channel of amplitude `gain`, and returns them with their
/// estimates and the ratios reported.
fn run(
    level: SimdLevel,
    (layers, antennas): (usize, usize),
    length: usize,
    gain: f32,
) -> (Vec<Complex32>, Vec<Complex32>, Vec<f32>) {
    let sent = samples(0, layers * length);
    let scaled = |seed, by: f32| samples(seed, length).iter().map(|x| x * by).collect::<Vec<_>>();
    let channel: Vec<_> =
        (0..layers * antennas).map(|link| scaled(1 + link as u64, gain)).collect();
    let hear = |antenna: usize| {
        let mut plane = scaled(20 + antenna as u64, gain * NOISE[antenna].sqrt());
        for (index, symbol) in sent.iter().enumerate() {
            let (i, layer) = (index / layers, index % layers);
            plane[i] += channel[layer * antennas + antenna][i] * symbol;
        }
        plane
    };
    let received: Vec<_> = (0..antennas).map(hear).collect();
    let [received, channel] =
        [&received, &channel].map(|planes| planes.iter().map(Vec::as_slice).collect::<Vec<_>>());
    let (mut symbols, mut snr) = (vec![DIRT; sent.len()], vec![f32::NAN; sent.len()]);
    let noise = &NOISE.map(|noise| noise * gain * gain)[..antennas];
    detect(level, &received, &channel, noise, &mut symbols, &mut snr);
    (sent, symbols, snr)
}

#[test]
fn every_level_agrees_with_the_twin() {
    for shape in [(1, 2), (2, 1), (2, 2), (2, 4), (3, 4), (4, 2), (4, 4)] {
        for (length, gain) in [(3, 1.0), (16, 1e-9), (53, 1e9)] {
            let (_, twin, twin_snr) = run(SimdLevel::SCALAR, shape, length, gain);
            for level in SimdLevel::available() {
                let (_, symbols, snr) = run(level, shape, length, gain);
                assert_close(&symbols, &twin, 2e-2);
                assert!(zip(snr, &twin_snr).all(|(a, b)| (a - b).abs() < 1e-3 * (1.0 + b)));
            }
        }
    }
}

#[test]
fn symbols_are_unbiased_and_as_noisy_as_reported() {
    for shape in [(2, 1), (2, 2), (3, 4), (4, 4)] {
        let (sent, symbols, snr) = run(SimdLevel::detect(), shape, 5000, 1.0);
        let errors =
            || zip(zip(&sent, &symbols), &snr).map(|((a, b), snr)| (a, (b - a) * snr.sqrt()));
        let count = sent.len() as f32;
        let variance = errors().map(|(_, error)| error.norm_sqr()).sum::<f32>() / count;
        let bias = errors().map(|(sent, error)| error * sent.conj()).sum::<Complex32>() / count;
        assert!((variance - 1.0).abs() < 0.04 && bias.norm() < 0.03, "{variance} {bias}");
    }
}

#[test]
fn a_dead_channel_gives_zeros() {
    for level in SimdLevel::available() {
        let (_, symbols, snr) = run(level, (3, 2), 20, 0.0);
        assert!(symbols == [Complex32::ZERO; 60] && snr == [0.0; 60]);
    }
}

#[test]
fn two_ports_give_what_their_effective_channel_does() {
    let constant = |index| Precoding::constant(2, 2, &codebook(2, 2, index).unwrap());
    assert!(constant(0).two_port_phases(0).is_none());
    for precoding in [constant(1), constant(2), Precoding::cyclic_delay(2, 2).unwrap()] {
        for (antennas, length, first) in [(2, 3, 0), (2, 53, 47), (1, 16, 2), (4, 35, 1)] {
            let planes: Vec<_> =
                (0..3 * antennas).map(|seed| samples(seed as u64, length)).collect();
            let planes: Vec<_> = planes.iter().map(Vec::as_slice).collect();
            let (heard, noise) = (planes.split_at(antennas), &NOISE[..antennas]);
            let mut effective = Planes::new(2 * antennas, length);
            let plain = SimdLevel::SCALAR;
            precoding.effective_channel(plain, first, heard.1, &mut effective.views_mut(0..length));
            let (mut twin, mut twin_snr) = (vec![DIRT; 2 * length], vec![f32::NAN; 2 * length]);
            detect(plain, heard.0, &effective.views(0..length), noise, &mut twin, &mut twin_snr);
            for level in SimdLevel::available() {
                let (mut symbols, mut snr) = (vec![DIRT; 2 * length], vec![f32::NAN; 2 * length]);
                let phases = precoding.two_port_phases(first).unwrap();
                detect_two_ports(level, phases, heard, noise, &mut symbols, &mut snr);
                assert_close(&symbols, &twin, 2e-2);
                assert!(zip(snr, &twin_snr).all(|(a, b)| (a - b).abs() < 1e-3 * (1.0 + b)));
            }
        }
    }
}

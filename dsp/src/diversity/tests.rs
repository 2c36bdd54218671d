use super::*;
use crate::lanes::testing::{DIRT, assert_close, samples};

type Rows = Vec<Vec<Complex32>>;

fn views(rows: &Rows) -> Vec<&[Complex32]> {
    rows.iter().map(Vec::as_slice).collect()
}

fn precoded(level: SimdLevel, symbols: &[Complex32], ports: usize) -> Rows {
    let mut rows = vec![vec![DIRT; symbols.len()]; ports];
    precode(level, symbols, &mut rows.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>());
    rows
}

fn combined(
    level: SimdLevel,
    received: &Rows,
    channel: &Rows,
    noise: &[f32],
) -> (Vec<Complex32>, Vec<f32>) {
    let (mut symbols, mut snr) = (vec![DIRT; received[0].len()], vec![-1.0; received[0].len()]);
    combine(level, &views(received), &views(channel), noise, &mut symbols, &mut snr);
    (symbols, snr)
}

/// Sends `symbols` through a channel that is independent from element to element. Returns what the
/// antennas receive, and that channel.
fn transmit(symbols: &[Complex32], ports: usize, noise: &[f32]) -> (Rows, Rows) {
    let (sent, antennas) = (precoded(SimdLevel::SCALAR, symbols, ports), noise.len());
    let channel: Rows =
        (0..ports * antennas).map(|link| samples(10 + link as u64, symbols.len())).collect();
    let receive = |antenna: usize| {
        let noise = samples(50 + antenna as u64, symbols.len())
            .into_iter()
            .map(|n| n * noise[antenna].sqrt());
        let signal = |i: usize| {
            (0..ports).map(|p| channel[p * antennas + antenna][i] * sent[p][i]).sum::<Complex32>()
        };
        noise.enumerate().map(|(i, noise)| signal(i) + noise).collect()
    };
    ((0..antennas).map(receive).collect(), channel)
}

#[test]
fn the_precoder_is_the_matrix_of_the_clause() {
    let symbols = samples(1, 6);
    let x: Vec<_> = symbols.iter().map(|x| x * FRAC_1_SQRT_2).collect();
    let (c, o) = (|i: usize| x[i].conj(), Complex32::ZERO);
    assert_eq!(precoded(SimdLevel::SCALAR, &symbols, 1), [&symbols[..]]);
    assert_eq!(
        precoded(SimdLevel::SCALAR, &symbols[..4], 2),
        [[x[0], x[1], x[2], x[3]], [-c(1), c(0), -c(3), c(2)]]
    );
    let four = [
        [x[0], x[1], o, o, x[4], x[5]],
        [o, o, x[2], x[3], o, o],
        [-c(1), c(0), o, o, -c(5), c(4)],
        [o, o, -c(3), c(2), o, o],
    ];
    assert_eq!(precoded(SimdLevel::SCALAR, &symbols, 4), four);
}

#[test]
fn symbols_are_unbiased_and_as_noisy_as_reported() {
    let sent = samples(2, 20_000);
    for ports in [1, 2, 4] {
        for noise in [&[1e-4][..], &[0.3, 2.0], &[0.1, 0.01, 1.0, 0.1]] {
            let (received, channel) = transmit(&sent, ports, noise);
            let (symbols, snr) = combined(SimdLevel::detect(), &received, &channel, noise);
            let errors = (0..sent.len()).map(|i| (symbols[i] - sent[i]) * snr[i].sqrt());
            let variance = errors.clone().map(|error| error.norm_sqr()).sum::<f32>() / 2e4;
            let bias =
                errors.zip(&sent).map(|(error, x)| error * x.conj()).sum::<Complex32>() / 2e4;
            assert!(
                (variance - 1.0).abs() < 0.03 && bias.norm() < 0.03,
                "{ports} ports, {noise:?}"
            );
        }
    }
}

#[test]
fn a_steady_channel_gives_the_full_diversity_gain() {
    let channel: Rows = [1.0, 2.0, 3.0, 4.0].map(|h| vec![Complex32::new(0.0, h); 2]).into();
    let (_, snr) = combined(SimdLevel::SCALAR, &vec![samples(3, 2); 2], &channel, &[0.5, 2.0]);
    assert_eq!(snr, [0.5 * ((1.0 + 9.0) / 0.5 + (4.0 + 16.0) / 2.0); 2]);
}

#[test]
fn a_zero_channel_gives_zeros() {
    for level in SimdLevel::available() {
        for (ports, noise) in [(1, 0.1), (2, 0.0), (4, 1e-12)] {
            let channel = vec![vec![Complex32::ZERO; 18]; ports];
            let outputs = combined(level, &vec![samples(4, 18)], &channel, &[noise]);
            assert_eq!(outputs, (vec![Complex32::ZERO; 18], vec![0.0; 18]));
        }
    }
}

#[test]
fn every_level_matches_the_twins_at_any_signal_level() {
    for (ports, antennas, amplitude) in [
        (1, 1, 1.0),
        (1, 2, 1e-6),
        (1, 3, 1.0),
        (1, 4, 1e6),
        (2, 1, 1e-6),
        (2, 2, 1e6),
        (2, 3, 1.0),
        (2, 4, 1.0),
        (4, 1, 1.0),
        (4, 2, 1.0),
        (4, 4, 1e-6),
    ] {
        for length in (0..72).step_by(ports.min(2)) {
            let (sent, noise) = (samples(5, length), &[0.1, 0.03, 0.5, 0.2][..antennas]);
            let (mut received, mut channel) = transmit(&sent, ports, noise);
            let (symbols, snr) = combined(SimdLevel::SCALAR, &received, &channel, noise);
            received.iter_mut().chain(&mut channel).flatten().for_each(|value| *value *= amplitude);
            let noise: Vec<_> = noise.iter().map(|noise| noise * amplitude * amplitude).collect();
            for level in SimdLevel::available() {
                assert_eq!(
                    precoded(level, &sent, ports),
                    precoded(SimdLevel::SCALAR, &sent, ports)
                );
                let actual = combined(level, &received, &channel, &noise);
                assert_close(&actual.0, &symbols, 1e-4);
                assert!(actual.1.iter().zip(&snr).all(|(a, b)| (a / b - 1.0).abs() < 1e-4));
            }
        }
    }
}

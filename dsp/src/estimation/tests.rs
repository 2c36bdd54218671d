use super::*;
use crate::lanes::testing::{DIRT, assert_close, samples};
use crate::shift;

/// Paths as delays in microseconds and amplitudes.
fn response(paths: &[(f64, f32)], subcarriers: usize) -> Vec<Complex32> {
    let mut row = vec![Complex32::ZERO; subcarriers];
    for &(delay_us, amplitude) in paths {
        let mut ramp = vec![Complex32::from(amplitude); subcarriers];
        shift::rotate(SimdLevel::SCALAR, &mut ramp, delay_us, -0.015 * delay_us);
        zip(&mut row, ramp).for_each(|(sum, value)| *sum += value);
    }
    row
}

fn noisy_pilots(row: &[Complex32], spacing: usize, variance: f32, seed: u64) -> Vec<Complex32> {
    let noise = samples(seed, row.len());
    zip(row, noise).step_by(spacing).map(|(h, noise)| h + noise * variance.sqrt()).collect()
}

#[test]
fn every_level_matches_the_plain_kernels() {
    let plain = SimdLevel::SCALAR;
    for (length, spacing) in (0..70_usize).flat_map(|length| [(length, 1), (length, 6)]) {
        let row = samples(1, (length * spacing).saturating_sub(spacing - 1));
        let (a, b) = (samples(2, length), samples(3, length));
        let outputs = |level| {
            let [mut pilots, mut sum, mut empty, mut one, mut other] =
                [(); 5].map(|()| vec![DIRT; length]);
            despread(level, &row, spacing, &a, &mut pilots);
            weighted_sum(level, &[(0.5, &a), (-2.0, &b), (0.25, &a)], &mut sum);
            weighted_sum(level, &[], &mut empty);
            weighted_sums(level, &[([0.75, 3.0], &a), ([-2.0, 1.0], &b)], [&mut one, &mut other]);
            assert_close(&one, &sum, 1e-5);
            let sums = Complex32::new(energy(level, &a), distance(level, &row, spacing, &b));
            [pilots, sum, empty, other, vec![sums / (length + 1) as f32]].concat()
        };
        SimdLevel::available()
            .for_each(|level| assert_close(&outputs(level), &outputs(plain), 1e-5));
    }
}

#[test]
fn every_level_learns_and_filters_like_the_twin() {
    for (spacing, subcarriers) in [(6, 72), (6, 180), (6, 12), (3, 36), (2, 60), (1, 12), (1, 300)]
    {
        let row = response(&[(-0.3, 1.0), (0.9, 0.5)], subcarriers);
        let outputs = |level| {
            let mut filter = FrequencyFilter::new(level, spacing, subcarriers);
            let mut outputs = Vec::new();
            for first in 0..spacing {
                let pilots = noisy_pilots(&row[first..], spacing, 0.01, first as u64);
                let mut estimate = vec![DIRT; subcarriers];
                filter.learn(&[&pilots]);
                let noise = filter.apply(first, &pilots, &mut estimate);
                outputs.extend(
                    estimate.into_iter().chain([Complex32::new(noise.input, noise.output)]),
                );
            }
            outputs
        };
        let expected = outputs(SimdLevel::SCALAR);
        SimdLevel::available().for_each(|level| assert_close(&outputs(level), &expected, 1e-5));
    }
}

/// The limits are for the error relative to the noise, in decibels.
#[test]
fn the_filter_adapts_to_the_paths_and_knows_its_noise() {
    let (single, echo) = (&[(-1.2, 1.0)][..], &[(0.0, 1.0), (0.4, 0.7), (4.5, 0.3)][..]);
    for (spacing, subcarriers, paths, variance, limit) in [
        (6, 600, single, 1.0, -10.0),
        (6, 72, single, 1e-4, -5.5),
        (6, 600, echo, 1e-2, -2.0),
        (6, 300, echo, 1e-4, 0.0),
        (2, 48, single, 1e-1, -10.0),
        (1, 12, single, 1e-1, -9.0),
        (1, 288, echo, 1e-3, -6.5),
    ] {
        let row = response(paths, subcarriers);
        let mut filter = FrequencyFilter::new(SimdLevel::detect(), spacing, subcarriers);
        let (mut estimate, mut sums) = (vec![DIRT; subcarriers], [0.0; 3]);
        for symbol in 0..200 {
            let first = symbol % spacing;
            let pilots = noisy_pilots(&row[first..], spacing, variance, symbol as u64);
            filter.learn(&[&pilots]);
            let noise = filter.apply(first, &pilots, &mut estimate);
            let error = distance_plain(&estimate, 1, &row) / subcarriers as f32;
            zip(&mut sums, [error, noise.input, noise.output])
                .for_each(|(sum, x)| *sum += x / 200.0);
        }
        let [error, input, output] = sums.map(|sum| 10.0 * (sum / variance).log10());
        let case =
            format!("{error}, {input} and {output} dB for spacing {spacing} in {subcarriers}");
        assert!(error < limit && input.abs() < 0.5 && (output - error).abs() < 1.5, "{case}");
    }
}

#[test]
fn a_clean_channel_is_exact_out_to_the_band_edges() {
    for subcarriers in [72, 180, 1200] {
        for (first, delay_us) in [(0, 0.0), (5, 0.77), (3, -2.4)] {
            let row = response(&[(delay_us, 1.0)], subcarriers);
            let pilots = noisy_pilots(&row[first..], 6, 0.0, 0);
            let mut filter = FrequencyFilter::new(SimdLevel::detect(), 6, subcarriers);
            let mut estimate = vec![DIRT; subcarriers];
            filter.learn(&[&pilots]);
            filter.apply(first, &pilots, &mut estimate);
            assert_close(&estimate, &row, 3e-3);
        }
    }
}

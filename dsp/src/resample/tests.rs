use std::f64::consts::TAU;
use std::iter::zip;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::{Complex32, SimdLevel};

const STEPS: [f64; 7] =
    [2.048 / 1.92, 20.0 / 30.72, 16.0, 1.0 + 120e-6, 1.0 - 120e-6, 25.0 / 1.92, 0.1];

fn tone(turns_per_sample: f64, position: f64) -> Complex32 {
    let (im, re) = (TAU * (turns_per_sample * position).fract()).sin_cos();
    Complex32::new(re as f32, im as f32)
}

fn random(count: usize) -> Vec<Complex32> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut part = || rng.random_range(-1.0..1.0);
    (0..count).map(|_| Complex32::new(part(), part())).collect()
}

/// Runs a whole stream through, with input and output cut to the lengths that `cut` gives.
fn stream(
    mut resampler: Resampler,
    mut input: &[Complex32],
    mut cut: impl FnMut() -> usize,
) -> Vec<Complex32> {
    let mut all = Vec::new();
    loop {
        let mut output = vec![Complex32::ZERO; cut()];
        if input.is_empty() {
            match resampler.flush(&mut output) {
                0 => return all,
                produced => all.extend(&output[..produced]),
            }
        } else {
            let progress = resampler.process(&input[..cut().min(input.len())], &mut output);
            input = &input[progress.consumed..];
            all.extend(&output[..progress.produced]);
        }
    }
}

/// The mean error in dB when a tone is resampled and should come out with `gain`.
fn error_db(interpolator: &Interpolator, step: f64, frequency: f64, gain: f32) -> f32 {
    let first = interpolator.reach() as f64 + 0.4321;
    let length = (2.0 * first + 100.0 * step) as usize + 1;
    let input: Vec<_> = (0..length).map(|n| tone(frequency, n as f64)).collect();
    let mut output = [Complex32::ZERO; 100];
    interpolator.interpolate(&input, first, step, &mut output);
    let error = |(k, value): (usize, &Complex32)| {
        (value - gain * tone(frequency, first + k as f64 * step)).norm_sqr()
    };
    10.0 * (output.iter().enumerate().map(error).sum::<f32>() / 100.0).log10()
}

#[test]
fn every_tone_in_the_band_comes_out_on_time_within_55_db() {
    for occupied in [0.2, 0.5, 0.6, 0.66, 0.74, 0.8, MAX_OCCUPIED] {
        for step in STEPS {
            let interpolator = Interpolator::new(SimdLevel::detect(), step, occupied);
            for part in -10..=10 {
                let frequency = f64::from(part) / 20.0 * occupied / step.max(1.0);
                let error = error_db(&interpolator, step, frequency, 1.0);
                assert!(error < -55.0, "{error} dB: {occupied}, step {step}, tone {part}");
            }
        }
    }
}

#[test]
fn decimation_rejects_what_would_fold_into_the_band() {
    let interpolator = Interpolator::new(SimdLevel::detect(), 16.0, 0.6);
    for part in 14..160 {
        let error = error_db(&interpolator, 16.0, f64::from(part) / 320.0, 0.0);
        assert!(error < -60.0, "{error} dB at tone {part}");
    }
}

#[test]
fn filters_are_as_short_as_documented() {
    let taps = |occupied| 2 * Interpolator::new(SimdLevel::SCALAR, 1.0001, occupied).reach();
    assert_eq!([0.6, 0.75, 0.9].map(taps), [12, 20, 44]);
}

#[test]
fn every_level_agrees_with_the_plain_twin_also_off_the_ends() {
    let input = random(333);
    for (step, occupied) in zip(STEPS, [0.6, 0.8].into_iter().cycle()) {
        let run = |level| {
            let mut output = vec![Complex32::new(f32::NAN, 9.0); (900.0 / step) as usize | 1];
            Interpolator::new(level, step, occupied).interpolate(&input, -250.3, step, &mut output);
            output
        };
        let plain = run(SimdLevel::SCALAR);
        assert_eq!([plain[0], plain[plain.len() - 1]], [Complex32::ZERO; 2]);
        for level in SimdLevel::available() {
            assert!(zip(run(level), &plain).all(|(a, b)| (a - b).norm() < 1e-5), "{level}");
        }
    }
}

#[test]
fn absurd_positions_do_not_panic() {
    let interpolator = Interpolator::new(SimdLevel::detect(), 1.0, 0.6);
    for position in [f64::INFINITY, f64::NEG_INFINITY, 1e300] {
        let mut output = [Complex32::ONE; 5];
        interpolator.interpolate(&random(50), position, position, &mut output);
        assert_eq!(output, [Complex32::ZERO; 5]);
    }
}

#[test]
fn a_stream_is_the_same_however_it_is_cut_and_ends_with_its_input() {
    let input = random(5003);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for level in SimdLevel::available() {
        for step in STEPS {
            let resampler = Resampler::new(level, step, 0.6);
            let whole = stream(resampler.clone(), &input, || 60_000);
            assert!((whole.len() as f64 - 5003.0 / step).abs() <= 1.0, "step {step}");
            assert_eq!(whole, stream(resampler, &input, || rng.random_range(1..40)));

            let mut direct = whole.clone();
            Interpolator::new(level, step, 0.6).interpolate(&input, 0.0, step, &mut direct);
            assert!(zip(whole, direct).all(|(a, b)| (a - b).norm() < 1e-5));
        }
    }
}

#[test]
fn a_long_stream_neither_drifts_nor_allocates() {
    // The tone repeats with the block, so the block can be fed again and again.
    let input: Vec<_> = (0..4096).map(|n| tone(0.25, f64::from(n))).collect();
    let step = 1.0 + 37.3e-6;
    let mut resampler = Resampler::new(SimdLevel::detect(), step, 0.6);
    resampler.reset(0.75);
    let mut output = vec![Complex32::ZERO; resampler.max_output(input.len())];
    let (mut total, mut last) = (0, Complex32::ZERO);
    let allocations = allocation_counter::measure(|| {
        for _ in 0..2500 {
            let progress = resampler.process(&input, &mut output);
            assert_eq!(progress.consumed, input.len());
            total += progress.produced;
            last = output[progress.produced - 1];
        }
    });
    assert_eq!(allocations.count_total, 0);
    assert!((last - tone(0.25, 0.75 + (total - 1) as f64 * step)).norm() < 2e-3);
}

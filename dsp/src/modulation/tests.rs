use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::lanes::testing::{DIRT, assert_close, samples};

/// The point of every label, whose highest bit is sent first.
fn constellation(modulation: Modulation) -> Vec<Complex32> {
    let width = modulation.bits();
    let (mut packed, mut points) = (vec![0; (width << width) / 8], vec![DIRT; 1 << width]);
    (0..1 << width).for_each(|label| bits::write(&mut packed, label * width, width, label as u32));
    modulate(SimdLevel::SCALAR, modulation, &packed, &mut points);
    points
}

#[test]
fn points_are_those_of_the_tables() {
    for (modulation, energy, label, i, q) in [
        (Modulation::Qpsk, 2.0, 0b01, 1.0, -1.0),
        (Modulation::Qam16, 10.0, 0b0110, 3.0, -1.0),
        (Modulation::Qam16, 10.0, 0b1001, -1.0, 3.0),
        (Modulation::Qam64, 42.0, 0b000101, 3.0, 7.0),
        (Modulation::Qam64, 42.0, 0b101010, -7.0, 3.0),
        (Modulation::Qam64, 42.0, 0b110100, -3.0, -5.0),
        (Modulation::Qam256, 170.0, 0b0100_0111, 7.0, -1.0),
        (Modulation::Qam256, 170.0, 0b1001_0100, -5.0, 13.0),
        (Modulation::Qam1024, 682.0, 0b00_0000_0000, 11.0, 11.0),
        (Modulation::Qam1024, 682.0, 0b10_1110_1001, -29.0, 23.0),
    ] {
        let points = constellation(modulation);
        assert_close(&[points[label] * f32::sqrt(energy)], &[Complex32::new(i, q)], 1e-5);
        let mean = points.iter().map(Complex32::norm_sqr).sum::<f32>() / points.len() as f32;
        assert!((mean - 1.0).abs() < 1e-5);
    }
}

#[test]
fn soft_bits_are_those_of_a_search_over_all_points() {
    for modulation in Modulation::ALL {
        let (points, width, symbols) =
            (constellation(modulation), modulation.bits(), samples(1, 200));
        let snr: Vec<_> = (0..200).map(|i| 1.04_f32.powi(i)).collect();
        let mut soft = vec![0; 200 * width];
        demodulate(SimdLevel::SCALAR, modulation, &symbols, &snr, &mut soft);
        for (index, &actual) in soft.iter().enumerate() {
            let (symbol, shift) = (index / width, width - 1 - index % width);
            let nearest = |bit| {
                let labelled =
                    points.iter().enumerate().filter(|(label, _)| label >> shift & 1 == bit);
                labelled
                    .map(|(_, point)| (point - symbols[symbol]).norm_sqr())
                    .fold(f32::MAX, f32::min)
            };
            let expected = (nearest(1) - nearest(0)) * snr[symbol] * SOFT_PER_NAT;
            let limit = f32::from(SOFT_LIMIT);
            assert!(
                (f32::from(actual) - expected.clamp(-limit, limit)).abs() < 0.55,
                "{modulation}"
            );
        }
    }
}

#[test]
fn every_level_modulates_like_the_twin() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for modulation in Modulation::ALL {
        for (count, spare_bytes) in (0..100).flat_map(|count| [(count, 0), (count, 9), (count, 40)])
        {
            let length = (count * modulation.bits()).div_ceil(8) + spare_bytes;
            let packed: Vec<u8> = (0..length).map(|_| rng.random()).collect();
            let outputs = SimdLevel::available().map(|level| {
                let mut symbols = vec![DIRT; count];
                modulate(level, modulation, &packed, &mut symbols);
                symbols
            });
            assert!(
                outputs.collect::<Vec<_>>().is_sorted_by(|a, b| a == b),
                "{count} of {modulation}"
            );
        }
    }
}

#[test]
fn every_level_demodulates_like_the_twin() {
    let extremes = [0.0, -0.0, -1.0, 1e-40, 1e13, -1e19, f32::MAX, f32::INFINITY, f32::NAN];
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let mut spoil = |value: f32| *extremes.get(rng.random_range(0..40)).unwrap_or(&value);
    for modulation in Modulation::ALL {
        for count in (0..50).chain([1201]) {
            let values = samples(count as u64, count);
            let symbols: Vec<_> =
                values.iter().map(|x| Complex32::new(spoil(x.re), spoil(x.im))).collect();
            let snr: Vec<_> = values.iter().rev().map(|x| spoil(30.0 * x.norm_sqr())).collect();
            let outputs = SimdLevel::available().map(|level| {
                let mut soft = vec![Soft::MAX; count * modulation.bits()];
                demodulate(level, modulation, &symbols, &snr, &mut soft);
                assert!(soft.iter().all(|bit| bit.abs() <= SOFT_LIMIT));
                soft
            });
            assert!(
                outputs.collect::<Vec<_>>().is_sorted_by(|a, b| a == b),
                "{count} of {modulation}"
            );
        }
    }
}

#[test]
fn garbage_says_nothing() {
    let symbols = [f32::NAN, f32::INFINITY, 0.5, 0.5].map(|part| Complex32::new(part, part));
    let mut soft = [1; 16];
    demodulate(
        SimdLevel::SCALAR,
        Modulation::Qam16,
        &symbols,
        &[9.0, 9.0, f32::NAN, 0.0],
        &mut soft,
    );
    assert_eq!(soft, [0; 16]);
}

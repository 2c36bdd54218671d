use std::iter::zip;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::*;
use crate::Soft;

fn random_message(rng: &mut Xoshiro256PlusPlus, bits: usize) -> Vec<u8> {
    let mut message = vec![0; bits.div_ceil(8)];
    (0..bits).for_each(|k| bits::set(&mut message, k, rng.random()));
    message
}

fn signs(message: &[u8], bits: usize, coded_bits: usize) -> Vec<Soft> {
    let mut coded = vec![0; coded_bits.div_ceil(8)];
    encode(SimdLevel::detect(), message, bits, &mut coded, coded_bits);
    (0..coded_bits).map(|k| 1 - 2 * Soft::from(bits::get(&coded, k))).collect()
}

#[test]
fn every_level_encodes_like_the_twin() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for case in 0..600 {
        let (bits, coded_bits) = (MEMORY + case % 150, rng.random_range(0..600));
        let message: [u8; 20] = rng.random();
        let run = |level| {
            let mut coded = [0xa5; 80];
            encode(level, &message, bits, &mut coded, coded_bits);
            coded
        };
        for level in SimdLevel::available() {
            assert_eq!(run(level), run(SimdLevel::SCALAR), "{level} {bits} {coded_bits}");
        }
    }
}

#[test]
fn every_level_decodes_like_the_twin_and_allocates_nothing() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let mut decoders: Vec<_> =
        SimdLevel::available().map(|level| Decoder::new(level, 130)).collect();
    for bits in MEMORY..=130 {
        let message = random_message(&mut rng, bits);
        let clean: Vec<_> = signs(&message, bits, 3 * bits).iter().map(|s| s * Soft::MAX).collect();
        let noise = [0, 1, 170, Soft::MAX].map(|gain| -> Vec<Soft> {
            let length = rng.random_range(0..600);
            (0..length).map(|_| gain.saturating_mul(rng.random_range(-3..=3))).collect()
        });
        let candidates = [&clean[..], &noise[0], &noise[1], &noise[2], &noise[3]];
        for decoder in &mut decoders {
            let allocations = allocation_counter::measure(|| decoder.decode(bits, &candidates));
            assert_eq!(allocations.count_total, 0);
            assert_eq!(decoder.message(0), message, "{bits}");
        }
        for (decoder, candidate) in decoders.iter().flat_map(|d| (1..5).map(move |c| (d, c))) {
            assert_eq!(decoder.message(candidate), decoders[0].message(candidate), "{bits}");
        }
    }
}

/// The correlation of the most likely message: a search from each state back to the same state.
fn best_correlation(bits: usize, soft: &[Soft]) -> i32 {
    let mut branches = vec![[0; 128]; bits];
    let buffer = (0..3).flat_map(|stream| interleaved_order(bits).map(move |k| (stream, k)));
    for ((stream, k), &soft) in zip(buffer.cycle(), soft) {
        for (history, branch) in zip(0..128, &mut branches[k]) {
            *branch += i32::from(if output(history, stream) == 0 { soft } else { -soft });
        }
    }
    let from = |start| {
        let first = std::array::from_fn(|state| if state == start { 0 } else { i32::MIN / 2 });
        branches.iter().fold(first, |metrics: [i32; 64], branch| {
            std::array::from_fn(|to| {
                (metrics[to / 2] + branch[to]).max(metrics[to / 2 + 32] + branch[to + 64])
            })
        })[start]
    };
    (0..64).map(from).max().unwrap()
}

#[test]
fn errors_are_nearly_all_those_of_maximum_likelihood() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let mut decoder = Decoder::new(SimdLevel::detect(), 60);
    // The last figure is the excess allowed, in per cent.
    let cases = [(40, 120, 1.0, 15), (56, 144, 0.92, 15), (56, 112, 0.78, 15), (48, 72, 0.62, 40)];
    for (bits, coded_bits, sigma, excess) in cases {
        let (mut errors, mut unavoidable) = (0, 0);
        for _ in 0..10_000 {
            let message = random_message(&mut rng, bits);
            let sent = signs(&message, bits, coded_bits);
            let mut receive =
                |s| 64.0 * (f32::from(s) + sigma * rng.sample::<f32, _>(StandardNormal));
            let soft: Vec<_> = sent.iter().map(|&s| receive(s).round() as Soft).collect();
            decoder.decode(bits, &[&soft]);
            if decoder.message(0) != message {
                let correlation =
                    zip(&sent, &soft).map(|(sign, soft)| i32::from(sign * soft)).sum();
                errors += 1;
                unavoidable += u32::from(best_correlation(bits, &soft) > correlation);
            }
        }
        assert!(errors > 100, "{errors} errors are too few to compare");
        assert!(100 * errors <= (100 + excess) * unavoidable, "{errors} for {unavoidable}");
    }
}

#[test]
fn most_wrong_messages_are_one_detour_from_the_right_one() {
    let (mut rng, mut decoder) =
        (Xoshiro256PlusPlus::seed_from_u64(9), Decoder::new(SimdLevel::detect(), 48));
    let word = |message: &[u8]| message.iter().fold(0, |word, &byte| word << 8 | u128::from(byte));
    let (mut wrong, mut mended) = (0, 0);
    for _ in 0..4000 {
        let message = random_message(&mut rng, 48);
        let noisy = |&sign: &Soft| {
            (16.0 * (f32::from(sign) + rng.sample::<f32, _>(StandardNormal))) as Soft
        };
        let soft: Vec<_> = signs(&message, 48, 144).iter().map(noisy).collect();
        decoder.decode(48, &[&soft]);
        let errors = word(decoder.message(0)) ^ word(&message);
        wrong += usize::from(errors != 0);
        mended += usize::from(errors != 0 && decoder.detours(&soft).any(|flips| flips == errors));
    }
    assert!(wrong > 40 && 2 * mended > wrong, "{mended} of {wrong}");
}

#[test]
fn every_level_finds_the_detours_of_the_twin() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(4);
    for bits in MEMORY..=128 {
        let length = rng.random_range(bits / 2..4 * bits);
        let soft: Vec<Soft> = (0..length).map(|_| rng.random_range(-99..=99)).collect();
        let run = |level| {
            let mut decoder = Decoder::new(level, bits);
            decoder.decode(bits, &[&soft]);
            decoder.detours(&soft).collect::<Vec<_>>()
        };
        let twin = run(SimdLevel::SCALAR);
        assert!(twin.len() == bits && twin.iter().all(|flips| flips.ilog2() < bits as u32));
        assert!(SimdLevel::available().skip(1).all(|level| run(level) == twin), "{bits}");
    }
}

#[test]
fn a_long_message_comes_back() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
    for bits in [133, 134, 135, 192, 261, 262, 263, 1032] {
        let message = random_message(&mut rng, bits);
        for level in SimdLevel::available() {
            let mut decoder = Decoder::new(level, bits);
            decoder.decode(bits, &[&signs(&message, bits, 2 * bits), &[0; 99]]);
            assert_eq!(decoder.message(0), message, "{level} {bits}");
            assert!(decoder.message(1).iter().all(|&byte| byte == 0), "{level} {bits}");
        }
    }
}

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

/// A wrong message that fits the input better than the right one defeats any decoder, so those
/// errors are a lower bound on the errors of maximum-likelihood decoding.
#[test]
fn errors_are_nearly_all_those_of_maximum_likelihood() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let mut decoder = Decoder::new(SimdLevel::detect(), 60);
    for (bits, coded_bits, sigma) in
        [(40, 120, 1.0), (56, 144, 0.92), (48, 72, 0.62), (58, 72, 0.5)]
    {
        let (mut errors, mut unavoidable) = (0, 0);
        for _ in 0..10_000 {
            let message = random_message(&mut rng, bits);
            let sent = signs(&message, bits, coded_bits);
            let mut receive =
                |s| 64.0 * (f32::from(s) + sigma * rng.sample::<f32, _>(StandardNormal));
            let soft: Vec<_> = sent.iter().map(|&s| receive(s).round() as Soft).collect();
            decoder.decode(bits, &[&soft]);
            if decoder.message(0) != message {
                let fit = |signs: &[Soft]| -> i32 {
                    std::iter::zip(signs, &soft).map(|(sign, soft)| i32::from(sign * soft)).sum()
                };
                errors += 1;
                unavoidable +=
                    u32::from(fit(&signs(decoder.message(0), bits, coded_bits)) >= fit(&sent));
            }
        }
        println!("{bits} in {coded_bits} bits: {errors} errors, {unavoidable} unavoidable");
        assert!((50..1000).contains(&errors) && errors <= 2 * unavoidable);
    }
}

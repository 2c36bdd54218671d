//! Inputs that the benchmarks share. Each benchmark runs at every SIMD level of this CPU.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::Complex32;

/// The same pseudo-random bytes in every run.
pub fn bytes(count: usize) -> Vec<u8> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..count).map(|_| rng.random()).collect()
}

/// The same pseudo-random samples in every run, uniform in the unit square.
pub fn samples(count: usize) -> Vec<Complex32> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let mut part = || rng.random_range(-1.0..1.0);
    (0..count).map(|_| Complex32::new(part(), part())).collect()
}

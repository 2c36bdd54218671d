//! A real factor on every element of a slice.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::{Complex32, SimdLevel};

/// Multiplies `values` by `gain`.
pub fn scale(level: SimdLevel, gain: f32, values: &mut [Complex32]) {
    scale_real(level, gain, bytemuck::cast_slice_mut(values));
}

/// The same for real `values`.
pub fn scale_real(level: SimdLevel, gain: f32, values: &mut [f32]) {
    select!(level, plain(gain, values), simd => lanes(simd, gain, values));
}

fn plain(gain: f32, values: &mut [f32]) {
    values.iter_mut().for_each(|value| *value *= gain);
}

#[simd]
fn lanes<S: Simd>(simd: S, gain: f32, values: &mut [f32]) {
    let mut blocks = values.chunks_exact_mut(S::f32s::LEN);
    for block in &mut blocks {
        (S::f32s::from_slice(simd, block) * gain).store_slice(block);
    }
    plain(gain, blocks.into_remainder());
}

#[cfg(test)]
pub(crate) mod tests {
    use std::iter::zip;

    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    pub fn noise(seed: u64, count: usize) -> Vec<Complex32> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut part = || rng.random_range(-1.0..1.0);
        (0..count).map(|_| Complex32::new(part(), part())).collect()
    }

    #[track_caller]
    pub fn assert_near(found: &[Complex32], expected: &[Complex32], tolerance: f32) {
        assert_eq!(found.len(), expected.len());
        for (index, (found, expected)) in zip(found, expected).enumerate() {
            assert!((found - expected).norm() <= tolerance, "{found} for {expected} at {index}");
        }
    }

    #[test]
    fn every_level_agrees_with_the_twin() {
        for level in SimdLevel::available() {
            for length in 0..20 {
                let (mut found, mut expected) = (noise(1, length), noise(1, length));
                scale(level, 0.3, &mut found);
                scale(SimdLevel::SCALAR, 0.3, &mut expected);
                assert_eq!(found, expected);
            }
        }
    }
}

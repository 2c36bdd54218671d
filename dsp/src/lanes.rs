//! Complex values in SIMD lanes, interleaved as they are in memory.
//!
//! Everything here is inlined into its caller, which must be marked `#[simd]`.

use std::ops::{Add, Mul, Sub};

use bytemuck::{cast_slice, cast_slice_mut};
use fearless_simd::prelude::*;

use crate::Complex32;

/// [`Lanes::LEN`] complex values: re, im, re, im, …
#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd>(pub S::f32s);

impl<S: Simd> Lanes<S> {
    /// Complex values in a vector: 2, 4 or 8.
    pub const LEN: usize = S::f32s::LEN / 2;

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self(S::f32s::splat(simd, 0.0))
    }

    #[inline(always)]
    pub fn splat(simd: S, value: Complex32) -> Self {
        Self(S::u64s::splat(simd, bytemuck::cast(value)).bitcast())
    }

    /// The first [`Lanes::LEN`] of `values`.
    #[inline(always)]
    pub fn load(simd: S, values: &[Complex32]) -> Self {
        Self(S::f32s::from_slice(simd, cast_slice(&values[..Self::LEN])))
    }

    /// Overwrites the first [`Lanes::LEN`] of `values`.
    #[inline(always)]
    pub fn store(self, values: &mut [Complex32]) {
        self.0.store_slice(cast_slice_mut(&mut values[..Self::LEN]));
    }

    /// Reorders the four floats of every two values. A constant `order` compiles to one shuffle.
    #[inline(always)]
    pub fn shuffle(self, order: [u8; 4]) -> Self {
        let simd = self.0.token();
        let words = order.map(|float| 0x0302_0100 + 0x0404_0404 * u32::from(float));
        let bytes = S::u32s::block_splat(words.simd_into(simd)).to_bytes();
        Self(self.0.swizzle_dyn_within_blocks(bytes))
    }

    /// Negates those of the four floats of every two values that `which` names.
    #[inline(always)]
    pub fn negate(self, which: [bool; 4]) -> Self {
        let signs = which.map(|negate| u32::from(negate) << 31).simd_into(self.0.token());
        Self((self.0.to_bits() ^ S::u32s::block_splat(signs)).bitcast())
    }

    /// Exchanges the real and the imaginary part.
    #[inline(always)]
    pub fn swap(self) -> Self {
        self.shuffle([1, 0, 3, 2])
    }

    /// The real part, in both floats of each value.
    #[inline(always)]
    pub fn re(self) -> S::f32s {
        self.shuffle([0, 0, 2, 2]).0
    }

    /// The imaginary part, in both floats of each value.
    #[inline(always)]
    pub fn im(self) -> S::f32s {
        self.shuffle([1, 1, 3, 3]).0
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        self.negate([false, true, false, true])
    }

    /// `self` · j.
    #[inline(always)]
    pub fn times_j(self) -> Self {
        self.conj().swap()
    }

    /// `self` · `other`*.
    #[inline(always)]
    pub fn mul_conj(self, other: Self) -> Self {
        Self(self.0.mul_add(other.re(), self.swap().conj().0 * other.im()))
    }

    /// `self` times a real factor: an `f32`, or a vector that has it in both floats of each value.
    #[inline(always)]
    pub fn scale(self, factor: impl SimdInto<S::f32s, S>) -> Self {
        Self(self.0 * factor.simd_into(self.0.token()))
    }

    /// |`self`|², in both floats of each value.
    #[inline(always)]
    pub fn norm_sqr(self) -> S::f32s {
        let squares = Self(self.0 * self.0);
        squares.0 + squares.swap().0
    }

    /// The sum over the lanes.
    #[inline(always)]
    pub fn sum(self) -> Complex32 {
        Complex32::new(self.re().reduce_sum(), self.im().reduce_sum()) * 0.5
    }
}

impl<S: Simd> Add for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl<S: Simd> Sub for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

/// The complex product. Put a factor that a loop does not change on the left.
impl<S: Simd> Mul for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(self.0.mul_add(other.re(), self.times_j().0 * other.im()))
    }
}

/// Where the blocks of `step` start that cover `length` ≥ `step` elements. The last overlaps the one
/// before it, so a kernel whose output is not also its input needs no code for the tail.
#[inline(always)]
pub(crate) fn block_starts(length: usize, step: usize) -> impl Iterator<Item = usize> {
    let last = length - step;
    (0..length.div_ceil(step)).map(move |block| (block * step).min(last))
}

/// What the tests of kernels on complex values share.
#[cfg(test)]
pub(crate) mod testing {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use crate::Complex32;

    /// Fills outputs beforehand, to show what a kernel fails to write.
    pub const DIRT: Complex32 = Complex32::new(7e7, -7e7);

    /// Complex Gaussian values of variance 1.
    pub fn samples(seed: u64, count: usize) -> Vec<Complex32> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut part = || rng.sample::<f32, _>(StandardNormal) * 0.5_f32.sqrt();
        (0..count).map(|_| Complex32::new(part(), part())).collect()
    }

    #[track_caller]
    pub fn assert_close(actual: &[Complex32], expected: &[Complex32], tolerance: f32) {
        assert_eq!(actual.len(), expected.len());
        for (index, (a, b)) in actual.iter().zip(expected).enumerate() {
            assert!((a - b).norm() <= tolerance, "{a} for {b} at {index} of {}", actual.len());
        }
    }
}

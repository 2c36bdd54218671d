//! Two vectors of elements with their real and imaginary parts apart, so that products need no shuffle.

use std::ops::{Add, Mul, Sub};

use fearless_simd::prelude::*;

use crate::Complex32;
use crate::lanes::Lanes;

/// A 128-bit block has a pair of elements from the first vector, and then one from the second.
#[derive(Clone, Copy)]
pub(crate) struct Parts<S: Simd> {
    pub re: S::f32s,
    pub im: S::f32s,
}

impl<S: Simd> Parts<S> {
    /// The number of elements.
    pub const LEN: usize = S::f32s::LEN;

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { re: S::f32s::splat(simd, 0.0), im: S::f32s::splat(simd, 0.0) }
    }

    #[inline(always)]
    pub fn of(vectors: [Lanes<S>; 2]) -> Self {
        let sources = [0, 0, 1, 1];
        Self { re: pick(vectors, sources, [0, 2, 0, 2]), im: pick(vectors, sources, [1, 3, 1, 3]) }
    }

    /// The elements of `plane` from `at` on.
    #[inline(always)]
    pub fn load(simd: S, plane: &[Complex32], at: usize) -> Self {
        Self::of(vectors(simd, plane, at))
    }

    /// The inverse of [`Self::of`].
    #[inline(always)]
    pub fn vectors(self) -> [Lanes<S>; 2] {
        let (parts, sources) = ([Lanes::<S>(self.re), Lanes(self.im)], [0, 1, 0, 1]);
        [Lanes(pick(parts, sources, [0, 0, 1, 1])), Lanes(pick(parts, sources, [2, 2, 3, 3]))]
    }

    /// Overwrites the elements of `plane` from `at` on.
    #[inline(always)]
    pub fn store(self, plane: &mut [Complex32], at: usize) {
        let (first, second) = plane[at..at + Self::LEN].split_at_mut(Lanes::<S>::LEN);
        let vectors = self.vectors();
        vectors[0].store(first);
        vectors[1].store(second);
    }

    /// Like [`Self::store`], for one real value per element.
    #[inline(always)]
    pub fn store_real(values: S::f32s, plane: &mut [f32], at: usize) {
        let pairs: S::f64s = values.bitcast();
        let (first, second) = pairs.deinterleave(pairs);
        let is_first = S::mask64s::from_bitmask(values.token(), (1 << (S::f64s::LEN / 2)) - 1);
        is_first
            .select(first, second)
            .bitcast::<S::f32s>()
            .store_slice(&mut plane[at..at + Self::LEN]);
    }

    #[inline(always)]
    pub fn scale(self, factor: impl SimdInto<S::f32s, S>) -> Self {
        let factor = factor.simd_into(self.re.token());
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self` · `other`*.
    #[inline(always)]
    pub fn mul_conj(self, other: Self) -> Self {
        let re = self.re.mul_add(other.re, self.im * other.im);
        Self { re, im: self.im.mul_sub(other.re, self.re * other.im) }
    }

    /// `sum` + Re(`self`* · `other`).
    #[inline(always)]
    pub fn add_dot(self, other: Self, sum: S::f32s) -> S::f32s {
        self.im.mul_add(other.im, self.re.mul_add(other.re, sum))
    }

    /// `self` + `x`* · `y`.
    #[inline(always)]
    pub fn add_product(self, x: Self, y: Self) -> Self {
        Self { re: x.add_dot(y, self.re), im: (-x.im).mul_add(y.re, x.re.mul_add(y.im, self.im)) }
    }
}

impl<S: Simd> Add for Parts<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Parts<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul for Parts<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let re = self.re.mul_sub(other.re, self.im * other.im);
        Self { re, im: self.re.mul_add(other.im, self.im * other.re) }
    }
}

/// The two vectors of `plane` from `at` on.
#[inline(always)]
pub(crate) fn vectors<S: Simd>(simd: S, plane: &[Complex32], at: usize) -> [Lanes<S>; 2] {
    let (first, second) = plane[at..at + Parts::<S>::LEN].split_at(Lanes::<S>::LEN);
    [Lanes::load(simd, first), Lanes::load(simd, second)]
}

/// Exchanges the values of the two elements of each pair.
#[inline(always)]
pub(crate) fn partner<S: Simd>(values: S::f32s) -> S::f32s {
    Lanes::<S>(values).swap().0
}

/// Float i of each block is float `order[i]` of that block in vector `sources[i]`. On x86 that
/// compiles to one shuffle.
#[inline(always)]
fn pick<S: Simd>([first, second]: [Lanes<S>; 2], sources: [u32; 4], order: [u8; 4]) -> S::f32s {
    let is_first = S::u32s::block_splat(sources.simd_into(first.0.token())).simd_eq(0);
    is_first.select(first.shuffle(order).0, second.shuffle(order).0)
}

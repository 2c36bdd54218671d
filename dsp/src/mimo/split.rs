//! Complex values with their parts in separate vectors, which spares the algebra all shuffles.

use std::ops::{Add, Sub};

use fearless_simd::prelude::*;

use crate::Complex32;
use crate::lanes::Lanes;

/// The values of two [`Lanes`]. Each 128-bit block has two of the first and then two of the second,
/// since shuffles that leave their block are slow.
#[derive(Clone, Copy)]
pub(super) struct Split<S: Simd> {
    pub re: S::f32s,
    pub im: S::f32s,
}

/// For vectors in the order of a [`Split`]: the floats of one `half` of its values, side by side.
#[inline(always)]
pub(super) fn pair_up<S: Simd>(even: S::f32s, odd: S::f32s, half: usize) -> S::f32s {
    let parts = [even.as_slice(), odd.as_slice()];
    S::f32s::from_fn(
        even.token(),
        #[inline(always)]
        |lane| parts[lane % 2][lane / 4 * 4 + 2 * half + lane % 4 / 2],
    )
}

impl<S: Simd> Split<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { re: S::f32s::splat(simd, 0.0), im: S::f32s::splat(simd, 0.0) }
    }

    #[inline(always)]
    pub fn load(simd: S, values: &[Complex32]) -> Self {
        let values = &values[..S::f32s::LEN];
        let (low, high) =
            (Lanes::load(simd, values), Lanes::load(simd, &values[Lanes::<S>::LEN..]));
        let halves = [low.0.as_slice(), high.0.as_slice()];
        let pick =
            |lane: usize, part: usize| halves[lane / 2 % 2][lane / 4 * 4 + lane % 2 * 2 + part];
        Self {
            re: S::f32s::from_fn(
                simd,
                #[inline(always)]
                |lane| pick(lane, 0),
            ),
            im: S::f32s::from_fn(
                simd,
                #[inline(always)]
                |lane| pick(lane, 1),
            ),
        }
    }

    #[inline(always)]
    pub fn store(self, values: &mut [Complex32]) {
        for half in 0..2 {
            Lanes::<S>(pair_up::<S>(self.re, self.im, half))
                .store(&mut values[half * Lanes::<S>::LEN..]);
        }
    }

    #[inline(always)]
    pub fn scale(self, factor: impl SimdInto<S::f32s, S>) -> Self {
        let factor = factor.simd_into(self.re.token());
        Self { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        let re = self.re.mul_sub(other.re, self.im * other.im);
        Self { re, im: self.re.mul_add(other.im, self.im * other.re) }
    }

    /// `self` · `other`*.
    #[inline(always)]
    pub fn times_conj(self, other: Self) -> Self {
        let re = self.re.mul_add(other.re, self.im * other.im);
        Self { re, im: self.im.mul_sub(other.re, self.re * other.im) }
    }

    /// Re(`self` · `other`*) + `sum`.
    #[inline(always)]
    pub fn dot_plus(self, other: Self, sum: S::f32s) -> S::f32s {
        self.re.mul_add(other.re, self.im.mul_add(other.im, sum))
    }

    /// `self` · `other`* + `sum`.
    #[inline(always)]
    pub fn times_conj_plus(self, other: Self, sum: Self) -> Self {
        let im = self.im.mul_sub(other.re, self.re.mul_sub(other.im, sum.im));
        Self { re: self.dot_plus(other, sum.re), im }
    }
}

impl<S: Simd> Add for Split<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Split<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

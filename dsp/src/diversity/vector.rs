//! The SIMD bodies. A pair of elements fills a 128-bit block, so no shuffle leaves its block.

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};
use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::{MAX_ANTENNAS, TINY, combine_plain, maximum_ratio_plain, precode_plain};
use crate::Complex32;
use crate::lanes::{Lanes, block_starts};

/// Exchanges the two elements of each pair.
#[inline(always)]
fn partner<S: Simd>(values: Lanes<S>) -> Lanes<S> {
    values.shuffle([2, 3, 0, 1])
}

/// The lanes, from element `at` on, that belong to ports 0 and 2 of four.
#[inline(always)]
fn even_pairs<S: Simd>(simd: S, at: usize) -> S::mask32s {
    const PAIRS: [u32; 20] = [0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0];
    S::u32s::from_slice(simd, &PAIRS[2 * (at & 2)..][..S::u32s::LEN]).simd_eq(0)
}

#[inline(always)]
fn weights(noise: &[f32], scale: f32) -> [f32; MAX_ANTENNAS] {
    let mut weights = [0.0; MAX_ANTENNAS];
    zip(&mut weights, noise).for_each(|(weight, noise)| *weight = scale / noise.max(TINY));
    weights
}

/// Stores real values that are given in both floats of each element.
#[inline(always)]
fn store_real<S: Simd>(values: S::f32s, output: &mut [f32]) {
    let length = Lanes::<S>::LEN;
    output[..length].copy_from_slice(&values.unzip_low(values).as_slice()[..length]);
}

/// A sum of products x* · y, whose parts are brought together only at the end.
#[derive(Clone, Copy)]
struct Products<S: Simd> {
    straight: Lanes<S>,
    crossed: Lanes<S>,
}

impl<S: Simd> Products<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self { straight: Lanes::zero(simd), crossed: Lanes::zero(simd) }
    }

    #[inline(always)]
    fn add(&mut self, x: Lanes<S>, y: Lanes<S>) {
        self.straight.0 = x.0.mul_add(y.0, self.straight.0);
        self.crossed.0 = x.0.mul_add(y.swap().0, self.crossed.0);
    }

    #[inline(always)]
    fn total(self) -> Lanes<S> {
        let simd = self.straight.0.token();
        let is_real = S::u32s::block_splat([0, 1, 0, 1].simd_into(simd)).simd_eq(0);
        let (straight, crossed) = (self.straight.0, self.crossed.0);
        Lanes(is_real.select(straight, -crossed)) + Lanes(is_real.select(crossed, straight)).swap()
    }
}

#[simd]
pub(super) fn precode<S: Simd>(simd: S, symbols: &[Complex32], ports: &mut [&mut [Complex32]]) {
    if symbols.len() < Lanes::<S>::LEN {
        return precode_plain(symbols, ports);
    }
    let (starts, zero) = (block_starts(symbols.len(), Lanes::<S>::LEN), Lanes::zero(simd).0);
    match ports {
        [first, second] => {
            for at in starts {
                let [direct, mirrored] = encode(simd, &symbols[at..]);
                direct.store(&mut first[at..]);
                mirrored.store(&mut second[at..]);
            }
        }
        [first, second, third, fourth] => {
            for at in starts {
                let ([direct, mirrored], even) =
                    (encode(simd, &symbols[at..]), even_pairs(simd, at));
                Lanes::<S>(even.select(direct.0, zero)).store(&mut first[at..]);
                Lanes::<S>(even.select(zero, direct.0)).store(&mut second[at..]);
                Lanes::<S>(even.select(mirrored.0, zero)).store(&mut third[at..]);
                Lanes::<S>(even.select(zero, mirrored.0)).store(&mut fourth[at..]);
            }
        }
        _ => unreachable!("the caller allows two or four ports"),
    }
}

/// (x₀, x₁) / √2 and (−x₁*, x₀*) / √2.
#[inline(always)]
fn encode<S: Simd>(simd: S, symbols: &[Complex32]) -> [Lanes<S>; 2] {
    let direct = Lanes::load(simd, symbols).scale(FRAC_1_SQRT_2);
    [direct, partner(direct).negate([true, false, false, true])]
}

#[simd]
pub(super) fn maximum_ratio<S: Simd>(
    simd: S,
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    if symbols.len() < Lanes::<S>::LEN {
        return maximum_ratio_plain(received, channel, noise, symbols, snr);
    }
    let weights = weights(noise, 1.0);
    for at in block_starts(symbols.len(), Lanes::<S>::LEN) {
        let (mut matched, mut squares) = (Products::new(simd), Lanes::zero(simd));
        for ((r, h), &weight) in zip(zip(received, channel), &weights) {
            let h = Lanes::load(simd, &h[at..]);
            matched.add(h.scale(weight), Lanes::load(simd, &r[at..]));
            squares.0 = h.scale(weight).0.mul_add(h.0, squares.0);
        }
        let gain = (squares + squares.swap()).0;
        Lanes::<S>(matched.total().0 / gain.max_precise(TINY)).store(&mut symbols[at..]);
        store_real::<S>(gain, &mut snr[at..]);
    }
}

#[inline(always)]
pub(super) fn combine<S: Simd>(
    simd: S,
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let shape = (symbols.len() >= Lanes::<S>::LEN, received.len(), channel.len());
    let body = match shape {
        (true, 1, 2) => combine_shape::<S, 1, 2>,
        (true, 1, 4) => combine_shape::<S, 1, 4>,
        (true, 2, 4) => combine_shape::<S, 2, 4>,
        (true, 2, 8) => combine_shape::<S, 2, 8>,
        (true, 4, 8) => combine_shape::<S, 4, 8>,
        (true, 4, 16) => combine_shape::<S, 4, 16>,
        _ => return combine_plain(received, channel, noise, symbols, snr),
    };
    body(simd, received, channel, noise, symbols, snr);
}

/// Cuts planes to one length, so that a loop checks its bounds once for all of them.
#[inline(always)]
fn equally_long<'a, const COUNT: usize>(
    planes: &[&'a [Complex32]],
    length: usize,
) -> [&'a [Complex32]; COUNT] {
    let mut cut = [&planes[0][..length]; COUNT];
    for index in 1..COUNT {
        cut[index] = &planes[index][..length];
    }
    cut
}

/// Sums over the antennas element by element, and lets the partners of a pair meet only afterwards.
#[simd]
fn combine_shape<S: Simd, const ANTENNAS: usize, const LINKS: usize>(
    simd: S,
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let (length, weights) = (symbols.len(), weights(noise, 0.5));
    let (received, snr) = (equally_long::<ANTENNAS>(received, length), &mut snr[..length]);
    let channel = equally_long::<LINKS>(channel, length);
    let (firsts, seconds) = channel.split_at(LINKS / 2);
    for at in block_starts(length, Lanes::<S>::LEN) {
        let [mut a_r, mut b_r, mut a_b] = [Products::new(simd); 3];
        let [mut a_a, mut b_b] = [Lanes::zero(simd); 2];
        for antenna in 0..ANTENNAS {
            let mut a = Lanes::load(simd, &firsts[antenna][at..]);
            let mut b = Lanes::load(simd, &seconds[antenna][at..]);
            if LINKS == 4 * ANTENNAS {
                let even = even_pairs(simd, at);
                a.0 = even.select(a.0, Lanes::load(simd, &firsts[ANTENNAS + antenna][at..]).0);
                b.0 = even.select(b.0, Lanes::load(simd, &seconds[ANTENNAS + antenna][at..]).0);
            }
            let r = Lanes::load(simd, &received[antenna][at..]);
            let (weighted_a, weighted_b) = (a.scale(weights[antenna]), b.scale(weights[antenna]));
            a_r.add(weighted_a, r);
            b_r.add(weighted_b, r);
            a_b.add(weighted_a, b);
            a_a.0 = weighted_a.0.mul_add(a.0, a_a.0);
            b_b.0 = weighted_b.0.mul_add(b.0, b_b.0);
        }
        let matched = a_r.total() + partner(b_r.total()).negate([false, true, true, false]);
        let squares = a_a + partner(b_b);
        let gain = squares + squares.swap();
        let signed = a_b.total().negate([true, true, false, false]);
        let leak = signed + partner(signed);
        separate([matched, gain, leak], &mut symbols[at..], &mut snr[at..]);
    }
}

/// Frees each symbol of what its partner leaks into it.
#[inline(always)]
fn separate<S: Simd>(
    [matched, gain, leak]: [Lanes<S>; 3],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let cancel = Lanes::<S>(leak.0 / (partner(gain).0 + 1.0));
    let explained = Lanes::<S>(cancel.0 * leak.0);
    let left = (gain - explained - explained.swap()).0;
    let cleaned = (matched - cancel.mul_conj(partner(matched))).scale(SQRT_2);
    Lanes::<S>(cleaned.0 / left.max(TINY)).store(symbols);
    store_real::<S>(left.max_precise(0.0), snr);
}

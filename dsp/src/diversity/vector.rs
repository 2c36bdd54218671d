//! The SIMD bodies. A pair of elements fills a 128-bit block, so no shuffle leaves its block.

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::{TINY, combine_plain, precode_plain};
use crate::Complex32;
use crate::lanes::{Lanes, block_starts};
use crate::parts::{Parts, partner, vectors};

/// The lanes, from element `at` on, that belong to ports 0 and 2 of four.
#[inline(always)]
fn even_pairs<S: Simd>(simd: S, at: usize) -> S::mask32s {
    const PAIRS: [u32; 20] = [0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0];
    S::u32s::from_slice(simd, &PAIRS[2 * (at & 2)..][..S::u32s::LEN]).simd_eq(0)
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
    [direct, direct.shuffle([2, 3, 0, 1]).negate([true, false, false, true])]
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
    let shape = (symbols.len() >= Parts::<S>::LEN, received.len(), channel.len());
    let body = match shape {
        (true, 1, 1) => maximum_ratio::<S, 1>,
        (true, 2, 2) => maximum_ratio::<S, 2>,
        (true, 4, 4) => maximum_ratio::<S, 4>,
        (true, 1, 2) => alamouti::<S, 1, 2>,
        (true, 1, 4) => alamouti::<S, 1, 4>,
        (true, 2, 4) => alamouti::<S, 2, 4>,
        (true, 2, 8) => alamouti::<S, 2, 8>,
        (true, 4, 8) => alamouti::<S, 4, 8>,
        (true, 4, 16) => alamouti::<S, 4, 16>,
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

#[simd]
fn maximum_ratio<S: Simd, const ANTENNAS: usize>(
    simd: S,
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let length = symbols.len();
    let weights: [f32; ANTENNAS] = std::array::from_fn(|antenna| noise[antenna].max(TINY).recip());
    let (received, snr) = (equally_long::<ANTENNAS>(received, length), &mut snr[..length]);
    let channel = equally_long::<ANTENNAS>(channel, length);
    for at in block_starts(length, Parts::<S>::LEN) {
        let (mut matched, mut gain) = (Parts::zero(simd), S::f32s::splat(simd, 0.0));
        for antenna in 0..ANTENNAS {
            let h = Parts::load(simd, channel[antenna], at);
            let weighted = h.scale(S::f32s::splat(simd, weights[antenna]));
            matched = matched.add_product(weighted, Parts::load(simd, received[antenna], at));
            gain = weighted.add_dot(h, gain);
        }
        matched.scale(S::f32s::splat(simd, 1.0) / at_least::<S>(gain, TINY)).store(symbols, at);
        Parts::<S>::store_real(gain, snr, at);
    }
}

#[simd]
fn alamouti<S: Simd, const ANTENNAS: usize, const LINKS: usize>(
    simd: S,
    received: &[&[Complex32]],
    channel: &[&[Complex32]],
    noise: &[f32],
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let length = symbols.len();
    let mut weights: [f32; ANTENNAS] =
        std::array::from_fn(|antenna| 0.5 / noise[antenna].max(TINY));
    // A single antenna's weight is left out of the sums.
    let unit = if ANTENNAS == 1 { std::mem::replace(&mut weights[0], 1.0) } else { 1.0 };
    let (received, snr) = (equally_long::<ANTENNAS>(received, length), &mut snr[..length]);
    let channel = equally_long::<LINKS>(channel, length);
    // The chain from load to store is too long for the CPU to overlap the loop's turns by itself, so
    // each turn does a third of it for each of three places.
    let last = length - Parts::<S>::LEN;
    let mut summed = (Sums::new(simd, &received, &channel, weights, 0), 0);
    let mut cleaned = (summed.0.separate(unit), 0);
    for at in (Parts::<S>::LEN..length).step_by(Parts::<S>::LEN) {
        cleaned.0.store(unit, symbols, snr, cleaned.1);
        cleaned = (summed.0.separate(unit), summed.1);
        summed = (Sums::new(simd, &received, &channel, weights, at.min(last)), at.min(last));
    }
    cleaned.0.store(unit, symbols, snr, cleaned.1);
    summed.0.separate(unit).store(unit, symbols, snr, summed.1);
}

/// Symbols times their gain, and that gain.
#[derive(Clone, Copy)]
struct Cleaned<S: Simd>(Parts<S>, S::f32s);

impl<S: Simd> Cleaned<S> {
    #[inline(always)]
    fn store(self, unit: f32, symbols: &mut [Complex32], snr: &mut [f32], at: usize) {
        let gain = at_least::<S>(self.1, TINY);
        self.0.scale(S::f32s::splat(gain.token(), SQRT_2) / gain).store(symbols, at);
        Parts::<S>::store_real((gain - TINY) * unit, snr, at);
    }
}

/// The sums over the antennas of [`combine_plain`].
#[derive(Clone, Copy)]
struct Sums<S: Simd> {
    matched: Parts<S>,
    gain: S::f32s,
    /// Negated in the second element of each pair.
    leak: Parts<S>,
}

impl<S: Simd> Sums<S> {
    /// Sums element by element, and lets the partners of a pair meet only afterwards.
    #[inline(always)]
    fn new<const ANTENNAS: usize, const LINKS: usize>(
        simd: S,
        received: &[&[Complex32]; ANTENNAS],
        channel: &[&[Complex32]; LINKS],
        weights: [f32; ANTENNAS],
        at: usize,
    ) -> Self {
        let [mut a_r, mut r_b, mut a_b] = [Parts::zero(simd); 3];
        let [mut a_a, mut b_b] = [S::f32s::splat(simd, 0.0); 2];
        for antenna in 0..ANTENNAS {
            let mut a = vectors(simd, channel[antenna], at);
            let mut b = vectors(simd, channel[LINKS / 2 + antenna], at);
            if LINKS == 4 * ANTENNAS {
                a = in_turn(simd, a, vectors(simd, channel[ANTENNAS + antenna], at), at);
                b = in_turn(simd, b, vectors(simd, channel[3 * ANTENNAS + antenna], at), at);
            }
            let (a, b, r) = (Parts::of(a), Parts::of(b), Parts::load(simd, received[antenna], at));
            let weight = S::f32s::splat(simd, weights[antenna]);
            let (weighted_a, weighted_b) = (a.scale(weight), b.scale(weight));
            (a_r, r_b) = (a_r.add_product(weighted_a, r), r_b.add_product(r, weighted_b));
            (a_a, b_b) = (weighted_a.add_dot(a, a_a), weighted_b.add_dot(b, b_b));
            a_b = a_b.add_product(weighted_a, b);
        }
        let signs = Lanes::splat(simd, Complex32::new(1.0, -1.0)).0;
        let matched = Parts {
            re: partner::<S>(r_b.re).mul_add(signs, a_r.re),
            im: partner::<S>(r_b.im).mul_add(signs, a_r.im),
        };
        let leak = Parts { re: partner::<S>(a_b.re) - a_b.re, im: partner::<S>(a_b.im) - a_b.im };
        Self { matched, gain: a_a + partner::<S>(b_b), leak }
    }

    /// Frees each symbol of what its partner leaks into it. All sums lack the factor `unit`.
    #[inline(always)]
    fn separate(self, unit: f32) -> Cleaned<S> {
        let (Self { matched, gain, leak }, simd) = (self, self.gain.token());
        let leak = Parts { re: Lanes::<S>(leak.re).conj().0, im: Lanes::<S>(leak.im).conj().0 };
        let cancel = leak.scale(S::f32s::splat(simd, -1.0) / (partner::<S>(gain) + unit.recip()));
        let other = Parts { re: partner::<S>(matched.re), im: partner::<S>(matched.im) };
        Cleaned(matched.add_product(other, cancel), cancel.add_dot(leak, gain))
    }
}

/// Gives `floor` for a NaN too.
#[inline(always)]
fn at_least<S: Simd>(values: S::f32s, floor: f32) -> S::f32s {
    values.simd_gt(floor).select(values, S::f32s::splat(values.token(), floor))
}

/// The pairs of `even` and of `odd` in turn, as four ports send them.
#[inline(always)]
fn in_turn<S: Simd>(simd: S, even: [Lanes<S>; 2], odd: [Lanes<S>; 2], at: usize) -> [Lanes<S>; 2] {
    [
        Lanes(even_pairs(simd, at).select(even[0].0, odd[0].0)),
        Lanes(even_pairs(simd, at + Lanes::<S>::LEN).select(even[1].0, odd[1].0)),
    ]
}

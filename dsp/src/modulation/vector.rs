//! The SIMD bodies. `DEPTH` is the bits on an axis.

use bytemuck::{cast_slice, cast_slice_mut};
use fearless_simd::prelude::*;
use fearless_simd::u8x16;
use fearless_simd_macros::simd;

use super::{MAX_POSITION, MAX_SNR, Modulation, demodulate_plain, unit};
use crate::lanes::{Lanes, block_starts};
use crate::{Complex32, SOFT_LIMIT, SOFT_PER_NAT, Soft};

/// This many symbols take whole bytes.
const GROUP: usize = 8;

#[inline(always)]
pub(super) fn modulate<S: Simd>(
    simd: S,
    modulation: Modulation,
    bits: &[u8],
    symbols: &mut [Complex32],
) {
    match modulation {
        Modulation::Qpsk => modulate_depth::<S, 1>(simd, bits, symbols),
        Modulation::Qam16 => modulate_depth::<S, 2>(simd, bits, symbols),
        Modulation::Qam64 => modulate_depth::<S, 3>(simd, bits, symbols),
        Modulation::Qam256 => modulate_depth::<S, 4>(simd, bits, symbols),
        Modulation::Qam1024 => modulate_depth::<S, 5>(simd, bits, symbols),
    }
}

#[inline(always)]
pub(super) fn demodulate<S: Simd>(
    simd: S,
    modulation: Modulation,
    symbols: &[Complex32],
    snr: &[f32],
    soft: &mut [Soft],
) {
    if symbols.len() < S::f32s::LEN {
        return demodulate_plain(modulation.bits() / 2, symbols, snr, soft);
    }
    match modulation {
        Modulation::Qpsk => demodulate_depth::<S, 1>(simd, symbols, snr, soft),
        Modulation::Qam16 => demodulate_depth::<S, 2>(simd, symbols, snr, soft),
        Modulation::Qam64 => demodulate_depth::<S, 3>(simd, symbols, snr, soft),
        Modulation::Qam256 => demodulate_depth::<S, 4>(simd, symbols, snr, soft),
        Modulation::Qam1024 => demodulate_depth::<S, 5>(simd, symbols, snr, soft),
    }
}

/// For each axis of a group: the two bytes that hold its bits, as the upper half of a word, and the
/// left shift that brings its first bit to the top.
const fn extraction(depth: usize) -> [[u32; 2 * GROUP]; 2] {
    let (mut table, mut lane) = ([[0; 2 * GROUP]; 2], 0);
    while lane < 2 * GROUP {
        let first = (lane / 2 * 2 * depth + lane % 2) as u32;
        table[0][lane] = (first / 8) << 24 | (first / 8 + 1) << 16;
        table[1][lane] = first % 8;
        lane += 1;
    }
    table
}

#[simd]
fn modulate_depth<S: Simd, const DEPTH: usize>(simd: S, bits: &[u8], symbols: &mut [Complex32]) {
    // Each group loads 16 bytes, so the last few read from a padded copy.
    let direct = (bits.len().saturating_sub(16).div_ceil(2 * DEPTH)).min(symbols.len() / GROUP);
    let (head, rest) = symbols.split_at_mut(direct * GROUP);
    for (index, group) in head.as_chunks_mut().0.iter_mut().enumerate() {
        modulate_group::<S, DEPTH>(simd, &bits[2 * DEPTH * index..], group);
    }
    let (left, mut padded) = (&bits[2 * DEPTH * direct..], [0; 32]);
    match left.first_chunk::<16>() {
        Some(bytes) => padded[..16].copy_from_slice(bytes),
        None => padded[..left.len()].copy_from_slice(left),
    }
    let (groups, tail) = rest.as_chunks_mut();
    for (index, group) in groups.iter_mut().enumerate() {
        modulate_group::<S, DEPTH>(simd, &padded[2 * DEPTH * index..], group);
    }
    if !tail.is_empty() {
        let mut group = [Complex32::ZERO; GROUP];
        modulate_group::<S, DEPTH>(simd, &padded[2 * DEPTH * groups.len()..], &mut group);
        tail.copy_from_slice(&group[..tail.len()]);
    }
}

#[inline(always)]
fn modulate_group<S: Simd, const DEPTH: usize>(
    simd: S,
    bits: &[u8],
    group: &mut [Complex32; GROUP],
) {
    let [picks, shifts] = const { &extraction(DEPTH) };
    let bytes = S::u8s::block_splat(u8x16::from_slice(simd, &bits[..16]));
    for vector in 0..GROUP / Lanes::<S>::LEN {
        let lanes = vector * S::u32s::LEN..(vector + 1) * S::u32s::LEN;
        let picks = S::u32s::from_slice(simd, &picks[lanes.clone()]).to_bytes();
        let words: S::u32s = bytes.swizzle_dyn_within_blocks(picks).bitcast();
        let words = words << S::u32s::from_slice(simd, &shifts[lanes]);
        let mut axes = S::f32s::splat(simd, 0.0);
        for height in 0..DEPTH {
            let signs = (words << (2 * (DEPTH - 1 - height)) as u32) & 0x8000_0000;
            axes =
                ((S::f32s::splat(simd, (1 << height) as f32) - axes).to_bits() ^ signs).bitcast();
        }
        Lanes::<S>(axes * unit(DEPTH)).store(&mut group[vector * Lanes::<S>::LEN..]);
    }
}

#[simd]
fn demodulate_depth<S: Simd, const DEPTH: usize>(
    simd: S,
    symbols: &[Complex32],
    snr: &[f32],
    soft: &mut [Soft],
) {
    let (step, last) = (S::f32s::LEN, symbols.len() - S::f32s::LEN);
    // Fetched a round ahead, the inputs keep no operation of this long chain waiting.
    let mut next = Inputs::load(simd, symbols, snr, 0, DEPTH);
    for at in block_starts(symbols.len(), step) {
        let Inputs { re, im, gain, usable } = next;
        next = Inputs::load(simd, symbols, snr, last.min(at + step), DEPTH);
        let (re_ratios, im_ratios) = (ratios::<S, DEPTH>(re, gain), ratios::<S, DEPTH>(im, gain));
        // A word holds the soft bits of both axes of a symbol.
        let mut words = [S::u32s::splat(simd, 0); DEPTH];
        for bit in 0..DEPTH {
            words[bit] = usable.select(re_ratios[bit] & 0xffff | im_ratios[bit] << 16, words[bit]);
        }
        weave::<S, DEPTH>(
            words,
            cast_slice_mut(&mut soft[2 * DEPTH * at..2 * DEPTH * (at + step)]),
        );
    }
}

/// A vector of symbols.
struct Inputs<S: Simd> {
    re: S::f32s,
    im: S::f32s,
    gain: S::f32s,
    /// Whatever the others give is dropped.
    usable: S::mask32s,
}

impl<S: Simd> Inputs<S> {
    #[inline(always)]
    fn load(simd: S, symbols: &[Complex32], snr: &[f32], at: usize, depth: usize) -> Self {
        let step = S::f32s::LEN;
        let (low, high) = cast_slice(&symbols[at..at + step]).split_at(step);
        let (re, im) = S::f32s::from_slice(simd, low).deinterleave(S::f32s::from_slice(simd, high));
        let snr = S::f32s::from_slice(simd, &snr[at..at + step]);
        let gain = snr.min(MAX_SNR) * (4.0 * unit(depth) * SOFT_PER_NAT);
        Self {
            re,
            im,
            gain,
            usable: snr.simd_gt(0.0) & (re.abs() + im.abs()).simd_lt(MAX_POSITION),
        }
    }
}

/// The soft bits of a vector of axes in the low half of each lane, by the same sums as in the plain
/// twin.
#[inline(always)]
fn ratios<S: Simd, const DEPTH: usize>(mut position: S::f32s, gain: S::f32s) -> [S::u32s; DEPTH] {
    /// Adding this leaves the nearest integer in the low bits of a float.
    const ROUNDER: f32 = (3 << 22) as f32;
    let simd = position.token();
    let mut ratios = [S::u32s::splat(simd, 0); DEPTH];
    for (bit, ratio) in ratios.iter_mut().enumerate() {
        let (points, size) = (1 << (DEPTH - 1 - bit), position.abs());
        let mut ramps = size * points as f32;
        for n in 1..points {
            ramps -= at_most::<S>(size, unit(DEPTH) * (2 * n) as f32);
        }
        let clamped = at_most::<S>(ramps * gain, SOFT_LIMIT.into()).to_bits();
        let signed: S::f32s = (clamped | position.to_bits() & 1 << 31).bitcast();
        *ratio = (signed + ROUNDER).to_bits();
        position = S::f32s::splat(simd, unit(DEPTH) * points as f32) - size;
    }
    ratios
}

/// Positive floats are ordered as their bits are, and integers have more ports to be compared on.
#[inline(always)]
fn at_most<S: Simd>(values: S::f32s, limit: f32) -> S::f32s {
    values.bitcast::<S::i32s>().min(limit.to_bits().cast_signed()).bitcast()
}

/// Stores one word from each vector in turn. Each 128-bit block is woven by itself, since shuffles
/// that leave their block are slow.
#[inline(always)]
fn weave<S: Simd, const DEPTH: usize>(vectors: [S::u32s; DEPTH], bytes: &mut [u8]) {
    let mut woven = vectors;
    for (index, woven) in woven.iter_mut().enumerate() {
        *woven = S::u32s::from_fn(
            vectors[0].token(),
            #[inline(always)]
            |lane| {
                let word = 4 * index + lane % 4;
                vectors[word % DEPTH].as_slice()[lane / 4 * 4 + word / DEPTH]
            },
        );
    }
    // The compiler would join the stores below by just such shuffles.
    let woven = if DEPTH > 2 { std::hint::black_box(&woven) } else { &woven };
    for (index, woven) in woven.iter().enumerate() {
        for (block, words) in woven.as_slice().chunks_exact(4).enumerate() {
            bytes[16 * (DEPTH * block + index)..][..16].copy_from_slice(cast_slice(words));
        }
    }
}

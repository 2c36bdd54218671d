//! The SIMD bodies. A lane holds one axis of one symbol, and `DEPTH` is the bits on an axis.

use std::iter::zip;

use bytemuck::cast_slice_mut;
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
    let (step, zero) = (S::f32s::LEN, S::f32s::splat(simd, 0.0));
    for at in block_starts(symbols.len(), step) {
        let (symbols, snr) =
            (&symbols[at..][..step], S::f32s::from_slice(simd, &snr[at..][..step]));
        let gain = snr.min(MAX_SNR) * (4.0 * unit(DEPTH) * unit(DEPTH) * SOFT_PER_NAT);
        let gain = snr.simd_gt(zero).select(gain, zero);
        let (low_gain, high_gain) = gain.interleave(gain);
        let low = ratios::<S, DEPTH>(Lanes::load(simd, symbols).0, low_gain);
        let high = ratios::<S, DEPTH>(Lanes::load(simd, &symbols[step / 2..]).0, high_gain);

        // A word now holds the soft bits of both axes of a symbol.
        let mut words = [S::u32s::splat(simd, 0); DEPTH];
        for bit in 0..DEPTH {
            words[bit] = low[bit].saturating_narrow(high[bit]).bitcast();
        }
        let soft = soft[2 * DEPTH * at..][..2 * DEPTH * step].chunks_exact_mut(2 * step);
        for (words, soft) in zip(weave::<S, DEPTH>(words), soft) {
            words.to_bytes().store_slice(cast_slice_mut(soft));
        }
    }
}

/// The soft bits of a vector of axes, by the same operations as in the plain twin.
#[inline(always)]
fn ratios<S: Simd, const DEPTH: usize>(axes: S::f32s, gain: S::f32s) -> [S::i32s; DEPTH] {
    /// Adding this leaves the nearest integer in the low bits of a float.
    const ROUNDER: f32 = (3 << 22) as f32;
    let (simd, position) = (axes.token(), axes * unit(DEPTH).recip());
    let (usable, zero) = (position.abs().simd_lt(MAX_POSITION), S::f32s::splat(simd, 0.0));
    let (mut position, gain) = (usable.select(position, zero), usable.select(gain, zero));
    let mut ratios = [S::i32s::splat(simd, 0); DEPTH];
    for (bit, ratio) in ratios.iter_mut().enumerate() {
        let (points, size) = ((1 << (DEPTH - 1 - bit)) as f32, position.abs());
        let inner = (size * 0.5).floor().min(points - 1.0);
        let margin = if bit == DEPTH - 1 { size } else { (inner + 1.0) * (size - inner) };
        let clamped = (margin * gain).min(f32::from(SOFT_LIMIT)).copysign(position);
        *ratio = (clamped + ROUNDER).bitcast::<S::i32s>() - ROUNDER.to_bits().cast_signed();
        position = S::f32s::splat(simd, points) - size;
    }
    ratios
}

/// Takes one word from each vector in turn.
#[inline(always)]
fn weave<S: Simd, const DEPTH: usize>(vectors: [S::u32s; DEPTH]) -> [S::u32s; DEPTH] {
    let (simd, lanes, mut woven) = (vectors[0].token(), S::u32s::LEN, vectors);
    if DEPTH.is_power_of_two() {
        for _ in 0..DEPTH.ilog2() {
            let before = woven;
            for pair in 0..DEPTH / 2 {
                (woven[2 * pair], woven[2 * pair + 1]) =
                    before[pair].interleave(before[pair + DEPTH / 2]);
            }
        }
        return woven;
    }
    // With an odd depth the words of a vector all end up in different lanes, so one permutation
    // of each puts them there, and blends do the rest.
    let Weave { sources, owners } = const { &Weave::<DEPTH>::new(S::u32s::LEN) };
    for (index, vector) in vectors.into_iter().enumerate() {
        let placed =
            vector.swizzle_dyn(S::u32s::from_slice(simd, &sources[index][..lanes]).to_bytes());
        for (output, owners) in zip(&mut woven, owners) {
            let owned = S::u32s::from_slice(simd, &owners[..lanes]).simd_eq(index as u32);
            *output = if index == 0 { placed } else { owned.select(placed, *output) };
        }
    }
    woven
}

struct Weave<const DEPTH: usize> {
    /// By input vector and output lane: the bytes of the word that goes there.
    sources: [[u32; 16]; DEPTH],
    /// By output vector and lane: the input vector that fills it.
    owners: [[u32; 16]; DEPTH],
}

impl<const DEPTH: usize> Weave<DEPTH> {
    const fn new(lanes: usize) -> Self {
        let (mut sources, mut owners, mut word) = ([[0; 16]; DEPTH], [[0; 16]; DEPTH], 0);
        while word < DEPTH * lanes {
            sources[word % DEPTH][word % lanes] = 0x0302_0100 + 0x0404_0404 * (word / DEPTH) as u32;
            owners[word / lanes][word % lanes] = (word % DEPTH) as u32;
            word += 1;
        }
        Self { sources, owners }
    }
}

//! A block cut into windows that lie side by side in the lanes of a vector.
//!
//! Of `lanes` windows with `rows` bits each, bit k is in row k mod `rows` of window ⌊k / `rows`⌋. The
//! windows are dealt out to a row's 128-bit blocks in turn. Each block is then an octet of the
//! [`interleaver`], and no shuffle has to leave its block.

use std::iter::zip;

use fearless_simd::{i16x8, i16x16, i16x32, prelude::*, u8x16};

use super::interleaver::{self, MAX_OCTETS, SLOTS};
use super::packed::Writer;
use super::{BlockSize, MAX_BITS};
use crate::{Aligned, Soft};

pub(super) const MAX_LANES: usize = 32;
pub(super) const MAX_ROWS: usize = MAX_BITS / MAX_LANES;

/// The rows whose bits fill a 16-bit lane.
const GROUP: usize = 16;

/// The number of windows. It depends on K alone, so that every CPU computes the same result.
pub(super) fn lanes(size: BlockSize) -> usize {
    match size.bits() {
        2048.. => MAX_LANES,
        bits @ 256.. if bits % 16 == 0 => 16,
        _ => 8,
    }
}

/// A vector of soft bits: a row, or a strip of a row that is wider than the CPU's vectors.
pub(super) trait Strip<S: Simd>: SimdInt<S, Element = Soft> {
    fn from_blocks(block: impl Fn(usize) -> i16x8<S>) -> Self;

    /// Interleaves each block with the same block of `other`.
    #[inline(always)]
    fn interleave_blocks(self, other: Self) -> (Self, Self) {
        let (even, odd) = (self.as_slice(), other.as_slice());
        let pick = |lane: usize, half: usize| {
            [even, odd][lane % 2][lane / SLOTS * SLOTS + half + lane % SLOTS / 2]
        };
        let simd = self.token();
        (
            Self::from_fn(
                simd,
                #[inline(always)]
                |lane| pick(lane, 0),
            ),
            Self::from_fn(
                simd,
                #[inline(always)]
                |lane| pick(lane, SLOTS / 2),
            ),
        )
    }
}

impl<S: Simd> Strip<S> for i16x8<S> {
    #[inline(always)]
    fn from_blocks(block: impl Fn(usize) -> i16x8<S>) -> Self {
        block(0)
    }
}

impl<S: Simd> Strip<S> for i16x16<S> {
    #[inline(always)]
    fn from_blocks(block: impl Fn(usize) -> i16x8<S>) -> Self {
        block(0).combine(block(1))
    }
}

impl<S: Simd> Strip<S> for i16x32<S> {
    #[inline(always)]
    fn from_blocks(block: impl Fn(usize) -> i16x8<S>) -> Self {
        block(0).combine(block(1)).combine(block(2).combine(block(3)))
    }
}

/// Calls `$function::<S, V, LANES>` for rows of `$lanes`, with the widest strips `V` that leave the
/// metrics in registers.
macro_rules! with_strips {
    ($lanes:expr, $function:ident $arguments:tt) => {{
        use fearless_simd::{i16x8, i16x16, i16x32};
        match $lanes {
            8 => $function::<S, i16x8<S>, 8> $arguments,
            16 if const { S::i16s::LEN >= 16 } => $function::<S, i16x16<S>, 16> $arguments,
            16 => $function::<S, i16x8<S>, 16> $arguments,
            _ if const { S::i16s::LEN >= 32 } => $function::<S, i16x32<S>, 32> $arguments,
            _ if const { S::i16s::LEN >= 16 } => $function::<S, i16x16<S>, 32> $arguments,
            _ => $function::<S, i16x8<S>, 32> $arguments,
        }
    }};
}
pub(super) use with_strips;

/// The strip of `row` that starts at lane `left`.
#[inline(always)]
pub(super) fn strip<S: Simd, V: Strip<S>>(simd: S, row: &[Soft], left: usize) -> V {
    V::from_slice(simd, &row[left..][..V::LEN])
}

/// The window in a lane of a row of `lanes`.
#[inline(always)]
pub(super) const fn window(lanes: usize, lane: usize) -> usize {
    lane / SLOTS + lane % SLOTS * (lanes / SLOTS)
}

/// Gives each window what the one before it has in `row`, and the first one `first`.
#[inline(always)]
pub(super) fn from_previous<const LANES: usize>(row: &[Soft], first: Soft, shifted: &mut [Soft]) {
    shifted[0] = first;
    shifted[1..SLOTS].copy_from_slice(&row[LANES - SLOTS..LANES - 1]);
    shifted[SLOTS..LANES].copy_from_slice(&row[..LANES - SLOTS]);
}

/// Gives each window what the one after it has in `row`, and the last one `last`.
#[inline(always)]
pub(super) fn from_next<const LANES: usize>(row: &[Soft], last: Soft, shifted: &mut [Soft]) {
    shifted[..LANES - SLOTS].copy_from_slice(&row[SLOTS..LANES]);
    shifted[LANES - SLOTS..LANES - 1].copy_from_slice(&row[1..SLOTS]);
    shifted[LANES - 1] = last;
}

/// Rows of soft bits.
pub(super) type Plane = Aligned<Soft>;

/// Room for `count` values per bit of the largest block, and for a group of rows more.
pub(super) fn plane(count: usize) -> Plane {
    Plane::new((count * MAX_ROWS + GROUP) * MAX_LANES)
}

#[inline(always)]
fn blocks(plane: &Plane) -> &[[Soft; SLOTS]] {
    &plane.as_chunks().0[..MAX_OCTETS]
}

/// The interleaver of one block size, as moves of the blocks of a [`Plane`].
#[derive(Clone, Debug)]
pub(super) struct Moves {
    size: Option<BlockSize>,
    /// For each block of the interleaved plane: where it comes from, and which shuffle it takes.
    sources: [[u16; 2]; MAX_OCTETS],
    /// By pattern and rotation, the two byte indices of each slot; then the same for the way back.
    shuffles: [[[[u8; 2]; SLOTS]; 2 * SLOTS]; 2],
}

impl Moves {
    pub fn new() -> Self {
        Self { size: None, sources: [[0; 2]; _], shuffles: [[[[0; 2]; _]; _]; _] }
    }

    /// Changes to another size, if it is one.
    pub fn resize(&mut self, size: BlockSize) {
        if self.size.replace(size) == Some(size) {
            return;
        }
        let (blocks, rows) = (lanes(size) / SLOTS, size.bits() / lanes(size));
        let mut places = [0; MAX_OCTETS];
        for (block, places) in places.chunks_exact_mut(rows).take(blocks).enumerate() {
            zip(places, 0..).for_each(|(place, row)| *place = row * blocks as u16 + block as u16);
        }
        for (i, (source, rotation)) in interleaver::sources(size).enumerate() {
            let shuffle = i % 2 * SLOTS + rotation;
            self.sources[usize::from(places[i])] = [places[source], shuffle as u16];
        }
        let (patterns, bytes) =
            (interleaver::patterns(size), |slot: usize| [2 * slot as u8, 2 * slot as u8 + 1]);
        for shuffle in 0..2 * SLOTS {
            for (slot, offset) in patterns[shuffle / SLOTS].into_iter().enumerate() {
                let source = (offset + shuffle) % SLOTS;
                self.shuffles[0][shuffle][slot] = bytes(source);
                self.shuffles[1][shuffle][source] = bytes(slot);
            }
        }
    }

    /// Fills `output`, which has K values, with the interleaved sum of two planes.
    #[inline(always)]
    pub fn interleave<S: Simd>(&self, simd: S, terms: [&Plane; 2], output: &mut [Soft]) {
        let [first, second] = [blocks(terms[0]), blocks(terms[1])];
        for (&[source, shuffle], output) in zip(&self.sources, output.as_chunks_mut().0) {
            let [first, second] = [first[usize::from(source)], second[usize::from(source)]];
            let sum = i16x8::load_array(simd, first) + i16x8::load_array(simd, second);
            *output = sum.swizzle_dyn(self.shuffle(simd, 0, shuffle)).to_array();
        }
    }

    /// Fills `output` with `term` plus the K values of `input`, put back in order.
    #[inline(always)]
    pub fn deinterleave<S: Simd>(&self, simd: S, input: &[Soft], term: &Plane, output: &mut Plane) {
        let (term, output) = (blocks(term), &mut output.as_chunks_mut().0[..MAX_OCTETS]);
        for (&[source, shuffle], input) in zip(&self.sources, input.as_chunks().0) {
            let back = i16x8::load_array(simd, *input).swizzle_dyn(self.shuffle(simd, 1, shuffle));
            let source = usize::from(source);
            output[source] = (back + i16x8::load_array(simd, term[source])).to_array();
        }
    }

    #[inline(always)]
    fn shuffle<S: Simd>(&self, simd: S, way: usize, shuffle: u16) -> u8x16<S> {
        let slots = &self.shuffles[way][usize::from(shuffle) % (2 * SLOTS)];
        u8x16::from_slice(simd, slots.as_flattened())
    }
}

/// Packs a bit for each value of a block of `rows`: 0 where the sum of two planes is positive.
#[inline(always)]
pub(super) fn decide<S: Simd, V: Strip<S>, const LANES: usize>(
    simd: S,
    [first, second]: [&Plane; 2],
    rows: usize,
    bytes: &mut [u8],
) {
    let mut groups = [[0; LANES]; MAX_ROWS / GROUP];
    let terms = zip(first.chunks_exact(GROUP * LANES), second.chunks_exact(GROUP * LANES));
    for (group, (first, second)) in zip(&mut groups[..rows.div_ceil(GROUP)], terms) {
        for left in (0..LANES).step_by(V::LEN) {
            let mut bits = V::splat(simd, 0);
            for at in (0..GROUP).map(|row| row * LANES + left) {
                let sum = strip::<S, V>(simd, first, at) + strip::<S, V>(simd, second, at);
                bits = (bits + bits) | sum.simd_gt(0).select(V::splat(simd, 1), V::splat(simd, 0));
            }
            (!bits).store_slice(&mut group[left..][..V::LEN]);
        }
    }
    let mut writer = Writer::new(bytes, 0);
    let words = &groups.as_chunks::<4>().0[..rows.div_ceil(64)];
    for window in 0..LANES {
        let lane = window % (LANES / SLOTS) * SLOTS + window / (LANES / SLOTS);
        for (index, groups) in words.iter().enumerate() {
            let append = |word, group: &[Soft; _]| word << GROUP | u64::from(group[lane] as u16);
            writer.push(groups.iter().fold(0, append), 64.min(rows - 64 * index));
        }
    }
    writer.finish();
}

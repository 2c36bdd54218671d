//! From the circular buffer to the decoder's rows, by two transpositions in 8 × 8 tiles.

use fearless_simd::{i16x8, prelude::*};

use super::CodeBlock;
use super::buffer::MARGIN;
use super::decoder::CHANNEL_LIMIT;
use super::rate_matching::{COLUMNS, PERMUTATION};
use super::windows::{Plane, Row};
use crate::Soft;

const TILE: usize = 8;

#[inline(always)]
fn transpose<S: Simd>(mut tile: [i16x8<S>; TILE]) -> [i16x8<S>; TILE] {
    for _ in 0..TILE.ilog2() {
        let before = tile;
        for i in 0..TILE / 2 {
            (tile[2 * i], tile[2 * i + 1]) = before[i].interleave(before[i + TILE / 2]);
        }
    }
    tile
}

/// Eight runs of `tiles` vectors.
struct Strip<'a>([&'a [[Soft; TILE]]; TILE]);

impl<'a> Strip<'a> {
    #[inline(always)]
    fn new(values: &'a [Soft], tiles: usize, start: impl Fn(usize) -> usize) -> Self {
        let mut runs = [&[][..]; TILE];
        for (index, run) in runs.iter_mut().enumerate() {
            *run = &values[start(index)..].as_chunks().0[..tiles];
        }
        Self(runs)
    }

    /// Vector `index` of every run, transposed.
    #[inline(always)]
    fn tile<S: Simd>(&self, simd: S, index: usize) -> [i16x8<S>; TILE] {
        let mut tile = [i16x8::splat(simd, 0); TILE];
        for (vector, run) in std::iter::zip(&mut tile, self.0) {
            *vector = i16x8::load_array_ref(simd, &run[index]);
        }
        transpose(tile)
    }
}

/// Where d₀ of each stream lies in its sub-block interleaver's matrix.
#[inline(always)]
pub(super) fn stream_starts(block: &CodeBlock) -> [usize; 3] {
    [block.dummies(), block.dummies(), block.dummies() - 1]
}

/// Restores the three matrices of §5.1.4.1.1, row by row, for a block without filler bits.
///
/// A column that lacks its NULL entries is read from that much earlier: what comes with it lands on
/// the dummy bits.
#[inline(always)]
pub(super) fn to_streams<S: Simd>(
    simd: S,
    block: &CodeBlock,
    buffer: &[Soft],
    streams: &mut [Plane; 3],
) {
    let rows = block.rows();
    let parity_start = MARGIN + COLUMNS * rows - block.dummies();
    let [systematic, first, second] = streams.each_mut().map(|s| s.as_chunks_mut::<COLUMNS>().0);
    for left in (0..COLUMNS).step_by(TILE) {
        let tiles = rows.div_ceil(TILE);
        let strip = Strip::new(
            buffer,
            tiles,
            #[inline(always)]
            |index| {
                let column = PERMUTATION[left + index];
                MARGIN + column * rows - block.dummies_through(column)[0]
            },
        );
        for (index, rows) in systematic.as_chunks_mut::<TILE>().0[..tiles].iter_mut().enumerate() {
            for (vector, row) in std::iter::zip(strip.tile(simd, index), rows) {
                vector.store_slice(&mut row[left..][..TILE]);
            }
        }

        let tiles = (2 * rows).div_ceil(TILE);
        let strip = Strip::new(
            buffer,
            tiles,
            #[inline(always)]
            |index| {
                let column = PERMUTATION[left + index];
                parity_start + 2 * column * rows - block.dummies_through(column)[1]
            },
        );
        let first = &mut first.as_chunks_mut::<{ TILE / 2 }>().0[..tiles];
        let second = &mut second.as_chunks_mut::<{ TILE / 2 }>().0[..tiles];
        for index in 0..tiles {
            let tile = strip.tile(simd, index);
            for row in 0..TILE / 2 {
                tile[2 * row].store_slice(&mut first[index][row][left..][..TILE]);
                tile[2 * row + 1].store_slice(&mut second[index][row][left..][..TILE]);
            }
        }
    }
}

/// Cuts a stream into windows of `rows` bits, and limits it to ±[`CHANNEL_LIMIT`].
#[inline(always)]
pub(super) fn to_windows<S: Simd, V: Row<S>>(
    simd: S,
    stream: &[Soft],
    rows: usize,
    plane: &mut [Soft],
) {
    let tiles = rows.div_ceil(TILE);
    let plane = &mut plane[..tiles * TILE * V::LEN];
    for left in (0..V::LEN).step_by(TILE) {
        let strip = Strip::new(
            stream,
            tiles,
            #[inline(always)]
            |index| (left + index) * rows,
        );
        for (index, rows) in (0..tiles).zip(plane.chunks_exact_mut(TILE * V::LEN)) {
            for (row, vector) in strip.tile(simd, index).iter().enumerate() {
                vector.store_slice(&mut rows[row * V::LEN + left..][..TILE]);
            }
        }
    }
    for row in plane.chunks_exact_mut(V::LEN) {
        V::from_slice(simd, row).max(-CHANNEL_LIMIT).min(CHANNEL_LIMIT).store_slice(row);
    }
}

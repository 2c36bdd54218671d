//! From the circular buffer to the decoder's rows, in one transposition.
//!
//! A column of the sub-block interleaver (TS 36.212 §5.1.4.1.1) holds every 32nd bit of a stream. So
//! one load fetches rows j, j + 32, … of a window, and a tile of such loads turns into whole rows.

use std::iter::zip;

use fearless_simd::{i16x8, prelude::*};
use fearless_simd_macros::simd;

use super::buffer::MARGIN;
use super::decoder::CHANNEL_LIMIT;
use super::interleaver::SLOTS;
use super::rate_matching::COLUMNS;
use super::windows::{self, MAX_LANES, MAX_ROWS, Plane, Strip, from_previous, window};
use super::{BlockSize, CodeBlock, TAIL_BITS};
use crate::Soft;

/// The most rows of a window that lie in one column.
const DEPTH: usize = MAX_ROWS / COLUMNS;

/// Where the rows of one block size lie in a buffer: `[j][lane]`, for the systematic bits from the
/// buffer's start, and for the pairs of parity bits from K on.
#[derive(Clone, Debug)]
pub(super) struct Places {
    size: Option<BlockSize>,
    tables: [[[u16; MAX_LANES]; COLUMNS]; 2],
}

impl Places {
    pub fn new() -> Self {
        Self { size: None, tables: [[[0; _]; _]; _] }
    }

    /// Changes to another size, if it is one.
    pub fn resize(&mut self, size: BlockSize) {
        if self.size.replace(size) == Some(size) {
            return;
        }
        let (block, lanes) = (CodeBlock::new(size), windows::lanes(size));
        for (stream, table) in self.tables.iter_mut().enumerate() {
            let two_rows: [usize; 2 * COLUMNS] = std::array::from_fn(|y| {
                let top = MARGIN.wrapping_add_signed(block.column_top(stream, y % COLUMNS));
                top + y / COLUMNS * (stream + 1) - stream * size.bits()
            });
            for lane in 0..lanes {
                let y = block.dummies() + window(lanes, lane) * (size.bits() / lanes);
                for (places, top) in zip(&mut *table, &two_rows[y % COLUMNS..]) {
                    places[lane] = (top + y / COLUMNS * (stream + 1)) as u16;
                }
            }
        }
    }
}

/// How much of a buffer [`load`] needs to be there: a power of two for its masks, and two loads.
pub(super) fn reach(size: BlockSize) -> usize {
    size.bits() + mask(size) + 2 * SLOTS
}

#[inline(always)]
fn mask(size: BlockSize) -> usize {
    (2 * size.bits() + 3 * TAIL_BITS + MARGIN).next_power_of_two() - 1
}

/// Fills the planes of d⁽⁰⁾, d⁽¹⁾ and d⁽²⁾ for a block without filler bits, within ±[`CHANNEL_LIMIT`].
#[simd]
pub(super) fn load<S: Simd, V: Strip<S>, const LANES: usize>(
    simd: S,
    (block, places): (&CodeBlock, &Places),
    buffer: &[Soft],
    [systematic, first, second]: [&mut Plane; 3],
) {
    let (rows, mask) = (block.size.bits() / LANES, mask(block.size));
    let [systematic, first, second] = [systematic, first, second]
        .map(|plane| &mut plane.as_chunks_mut::<LANES>().0[..DEPTH * COLUMNS + 1]);
    let ([singles, pairs], parity) = (&places.tables, &buffer[block.size.bits()..]);
    for j in 0..rows.min(COLUMNS) {
        for left in (0..LANES).step_by(V::LEN) {
            let strips = tile::<S, V>(simd, buffer, mask, &singles[j][left..]);
            for depth in (0..DEPTH).take_while(|depth| j + depth * COLUMNS < rows) {
                put(strips[depth], &mut systematic[j + depth * COLUMNS][left..]);
            }
        }
    }
    // Parity bits come in pairs, of which the second belongs to the next step.
    for j in 0..rows.min(COLUMNS) {
        for left in (0..LANES).step_by(V::LEN) {
            let strips = tile::<S, V>(simd, parity, mask, &pairs[j][left..]);
            for depth in (0..SLOTS / 2).take_while(|depth| j + depth * COLUMNS < rows) {
                put(strips[2 * depth], &mut first[j + depth * COLUMNS][left..]);
                put(strips[2 * depth + 1], &mut second[j + depth * COLUMNS + 1][left..]);
            }
        }
    }
    for j in 0..rows.saturating_sub(SLOTS / 2 * COLUMNS).min(COLUMNS) {
        for left in (0..LANES).step_by(V::LEN) {
            let strips = tile::<S, V>(simd, &parity[SLOTS..], mask, &pairs[j][left..]);
            for depth in SLOTS / 2..DEPTH {
                put(strips[2 * depth - SLOTS], &mut first[j + depth * COLUMNS][left..]);
                put(strips[2 * depth + 1 - SLOTS], &mut second[j + depth * COLUMNS + 1][left..]);
            }
        }
    }
    let opening = buffer[MARGIN + block.place(2, 0)].clamp(-CHANNEL_LIMIT, CHANNEL_LIMIT);
    let beyond = second[rows];
    from_previous::<LANES>(&beyond, opening, &mut second[0]);
}

#[inline(always)]
fn put<S: Simd, V: Strip<S>>(strip: V, row: &mut [Soft]) {
    strip.max(-CHANNEL_LIMIT).min(CHANNEL_LIMIT).store_slice(&mut row[..V::LEN]);
}

/// The eight values from each lane's place on, one in each strip. The `mask` changes no place, but it
/// spares each load a check of its own.
#[inline(always)]
fn tile<S: Simd, V: Strip<S>>(simd: S, buffer: &[Soft], mask: usize, places: &[u16]) -> [V; SLOTS] {
    let (buffer, places) = (&buffer[..mask.strict_add(SLOTS)], &places[..V::LEN]);
    let mut tile = [V::splat(simd, 0); SLOTS];
    for (slot, strip) in tile.iter_mut().enumerate() {
        *strip = V::from_blocks(
            #[inline(always)]
            |block| {
                let place = usize::from(places[block * SLOTS + slot]) & mask;
                i16x8::from_slice(simd, &buffer[place..place + SLOTS])
            },
        );
    }
    for _ in 0..SLOTS.ilog2() {
        let before = tile;
        for i in 0..SLOTS / 2 {
            (tile[2 * i], tile[2 * i + 1]) = before[i].interleave_blocks(before[i + SLOTS / 2]);
        }
    }
    tile
}

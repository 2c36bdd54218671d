//! Moves symbols to and from the resource elements of one OFDM symbol.

use std::iter::zip;
use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use fearless_simd::{f32x8, prelude::*};
use fearless_simd_macros::simd;

use crate::lanes::{Lanes, block_starts};
use crate::{Complex32, SimdLevel};

/// Subcarriers in a resource block.
const PRB: usize = 12;

/// Adjacent resource blocks that use the same subcarriers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Run {
    /// The first resource block.
    pub prb: u16,
    /// How many resource blocks.
    pub count: u16,
    /// Bit i is set if subcarrier i of each block is used. Bits 12 to 15 are ignored.
    pub mask: u16,
}

impl Run {
    /// The mask of a whole resource block.
    pub const FULL: u16 = 0xfff;

    /// How many resource elements it has.
    #[inline]
    pub fn elements(self) -> usize {
        usize::from(self.count) * (self.mask & Self::FULL).count_ones() as usize
    }

    #[inline(always)]
    fn span(self) -> Range<usize> {
        let (first, count) = (usize::from(self.prb), usize::from(self.count));
        PRB * first..PRB * (first + count)
    }

    fn subcarriers(self) -> impl Iterator<Item = usize> {
        self.span().filter(move |k| self.mask >> (k % PRB) & 1 == 1)
    }

    /// The first `USED` subcarriers that each block uses.
    #[inline(always)]
    fn offsets<const USED: usize>(self) -> [usize; USED] {
        let (mut offsets, mut mask) = ([0; USED], self.mask);
        for offset in &mut offsets {
            // The bound never acts, but spares the copying loops their checks.
            *offset = (mask.trailing_zeros() as usize).min(PRB - 1);
            mask &= mask.wrapping_sub(1);
        }
        offsets
    }
}

/// Writes the first of `symbols`, times `gain`, to the elements of `runs` in the order given, and
/// returns how many that took. The rest of `row` stays as it is.
pub fn scatter(
    level: SimdLevel,
    runs: &[Run],
    symbols: &[Complex32],
    gain: f32,
    row: &mut [Complex32],
) -> usize {
    select!(level, scatter_plain(runs, symbols, gain, row),
        simd => scatter_lanes(simd, runs, symbols, gain, row))
}

/// Copies the elements of `runs`, in the order given, to the start of `symbols`, and returns how
/// many there were. The rest of `symbols` stays as it is.
pub fn gather(
    level: SimdLevel,
    runs: &[Run],
    row: &[Complex32],
    symbols: &mut [Complex32],
) -> usize {
    select!(level, gather_plain(runs, row, symbols), simd => gather_lanes(simd, runs, row, symbols))
}

fn scatter_plain(runs: &[Run], symbols: &[Complex32], gain: f32, row: &mut [Complex32]) -> usize {
    runs.iter().flat_map(|run| run.subcarriers()).fold(0, |moved, k| {
        row[k] = symbols[moved] * gain;
        moved + 1
    })
}

fn gather_plain(runs: &[Run], row: &[Complex32], symbols: &mut [Complex32]) -> usize {
    runs.iter().flat_map(|run| run.subcarriers()).fold(0, |moved, k| {
        symbols[moved] = row[k];
        moved + 1
    })
}

/// Whole blocks move as vectors. The patterns that pilots leave, 8 and 10 elements of 12, have
/// loops of their own that keep the offsets in registers.
#[simd]
fn scatter_lanes<S: Simd>(
    simd: S,
    runs: &[Run],
    symbols: &[Complex32],
    gain: f32,
    row: &mut [Complex32],
) -> usize {
    let mut moved = 0;
    for &run in runs.iter().filter(|run| run.elements() > 0) {
        let (from, to) = (&symbols[moved..][..run.elements()], &mut row[run.span()]);
        match (run.mask & Run::FULL).count_ones() as usize {
            PRB => scale_blocks(simd, from, gain, to),
            10 => spread(&run.offsets::<10>(), from, gain, to),
            8 => spread(&run.offsets::<8>(), from, gain, to),
            used => spread(&run.offsets::<PRB>()[..used], from, gain, to),
        }
        moved += from.len();
    }
    moved
}

#[simd]
fn gather_lanes<S: Simd>(
    simd: S,
    runs: &[Run],
    row: &[Complex32],
    symbols: &mut [Complex32],
) -> usize {
    let mut moved = 0;
    for &run in runs.iter().filter(|run| run.elements() > 0) {
        let (from, to) = (&row[run.span()], &mut symbols[moved..][..run.elements()]);
        match (run.mask & Run::FULL).count_ones() as usize {
            PRB if run.count > 8 => to.copy_from_slice(from),
            PRB => {
                for at in block_starts(from.len(), Lanes::<S>::LEN) {
                    Lanes::load(simd, &from[at..]).store(&mut to[at..]);
                }
            }
            10 => pack(&run.offsets::<10>(), from, to),
            8 => pack(&run.offsets::<8>(), from, to),
            used => pack(&run.offsets::<PRB>()[..used], from, to),
        }
        moved += to.len();
    }
    moved
}

/// A block is three vectors of eight floats, so there is no tail.
#[inline(always)]
fn scale_blocks<S: Simd>(simd: S, symbols: &[Complex32], gain: f32, blocks: &mut [Complex32]) {
    let blocks: &mut [[[f32; 8]; 3]] = cast_slice_mut(blocks);
    for (block, symbols) in zip(blocks, cast_slice::<_, [[f32; 8]; 3]>(symbols)) {
        for (to, from) in zip(block, symbols) {
            (f32x8::load_array_ref(simd, from) * gain).store_array(to);
        }
    }
}

#[inline(always)]
fn spread(offsets: &[usize], mut symbols: &[Complex32], gain: f32, blocks: &mut [Complex32]) {
    for block in blocks.as_chunks_mut::<PRB>().0 {
        let (used, rest) = symbols.split_at(offsets.len());
        for (&offset, symbol) in zip(offsets, used) {
            block[offset] = symbol * gain;
        }
        symbols = rest;
    }
}

#[inline(always)]
fn pack(offsets: &[usize], blocks: &[Complex32], mut symbols: &mut [Complex32]) {
    for block in blocks.as_chunks::<PRB>().0 {
        let (used, rest) = symbols.split_at_mut(offsets.len());
        for (&offset, symbol) in zip(offsets, used) {
            *symbol = block[offset];
        }
        symbols = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::testing::{DIRT, samples};

    #[test]
    fn runs_are_taken_in_the_order_given() {
        let runs = [Run { prb: 2, count: 1, mask: 0x801 }, Run { prb: 0, count: 2, mask: 0xf006 }];
        let row: Vec<_> = (0..36).map(|k| Complex32::from(k as f32)).collect();
        for level in SimdLevel::available() {
            let mut symbols = [Complex32::I; 7];
            assert_eq!(gather(level, &runs, &row, &mut symbols), 6);
            assert_eq!(symbols.map(|symbol| symbol.re), [24.0, 35.0, 1.0, 2.0, 13.0, 14.0, 0.0]);
            let mut back = [Complex32::I; 36];
            assert_eq!(scatter(level, &runs, &symbols, 2.0, &mut back), 6);
            for (k, element) in back.into_iter().enumerate() {
                let used = [1, 2, 13, 14, 24, 35].contains(&k);
                assert_eq!(element, if used { 2.0 * row[k] } else { Complex32::I });
            }
        }
    }

    #[test]
    fn every_level_matches_the_twin_for_every_mask() {
        let input = samples(1, 15 * PRB);
        for mask in 0..=Run::FULL {
            let runs = [(4, mask % 12, mask), (0, 1, !mask), (1, 3, Run::FULL)]
                .map(|(prb, count, mask)| Run { prb, count, mask });
            let outputs = |level| {
                let (mut row, mut symbols) = (vec![DIRT; input.len()], vec![DIRT; input.len()]);
                let put = scatter(level, &runs, &input, 0.7, &mut row);
                (put, gather(level, &runs, &input, &mut symbols), row, symbols)
            };
            let expected = outputs(SimdLevel::SCALAR);
            assert_eq!(expected.0, runs.iter().map(|run| run.elements()).sum::<usize>());
            assert!(SimdLevel::available().all(|level| outputs(level) == expected), "{mask:#x}");
        }
    }
}

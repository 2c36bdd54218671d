//! Reads a block without decoding, where every bit has arrived with the right sign.
//!
//! Redundancy version 0 leaves out the first two columns of the systematic bits, which are every
//! 16th, but its first parity bits are those of just these steps. Following the encoder from state 0
//! therefore turns each into its systematic bit. The CRC tells whether that was enough.

use std::iter::zip;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::rate_matching::COLUMNS;
use super::{CodeBlock, MAX_BITS, STATES, packed, transition};
use crate::lanes::block_starts;
use crate::{SimdLevel, Soft};

/// The steps from one missing bit to the next: half a row of the sub-block interleaver's matrix.
const STRIDE: usize = COLUMNS / 2;
const MAX_ROWS: usize = MAX_BITS / COLUMNS + 1;

/// `[half][row]`: a parity bit, and below it the 15 systematic bits that follow.
type Words = [[u16; MAX_ROWS]; 2];

/// Where the columns begin among the soft bits, as [`CodeBlock::column_top`] has it.
struct Columns<'a> {
    soft: &'a [Soft],
    tops: [[isize; STRIDE]; 2],
}

/// Writes the K bits that the signs of redundancy version 0 stand for, if it is long enough to tell.
pub(super) fn read(
    level: SimdLevel,
    block: &CodeBlock,
    soft: &[Soft],
    bytes: &mut [u8],
) -> Option<()> {
    let (rows, sent) = (block.rows(), block.runs(0, soft.len()).next()?);
    let needed = (2 * rows).checked_add_signed(block.column_top(1, STRIDE))?;
    (block.filler_bits == 0 && sent.end >= needed).then_some(())?;
    let mut columns = Columns { soft, tops: [[0; STRIDE]; 2] };
    for (column, top) in columns.tops.as_flattened_mut().iter_mut().enumerate() {
        *top =
            block.column_top(usize::from(column % STRIDE == 0), column) - sent.start.cast_signed();
    }

    let mut words = [[0; MAX_ROWS]; 2];
    // The dummy bits count as zeros, which leave the encoder in state 0.
    columns.signs_plain(0..1, block.dummies(), &mut words);
    select!(level, columns.signs_plain(1..rows, 0, &mut words), simd => {
        signs_lanes(simd, &columns, rows, &mut words)
    });

    let (mut matrix, mut state) = ([[[0; 2]; 2]; MAX_ROWS + 4], 0_u8);
    for (row, halves) in matrix[..rows].iter_mut().enumerate() {
        for (bytes, words) in zip(halves, &words) {
            let [high, low] = words[row].to_be_bytes();
            let inherited = INHERITED.wrapping_shr(state.into()) as u8;
            *bytes = [high ^ inherited & 0x80, low];
            state = inherited ^ (CAUSED[0][usize::from(high)] ^ CAUSED[1][usize::from(low)]);
        }
    }
    let matrix = matrix.as_flattened().as_flattened();
    let length = block.size.bits().div_ceil(64);
    for (index, word) in bytes.as_chunks_mut().0[..length].iter_mut().enumerate() {
        *word = packed::read(matrix, block.dummies() + 64 * index).to_be_bytes();
    }
    Some(())
}

impl Columns<'_> {
    /// Takes the columns from `first` on.
    fn signs_plain(&self, rows: Range<usize>, first: usize, words: &mut Words) {
        for row in rows {
            for (column, top) in self.tops.as_flattened().iter().enumerate().skip(first) {
                let down = if column % STRIDE == 0 { 2 * row } else { row };
                let bit = u16::from(self.soft[down.wrapping_add_signed(*top)] <= 0);
                words[column / STRIDE][row] |= bit << (STRIDE - 1 - column % STRIDE);
            }
        }
    }
}

/// All rows but the first, each in a lane.
#[simd]
fn signs_lanes<S: Simd>(simd: S, columns: &Columns, rows: usize, words: &mut Words) {
    let (width, soft) = (S::i16s::LEN, columns.soft);
    if rows <= width {
        return columns.signs_plain(1..rows, 0, words);
    }
    let (zero, one) = (S::i16s::splat(simd, 0), S::i16s::splat(simd, 1));
    for row in block_starts(rows - 1, width).map(|start| start + 1) {
        for (tops, words) in zip(&columns.tops, &mut *words) {
            let (low, high) =
                soft[(2 * row).wrapping_add_signed(tops[0])..][..2 * width].split_at(width);
            let parity = S::i16s::from_slice(simd, low).unzip_low(S::i16s::from_slice(simd, high));
            let mut zeros = parity.simd_gt(zero).select(one, zero);
            for top in &tops[1..] {
                let values =
                    S::i16s::from_slice(simd, &soft[row.wrapping_add_signed(*top)..][..width]);
                zeros = (zeros + zeros) | values.simd_gt(zero).select(one, zero);
            }
            (!zeros).store_slice(bytemuck::cast_slice_mut(&mut words[row..row + width]));
        }
    }
}

/// Eight times the state after one of the [`Words`], and whether its first systematic bit differs from
/// its parity.
const fn follow(mut state: usize, word: u16) -> (u8, u8) {
    let differs = transition(state, 0).1;
    let (bits, mut step) = (word ^ (differs as u16) << (STRIDE - 1), 0);
    while step < STRIDE {
        state = transition(state, (bits << step >> (STRIDE - 1)) as u8).0;
        step += 1;
    }
    (8 * state as u8, differs)
}

/// That is linear. This is the share of each state, in a byte whose top bit is the difference. A shift
/// ignores that bit, so the chain from state to state is a shift and an addition.
const INHERITED: u64 = {
    let (mut bytes, mut state) = ([0; STATES], 0);
    while state < STATES {
        let (next, differs) = follow(state, 0);
        bytes[state] = differs << 7 | next;
        state += 1;
    }
    u64::from_le_bytes(bytes)
};

/// And this is the share of the word's high and its low byte.
static CAUSED: [[u8; 256]; 2] = {
    let (mut states, mut byte) = ([[0; 256]; 2], 0);
    while byte < 256 {
        (states[0][byte], states[1][byte]) =
            (follow(0, (byte as u16) << 8).0, follow(0, byte as u16).0);
        byte += 1;
    }
    states
};

//! Sub-block interleaving, bit collection and selection (TS 36.212 §5.1.4.1) on packed bits.
//!
//! Without its NULL entries, a column is every 32nd bit of a stream: one bit of every fourth byte.
//! Those bytes are laid side by side, and a vector's mask then gives 64 bits of the column at once.

use std::iter::zip;
use std::ops::Range;

use fearless_simd::{i8x64, prelude::*, u8x64, u16x32};
use fearless_simd_macros::simd;

use super::packed::Writer;
use super::rate_matching::{COLUMNS, PERMUTATION};
use super::{BlockSize, CodeBlock, MAX_BITS, TAIL_BITS};

/// One row before each stream, for the first bit of d⁽²⁾, which is read one place ahead.
pub(super) const LEAD: usize = COLUMNS / 8;
const MAX_ROWS: usize = (MAX_BITS / COLUMNS + 2).next_multiple_of(64);
pub(super) const STREAM_BYTES: usize = LEAD * MAX_ROWS + 1;

/// The interlaced parity rows, and room for a word beyond the last.
const HEIGHT: usize = 2 * MAX_ROWS + 64;

/// The streams by column.
#[derive(Clone, Debug)]
pub(super) struct Columns {
    /// For the systematic and the parity bits, each byte of every row. Rows run backwards from the
    /// end, which puts the earliest bit highest in a mask.
    bytes: [[[u8; HEIGHT]; LEAD]; 2],
    size: Option<BlockSize>,
    /// In the order of the circular buffer.
    order: [Column; 2 * COLUMNS],
}

#[derive(Clone, Debug, Default)]
struct Column {
    /// Its share of the circular buffer without NULL entries.
    places: Range<usize>,
    /// The end of its first row among all the bytes, and its bit in each.
    top: usize,
    bit: u32,
}

impl Columns {
    pub fn new() -> Self {
        Self {
            bytes: [[[0; _]; _]; _],
            size: None,
            order: std::array::from_fn(|_| Column::default()),
        }
    }

    fn resize(&mut self, block: &CodeBlock) {
        let (length, mut place) = (block.size.bits() + TAIL_BITS, 0);
        for (index, entry) in self.order.iter_mut().enumerate() {
            let (parity, column) = (index / COLUMNS, PERMUTATION[index % COLUMNS]);
            let k = (column + COLUMNS - block.dummies()) % COLUMNS;
            // Row 0 is the lead. The last bit of d⁽¹⁾ and the first of d⁽²⁾ have no partner.
            let rows = (length - k).div_ceil(COLUMNS);
            let (first, end) = match parity {
                0 => (1, 1 + rows),
                _ => (2 - (k + 1) / COLUMNS, 2 + 2 * rows - (column + 1) / COLUMNS),
            };
            let top = (parity * LEAD + k / 8 + 1) * HEIGHT - first;
            *entry = Column { places: place..place + end - first, top, bit: k as u32 % 8 };
            place += end - first;
        }
    }

    #[inline(always)]
    fn fill<S: Simd>(&mut self, simd: S, streams: &[[u8; STREAM_BYTES]; 3], rows: usize) {
        let (width, [systematic, parity]) = (S::u8s::LEN, &mut self.bytes);
        for row in (0..=rows).step_by(width) {
            for (bytes, column) in zip(split::<S, 0>(simd, &streams[0], row), &mut *systematic) {
                bytes.store_slice(&mut column[HEIGHT - row - width..][..width]);
            }
            let pairs =
                zip(split::<S, 0>(simd, &streams[1], row), split::<S, 1>(simd, &streams[2], row));
            for ((first, second), column) in zip(pairs, &mut *parity) {
                let (later, earlier) = second.interleave(first);
                later.store_slice(&mut column[HEIGHT - 2 * (row + width)..][..width]);
                earlier.store_slice(&mut column[HEIGHT - 2 * row - width..][..width]);
            }
        }
    }
}

/// Each byte of the rows of `stream` from `row` on, the last row first. It is read `AHEAD` by 0 or 1 bit.
#[inline(always)]
fn split<S: Simd, const AHEAD: usize>(simd: S, stream: &[u8], row: usize) -> [S::u8s; LEAD] {
    let (width, mut bytes) = (S::u8s::LEN, [S::u8s::splat(simd, 0); LEAD]);
    let stream = &stream[LEAD * row..][..LEAD * width + 1];
    for (index, bytes) in bytes.iter_mut().enumerate() {
        *bytes = S::u8s::from_slice(simd, &stream[index * width..][..width]);
        if AHEAD == 1 {
            let next = S::u8s::from_slice(simd, &stream[index * width + 1..][..width]);
            *bytes = (*bytes + *bytes) | next >> 7;
        }
    }
    let (low, high) = (bytes[0].deinterleave(bytes[1]), bytes[2].deinterleave(bytes[3]));
    let (even, odd) = (low.0.deinterleave(high.0), low.1.deinterleave(high.1));
    [even.0.reverse(), odd.0.reverse(), even.1.reverse(), odd.1.reverse()]
}

/// Writes the bits `range` of `coded` from the `streams` of a block without filler bits.
#[simd]
pub(super) fn select<S: Simd>(
    simd: S,
    columns: &mut Columns,
    streams: &[[u8; STREAM_BYTES]; 3],
    (block, redundancy_version): (&CodeBlock, usize),
    coded: &mut [u8],
    range: Range<usize>,
) {
    if columns.size.replace(block.size) != Some(block.size) {
        columns.resize(block);
    }
    columns.fill(simd, streams, block.rows());
    let bytes = columns.bytes.as_flattened().as_flattened();
    let (mut writer, mut left) = (Writer::new(coded, range.start), range.len());
    for run in block.runs(redundancy_version, range.len()) {
        left -= run.len();
        let first = columns.order.partition_point(|column| column.places.end <= run.start);
        let mut place = run.start;
        for Column { places, top, bit } in &columns.order[first..] {
            let end = places.end.min(run.end);
            while place < end {
                let (from, count) = (top + places.start - place, 64.min(end - place));
                let rows: u16x32<S> = u8x64::from_slice(simd, &bytes[from - 64..from]).bitcast();
                writer.push((rows << *bit).bitcast::<i8x64<S>>().simd_lt(0).to_bitmask(), count);
                place += count;
            }
            if end == run.end {
                break;
            }
        }
    }
    // A buffer limit can be so low that it leaves only NULL entries.
    (0..left).for_each(|_| writer.push(0, 1));
    writer.finish();
}

//! Where each coded bit lies in the circular buffer (TS 36.212 §5.1.4.1).
//!
//! Our buffers leave the NULL entries out, so a transmission is one run that wraps round.

use std::ops::Range;

use super::{BlockSize, TAIL_BITS};

/// C_subblock.
pub(super) const COLUMNS: usize = 32;

/// P(j) of Table 5.1.4-1, which reverses five bits and so is its own inverse.
pub(super) const PERMUTATION: [usize; COLUMNS] = [
    0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30, 1, 17, 9, 25, 5, 21, 13, 29, 3, 19,
    11, 27, 7, 23, 15, 31,
];

/// `[n][j]`: how many of the first `n` entries of a row go to the permuted columns before `j`.
static LEADING: [[u8; COLUMNS + 1]; COLUMNS] = {
    let mut counts = [[0; COLUMNS + 1]; COLUMNS];
    let mut entry = 0;
    while entry < COLUMNS * COLUMNS {
        let (n, j) = (entry / COLUMNS, entry % COLUMNS);
        counts[n][j + 1] = counts[n][j] + (PERMUTATION[j] < n) as u8;
        entry += 1;
    }
    counts
};

/// What stays the same in all transmissions of a code block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodeBlock {
    /// K.
    pub size: BlockSize,
    /// F < K: the leading bits that are known zeros and are not sent.
    pub filler_bits: usize,
    /// ⌊N_IR / C⌋, which bounds N_cb, where the receiver's soft buffer is limited.
    pub buffer_limit: Option<usize>,
}

impl CodeBlock {
    /// A block without filler bits or limit.
    pub fn new(size: BlockSize) -> Self {
        Self { size, filler_bits: 0, buffer_limit: None }
    }

    /// R_subblock.
    #[inline]
    pub(super) fn rows(&self) -> usize {
        (self.size.bits() + TAIL_BITS).div_ceil(COLUMNS)
    }

    /// N_D, which is 4, 12, 20 or 28.
    #[inline]
    pub(super) fn dummies(&self) -> usize {
        COLUMNS * self.rows() - self.size.bits() - TAIL_BITS
    }

    /// N_cb, which counts NULL entries.
    fn buffer_size(&self) -> usize {
        (3 * COLUMNS * self.rows()).min(self.buffer_limit.unwrap_or(usize::MAX))
    }

    /// k₀, brought inside the buffer.
    fn start(&self, redundancy_version: usize) -> usize {
        let (rows, size) = (self.rows(), self.buffer_size());
        let start = rows * (2 * size.div_ceil(8 * rows) * redundancy_version + 2);
        start.checked_rem(size).unwrap_or(0)
    }

    /// The stream i and the index k of the bit d_k⁽ⁱ⁾ at w_`position`, unless that is NULL.
    pub(super) fn entry(&self, position: usize) -> Option<(usize, usize)> {
        let (rows, length) = (self.rows(), COLUMNS * self.rows());
        let (stream, k) = match position.checked_sub(length) {
            None => (0, position),
            Some(parity) => (1 + parity % 2, parity / 2),
        };
        let y = (PERMUTATION[k / rows] + COLUMNS * (k % rows) + usize::from(stream == 2)) % length;
        let index = y.checked_sub(self.dummies())?;
        (stream == 2 || index >= self.filler_bits).then_some((stream, index))
    }

    /// The whole buffer without its NULL entries.
    pub(super) fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..3 * COLUMNS * self.rows()).filter_map(|position| self.entry(position))
    }

    /// Bit selection (§5.1.4.1.2), without end: the place among [`Self::entries`] of e₀, e₁, ….
    pub(super) fn selection(&self, redundancy_version: usize) -> impl Iterator<Item = usize> {
        let count = |end| (0..end).filter_map(|position| self.entry(position)).count();
        let skipped = count(self.start(redundancy_version));
        (0..count(self.buffer_size())).cycle().skip(skipped)
    }

    /// The first `count` places of [`Self::selection`], as runs. There are none if the limit is so
    /// low that the buffer holds only NULL entries.
    #[inline]
    pub(super) fn runs(
        &self,
        redundancy_version: usize,
        mut count: usize,
    ) -> impl Iterator<Item = Range<usize>> {
        let end = self.entries_before(self.buffer_size());
        let mut start = self.entries_before(self.start(redundancy_version));
        std::iter::from_fn(move || {
            let run = start..end.min(start + count);
            let more = count > 0 && end > 0;
            (start, count) = (0, count - run.len());
            more.then_some(run)
        })
    }

    /// How many of w₀ … w_(`position` − 1) are not NULL.
    fn entries_before(&self, position: usize) -> usize {
        let (rows, length) = (self.rows(), COLUMNS * self.rows());
        if position == 3 * length {
            return position - 3 * self.dummies() - 2 * self.filler_bits;
        }
        // The NULL entries among the first `outputs` of a matrix that begins with `leading` of them.
        let nulls = |leading: usize, outputs: usize| {
            let (column, row) = (outputs / rows, outputs % rows);
            let above = |original: &usize| leading.saturating_sub(*original).div_ceil(COLUMNS);
            column * (leading / COLUMNS)
                + usize::from(LEADING[leading % COLUMNS][column])
                + row.min(PERMUTATION.get(column).map_or(0, above))
        };
        let (leading, parity) =
            (self.dummies() + self.filler_bits, position.saturating_sub(length));
        // The third stream is read one place ahead, which moves one dummy to the very end.
        position
            - nulls(leading, position.min(length))
            - nulls(leading, parity.div_ceil(2))
            - nulls(self.dummies() - 1, parity / 2)
    }

    /// In a block without filler bits: where the first row of a `column` of the matrix of `stream`
    /// would lie among [`Self::entries`], if it were not NULL. For d⁽²⁾, which is read one place
    /// ahead, the column is that of the bit before.
    #[inline(always)]
    pub(super) fn column_top(&self, stream: usize, column: usize) -> isize {
        let (rows, dummies, permuted) = (self.rows(), self.dummies(), PERMUTATION[column]);
        let nulls = |leading: usize| usize::from(LEADING[leading % COLUMNS][permuted + 1]);
        let (top, nulls) = match stream {
            0 => (permuted * rows, nulls(dummies)),
            _ => (
                (COLUMNS + 2 * permuted) * rows + stream - 1,
                dummies + nulls(dummies) + nulls(dummies - 1),
            ),
        };
        top.cast_signed() - nulls.cast_signed()
    }

    /// In a block without filler bits: where d_k of `stream` lies among [`Self::entries`].
    #[inline(always)]
    pub(super) fn place(&self, stream: usize, k: usize) -> usize {
        let y = self.dummies() + k - usize::from(stream == 2);
        let down = y / COLUMNS * stream.min(1) + y / COLUMNS;
        down.wrapping_add_signed(self.column_top(stream, y % COLUMNS))
    }
}

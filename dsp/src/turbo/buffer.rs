//! Soft combining of the transmissions of one code block.

use std::iter::zip;
use std::ops::Range;

use fearless_simd::{dispatch, prelude::*};
use fearless_simd_macros::simd;

use super::{BlockSize, CodeBlock, load};
use crate::{SimdLevel, Soft};

/// Spare entries at the start, so that a column can be read from where its NULL entries would be.
pub(super) const MARGIN: usize = 16;

/// The receiver's circular buffer: the sum of all that was received for each coded bit.
#[derive(Clone, Debug)]
pub struct SoftBuffer {
    values: Box<[Soft]>,
    /// The block that `values` belongs to, or none after [`Self::clear`].
    block: Option<CodeBlock>,
    /// The longest transmission of each redundancy version.
    lengths: [usize; 4],
    /// Outside this range `values` is zero, so that a punctured block has little to clear.
    touched: Range<usize>,
}

impl SoftBuffer {
    /// An empty buffer for blocks up to `max_size`.
    pub fn new(max_size: BlockSize) -> Self {
        let values = vec![0; load::reach(max_size)].into();
        Self { values, block: None, lengths: [0; _], touched: 0..0 }
    }

    /// Forgets what was received, in constant time.
    pub fn clear(&mut self) {
        self.block = None;
    }

    /// Whether nothing has been received since it was cleared.
    pub fn is_empty(&self) -> bool {
        self.block.is_none()
    }

    /// Adds a transmission of any length and of a redundancy version from 0 to 3, saturating. What
    /// the buffer holds of a block with another size or number of filler bits is dropped first.
    pub fn combine(
        &mut self,
        level: SimdLevel,
        block: &CodeBlock,
        redundancy_version: usize,
        soft: &[Soft],
    ) {
        assert!(load::reach(block.size) <= self.values.len());
        let (values, mut soft) = (&mut self.values[MARGIN..], soft);
        let mut runs = block.runs(redundancy_version, soft.len());
        let layout = |block: CodeBlock| (block.size, block.filler_bits);
        let is_first = self.block.replace(*block).map(layout) != Some(layout(*block));
        if is_first {
            self.lengths = [0; _];
        }
        self.lengths[redundancy_version] = self.lengths[redundancy_version].max(soft.len());
        let Some(vector) = level.vector() else {
            if is_first {
                values.fill(0);
            }
            self.touched = 0..values.len();
            return combine_plain(values, block, redundancy_version, soft);
        };
        if is_first {
            let run = runs.next().unwrap_or_default();
            let Range { start, end } = std::mem::replace(&mut self.touched, run.clone());
            for stale in [start..run.start.min(end), run.end.max(start)..end] {
                values.get_mut(stale).unwrap_or_default().fill(0);
            }
            let fresh = soft.split_off(..run.len()).unwrap_or_default();
            values[run].copy_from_slice(fresh);
        }
        for run in runs {
            self.touched = self.touched.start.min(run.start)..self.touched.end.max(run.end);
            let fresh = soft.split_off(..run.len()).unwrap_or_default();
            dispatch!(vector, simd => add(simd, &mut values[run], fresh));
        }
    }

    /// The block, and its soft bits after a [`MARGIN`].
    pub(super) fn contents(&self) -> Option<(CodeBlock, &[Soft])> {
        self.block.map(|block| (block, &self.values[..load::reach(block.size)]))
    }

    /// Roughly how many different coded bits were received.
    pub(super) fn received(&self) -> usize {
        self.lengths.iter().sum()
    }
}

fn combine_plain(values: &mut [Soft], block: &CodeBlock, redundancy_version: usize, soft: &[Soft]) {
    for (&soft, place) in zip(soft, block.selection(redundancy_version)) {
        values[place] = values[place].saturating_add(soft);
    }
}

#[simd]
fn add<S: Simd>(simd: S, sums: &mut [Soft], fresh: &[Soft]) {
    let mut sums = sums.chunks_exact_mut(S::i16s::LEN);
    let mut fresh = fresh.chunks_exact(S::i16s::LEN);
    for (sums, fresh) in zip(&mut sums, &mut fresh) {
        let fresh = S::i16s::from_slice(simd, fresh);
        S::i16s::from_slice(simd, sums).saturating_add(fresh).store_slice(sums);
    }
    for (sum, &fresh) in zip(sums.into_remainder(), fresh.remainder()) {
        *sum = sum.saturating_add(fresh);
    }
}

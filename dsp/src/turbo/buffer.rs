//! Soft combining of the transmissions of one code block.

use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::{BlockSize, CodeBlock, TAIL_BITS};
use crate::{SimdLevel, Soft};

/// Spare entries on either side, so that whole vectors can be read from any column.
pub(super) const MARGIN: usize = 16;

/// The receiver's circular buffer: the sum of all that was received for each coded bit.
#[derive(Clone, Debug)]
pub struct SoftBuffer {
    values: Box<[Soft]>,
    /// The block that `values` belongs to, or none after [`Self::clear`].
    block: Option<CodeBlock>,
    /// The longest transmission of each redundancy version.
    lengths: [usize; 4],
}

impl SoftBuffer {
    /// An empty buffer for blocks up to `max_size`.
    pub fn new(max_size: BlockSize) -> Self {
        Self { values: vec![0; padded_length(max_size)].into(), block: None, lengths: [0; _] }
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
        let values = &mut self.values[..padded_length(block.size)];
        let layout = |block: &CodeBlock| (block.size, block.filler_bits);
        if self.block.as_ref().map(layout) != Some(layout(block)) {
            values.fill(0);
            self.lengths = [0; _];
        }
        self.block = Some(*block);
        self.lengths[redundancy_version] = self.lengths[redundancy_version].max(soft.len());
        let values = &mut values[MARGIN..];
        select!(level, combine_plain(values, block, redundancy_version, soft), simd => {
            combine_lanes(simd, values, block, redundancy_version, soft)
        });
    }

    /// The block, and its soft bits with a [`MARGIN`] on either side.
    pub(super) fn contents(&self) -> Option<(CodeBlock, &[Soft])> {
        self.block.map(|block| (block, &self.values[..padded_length(block.size)]))
    }

    /// Roughly how many different coded bits were received.
    pub(super) fn received(&self) -> usize {
        self.lengths.iter().sum()
    }
}

fn padded_length(size: BlockSize) -> usize {
    3 * (size.bits() + TAIL_BITS) + 2 * MARGIN
}

fn combine_plain(values: &mut [Soft], block: &CodeBlock, redundancy_version: usize, soft: &[Soft]) {
    for (&soft, place) in zip(soft, block.selection(redundancy_version)) {
        values[place] = values[place].saturating_add(soft);
    }
}

#[simd]
fn combine_lanes<S: Simd>(
    simd: S,
    values: &mut [Soft],
    block: &CodeBlock,
    redundancy_version: usize,
    mut soft: &[Soft],
) {
    for run in block.runs(redundancy_version, soft.len()) {
        let fresh;
        (fresh, soft) = soft.split_at(run.len());
        let mut sums = values[run].chunks_exact_mut(S::i16s::LEN);
        let mut fresh = fresh.chunks_exact(S::i16s::LEN);
        for (sums, fresh) in zip(&mut sums, &mut fresh) {
            let fresh = S::i16s::from_slice(simd, fresh);
            S::i16s::from_slice(simd, sums).saturating_add(fresh).store_slice(sums);
        }
        for (sum, &fresh) in zip(sums.into_remainder(), fresh.remainder()) {
            *sum = sum.saturating_add(fresh);
        }
    }
}

//! A block cut into windows that lie side by side in the lanes of a vector.
//!
//! Of `lanes` windows with `rows` bits each, bit k is in row k mod `rows`, lane ⌊k / `rows`⌋. The
//! internal interleaver is a polynomial, so it maps each row onto one row: interleaving is one
//! shuffle per row.

use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;

use super::packed::{self, Writer};
use super::{BlockSize, MAX_BITS};
use crate::Soft;

pub(super) const MAX_LANES: usize = 32;
const MAX_ROWS: usize = MAX_BITS / MAX_LANES;

/// The rows whose bits fill a 16-bit lane.
const GROUP: usize = 16;

/// Π(j + t·rows) = Π(j) + rows·(f₁t + f₂·rows·t² + 2f₂jt), and f₂ is even: the shuffle of the
/// lanes t is a rotation after a pattern that repeats every `lanes` / 4 rows.
const MAX_PATTERNS: usize = MAX_LANES / 4;

/// The number of windows. It depends on K alone, so that every CPU computes the same result.
pub(super) fn lanes(size: BlockSize) -> usize {
    match size.bits() {
        2048.. => MAX_LANES,
        bits @ 256.. if bits % 16 == 0 => 16,
        _ => 8,
    }
}

/// A vector of soft bits.
pub(super) trait Row<S: Simd>: SimdInt<S, Element = Soft> {}
impl<S: Simd, V: SimdInt<S, Element = Soft>> Row<S> for V {}

/// Evaluates `$body` with `$row` as the vector type of `$lanes` soft bits.
macro_rules! with_row {
    ($lanes:expr, $row:ident => $body:expr) => {
        match $lanes {
            8 => {
                type $row<S> = fearless_simd::i16x8<S>;
                $body
            }
            16 => {
                type $row<S> = fearless_simd::i16x16<S>;
                $body
            }
            _ => {
                type $row<S> = fearless_simd::i16x32<S>;
                $body
            }
        }
    };
}
pub(super) use with_row;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([Soft; 32]);

/// Soft bits whose rows do not straddle cache lines.
#[derive(Clone, Debug)]
pub(super) struct Plane(Box<[CacheLine]>);

impl Plane {
    /// Room for `count` values per bit of the largest block, and for a group of rows more.
    pub fn new(count: usize) -> Self {
        Self(vec![CacheLine::zeroed(); count * MAX_ROWS + GROUP].into())
    }
}

impl Deref for Plane {
    type Target = [Soft];

    #[inline(always)]
    fn deref(&self) -> &[Soft] {
        bytemuck::cast_slice(&self.0)
    }
}

impl DerefMut for Plane {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Soft] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// The windows of one block size, and its interleaver in their terms.
#[derive(Clone, Debug)]
pub(super) struct Windows {
    size: BlockSize,
    pub lanes: usize,
    pub rows: usize,
    /// The row and lane of Π(j) for each row j.
    sources: [(u8, u8); MAX_ROWS],
    /// The lane patterns, as the two byte indices of each lane.
    patterns: [[[u8; 2]; MAX_LANES]; MAX_PATTERNS],
    /// Their inverses twice over, so that a rotation is an offset.
    inverses: [[[u8; 2]; 2 * MAX_LANES]; MAX_PATTERNS],
}

impl Windows {
    pub fn new() -> Self {
        let mut windows = Self {
            size: BlockSize::MAX,
            lanes: 0,
            rows: 0,
            sources: [(0, 0); _],
            patterns: [[[0; 2]; _]; _],
            inverses: [[[0; 2]; _]; _],
        };
        windows.resize(BlockSize::MIN);
        windows
    }

    /// Changes to another size, in time proportional to its rows.
    pub fn resize(&mut self, size: BlockSize) {
        if size == self.size {
            return;
        }
        let lanes = lanes(size);
        let (rows, (f1, f2)) = (size.bits() / lanes, size.coefficients());
        (self.size, self.lanes, self.rows) = (size, lanes, rows);

        // Π has a constant second difference. Adding (row, lane) pairs avoids dividing.
        let split = |k: usize| (k % rows, k / rows);
        let add = |a: (usize, usize), b: (usize, usize)| {
            let carry = usize::from(a.0 + b.0 >= rows);
            (a.0 + b.0 - carry * rows, a.1 + b.1 + carry)
        };
        let (mut source, mut difference, second) = ((0, 0), split(f1 + f2), split(2 * f2));
        for entry in &mut self.sources[..rows] {
            *entry = (source.0 as u8, (source.1 & (lanes - 1)) as u8);
            (source, difference) = (add(source, difference), add(difference, second));
        }

        let bytes = |lane: usize| [2 * lane as u8, 2 * lane as u8 + 1];
        for j in 0..lanes / 4 {
            for t in 0..lanes {
                let lane = (t * (f1 + f2 * (rows * t + 2 * j))) & (lanes - 1);
                self.patterns[j][t] = bytes(lane);
                self.inverses[j][lane] = bytes(t);
                self.inverses[j][lane + lanes] = bytes(t);
            }
        }
    }

    /// Fills `output` with the interleaved rows of a block, given a way to get each of its rows.
    #[inline(always)]
    pub fn interleave<S: Simd, V: Row<S>>(
        &self,
        simd: S,
        row: impl Fn(usize) -> V,
        output: &mut [Soft],
    ) {
        let rows = std::iter::zip(&self.sources[..self.rows], output.chunks_exact_mut(V::LEN));
        for (j, (&(source, rotation), output)) in rows.enumerate() {
            let pattern = self.patterns[j % (V::LEN / 4)][..V::LEN].as_flattened();
            let rotated = V::ByteVector::from_slice(simd, pattern) + 2 * rotation;
            let indices = V::from_bytes(rotated) & (0x0101 * (2 * V::LEN as Soft - 1));
            row(source.into()).swizzle_dyn(indices.to_bytes()).store_slice(output);
        }
    }

    /// Undoes [`Self::interleave`], and hands each row to `put` with its number.
    #[inline(always)]
    pub fn deinterleave<S: Simd, V: Row<S>>(
        &self,
        simd: S,
        input: &[Soft],
        mut put: impl FnMut(usize, V),
    ) {
        let rows = std::iter::zip(&self.sources[..self.rows], input.chunks_exact(V::LEN));
        for (j, (&(source, rotation), input)) in rows.enumerate() {
            let inverse =
                &self.inverses[j % (V::LEN / 4)][V::LEN - usize::from(rotation) % V::LEN..];
            let indices = V::ByteVector::from_slice(simd, inverse[..V::LEN].as_flattened());
            put(source.into(), V::from_slice(simd, input).swizzle_dyn(indices));
        }
    }

    /// Spreads packed bits over the rows of `output`, as signs.
    #[inline(always)]
    pub fn unpack<S: Simd, V: Row<S>>(&self, simd: S, bytes: &[u8], output: &mut [Soft]) {
        let mut groups = [[0; MAX_LANES]; MAX_ROWS / GROUP];
        let groups = &mut groups[..self.rows.div_ceil(GROUP)];
        for (index, group) in groups.iter_mut().enumerate() {
            for (lane, bits) in group[..V::LEN].iter_mut().enumerate() {
                *bits = (packed::read(bytes, lane * self.rows + index * GROUP) >> 48) as Soft;
            }
        }
        for (group, output) in std::iter::zip(groups, output.chunks_exact_mut(GROUP * V::LEN)) {
            let mut bits = V::from_slice(simd, &group[..V::LEN]);
            for row in output.chunks_exact_mut(V::LEN) {
                bits.store_slice(row);
                bits += bits;
            }
        }
    }

    /// Packs the signs of a block, given a way to get each of its rows and a few more.
    #[inline(always)]
    pub fn pack<S: Simd, V: Row<S>>(&self, simd: S, row: impl Fn(usize) -> V, bytes: &mut [u8]) {
        let mut groups = [[0; MAX_LANES]; MAX_ROWS / GROUP];
        for (index, group) in groups[..self.rows.div_ceil(GROUP)].iter_mut().enumerate() {
            let mut bits = V::splat(simd, 0);
            for offset in 0..GROUP {
                bits = bits + bits - (row(index * GROUP + offset) >> 15);
            }
            bits.store_slice(&mut group[..V::LEN]);
        }
        let mut writer = Writer::new(bytes, 0);
        let words = &groups.as_chunks::<4>().0[..self.rows.div_ceil(64)];
        for lane in 0..V::LEN {
            for (index, groups) in words.iter().enumerate() {
                let append =
                    |word, group: &[Soft; _]| word << GROUP | u64::from(group[lane] as u16);
                writer.push(groups.iter().fold(0, append), 64.min(self.rows - 64 * index));
            }
        }
        writer.finish();
    }
}

/// Row `index` of a plane.
#[inline(always)]
pub(super) fn row<S: Simd, V: Row<S>>(simd: S, plane: &[Soft], index: usize) -> V {
    V::from_slice(simd, &plane[index * V::LEN..][..V::LEN])
}

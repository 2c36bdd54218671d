//! Storage for signals that come in parallel: antennas, ports, layers, or the links between them.

use std::ops::Range;

use arrayvec::ArrayVec;
use num_complex::Complex32;

use crate::Aligned;

/// The most planes that a kernel takes: four ports times four receive antennas.
pub const MAX_PLANES: usize = 16;

/// One slice per plane, on the stack. It dereferences to the slice of slices that kernels take.
pub type Views<T> = ArrayVec<T, MAX_PLANES>;

/// Equally long runs of complex values in one allocation.
#[derive(Clone, Debug)]
pub struct Planes {
    values: Aligned<Complex32>,
    count: usize,
    length: usize,
}

impl Planes {
    /// `count` planes of `length` zeros. Panics above [`MAX_PLANES`] or if `length` is zero.
    pub fn new(count: usize, length: usize) -> Self {
        assert!(count <= MAX_PLANES && length > 0);
        Self { values: Aligned::new(count * length), count, length }
    }

    /// The number of planes.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The number of values in each plane.
    pub fn length(&self) -> usize {
        self.length
    }

    /// One whole plane.
    #[inline]
    pub fn plane(&self, index: usize) -> &[Complex32] {
        &self.values[index * self.length..][..self.length]
    }

    /// One whole plane, to write to.
    #[inline]
    pub fn plane_mut(&mut self, index: usize) -> &mut [Complex32] {
        &mut self.values[index * self.length..][..self.length]
    }

    /// The same range of every plane.
    #[inline]
    pub fn views(&self, range: Range<usize>) -> Views<&[Complex32]> {
        self.values.chunks_exact(self.length).map(|plane| &plane[range.clone()]).collect()
    }

    /// The same range of every plane, to write to.
    #[inline]
    pub fn views_mut(&mut self, range: Range<usize>) -> Views<&mut [Complex32]> {
        self.values.chunks_exact_mut(self.length).map(|plane| &mut plane[range.clone()]).collect()
    }

    /// Sets everything to zero.
    pub fn clear(&mut self) {
        self.values.fill(Complex32::ZERO);
    }
}

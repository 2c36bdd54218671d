//! Storage that starts on a cache line, where wide vectors load and store fastest.

use std::ops::{Deref, DerefMut};

const LINE_BYTES: usize = 64;

/// A slice of values that begins at a multiple of 64 bytes.
#[derive(Debug, Default)]
pub struct Aligned<T> {
    storage: Box<[T]>,
    start: usize,
    length: usize,
}

impl<T: bytemuck::Pod> Aligned<T> {
    /// `length` zeros.
    pub fn new(length: usize) -> Self {
        let spare = LINE_BYTES / size_of::<T>();
        let storage = vec![T::zeroed(); length + spare].into_boxed_slice();
        Self { start: storage.as_ptr().align_offset(LINE_BYTES).min(spare), storage, length }
    }
}

impl<T: bytemuck::Pod> Clone for Aligned<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::new(self.length);
        copy.copy_from_slice(self);
        copy
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..self.start + self.length]
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..self.start + self.length]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_is_aligned_too() {
        for length in 0..40 {
            let mut values = Aligned::<f32>::new(length);
            values.fill(1.5);
            for one in [&values, &values.clone()] {
                assert!(one.as_ptr().addr().is_multiple_of(64) && **one == *vec![1.5; length]);
            }
        }
    }
}

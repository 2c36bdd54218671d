//! The internal interleaver on packed bits. Each octet of the [`interleaver`] becomes a byte, which a
//! load and a rotation then put in its place.

use std::iter::zip;

use fearless_simd::prelude::*;

use super::BlockSize;
use super::interleaver::{self, MAX_OCTETS, SLOTS};
use super::packed::{self, Writer};

/// The bytes in an eighth of the largest block, rounded up to the widest vector.
const ROW: usize = 128;
const _: () = assert!(MAX_OCTETS <= SLOTS * ROW);

/// Eight rows of bits. Before [`transpose`] they are the eighths of a block; after it, `[i % 8][i / 8]`
/// is octet i.
type Matrix = [[u8; ROW]; SLOTS];

#[derive(Clone, Debug)]
pub(super) struct BitInterleaver {
    size: Option<BlockSize>,
    /// For each octet, placed as in a [`Matrix`]: where it comes from, and its rotation.
    sources: [[[u16; 2]; ROW]; SLOTS],
    patterns: [[usize; SLOTS]; 2],
    matrices: [Matrix; 2],
}

impl BitInterleaver {
    pub fn new() -> Self {
        let (sources, patterns, matrices) = ([[[0; 2]; _]; _], [[0; _]; _], [[[0; _]; _]; _]);
        Self { size: None, sources, patterns, matrices }
    }

    fn resize(&mut self, size: BlockSize) {
        self.patterns = interleaver::patterns(size);
        for (i, (source, rotation)) in interleaver::sources(size).enumerate() {
            let place = source % SLOTS * ROW + source / SLOTS;
            self.sources[i % SLOTS][i / SLOTS] = [place as u16, rotation as u16];
        }
    }

    /// Interleaves the K bits of `input`, which must be followed by 16 more bytes.
    #[inline(always)]
    pub fn apply<S: Simd>(&mut self, simd: S, size: BlockSize, input: &[u8], output: &mut [u8]) {
        if self.size.replace(size) != Some(size) {
            self.resize(size);
        }
        let (octets, [natural, moved]) = (size.bits() / SLOTS, &mut self.matrices);
        let bytes = octets.div_ceil(8);
        for (slot, row) in natural.iter_mut().enumerate() {
            for (index, word) in row.as_chunks_mut().0[..bytes.div_ceil(8)].iter_mut().enumerate() {
                *word = packed::read(input, slot * octets + 64 * index).to_be_bytes();
            }
        }
        transpose(simd, natural, bytes);
        let natural = natural.as_flattened();
        for (sources, row) in zip(&self.sources, &mut *moved) {
            for (&[source, rotation], octet) in zip(&sources[..bytes], row) {
                *octet = natural[usize::from(source) % (SLOTS * ROW)].rotate_left(rotation.into());
            }
        }
        transpose(simd, moved, bytes);

        // The patterns only choose among the rows: one for the even bits, and one for the odd.
        const EVEN: u64 = 0xaaaa_aaaa_aaaa_aaaa;
        let mut writer = Writer::new(output, 0);
        for (even, odd) in zip(self.patterns[0], self.patterns[1]) {
            let words = zip(moved[even % SLOTS].as_chunks().0, moved[odd % SLOTS].as_chunks().0);
            for (start, (even, odd)) in zip((0..octets).step_by(64), words) {
                let word = u64::from_be_bytes(*even) & EVEN | u64::from_be_bytes(*odd) & !EVEN;
                writer.push(word, 64.min(octets - start));
            }
        }
        writer.finish();
    }
}

/// Transposes the 8 × 8 bits in each of the first `bytes` columns.
#[inline(always)]
fn transpose<S: Simd>(simd: S, matrix: &mut Matrix, bytes: usize) {
    for left in (0..bytes).step_by(S::u8s::LEN) {
        let mut rows = [S::u64s::splat(simd, 0); SLOTS];
        for (row, bytes) in zip(&mut rows, &*matrix) {
            *row = S::u8s::from_slice(simd, &bytes[left..][..S::u8s::LEN]).bitcast();
        }
        // Swaps the off-diagonal quarters of ever smaller squares.
        for side in [4, 2, 1] {
            let right = u64::MAX / ((1 << side) + 1);
            for top in (0..SLOTS / 2).map(|pair| pair / side * 2 * side + pair % side) {
                let difference = (rows[top] ^ rows[top + side] >> side as u32) & right;
                rows[top] ^= difference;
                rows[top + side] ^= difference << side as u32;
            }
        }
        for (row, bytes) in zip(rows, &mut *matrix) {
            row.to_bytes().store_slice(&mut bytes[left..][..S::u8s::LEN]);
        }
    }
}

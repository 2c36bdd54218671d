//! The SIMD body of the decoder: both constituent decoders on the rows of its windows.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::constituent::{Borders, Trellis, decode};
use super::decoder::tail_metrics;
use super::load::{Places, load};
use super::windows::{self, Moves, Plane, decide, plane, with_strips};
use super::{BlockSize, CodeBlock, STATES};
use crate::Soft;

/// Pairs are indexed by constituent decoder.
#[derive(Clone, Debug)]
pub(super) struct Work {
    size: BlockSize,
    places: Places,
    moves: Moves,
    systematic: Plane,
    parity: [Plane; 2],
    /// The systematic bits plus what the other decoder has found, in the order of the next to run.
    input: Plane,
    extrinsic: [Plane; 2],
    borders: [Borders; 2],
    betas: Plane,
}

impl Work {
    pub fn new() -> Self {
        let pair = || [plane(1), plane(1)];
        Self {
            size: BlockSize::MIN,
            places: Places::new(),
            moves: Moves::new(),
            systematic: plane(1),
            parity: pair(),
            input: plane(1),
            extrinsic: pair(),
            borders: [Borders::new(1, [0; _]); 2],
            betas: plane(STATES),
        }
    }
}

#[simd]
pub(super) fn start<S: Simd>(simd: S, work: &mut Work, block: &CodeBlock, buffer: &[Soft]) {
    let (lanes, [first, second]) = (windows::lanes(block.size), &mut work.parity);
    work.size = block.size;
    work.places.resize(block.size);
    with_strips!(
        lanes,
        load(simd, (block, &work.places), buffer, [&mut work.systematic, first, second])
    );
    for (decoder, borders) in work.borders.iter_mut().enumerate() {
        *borders = Borders::new(lanes, tail_metrics(block, buffer, decoder));
    }
}

/// Runs half-iteration number `half`, and packs the `decisions` after it if they are wanted.
#[simd]
pub(super) fn iterate<S: Simd>(
    simd: S,
    work: &mut Work,
    (half, sweeps): (usize, usize),
    decisions: Option<&mut [u8]>,
) {
    let Work { size, moves, systematic, parity, input, extrinsic, borders, betas, .. } = work;
    let (bits, lanes, decoder) = (size.bits(), windows::lanes(*size), half % 2);
    if decoder == 1 {
        moves.resize(*size);
        moves.interleave(simd, [systematic, &extrinsic[0]], &mut input[..bits]);
    }
    let known = if half == 0 { &*systematic } else { &*input };
    let trellis = Trellis { input: &known[..bits], parity: &parity[decoder] };
    let (borders, found) = (&mut borders[decoder], &mut extrinsic[decoder]);
    with_strips!(lanes, decode(simd, trellis, sweeps, borders, betas, found));
    if decoder == 1 {
        moves.deinterleave(simd, &extrinsic[1][..bits], systematic, input);
    }
    if let Some(decisions) = decisions {
        let known = if half == 0 { &*systematic } else { &*input };
        with_strips!(lanes, decide(simd, [known, &extrinsic[0]], bits / lanes, decisions));
    }
}

//! Two layers, the usual case, in closed form.

use std::array;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::{Heard, TINY};
use crate::Complex32;
use crate::lanes::{Lanes, block_starts};
use crate::parts::Parts;

/// HᴴN⁻¹H and HᴴN⁻¹y for two columns of H.
struct Sums<S: Simd> {
    gains: [S::f32s; 2],
    /// The first column's conjugate times the second.
    cross: Parts<S>,
    matched: [Parts<S>; 2],
}

/// Needs a vector of elements or more. With `phases`, the channel is that of two ports, as
/// [`super::detect_two_ports`] has it.
#[inline(always)]
pub(super) fn detect<S: Simd>(
    simd: S,
    heard: Heard,
    phases: Option<[Complex32; 2]>,
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let body = match heard.received.len() {
        1 => with_antennas::<S, 1>,
        2 => with_antennas::<S, 2>,
        3 => with_antennas::<S, 3>,
        _ => with_antennas::<S, 4>,
    };
    body(simd, heard, phases, symbols, snr);
}

#[simd]
fn with_antennas<S: Simd, const ANTENNAS: usize>(
    simd: S,
    heard: Heard,
    phases: Option<[Complex32; 2]>,
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let (width, length) = (S::f32s::LEN, snr.len() / 2);
    let share = if phases.is_some() { 0.25 } else { 1.0 };
    let alternating: [Complex32; 17] = array::from_fn(|i| phases.unwrap_or_default()[i % 2]);
    // Cut to one length, all planes share one check of their bounds.
    let mut antennas = [(0.0, [&heard.received[0][..length]; 3]); ANTENNAS];
    for (index, antenna) in antennas.iter_mut().enumerate() {
        let [first, second] = [heard.channel[index], heard.channel[ANTENNAS + index]];
        let planes = [&heard.received[index][..length], &first[..length], &second[..length]];
        *antenna = (share / heard.noise[index].max(TINY), planes);
    }
    // The divisions of one round overlap with the sums of the next.
    let mut next = Sums::new(simd, &antennas, 0);
    for at in block_starts(length, width) {
        let mut sums = next;
        if phases.is_some() {
            sums = sums.precoded(Parts::load(simd, &alternating, at % 2));
        }
        next = Sums::new(simd, &antennas, (at + width).min(length - width));
        sums.separate(&mut symbols[2 * at..][..2 * width], &mut snr[2 * at..][..2 * width]);
    }
}

impl<S: Simd> Sums<S> {
    /// From each antenna's weight, its received elements and its two channels.
    #[inline(always)]
    fn new(simd: S, antennas: &[(f32, [&[Complex32]; 3])], at: usize) -> Self {
        let zero = Parts::zero(simd);
        let mut sums = Self { gains: [zero.re; 2], cross: zero, matched: [zero; 2] };
        for &(weight, [received, first, second]) in antennas {
            let received = Parts::load(simd, received, at);
            let h = [Parts::load(simd, first, at), Parts::load(simd, second, at)];
            let weighted = [h[0].scale(weight), h[1].scale(weight)];
            sums.cross = sums.cross.add_product(weighted[0], h[1]);
            for i in 0..2 {
                sums.gains[i] = h[i].add_dot(weighted[i], sums.gains[i]);
                sums.matched[i] = sums.matched[i].add_product(weighted[i], received);
            }
        }
        sums
    }

    /// From a quarter of the sums for the columns a and b, those for (a + wb) / 2 and (a − wb) / 2.
    #[inline(always)]
    fn precoded(self, w: Parts<S>) -> Self {
        let Self { gains: [a, b], cross, matched } = self;
        let (cross, turned) = ((cross * w).scale(2.0), matched[1].mul_conj(w));
        Self {
            gains: [a + b + cross.re, a + b - cross.re],
            cross: Parts::<S> { re: a - b, im: -cross.im },
            matched: [(matched[0] + turned).scale(2.0), (matched[0] - turned).scale(2.0)],
        }
    }

    /// Frees each layer of as much of the other as the noise allows.
    #[inline(always)]
    fn separate(self, symbols: &mut [Complex32], snr: &mut [f32]) {
        let Self { gains, cross, matched } = self;
        let one = S::f32s::splat(cross.re.token(), 1.0);
        let (mut estimates, mut ratios) = (matched, gains);
        for (own, other) in [(0, 1), (1, 0)] {
            let cancel = cross.scale(one / (gains[other] + 1.0));
            let leak = match own {
                0 => matched[1] * cancel,
                _ => matched[0].mul_conj(cancel),
            };
            ratios[own] = (gains[own] - cancel.re.mul_add(cross.re, cancel.im * cross.im)).max(0.0);
            estimates[own] = (matched[own] - leak).scale(one / ratios[own].max(TINY));
        }
        let (width, layers) = (S::f32s::LEN, [estimates[0].vectors(), estimates[1].vectors()]);
        for (half, symbols) in symbols.chunks_exact_mut(width).enumerate() {
            let first: S::f64s = layers[0][half].0.bitcast();
            let (low, high) = first.interleave(layers[1][half].0.bitcast::<S::f64s>());
            Lanes::<S>(low.bitcast()).store(symbols);
            Lanes::<S>(high.bitcast()).store(&mut symbols[width / 2..]);
        }
        // The two ratios of an element lie side by side, as a value's parts do.
        Parts::<S> { re: ratios[0], im: ratios[1] }.store(bytemuck::cast_slice_mut(snr), 0);
    }
}

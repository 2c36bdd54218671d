//! Two layers, the usual case, in closed form.

use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::split::{Split, pair_up};
use super::{Heard, TINY};
use crate::Complex32;
use crate::lanes::{Lanes, block_starts};

/// HᴴN⁻¹H and HᴴN⁻¹y for two columns of H.
struct Sums<S: Simd> {
    gains: [S::f32s; 2],
    /// The first column's conjugate times the second.
    cross: Split<S>,
    matched: [Split<S>; 2],
}

/// Needs a vector of elements or more. With `phases`, the channel is that of two ports, as
/// [`super::detect_two_ports`] has it.
#[simd]
pub(super) fn detect<S: Simd>(
    simd: S,
    heard: Heard,
    phases: Option<[Complex32; 2]>,
    symbols: &mut [Complex32],
    snr: &mut [f32],
) {
    let (width, antennas) = (S::f32s::LEN, heard.received.len());
    let mut weights = [0.0; super::MAX_ANTENNAS];
    let share = if phases.is_some() { 0.25 } else { 1.0 };
    zip(&mut weights, heard.noise).for_each(|(weight, noise)| *weight = share / noise.max(TINY));
    let alternating: [Complex32; 17] = std::array::from_fn(|i| phases.unwrap_or_default()[i % 2]);
    let (firsts, seconds) = heard.channel.split_at(antennas);
    for at in block_starts(symbols.len() / 2, width) {
        let zero = Split::zero(simd);
        let mut sums = Sums { gains: [zero.re; 2], cross: zero, matched: [zero; 2] };
        for ((received, &weight), (first, second)) in
            zip(zip(heard.received, &weights), zip(firsts, seconds))
        {
            let received = Split::load(simd, &received[at..]);
            let h = [Split::load(simd, &first[at..]), Split::load(simd, &second[at..])];
            let weighted = [h[0].scale(weight), h[1].scale(weight)];
            sums.cross = h[1].times_conj_plus(weighted[0], sums.cross);
            for i in 0..2 {
                sums.gains[i] = h[i].dot_plus(weighted[i], sums.gains[i]);
                sums.matched[i] = received.times_conj_plus(weighted[i], sums.matched[i]);
            }
        }
        if phases.is_some() {
            sums = sums.precoded(Split::load(simd, &alternating[at % 2..]));
        }
        sums.separate(&mut symbols[2 * at..][..2 * width], &mut snr[2 * at..][..2 * width]);
    }
}

impl<S: Simd> Sums<S> {
    /// From a quarter of the sums for the columns a and b, those for (a + wb) / 2 and (a − wb) / 2.
    #[inline(always)]
    fn precoded(self, w: Split<S>) -> Self {
        let Self { gains: [a, b], cross, matched } = self;
        let (cross, turned) = (cross.times(w).scale(2.0), matched[1].times_conj(w));
        Self {
            gains: [a + b + cross.re, a + b - cross.re],
            cross: Split { re: a - b, im: -cross.im },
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
                0 => matched[1].times(cancel),
                _ => matched[0].times_conj(cancel),
            };
            ratios[own] = (gains[own] - cancel.re.mul_add(cross.re, cancel.im * cross.im)).max(0.0);
            estimates[own] = (matched[own] - leak).scale(one / ratios[own].max(TINY));
        }
        let width = S::f32s::LEN;
        for (half, symbols) in symbols.chunks_exact_mut(width).enumerate() {
            let [first, second]: [S::f64s; 2] = [
                pair_up::<S>(estimates[0].re, estimates[0].im, half).bitcast(),
                pair_up::<S>(estimates[1].re, estimates[1].im, half).bitcast(),
            ];
            let (low, high) = first.interleave(second);
            Lanes::<S>(low.bitcast()).store(symbols);
            Lanes::<S>(high.bitcast()).store(&mut symbols[width / 2..]);
            pair_up::<S>(ratios[0], ratios[1], half).store_slice(&mut snr[half * width..][..width]);
        }
    }
}

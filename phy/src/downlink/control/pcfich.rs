//! The control format indicator's code (TS 36.212 §5.3.4) and scrambling (TS 36.211 §6.7.1).

use stti_dsp::{SimdLevel, gold};

use crate::downlink::layout::SubframeLayout;

/// The seed that the PCFICH shares with the PHICH (§6.7.1, §6.9.1).
pub(super) fn seed(layout: &SubframeLayout) -> u32 {
    let id = u32::from(layout.carrier.id.get());
    (((layout.subframe.number() as u32 + 1) * (2 * id + 1)) << 9) + id
}

/// The 32 scrambled bits for `cfi`. Table 5.3.4-1 repeats 011, 101 or 110.
pub(super) fn bits(level: SimdLevel, layout: &SubframeLayout, cfi: usize) -> [u8; 4] {
    let word = (0..32).fold(0_u32, |word, bit| word << 1 | u32::from(bit % 3 != cfi - 1));
    let mut bits = word.to_be_bytes();
    gold::scramble(level, seed(layout), &mut bits);
    bits
}

//! The internal interleaver (TS 36.212 §5.1.3.2.3), eight bits at a time.
//!
//! With M = K / 8, octet i holds the bits i + sM in its slots s = 0…7. Since
//! Π(i + sM) = Π(i) + M·s·(f₁ + f₂·(Ms + 2i)), the polynomial takes each octet from one other octet.
//! And since f₂ is even, it shuffles the slots by one of two patterns and a rotation.

use super::{BlockSize, MAX_BITS};

pub(super) const SLOTS: usize = 8;
pub(super) const MAX_OCTETS: usize = MAX_BITS / SLOTS;

/// `[i % 2][s]`: the slot that slot s of octet i comes from, less the rotation.
pub(super) fn patterns(size: BlockSize) -> [[usize; SLOTS]; 2] {
    let (octets, (f1, f2)) = (size.bits() / SLOTS, size.coefficients());
    [0, 1].map(|i| std::array::from_fn(|s| s * (f1 + f2 * (octets * s + 2 * i)) % SLOTS))
}

/// For each octet in turn: the one that it comes from, and its rotation.
#[inline(always)]
pub(super) fn sources(size: BlockSize) -> impl Iterator<Item = (usize, usize)> {
    let (octets, (f1, f2)) = (size.bits() / SLOTS, size.coefficients());
    // Π has a constant second difference. Adding (octet, slot) pairs avoids dividing.
    let split = |k: usize| (k % octets, k / octets);
    let add = move |a: (usize, usize), b: (usize, usize)| {
        let (sum, slot) = (a.0 + b.0, a.1 + b.1);
        (sum.min(sum.wrapping_sub(octets)), slot + usize::from(sum >= octets))
    };
    let (mut source, mut difference, second) = ((0, 0), split(f1 + f2), split(2 * f2));
    (0..octets).map(move |_| {
        let (octet, slot) = source;
        (source, difference) = (add(source, difference), add(difference, second));
        (octet, slot % SLOTS)
    })
}

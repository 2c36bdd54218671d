//! The length-31 Gold sequence (TS 36.211 §7.2).

use crate::{SimdLevel, bits};

/// Writes c(0), c(1), … for the seed `c_init`.
pub fn fill(_level: SimdLevel, c_init: u32, sequence: &mut [u8]) {
    let (mut x1, mut x2) = (1_u32, c_init);
    for n in 0..1600 + 8 * sequence.len() {
        if let Some(index) = n.checked_sub(1600) {
            bits::set(sequence, index, (x1 ^ x2) as u8);
        }
        x1 = x1 >> 1 | ((x1 >> 3 ^ x1) & 1) << 30;
        x2 = x2 >> 1 | ((x2 >> 3 ^ x2 >> 2 ^ x2 >> 1 ^ x2) & 1) << 30;
    }
}

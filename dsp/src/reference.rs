//! Reference-signal sequences.

use std::f32::consts::FRAC_1_SQRT_2;

use crate::{Complex32, SimdLevel, bits, gold};

/// Writes r(`first`), r(`first` + 1), … of the QPSK sequence behind CRS, downlink DMRS and CSI-RS
/// (TS 36.211 §6.10.1.1, §6.10.3.1, §6.10.5.1). It has at most 1320 elements.
pub fn downlink(level: SimdLevel, c_init: u32, first: usize, values: &mut [Complex32]) {
    let mut sequence = [0; 330];
    gold::fill(level, c_init, &mut sequence[..(first + values.len()).div_ceil(4)]);
    let part = |index| FRAC_1_SQRT_2 * (1.0 - 2.0 * f32::from(bits::get(&sequence, index)));
    for (m, value) in (first..).zip(values) {
        *value = Complex32::new(part(2 * m), part(2 * m + 1));
    }
}

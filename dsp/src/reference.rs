//! Reference-signal sequences.

use crate::modulation::{Modulation, modulate};
use crate::{Complex32, SimdLevel, gold};

/// Writes r(`first`), r(`first` + 1), … of the QPSK sequence behind CRS, downlink DMRS and CSI-RS
/// (TS 36.211 §6.10.1.1, §6.10.3.1, §6.10.5.1). It has at most 1320 elements.
pub fn downlink(level: SimdLevel, c_init: u32, first: usize, values: &mut [Complex32]) {
    let sequence = &mut [0; 330][..values.len().div_ceil(4)];
    gold::scramble_from(level, c_init, 2 * first, sequence);
    modulate(level, Modulation::Qpsk, sequence, values);
}

#[cfg(test)]
mod tests {
    use std::f32::consts::FRAC_1_SQRT_2;

    use super::*;
    use crate::bits;
    use crate::lanes::testing::DIRT;

    #[test]
    fn every_level_follows_the_clause_from_any_start() {
        let mut sequence = [0; 330];
        gold::fill(SimdLevel::SCALAR, 0x1234_5678, &mut sequence);
        let part = |n| FRAC_1_SQRT_2 * (1.0 - 2.0 * f32::from(bits::get(&sequence, n)));
        let whole: Vec<_> =
            (0..1320).map(|m| Complex32::new(part(2 * m), part(2 * m + 1))).collect();
        for level in SimdLevel::available() {
            for range in [0..1320, 1..1320, 10..210, 95..125, 104..116, 1319..1320, 7..7] {
                let mut values = vec![DIRT; range.len()];
                downlink(level, 0x1234_5678, range.start, &mut values);
                assert_eq!(values, whole[range]);
            }
        }
    }
}

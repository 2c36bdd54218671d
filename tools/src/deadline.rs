//! The time that a HARQ timeline leaves a UE.

use stti_phy::time::TtiLength;

/// The largest timing advance at n+4, enough for 10 km (TS 36.211 Table 8.1-1).
pub const TIMING_ADVANCE_US: f64 = 2048.0 / 30.72;

/// From the end of TTI n to the start of n + `delay`, for the worst n.
pub fn window_us(length: TtiLength, delay: usize) -> f64 {
    let symbols: &[usize] = match length {
        // TS 36.211 Table 4.1-1. The downlink's other pattern ends none later.
        TtiLength::Subslot => &[3, 2, 2, 2, 2, 3],
        TtiLength::Slot => &[7],
        TtiLength::Subframe => &[14],
    };
    let between = |n: usize| symbols.iter().cycle().skip(n + 1).take(delay - 1).sum::<usize>();
    (0..symbols.len()).map(between).min().unwrap_or(0) as f64 * 1e3 / 14.0
}

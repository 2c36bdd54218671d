//! Detection with a known channel and noise level, for the simulator's bound. No station uses it.

use std::f32::consts::SQRT_2;
use std::iter::zip;

use stti_dsp::Complex32;

use super::layout::{Context, MAX_WIDTH};
use super::{Layout, Ports};
use crate::grid::{Grid, Truth};

/// How well the grid agrees in phase with what `data` on `ports` would have given. In noise alone this
/// is a standard normal deviate.
pub(super) fn agreement(
    context: Context,
    (grid, truth): (&Grid, &Truth),
    ports: &Ports,
    data: &[Complex32],
) -> f32 {
    let (mut correlation, mut energy) = (0.0, 0.0);
    let mut sent = [Complex32::ZERO; MAX_WIDTH];
    for (&resource, channels) in zip(ports, &truth.channels) {
        for layout in Layout::all(context.cell, context.ue, context.tti, resource) {
            for (hop, symbol) in
                layout.hops.iter().flat_map(|hop| hop.symbols.clone().map(move |l| (hop, l)))
            {
                layout.waveform(context, symbol, data, &mut sent[..hop.subcarriers().len()]);
                for (row, channel) in zip(grid.rows(symbol), channels.rows(symbol)) {
                    for (k, sent) in zip(hop.subcarriers(), &sent) {
                        let expected = channel[k] * sent;
                        correlation += (row[k] * expected.conj()).re;
                        energy += expected.norm_sqr();
                    }
                }
            }
        }
    }
    SQRT_2 * correlation / (energy * truth.noise).sqrt()
}

/// −ln of the probability that a standard normal value exceeds `deviate`, within 0.3 % of that
/// probability (Börjesson and Sundberg, 1979). Zero below zero.
pub(super) fn surprise(deviate: f32) -> f32 {
    let scale = 0.661 * deviate + 0.339 * (deviate * deviate + 5.51).sqrt();
    if deviate > 0.0 {
        0.5 * (deviate * deviate + std::f32::consts::TAU.ln()) + scale.ln()
    } else {
        0.0
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_normal_tail_is_that_of_the_tables() {
        for (deviate, tail) in [(1.0, 0.158_655), (2.326_348, 0.01), (3.719_016, 1e-4)] {
            assert!(((-super::surprise(deviate)).exp() / tail - 1.0).abs() < 3e-3, "{deviate}");
        }
    }
}

//! Hard decisions on modulation symbols, from which a receiver learns their phase.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::lanes::Lanes;
use crate::{Complex32, SimdLevel};

/// A square constellation, whose parts are the odd multiples of `unit` up to ±`edge`.
#[derive(Clone, Copy, Debug)]
pub struct Square {
    /// Half the distance between neighbours.
    pub unit: f32,
    /// The highest level.
    pub edge: f32,
}

/// Multiplies `symbols` by `turn`, and decides each for its nearest point d. Returns Σ turned · d*
/// and Σ |d|².
pub fn correlate(
    level: SimdLevel,
    points: Square,
    turn: Complex32,
    symbols: &[Complex32],
) -> (Complex32, f32) {
    select!(level, plain(points, turn, symbols), simd => lanes(simd, points, turn, symbols))
}

fn plain(
    Square { unit, edge }: Square,
    turn: Complex32,
    symbols: &[Complex32],
) -> (Complex32, f32) {
    let nearest =
        |part: f32| ((2.0 * (part * (0.5 / unit)).floor() + 1.0) * unit).clamp(-edge, edge);
    let (mut correlation, mut energy) = (Complex32::ZERO, 0.0);
    for turned in symbols.iter().map(|symbol| symbol * turn) {
        let decided = Complex32::new(nearest(turned.re), nearest(turned.im));
        correlation += turned * decided.conj();
        energy += decided.norm_sqr();
    }
    (correlation, energy)
}

#[simd]
fn lanes<S: Simd>(
    simd: S,
    points: Square,
    turn: Complex32,
    symbols: &[Complex32],
) -> (Complex32, f32) {
    let Square { unit, edge } = points;
    let (mut correlation, mut energy) = (Lanes::zero(simd), Lanes::zero(simd).0);
    let mut blocks = symbols.chunks_exact(Lanes::<S>::LEN);
    for block in &mut blocks {
        let turned = Lanes::splat(simd, turn) * Lanes::load(simd, block);
        let decided =
            (turned.0 * (0.5 / unit)).floor().mul_add(2.0 * unit, unit).min(edge).max(-edge);
        correlation = correlation + turned.mul_conj(Lanes(decided));
        energy = decided.mul_add(decided, energy);
    }
    let tail = plain(points, turn, blocks.remainder());
    (correlation.sum() + tail.0, energy.reduce_sum() + tail.1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::testing::samples;

    const POINTS: Square = Square { unit: 0.25, edge: 0.75 };

    #[test]
    fn each_symbol_goes_to_its_nearest_point() {
        let (symbols, decided) = ([Complex32::new(-9.0, 0.49); 16], Complex32::new(-0.25, -0.75));
        for level in SimdLevel::available() {
            let (correlation, energy) = correlate(level, POINTS, Complex32::I, &symbols);
            let expected = 16.0 * Complex32::I * symbols[0] * decided.conj();
            assert!((correlation - expected).norm() < 1e-4 && energy == 10.0, "{level}");
        }
    }

    #[test]
    fn every_level_agrees_with_the_twin() {
        for length in [0, 1, 12, 37, 96] {
            let (symbols, turn) = (samples(1, length), Complex32::cis(0.3));
            let twin = plain(POINTS, turn, &symbols);
            for level in SimdLevel::available() {
                let found = correlate(level, POINTS, turn, &symbols);
                assert!((found.0 - twin.0).norm() < 1e-4 && (found.1 - twin.1).abs() < 1e-4);
            }
        }
    }
}

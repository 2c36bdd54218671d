//! Single points of the constellations (TS 36.211 §7.1).

use stti_dsp::Complex32;
use stti_dsp::modulation::Modulation;

/// The levels of the real or the imaginary part of a constellation.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    count: usize,
    /// Half the distance between neighbours.
    pub unit: f32,
}

impl Axis {
    pub fn of(modulation: Modulation) -> Self {
        let count = 1 << (modulation.bits() / 2);
        Self { count, unit: (1.5 / (count * count - 1) as f32).sqrt() }
    }

    /// The highest level.
    pub fn edge(self) -> f32 {
        (self.count - 1) as f32 * self.unit
    }

    /// The symbol of these `bits`, the first of which is the most significant.
    pub fn point(self, bits: u32) -> Complex32 {
        let part = |bits: u32| {
            let heights = 0..self.count.ilog2();
            heights.fold(0, |inner, height| {
                (1 - 2 * (bits >> (2 * height) & 1) as i32) * ((1 << height) - inner)
            })
        };
        Complex32::new(part(bits >> 1) as f32, part(bits) as f32) * self.unit
    }

    /// The logarithm of the mean of exp(−`snr` · distance²) from `value` to the levels.
    pub fn log_likelihood(self, value: f32, snr: f32) -> f32 {
        let nearest = (value - self.nearest(value)).powi(2);
        let term = |index| (snr * (nearest - (value - self.level(index)).powi(2))).exp();
        ((0..self.count).map(term).sum::<f32>() / self.count as f32).ln() - snr * nearest
    }

    fn nearest(self, value: f32) -> f32 {
        let steps = value * (0.5 / self.unit) + (self.count / 2) as f32;
        self.level((steps as u8 as usize).min(self.count - 1))
    }

    fn level(self, index: usize) -> f32 {
        (2 * index as u8) as f32 * self.unit - self.edge()
    }
}

//! The SNR that a block needs, and the loop that corrects that guess.

use std::ops::RangeInclusive;

/// How far a real code stays from Shannon's bound.
pub(super) const GAP_DB: f32 = 2.0;

/// A correction that settles where failures have their target share.
#[derive(Clone, Copy, Debug)]
pub(super) struct OuterLoop {
    /// `None` until it has had a result.
    pub offset_db: Option<f32>,
    /// What a failure takes off. It starts large, to find the level quickly.
    step_db: f32,
}

impl OuterLoop {
    pub const NEW: Self = Self { offset_db: None, step_db: 2.0 };

    /// Keeps the offset within `bounds`, or else between them and zero.
    pub fn update(&mut self, success: bool, target: f32, bounds: RangeInclusive<f32>) {
        let change = if success { target / (1.0 - target) } else { -1.0 };
        let offset_db = self.offset_db.unwrap_or(0.0) + change * self.step_db;
        self.offset_db = Some(offset_db.clamp(bounds.start().min(0.0), bounds.end().max(0.0)));
        self.step_db = (0.99 * self.step_db).max(0.4);
    }
}

/// What one direction of a UE's link can do. The antennas are the receiver's.
#[derive(Clone, Copy, Debug)]
pub(in crate::station::scheduler) struct Abilities {
    pub antennas: usize,
    pub layers: usize,
    pub modulation_bits: usize,
}

impl Abilities {
    /// What each of several `layers` loses against a single one: its share of the power, the antennas
    /// that go to separating them, and more when none is left for diversity.
    pub(super) fn layer_loss_db(&self, layers: usize) -> f32 {
        let spare = (self.antennas + 1).saturating_sub(layers).max(1);
        let fades = if layers > 1 && spare == 1 { 2.0 } else { 0.0 };
        10.0 * ((layers * self.antennas) as f32 / spare as f32).log10() + fades
    }

    /// Where even a deep fade leaves the highest rate working.
    pub(super) fn ample_snr_db(&self) -> f32 {
        required_snr_db(0.93, self.modulation_bits) + self.layer_loss_db(self.layers) + 15.0
    }
}

/// Shannon's bound, a gap for a real code, and more where a constellation nears saturation. The
/// outer loops take up the error.
pub(super) fn required_snr_db(code_rate: f32, modulation_bits: usize) -> f32 {
    let efficiency = code_rate * modulation_bits as f32;
    10.0 * (efficiency.exp2() - 1.0).log10() + GAP_DB + 8.0 * (code_rate - 0.7).max(0.0)
}

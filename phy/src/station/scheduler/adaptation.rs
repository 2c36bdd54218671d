//! Link adaptation: an estimate of the SNR that ACKs raise and NACKs lower.

use super::{Feedback, Outcome};
use crate::station::{Direction, Offer};

/// The shares of first transmissions and of DCIs that may fail.
const BLOCK_ERROR_TARGET: f32 = 0.1;
const DCI_ERROR_TARGET: f32 = 0.01;

/// How far a real code stays from Shannon's bound.
const GAP_DB: f32 = 2.0;

/// A correction that settles where failures have their target share.
#[derive(Clone, Copy, Debug)]
struct OuterLoop {
    offset_db: f32,
    /// What a failure takes off. It starts large, to find the level quickly.
    step_db: f32,
    target: f32,
}

impl OuterLoop {
    fn new(target: f32) -> Self {
        Self { offset_db: 0.0, step_db: 2.0, target }
    }

    /// `headroom_db` bounds the climb on a channel that is better than any setting needs.
    fn update(&mut self, success: bool, headroom_db: f32) {
        let change = if success { self.target / (1.0 - self.target) } else { -1.0 };
        self.offset_db =
            (self.offset_db + change * self.step_db).clamp(-60.0, headroom_db.max(0.0));
        self.step_db = (0.99 * self.step_db).max(0.4);
    }
}

/// What one direction of a UE's link can do. The antennas are the receiver's.
#[derive(Clone, Copy, Debug)]
pub(super) struct Abilities {
    pub antennas: usize,
    pub layers: usize,
    pub modulation_bits: usize,
}

impl Abilities {
    /// What each of several `layers` loses against a single one: its share of the power, the antennas
    /// that go to separating them, and more when none is left for diversity.
    fn layer_loss_db(&self, layers: usize) -> f32 {
        let spare = (self.antennas + 1).saturating_sub(layers).max(1);
        let fades = if layers > 1 && spare == 1 { 2.0 } else { 0.0 };
        10.0 * ((layers * self.antennas) as f32 / spare as f32).log10() + fades
    }

    /// Where even a deep fade leaves the highest rate working.
    fn ample_snr_db(&self) -> f32 {
        required_snr_db(0.93, self.modulation_bits) + self.layer_loss_db(self.layers) + 15.0
    }
}

/// What the scheduler believes of one UE's channels.
#[derive(Clone, Copy, Debug)]
pub(super) struct Adaptation {
    /// All that the downlink has to start from: the SNR of the scheduling request, until the first
    /// PUSCH gives a better figure over more of the band.
    first_snr_db: f32,
    heard_pusch: bool,
    /// A running mean of the PUSCH's.
    uplink_snr_db: f32,
    /// By [`Direction`].
    abilities: [Abilities; 2],
    downlink: OuterLoop,
    uplink: OuterLoop,
    control: OuterLoop,
}

impl Adaptation {
    pub fn new(snr_db: f32, abilities: [Abilities; 2]) -> Self {
        let snr_db = if snr_db.is_nan() { 0.0 } else { snr_db.clamp(-10.0, 40.0) };
        let [downlink, uplink] = [OuterLoop::new(BLOCK_ERROR_TARGET); 2];
        Self {
            first_snr_db: snr_db,
            heard_pusch: false,
            abilities,
            uplink_snr_db: snr_db,
            downlink,
            uplink,
            control: OuterLoop::new(DCI_ERROR_TARGET),
        }
    }

    pub fn update(&mut self, feedback: &Feedback) {
        if let Some(snr_db) = feedback.snr_db.filter(|snr_db| snr_db.is_finite()) {
            if !std::mem::replace(&mut self.heard_pusch, true) {
                [self.first_snr_db, self.uplink_snr_db] = [snr_db.clamp(-10.0, 40.0); 2];
            }
            self.uplink_snr_db += 0.3 * (snr_db.min(50.0) - self.uplink_snr_db);
        }
        self.control.update(feedback.outcome != Outcome::Silence, 14.0 - self.first_snr_db);
        if feedback.first && feedback.outcome != Outcome::Silence {
            let success = feedback.outcome == Outcome::Ack;
            match feedback.direction {
                Direction::Downlink => {
                    let ample_db = self.abilities[Direction::Downlink as usize].ample_snr_db();
                    self.downlink.update(success, ample_db - self.first_snr_db)
                }
                Direction::Uplink => self.uplink.update(success, 12.0),
            }
        }
    }

    pub fn accepts(&self, direction: Direction, offer: &Offer) -> bool {
        required_snr_db(offer.code_rate, offer.modulation_bits)
            <= self.layer_snr_db(direction, offer.layers)
    }

    /// The rank that promises the most.
    pub fn layers(&self, direction: Direction) -> usize {
        let abilities = self.abilities[direction as usize];
        let bits = |layers: usize| {
            let snr_db = self.layer_snr_db(direction, layers) - GAP_DB;
            let capacity = (1.0 + 10_f32.powf(snr_db / 10.0)).log2();
            layers as f32 * capacity.min(abilities.modulation_bits as f32)
        };
        (1..=abilities.layers).max_by(|&one, &other| bits(one).total_cmp(&bits(other))).unwrap_or(1)
    }

    fn layer_snr_db(&self, direction: Direction, layers: usize) -> f32 {
        let snr_db = match direction {
            Direction::Downlink => self.first_snr_db + self.downlink.offset_db,
            Direction::Uplink => self.uplink_snr_db + self.uplink.offset_db,
        };
        snr_db - self.abilities[direction as usize].layer_loss_db(layers)
    }

    /// The aggregation level for the UE's DCIs.
    pub fn level(&self) -> usize {
        match self.first_snr_db + self.control.offset_db {
            13.0.. => 1,
            5.0.. => 2,
            0.0.. => 4,
            _ => 8,
        }
    }
}

/// Shannon's bound, a gap for a real code, and more where a constellation nears saturation. The
/// outer loops take up the error.
fn required_snr_db(code_rate: f32, modulation_bits: usize) -> f32 {
    let efficiency = code_rate * modulation_bits as f32;
    10.0 * (efficiency.exp2() - 1.0).log10() + GAP_DB + 8.0 * (code_rate - 0.7).max(0.0)
}

//! `--lose-dci` and `--lose-feedback`.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::Serialize;
use stti_phy::station::Signalling;

use super::conditions::Conditions;

/// Loses one kind of message at random.
#[derive(Clone, Serialize)]
pub struct Lottery {
    /// Those that were lost included.
    pub sent: u64,
    pub lost: u64,
    #[serde(skip)]
    probability: f64,
    #[serde(skip)]
    rng: Xoshiro256PlusPlus,
}

#[derive(Clone, Default, Serialize)]
pub struct Losses {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dci: Option<Lottery>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feedback: Option<Lottery>,
}

impl Losses {
    pub fn new(conditions: &Conditions, seed: u64) -> Self {
        let lottery = |probability: Option<f64>, purpose: u64| {
            let rng = Xoshiro256PlusPlus::seed_from_u64(seed.rotate_left(32) ^ purpose);
            probability.map(|probability| Lottery { sent: 0, lost: 0, probability, rng })
        };
        Self {
            dci: lottery(conditions.lose_dci, 3),
            feedback: lottery(conditions.lose_feedback, 4),
        }
    }

    pub fn loses(&mut self, message: Signalling) -> bool {
        let lottery = match message {
            Signalling::Dci { .. } => self.dci.as_mut(),
            Signalling::Feedback { .. } => self.feedback.as_mut(),
            _ => None,
        };
        lottery.is_some_and(|lottery| {
            let is_lost = lottery.rng.random_bool(lottery.probability);
            lottery.sent += 1;
            lottery.lost += u64::from(is_lost);
            is_lost
        })
    }
}

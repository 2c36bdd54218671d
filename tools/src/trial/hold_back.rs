//! Finds out whether a UE's radio sends too early. The method is ours.
//!
//! A timing advance only moves bursts forwards. If `--tx-advance` is too large at either end, as a
//! preset's guess can be, preambles arrive before their time and are never answered. So a UE that
//! gets no answer tries later ones.

const STEP_S: f64 = 15e-6;
const STEPS: i64 = 5;
/// The preambles that each step gets.
const TRIES: u32 = 2;

/// How many samples after their time a UE's bursts are sent. By default, never any.
#[derive(Default)]
pub struct HoldBack {
    step: i64,
    /// In steps: that of the next burst, and that of the last preamble.
    next: i64,
    tried: i64,
    unanswered: u32,
    /// The samples with which the last answer came.
    pub found: i64,
}

impl HoldBack {
    pub fn new(rate_hz: f64) -> Self {
        Self { step: (STEP_S * rate_hz) as i64, ..Self::default() }
    }

    pub fn samples(&self) -> i64 {
        self.next * self.step
    }

    pub fn preamble_sent(&mut self) {
        (self.tried, self.unanswered) = (self.next, (self.unanswered + 1) % TRIES);
        self.next = (self.next + i64::from(self.unanswered == 0)) % STEPS;
    }

    pub fn preamble_answered(&mut self) {
        (self.next, self.unanswered) = (self.tried, 0);
        self.found = self.samples();
    }
}

//! Finds out whether a UE's radio sends too early. The method is ours.
//!
//! A timing advance only moves bursts forwards. If `--tx-advance` is too large at either end, as a
//! preset's guess can be, preambles arrive before their time and lead to nothing. So a UE that
//! is not served tries later ones.

const STEP_S: f64 = 15e-6;
const STEPS: i64 = 5;
/// The preambles that each step gets.
const TRIES: i64 = 2;

/// How many samples after their time a UE's bursts are sent. By default, never any.
#[derive(Default)]
pub struct HoldBack {
    step_samples: i64,
    step: i64,
    /// The preambles that this step has had.
    tries: i64,
    /// The samples with which the UE was last served.
    pub found: i64,
}

impl HoldBack {
    pub fn new(rate_hz: f64) -> Self {
        Self { step_samples: (STEP_S * rate_hz) as i64, ..Self::default() }
    }

    pub fn samples(&self) -> i64 {
        self.step * self.step_samples
    }

    pub fn before_preamble(&mut self) {
        if self.tries == TRIES {
            (self.step, self.tries) = ((self.step + 1) % STEPS, 0);
        }
        self.tries += 1;
    }

    /// The UE has had a grant, so the base station hears it.
    pub fn settle(&mut self) {
        (self.tries, self.found) = (0, self.samples());
    }
}

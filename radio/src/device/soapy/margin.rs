//! When to end a burst that nothing has continued.
//!
//! Ending it too late is an underflow, and on a LimeSDR loses what is held back. Ending it too early
//! costs a continuation the few samples that the closing zeros took.

use super::clock::Clock;

/// The first guess at how long a write takes to reach the radio, and the most that it grows to.
const TRANSPORT_S: f64 = 100e-6;
const LONGEST_TRANSPORT_S: f64 = 4e-3;
/// The writer's habits are remembered for between one and two of these.
const MEMORY_S: f64 = 0.5;

pub(super) struct Margin {
    /// The time between two chances to end a burst.
    block: i64,
    transport: i64,
    longest_transport: i64,
    /// The least lead with which samples came, in this period and the last.
    closest: [i64; 2],
    period: i64,
    period_end: i64,
}

impl Margin {
    pub(super) fn new(clock: &Clock, block: usize) -> Self {
        Self {
            block: block as i64,
            transport: clock.samples(TRANSPORT_S),
            longest_transport: clock.samples(LONGEST_TRANSPORT_S),
            closest: [i64::MAX; 2],
            period: clock.samples(MEMORY_S),
            period_end: 0,
        }
    }

    /// Samples were written `lead` before they were needed.
    pub(super) fn note_lead(&mut self, now: i64, lead: i64) {
        if now >= self.period_end {
            (self.closest, self.period_end) = ([i64::MAX, self.closest[0]], now + self.period);
        }
        if lead > 0 {
            self.closest[0] = self.closest[0].min(lead);
        }
    }

    /// The driver has found something late, so writes take longer than we thought.
    pub(super) fn widen(&mut self) {
        self.transport = self.longest_transport.min(2 * self.transport);
    }

    /// A burst with fewer samples left than this must end now. It stays short of the lead with
    /// which the writer has been coming, unless the next chance would be too late for certain.
    pub(super) fn samples(&self) -> i64 {
        let habit = self.closest[0].min(self.closest[1]) / 4 * 3;
        habit.clamp(self.block, self.block + self.transport)
    }
}

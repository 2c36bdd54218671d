//! HARQ and grant timing in FDD (TS 36.213 §7.3, §8.0; TS 36.321 §7.7).

use std::fmt;

use crate::time::{Tti, TtiLength};

/// How many TTIs a UE has to answer: n+4, n+6 or n+8, or a non-standard n+K for slow radios.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeline {
    length: TtiLength,
    delay: u64,
}

impl Timeline {
    pub(crate) fn new(length: TtiLength, delay: u64) -> Self {
        Self { length, delay }
    }

    /// The K of n+K; X_p for subslots.
    pub fn delay(self) -> u64 {
        self.delay
    }

    /// Whether the specification has this timeline.
    pub fn is_standard(self) -> bool {
        self.delay == 4 || self.length == TtiLength::Subslot && matches!(self.delay, 6 | 8)
    }

    /// The uplink TTI that carries the HARQ-ACK for a PDSCH in `downlink`, or the PUSCH that a DCI
    /// there grants.
    pub(crate) fn answer(self, downlink: Tti) -> Tti {
        downlink.after(self.delay)
    }

    /// The first TTI in which the base station acts on what `uplink` carried. It takes as long as
    /// the UE, which gives the round trip of the HARQ RTT timer.
    pub(crate) fn reaction(self, uplink: Tti) -> Tti {
        uplink.after(self.delay)
    }
}

impl fmt::Display for Timeline {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "n+{}{}",
            self.delay,
            if self.is_standard() { "" } else { " (non-standard)" }
        )
    }
}

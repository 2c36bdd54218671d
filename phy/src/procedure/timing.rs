//! HARQ and grant timing in FDD (TS 36.213 §7.3, §8.0; TS 36.321 §7.7).

use std::fmt;

use crate::time::{Subframe, Tti, TtiLength};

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

    /// The largest timing advance that it leaves time for, in units of T_s (TS 36.211 Tables 8.1-1, -2).
    pub fn max_advance(self) -> usize {
        match (self.length, self.delay) {
            (TtiLength::Subslot, 4 | 5) => 2048,
            (TtiLength::Subslot, 6 | 7) => 10816,
            (TtiLength::Subslot, 8) => 13888,
            (TtiLength::Slot, 4) => 9520,
            _ => 20512,
        }
    }

    /// Its delay in subslots.
    pub(crate) fn subslots(self) -> u64 {
        self.delay * 6 / self.length.per_subframe() as u64
    }

    /// The subframe from which a timing advance command in `downlink` holds (TS 36.213 §4.2.3).
    pub(crate) fn advance_applies(self, downlink: Tti) -> Subframe {
        let beyond_answer = match downlink.length() {
            TtiLength::Subslot => 12,
            TtiLength::Slot => 4,
            TtiLength::Subframe => 2,
        };
        let earliest = downlink.count() + self.delay + beyond_answer;
        Subframe(earliest.div_ceil(downlink.length().per_subframe() as u64))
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

//! Semi-persistent scheduling of slots and subslots (TS 36.321 §5.10).

mod grant;
#[cfg(test)]
mod tests;
mod validation;

use std::ops::Range;

pub(crate) use self::grant::{ConfiguredGrant, Repeating, UplinkSps};
pub(crate) use self::validation::release;
use crate::time::{Subframe, Tti};

/// After this many, the frame number starts again.
const NUMBERED_SUBFRAMES: u64 = 10240;

/// The part that a DCI or a transmission plays in semi-persistent scheduling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Persistent {
    /// A DCI that configures an assignment or a grant.
    Activation,
    /// A transmission without a DCI of its own.
    Occasion,
    /// A DCI for the block of an earlier occasion.
    Retransmission,
    /// A DCI that ends the occasions.
    Release,
}

/// A checked `[ue.sps]` table.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sps {
    /// The SPS C-RNTI.
    pub rnti: u16,
    pub downlink: Option<Recurrence>,
    pub uplink: Option<UplinkSps>,
}

/// How the occasions of one direction follow each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Recurrence {
    /// In TTIs.
    pub interval: u64,
    /// sTTI-StartTime: the number within its subframe of the first occasion.
    pub start: usize,
    pub processes: usize,
    pub process_offset: usize,
    /// In how many TTIs running each block is sent.
    pub transmissions: u64,
    /// The scheduler's limit.
    pub most_prbs: usize,
}

impl Recurrence {
    /// The HARQ processes that its occasions use.
    pub fn numbers(&self) -> Range<usize> {
        self.process_offset..self.process_offset + self.processes
    }

    /// Whether it leaves no TTI between its transmissions.
    pub fn is_gapless(&self) -> bool {
        self.transmissions == self.interval
    }

    /// The occasions of an assignment or a grant that is initialised in `tti` (§5.10.1, §5.10.2).
    pub fn from(self, tti: Tti) -> Schedule {
        let origin = Tti::new(tti.subframe(), tti.length(), self.start);
        let passed = tti.count().saturating_sub(origin.count());
        Schedule { recurrence: self, first: origin.after(passed.next_multiple_of(self.interval)) }
    }
}

/// The occasions that one activation has started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Schedule {
    pub recurrence: Recurrence,
    pub first: Tti,
}

impl Schedule {
    /// Which transmission of its block falls in `tti`, from 0 on, if any does.
    fn transmission(&self, tti: Tti) -> Option<u64> {
        let since = tti.count().checked_sub(self.first.count())?;
        let number = since % self.recurrence.interval;
        (tti.length() == self.first.length() && number < self.recurrence.transmissions)
            .then_some(number)
    }

    pub fn includes(&self, tti: Tti) -> bool {
        self.transmission(tti).is_some()
    }

    /// Whether one of its transmissions shares time with `tti`, of any length.
    pub fn meets(&self, tti: Tti) -> bool {
        let length = self.first.length();
        let origin = Tti::new(Subframe(0), length, 0);
        tti.subslots().any(|subslot| self.includes(origin.after(subslot / length.subslots())))
    }

    /// The first TTI of the block in `tti`, and whether this is its last.
    pub fn bundle(&self, tti: Tti) -> Option<(Tti, bool)> {
        let number = self.transmission(tti)?;
        Some((tti.before(number)?, number + 1 == self.recurrence.transmissions))
    }

    /// The HARQ process of the block in `tti`, which follows from its first TTI (§5.3.1, §5.4.1).
    pub fn process(&self, tti: Tti) -> usize {
        let Recurrence { interval, processes, process_offset, .. } = self.recurrence;
        let first = tti.count() - self.transmission(tti).unwrap_or(0);
        let current = first % (NUMBERED_SUBFRAMES * tti.length().per_subframe() as u64);
        (current / interval) as usize % processes + process_offset
    }

    /// The occasion at which the UE replaces the block of `occasion` in its process.
    pub fn reuse(&self, occasion: Tti) -> Tti {
        let mut next = occasion.after(self.recurrence.interval);
        while self.process(next) != self.process(occasion) {
            next = next.after(self.recurrence.interval);
        }
        next
    }
}

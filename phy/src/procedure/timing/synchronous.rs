//! Synchronous uplink HARQ, where time names the process (TS 36.213 §8, §9.1.2; TS 36.321 §5.4.1).
//!
//! Each function takes a subframe in which the UE can have a PUSCH.

use super::Timeline;
use crate::time::{Subframe, TddPattern, Tti, TtiLength};

/// Table 8-1. Table 8-1a adds one process for each UpPTS of a frame.
const PROCESSES: [usize; 7] = [7, 4, 2, 3, 2, 1, 6];

impl Timeline {
    /// How many uplink processes 1 ms TTIs have without short TTI (Tables 8-1, 8-1a).
    pub(crate) fn legacy_processes(self) -> usize {
        let in_uppts = |&tti: &Tti| self.has_pusch(tti) && !self.is_uplink(tti);
        let count = self.cycle() + subframes().filter(in_uppts).count();
        // The field of n+3 has three bits.
        if self.is_shortened() { count.min(8) } else { count }
    }

    /// The process of `uplink`: the count of subframes that can have a PUSCH, modulo the number of
    /// processes (TS 36.321 §5.4.1). The count runs on when the SFN wraps, as the processes do.
    ///
    /// In configurations 0 and 6 that formula contradicts the timing of TS 36.213 §8.0, which keeps
    /// each UpPTS in a process of its own. Those two then have the last numbers.
    pub(crate) fn process(self, uplink: Tti) -> usize {
        let apart = self.tdd.is_some_and(|tables| matches!(tables.pattern.configuration, 0 | 6));
        if apart && !self.is_uplink(uplink) {
            return self.cycle() + uplink.subframe().number() / 5;
        }
        let counts = |&tti: &Tti| if apart { self.is_uplink(tti) } else { self.has_pusch(tti) };
        let among = |count| subframes().take(count).filter(counts).count() as u64;
        let earlier = uplink.count() / 10 * among(10) + among(uplink.subframe().number());
        let processes = if apart { self.cycle() } else { self.legacy_processes() };
        (earlier % processes as u64) as usize
    }

    /// Where the process of `uplink` has its next turn, and so a retransmission that a PHICH asks
    /// for (§8.0).
    pub(crate) fn next_in_process(self, uplink: Tti) -> Tti {
        if !self.is_uplink(uplink) {
            return uplink.after(10);
        }
        let mut later = (1..).map(|count| uplink.after(count)).filter(|&tti| self.is_uplink(tti));
        later.nth(self.cycle() - 1).expect("every frame has an uplink subframe")
    }

    /// The subframe of the PHICH for `uplink`, and I_PHICH (§9.1.2).
    pub(crate) fn indicator(self, uplink: Tti) -> (Subframe, usize) {
        let subframe = uplink.subframe();
        let Some(tables) = self.tdd else { return (subframe.after(self.delay), 0) };
        let delay = tables.indicators().cell(uplink).next().expect("the subframe has a PUSCH");
        let second = tables.pattern.configuration == 0 && subframe.number() % 5 == 4;
        (subframe.after(delay), second.into())
    }

    /// How many processes take turns in whole uplink subframes.
    fn cycle(self) -> usize {
        match self.tdd.map(|tables| tables.pattern) {
            Some(TddPattern { configuration, .. }) => PROCESSES[configuration],
            None if !self.is_slow() => 8,
            None => 2 * self.delay as usize,
        }
    }

    fn has_pusch(self, tti: Tti) -> bool {
        self.is_uplink(tti)
            || self.tdd.is_some_and(|tables| {
                tables.in_uppts && tables.indicators().cell(tti).next().is_some()
            })
    }
}

fn subframes() -> impl Iterator<Item = Tti> {
    TtiLength::Subframe.frame()
}

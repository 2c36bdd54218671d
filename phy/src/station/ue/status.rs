//! When a UE reports its backlog, and when it asks for a grant (TS 36.321 §5.4.4, §5.4.5).
//!
//! The timers are ours. They are as short as the timeline allows, and so shorter than RRC can signal.

use crate::procedure::Timeline;
use crate::time::{Subframe, Tti};

/// periodicBSR-Timer, in subslots.
const REPORT_PERIOD: u64 = 30;

/// All times are counts of uplink subslots.
#[derive(Clone, Copy, Debug)]
pub(super) struct Status {
    round_trip: u64,
    /// How many bytes the base station knows of and has not granted.
    announced: usize,
    reported: u64,
    granted: u64,
    /// The end of sr-ProhibitTimer.
    may_ask: u64,
    /// The last subframe with a request on a 1 ms PUCCH.
    asked_in: Option<Subframe>,
}

impl Status {
    pub fn new(timeline: Timeline) -> Self {
        let round_trip = 2 * timeline.subslots();
        Self { round_trip, announced: 0, reported: 0, granted: 0, may_ask: 0, asked_in: None }
    }

    /// Notes the first message of random access, which stands for a request.
    pub fn restart(&mut self, tti: Tti) {
        let now = tti.subslots().end;
        (self.announced, self.reported, self.granted) = (0, 0, now);
        self.may_ask = now + self.round_trip;
    }

    /// Whether a new block in `tti` should have a report.
    pub fn wants_report(&self, tti: Tti, backlog: usize) -> bool {
        backlog > self.announced || tti.subslots().start >= self.reported + REPORT_PERIOD
    }

    /// Notes a PUSCH, with the `bytes` of its block if that is new, and any report in it.
    pub fn sent(&mut self, tti: Tti, bytes: usize, report: Option<usize>) {
        self.granted = tti.subslots().start;
        self.announced = report.unwrap_or(self.announced.saturating_sub(bytes));
        self.reported = report.map_or(self.reported, |_| self.granted);
    }

    /// Whether data waits that the base station does not know of, or seems to have forgotten.
    pub fn wants_request(&self, tti: Tti, backlog: usize) -> bool {
        let now = tti.subslots().start;
        let is_forgotten = now >= self.granted + 60 + 2 * self.round_trip;
        backlog > 0 && now >= self.may_ask && (self.announced == 0 || is_forgotten)
    }

    /// Whether an SPUCCH in `tti` takes over the request of the PUCCH that it stops (TS 36.213 §10.1).
    pub fn inherits_request(&self, tti: Tti) -> bool {
        self.asked_in == Some(tti.subframe())
    }

    pub fn requested(&mut self, tti: Tti) {
        self.may_ask = tti.subslots().start + self.round_trip;
        self.asked_in = Some(tti.subframe()).filter(|&subframe| tti == subframe.into());
    }
}

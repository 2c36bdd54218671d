//! Counts what the driver reports about sent bursts, and no more than can be true.

use soapysdr::{ErrorCode, TxStream};
use stti_dsp::Complex32;

use crate::device::Health;

/// The most reports that one call takes.
const POLLS: usize = 32;
/// The most writes that can be awaiting a report.
const IN_FLIGHT: u32 = 64;

/// What is reported, where `None` is a burst that went well, and its time or 0.
type Report = (Option<ErrorCode>, i64);

#[derive(Default)]
pub(super) struct Status {
    is_unsupported: bool,
    /// What the driver answers to every poll, as LimeSuiteNG does after its first loss.
    stuck: Option<Option<ErrorCode>>,
    last: Option<Report>,
    /// A write is late at most once and runs dry at most once, however many packets report it.
    may_be_late: u32,
    may_run_dry: u32,
}

impl Status {
    pub(super) fn note_write(&mut self) {
        self.may_be_late = IN_FLIGHT.min(self.may_be_late + 1);
        self.may_run_dry = IN_FLIGHT.min(self.may_run_dry + 1);
    }

    /// Whatever comes now is not about our writes: LimeSuite calls 100 ms of rest an underflow.
    pub(super) fn note_rest(&mut self) {
        (self.may_be_late, self.may_run_dry) = (0, 0);
    }

    /// Returns whether anything was counted.
    pub(super) fn poll(&mut self, stream: &mut TxStream<Complex32>, health: &Health) -> bool {
        let mut reports = [(None, 0); POLLS];
        let mut count = 0;
        while count < POLLS && !self.is_unsupported {
            let mut time_ns = 0;
            let code = stream.read_status(&mut 0, &mut 0, &mut time_ns, 0).err().map(|e| e.code);
            if self.stuck == Some(code) {
                break;
            }
            self.stuck = None;
            match code {
                Some(ErrorCode::Timeout) => break,
                Some(ErrorCode::NotSupported) => self.is_unsupported = true,
                _ => (reports[count], count) = ((code, time_ns), count + 1),
            }
        }
        let mut reports = &reports[..count];
        // A queue would have ended, or else be a flood that says no more than its first report.
        if let (POLLS, Some(&(code, _))) = (count, reports.last()) {
            let run = reports.iter().rev().take_while(|report| report.0 == code).count();
            if run > POLLS / 2 {
                self.stuck = Some(code);
                reports = &reports[..=POLLS - run];
            }
        }
        let mut counted = false;
        for &report in reports {
            // Each channel makes its own report.
            let is_repeat = self.last.replace(report) == Some(report) && report.1 != 0;
            counted |= !is_repeat && report.0.is_some_and(|code| self.count(code, health));
        }
        counted
    }

    pub(super) fn count(&mut self, code: ErrorCode, health: &Health) -> bool {
        let (possible, counter) = match code {
            ErrorCode::TimeError => (&mut self.may_be_late, &health.reported_late),
            // Packets that were lost on the way leave the burst just as dry.
            ErrorCode::Underflow | ErrorCode::Corruption => {
                (&mut self.may_run_dry, &health.underflows)
            }
            _ => return false,
        };
        let is_possible = *possible > 0;
        *possible -= u32::from(is_possible);
        counter.add(is_possible.into());
        is_possible
    }
}

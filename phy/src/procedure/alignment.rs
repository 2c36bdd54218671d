//! Timing advance at both ends (TS 36.213 §4.2.3, TS 36.321 §5.2).

use super::Timeline;
use crate::time::{Subframe, Tti};

/// The step of every command, in units of T_s and in microseconds.
const STEP: usize = 16;
const STEP_US: f32 = STEP as f32 / 30.72;
/// The command that changes nothing.
const STAY: u8 = 31;
/// timeAlignmentTimer, in subframes.
const TIMER: u64 = 1280;

/// A UE's N_TA, in units of T_s.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Advance {
    limit: usize,
    value: usize,
    /// What it becomes at the start of a subframe.
    next: Option<(Subframe, usize)>,
    expiry: Subframe,
}

impl Advance {
    /// From a random access response in subframe `heard`.
    pub fn new(timeline: Timeline, command: usize, heard: Subframe) -> Self {
        Self {
            limit: timeline.max_advance(),
            value: (STEP * command).min(timeline.max_advance()),
            next: None,
            expiry: heard.after(TIMER),
        }
    }

    /// Takes a command that came in `tti` on `timeline`, and returns what N_TA will be.
    pub fn adjust(&mut self, command: u8, timeline: Timeline, tti: Tti) -> usize {
        let latest = self.next.map_or(self.value, |(_, value)| value);
        let value = (latest + STEP * usize::from(command)).saturating_sub(STEP * usize::from(STAY));
        let value = value.min(self.limit);
        (self.value, self.next) = (latest, Some((timeline.advance_applies(tti), value)));
        self.expiry = tti.subframe().after(TIMER);
        value
    }

    /// N_TA in `subframe`, unless the timer has run out by then.
    pub fn at(&self, subframe: Subframe) -> Option<usize> {
        let changed = self.next.filter(|&(from, _)| from <= subframe);
        (subframe < self.expiry).then_some(changed.map_or(self.value, |(_, value)| value))
    }
}

/// Decides when a base station commands a UE. The policy is ours.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Aligner {
    /// A mean of the delays that have been measured, and their number.
    delay_us: f32,
    count: f32,
    /// When the last command was sent, and how long until it must have taken effect.
    commanded: Subframe,
    settling: u64,
}

impl Aligner {
    /// Fading moves the mean path, so one reading says little.
    const FEWEST: f32 = 16.0;
    const MEMORY: f32 = 128.0;

    /// The command of the response to a preamble that came `delay_us` late.
    pub fn first_command(timeline: Timeline, delay_us: f32) -> usize {
        ((delay_us / STEP_US).round() as usize).min(timeline.max_advance() / STEP)
    }

    /// For a UE that has been sent that in subframe `now`.
    pub fn new(timeline: Timeline, now: Subframe) -> Self {
        // Room for a retransmission, and for the command's own delay.
        Self { delay_us: 0.0, count: 0.0, commanded: now, settling: 6 + timeline.subslots() }
    }

    pub fn measure(&mut self, subframe: Subframe, delay_us: f32) {
        if subframe >= self.commanded.after(self.settling) && delay_us.is_finite() {
            self.count = (self.count + 1.0).min(Self::MEMORY);
            self.delay_us += (delay_us - self.delay_us) / self.count;
        }
    }

    /// The command that is due: for an error of most of a step, or to keep the UE's timer running.
    pub fn command(&self, now: Subframe) -> Option<u8> {
        let off = self.count >= Self::FEWEST && self.delay_us.abs() > 0.75 * STEP_US;
        let steps = if off { (self.delay_us / STEP_US).round().clamp(-31.0, 32.0) } else { 0.0 };
        (off || now >= self.commanded.after(TIMER / 4)).then_some((f32::from(STAY) + steps) as u8)
    }

    pub fn sent(&mut self, now: Subframe) {
        (self.delay_us, self.count, self.commanded) = (0.0, 0.0, now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::TtiLength;

    #[test]
    fn a_command_acts_from_the_subframe_of_the_clause_and_within_the_limit() {
        for (length, delay, index, from) in [
            (TtiLength::Subslot, 4, 2, 13),
            (TtiLength::Subslot, 4, 3, 14),
            (TtiLength::Subslot, 6, 0, 13),
            (TtiLength::Subslot, 8, 5, 15),
            (TtiLength::Slot, 4, 0, 14),
            (TtiLength::Slot, 4, 1, 15),
            (TtiLength::Subframe, 4, 0, 16),
            (TtiLength::Subframe, 3, 0, 15),
        ] {
            let timeline = Timeline::new((length, length), delay, None);
            let mut advance = Advance::new(timeline, 120, Subframe(0));
            advance.adjust(63, timeline, Tti::new(Subframe(10), length, index));
            let values =
                [from - 1, from, 10 + TIMER].map(|subframe| advance.at(Subframe(subframe)));
            assert_eq!(values, [Some(1920), Some(timeline.max_advance().min(2432)), None]);
        }
    }
}

//! The keys that say how soon a UE answers.

use super::key::{Checked, Key};
use super::ue::UeSettings;
use super::{CellConfig, UeConfig};
use crate::procedure::Timeline;
use crate::time::TtiLength;

/// The longest non-standard timeline: 40 ms of subslots.
const MAX_DELAY: u64 = 240;

const SUBFRAMES: (TtiLength, TtiLength) = (TtiLength::Subframe, TtiLength::Subframe);

/// The fields of [`UeConfig`] with these names.
pub(super) struct Timelines {
    pub timeline: Timeline,
    pub fallback: Timeline,
    pub shortened: Option<Timeline>,
}

impl UeSettings {
    /// `lengths` are downlink and uplink. `in_uppts` says whether the UE has a PUSCH there.
    pub(super) fn check_timelines(
        &self,
        key: &Key,
        cell: &CellConfig,
        lengths: (TtiLength, TtiLength),
        in_uppts: bool,
    ) -> Checked<Timelines> {
        let delay = self.delay(&key.at("processing"), cell, lengths.0)?;
        let own = Timeline::new(lengths, delay, self.set(key, lengths.0, delay)?);
        let (key, legacy) = (key.at("legacy_processing"), self.legacy_processing.as_deref());
        if let Some(written) = legacy.filter(|_| lengths == SUBFRAMES) {
            let reason = "allowed only with short TTIs; with dl_tti = \"subframe\", set processing";
            return Err(key.invalid(written, reason));
        }
        let is_shortened = key.word(legacy, &[("n+4", false), ("n+3", true)])? || delay == 3;
        let shortened = is_shortened.then(|| Timeline::new(SUBFRAMES, 3, None));
        // A UE has one timing advance, whatever it sends.
        let limit = own.max_advance().min(shortened.unwrap_or(own).max_advance());
        let is_early = self.variants.is_some_and(|variants| variants.early_tdd_feedback);
        let complete = |timeline: Timeline| {
            timeline.on(cell.tdd, in_uppts).with_early_feedback(is_early).limited_to(limit)
        };
        Ok(Timelines {
            timeline: complete(own),
            fallback: complete(Timeline::new(SUBFRAMES, 4, None)),
            shortened: shortened.map(complete),
        })
    }

    fn delay(&self, key: &Key, cell: &CellConfig, length: TtiLength) -> Checked<u64> {
        let written = self.processing.as_deref().unwrap_or("n+4");
        let delay = written.strip_prefix(['n', 'N']).filter(|rest| rest.starts_with('+'));
        let (shortest, standard) = match length {
            TtiLength::Subslot => (4, "\"n+4\", \"n+6\", \"n+8\""),
            TtiLength::Slot => (4, "\"n+4\""),
            TtiLength::Subframe => (3, "\"n+3\", \"n+4\""),
        };
        let longest = if cell.tdd.is_some() { 4 } else { MAX_DELAY };
        let delay = delay.and_then(|delay| delay.parse().ok());
        delay.filter(|delay| (shortest..=longest).contains(delay)).ok_or_else(|| match cell.tdd {
            Some(_) => {
                key.invalid(written, format_args!("has no timing in TDD; allowed: {standard}"))
            }
            None => key.invalid(
                written,
                format_args!(
                    "allowed: {standard}, or a longer non-standard \"n+K\" up to K = {MAX_DELAY}"
                ),
            ),
        })
    }

    /// With the delay, proc-Timeline of TS 36.331.
    fn set(&self, key: &Key, length: TtiLength, delay: u64) -> Checked<Option<usize>> {
        let sets: &[usize] = match (length, delay) {
            (TtiLength::Subslot, 4) => &[1],
            (TtiLength::Subslot, 6) => &[1, 2],
            (TtiLength::Subslot, 8) => &[2],
            _ => &[],
        };
        let Some(written) = self.timeline_set else { return Ok(sets.first().copied()) };
        let reason =
            "allowed with subslots only: 1 for \"n+4\" or \"n+6\", 2 for \"n+6\" or \"n+8\"";
        let set = sets.iter().copied().find(|&set| set as i64 == written);
        set.map(Some).ok_or_else(|| key.at("timeline_set").invalid(written, reason))
    }
}

impl UeConfig {
    /// Its own timeline, followed by those of 1 ms TTIs that the scenario gives it beside that.
    pub fn timelines(&self) -> impl Iterator<Item = Timeline> {
        let own = self.timeline;
        let falls_back = match self.shortened {
            Some(_) => self.fallback_share > 0.0,
            None => self.subframe_share > 0.0,
        };
        let others = self.shortened.into_iter().chain(falls_back.then_some(self.fallback));
        std::iter::once(own).chain(others.filter(move |&other| other != own))
    }

    /// The timeline of a DCI for a TTI of `length`. `dedicated` says that it has the C-RNTI and lies
    /// in the UE-specific search space alone, which n+3 needs (TS 36.213 §7.3, §8.0, §9.1.1).
    pub(crate) fn timeline_of(&self, length: TtiLength, dedicated: bool) -> Timeline {
        if length == self.timeline.downlink() && !self.timeline.is_shortened() {
            return self.timeline;
        }
        self.shortened.filter(|_| dedicated).unwrap_or(self.fallback)
    }
}

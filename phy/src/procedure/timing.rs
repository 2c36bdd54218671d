//! HARQ, grant and TPC timing (TS 36.213 §5.1, §7.3, §8.0, §10.1; TS 36.321 §7.7).

mod resource;
mod synchronous;
mod tdd;
#[cfg(test)]
mod tests;

use std::fmt;

use arrayvec::ArrayVec;

use self::tdd::Tables;
use crate::time::{Subframe, SubframeKind, TddPattern, Tti, TtiLength};

/// The delay of LTE without short TTI or shortened processing.
const LEGACY_DELAY: u64 = 4;
/// With subslots down and slots up, a grant comes at least this many subslots ahead (§8.0).
const SLOT_GRANT_SUBSLOTS: u64 = 12;

/// When a UE answers, with one pair of TTI lengths: n+3, n+4, n+6 or n+8, or a non-standard n+K for
/// slow radios. In TDD, tables stretch that delay to the next TTI of the right direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeline {
    downlink: TtiLength,
    uplink: TtiLength,
    delay: u64,
    set: Option<usize>,
    max_advance: usize,
    tdd: Option<Tables>,
}

impl Timeline {
    /// In FDD. `set` is the timeline set of subslots, where the specification has their `delay`.
    pub(crate) fn new(
        (downlink, uplink): (TtiLength, TtiLength),
        delay: u64,
        set: Option<usize>,
    ) -> Self {
        // TS 36.211 Tables 8.1-1 to -3. A non-standard delay keeps the limit of the one below it.
        let max_advance = match (downlink, uplink, delay) {
            (TtiLength::Subframe, _, 3) => 6144,
            (TtiLength::Subslot, _, 4 | 5) => 2048,
            (TtiLength::Subslot, _, 6) if set == Some(2) => 5120,
            (TtiLength::Slot, _, 4) | (TtiLength::Subslot, TtiLength::Slot, 6..=8) => 9520,
            (TtiLength::Subslot, _, 6 | 7) => 10816,
            (TtiLength::Subslot, _, 8) => 13888,
            _ => 20512,
        };
        Self { downlink, uplink, delay, set, max_advance, tdd: None }
    }

    /// The same on a carrier with `pattern`, if that is TDD. `in_uppts` is symPUSCH-UpPTS.
    pub(crate) fn on(self, pattern: Option<TddPattern>, in_uppts: bool) -> Self {
        let tables = |pattern: TddPattern| Tables {
            pattern,
            length: self.downlink,
            shortened: self.is_shortened(),
            in_uppts: in_uppts && pattern.special_subframe == 10,
            early: false,
        };
        Self { tdd: pattern.map(tables), ..self }
    }

    /// If `is_on`, the same with the research variant for n+3 in TDD configuration 6, where that applies.
    pub(crate) fn with_early_feedback(mut self, is_on: bool) -> Self {
        if let Some(tables) = &mut self.tdd {
            tables.early = is_on && tables.shortened && tables.pattern.configuration == 6;
        }
        self
    }

    /// The same for a UE whose other timelines allow no more than `max_advance`.
    pub(crate) fn limited_to(self, max_advance: usize) -> Self {
        Self { max_advance: self.max_advance.min(max_advance), ..self }
    }

    /// The length of its downlink TTIs.
    pub fn downlink(self) -> TtiLength {
        self.downlink
    }

    /// The length of its uplink TTIs.
    pub fn uplink(self) -> TtiLength {
        self.uplink
    }

    /// The K of n+K; X_p for subslots.
    pub fn delay(self) -> u64 {
        self.delay
    }

    /// The timeline set, 1 or 2, of subslots with a standard delay (TS 36.331 proc-Timeline).
    pub fn set(self) -> Option<usize> {
        self.set
    }

    /// Whether the specification has this timeline.
    pub fn is_standard(self) -> bool {
        !self.is_slow() && self.tdd.is_none_or(|tables| !tables.early)
    }

    /// Whether it is an n+K for slow radios.
    pub(crate) fn is_slow(self) -> bool {
        self.delay > LEGACY_DELAY && self.set.is_none()
    }

    /// Whether it is the shortened processing time of 1 ms TTIs, n+3.
    pub fn is_shortened(self) -> bool {
        self.delay < LEGACY_DELAY
    }

    /// Whether its uplink HARQ is synchronous, with a PHICH (TS 36.321 §5.4.2.1).
    pub(crate) fn is_synchronous(self) -> bool {
        self.uplink == TtiLength::Subframe && self.delay == LEGACY_DELAY
    }

    /// The largest timing advance that the UE's timelines all leave time for, in units of T_s
    /// (TS 36.211 §8.1).
    pub fn max_advance(self) -> usize {
        self.max_advance
    }

    /// Its delay in subslots.
    pub(crate) fn subslots(self) -> u64 {
        self.delay * self.downlink.subslots()
    }

    /// The subframe from which a timing advance command in `downlink` holds (§4.2.3).
    pub(crate) fn advance_applies(self, downlink: Tti) -> Subframe {
        let beyond_answer = match self.downlink {
            TtiLength::Subslot => 12,
            TtiLength::Slot => 4,
            TtiLength::Subframe => 2,
        };
        let earliest = downlink.after(self.delay + beyond_answer);
        earliest.first_from(TtiLength::Subframe).subframe()
    }

    /// The uplink TTI that carries the HARQ-ACK for `downlink`, if any does (§7.3, Table 10.1-1,
    /// §10.1.3.1).
    pub(crate) fn harq_ack(self, downlink: Tti) -> Option<Tti> {
        match self.tdd {
            Some(tables) => tables.answers().leading_back_to(downlink).next(),
            None => Some(downlink.after(self.delay).first_from(self.uplink)),
        }
    }

    /// The downlink TTIs for which a fixed codebook in `uplink` has room, oldest first.
    ///
    /// A DwPTS without data has none (§7.3.2.1), and neither has a TTI before time starts. In TDD
    /// configurations 1 to 6 the bits stand in the order of the DAI, which skips unscheduled TTIs.
    pub(crate) fn answered(self, uplink: Tti) -> ArrayVec<Tti, 10> {
        let Some(tables) = self.tdd else {
            let first = uplink.first_from(self.downlink);
            let count = self.uplink.subslots() / self.downlink.subslots();
            return (0..count).rev().filter_map(|back| first.before(self.delay + back)).collect();
        };
        let all = tables.answers().cell(uplink).filter_map(|k| uplink.before(k));
        by_time(all.filter(|tti| tables.pattern.downlink_symbols(tti.subframe()) > 3).collect())
    }

    /// Every uplink TTI that a grant in `downlink` can be for, in the order of time (§8.0).
    pub(crate) fn grants(self, downlink: Tti) -> ArrayVec<Tti, 3> {
        by_time(self.choices(downlink))
    }

    /// What a grant in `downlink` with this UL index is for, in the order of their consecutive HARQ
    /// processes (§8.0). Empty for an index that the UE is not expected to receive.
    pub(crate) fn granted(self, downlink: Tti, ul_index: usize) -> ArrayVec<Tti, 3> {
        let choices = self.choices(downlink);
        if !self.tdd.is_some_and(Tables::has_ul_index) {
            return choices;
        }
        let chosen = match (ul_index, choices.len()) {
            (0b10, _) => 0..1,
            (0b01, _) => 1..2,
            (0b11, 3) => 2..3,
            (0b11, _) => 0..2,
            _ => 0..3,
        };
        choices.get(chosen).unwrap_or_default().iter().copied().collect()
    }

    /// The UL index with which `downlink` grants `uplink` alone, if it can; 0 where none is read.
    pub(crate) fn ul_index(self, downlink: Tti, uplink: Tti) -> Option<usize> {
        (0..4).find(|&ul_index| self.granted(downlink, ul_index)[..] == [uplink])
    }

    /// The targets of the MSB of the UL index, of its LSB, and in UpPTS.
    fn choices(self, downlink: Tti) -> ArrayVec<Tti, 3> {
        let Some(tables) = self.tdd else {
            let least = if self.downlink == self.uplink { 0 } else { SLOT_GRANT_SUBSLOTS };
            let target = downlink.after(self.delay.max(least)).first_from(self.uplink);
            return ArrayVec::from_iter([target]);
        };
        tables.grants().cell(downlink).map(|k| downlink.after(k)).collect()
    }

    /// In TDD, the downlink TTI whose grant has the DAI for what `uplink` answers (Tables 7.3-Y to
    /// -Y4).
    pub(crate) fn uplink_dai_source(self, uplink: Tti) -> Option<Tti> {
        uplink.before(self.tdd?.dai().cell(uplink).next()?)
    }

    /// Whether `tti` lies in an uplink subframe, as it always does in FDD. UpPTS does not.
    pub(crate) fn is_uplink(self, tti: Tti) -> bool {
        self.tdd.is_none_or(|tables| tables.pattern.kind(tti.subframe()) == SubframeKind::Uplink)
    }

    /// Whether `tti` starts within a downlink subframe or DwPTS.
    fn is_downlink(self, tti: Tti) -> bool {
        let start = tti.uplink_symbols().start;
        self.tdd.is_none_or(|tables| start < tables.pattern.downlink_symbols(tti.subframe()))
    }

    /// The first downlink TTI in which the base station acts on what `uplink` carried. It takes as
    /// long as the UE, which gives the round trip of the HARQ RTT timers (TS 36.321 §7.7). A slot
    /// counts from its last subslot where the downlink has subslots.
    pub(crate) fn reaction(self, uplink: Tti) -> Tti {
        let mut tti = uplink.after(1).first_from(self.downlink).after(self.delay - 1);
        while !self.is_downlink(tti) {
            tti = tti.after(1);
        }
        tti
    }

    /// The fewest subslots from the end of a downlink TTI to the start of an uplink TTI that depends
    /// on it.
    pub(crate) fn lead(self) -> u64 {
        let gaps = self.dependencies().map(|(from, to)| to.subslots().start - from.subslots().end);
        gaps.min().unwrap_or_default()
    }

    /// The most subslots from the start of a downlink TTI to the end of an uplink TTI that depends
    /// on it.
    pub(crate) fn reach(self) -> u64 {
        let spans = self.dependencies().map(|(from, to)| to.subslots().end - from.subslots().start);
        spans.max().unwrap_or_default()
    }

    /// Each downlink TTI of frame 0, with each uplink TTI that it can call for.
    fn dependencies(self) -> impl Iterator<Item = (Tti, Tti)> {
        self.downlink.frame().flat_map(move |downlink| {
            let targets = self.harq_ack(downlink).into_iter().chain(self.choices(downlink));
            targets.map(move |uplink| (downlink, uplink))
        })
    }

    /// The subframes at which a PUSCH command of format 3 or 3A in `subframe` is accumulated
    /// (§5.1.1.1). Neither short TTI nor n+3 makes that sooner.
    pub(crate) fn group_tpc_pusch(self, subframe: Subframe) -> ArrayVec<Subframe, 2> {
        let Some(tables) = self.tdd else {
            return ArrayVec::from_iter([subframe.after(LEGACY_DELAY)]);
        };
        tables.group_tpc().leading_back_to(subframe.into()).map(Tti::subframe).collect()
    }

    /// The subframe at which a PUCCH command of format 3 or 3A in `subframe` is (§5.1.2.1).
    pub(crate) fn group_tpc_pucch(self, subframe: Subframe) -> Option<Subframe> {
        let Some(tables) = self.tdd else { return Some(subframe.after(LEGACY_DELAY)) };
        tables.legacy_answers().leading_back_to(subframe.into()).next().map(Tti::subframe)
    }
}

fn by_time<const N: usize>(mut ttis: ArrayVec<Tti, N>) -> ArrayVec<Tti, N> {
    ttis.sort_unstable_by_key(|tti| tti.count());
    ttis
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

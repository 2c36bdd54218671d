//! Subframes, slots and subslots (TS 36.211 §4).

use std::fmt;
use std::ops::Range;

/// Symbols in a subframe with the normal prefix.
pub(crate) const SUBFRAME_SYMBOLS: usize = 14;

/// A subframe, counted from subframe 0 of a frame whose number is 0. It does not wrap with the SFN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subframe(pub u64);

impl Subframe {
    /// The first subframe of frame `sfn`.
    pub fn of_frame(sfn: u16) -> Self {
        Self(10 * u64::from(sfn))
    }

    /// The number within the frame, 0 to 9.
    pub fn number(self) -> usize {
        (self.0 % 10) as usize
    }

    /// The system frame number, 0 to 1023.
    pub fn sfn(self) -> u16 {
        (self.0 / 10 % 1024) as u16
    }

    /// The subframe `count` later.
    #[must_use]
    pub fn after(self, count: u64) -> Self {
        Self(self.0 + count)
    }
}

/// The length of a transmission time interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum TtiLength {
    /// Two or three symbols.
    Subslot,
    /// Seven symbols.
    Slot,
    /// One millisecond.
    Subframe,
}

impl TtiLength {
    /// From the shortest up.
    pub(crate) const ALL: [Self; 3] = [Self::Subslot, Self::Slot, Self::Subframe];

    /// How many make a subframe.
    pub fn per_subframe(self) -> usize {
        match self {
            Self::Subslot => 6,
            Self::Slot => 2,
            Self::Subframe => 1,
        }
    }

    /// How many subslots it lasts.
    pub(crate) fn subslots(self) -> u64 {
        6 / self.per_subframe() as u64
    }

    /// The TTIs of frame 0.
    pub(crate) fn frame(self) -> impl Iterator<Item = Tti> {
        (0..10 * self.per_subframe()).map(move |index| Tti::new(Subframe(0), self, index))
    }
}

impl fmt::Display for TtiLength {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Subslot => "subslot",
            Self::Slot => "slot",
            Self::Subframe => "subframe",
        })
    }
}

/// One transmission time interval: a subslot, a slot or a whole subframe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tti {
    length: TtiLength,
    count: u64,
}

impl Tti {
    /// The TTI numbered `index` from the start of `subframe`; a large index runs into later ones.
    pub fn new(subframe: Subframe, length: TtiLength, index: usize) -> Self {
        Self { length, count: subframe.0 * length.per_subframe() as u64 + index as u64 }
    }

    /// Its length.
    pub fn length(self) -> TtiLength {
        self.length
    }

    /// The subframe that holds it.
    pub fn subframe(self) -> Subframe {
        Subframe(self.count / self.length.per_subframe() as u64)
    }

    /// Its number within the subframe: subslot 0 to 5, slot 0 or 1, or 0.
    pub fn index(self) -> usize {
        (self.count % self.length.per_subframe() as u64) as usize
    }

    /// How many TTIs of its length precede it, from [`Subframe`] 0 on.
    pub fn count(self) -> u64 {
        self.count
    }

    /// Its number within the frame.
    pub(crate) fn number(self) -> u64 {
        self.count % (10 * self.length.per_subframe() as u64)
    }

    /// The counts of the subslots that it covers.
    pub(crate) fn subslots(self) -> Range<u64> {
        self.count * self.length.subslots()..(self.count + 1) * self.length.subslots()
    }

    /// The first TTI of `length` that does not start before it.
    pub(crate) fn first_from(self, length: TtiLength) -> Self {
        Self { length, count: self.subslots().start.div_ceil(length.subslots()) }
    }

    /// The TTI of `length` that starts together with it, if one does.
    pub(crate) fn starting(self, length: TtiLength) -> Option<Self> {
        Some(self.first_from(length)).filter(|tti| tti.subslots().start == self.subslots().start)
    }

    /// The TTI of the same length `count` later.
    #[must_use]
    pub fn after(self, count: u64) -> Self {
        Self { count: self.count + count, ..self }
    }

    /// The TTI of the same length `count` earlier, unless time starts after that.
    pub(crate) fn before(self, count: u64) -> Option<Self> {
        Some(Self { count: self.count.checked_sub(count)?, ..self })
    }

    /// The slot in which it starts, numbered 0 to 19 through the frame: n_s.
    pub(crate) fn slot_number(self) -> usize {
        2 * self.subframe().number() + 2 * self.index() / self.length.per_subframe()
    }

    /// Its uplink symbols within the subframe (Table 4.1-1).
    pub(crate) fn uplink_symbols(self) -> Range<usize> {
        self.symbols(3)
    }

    /// Its downlink symbols, control region included, when the PDCCH has `control_symbols`
    /// (Table 4.1-1).
    pub(crate) fn downlink_symbols(self, control_symbols: usize) -> Range<usize> {
        self.symbols(if control_symbols == 2 { 2 } else { 3 })
    }

    fn symbols(self, second_subslot: usize) -> Range<usize> {
        let borders: &[usize] = match self.length {
            TtiLength::Subslot => &[0, second_subslot, 5, 7, 9, 11, 14],
            TtiLength::Slot => &[0, 7, 14],
            TtiLength::Subframe => &[0, 14],
        };
        borders[self.index()]..borders[self.index() + 1]
    }
}

impl From<Subframe> for Tti {
    fn from(subframe: Subframe) -> Self {
        Self::new(subframe, TtiLength::Subframe, 0)
    }
}

/// What a subframe of a TDD carrier is reserved for (Table 4.2-2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SubframeKind {
    Downlink,
    Special,
    Uplink,
}

/// An uplink-downlink configuration with its special-subframe configuration (§4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TddPattern {
    /// 0 to 6.
    pub configuration: usize,
    /// 0 to 10.
    pub special_subframe: usize,
}

impl TddPattern {
    pub fn kind(self, subframe: Subframe) -> SubframeKind {
        const FRAMES: [&[u8; 10]; 7] = [
            b"DSUUUDSUUU",
            b"DSUUDDSUUD",
            b"DSUDDDSUDD",
            b"DSUUUDDDDD",
            b"DSUUDDDDDD",
            b"DSUDDDDDDD",
            b"DSUUUDSUUD",
        ];
        match FRAMES[self.configuration][subframe.number()] {
            b'D' => SubframeKind::Downlink,
            b'S' => SubframeKind::Special,
            _ => SubframeKind::Uplink,
        }
    }

    /// The length of DwPTS with the normal prefix (Table 4.2-1).
    pub fn dwpts_symbols(self) -> usize {
        [3, 9, 10, 11, 12, 3, 9, 10, 11, 6, 6][self.special_subframe]
    }

    /// How many symbols from the start of `subframe` belong to the downlink.
    pub fn downlink_symbols(self, subframe: Subframe) -> usize {
        match self.kind(subframe) {
            SubframeKind::Downlink => SUBFRAME_SYMBOLS,
            SubframeKind::Special => self.dwpts_symbols(),
            SubframeKind::Uplink => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subslots_follow_table_4_1_1() {
        let subslots = (0..6).map(|index| Tti::new(Subframe(7), TtiLength::Subslot, index));
        let lengths = |control| -> Vec<_> {
            subslots.clone().map(|tti| tti.downlink_symbols(control).len()).collect()
        };
        assert_eq!(lengths(1), [3, 2, 2, 2, 2, 3]);
        assert_eq!(lengths(2), [2, 3, 2, 2, 2, 3]);
        assert_eq!(lengths(3), [3, 2, 2, 2, 2, 3]);
        let slots: Vec<_> = subslots.map(Tti::slot_number).collect();
        assert_eq!(slots, [14, 14, 14, 15, 15, 15]);
    }

    #[test]
    fn time_runs_on_past_the_last_frame() {
        let tti = Tti::new(Subframe::of_frame(1023).after(9), TtiLength::Subslot, 5).after(4);
        assert_eq!((tti.subframe().sfn(), tti.subframe().number(), tti.index()), (0, 0, 3));
    }
}

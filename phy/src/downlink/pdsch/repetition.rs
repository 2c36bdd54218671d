//! Blind repetitions of a slot or subslot PDSCH (TS 36.213 §7.1, §7.1.7.1; TS 36.211 §6.4.2).

use super::{Block, Pdsch};
use crate::config::UeDownlink;
use crate::dci::{Dci, Field};
use crate::downlink::Impossible;
use crate::downlink::dmrs::Dmrs;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::{Message, Place};
use crate::downlink::scheme::Scheme;
use crate::downlink::spdcch::{Footprint, SearchSpace};
use crate::time::Tti;

/// blindPDSCH-Repetition-Config of TS 36.331.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Repetitions {
    /// The transmissions that the field's last value stands for.
    pub most: usize,
    /// Whether the redundancy versions run 0, 2, 3, 1. Otherwise all are 0.
    pub cycling: bool,
    /// Whether a repeated block has an MCS below 16.
    pub restricted: bool,
    /// The HARQ processes that may be repeated.
    pub processes: usize,
    /// The transmissions that the default scheduler asks for.
    pub scheduled: usize,
}

impl Repetitions {
    /// k for each value of the field (TS 36.212 Table 5.3.3.1.17-1).
    pub fn counts(&self) -> [usize; 4] {
        [1, 2, 3, self.most]
    }

    /// The UE's settings if they apply to `dci`, which they do not to the 1 ms formats.
    pub(super) fn of(ue: Option<&UeDownlink>, dci: &Dci) -> Option<Self> {
        ue?.repetitions.filter(|_| dci.has(Field::Repetitions))
    }

    pub(super) fn count(&self, dci: &Dci) -> usize {
        self.counts()[dci.get(Field::Repetitions)]
    }
}

/// The redundancy version of transmission number `j` of an assignment.
pub(crate) fn redundancy_version(ue: Option<&UeDownlink>, dci: &Dci, j: usize) -> usize {
    match Repetitions::of(ue, dci) {
        None => dci.get(Field::Rv),
        Some(rule) if rule.cycling => [0, 2, 3, 1][(j + dci.get(Field::Rv)) % 4],
        Some(_) => 0,
    }
}

/// An assignment with transmissions still to come. TTIs that carry no PDSCH do not count.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bundle {
    pub message: Message,
    block: Block,
    /// What the first transmission left to the SPDCCH.
    keep_out: Footprint,
    done: usize,
}

impl Bundle {
    /// What is left of an assignment after its `first` transmission, if anything.
    pub fn after(first: &Pdsch, ue: &UeDownlink, message: &Message, block: Block) -> Option<Self> {
        let bundle = Self { message: *message, block, keep_out: first.keep_out, done: 1 };
        (message.rnti == ue.rnti && bundle.outlasts(&first.layout, ue, message.tti))
            .then_some(bundle)
    }

    /// Whether its next transmission falls in `tti`, which comes after the last.
    pub fn is_due(&self, layout: &SubframeLayout, ue: &UeDownlink, tti: Tti) -> bool {
        layout.has_data(tti) && self.has_mode_of(layout, ue)
    }

    /// The transmission in `tti`, where it is due, and then what is left. One that has no room is
    /// not sent, but counts.
    pub fn advance(
        self,
        layout: &SubframeLayout,
        ue: &UeDownlink,
        tti: Tti,
    ) -> (Result<(Pdsch, Block), Impossible>, Option<Self>) {
        let keep_out = match self.message.place {
            _ if tti.index() == 0 => Footprint::default(),
            Place::Spdcch(_) => self.keep_out,
            Place::Pdcch(_) => SearchSpace { layout, ue, tti }.always_kept_out(),
        };
        let redundancy_version = redundancy_version(Some(ue), &self.message.dci, self.done);
        let mut pdsch = Pdsch::placed(layout, Some(ue), &Message { tti, ..self.message }, keep_out);
        if let Ok(Pdsch { scheme: Scheme::Dmrs(Dmrs { beams: Some(beams), .. }), .. }) = &mut pdsch
        {
            beams.subframe = self.message.tti.subframe();
        }
        let rest = Self { done: self.done + 1, ..self };
        (
            pdsch.map(|pdsch| (pdsch, Block { redundancy_version, ..self.block })),
            rest.outlasts(layout, ue, tti).then_some(rest),
        )
    }

    /// It ends early where the next subframe has another transmission mode.
    fn outlasts(&self, layout: &SubframeLayout, ue: &UeDownlink, tti: Tti) -> bool {
        let total =
            Repetitions::of(Some(ue), &self.message.dci).map(|rule| rule.count(&self.message.dci));
        let goes_on = || {
            let mut rest = (1..).map(|n| tti.after(n)).take_while(|next| next.index() > 0);
            let mut later = (1..).map(|n| layout.subframe.after(n));
            let next =
                later.find(|&next| ue.formats.tdd.is_none_or(|tdd| tdd.downlink_symbols(next) > 3));
            rest.any(|next| layout.has_data(next))
                || next.is_some_and(|subframe| {
                    self.has_mode_of(&SubframeLayout { subframe, ..*layout }, ue)
                })
        };
        Some(self.done) < total && goes_on()
    }

    fn has_mode_of(&self, layout: &SubframeLayout, ue: &UeDownlink) -> bool {
        let first = SubframeLayout { subframe: self.message.tti.subframe(), ..*layout };
        ue.short_mode(layout).map(|mode| mode.number)
            == ue.short_mode(&first).map(|mode| mode.number)
    }
}

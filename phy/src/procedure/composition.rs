//! The channels of one uplink TTI, and which of them carries HARQ-ACK (TS 36.213 §7.3, §10.1).
//!
//! The UE works this out from what it has received. The base station does the same for each thing that
//! the UE may have missed.

use arrayvec::ArrayVec;

use super::codebook::{Codebook, Due, Shape};
use super::power::Sending;
use super::{Agenda, Aggregate, Assignment, Scheduled};
use crate::config::{self, MAX_CARRIERS};
use crate::time::{Tti, TtiLength};
use crate::uplink::{self, Channel, Occasion, Selection};

/// How much of its agenda a UE knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Knowledge {
    /// How many of the short and of the 1 ms assignments that are due, from the first on.
    pub short: usize,
    pub long: usize,
    /// How many 1 ms assignments it has missed before those.
    pub long_from: usize,
    /// A bit for each carrier whose grant it has missed.
    pub missed_grants: u8,
    /// It has sent no short TTI yet in this subframe and PUCCH group.
    pub first: bool,
}

impl Knowledge {
    pub fn complete(first: bool) -> Self {
        Self { short: usize::MAX, long: usize::MAX, long_from: 0, missed_grants: 0, first }
    }
}

/// What one PUCCH group sends in one TTI, before shorter TTIs stop any of it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Composition {
    /// With their carriers. Only the first can have HARQ-ACK.
    pub puschs: ArrayVec<(usize, Occasion), MAX_CARRIERS>,
    pub pucch: Option<Occasion>,
    /// The PUCCH is sent only for a positive SR.
    pub needs_request: bool,
    /// It answers only semi-persistent occasions.
    persistent: bool,
    pub codebook: Codebook,
}

impl Composition {
    /// The PUCCH, on the `carrier` of its group.
    pub fn control(&self, carrier: usize) -> Option<Sending> {
        let (answers, beside_block) = (self.codebook.answers(), !self.puschs.is_empty());
        let persistent = self.persistent;
        Some(Sending { answers, beside_block, persistent, ..Sending::new(carrier, self.pucch?) })
    }
}

/// One uplink TTI of one PUCCH group.
#[derive(Clone, Copy)]
pub(crate) struct Composer<'a> {
    pub aggregate: &'a Aggregate,
    pub agenda: &'a Agenda,
    pub group: usize,
    pub tti: Tti,
}

impl<'a> Composer<'a> {
    pub fn compose(&self, knowledge: Knowledge) -> Composition {
        let (ue, tti) = (&self.aggregate[self.group].ue, self.tti);
        let due = |uplink, from, count| -> Due<'_> {
            self.due(uplink).skip(from).take(count).take(Due::new().capacity()).collect()
        };
        let is_long = self.is_long();
        let long = due(self.subframe(), knowledge.long_from, knowledge.long);
        let short = due(tti, 0, if is_long { 0 } else { knowledge.short });
        let own = if is_long { &long } else { &short };

        let known = self.aggregate.members(self.group);
        let known = known.filter(|carrier| knowledge.missed_grants >> carrier & 1 == 0);
        let mut grants: ArrayVec<_, MAX_CARRIERS> = known
            .filter_map(|carrier| self.agenda.pusch(carrier, tti).filter(|one| !one.skipped))
            .collect();
        grants.sort_unstable_by_key(|one| one.precedence());
        let bearer =
            grants.first().copied().filter(|_| !ue.feedback.simultaneous || own.is_empty());

        let mut composition = Composition::default();
        composition.puschs.extend(grants.iter().map(|one| (one.carrier, one.occasion(ue.rnti))));
        if !ue.fallback.is_uplink(tti) {
            return composition;
        }
        let selection = match is_long {
            true => self.long_bits(&mut composition.codebook, &long, bearer),
            false => {
                self.short_bits(
                    &mut composition.codebook,
                    [&short, &long],
                    bearer,
                    knowledge.first,
                );
                Selection::Usual
            }
        };

        let (harq_ack_bits, sr_opportunity) =
            (composition.codebook.bits(), uplink::is_sr_occasion(ue, tti));
        if bearer.is_some() {
            composition.puschs[0].1.harq_ack_bits = harq_ack_bits;
        } else if sr_opportunity || !own.is_empty() {
            let is_implicit = is_long && selection != Selection::Format3;
            let named = |(_, one): &(_, &Assignment)| match is_implicit {
                true => Some(one.implicit),
                false => one.resource,
            };
            let with_dci = own.iter().rev().filter(|(_, one)| !one.configured);
            let resource = with_dci.chain(own).find_map(named).unwrap_or(0);
            let channel = Channel::Pucch { resource, sr_opportunity, selection };
            composition.pucch =
                Some(Occasion { harq_ack_bits, ..Occasion::new(tti, ue.rnti, channel) });
            composition.needs_request = own.is_empty();
            composition.persistent = !own.is_empty() && own.iter().all(|(_, one)| one.configured);
        }
        composition
    }

    /// What a UE that has missed DCIs may know instead of everything, the likeliest first. Only the
    /// last assignments count, since the DAI gives away the others, unless what is left is the primary
    /// cell's first and so has format 1a. If `first` is in doubt, it is more likely true.
    pub fn doubts(
        &self,
        knowledge: Knowledge,
        first_in_doubt: bool,
    ) -> impl Iterator<Item = Knowledge> + use<> {
        let shorts = if self.is_long() { 0 } else { self.due(self.tti).count() };
        let counts =
            |all: usize| (0..=all).rev().filter(move |&count| count + 2 >= all || count <= 1);
        let firsts = [Some(knowledge.first), (knowledge.first && first_in_doubt).then_some(false)];
        let longs = self.due(self.subframe()).count();
        let primary = self.due(self.subframe()).position(|(_, one)| one.carrier == self.group);
        let alone = primary.filter(|&place| place > 0 && self.is_long());
        let prefixes = firsts.into_iter().flatten().flat_map(move |first| {
            counts(shorts).flat_map(move |short| {
                counts(longs).map(move |long| Knowledge { short, long, first, ..knowledge })
            })
        });
        prefixes.chain(alone.map(|long_from| Knowledge { long_from, long: 1, ..knowledge }))
    }

    /// The short-TTI bits, and after them those of the subframe's 1 ms TTIs (§7.3).
    fn short_bits(
        &self,
        codebook: &mut Codebook,
        [short, long]: [&Due<'_>; 2],
        bearer: Option<&Scheduled>,
        first: bool,
    ) {
        let ue = &self.aggregate[self.group].ue;
        let (feedback, on_pucch) = (ue.feedback, bearer.is_none());
        let has_format4 = ue.spucch.sets.iter().any(|set| set.format4.is_some());
        let uplink_dai = bearer.filter(|_| !has_format4).and_then(|one| self.uplink_dai(one));
        let shape = Shape { group: self.group, uplink: self.tti, bundled: true, uplink_dai };
        if !short.is_empty() || uplink_dai.is_some() {
            codebook.append(self.aggregate, short, shape);
        }

        let is_fixed = feedback.long_codebook == config::Codebook::Fixed && feedback.appends;
        let has_come = !long.is_empty();
        let accompanies = is_fixed && !short.is_empty() && (on_pucch || has_come || first);
        if has_come && first || accompanies {
            let bundled =
                if on_pucch { feedback.bundle_on_spucch } else { feedback.bundle_on_spusch };
            let shape = Shape { uplink: self.subframe(), bundled, uplink_dai: None, ..shape };
            codebook.append(self.aggregate, long, shape);
        }
    }

    /// The bits of a 1 ms channel, and the format of a PUCCH for them (§10.1.2.2.2, §10.1.3.2.2).
    fn long_bits(
        &self,
        codebook: &mut Codebook,
        long: &Due<'_>,
        bearer: Option<&Scheduled>,
    ) -> Selection {
        let serving = &self.aggregate[self.group];
        let (feedback, is_fdd) = (serving.ue.feedback, serving.cell.tdd.is_none());
        let is_fixed = feedback.long_codebook == config::Codebook::Fixed;
        let is_only_cell = is_fdd && is_fixed && self.aggregate.members(self.group).count() == 1;
        let is_alone =
            |one: &Assignment| one.carrier == self.group && (is_fdd || one.is_counted_alone());
        if let [(index, one)] = long[..]
            && is_alone(one)
            && (bearer.is_none() || is_only_cell)
        {
            codebook.append_single(index);
            let has_own_offset = is_fdd && one.timeline.is_shortened();
            return if has_own_offset { Selection::Shortened } else { Selection::Usual };
        }
        let uplink_dai = bearer.and_then(|one| self.uplink_dai(one));
        if !long.is_empty() || uplink_dai.is_some() {
            // A fixed codebook in TDD is bundled by its size alone (TS 36.212 §5.2.2.6).
            let asked = bearer.map_or(feedback.bundle_on_pucch, |_| feedback.bundle_on_pusch);
            let bundled = asked && (is_fdd || !is_fixed);
            let shape = Shape { group: self.group, uplink: self.tti, bundled, uplink_dai };
            codebook.append(self.aggregate, long, shape);
        }
        if long.is_empty() { Selection::Usual } else { Selection::Format3 }
    }

    /// The DAI field of a grant, if it counts what the PUSCH answers (§7.3.2.1).
    fn uplink_dai(&self, pusch: &Scheduled) -> Option<usize> {
        let source = pusch.timeline.uplink_dai_source(pusch.tti)?;
        let has_pucch_beside = self.aggregate[self.group].ue.feedback.simultaneous;
        (pusch.granted_in == Some(source) && !has_pucch_beside).then_some(pusch.grant.dai)
    }

    fn due(&self, uplink: Tti) -> impl Iterator<Item = (usize, &'a Assignment)> + use<'a> {
        self.agenda.answered(self.aggregate, self.group, uplink)
    }

    fn is_long(&self) -> bool {
        self.tti.length() == TtiLength::Subframe
    }

    fn subframe(&self) -> Tti {
        self.tti.subframe().into()
    }
}

//! Turns a scheduler's request into an uplink grant.

use std::ops::Range;

use super::offer;
use super::opening::Opening;
use super::{Offer, Planner, Request, control};
use crate::csi::Trigger;
use crate::dci::{Field, Layout};
use crate::prb::PrbSet;
use crate::procedure::{
    self, FIRST_TARGET, HARQ_PROCESSES, Indicator, Persistent, Scheduled, Serving,
};
use crate::station::Direction;
use crate::station::base::{Awaited, Client, Content, Outgoing};
use crate::time::TtiLength;
use crate::uplink::{Allocations, Grant, Occasion, Transmission, pusch};
use crate::variants;

/// The UL index that names two of a grant's targets.
const BOTH_TARGETS: usize = 0b11;

impl Planner<'_> {
    pub(super) fn grant(
        &mut self,
        opening: &Opening,
        request: &Request,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> Option<()> {
        let (Opening { ue: index, tti, timeline, uplink, process, .. }, carrier) =
            (*opening, self.carrier);
        let client = &self.base.clients[index];
        let (ue, attempt) =
            (&client.aggregate[carrier].ue, client.links[carrier].uplink.next_attempt(process));
        let layout = control::layout(&ue.downlink, self.layout(), opening, true)?;
        let draft = self.draft(opening, request, &layout)?;
        let (pusch, limited) = match attempt.block {
            None => self.size_new(opening, draft, accept)?,
            Some(_) => (self.size_again(opening, draft)?, false),
        };
        let initial = attempt.block.map(|block| block.initial);
        let mut scheduled = self
            .keep_indicator_apart(Scheduled { initial, ..self.scheduled(opening, pusch.grant) })?;

        let rnti = client.rnti_for(carrier, Direction::Uplink, process);
        if !self.join_last_grant(opening, &mut scheduled) {
            let ue = &self.base.clients[index].aggregate[carrier].ue.downlink;
            let ledger = &mut self.base.carriers[carrier].ledger;
            let place = control::find(ledger, ue, (opening, &layout), request.level, |_| true)?;
            scheduled.grant.pack(&layout)?;
            ledger.claim_control(Some(ue), tti, place);
            let content = Content::Grant(scheduled.grant);
            self.base.outbox.push(Outgoing {
                ue: index,
                carrier,
                tti,
                rnti,
                place,
                layout,
                content,
            });
        }
        self.base.book(index, scheduled);
        let client = &mut self.base.clients[index];
        let block = attempt.block.unwrap_or_else(|| Awaited {
            initial: pusch.initial,
            first: uplink,
            end: client.backlog.grant(offer::data_bytes(pusch.block_bits)),
            last_chance: scheduled.last_chance(),
        });
        let link = &mut client.links[carrier];
        link.uplink.send(process, block, tti, limited);
        link.controller.granted(uplink, scheduled.grant.tpc);
        if scheduled.grant.srs_request {
            link.sounding = client.aggregate[carrier].ue.srs.triggered(timeline, tti);
        }
        Some(())
    }

    /// All of a grant but its MCS.
    fn draft(&self, opening: &Opening, request: &Request, layout: &Layout) -> Option<Grant> {
        let Opening { tti, timeline, uplink, process, repeats, .. } = *opening;
        let client = &self.base.clients[opening.ue];
        let (ue, link) = (&client.aggregate[self.carrier].ue, &client.links[self.carrier]);
        let (attempt, length) = (link.uplink.next_attempt(process), uplink.length());
        let initial = attempt.block.map(|block| block.initial);

        let widest = |narrowest| match initial.filter(|initial| initial.length(length) == length) {
            Some(initial) => initial.rb_count,
            None => link.controller.most_prbs().max(narrowest),
        };
        let free =
            self.base.free_prbs(self.carrier, uplink) & PrbSet::within(&request.prbs, self.prbs());
        let prbs = self.widest_free(opening, free, widest)?;

        let is_persistent = client.reserved(self.carrier, Direction::Uplink).contains(&process);
        let fallback = initial
            .is_some_and(|initial| variants::dci::falls_back(layout, initial.layers))
            && !is_persistent;
        let ports = if length == TtiLength::Subframe || is_persistent || fallback {
            1
        } else {
            ue.ul_ports
        };
        let layers = initial.map_or(request.layers.clamp(1, ports), |initial| initial.layers);
        let mut precoders = (0..=pusch::last_precoding(ports))
            .filter(|&field| pusch::layer_count(ports, field) == layers);
        let turn = request.precoder.unwrap_or(tti.count() as usize);
        let precoding = precoders.nth(turn.checked_rem(precoders.clone().count())?)?;

        let is_signalled = |&index: &usize| {
            layout.values(Field::UlIndex) > 1 || [0, FIRST_TARGET].contains(&index)
        };
        // A UE takes one request for each uplink TTI (TS 36.213 §7.2.1).
        let is_asked = |one: &Scheduled| one.tti == uplink && one.trigger().is_some();
        let reports = request.report && !repeats && !client.agenda.grants.iter().any(is_asked);
        let trigger = reports.then(|| client.reporting.widest(self.carrier, tti, uplink)).flatten();
        let sounds = request.srs && !repeats && link.sounding.is_none();
        Some(Grant {
            precoding,
            fallback,
            rb_start: prbs.start,
            rb_count: prbs.len(),
            harq: process % HARQ_PROCESSES,
            ndi: attempt.ndi || is_persistent,
            persistent: is_persistent.then_some(Persistent::Retransmission),
            rv: attempt.redundancy_version(),
            tpc: link.controller.grant(uplink),
            ul_index: timeline.ul_index(tti, uplink).filter(is_signalled)?,
            csi_request: trigger
                .map_or(0, |Trigger { field, .. }| field.min(layout.values(Field::CsiRequest) - 1)),
            srs_request: sounds
                && layout.values(Field::SrsRequest) > 1
                && ue.srs.aperiodic.is_some(),
            ..Grant::default()
        })
    }

    /// The widest allocation in `free`, up to what `widest` makes of the narrowest that there is.
    pub(super) fn widest_free(
        &self,
        opening: &Opening,
        free: PrbSet,
        widest: impl Fn(usize) -> usize,
    ) -> Option<Range<usize>> {
        let Serving { cell, ue, .. } = &self.base.clients[opening.ue].aggregate[self.carrier];
        let allocations = Allocations::of_length(cell, ue, opening.uplink.length());
        allocations.widest_within(free, widest(allocations.counts().next()?))
    }

    /// How many HARQ-ACK bits the assignments that follow may put over the data.
    pub(super) fn most_answers(&self, opening: &Opening) -> usize {
        let (Client { aggregate, agenda, .. }, uplink) =
            (&self.base.clients[opening.ue], opening.uplink);
        let Serving { ue, group, .. } = &aggregate[self.carrier];
        // The first short TTI of a subframe may have the 1 ms codebook too (TS 36.213 §7.3).
        let subframe = uplink.subframe().into();
        let appends = uplink != subframe
            && (uplink.index() == 0 && ue.feedback.appends
                || agenda.answered(aggregate, *group, subframe).next().is_some());
        let long = if appends { ue.fallback.answered(subframe).len() } else { 0 };
        (opening.timeline.answered(uplink).len() + long) * aggregate.members(*group).count()
    }

    /// A new block, and whether the backlog has limited its size.
    fn size_new(
        &self,
        opening: &Opening,
        draft: Grant,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> Option<(Transmission, bool)> {
        let client = &self.base.clients[opening.ue];
        let Serving { cell, ue, .. } = &client.aggregate[self.carrier];
        let harq_ack_bits = self.most_answers(opening);
        let scheduled = self.scheduled(opening, draft);
        let mut occasion = Occasion { harq_ack_bits, ..scheduled.occasion(ue.rnti) };
        scheduled.trigger().inspect(|&trigger| client.reporting.expect(trigger, &mut occasion));

        let with_mcs =
            |mcs| Transmission::new(cell, ue, opening.uplink, &Grant { mcs, ..draft }, None).ok();
        let offer = |pusch: Transmission| {
            let shape = (pusch.modulation, pusch.layers);
            Offer::new(pusch.grant.mcs, shape, pusch.block_bits, pusch.data_bits_in(&occasion))
        };
        let offers = (0..=ue.highest_ul_mcs).filter_map(with_mcs).map(offer);
        let (offer, limited) = offer::choose(offers, accept, client.backlog.bytes())?;
        Some((with_mcs(offer.mcs)?, limited))
    }

    /// A UE that has missed every grant so far takes this one as the first, so it must name the same
    /// size. That waits for a TTI of the same shape. Otherwise the MCS keeps the size, and without a
    /// field for it tells the redundancy version (TS 36.213 §8.6.1).
    fn size_again(&self, opening: &Opening, draft: Grant) -> Option<Transmission> {
        let client = &self.base.clients[opening.ue];
        let Serving { cell, ue, .. } = &client.aggregate[self.carrier];
        let process = client.links[self.carrier].uplink[opening.process];
        let (initial, length) = (process.block?.initial, opening.uplink.length());
        let with_mcs = |mcs, initial| {
            Transmission::new(cell, ue, opening.uplink, &Grant { mcs, ..draft }, initial).ok()
        };
        let implied = if opening.timeline.is_synchronous() { draft.rv } else { 0 };
        let explicit =
            with_mcs(initial.mcs, None).filter(|it| it.initial == initial && implied == 0);
        // A block moves only into a TTI that could take it new (§8.0).
        let has_room = |pusch: &Transmission| {
            let largest = || with_mcs(Grant::LAST_EXPLICIT_MCS, None).map(|one| one.block_bits);
            process.length() == Some(opening.tti.length())
                || !initial.in_uppts
                    && opening.timeline.is_uplink(opening.uplink)
                    && (length == TtiLength::Subframe || Some(pusch.block_bits) <= largest())
        };
        let implicit = || with_mcs(Grant::LAST_EXPLICIT_MCS + implied.max(1), Some(initial));
        explicit.or_else(|| implicit().filter(|pusch| process.heard > 0 && has_room(pusch)))
    }

    pub(super) fn scheduled(&self, opening: &Opening, grant: Grant) -> Scheduled {
        let aggregate = &self.base.clients[opening.ue].aggregate;
        let ttis = [opening.tti, opening.uplink];
        Scheduled::new((aggregate, self.carrier), opening.timeline, ttis, (grant, 0))
    }

    /// `pusch` with the first cyclic shift that gives it a PHICH of its own (TS 36.213 §9.1.2).
    fn keep_indicator_apart(&self, pusch: Scheduled) -> Option<Scheduled> {
        let is_taken = |own: Indicator| {
            let mut all = self.base.clients.iter().flat_map(|client| &client.agenda.indicators);
            all.any(|other| other.place() == own.place())
        };
        let shifted =
            |cyclic_shift| Scheduled { grant: Grant { cyclic_shift, ..pusch.grant }, ..pusch };
        (0..8).map(shifted).find(|one| !one.indicator(&self.layout().carrier).is_some_and(is_taken))
    }

    /// Lets the UE's last grant serve for `pusch` too, if the UL index can say that (TS 36.213 §8.0).
    fn join_last_grant(&mut self, opening: &Opening, pusch: &mut Scheduled) -> bool {
        let Opening { ue, tti, timeline, uplink, .. } = *opening;
        let is_own =
            |one: &&mut Outgoing| (one.ue, one.carrier, one.tti) == (ue, self.carrier, tti);
        let Some(Outgoing { content: Content::Grant(last), .. }) =
            self.base.outbox.last_mut().filter(is_own)
        else {
            return false;
        };
        let (client, both) = (&mut self.base.clients[ue], timeline.granted(tti, BOTH_TARGETS));
        let processes = procedure::asynchronous_processes(&client.aggregate, self.carrier);
        let joins = both.get(1) == Some(&uplink)
            && (timeline.is_synchronous() || (last.harq + 1) % processes == pusch.grant.harq)
            && *last
                == Grant { harq: last.harq, ul_index: FIRST_TARGET, csi_request: 0, ..pusch.grant }
            && pusch.trigger().is_none();
        if joins {
            let is_first = |one: &&mut Scheduled| (one.carrier, one.tti) == (self.carrier, both[0]);
            let first = client.agenda.grants.iter_mut().find(is_first).map(|one| &mut one.grant);
            for grant in [last, &mut pusch.grant].into_iter().chain(first) {
                grant.ul_index = BOTH_TARGETS;
            }
        }
        joins
    }
}

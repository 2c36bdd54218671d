//! The uplink's occasions (TS 36.321 §5.4.1, §5.10.2).

use crate::prb::PrbSet;
use crate::procedure::{Scheduled, Serving};
use crate::station::base::{Base, Content};
use crate::station::planner::opening::Opening;
use crate::station::planner::{Offer, Planner, offer};
use crate::time::Tti;
use crate::uplink::{Grant, Occasion, Transmission};

/// No PUSCH is booked more subframes ahead than this.
const BOOKED_SUBFRAMES: usize = 20;

impl Planner<'_> {
    /// Books the PUSCH of an activation.
    pub(super) fn configure_grant(
        &mut self,
        opening: &Opening,
        window: PrbSet,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> Option<(Offer, Content)> {
        let (Opening { ue: index, uplink, .. }, base) = (*opening, &*self.base);
        let client = &base.clients[index];
        let Serving { cell, ue, .. } = &client.aggregate[0];
        let (sps, per_subframe) = (ue.sps?.uplink?, uplink.length().per_subframe());
        let schedule = sps.recurrence.from(uplink);
        let ttis = (0..).map(|count| uplink.after(count)).filter(|&tti| schedule.includes(tti));
        let end = uplink.count() + (BOOKED_SUBFRAMES * per_subframe) as u64;
        let mut booked = ttis.clone().take_while(|tti| tti.count() < end);
        if booked.clone().any(|tti| client.agenda.pusch(0, tti).is_some()) {
            return None;
        }
        // Another UE can need the PRACH at any time.
        let prach = PrbSet::range(if self.ues() > 1 { cell.access.prach.prbs() } else { 0..0 });
        let free = booked.by_ref().fold(window - prach, |free, tti| free & base.free_prbs(0, tti));
        let widest = sps.recurrence.most_prbs.min(client.links[0].controller.most_prbs());
        let prbs = self.widest_free(opening, free, |smallest| widest.max(smallest))?;

        let (rb_start, rb_count, dmrs_pattern) = (prbs.start, prbs.len(), sps.pattern());
        let with_mcs = |mcs| Grant { rb_start, rb_count, mcs, dmrs_pattern, ..Grant::default() };
        let harq_ack_bits = self.most_answers(opening);
        let offer_in = |mcs, tti| {
            let grant = sps.activate(with_mcs(mcs), uplink).at(tti)?;
            let pusch = Transmission::new(cell, ue, tti, &grant, None).ok()?;
            let occasion = Scheduled::configured(ue.timeline, tti, grant).occasion(ue.rnti);
            let bits = pusch.data_bits_in(&Occasion { harq_ack_bits, ..occasion });
            Some(Offer::new(mcs, (pusch.modulation, 1), pusch.block_bits, bits))
        };
        let poorest = |mcs| {
            let kinds = ttis.clone().take(per_subframe * sps.recurrence.transmissions as usize);
            let mut offers = kinds.map(|tti| offer_in(mcs, tti));
            let first = offers.next()??;
            offers.try_fold(first, |worst, other| {
                let Offer { block_bits, code_rate, .. } = other?;
                let block_bits = block_bits.min(worst.block_bits);
                Some(Offer { block_bits, code_rate: code_rate.max(worst.code_rate), ..worst })
            })
        };
        let (offer, _) =
            offer::choose((0..=ue.highest_ul_mcs).filter_map(poorest), accept, usize::MAX)?;

        let configured = sps.activate(with_mcs(offer.mcs), uplink);
        let pusch = self.scheduled(opening, configured.at(uplink)?);
        self.base.clients[index].occasions.grant = Some(configured);
        self.base.book(index, pusch);
        Some((offer, Content::Grant(configured.grant)))
    }
}

impl Base {
    /// Books the occasion that a grant in the downlink's `tti` could have replaced.
    pub(super) fn expect_pusch(&mut self, ue: usize, tti: Tti) -> Option<()> {
        let client = &self.clients[ue];
        let uplink = *client.aggregate[0].ue.timeline.grants(tti).first()?;
        let pusch = client.occasion(uplink).filter(|_| client.agenda.pusch(0, uplink).is_none())?;
        self.book(ue, pusch);
        Some(())
    }
}

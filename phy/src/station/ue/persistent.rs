//! A UE's configured uplink grant (TS 36.321 §5.4.1, §5.4.3.1, §5.10.2).

use super::answerer::Answerer;
use crate::procedure::persistent::ConfiguredGrant;
use crate::procedure::{Persistent, Scheduled, Serving};
use crate::station::planner::data_bytes;
use crate::time::Tti;
use crate::uplink::{Grant, Transmission};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Occasions {
    grant: Option<ConfiguredGrant>,
    /// How many bytes of data an occasion takes. The UE asks for no grant for so few.
    pub bytes: usize,
    /// An SPS confirmation has been triggered, and whether by a release.
    pub confirms: bool,
    is_released: bool,
    /// No further block is sent, but the last one's repetitions are.
    is_ending: bool,
    /// The first TTI of that block.
    latest: Option<Tti>,
    /// How many blocks in a row have had no data.
    empty: usize,
}

impl Occasions {
    /// Notes a new block on any PUSCH. `release_after` is implicitReleaseAfter.
    pub fn sent(
        &mut self,
        grant: &Grant,
        has_data: bool,
        has_confirmed: bool,
        release_after: Option<usize>,
    ) {
        if grant.persistent == Some(Persistent::Occasion) {
            self.empty = if has_data { 0 } else { self.empty + 1 };
        }
        self.confirms &= !has_confirmed;
        if self.is_released && has_confirmed || Some(self.empty) == release_after {
            (self.is_ending, self.bytes) = (true, 0);
        }
    }
}

impl Answerer {
    /// Takes an activation for uplink `tti`, and returns the grant for that, if it is an occasion.
    pub(super) fn activate(&mut self, grant: Grant, tti: Tti) -> Option<Grant> {
        let Serving { cell, ue, .. } = &self.aggregate[0];
        let sps = ue.sps?.uplink?;
        let configured = sps.activate(grant, tti);
        let first = configured.schedule.first;
        let pusch = Transmission::new(cell, ue, first, &configured.at(first)?, None).ok()?;
        let (grant, bytes) = (Some(configured), data_bytes(pusch.block_bits));
        self.occasions = Occasions { grant, bytes, confirms: sps.skips(), ..Occasions::default() };
        configured.at(tti)
    }

    pub(super) fn release(&mut self) -> Option<()> {
        self.occasions = match self.aggregate[0].ue.sps?.uplink?.skips() {
            true => Occasions { confirms: true, is_released: true, ..self.occasions },
            false => Occasions::default(),
        };
        Some(())
    }

    /// Puts the occasion that starts with `step` on the agenda, unless a grant has replaced it or there
    /// is nothing to send.
    pub(super) fn take_occasion(&mut self, step: Tti, backlog: usize) -> Option<()> {
        let Self { aggregate, agenda, tracks, occasions, .. } = self;
        let (configured, ue) = (occasions.grant?, &aggregate[0].ue);
        let tti = step.starting(ue.ul_tti)?;
        let (grant, (first, _)) = (configured.at(tti)?, configured.schedule.bundle(tti)?);
        let granted = agenda.pusch(0, tti).copied();
        if granted.is_some_and(|pusch| pusch.grant.persistent != grant.persistent) {
            return None;
        }
        if first == tti {
            if occasions.is_ending {
                return occasions.grant.take().map(drop);
            }
            tracks[0].processes[grant.harq].flush();
            // With a PDU on any carrier, there is one on all.
            let is_needed =
                backlog > 0 || occasions.confirms || agenda.grants.iter().any(|one| one.tti == tti);
            occasions.latest = (is_needed || !ue.sps?.uplink?.skips()).then_some(tti);
        }
        if occasions.latest == Some(first) && granted.is_none() {
            agenda.grant(aggregate, Scheduled::configured(ue.timeline, tti, grant));
        }
        Some(())
    }
}

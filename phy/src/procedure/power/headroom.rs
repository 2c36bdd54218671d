//! When a UE reports its headroom, and what (TS 36.213 §5.1.1.2, TS 36.321 §5.4.6).

use std::iter::zip;

use super::amplifier::Uplink;
use super::terms::Terms;
use super::{Amplifier, Loop, Sending, decibels, linear};
use crate::config::MAX_CARRIERS;
use crate::mac::{Headroom, Margin};
use crate::time::{Tti, TtiLength};

/// When the last report was sent, and the path loss of each carrier then.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reported {
    tti: Tti,
    losses_db: [f32; MAX_CARRIERS],
}

impl Amplifier {
    /// The report for a new block on `pusch`, if one is due. `scheduled` has the other channels that
    /// are scheduled at that time, on all carriers.
    pub fn headroom(&self, pusch: &Sending, scheduled: &[Sending]) -> Option<Headroom> {
        let (primary, tti) = (self.carriers[0].as_ref()?, pusch.occasion.tti);
        if !self.is_due(primary, tti) {
            return None;
        }
        let uplinks = || self.carriers.iter().flatten();
        let has_two_groups = uplinks().any(|uplink| uplink.setup.cell.control_carrier > 0);
        let with_control = primary.setup.ue.feedback.simultaneous || has_two_groups;
        let mut report = Headroom { extended: true, ..Headroom::default() };
        for uplink in uplinks() {
            let (cell, max_dbm) = (&uplink.setup.cell, uplink.setup.power.max_dbm);
            let tti = reported_tti(tti, uplink.setup.ue.ul_tti);
            // The power of a channel, and whether that is scheduled or a reference stands in.
            let wanted = |is_kind: fn(&Sending) -> bool, reference| {
                let is_it = |one: &&Sending| {
                    is_kind(one) && (one.carrier, one.occasion.tti) == (cell.index, tti)
                };
                let found = scheduled.iter().chain([pusch]).find(is_it);
                let real = found.and_then(|one| uplink.setup.terms(one));
                (
                    uplink.wanted_dbm(&real.unwrap_or(Terms::reference(reference)), tti),
                    real.is_some(),
                )
            };
            let margin =
                |dbm, is_real: bool| Margin::new(max_dbm - dbm, is_real.then_some(max_dbm));
            let (shared_dbm, is_real) = wanted(Sending::is_pusch, Loop::shared(tti.length()));
            report.shared[cell.index] = Some(margin(shared_dbm, is_real));
            if with_control && cell.has_pucch() {
                let (control_dbm, is_real) = wanted(Sending::is_pucch, Loop::control(tti.length()));
                let both_dbm = decibels(linear(shared_dbm) + linear(control_dbm));
                report.combined[usize::from(!cell.is_primary())] = Some(margin(both_dbm, is_real));
            }
        }
        let is_extended = with_control || uplinks().count() > 1;
        if is_extended { Some(report) } else { report.shared[0].map(Headroom::plain) }
    }

    /// Notes that a report has found room in a block of `tti`.
    pub fn headroom_sent(&mut self, tti: Tti) {
        self.reported = Some(Reported { tti, losses_db: self.losses_db() });
    }

    fn is_due(&self, primary: &Uplink, tti: Tti) -> bool {
        let Some(last) = self.reported else { return true };
        let triggers = primary.setup.power.headroom;
        // One report serves all blocks of a TTI.
        let Some(subslots) = tti.subslots().start.checked_sub(last.tti.subslots().start + 1) else {
            return false;
        };
        let elapsed_ms = (subslots + 1) as f32 / TtiLength::Subslot.per_subframe() as f32;
        let has_moved = zip(self.losses_db(), last.losses_db)
            .any(|(now, then)| (now - then).abs() > triggers.change_db);
        elapsed_ms >= triggers.period_ms || elapsed_ms >= triggers.prohibit_ms && has_moved
    }

    fn losses_db(&self) -> [f32; MAX_CARRIERS] {
        let loss_db =
            |index: usize| Some(Option::as_ref(self.carriers.get(index)?)?.path_loss.db());
        std::array::from_fn(|index: usize| loss_db(index).unwrap_or_default())
    }
}

/// The TTI that a report in `sent` covers on a carrier whose uplink has TTIs of `length`.
fn reported_tti(sent: Tti, length: TtiLength) -> Tti {
    let length = if length < sent.length() { TtiLength::Subframe } else { length };
    let index = sent.index() * length.per_subframe() / sent.length().per_subframe();
    Tti::new(sent.subframe(), length, index)
}

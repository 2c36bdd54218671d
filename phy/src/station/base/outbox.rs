//! The DCIs of one subslot. They wait until all carriers are scheduled, since the downlink assignment
//! indices count them (TS 36.213 §7.3.1, §7.3.2.1).

use super::Base;
use super::client::Client;
use crate::config::Codebook;
use crate::dci::{Allocation, Dci, Field, Fields, Layout};
use crate::downlink::message::{Message, Place};
use crate::procedure::{Assignment, dai_field, dai_values, persistent};
use crate::station::{Direction, Host, Signalling};
use crate::time::{Tti, TtiLength};
use crate::uplink::Grant;

/// A DCI whose place has been claimed, and whose assignment or grants are on the agenda.
pub(in crate::station) struct Outgoing {
    pub ue: usize,
    pub carrier: usize,
    pub tti: Tti,
    pub rnti: u16,
    pub place: Place,
    pub layout: Layout,
    pub content: Content,
}

pub(in crate::station) enum Content {
    Assignment(Allocation, Fields),
    Grant(Grant),
    GrantRelease,
}

impl Base {
    pub(super) fn send_dcis(&mut self, host: &mut dyn Host) {
        for outgoing in self.outbox.drain(..) {
            let Outgoing { ue, carrier, tti, rnti, place, .. } = outgoing;
            let client = &mut self.clients[ue];
            let (direction, dci) = match outgoing.content {
                Content::Assignment(allocation, fields) => {
                    (Direction::Downlink, client.finish_assignment(&outgoing, allocation, fields))
                }
                Content::Grant(grant) => (Direction::Uplink, client.finish_grant(&outgoing, grant)),
                Content::GrantRelease => {
                    let (allocation, fields) = persistent::release(&outgoing.layout);
                    (Direction::Uplink, outgoing.layout.pack(allocation, fields))
                }
            };
            let message =
                Signalling::Dci { rnti: client.aggregate.rnti(), carrier, tti, direction };
            let is_lost = host.loses(message);
            if let Some(dci) = dci.filter(|_| !is_lost) {
                let ue = Some(&client.aggregate[carrier].ue.downlink);
                let message = Message { tti, rnti, dci, place };
                self.carriers[carrier].transmitter.add_dci(ue, &message);
                self.log.iter_mut().for_each(|log| log.push(message));
            }
        }
    }
}

impl Client {
    fn finish_assignment(
        &mut self,
        &Outgoing { carrier, tti, ref layout, .. }: &Outgoing,
        allocation: Allocation,
        fields: Fields,
    ) -> Option<Dci> {
        let Self { aggregate, agenda, links, .. } = self;
        let is_own = |one: &Assignment| (one.carrier, one.first) == (carrier, tti);
        let index = agenda.assignments.iter().position(is_own)?;
        let mut own = agenda.assignments[index];
        let (group, feedback) = (aggregate[carrier].group, aggregate[carrier].ue.feedback);
        let codebook = match tti.length() {
            TtiLength::Subframe => feedback.long_codebook,
            _ => feedback.short_codebook,
        };
        // A fixed codebook counts each carrier by itself.
        let counted = agenda.answered(aggregate, group, own.answer).filter(|(_, one)| {
            !one.configured && (codebook == Codebook::Dynamic || one.carrier == carrier)
        });
        let values = dai_values(aggregate, tti);
        let counter =
            dai_field(counted.clone().filter(|&(other, _)| other <= index).count(), values);
        let total = dai_field(counted.count(), values);
        own.counter = (layout.values(Field::Dai) > 1).then_some(counter);
        own.total = (layout.values(Field::TotalDai) > 1).then_some(total);

        let commands_power = !own.blockless && agenda.commands_power(aggregate, &own);
        // Where the field names a PUCCH resource instead, the first will do.
        let (controller, mut tpc) = (&mut links[carrier].controller, 0);
        if commands_power {
            tpc = controller.assignment(tti, own.answer);
            controller.assigned(tti, own.answer, tpc);
        }
        let fields = fields.with(Field::Dai, counter).with(Field::TotalDai, total);
        let dci = layout.pack(allocation, fields.with(Field::Tpc, tpc))?;
        agenda.assignments[index].read(&dci, commands_power);
        Some(dci)
    }

    /// In TDD a grant tells how many assignments of the busiest carrier its PUSCH answers.
    fn finish_grant(
        &mut self,
        &Outgoing { carrier, tti, ref layout, .. }: &Outgoing,
        mut grant: Grant,
    ) -> Option<Dci> {
        let Self { aggregate, agenda, .. } = self;
        let counting = agenda.grants.iter().position(|one| {
            (one.carrier, one.granted_in) == (carrier, Some(tti))
                && one.grant.ul_index == grant.ul_index
                && one.timeline.uplink_dai_source(one.tti) == Some(tti)
        });
        let values = dai_values(aggregate, tti);
        grant.dai = dai_field(0, values);
        if let Some(index) = counting {
            let group = aggregate[carrier].group;
            let due = agenda.answered(aggregate, group, agenda.grants[index].tti);
            let on = |carrier| due.clone().filter(|(_, one)| one.carrier == carrier).count();
            grant.dai = dai_field(aggregate.members(group).map(on).max().unwrap_or(0), values);
            drop(due);
            agenda.grants[index].grant.dai = grant.dai;
        }
        grant.pack(layout)
    }
}

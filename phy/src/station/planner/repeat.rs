//! Sends the blind repetitions of a PDSCH. Only the last is answered (TS 36.213 §7.1, §7.3).

use crate::config::{CellConfig, UeDownlink};
use crate::dci::Field;
use crate::downlink::pdsch::{Block, Bundle};
use crate::station::base::{Base, Carrier};
use crate::time::Tti;

/// Where a PDSCH in `first` ends if the `rest` follows, unless a random access response lengthens a
/// PDCCH on the way.
pub(super) fn last_tti(
    (cell, ue): (&CellConfig, &UeDownlink),
    first: Tti,
    mut rest: Option<Bundle>,
) -> Tti {
    let mut tti = first;
    while let Some(bundle) = rest {
        tti = tti.after(1);
        let layout = cell.layout(tti.subframe());
        if bundle.is_due(&layout, ue, tti) {
            rest = bundle.advance(&layout, ue, tti).1;
        }
    }
    tti
}

impl Base {
    /// Sends those that are due now on carrier `index`. One whose place has been taken is left out.
    pub(in crate::station) fn repeat(&mut self, index: usize) {
        let Carrier { cell, ledger, transmitter, .. } = &mut self.carriers[index];
        for client in &mut self.clients {
            let (ue, link) = (&client.aggregate[index].ue.downlink, &mut client.links[index]);
            let due = link.bundle.zip(self.now.starting(ue.tti_length));
            let Some((bundle, tti)) = due.filter(|(it, tti)| it.is_due(&ledger.layout, ue, *tti))
            else {
                continue;
            };
            let (sent, rest) = bundle.advance(&ledger.layout, ue, tti);
            if let Ok((pdsch, block @ Block { bits, .. })) = sent
                && pdsch.cut_bundles().is_empty()
                && ledger.survey(&pdsch).is_ok_and(|(_, taken)| taken.is_empty())
            {
                let payload = &link.payloads[bundle.message.dci.get(Field::Harq)];
                ledger.claim_data(&pdsch);
                transmitter.add_data(&pdsch, block, &payload[..bits / 8]);
            }
            link.bundle = rest;
            let mut assignments = client.agenda.assignments.iter_mut();
            if let Some(own) =
                assignments.find(|one| (one.carrier, one.first) == (index, bundle.message.tti))
            {
                own.last = last_tti((cell, ue), tti, rest);
                own.answer = own.timeline.harq_ack(own.last).unwrap_or(own.answer);
            }
        }
    }
}

//! The largest free allocation for a PDSCH, and the blocks that fit it.

use super::Offer;
use crate::config::UeDownlink;
use crate::dci::{Allocation, Fields, Layout};
use crate::downlink::ledger::Ledger;
use crate::downlink::message::Message;
use crate::downlink::pdsch::{Block, Pdsch};
use crate::prb::PrbSet;

/// An allocation that collides with nothing.
pub(super) struct Room {
    pub allocation: Allocation,
    pub fields: Fields,
    pub pdsch: Pdsch,
    pub elements: usize,
}

impl Room {
    /// Tries the whole `window`, and then what is left of it without the PRBs that are taken.
    pub fn find(
        ledger: &mut Ledger,
        ue: &UeDownlink,
        layout: &Layout,
        mut window: PrbSet,
        fields: Fields,
        message: &dyn Fn(Allocation, Fields) -> Option<Message>,
    ) -> Option<Self> {
        loop {
            let allocation = layout.code.largest_within(layout.prbs, window)?;
            let pdsch = Pdsch::new(&ledger.layout, Some(ue), &message(allocation, fields)?).ok()?;
            let (elements, taken) = ledger.survey(&pdsch).ok()?;
            let unusable = taken | pdsch.cut_bundles();
            if unusable.is_empty() {
                return Some(Self { allocation, fields, pdsch, elements });
            }
            window = window - unusable;
        }
    }

    pub fn offers(&self, highest_mcs: usize) -> impl DoubleEndedIterator<Item = Offer> {
        (0..=highest_mcs).filter_map(|mcs| {
            let block = self.pdsch.block(mcs, 0, None).ok()?;
            let usable_bits = self.pdsch.usable_bits(block, self.elements);
            Some(Offer::new(mcs, (block.modulation, block.layers), block.bits, usable_bits))
        })
    }

    /// The MCS with which to send `block` again. One that names its size is best, because it works
    /// even if the UE has missed every DCI so far. Unless it is `known` not to have, the block must
    /// also stand alone.
    pub fn repeat(&self, block: Block, known: bool, highest_mcs: usize) -> Option<usize> {
        let same_size = |offer: &Offer| {
            offer.block_bits == block.bits && offer.modulation_bits == block.modulation.bits()
        };
        let mut explicit = self.offers(highest_mcs).rev().filter(same_size);
        let keeps_size = |&mcs: &usize| {
            self.pdsch.sizes.look_up(mcs) == Ok((block.modulation, None))
                && self.pdsch.repeat(mcs, 0, block).is_some()
        };
        let explicit = explicit.find(|offer| known || offer.is_decodable()).map(|offer| offer.mcs);
        explicit.or_else(|| (0..32).rfind(keeps_size).filter(|_| known))
    }
}

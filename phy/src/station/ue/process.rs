//! One uplink HARQ process of a UE (TS 36.321 §5.4.2).

use crate::procedure::{Persistent, Scheduled, Serving};
use crate::time::Tti;
use crate::uplink::{Initial, Transmission};

#[derive(Clone, Debug)]
pub(super) struct Process {
    block: Option<Held>,
    pub payload: Box<[u8]>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Held {
    /// `None` for a semi-persistent block, which only the SPS C-RNTI can call for again.
    ndi: Option<bool>,
    pub initial: Initial,
    /// After this TTI a synchronous process flushes it.
    last_chance: Option<Tti>,
}

impl Process {
    pub fn new(max_block_bits: usize) -> Self {
        Self { block: None, payload: vec![0; max_block_bits / 8].into() }
    }

    pub fn flush(&mut self) {
        self.block = None;
    }

    /// The block that it still has in uplink `tti`.
    pub fn held(&self, tti: Tti) -> Option<Held> {
        self.block.filter(|it| it.last_chance.is_none_or(|last| tti.count() <= last.count()))
    }

    /// Decides whether `pusch` repeats the block, and if so gives it the first transmission. Otherwise
    /// the payload needs filling. Returns the block's bytes, or `None` if the grant is impossible.
    pub fn load(
        &mut self,
        Serving { cell, ue, .. }: &Serving,
        pusch: &mut Scheduled,
    ) -> Option<usize> {
        let Scheduled { tti, grant, .. } = *pusch;
        let plan = |initial| Transmission::new(cell, ue, tti, &grant, initial).ok();
        let fresh = plan(None);
        // A report without data leaves the process alone.
        if fresh.is_some_and(|fresh| fresh.block_bits == 0) {
            return Some(0);
        }
        let ndi = grant.persistent.is_none().then_some(grant.ndi);
        let held = self.held(tti).filter(|held| held.ndi == ndi);
        let repeat = held.and_then(|held| plan(Some(held.initial)));
        let fresh = fresh.filter(|_| grant.persistent != Some(Persistent::Retransmission));
        let (held, transmission) = (repeat.and(held), repeat.or(fresh)?);
        let last_chance = held.map_or(pusch.last_chance(), |held| held.last_chance);
        self.block = Some(Held { ndi, initial: transmission.initial, last_chance });
        pusch.initial = held.map(|held| held.initial);
        Some(transmission.block_bits / 8)
    }
}

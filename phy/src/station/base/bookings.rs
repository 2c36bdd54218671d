//! The PRBs of one direction that have been given out, for TTIs of any length.

use crate::prb::PrbSet;
use crate::time::Tti;

/// A ring over subslots. Each place remembers which one it stands for, so none needs clearing.
pub(in crate::station) struct Bookings(Box<[(u64, PrbSet)]>);

impl Bookings {
    /// For bookings that lie at most `subslots` apart.
    pub fn new(subslots: u64) -> Self {
        Self(vec![(0, PrbSet::EMPTY); subslots as usize].into())
    }

    /// The PRBs that are taken in any part of `tti`.
    pub fn taken(&self, tti: Tti) -> PrbSet {
        tti.subslots().fold(PrbSet::EMPTY, |taken, subslot| taken | self.in_subslot(subslot))
    }

    pub fn book(&mut self, tti: Tti, prbs: PrbSet) {
        for subslot in tti.subslots() {
            self.0[self.place(subslot)] = (subslot, self.in_subslot(subslot) | prbs);
        }
    }

    fn in_subslot(&self, subslot: u64) -> PrbSet {
        let (owner, prbs) = self.0[self.place(subslot)];
        if owner == subslot { prbs } else { PrbSet::EMPTY }
    }

    fn place(&self, subslot: u64) -> usize {
        (subslot % self.0.len() as u64) as usize
    }
}

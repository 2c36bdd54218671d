//! Keeps the transmissions of one subframe out of each other's way.

use super::control::ControlRegion;
use super::elements::{ElementMap, Occupancy};
use super::layout::SubframeLayout;
use super::message::Place;
use super::pdsch::{Impossible, Pdsch};
use super::spdcch;
use crate::config::UeDownlink;
use crate::prb::PrbSet;
use crate::time::Tti;

/// The CCEs and resource elements of a subframe that have been given out.
pub(crate) struct Ledger {
    pub layout: SubframeLayout,
    region: ControlRegion,
    cces: u128,
    elements: Occupancy,
    map: ElementMap,
}

impl Ledger {
    pub fn new(layout: &SubframeLayout) -> Self {
        let region = ControlRegion::new(&layout.carrier);
        Self {
            layout: *layout,
            region,
            cces: 0,
            elements: Occupancy::EMPTY,
            map: ElementMap::new(),
        }
    }

    /// Starts an empty subframe.
    pub fn begin(&mut self, layout: &SubframeLayout) {
        (self.layout, self.cces, self.elements) = (*layout, 0, Occupancy::EMPTY);
    }

    /// N_CCE of the subframe.
    pub fn cces(&self) -> usize {
        self.region.cces(&self.layout)
    }

    /// How many channel bits get through at `place`, or `None` if it is taken.
    pub fn control_bits(
        &mut self,
        ue: Option<&UeDownlink>,
        tti: Tti,
        place: Place,
    ) -> Option<usize> {
        match place {
            Place::Pdcch(candidate) => {
                (self.cces & candidate.mask() == 0).then(|| candidate.bits().len())
            }
            Place::Spdcch(candidate) => {
                let space = spdcch::SearchSpace { layout: &self.layout, ue: ue?, tti };
                let lost: usize =
                    space.map(candidate, &mut self.map).iter().map(|lost| lost.len()).sum();
                self.elements.conflicts(&self.map).is_empty().then_some(2 * (self.map.len() - lost))
            }
        }
    }

    /// Takes `place`, or returns false if it is not free.
    pub fn claim_control(&mut self, ue: Option<&UeDownlink>, tti: Tti, place: Place) -> bool {
        let free = self.control_bits(ue, tti, place).is_some();
        match place {
            Place::Pdcch(candidate) if free => self.cces |= candidate.mask(),
            Place::Spdcch(_) if free => self.elements.claim(&self.map),
            _ => {}
        }
        free
    }

    /// How many elements `pdsch` has, and the PRBs in which some of them are taken.
    pub fn survey(&mut self, pdsch: &Pdsch) -> Result<(usize, PrbSet), Impossible> {
        pdsch.map(&mut self.map)?;
        Ok((self.map.len(), self.elements.conflicts(&self.map)))
    }

    pub fn claim_data(&mut self, pdsch: &Pdsch) {
        if pdsch.map(&mut self.map).is_ok() {
            self.elements.claim(&self.map);
        }
    }
}

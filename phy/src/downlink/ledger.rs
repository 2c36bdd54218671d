//! Keeps the transmissions of one subframe out of each other's way.

use super::Impossible;
use super::control::ControlRegion;
use super::csi_rs::{self, CsiRs};
use super::elements::{ElementMap, Occupancy};
use super::layout::SubframeLayout;
use super::message::Place;
use super::pdsch::Pdsch;
use super::scheme::Scheme;
use super::spdcch;
use crate::config::{CellConfig, UeDownlink};
use crate::prb::PrbSet;
use crate::time::Tti;

/// The CCEs and resource elements of a subframe that have been given out.
pub(crate) struct Ledger {
    pub layout: SubframeLayout,
    region: ControlRegion,
    /// Those that are sent. A UE that has not been told of one is not mapped around it.
    csi_rs: Vec<CsiRs>,
    cces: u128,
    elements: Occupancy,
    map: ElementMap,
}

impl Ledger {
    /// Starts with the cell's first subframe.
    pub fn new(cell: &CellConfig) -> Self {
        let layout = cell.layout(cell.first_subframe);
        let mut ledger = Self {
            layout,
            region: ControlRegion::new(&cell.carrier),
            csi_rs: cell.csi_rs.clone(),
            cces: 0,
            elements: Occupancy::EMPTY,
            map: ElementMap::new(),
        };
        ledger.begin(&layout);
        ledger
    }

    /// Starts an empty subframe.
    pub fn begin(&mut self, layout: &SubframeLayout) {
        (self.layout, self.cces, self.elements) = (*layout, 0, Occupancy::EMPTY);
        self.elements.claim_everywhere(csi_rs::masks(&self.csi_rs, layout));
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
                let (scheme, punctured) = space.map(candidate, &mut self.map);
                let kept = self.map.len() - punctured.iter().map(|lost| lost.len()).sum::<usize>();
                self.conflicts(&scheme).is_empty().then_some(2 * kept)
            }
        }
    }

    /// Takes `place`, or returns false if it is not free.
    pub fn claim_control(&mut self, ue: Option<&UeDownlink>, tti: Tti, place: Place) -> bool {
        let free = self.control_bits(ue, tti, place).is_some();
        match (place, ue) {
            (Place::Pdcch(candidate), _) if free => self.cces |= candidate.mask(),
            (Place::Spdcch(candidate), Some(ue)) if free => {
                let space = spdcch::SearchSpace { layout: &self.layout, ue, tti };
                let (scheme, _) = space.map(candidate, &mut self.map);
                self.claim(&scheme);
            }
            _ => {}
        }
        free
    }

    /// How many elements `pdsch` has, and the PRBs in which some of them or of its pilots are taken.
    pub fn survey(&mut self, pdsch: &Pdsch) -> Result<(usize, PrbSet), Impossible> {
        pdsch.map(&mut self.map)?;
        Ok((self.map.len(), self.conflicts(&pdsch.scheme)))
    }

    pub fn claim_data(&mut self, pdsch: &Pdsch) {
        if pdsch.map(&mut self.map).is_ok() {
            self.claim(&pdsch.scheme);
        }
    }

    fn conflicts(&mut self, scheme: &Scheme) -> PrbSet {
        let mut taken = PrbSet::EMPTY;
        with_pilots(&mut self.map, scheme, |map| taken |= self.elements.conflicts(map));
        taken
    }

    fn claim(&mut self, scheme: &Scheme) {
        with_pilots(&mut self.map, scheme, |map| self.elements.claim(map));
    }
}

/// Visits `map`, and then the elements of each pair of DMRS ports that `scheme` sends.
fn with_pilots(map: &mut ElementMap, scheme: &Scheme, mut visit: impl FnMut(&ElementMap)) {
    visit(map);
    if let Some(dmrs) = scheme.dmrs().filter(|dmrs| !dmrs.borrowed) {
        for port in dmrs.ports.numbers().step_by(2) {
            dmrs.map(port, map);
            visit(map);
        }
    }
}

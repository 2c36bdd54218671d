//! One UE on all of its carriers.

use std::ops::Deref;

use crate::config::{CellConfig, Scenario, UeConfig};
use crate::time::TtiLength;

/// A serving cell, and the UE's configuration there.
#[derive(Clone, Debug)]
pub(crate) struct Serving {
    pub cell: CellConfig,
    pub ue: UeConfig,
    /// The carrier with the PUCCH of its group. That number also names the group.
    pub group: usize,
}

impl Serving {
    /// How many subslots the UE's uplink is ahead of the end of the downlink TTI that it has heard.
    ///
    /// A DCI for a 1 ms TTI is read after the short TTI that ends with it. Within the nine subslots of
    /// a slot's timeline, it still comes in time for n+3.
    pub fn lead(&self) -> u64 {
        let is_mixed = self.ue.uses_subframes() && self.ue.dl_tti() < TtiLength::Subframe;
        self.ue.timeline.lead().min(if is_mixed { 9 } else { u64::MAX })
    }
}

/// A UE's serving cells, the primary first.
#[derive(Clone, Debug)]
pub(crate) struct Aggregate(Box<[Serving]>);

impl Aggregate {
    /// For UE number `ue`. A secondary carrier that is taken alone has to be its own group.
    pub fn new(scenario: &Scenario, ue: usize) -> Self {
        let serving = |index| {
            let Scenario { cell, ues, .. } = scenario.carrier(index);
            let group = cell.control_carrier.min(index);
            Serving { cell: cell.clone(), ue: ues[ue].clone(), group }
        };
        Self((0..scenario.carriers()).map(serving).collect())
    }

    pub fn rnti(&self) -> u16 {
        self[0].ue.rnti
    }

    /// The carriers of a PUCCH group.
    pub fn members(&self, group: usize) -> impl Iterator<Item = usize> + Clone {
        (0..self.len()).filter(move |&carrier| self[carrier].group == group)
    }

    /// The PUCCH groups that have uplink TTIs of `length`.
    pub fn groups_with(&self, length: TtiLength) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(move |&carrier| {
            let Serving { ue, group, .. } = &self[carrier];
            let has_length =
                ue.ul_tti == length || length == TtiLength::Subframe && ue.uses_subframes();
            *group == carrier && has_length
        })
    }

    /// Whether a channel puts an end to another, each given by its carrier and length. A longer one
    /// yields on its own carrier, and on all if the UE cannot mix lengths (TS 36.213 §8.0, §10.1).
    pub fn stops(&self, short: (usize, TtiLength), long: (usize, TtiLength)) -> bool {
        short.1 < long.1 && (short.0 == long.0 || !self[0].ue.capabilities.mixed_lengths)
    }
}

impl Deref for Aggregate {
    type Target = [Serving];

    fn deref(&self) -> &[Serving] {
        &self.0
    }
}

//! The PRBs that control channels have taken so far.

use crate::config::{CellConfig, UeConfig};
use crate::time::TtiLength;
use crate::uplink::pucch::{Resource, resources};

/// Signals that hop alike, so that two rows of them can share a pair of PRBs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    Named,
    Format1(TtiLength),
    Format3(TtiLength),
    Format4(TtiLength),
}

/// The pairs of PRBs from the edges inwards: who has each, and which of its two rows are taken.
pub(super) struct Band(Vec<(Option<Family>, [bool; 2])>);

impl Band {
    pub fn without(cell: &CellConfig, ues: &[UeConfig]) -> Self {
        let prbs = cell.carrier.bandwidth.prbs();
        let mut pairs = vec![(None, [false; 2]); prbs / 2];
        let named = ues.iter().flat_map(|ue| resources(cell, ue));
        for prb in named.flat_map(|resource| resource.sides(cell)).flatten() {
            if let Some(pair) = pairs.get_mut(prb) {
                pair.0 = Some(Family::Named);
            }
        }
        Self(pairs)
    }

    /// Takes one row in each of `width` pairs, at pair `from` or beyond. Returns the first of them.
    pub fn take(&mut self, family: Family, width: usize, from: usize) -> Option<usize> {
        let is_free = |row: &usize| {
            self.0.get(row / 2..row / 2 + width).is_some_and(|pairs| {
                pairs
                    .iter()
                    .all(|(owner, rows)| owner.is_none_or(|it| it == family) && !rows[row % 2])
            })
        };
        let row = (2 * from..2 * self.0.len()).find(is_free)?;
        for (owner, rows) in &mut self.0[row / 2..][..width] {
            (*owner, rows[row % 2]) = (Some(family), true);
        }
        Some(row)
    }

    /// The rows of the pairs that nobody has.
    pub fn free_rows(&self) -> usize {
        2 * self.0.iter().filter(|(owner, _)| owner.is_none()).count()
    }

    /// Whether `rows` more would leave less than half of the band for data.
    pub fn is_crowded_by(&self, rows: usize) -> bool {
        self.free_rows() < rows + self.0.len()
    }

    /// Format 3 resources, for as long as there are rows. A shortened one has four cover codes.
    pub fn format3(&mut self, length: TtiLength) -> impl Iterator<Item = Resource> {
        let rows = std::iter::from_fn(move || self.take(Family::Format3(length), 1, 0));
        rows.flat_map(|row| (5 * row..5 * row + 4).map(Resource::Format3))
    }
}

//! A DCI with its addressee and its place on the air.

use super::control::pdcch;
use super::{BlockReport, DciReport, Impossible, spdcch};
use crate::dci::Dci;
use crate::procedure::Persistent;
use crate::time::Tti;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Pdcch(pdcch::Candidate),
    Spdcch(spdcch::Candidate),
}

impl Place {
    /// n_CCE, or 0 on the SPDCCH.
    pub fn first_cce(self) -> usize {
        if let Self::Pdcch(candidate) = self { candidate.first } else { 0 }
    }

    pub fn level(self) -> usize {
        match self {
            Self::Pdcch(candidate) => candidate.level,
            Self::Spdcch(candidate) => candidate.level,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Message {
    pub tti: Tti,
    pub rnti: u16,
    pub dci: Dci,
    pub place: Place,
}

impl Message {
    pub fn report<'a>(
        &self,
        persistent: Option<Persistent>,
        data: Option<Result<BlockReport<'a>, Impossible>>,
    ) -> DciReport<'a> {
        let Self { tti, rnti, dci, place } = *self;
        let common = matches!(place, Place::Pdcch(candidate) if candidate.common);
        let first_cce = place.first_cce();
        let level = place.level();
        DciReport { tti, last_tti: tti, rnti, dci, level, common, first_cce, persistent, data }
    }
}

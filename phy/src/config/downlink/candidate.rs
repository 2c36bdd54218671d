//! The `control` table of a `[[downlink]]` entry.

use serde::{Deserialize, Serialize};

use super::UeDownlink;
use crate::config::CellConfig;
use crate::config::key::{Checked, Key};
use crate::dci::Layouts;
use crate::downlink::control::pdcch::{self, LEVELS};
use crate::downlink::ledger::Ledger;
use crate::downlink::message::Place;
use crate::downlink::spdcch;
use crate::time::{Tti, TtiLength};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ControlSettings {
    level: Option<i64>,
    candidate: Option<i64>,
    set: Option<i64>,
    search_space: Option<String>,
}

impl ControlSettings {
    /// The candidate, and the formats that may be sent there.
    pub fn check(
        &self,
        key: &Key,
        cell: &CellConfig,
        ue: Option<&UeDownlink>,
        tti: Tti,
        ledger: &Ledger,
    ) -> Checked<(Place, Layouts)> {
        let level =
            key.at("level").one_of(key.at("level").required(self.level, "1, 2, 4, 8")?, &LEVELS)?;
        let number = key.at("candidate").range(self.candidate.unwrap_or(0), 0..=5)?;
        let spaces = [("ue", false), ("common", true)];
        let common = key
            .at("search_space")
            .word(self.search_space.as_deref(), &spaces[usize::from(ue.is_none())..])?;
        if common && !cell.is_primary() {
            let reason = "only the primary carrier has one (TS 36.213 §9.1.1); allowed: \"ue\"";
            return Err(key.at("search_space").invalid("common", reason));
        }
        if common && tti.length() != TtiLength::Subframe {
            return Err(key
                .at("search_space")
                .invalid("common", "format 7 is only in the UE's own; allowed: \"ue\""));
        }
        let missing = |count: usize| {
            key.at("candidate")
                .invalid(number, format_args!("level {level} has {count} candidates here"))
        };

        if let Some(ue) = ue.filter(|_| tti.index() > 0) {
            let set = key.at("set").range(self.set.unwrap_or(0), 0..=ue.sets.len() - 1)?;
            if !ue.sets[set].applies[usize::from(ledger.layout.is_mbsfn())] {
                return Err(key
                    .at("set")
                    .invalid(set, "this set does not apply in this type of subframe"));
            }
            let space = spdcch::SearchSpace { layout: &ledger.layout, ue, tti };
            let count =
                space.candidates().filter(|other| (other.set, other.level) == (set, level)).count();
            let place = Place::Spdcch(spdcch::Candidate { set, level, number });
            return if number < count {
                Ok((place, ue.short_formats(&ledger.layout, tti).iter().cloned().collect()))
            } else {
                Err(missing(count))
            };
        }
        if let Some(set) = self.set {
            return Err(key
                .at("set")
                .invalid(set, "this DCI is on the PDCCH, which has no sets; leave set out"));
        }
        let common_space = pdcch::SearchSpace::common(ledger.cces());
        let dedicated = |ue: &UeDownlink, counts| {
            pdcch::SearchSpace::dedicated(ue.rnti, tti.subframe(), counts, ledger.cces())
        };
        let (space, layouts) = match ue {
            None => (common_space, cell.common_formats().broadcast()),
            Some(_) if common => (common_space, cell.common_formats().fallback()),
            Some(ue) if tti.length() == TtiLength::Subframe => {
                (dedicated(ue, pdcch::SearchSpace::ONE_MILLISECOND), ue.formats.dedicated())
            }
            Some(ue) => (
                dedicated(ue, ue.pdcch_candidates),
                ue.short_formats(&ledger.layout, tti).iter().cloned().collect(),
            ),
        };
        let candidate = space.candidate(level, number);
        let candidate = candidate
            .ok_or_else(|| missing((0..).map_while(|m| space.candidate(level, m)).count()))?;
        let shadowed = |ue: &UeDownlink| {
            pdcch::shadowed(ue, &ledger.layout, ledger.cces(), &ue.formats.dedicated(), &layouts)
        };
        if common && ue.map_or(0, shadowed) >> candidate.first & 1 == 1 {
            let reason = "the UE reads a DCI of this size there as one of its own search space (TS 36.213 §9.1.1)";
            return Err(key.at("candidate").invalid(number, reason));
        }
        Ok((Place::Pdcch(candidate), layouts))
    }
}

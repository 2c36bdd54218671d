//! The `[cell.prach]` table, and what else random access depends on.

use serde::{Deserialize, Serialize};

use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, Scenario, UeConfig};
use crate::prb::PrbSet;
use crate::time::{Subframe, SubframeKind, TddPattern};
use crate::uplink::prach::{self, Prach};
use crate::uplink::pusch_prbs;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PrachSettings {
    config_index: Option<i64>,
    frequency_offset: Option<i64>,
    root_sequence: Option<i64>,
    zero_correlation_zone: Option<i64>,
}

/// How UEs get their first timing advance.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Access {
    pub prach: Prach,
    /// How many subframes longer than the standard's each step takes, for slow radios.
    pub slack: u64,
    tdd: Option<TddPattern>,
}

impl Access {
    /// That of a secondary carrier.
    pub fn without_prach(self) -> Self {
        Self { prach: Prach::default(), ..self }
    }

    /// The subframes in which a preamble of subframe `sent` is answered (TS 36.321 §5.1.4, with an
    /// ra-ResponseWindowSize of 10).
    pub fn window(&self, sent: Subframe) -> std::ops::Range<Subframe> {
        sent.after(3 + self.slack)..sent.after(13 + self.slack)
    }

    /// The subframe of the PUSCH that a response in subframe `heard` grants (TS 36.213 §6.1.1).
    pub fn message(&self, heard: Subframe) -> Subframe {
        let mut subframe = heard.after(6 + self.slack);
        while !is_uplink(self.tdd, subframe) {
            subframe = subframe.after(1);
        }
        subframe
    }

    /// Refuses a cell in which the PUSCH that a response grants would never have a PRB.
    pub(super) fn require_room(&self, cell: &CellConfig, ues: &[UeConfig]) -> Checked<()> {
        if leaves_room(&self.prach, cell, ues) {
            return Ok(());
        }
        let reason = "takes every PRB of the PUSCH in every uplink subframe, so that no response can \
                      be answered; allowed in a link: one with fewer occasions";
        Err(Key::root("cell").at("prach").at("config_index").error(reason))
    }
}

fn is_uplink(tdd: Option<TddPattern>, subframe: Subframe) -> bool {
    tdd.is_none_or(|tdd| tdd.kind(subframe) == SubframeKind::Uplink)
}

/// Whether some uplink subframe has a PRB for a PUSCH beside `prach`.
fn leaves_room(prach: &Prach, cell: &CellConfig, ues: &[UeConfig]) -> bool {
    let beside = PrbSet::range(pusch_prbs(cell, ues)) - PrbSet::range(prach.prbs());
    let is_free = |subframe| is_uplink(cell.tdd, subframe) && !prach.is_in(subframe);
    !beside.is_empty() || (0..20).map(Subframe).any(is_free)
}

impl PrachSettings {
    /// The defaults keep clear of the UEs' RNTIs and control resources, and reach as far as their
    /// timelines do.
    pub fn check(&self, carriers: &[Scenario]) -> Checked<Access> {
        let Scenario { cell, ues, .. } = &carriers[0];
        let key = Key::root("cell").at("prach");
        let last = cell.carrier.bandwidth.prbs() - prach::PRBS;
        let first_prb =
            self.frequency_offset.unwrap_or(pusch_prbs(cell, ues).start.min(last) as i64);
        let first_prb = key.at("frequency_offset").range(first_prb, 0..=last)?;
        let subframes_of = |index| Prach::subframes_of(index, cell.tdd);
        // TS 36.321 Table 7.1-1.
        let clash = |subframes| {
            Prach { subframes, ..Prach::default() }
                .rntis()
                .find(|&rnti| ues.iter().any(|ue| ue.rnti == rnti))
        };
        let subframes = match self.config_index {
            None => {
                let usual = [3, 4, 5, 7, 8, 15, 0].into_iter().filter_map(subframes_of);
                let mut usual = usual.filter(|&subframes| {
                    leaves_room(&Prach { subframes, first_prb, ..Prach::default() }, cell, ues)
                });
                usual
                    .clone()
                    .find(|&subframes| clash(subframes).is_none())
                    .or(usual.next())
                    .unwrap_or_default()
            }
            Some(written) => {
                let allowed: Vec<_> =
                    (0..20).filter(|&index| subframes_of(index).is_some()).collect();
                let index = key.at("config_index").one_of(written, &allowed)?;
                let subframes = subframes_of(index).unwrap_or_default();
                if let Some(rnti) = clash(subframes) {
                    return Err(key
                        .at("config_index")
                        .invalid(index, format_args!("its RA-RNTI {rnti} is a UE's rnti")));
                }
                subframes
            }
        };

        let mut prach = Prach {
            subframes,
            first_prb,
            root: key.at("root_sequence").range(self.root_sequence.unwrap_or(0), 0..=837)?,
            zone: 0,
        };
        // A tenth more leaves room for echoes.
        let furthest =
            ues.iter().map(|ue| ue.timeline.max_advance()).max().unwrap_or_default() * 11 / 10;
        prach.zone = match self.zero_correlation_zone {
            Some(config) => Prach::zone_of(key.at("zero_correlation_zone").range(config, 0..=15)?),
            None => (1..16)
                .map(Prach::zone_of)
                .find(|&zone| Prach { zone, ..prach }.reach() >= furthest)
                .unwrap_or(0),
        };
        let slow = carriers.iter().flat_map(|one| &one.ues).filter(|ue| ue.timeline.is_slow());
        Ok(Access {
            prach,
            tdd: cell.tdd,
            slack: slow.map(|ue| ue.timeline.subslots().div_ceil(6)).max().unwrap_or(0),
        })
    }
}

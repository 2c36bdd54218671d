//! Where a UE finds its commands in formats 3 and 3A (TS 36.331 TPC-PDCCH-Config).

use serde::{Deserialize, Serialize};

use super::{Power, PowerSettings};
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, Scenario, UeConfig};
use crate::dci::{Format, GroupRnti};
use crate::procedure::power::Loop;

/// TS 36.321 Table 7.1-1.
const LAST_RNTI: u16 = 65523;
/// The highest that RA-RNTIs reach in FDD and TDD.
const LAST_ACCESS_RNTI: u16 = 60;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct GroupSettings {
    rnti: Option<i64>,
    index: Option<i64>,
    format: Option<String>,
}

/// The place of one loop's commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Membership {
    pub steers: Loop,
    pub group: GroupRnti,
    /// tpc-Index, from 1.
    pub index: usize,
}

const KEYS: [(&str, Loop); 4] = [
    ("tpc_pusch", Loop::Pusch),
    ("tpc_pucch", Loop::Pucch),
    ("tpc_sps_pusch", Loop::SpsPusch),
    ("tpc_sps_pucch", Loop::SpsPucch),
];

impl PowerSettings {
    pub(super) fn group_tables(&self) -> [(&'static str, Loop, &Option<GroupSettings>); 4] {
        let tables = [&self.tpc_pusch, &self.tpc_pucch, &self.tpc_sps_pusch, &self.tpc_sps_pucch];
        std::array::from_fn(|row| (KEYS[row].0, KEYS[row].1, tables[row]))
    }

    /// The places that the table states.
    pub(super) fn groups(
        &self,
        key: &Key,
        cell: &CellConfig,
        power: &Power,
    ) -> Checked<Vec<Membership>> {
        let mut groups = Vec::new();
        for (name, steers, table) in self.group_tables() {
            let (key, Some(table)) = (key.at(name), table) else { continue };
            if !power.accumulates(steers) {
                return Err(key.error("needs accumulation (TS 36.213 §5.1.1.1)"));
            }
            let formats = [("3", Format::F3), ("3A", Format::F3A)];
            let format = key.at("format").word(table.format.as_deref(), &formats)?;
            let allowed = usize::from(LAST_ACCESS_RNTI) + 1..=usize::from(LAST_RNTI);
            let rnti = key.at("rnti").required(table.rnti, format_args!("61 to {LAST_RNTI}"))?;
            let rnti = key.at("rnti").range(rnti, allowed)? as u16;
            let index =
                key.at("index").range(table.index.unwrap_or(1), 1..=places(cell, format))?;
            groups.push(Membership { steers, group: GroupRnti { rnti, format }, index });
        }
        Ok(groups)
    }
}

/// How many commands a DCI has that tpc-Index can name.
fn places(cell: &CellConfig, format: Format) -> usize {
    cell.common_formats().group(format).commands().min(if format == Format::F3 { 15 } else { 31 })
}

/// Checks the stated places against each other, finds one for each SPS loop that has none, and tells
/// the UEs' receivers.
pub(super) fn join(Scenario { cell, ues, .. }: &mut Scenario) -> Checked<()> {
    let own_rntis: Vec<_> = ues.iter().flat_map(rntis).collect();
    let mut taken: Vec<Membership> = Vec::new();
    for (number, ue) in ues.iter().enumerate() {
        for (name, steers) in KEYS {
            let mut stated = ue.power.iter().flat_map(|power| &power.groups);
            let Some(&place) = stated.find(|place| place.steers == steers) else { continue };
            if let Some(reason) = clash(&place, &taken, &own_rntis) {
                let key = cell.ue_key(number).at("power").at(name).at("rnti");
                return Err(key.invalid(place.group.rnti, reason));
            }
            taken.push(place);
        }
    }
    for ue in ues {
        let persistent = persistent_loops(ue);
        let Some(power) = &mut ue.power else { continue };
        for steers in persistent.into_iter().flatten() {
            if power.accumulates(steers) && power.groups.iter().all(|own| own.steers != steers) {
                let groups =
                    (0..=LAST_RNTI).rev().map(|rnti| GroupRnti { rnti, format: Format::F3 });
                let mut all = groups.flat_map(|group| {
                    (1..=places(cell, Format::F3)).map(move |index| Membership {
                        steers,
                        group,
                        index,
                    })
                });
                let free = all.find(|place| clash(place, &taken, &own_rntis).is_none());
                power.groups.extend(free);
                taken.extend(free);
            }
        }
        for place in &power.groups {
            if !ue.downlink.group_rntis.contains(&place.group) {
                ue.downlink.group_rntis.push(place.group);
            }
        }
    }
    Ok(())
}

fn rntis(ue: &UeConfig) -> impl Iterator<Item = u16> {
    ue.downlink.rntis().into_iter()
}

fn persistent_loops(ue: &UeConfig) -> [Option<Loop>; 2] {
    let (uplink, downlink) =
        (ue.sps.and_then(|sps| sps.uplink), ue.sps.and_then(|sps| sps.downlink));
    [uplink.map(|_| Loop::SpsPusch), downlink.map(|_| Loop::SpsPucch)]
}

/// Why `place` cannot stand beside those `taken`, if it cannot.
fn clash(place: &Membership, taken: &[Membership], own_rntis: &[u16]) -> Option<&'static str> {
    if own_rntis.contains(&place.group.rnti) {
        return Some("a UE has it as its own; allowed: each RNTI once");
    }
    taken.iter().filter(|other| other.group.rnti == place.group.rnti).find_map(|other| {
        if other.steers.is_control() != place.steers.is_control() {
            Some("it would serve PUSCH and PUCCH; allowed: one of them")
        } else if other.group != place.group {
            Some("it would have formats 3 and 3A; allowed: one of them")
        } else {
            (other.index == place.index).then_some("its index is taken; allowed: each index once")
        }
    })
}

//! The `[ue.spucch]` table.

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use crate::config::CellConfig;
use crate::config::key::{Checked, Key};
use crate::time::TtiLength;
use crate::uplink::hopping::Hopping;
use crate::uplink::pucch::{Group, SrPeriod};

const SUBSLOT_FORMAT_1: &str = "n1_subslot";

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SpucchSettings {
    two_ports_format1: Option<bool>,
    two_ports_format3: Option<bool>,
    virtual_cell_id: Option<i64>,
    sr: Option<SrSettings>,
    set: Option<Vec<SetSettings>>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct SrSettings {
    config_index: Option<i64>,
    n1_subslot: Option<Vec<i64>>,
    n1_slot_hopping: Option<i64>,
    n1_slot_no_hopping: Option<i64>,
    port1: Option<PortSettings>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct SetSettings {
    n1_subslot: Option<Vec<i64>>,
    n1_slot_hopping: Option<i64>,
    n1_slot_no_hopping: Option<i64>,
    n3: Option<i64>,
    n4: Option<Format4Settings>,
    port1: Option<PortSettings>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct PortSettings {
    n1_subslot: Option<Vec<i64>>,
    n1_slot_hopping: Option<i64>,
    n1_slot_no_hopping: Option<i64>,
    n3: Option<i64>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct Format4Settings {
    rb_start: Option<i64>,
    rb_count: Option<i64>,
}

/// A checked `[ue.spucch]` table.
#[derive(Clone, Debug)]
pub(crate) struct Spucch {
    /// The HARQ-ACK resources, indexed by the DCI's SPUCCH resource field.
    pub sets: ArrayVec<Group, 4>,
    pub sr: Option<Group>,
    pub sr_period: SrPeriod,
    pub hopping: Hopping,
}

impl Spucch {
    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.sets.iter().chain(&self.sr)
    }
}

impl SpucchSettings {
    /// UEs take turns at SR by their place `ue` in the scenario, unless they say otherwise.
    pub fn check(
        &self,
        key: &Key,
        cell: &CellConfig,
        length: TtiLength,
        ue: usize,
    ) -> Checked<Spucch> {
        for (name, diversity) in [
            ("two_ports_format1", self.two_ports_format1),
            ("two_ports_format3", self.two_ports_format3),
        ] {
            if diversity == Some(true) {
                return Err(key.at(name).not_built(true, false));
            }
        }
        let identity = self.virtual_cell_id.unwrap_or(cell.carrier.id.get().into());
        let identity = key.at("virtual_cell_id").range(identity, 0..=503)?;

        let listed = self.set.as_deref().unwrap_or_default();
        if listed.len() > 4 {
            let count = listed.len();
            return Err(key.at("set").error(format_args!("has {count} elements; allowed: 1 to 4")));
        }
        let check_set = |(index, set): (usize, &SetSettings)| {
            let key = key.at("set").item(index);
            let group = set.check(&key, cell, length)?;
            key.at("n1_subslot").required(group, "1 to 4 indices from 0 to 1319")
        };
        let sets = listed.iter().enumerate().map(check_set).collect::<Checked<ArrayVec<_, 4>>>()?;

        let (key, settings) = (key.at("sr"), self.sr.clone().unwrap_or_default());
        let sr = settings.resources().check(&key, cell, length)?;
        if let Some(set) = sets.iter().position(|set| sr.is_some_and(|sr| sr.overlaps(set))) {
            let reason = format_args!("allowed: indices that set[{set}] does not use");
            return Err(key
                .at("n1_subslot")
                .invalid(settings.n1_subslot.unwrap_or_default(), reason));
        }
        let sr_period = match settings.config_index {
            None => SrPeriod::once_per_subframe(length, ue),
            Some(index) => {
                let last = SrPeriod::table(length).count() - 1;
                let index = key.at("config_index").range(index, 0..=last)?;
                SrPeriod::table(length).nth(index).expect("the index is within the table")
            }
        };
        Ok(Spucch { sets, sr, sr_period, hopping: Hopping::control(&cell.uplink, identity) })
    }
}

impl SrSettings {
    fn resources(&self) -> SetSettings {
        let Self { n1_subslot, n1_slot_hopping, n1_slot_no_hopping, port1, .. } = self.clone();
        SetSettings { n1_subslot, n1_slot_hopping, n1_slot_no_hopping, port1, n3: None, n4: None }
    }
}

impl SetSettings {
    fn check(&self, key: &Key, cell: &CellConfig, length: TtiLength) -> Checked<Option<Group>> {
        for (name, index, highest) in [
            ("n1_slot_hopping", self.n1_slot_hopping, 1319),
            ("n1_slot_no_hopping", self.n1_slot_no_hopping, 3959),
            ("n3", self.n3, 549),
        ] {
            if let Some(index) = index {
                key.at(name).range(index, 0..=highest)?;
                return Err(key.at(name).not_built(index, SUBSLOT_FORMAT_1));
            }
        }
        if let Some(n4) = &self.n4 {
            n4.check(&key.at("n4"), cell)?;
            return Err(key.at("n4").not_built(format_args!("{{ … }}"), SUBSLOT_FORMAT_1));
        }
        if self.port1.is_some() {
            return Err(key.at("port1").not_built(format_args!("{{ … }}"), "one antenna port"));
        }
        let check = |indices| subslot_group(&key.at("n1_subslot"), indices, cell, length);
        self.n1_subslot.as_deref().map(check).transpose()
    }
}

impl Format4Settings {
    fn check(&self, key: &Key, cell: &CellConfig) -> Checked<()> {
        let prbs = cell.carrier.bandwidth.prbs();
        let counts: Vec<_> = [1, 2, 3, 4, 5, 6, 8].into_iter().filter(|&n| n <= prbs).collect();
        let count = key.at("rb_count").required(self.rb_count, "1 to 6, or 8")?;
        let last = prbs - key.at("rb_count").one_of(count, &counts)?;
        let start = key.at("rb_start").required(self.rb_start, format_args!("0 to {last}"))?;
        key.at("rb_start").range(start, 0..=last).map(drop)
    }
}

fn subslot_group(key: &Key, list: &[i64], cell: &CellConfig, length: TtiLength) -> Checked<Group> {
    if length != TtiLength::Subslot {
        return Err(key.invalid(list, "needs ul_tti = \"subslot\""));
    }
    // Two rows of 12 indices share each pair of PRBs, and both PRBs must exist.
    let highest = (24 * cell.carrier.bandwidth.prbs() - 1).min(1319);
    let indices = key.list(list, 1..=4, 0..=highest)?;
    let row = indices[0] / 12;
    if indices.iter().any(|index| index / 12 != row) {
        let (low, high) = (12 * row, 12 * row + 11);
        let reason = "allowed: indices on one pair of PRBs (TS 36.211 §5.4A.5), such as";
        return Err(key.invalid(list, format_args!("{reason} {low} to {high}")));
    }
    if (1..indices.len()).any(|place| indices[..place].contains(&indices[place])) {
        return Err(key.invalid(list, "allowed: indices that all differ"));
    }
    Ok(Group::new(row, indices.iter().map(|index| index % 12)))
}

//! The `[ue.spucch]` table.

use std::iter::zip;

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use crate::config::CellConfig;
use crate::config::key::{Checked, Key};
use crate::time::TtiLength;
use crate::uplink::hopping::Hopping;
use crate::uplink::pucch::{Group, Ports, Resource, Set, SrPeriod};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SpucchSettings {
    two_ports_format1: Option<bool>,
    two_ports_format3: Option<bool>,
    virtual_cell_id: Option<i64>,
    pub(in crate::config) sr: Option<SrSettings>,
    set: Option<Vec<SetSettings>>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(in crate::config) struct SrSettings {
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
    pub sets: ArrayVec<Set, 4>,
    /// Empty if there is none.
    pub sr: Group,
    pub sr_period: SrPeriod,
    /// The antenna ports of formats 1, 1a and 1b, and those of format 3.
    pub format1_ports: usize,
    pub format3_ports: usize,
    /// It serves the 1 ms PUCCH too.
    pub hopping: Hopping,
}

impl Spucch {
    pub fn ports(&self) -> usize {
        self.format1_ports.max(self.format3_ports)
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
        let identity = self.virtual_cell_id.unwrap_or(cell.carrier.id.get().into());
        let identity = key.at("virtual_cell_id").range(identity, 0..=503)?;
        let diversity = [self.two_ports_format1, self.two_ports_format3].map(|on| on == Some(true));

        let listed = self.set.as_deref().unwrap_or_default();
        if listed.len() > 4 {
            let count = listed.len();
            return Err(key.at("set").error(format_args!("has {count} elements; allowed: 1 to 4")));
        }
        let check_set = |(index, set): (usize, &SetSettings)| {
            set.check(&key.at("set").item(index), cell, length, diversity)
        };
        let sets = listed.iter().enumerate().map(check_set).collect::<Checked<ArrayVec<_, 4>>>()?;

        let (key, settings) = (key.at("sr"), self.sr.clone().unwrap_or_default());
        let sr = settings.resources().check(&key, cell, length, diversity)?.format1;
        let is_for_sr = |resource| sr.iter().flatten().any(|own| own == resource);
        if let Some(set) = sets.iter().position(|set| set.format1.iter().flatten().any(is_for_sr)) {
            return Err(key.error(format_args!("allowed: indices that set[{set}] does not use")));
        }
        let [format1_ports, format3_ports] = diversity.map(|on| 1 + usize::from(on));
        Ok(Spucch {
            sets,
            sr,
            sr_period: sr_period(&key, settings.config_index, length, ue)?,
            format1_ports,
            format3_ports,
            hopping: Hopping::control(cell, identity),
        })
    }
}

/// The row `index` of the table for `length`, or else TTI `turn` of every subframe.
pub(super) fn sr_period(
    key: &Key,
    index: Option<i64>,
    length: TtiLength,
    turn: usize,
) -> Checked<SrPeriod> {
    let Some(index) = index else { return Ok(SrPeriod::once_per_subframe(length, turn)) };
    let table: Vec<_> = SrPeriod::table(length).collect();
    Ok(table[key.at("config_index").range(index, 0..=table.len() - 1)?])
}

/// The resource `index` of one `kind`, whose PRBs must exist.
pub(super) fn resource(
    key: &Key,
    cell: &CellConfig,
    kind: fn(usize) -> Resource,
    index: i64,
    highest: usize,
) -> Checked<Resource> {
    let highest = (0..=highest).rfind(|&index| kind(index).fits(cell));
    let reason = "cell.uplink.n_rb_cqi leaves no PRB for it";
    key.range(index, 0..=highest.ok_or_else(|| key.invalid(index, reason))?).map(kind)
}

impl SrSettings {
    fn resources(&self) -> SetSettings {
        let Self { n1_subslot, n1_slot_hopping, n1_slot_no_hopping, port1, .. } = self.clone();
        SetSettings { n1_subslot, n1_slot_hopping, n1_slot_no_hopping, port1, n3: None, n4: None }
    }
}

impl SetSettings {
    /// `diversity` says whether formats 1 and 3 use their second port.
    fn check(
        &self,
        key: &Key,
        cell: &CellConfig,
        length: TtiLength,
        diversity: [bool; 2],
    ) -> Checked<Set> {
        let Self { n1_subslot, n1_slot_hopping, n1_slot_no_hopping, n3, n4, port1 } = self.clone();
        let port0 = PortSettings { n1_subslot, n1_slot_hopping, n1_slot_no_hopping, n3 };
        let first = port0.check(key, cell, length)?;
        let second = port1.unwrap_or_default().check(&key.at("port1"), cell, length)?;
        let mut formats = [Group::new(), Group::new()];
        for ((group, is_used), (first, second)) in
            zip(zip(&mut formats, diversity), zip(first, second))
        {
            group.extend(first.iter().map(|&resource| Ports::from_iter([resource])));
            for (ports, resource) in zip(group, second).filter(|_| is_used) {
                let is_alike =
                    std::mem::discriminant(&ports[0]) == std::mem::discriminant(&resource);
                if !is_alike || ports[0] == resource {
                    let reason = "allowed: the keys of the first port, with other indices";
                    return Err(key.at("port1").error(reason));
                }
                ports.push(resource);
            }
        }
        if n4.is_some() && length == TtiLength::Subframe {
            return Err(key.at("n4").error("needs ul_tti = \"subslot\" or \"slot\""));
        }
        let [format1, mut format3] = formats;
        let format4 = n4.map(|n4| n4.check(&key.at("n4"), cell)).transpose()?;
        Ok(Set { format1, format3: format3.pop().unwrap_or_default(), format4 })
    }
}

impl PortSettings {
    /// The resources of format 1, and that of format 3.
    fn check(
        &self,
        key: &Key,
        cell: &CellConfig,
        length: TtiLength,
    ) -> Checked<[Vec<Resource>; 2]> {
        let in_slots = |name, index: Option<i64>, kind, highest| {
            let Some(index) = index else { return Ok(None) };
            let resource = resource(&key.at(name), cell, kind, index, highest)?;
            let refusal = || key.at(name).invalid(index, "needs ul_tti = \"slot\"");
            (length == TtiLength::Slot).then_some(Some(resource)).ok_or_else(refusal)
        };
        let hopping = in_slots("n1_slot_hopping", self.n1_slot_hopping, Resource::Hopping, 1319)?;
        let covered =
            in_slots("n1_slot_no_hopping", self.n1_slot_no_hopping, Resource::Covered, 3959)?;
        if hopping.is_some() && covered.is_some() {
            return Err(key.error("allowed: n1_slot_hopping or n1_slot_no_hopping, but not both"));
        }
        let format1 = match &self.n1_subslot {
            Some(list) => subslot_group(&key.at("n1_subslot"), list, cell, length)?,
            None => Vec::from_iter(hopping.or(covered)),
        };
        Ok([format1, Vec::from_iter(in_slots("n3", self.n3, Resource::Format3, 549)?)])
    }
}

impl Format4Settings {
    fn check(&self, key: &Key, cell: &CellConfig) -> Checked<Resource> {
        let prbs = cell.carrier.bandwidth.prbs();
        let counts: Vec<_> = [1, 2, 3, 4, 5, 6, 8].into_iter().filter(|&n| n <= prbs).collect();
        let count = key.at("rb_count").required(self.rb_count, "1 to 6, or 8")?;
        let count = key.at("rb_count").one_of(count, &counts)?;
        let last = prbs - count;
        let start = key.at("rb_start").required(self.rb_start, format_args!("0 to {last}"))?;
        Ok(Resource::Format4 { start: key.at("rb_start").range(start, 0..=last)?, count })
    }
}

fn subslot_group(
    key: &Key,
    list: &[i64],
    cell: &CellConfig,
    length: TtiLength,
) -> Checked<Vec<Resource>> {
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
    Ok(indices.into_iter().map(Resource::Subslot).collect())
}

//! The carriers of a scenario taken together: their PUCCH groups, and what those have in common.

use std::fmt::{Debug, Display};

use super::cell::CellSettings;
use super::key::{Checked, Key};
use super::ue::UeSettings;
use super::{CellConfig, Scenario, Settings, UeConfig, downlink};
use crate::time::TtiLength;

/// The most that PUCCH format 3 was made for (TS 36.213 §10.1.1).
pub const MAX_CARRIERS: usize = 5;

/// Where a carrier stands among the others.
#[derive(Clone, Copy, Debug)]
pub(super) struct Role {
    pub index: usize,
    pub carriers: usize,
    pub control_carrier: usize,
}

impl Settings {
    /// Every carrier with its UEs, as yet without assigned resources or entries.
    pub(super) fn carriers(&self) -> Checked<Vec<Scenario>> {
        let cells = self.cells()?;
        if let Some(index) = self.ue.iter().position(|ue| ue.scell.len() >= cells.len()) {
            let (stated, most) = (self.ue[index].scell.len(), cells.len() - 1);
            let reason = format_args!("has {stated} tables; allowed: {most}, one per [[scell]]");
            return Err(Key::root("ue").item(index).at("scell").error(reason));
        }
        let mut tables: Vec<Vec<UeSettings>> = Vec::new();
        let mut carriers = Vec::new();
        for cell in cells {
            let control = tables.get(cell.control_carrier);
            let complete = |(index, ue): (usize, &UeSettings)| match cell.is_primary() {
                true => Ok(ue.clone()),
                false => ue.on(&cell, index, control.map(|ues| &ues[index])),
            };
            let ues = self.ue.iter().enumerate().map(complete).collect::<Checked<Vec<_>>>()?;
            carriers.push(with_ues(cell, &ues)?);
            tables.push(ues);
        }
        for (index, ue) in self.ue.iter().enumerate() {
            join_groups(&mut carriers, index)?;
            share_timing(&mut carriers, index)?;
            super::csi::check_sets(&carriers, index)?;
            ue.capabilities.iter().try_for_each(|stated| stated.check(&carriers, index))?;
        }
        super::power::join(&mut carriers)?;
        Ok(carriers)
    }

    fn cells(&self) -> Checked<Vec<CellConfig>> {
        let carriers = 1 + self.scell.len();
        if carriers > MAX_CARRIERS {
            let (stated, most) = (self.scell.len(), MAX_CARRIERS - 1);
            let reason = format_args!("has {stated} tables; allowed: {most}");
            return Err(Key::root("scell").error(reason));
        }
        let CellSettings { downlink_only, pucch_group, .. } = &self.cell;
        for (name, stated) in
            [("downlink_only", downlink_only.is_some()), ("pucch_group", pucch_group.is_some())]
        {
            if stated {
                return Err(Key::root("cell").at(name).error("allowed in [[scell]]"));
            }
        }
        let mut cells = vec![self.cell.check(Role { index: 0, carriers, control_carrier: 0 })?];
        let mut pucch_scell = None;
        for (index, table) in (1..).zip(&self.scell) {
            let key = Key::of_carrier(index);
            let groups = [("primary", false), ("secondary", true)];
            let is_secondary = key.at("pucch_group").word(table.pucch_group.as_deref(), &groups)?;
            let control_carrier = if is_secondary { *pucch_scell.get_or_insert(index) } else { 0 };
            let role = Role { index, carriers, control_carrier };
            let cell = table.after(&self.cell, index)?.check(role)?;
            if cell.has_pucch() && !cell.has_uplink {
                let reason =
                    "the first carrier of the secondary group has its PUCCH; allowed: false";
                return Err(key.at("downlink_only").invalid(true, reason));
            }
            cells.push(cell);
        }
        Ok(cells)
    }
}

fn with_ues(mut cell: CellConfig, tables: &[UeSettings]) -> Checked<Scenario> {
    let fix_cfi = |(index, ue): (_, &UeSettings)| ue.fix_cfi(&cell.ue_key(index), &mut cell);
    let known_cfis = tables.iter().enumerate().map(fix_cfi).collect::<Checked<Vec<_>>>()?;
    let ues =
        tables.iter().enumerate().map(|(index, ue)| ue.check(index, &cell, known_cfis[index]));
    let ues = ues.collect::<Checked<Vec<_>>>()?;
    let mut taken: Vec<(usize, u16)> = Vec::new();
    for (index, ue) in ues.iter().enumerate() {
        for (name, rnti) in [("rnti", Some(ue.rnti)), ("sps.rnti", ue.sps_rnti())] {
            if let Some((earlier, rnti)) = taken.iter().find(|&&(_, other)| Some(other) == rnti) {
                let reason = format_args!("ue[{earlier}] has it too; allowed: each RNTI once");
                return Err(cell.ue_key(index).at(name).invalid(rnti, reason));
            }
            taken.extend(rnti.map(|rnti| (index, rnti)));
        }
    }
    cell.csi_rs = downlink::csi_rs::of_cell(&cell, &ues)?;
    Ok(Scenario {
        cell,
        ues,
        downlink: Vec::new(),
        indicators: Vec::new(),
        uplink: Vec::new(),
        secondary: Vec::new(),
    })
}

/// UE number `ue` on each carrier that the PUCCH of `control_carrier` serves.
pub(super) fn group<'a>(
    carriers: impl IntoIterator<Item = &'a Scenario, IntoIter: Clone>,
    ue: usize,
    control_carrier: usize,
) -> impl Iterator<Item = &'a UeConfig> + Clone {
    let is_member = move |one: &&Scenario| one.cell.control_carrier == control_carrier;
    carriers.into_iter().filter(is_member).map(move |one| &one.ues[ue])
}

/// Checks each carrier of UE number `index` against the one with its PUCCH, and gives it what the
/// group shares.
fn join_groups(carriers: &mut [Scenario], index: usize) -> Checked<()> {
    for number in 0..carriers.len() {
        let Scenario { cell, ues, .. } = &carriers[number];
        let control = &carriers[cell.control_carrier];
        check_member(cell, &control.cell, index, [&ues[index], &control.ues[index]])?;
        let feedback = control.ues[index].feedback;
        let uses_subframes =
            group(&*carriers, index, cell.control_carrier).any(UeConfig::uses_subframes);
        let ue = &mut carriers[number].ues[index];
        (ue.feedback, ue.uses_subframes) = (feedback, uses_subframes);
    }
    Ok(())
}

/// TS 36.331, dl-STTI-Length and shortProcessingTime.
fn check_member(
    cell: &CellConfig,
    control_cell: &CellConfig,
    index: usize,
    [ue, control]: [&UeConfig; 2],
) -> Checked<()> {
    let (key, control_key) = (cell.ue_key(index), control_cell.ue_key(index));
    let differs = |name, value: &dyn Debug, allowed: &dyn Display| {
        let reason = format_args!(
            "{control_key} has the PUCCH of this carrier (TS 36.331 §6.3.2); allowed: {allowed}"
        );
        Err(key.at(name).invalid(value, reason))
    };
    let is_short = ue.dl_tti() != TtiLength::Subframe;
    if is_short && ue.dl_tti() != control.dl_tti() {
        let mut allowed = vec![control.dl_tti(), TtiLength::Subframe];
        allowed.dedup();
        let allowed: Vec<_> = allowed.iter().map(|length| format!("\"{length}\"")).collect();
        return differs("dl_tti", &ue.dl_tti().to_string(), &allowed.join(", "));
    }
    if is_short && ue.ul_tti != control.ul_tti {
        return differs("ul_tti", &ue.ul_tti.to_string(), &format!("\"{}\"", control.ul_tti));
    }
    let [own, wanted] = [ue, control].map(|ue| format!("n+{}", ue.timeline.delay()));
    if is_short && own != wanted {
        return differs("processing", &own, &format!("{wanted:?}"));
    }
    if let Some((own, wanted)) = ue.timeline.set().zip(control.timeline.set())
        && own != wanted
    {
        return differs("timeline_set", &own, &wanted);
    }
    if ue.shortened.is_some() && control.shortened.is_none() {
        let allowed = format!("\"n+4\", unless {} = \"n+3\" there too", control.shortened_key());
        return differs(ue.shortened_key(), &"n+3", &allowed);
    }
    Ok(())
}

/// A UE has one timing advance, so the tightest limit of its carriers holds on all. A radio that is
/// too slow for the standard is so on every carrier.
fn share_timing(carriers: &mut [Scenario], index: usize) -> Checked<()> {
    let timing = |one: &Scenario| (one.ues[index].dl_tti(), one.ues[index].timeline.delay());
    let is_slow = carriers.iter().any(|one| one.ues[index].timeline.is_slow());
    if let Some(other) = carriers.iter().find(|one| is_slow && timing(one) != timing(&carriers[0]))
    {
        let reason =
            "a non-standard processing needs the same dl_tti and processing on all carriers";
        return Err(other.cell.ue_key(index).error(reason));
    }
    let limits = carriers.iter().map(|one| one.ues[index].timeline.max_advance());
    let limit = limits.min().unwrap_or_default();
    for ue in carriers.iter_mut().map(|one| &mut one.ues[index]) {
        for timeline in [&mut ue.timeline, &mut ue.fallback].into_iter().chain(&mut ue.shortened) {
            *timeline = timeline.limited_to(limit);
        }
    }
    Ok(())
}

//! The carriers of a scenario taken together: their PUCCH groups, and what those have in common.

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
        for ue in 0..self.ue.len() {
            join_groups(&mut carriers, ue)?;
        }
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
    for (index, ue) in ues.iter().enumerate() {
        if let Some(earlier) = ues[..index].iter().position(|earlier| earlier.rnti == ue.rnti) {
            let reason = format_args!("ue[{earlier}] has it too; allowed: each RNTI once");
            return Err(cell.ue_key(index).at("rnti").invalid(ue.rnti, reason));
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
pub(super) fn group(
    carriers: &[Scenario],
    ue: usize,
    control_carrier: usize,
) -> impl Iterator<Item = &UeConfig> + Clone {
    let members = carriers.iter().filter(move |one| one.cell.control_carrier == control_carrier);
    members.map(move |one| &one.ues[ue])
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
            group(carriers, index, cell.control_carrier).any(UeConfig::uses_subframes);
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
    let differs = |name, value: String, allowed: String| {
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
        return differs("dl_tti", ue.dl_tti().to_string(), allowed.join(", "));
    }
    if is_short && ue.ul_tti != control.ul_tti {
        return differs("ul_tti", ue.ul_tti.to_string(), format!("\"{}\"", control.ul_tti));
    }
    let [own, wanted] = [ue, control].map(|ue| format!("n+{}", ue.timeline.delay()));
    if is_short && own != wanted {
        return differs("processing", own, format!("{wanted:?}"));
    }
    Ok(())
}

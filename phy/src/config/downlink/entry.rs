//! One `[[downlink]]` entry: a transmission that a scenario spells out.

use serde::{Deserialize, Serialize};

use super::UeDownlink;
use super::candidate::ControlSettings;
use super::dci::DciSettings;
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::dci::{PAGING_RNTI, SI_RNTI};
use crate::time::{Subframe, Tti, TtiLength};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct EntrySettings {
    subframe: Option<i64>,
    tti: Option<i64>,
    rnti: Option<i64>,
    pub(super) control: ControlSettings,
    pub(super) dci: DciSettings,
    pub(super) payload: Option<String>,
}

pub(super) fn check_subframe(
    key: &Key,
    subframe: Option<i64>,
    cell: &CellConfig,
) -> Checked<Subframe> {
    let key = key.at("subframe");
    let written = key.required(subframe, "a subframe, counted from the start of the file")?;
    let index = usize::try_from(written).ok().filter(|&index| index < cell.subframes);
    let index = index.ok_or_else(|| {
        key.invalid(
            written,
            format_args!("allowed: 0 to {}, below cell.subframes", cell.subframes - 1),
        )
    })?;
    let subframe = cell.first_subframe.after(index as u64);
    if cell.downlink_symbols(subframe) == 0 {
        return Err(key
            .invalid(written, "is an uplink subframe in this tdd_config (TS 36.211 Table 4.2-2)"));
    }
    Ok(subframe)
}

impl EntrySettings {
    pub(super) fn addressee(&self, key: &Key, ues: &[UeConfig]) -> Checked<(u16, Option<usize>)> {
        let key = key.at("rnti");
        let allowed: Vec<_> = ues.iter().map(|ue| ue.rnti).chain([PAGING_RNTI, SI_RNTI]).collect();
        let written = key.required(self.rnti, format_args!("{allowed:?}"))?;
        let index = allowed.iter().position(|&rnti| i64::from(rnti) == written);
        let index = index.ok_or_else(|| key.outside(written, &allowed))?;
        Ok((allowed[index], (index < ues.len()).then_some(index)))
    }

    /// An entry without `tti` is a 1 ms one.
    pub(super) fn tti(
        &self,
        key: &Key,
        cell: &CellConfig,
        ue: Option<&UeDownlink>,
    ) -> Checked<Tti> {
        let subframe = check_subframe(key, self.subframe, cell)?;
        let Some(written) = self.tti else { return Ok(Tti::new(subframe, TtiLength::Subframe, 0)) };
        let length = ue.map(|ue| ue.tti_length).filter(|&length| length != TtiLength::Subframe);
        let key = key.at("tti");
        let length = length
            .ok_or_else(|| key.invalid(written, "this RNTI has 1 ms TTIs only; leave tti out"))?;
        let tti = Tti::new(subframe, length, key.range(written, 0..=length.per_subframe() - 1)?);
        if ue.is_some_and(|ue| ue.short_mode(&cell.layout(subframe)).is_none()) {
            return Err(
                key.invalid(written, "lies in an MBSFN subframe, and the UE has no tm_mbsfn")
            );
        }
        if !cell.layout(subframe).has_control(tti) {
            let reason = "no DCI can be sent there: it lies past DwPTS or meets a PDCCH of four symbols (TS 36.211 §4)";
            return Err(key.invalid(written, reason));
        }
        Ok(tti)
    }
}

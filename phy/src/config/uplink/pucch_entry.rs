//! What an `[[uplink]]` entry says of a PUCCH or SPUCCH, and the elements that it uses.

use super::entry::{EntrySettings, forbid};
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::time::{Tti, TtiLength};
use crate::uplink::patch::Patch;
use crate::uplink::pucch::{self, Plan, Refusal};
use crate::uplink::{Channel, Message, Occasion, Selection};

pub(super) const SELECTIONS: [(&str, Selection); 3] = [
    ("usual", Selection::Usual),
    ("format3", Selection::Format3),
    ("shortened", Selection::Shortened),
];

impl EntrySettings {
    pub(super) fn pucch(
        &self,
        key: &Key,
        cell: &CellConfig,
        ue: &UeConfig,
        tti: Tti,
        [harq_ack_bits, ri_bits, cqi_bits]: [usize; 3],
    ) -> Checked<Channel> {
        let foreign = [
            ("grant", self.grant.is_some()),
            ("initial", self.initial.is_some()),
            ("ri_bits", ri_bits != 0),
        ];
        forbid(key, foreign, "channel = \"spusch\" or \"pusch\"")?;
        let selection =
            key.at("pucch_selection").word(self.pucch_selection.as_deref(), &SELECTIONS)?;
        let (name, written, last) = if tti.length() == TtiLength::Subframe {
            forbid(
                key,
                [("spucch_resource", self.spucch_resource.is_some())],
                "channel = \"spucch\"",
            )?;
            let is_named = harq_ack_bits > 2 || selection == Selection::Format3;
            ("pucch_resource", self.pucch_resource, if is_named { 3 } else { 2047 })
        } else {
            forbid(
                key,
                [("cqi_bits", cqi_bits != 0)],
                "channel = \"spusch\", \"pusch\" or \"pucch\"",
            )?;
            forbid(
                key,
                [
                    ("pucch_resource", self.pucch_resource.is_some()),
                    ("pucch_selection", self.pucch_selection.is_some()),
                ],
                "channel = \"pucch\"",
            )?;
            let last = if harq_ack_bits == 0 { 3 } else { ue.spucch.sets.len() - 1 };
            ("spucch_resource", self.spucch_resource, last)
        };
        let resource = key.at(name).range(written.unwrap_or(0), 0..=last)?;
        let channel = Channel::Pucch {
            resource,
            sr_opportunity: self.sr_opportunity == Some(true),
            selection,
        };
        let occasion = Occasion { harq_ack_bits, cqi_bits, ..Occasion::new(tti, ue.rnti, channel) };
        match Plan::new(cell, ue, &occasion) {
            Ok(_) => Ok(channel),
            Err(refusal @ Refusal::OutsideCarrier) => Err(key.at(name).invalid(resource, refusal)),
            Err(refusal) if cqi_bits > 0 => Err(key.at("cqi_bits").invalid(cqi_bits, refusal)),
            Err(refusal) => Err(key.at("harq_ack_bits").invalid(harq_ack_bits, refusal)),
        }
    }
}

pub(super) fn footprint(
    key: &Key,
    cell: &CellConfig,
    ue: &UeConfig,
    occasion: &Occasion,
    message: &Message,
) -> Checked<Vec<Patch>> {
    let ports = Plan::used(cell, ue, occasion, &message.content())
        .map_err(|refusal| key.at("send").error(refusal))?;
    Ok(ports.iter().flat_map(|&port| pucch::patches(cell, ue, occasion.tti, port)).collect())
}

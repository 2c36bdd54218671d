//! What a scheduled link needs of the uplink, beyond what a list of entries does.

use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::patch::Patch;
use crate::uplink::pucch::{self, Plan, Resource};
use crate::uplink::{Channel, Occasion};

/// Refuses, by name, a UE whose uplink cannot carry both HARQ-ACK and data.
pub(crate) fn require_link(cell: &CellConfig, ues: &[UeConfig]) -> Checked<()> {
    require_fdd(cell)?;
    let mut taken: Vec<Vec<Patch>> = Vec::new();
    for (index, ue) in ues.iter().enumerate() {
        let key = Key::root("ue").item(index);
        if ue.ul_tti == TtiLength::Subframe || ue.ul_tti != ue.dl_tti() {
            let available = "\"subslot\" or \"slot\" in a link, the same as dl_tti";
            return Err(key.at("ul_tti").not_built(ue.ul_tti.to_string(), available));
        }
        let (key, tti) = (key.at("spucch"), Tti::new(Subframe(0), ue.ul_tti, 0));
        for resource in 0..ue.spucch.sets.len() {
            let channel = Channel::Pucch { resource, sr_opportunity: true };
            let occasion = Occasion { harq_ack_bits: 1, ..Occasion::new(tti, ue.rnti, channel) };
            Plan::new(cell, ue, &occasion).map_err(|refusal| {
                key.error(format_args!("one HARQ-ACK bit with SR, as a link sends, {refusal}"))
            })?;
        }
        let own = footprint(cell, ue);
        let clashes = |theirs: &Vec<Patch>| own.iter().any(|a| theirs.iter().any(|b| a.clashes(b)));
        if let Some(other) = taken.iter().position(clashes) {
            let reason = format_args!("allowed in a link: resources that ue[{other}] does not use");
            return Err(key.error(reason));
        }
        taken.push(own);
    }
    Ok(())
}

/// The elements that the format 1 resources of `ue` take in a subframe.
fn footprint(cell: &CellConfig, ue: &UeConfig) -> Vec<Patch> {
    let groups = ue.spucch.sets.iter().map(|set| &set.format1).chain([&ue.spucch.sr]);
    let mut resources: Vec<Resource> = groups.flatten().flatten().copied().collect();
    resources.sort_unstable();
    resources.dedup();
    let ttis = (0..ue.ul_tti.per_subframe()).map(|index| Tti::new(Subframe(0), ue.ul_tti, index));
    let pairs = ttis.flat_map(|tti| resources.iter().map(move |&resource| (tti, resource)));
    pairs.flat_map(|(tti, resource)| pucch::patches(cell, ue, tti, resource)).collect()
}

fn require_fdd(cell: &CellConfig) -> Checked<()> {
    match cell.tdd {
        None => Ok(()),
        Some(_) => Err(Key::root("cell").at("duplex").not_built("tdd", "\"fdd\" in a link")),
    }
}

//! The `[ue.variants]` table: where each research variant applies, and what it changes of the resources.

use super::key::{Checked, Key};
use super::ue::UeSettings;
use super::uplink::Spucch;
use super::{CellConfig, Scenario, UeConfig};
use crate::downlink::spdcch::SearchSpace;
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::pucch::{Group, Resource};
use crate::variants::search_space::Placement;
use crate::variants::{Variants, orphan};

/// The longest period of a CSI-RS, in subframes.
const CSI_RS_CYCLE: u64 = 80;

impl UeConfig {
    /// The keys of its `[ue.variants]` table that are on.
    pub fn variants(&self) -> Vec<&'static str> {
        self.downlink.variants.names()
    }

    /// Whether it has a standard timeline and no variant.
    pub fn is_standard(&self) -> bool {
        self.timeline.is_standard() && self.variants().is_empty()
    }
}

impl Scenario {
    /// Whether [all its UEs are](UeConfig::is_standard).
    pub fn is_standard(&self) -> bool {
        self.ues.iter().all(UeConfig::is_standard)
    }
}

impl UeSettings {
    /// Refuses variants that have no effect on the primary carrier, and arranges the SPUCCH's groups.
    /// `key` is the UE's.
    pub(super) fn check_variants(
        &self,
        key: &Key,
        cell: &CellConfig,
        ue: &mut UeConfig,
    ) -> Checked<()> {
        let (variants, table) = (ue.downlink.variants, key.at("variants"));
        for name in variants.names().into_iter().filter(|_| cell.is_primary()) {
            if let Some(need) = unmet_need(name, cell, ue) {
                return Err(table.at(name).error(format_args!("needs {need}")));
            }
        }
        let replaced = [
            ("derived_pdcch_candidates", "pdcch_candidates", self.pdcch_candidates.is_some()),
            ("allocation_flag", "allocation_type", self.allocation_type.is_some()),
            ("sr_channel_selection", "variants.sr_bundling", variants.sr_bundling),
        ];
        for (name, other, is_stated) in replaced {
            if is_stated && variants.names().contains(&name) {
                return Err(table.at(name).error(format_args!(
                    "takes the place of {}; allowed: one of them",
                    key.at(other)
                )));
            }
        }
        let step = variants.consecutive_resources;
        step.map(|step| table.at("consecutive_resources").one_of(step, &[2, 3])).transpose()?;
        if variants.has_own_groups() && ue.ul_tti == TtiLength::Subslot {
            arrange(&key.at("spucch"), &variants, &mut ue.spucch)?;
            if variants.sr_bundling && cell.is_primary() {
                require_one_prb(&table.at("sr_bundling"), &ue.spucch)?;
            }
        }
        Ok(())
    }
}

fn unmet_need(name: &str, cell: &CellConfig, ue: &UeConfig) -> Option<&'static str> {
    let has_set = |placement| ue.downlink.sets.iter().any(|set| set.placement == Some(placement));
    let configuration = cell.tdd.map(|tdd| tdd.configuration);
    let is_short = ue.dl_tti() != TtiLength::Subframe;
    let (is_met, need) = match name {
        "orphan_repetition" => (
            has_orphans(cell, ue),
            "SREGs with an odd number of elements: 2 or 4 ports, and a csi_rs of 1 or 2 ports in a symbol of a CRS spdcch_set",
        ),
        "adjacent_candidates" => {
            (has_set(Placement::Adjacent), "an spdcch_set with reference = \"crs\"")
        }
        "aligned_candidates" => (
            has_set(Placement::Aligned),
            "an spdcch_set with reference = \"dmrs\" and mapping = \"localized\"",
        ),
        "three_bit_dai" => {
            (is_short && configuration == Some(5), "dl_tti = \"slot\" and cell.tdd_config = 5")
        }
        "sr_bundling" | "sr_channel_selection" | "consecutive_resources" => {
            (ue.ul_tti == TtiLength::Subslot, "ul_tti = \"subslot\"")
        }
        "central_dmrs" => (
            ue.ul_tti == TtiLength::Slot && may_hop(&ue.spucch),
            "ul_tti = \"slot\", and SPUCCH resources that hop",
        ),
        "early_tdd_feedback" => {
            (ue.shortened.is_some() && configuration == Some(6), "\"n+3\" and cell.tdd_config = 6")
        }
        _ => (is_short, "dl_tti = \"subslot\" or \"slot\""),
    };
    (!is_met).then_some(need)
}

fn has_orphans(cell: &CellConfig, ue: &UeConfig) -> bool {
    let length = ue.dl_tti();
    (0..CSI_RS_CYCLE).map(|count| cell.layout(Subframe(count))).any(|layout| {
        let ttis = (1..length.per_subframe()).map(|index| Tti::new(layout.subframe, length, index));
        ttis.filter(|&tti| layout.has_control(tti)).any(|tti| {
            let space = SearchSpace { layout: &layout, ue: &ue.downlink, tti };
            space.candidates().any(|candidate| orphan::is_in(&space, candidate))
        })
    })
}

/// Resources that are left to be assigned do.
fn may_hop(spucch: &Spucch) -> bool {
    let hops =
        |group: &Group| group.iter().flatten().all(|one| matches!(one, Resource::Hopping(_)));
    spucch.sets.is_empty() || hops(&spucch.sr) || spucch.sets.iter().any(|set| hops(&set.format1))
}

/// Completes the groups that the scenario names, and puts them in order.
fn arrange(key: &Key, variants: &Variants, spucch: &mut Spucch) -> Checked<()> {
    let [harq_ack_order, sr_order] = variants.orders();
    spucch.sr = arranged(&key.at("sr"), variants, &spucch.sr, sr_order)?;
    for (index, set) in spucch.sets.iter_mut().enumerate() {
        let key = key.at("set").item(index);
        set.format1 = arranged(&key, variants, &set.format1, harq_ack_order)?;
        let mut all = Vec::from_iter(set.format1.iter().chain(&spucch.sr).flatten());
        all.sort_unstable();
        if let Some([Resource::Subslot(twice), _]) = all.windows(2).find(|pair| pair[0] == pair[1])
        {
            let reason = format_args!(
                "its ports and sr have index {twice} twice; allowed: indices that all differ"
            );
            return Err(key.at("n1_subslot").error(reason));
        }
    }
    Ok(())
}

fn arranged(key: &Key, variants: &Variants, listed: &Group, order: &[usize]) -> Checked<Group> {
    let is_consecutive = variants.consecutive_resources.is_some();
    let (stated, needed) = (listed.len(), if is_consecutive { 1 } else { order.len() });
    if stated == 0 {
        return Ok(Group::new());
    }
    if stated != needed {
        let names = variants.names().join(", ");
        return Err(key.at("n1_subslot").error(format_args!(
            "lists {stated}; allowed with the variants {names}: a list of {needed}"
        )));
    }
    let ports = |&place: &usize| {
        let follower = |&resource| match resource {
            Resource::Subslot(first) if is_consecutive => {
                Resource::Subslot(variants.consecutive(first, place))
            }
            other => other,
        };
        listed[place % stated].iter().map(follower).collect()
    };
    Ok(order.iter().map(ports).collect())
}

/// All six resources of bundling share their PRBs. Assigned ones do.
fn require_one_prb(key: &Key, spucch: &Spucch) -> Checked<()> {
    let row = |group: &Group| match group.first().map(|ports| ports[0]) {
        Some(Resource::Subslot(index)) => Some(index / 12),
        _ => None,
    };
    let mut rows = spucch.sets.iter().map(|set| row(&set.format1));
    if rows.all(|own| own == row(&spucch.sr)) && (spucch.sr.is_empty() || !spucch.sets.is_empty()) {
        return Ok(());
    }
    Err(key.error("needs the n1_subslot of spucch.sr and of every spucch.set on one pair of PRBs, or all left out"))
}

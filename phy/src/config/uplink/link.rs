//! What a scheduled link needs of the uplink, beyond what a list of entries does.

use super::load::{Load, late_frame};
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, Scenario, UeConfig};
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::patch::Patch;
use crate::uplink::pucch::{self, Implicit, Plan, Refusal, Resource};
use crate::uplink::{Allocations, Channel, Occasion, Selection, is_sr_occasion, pusch_prbs};

/// The longest period of SR, in subframes (TS 36.213 Table 10.1.5-1).
const SR_CYCLE: u64 = 80;

/// Refuses, by name, a UE whose uplink cannot carry both HARQ-ACK and data.
pub(crate) fn require_link(scenario: &Scenario) -> Checked<()> {
    if scenario.carriers() != scenario.cell.carriers {
        let reason = "is for recordings; a link has all carriers, so leave it out";
        return Err(Key::root("carrier").invalid(scenario.cell.index, reason));
    }
    for index in 0..scenario.carriers() {
        let Scenario { cell, ues, .. } = scenario.carrier(index);
        if !cell.has_pucch() {
            continue;
        }
        for (number, ue) in ues.iter().enumerate() {
            let load = Load::in_scenario(scenario, number, index);
            require_harq_ack(&cell.ue_key(number), cell, ue, load)?;
            require_requests(&cell.ue_key(number), cell, ue)?;
        }
        require_apart(cell, ues)?;
        require_data(cell, ues)?;
    }
    scenario.cell.access.require_room(&scenario.cell, &scenario.ues)
}

/// Whether the control channel of `length` carries any number of HARQ-ACK bits up to `most`, with
/// an SR where the carrier has that. The error has the first number that it does not.
pub(super) fn carries(
    cell: &CellConfig,
    ue: &UeConfig,
    length: TtiLength,
    most: usize,
) -> Result<(), (usize, Refusal)> {
    let choices = if length == TtiLength::Subframe { 1 } else { ue.spucch.sets.len() };
    for harq_ack_bits in 1..=most {
        // An SRS takes a symbol from some TTIs.
        for tti in late_frame(length).filter(|&tti| ue.timeline.is_uplink(tti)) {
            for resource in 0..choices {
                let channel = Channel::Pucch {
                    resource,
                    sr_opportunity: cell.is_primary(),
                    selection: Selection::Usual,
                };
                let occasion = Occasion { harq_ack_bits, ..Occasion::new(tti, ue.rnti, channel) };
                Plan::new(cell, ue, &occasion).map_err(|refusal| (harq_ack_bits, refusal))?;
            }
        }
    }
    Ok(())
}

fn require_harq_ack(key: &Key, cell: &CellConfig, ue: &UeConfig, load: Load) -> Checked<()> {
    let require = |name, length, most| {
        carries(cell, ue, length, most).map_err(|(bits, refusal)| {
            key.at(name).error(format_args!(
                "a link sends up to {most} HARQ-ACK bits here, and cannot send {bits}: {refusal}"
            ))
        })
    };
    require("spucch", ue.ul_tti, load.required())?;
    let Some(bits) = load.long else { return Ok(()) };
    require("pucch", TtiLength::Subframe, bits)?;

    let (key, no_room) =
        (key.at("pucch"), "no PRBs are left for it; allowed: a wider n_rb, or fewer UEs");
    if load.several && ue.pucch.format3.is_empty() {
        return Err(key.at("n3").error(no_room));
    }
    let named = ["n1_offset", "n1_offset_shortened"].into_iter().zip(Implicit::of(cell, ue));
    for (key, block) in named.filter_map(|(name, block)| Some((key.at(name), block?))) {
        let first = block.first.ok_or_else(|| key.error(no_room))?;
        let is_for_sr = |index| ue.pucch.sr == Some(Resource::Covered(index));
        if block.indices().any(|index| !Resource::Covered(index).fits(cell) || is_for_sr(index)) {
            let reason = format_args!(
                "a link uses {} resources from there on; allowed: within the carrier, without sr.n1",
                block.count
            );
            return Err(key.invalid(first, reason));
        }
    }
    Ok(())
}

/// In TDD, a period and offset can miss every uplink subframe.
fn require_requests(key: &Key, cell: &CellConfig, ue: &UeConfig) -> Checked<()> {
    let (first, count) = (Tti::new(Subframe(0), ue.ul_tti, 0), ue.ul_tti.per_subframe() as u64);
    if !cell.is_primary() || (0..SR_CYCLE * count).any(|n| is_sr_occasion(ue, first.after(n))) {
        return Ok(());
    }
    let table = if ue.ul_tti == TtiLength::Subframe { "pucch" } else { "spucch" };
    let reason = "has no occasion; allowed in a link: one that falls in an uplink subframe";
    Err(key.at(table).at("sr").at("config_index").error(reason))
}

/// The elements that the control channels of one UE can take in a subframe.
struct Footprint {
    /// Those of its SPUCCH, and of the PUCCH resources that are its own.
    own: [Vec<Patch>; 2],
    blocks: Vec<Implicit>,
    implicit: Vec<Patch>,
}

impl Footprint {
    fn of(cell: &CellConfig, ue: &UeConfig) -> Self {
        let patches = |length: TtiLength, mut resources: Vec<Resource>| {
            resources.sort_unstable();
            resources.dedup();
            let ttis = late_frame(length).take(length.per_subframe());
            let pairs = ttis.flat_map(|tti| resources.iter().map(move |&resource| (tti, resource)));
            pairs.flat_map(|(tti, resource)| pucch::patches(cell, ue, tti, resource)).collect()
        };
        let mut long = Vec::from_iter(ue.pucch.sr.iter().chain(&ue.pucch.format3).copied());
        let mut blocks = Vec::from_iter(Implicit::of(cell, ue).into_iter().flatten());
        if !ue.uses_subframes() {
            (long, blocks) = Default::default();
        }
        let implicit = blocks.iter().flat_map(|block| block.indices()).map(Resource::Covered);
        Self {
            own: [
                patches(ue.ul_tti, pucch::short_resources(ue).collect()),
                patches(TtiLength::Subframe, long),
            ],
            implicit: patches(TtiLength::Subframe, implicit.collect()),
            blocks,
        }
    }

    /// The table of `self` that names something which `other` uses too.
    fn clash(&self, other: &Self) -> Option<&'static str> {
        let meet = |a: &[Patch], b: &[Patch]| a.iter().any(|a| b.iter().any(|b| a.clashes(b)));
        let meets_own = |patches| other.own.iter().any(|theirs| meet(patches, theirs));
        let meets_any = |patches| meets_own(patches) || meet(patches, &other.implicit);
        // UEs with the same offset and timing are kept apart by their CCEs.
        let overlaps = |a: &Implicit, b: &Implicit| {
            (a.first, a.delay) != (b.first, b.delay)
                && a.indices().any(|index| b.indices().contains(&index))
        };
        if meets_any(&self.own[0]) {
            return Some("spucch");
        }
        let is_shared = meets_any(&self.own[1])
            || meets_own(&self.implicit)
            || self.blocks.iter().any(|a| other.blocks.iter().any(|b| overlaps(a, b)));
        is_shared.then_some("pucch")
    }
}

fn require_apart(cell: &CellConfig, ues: &[UeConfig]) -> Checked<()> {
    let footprints: Vec<_> = ues.iter().map(|ue| Footprint::of(cell, ue)).collect();
    for (index, own) in footprints.iter().enumerate() {
        for (other, theirs) in footprints[..index].iter().enumerate() {
            if let Some(table) = own.clash(theirs) {
                let reason =
                    format_args!("allowed in a link: resources that ue[{other}] does not use");
                return Err(cell.ue_key(index).at(table).error(reason));
            }
        }
    }
    Ok(())
}

fn require_data(cell: &CellConfig, ues: &[UeConfig]) -> Checked<()> {
    let free = pusch_prbs(cell, ues);
    let has_room = |ue| {
        Allocations::new(cell, ue)
            .all()
            .any(|prbs| free.start <= prbs.start && prbs.end <= free.end)
    };
    let Some(index) = ues.iter().position(|ue| !has_room(ue)) else { return Ok(()) };
    let reason = format_args!(
        "the control channels leave {} PRBs, and no PUSCH for ue[{index}]; allowed in a link: a wider \
         carrier, or fewer UEs",
        free.len()
    );
    Err(cell.key().at("n_rb").invalid(cell.carrier.bandwidth.prbs(), reason))
}

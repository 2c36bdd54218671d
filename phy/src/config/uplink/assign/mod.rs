//! Control resources for UEs whose scenario names none. The choice is ours, not the standard's.
//!
//! They fill the band from its edges inwards, clear of the PRBs that the scenario names. A UE for
//! which no room is left goes without, and is refused by the entry or the link that needs it.

mod band;
mod long;
mod short;

use self::band::Band;
use super::EntrySettings;
use super::link::carries;
use super::load::Load;
use crate::config::carriers::group;
use crate::config::{Scenario, UeConfig};

/// What a link and the scenario's entries ask of one UE's control channels.
#[derive(Clone, Copy, Debug)]
struct Needs {
    link: Load,
    /// The most HARQ-ACK bits that an entry has on the SPUCCH.
    listed_bits: usize,
    /// Whether it sends a PUCCH at all, and which further formats.
    pucch: bool,
    format2: bool,
    format3: bool,
}

impl Needs {
    fn of(ue: &UeConfig, link: Load, entries: &[EntrySettings]) -> Self {
        let pucch = link.long.is_some();
        let mut needs =
            Self { link, listed_bits: 0, pucch, format2: false, format3: pucch && link.several };
        for entry in entries.iter().filter(|entry| entry.rnti == Some(ue.rnti.into())) {
            let bits = entry.harq_ack_bits.unwrap_or(0).clamp(0, 1024) as usize;
            let channel = entry.channel.as_deref().unwrap_or_default();
            if channel.eq_ignore_ascii_case("spucch") {
                needs.listed_bits = needs.listed_bits.max(bits);
            } else if channel.eq_ignore_ascii_case("pucch") {
                needs.pucch = true;
                needs.format2 |= entry.cqi_bits > Some(0);
                needs.format3 |= bits > 2;
            }
        }
        needs
    }
}

/// Completes every UE on carrier `index`, as far as a link and the carrier's `entries` call for.
pub(crate) fn assign_control(carriers: &mut [Scenario], index: usize, entries: &[EntrySettings]) {
    if !carriers[index].cell.has_pucch() {
        return;
    }
    let needs = |(number, ue)| Needs::of(ue, Load::of(group(&*carriers, number, index)), entries);
    let needs: Vec<_> = carriers[index].ues.iter().enumerate().map(needs).collect();

    let Scenario { cell, ues, .. } = &mut carriers[index];
    cell.uplink.scheduled_cces = cell.scheduled_cces();
    long::assign_format2(cell, ues, &needs);
    let mut band = Band::without(cell, ues);
    long::assign_format1(cell, ues, &needs, &mut band);
    long::assign_format3(ues, &needs, &mut band);
    short::assign_format1(cell, ues, &needs, &mut band);
    short::assign_coded(cell, ues, &needs, &mut band);

    for (number, Needs { link, .. }) in needs.into_iter().enumerate() {
        let Scenario { cell, ues, .. } = &carriers[index];
        let ue = &ues[number];
        let appends =
            link.wanted() == link.required() || carries(cell, ue, ue.ul_tti, link.wanted()).is_ok();
        let members = carriers.iter_mut().filter(|one| one.cell.control_carrier == index);
        members.for_each(|one| one.ues[number].feedback.appends = appends);
    }
}

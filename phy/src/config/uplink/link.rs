//! What a scheduled link needs of the uplink, beyond what a list of entries does.

use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::time::TtiLength;
use crate::uplink::pucch::Choices;

/// Refuses, by name, a UE whose uplink cannot carry both HARQ-ACK and data.
pub(crate) fn require_link(cell: &CellConfig, ues: &[UeConfig]) -> Checked<()> {
    require_fdd(cell)?;
    for (index, ue) in ues.iter().enumerate() {
        let key = Key::root("ue").item(index);
        if ue.ul_tti != TtiLength::Subslot {
            return Err(key.at("ul_tti").not_built(ue.ul_tti.to_string(), "\"subslot\""));
        }
        if ue.ul_tm != 1 {
            return Err(key.at("ul_tm").not_built(ue.ul_tm, 1));
        }
        let key = key.at("spucch");
        if (0..ue.spucch.sets.len()).any(|set| Choices::new(&ue.spucch, 1, set, true).is_err()) {
            return Err(key.error("allowed in a link: 2 to 4 indices in every n1_subslot"));
        }
        let shares = |other: &UeConfig| {
            ue.spucch
                .groups()
                .any(|group| other.spucch.groups().any(|theirs| group.overlaps(theirs)))
        };
        if let Some(other) = ues[..index].iter().position(shares) {
            return Err(
                key.error(format_args!("allowed in a link: indices that ue[{other}] does not use"))
            );
        }
    }
    Ok(())
}

fn require_fdd(cell: &CellConfig) -> Checked<()> {
    match cell.tdd {
        None => Ok(()),
        Some(_) => Err(Key::root("cell").at("duplex").not_built("tdd", "\"fdd\" in a link")),
    }
}

//! What an `[[uplink]]` entry says of a PUCCH or SPUCCH, and the elements that it may use.

use super::entry::{EntrySettings, forbid};
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::time::{Tti, TtiLength};
use crate::uplink::patch::{Kind, Patch};
use crate::uplink::pucch::{Choices, Layout};
use crate::uplink::{Channel, Occasion};

impl EntrySettings {
    pub(super) fn pucch(
        &self,
        key: &Key,
        _cell: &CellConfig,
        ue: &UeConfig,
        _tti: Tti,
        [harq_ack_bits, ..]: [usize; 3],
    ) -> Checked<Channel> {
        let foreign = [
            ("grant", self.grant.is_some()),
            ("initial", self.initial.is_some()),
            ("ri_bits", self.ri_bits.is_some_and(|bits| bits != 0)),
            ("cqi_bits", self.cqi_bits.is_some_and(|bits| bits != 0)),
        ];
        forbid(key, foreign, "channel = \"spusch\"")?;
        if ue.ul_tti != TtiLength::Subslot {
            return Err(key.at("channel").not_built("spucch", "SPUCCH with ul_tti = \"subslot\""));
        }
        let last = if harq_ack_bits == 0 { 3 } else { ue.spucch.sets.len() - 1 };
        let resource = self.spucch_resource.unwrap_or(0);
        let resource = key.at("spucch_resource").range(resource, 0..=last)?;
        let sr_opportunity = self.sr_opportunity.unwrap_or(false);
        Choices::new(&ue.spucch, harq_ack_bits, resource, sr_opportunity)
            .map_err(|refusal| key.at("harq_ack_bits").invalid(harq_ack_bits, refusal))?;
        Ok(Channel::Pucch { resource, sr_opportunity })
    }
}

pub(super) fn footprint(cell: &CellConfig, ue: &UeConfig, occasion: &Occasion) -> Vec<Patch> {
    let mut patches = Vec::new();
    for choice in Choices::of(ue, occasion).iter().flat_map(Choices::iter) {
        for hop in Layout::new(cell, occasion.tti, choice.row).hops {
            let (prbs, kind) = (hop.prb..hop.prb + 1, Kind::Control { code: choice.shift });
            patches.extend(hop.symbols.map(|symbol| Patch { symbol, prbs: prbs.clone(), kind }));
        }
    }
    patches
}

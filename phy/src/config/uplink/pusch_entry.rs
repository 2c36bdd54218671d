//! What an `[[uplink]]` entry says of a PUSCH, alone and after the UE's earlier ones.

use super::entry::{EntrySettings, forbid};
use super::grant::explain;
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::procedure::HARQ_PROCESSES;
use crate::time::{Tti, TtiLength};
use crate::uplink::patch::Patch;
use crate::uplink::pusch::{self, DmrsSharing, Refusal};
use crate::uplink::{Allocations, Channel, Initial, Occasion, Transmission};

impl EntrySettings {
    /// The grant, field by field. [`History::complete`] checks the rest.
    pub(super) fn pusch(
        &self,
        key: &Key,
        cell: &CellConfig,
        ue: &UeConfig,
        tti: Tti,
        _sizes: [usize; 3],
    ) -> Checked<Channel> {
        let foreign = [
            ("spucch_resource", self.spucch_resource.is_some_and(|resource| resource != 0)),
            ("sr_opportunity", self.sr_opportunity == Some(true)),
        ];
        forbid(key, foreign, "channel = \"spucch\"")?;
        forbid(key, [("pucch_selection", self.pucch_selection.is_some())], "channel = \"pucch\"")?;
        let grant = self.grant.as_ref();
        let grant =
            key.at("grant").required(grant, "a table with format, rb_start, rb_count, mcs")?;
        let grant = grant.check(&key.at("grant"), cell, ue, tti.length())?;
        Ok(Channel::Pusch { grant, initial: None, shared_dmrs: None })
    }
}

/// What a UE's earlier entries mean for its next.
#[derive(Clone, Default)]
pub(super) struct History {
    dmrs: DmrsSharing,
    /// Those of short TTIs, and those of subframes.
    blocks: [[Option<Block>; HARQ_PROCESSES]; 2],
}

#[derive(Clone, Copy)]
struct Block {
    ndi: bool,
    bits: usize,
    initial: Initial,
}

impl History {
    /// Adds to the PUSCH occasion of `entry` the block that it repeats and the DMRS that it borrows.
    pub fn complete(
        &mut self,
        key: &Key,
        entry: &EntrySettings,
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &mut Occasion,
    ) -> Checked<Option<Transmission>> {
        let (listed, length) = (*occasion, occasion.tti.length());
        let Channel::Pusch { grant, .. } = listed.channel else {
            if matches!(listed.channel, Channel::Pucch { .. }) && self.dmrs.promised_in(listed.tti)
            {
                return Err(key.at("channel").invalid("spucch", Refusal::DmrsPromised));
            }
            return Ok(None);
        };
        let refuse = |refusal| {
            explain(refusal, key, Allocations::of_length(cell, ue, length), &listed, &grant)
        };
        let plan = |initial| {
            let channel = Channel::Pusch { grant, initial, shared_dmrs: None };
            Transmission::of(cell, ue, &Occasion { channel, ..listed }).map_err(refuse)
        };
        let block = &mut self.blocks[usize::from(length == TtiLength::Subframe)][grant.harq];
        let earlier = block.filter(|block| block.ndi == grant.ndi);
        let initial = match &entry.initial {
            Some(settings) => {
                let layers = pusch::layer_count(ue.ul_ports, grant.precoding);
                let earlier = earlier.map(|block| block.initial);
                let with = |layers| {
                    settings.check(&key.at("initial"), (cell, ue), length, layers, earlier)
                };
                // An MCS below 29 shows the block's size, and so the layers that it first had.
                let size = |initial| plan(initial).ok().map(|pusch| pusch.block_bits);
                let candidates = [layers].into_iter().chain(1..=ue.ul_ports);
                let fitting = candidates
                    .filter_map(|layers| with(layers).ok())
                    .find(|&initial| size(Some(initial)) == size(None));
                Some(fitting.map_or_else(|| with(layers), Ok)?)
            }
            // The same process, indicator and size make a retransmission (TS 36.321 §5.4.2.1).
            None => {
                let bits = plan(None)?.block_bits;
                earlier.filter(|block| block.bits == bits).map(|block| block.initial)
            }
        };
        let pusch = plan(initial)?;
        if pusch.block_bits > 0 {
            *block = Some(Block { ndi: grant.ndi, bits: pusch.block_bits, initial: pusch.initial });
        }

        self.dmrs.admit(&pusch).map_err(refuse)?;
        let borrowed = pusch.dmrs_symbol.is_none().then(|| self.dmrs.lend(&pusch));
        let shared_dmrs = borrowed.transpose().map_err(refuse)?;
        occasion.channel = Channel::Pusch { grant, initial, shared_dmrs };
        Ok(Some(pusch))
    }
}

pub(super) fn footprint(pusch: &Transmission) -> Vec<Patch> {
    pusch.footprint().collect()
}

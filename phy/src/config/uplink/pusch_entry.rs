//! What an `[[uplink]]` entry says of a PUSCH, alone and after the UE's earlier ones.

use super::entry::{EntrySettings, forbid};
use super::grant::explain;
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::procedure::HARQ_PROCESSES;
use crate::time::Tti;
use crate::uplink::patch::{Kind, Patch};
use crate::uplink::pusch::{DmrsSharing, Refusal};
use crate::uplink::{Allocations, Channel, Initial, Occasion, Transmission};

impl EntrySettings {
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
        let grant = self.grant.as_ref();
        let grant =
            key.at("grant").required(grant, "a table with format, rb_start, rb_count, mcs")?;
        let grant = grant.check(&key.at("grant"), cell, ue)?;
        let initial = self.initial.as_ref().map(|first| first.check(&key.at("initial"), cell, ue));
        let initial = initial.transpose()?;
        Transmission::new(cell, ue, tti, &grant, initial)
            .map_err(|refusal| explain(refusal, key, Allocations::new(cell, ue), tti, &grant))?;
        for (name, bits) in [("ri_bits", self.ri_bits), ("cqi_bits", self.cqi_bits)] {
            if let Some(bits) = bits.filter(|&bits| bits != 0) {
                return Err(key.at(name).invalid(bits, "needs csi_request = 1; allowed: 0"));
            }
        }
        Ok(Channel::Pusch { grant, initial, shared_dmrs: None })
    }
}

/// What a UE's earlier entries mean for its next.
#[derive(Clone, Default)]
pub(super) struct History {
    dmrs: DmrsSharing,
    blocks: [Option<Block>; HARQ_PROCESSES],
}

#[derive(Clone, Copy)]
struct Block {
    ndi: bool,
    bits: usize,
    initial: Initial,
}

impl History {
    /// Adds to a PUSCH occasion the DMRS that it borrows and the block that it repeats.
    pub fn complete(
        &mut self,
        key: &Key,
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &mut Occasion,
    ) -> Checked<Option<Transmission>> {
        let tti = occasion.tti;
        let is_control = matches!(occasion.channel, Channel::Pucch { .. });
        let Channel::Pusch { grant, initial, shared_dmrs } = &mut occasion.channel else {
            if is_control && self.dmrs.promised_in(tti) {
                return Err(key.at("channel").invalid("spucch", Refusal::DmrsPromised));
            }
            return Ok(None);
        };
        let refuse = |refusal| explain(refusal, key, Allocations::new(cell, ue), tti, grant);
        let mut pusch = Transmission::new(cell, ue, tti, grant, *initial).map_err(refuse)?;

        // The same process, indicator and size make a retransmission (TS 36.321 §5.4.2.1).
        let (block, bits) = (&mut self.blocks[grant.harq], pusch.block_bits);
        if let Some(earlier) = block.filter(|block| (block.ndi, block.bits) == (grant.ndi, bits)) {
            let latest_mcs = earlier.initial.latest_mcs;
            *initial = Some(Initial { latest_mcs, ..initial.unwrap_or(earlier.initial) });
            pusch = Transmission::new(cell, ue, tti, grant, *initial).map_err(refuse)?;
        }
        *block = Some(Block { ndi: grant.ndi, bits, initial: pusch.initial });

        self.dmrs.admit(&pusch).map_err(refuse)?;
        if pusch.dmrs_symbol.is_none() {
            *shared_dmrs = Some(self.dmrs.lend(&pusch).map_err(refuse)?);
        }
        Ok(Some(pusch))
    }
}

pub(super) fn footprint(pusch: &Transmission) -> Vec<Patch> {
    let patch = |symbol, kind| Patch { symbol, prbs: pusch.prbs(), kind };
    let data = pusch.data_symbols().map(|symbol| patch(symbol, Kind::Data));
    let kind = Kind::Dmrs { comb: None, cyclic_shift: 6 * pusch.grant.cyclic_shift };
    data.chain(pusch.dmrs_symbol.map(|symbol| patch(symbol, kind))).collect()
}

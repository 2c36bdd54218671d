//! The `[[uplink]]` entries taken together: what one implies for another, and where they clash.

use std::ops::Range;

use super::entry::EntrySettings;
use super::grant::explain;
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::procedure::HARQ_PROCESSES;
use crate::time::{Subframe, Tti};
use crate::uplink::pusch::DmrsSharing;
use crate::uplink::spucch::{Choices, Layout};
use crate::uplink::{Allocations, Channel, Entry, Initial, Occasion, Refusal, Transmission};

/// Checks the entries and puts them in the order of time.
pub(crate) fn check_entries(
    settings: &[EntrySettings],
    cell: &CellConfig,
    ues: &[UeConfig],
) -> Checked<Vec<Entry>> {
    let key = |index| Key::root("uplink").item(index);
    let mut listed = Vec::with_capacity(settings.len());
    for (index, entry) in settings.iter().enumerate() {
        let (ue, occasion) = entry.occasion(&key(index), cell, ues)?;
        listed.push((index, ue, occasion));
    }
    listed.sort_by_key(|(_, _, occasion)| occasion.start());

    let mut histories = vec![History::default(); ues.len()];
    let mut air = Air::default();
    let mut entries = Vec::with_capacity(listed.len());
    for (index, ue, mut occasion) in listed {
        let (key, history, ue) = (key(index), &mut histories[ue], &ues[ue]);
        history.enter(&key, index, &occasion)?;
        let pusch = history.complete(&key, cell, ue, &mut occasion)?;
        let block_bits = pusch.as_ref().map(|pusch| pusch.block_bits);
        let message = settings[index].message(&key, &occasion, block_bits)?;
        if message.is_some() {
            air.occupy(&key, index, &occasion, footprint(cell, ue, &occasion, pusch.as_ref()))?;
        }
        entries.push(Entry { occasion, message });
    }
    Ok(entries)
}

/// What a UE's earlier entries mean for its next.
#[derive(Clone, Default)]
struct History {
    latest: Option<(usize, Tti, &'static str)>,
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
    fn enter(&mut self, key: &Key, index: usize, occasion: &Occasion) -> Checked<()> {
        let (tti, channel) = (occasion.tti, occasion.channel.name());
        match self.latest.replace((index, tti, channel)) {
            Some((other, same, used)) if same == tti && used == channel => {
                let reason = format_args!("uplink[{other}] has this UE, TTI and channel already");
                Err(key.at("tti").invalid(tti.index(), reason))
            }
            Some((other, same, _)) if same == tti => {
                let available = format_args!("one channel per UE and TTI, as uplink[{other}] has");
                Err(key.at("channel").not_built(channel, available))
            }
            _ => Ok(()),
        }
    }

    /// Adds to a PUSCH occasion the DMRS that it borrows and the block that it repeats.
    fn complete(
        &mut self,
        key: &Key,
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &mut Occasion,
    ) -> Checked<Option<Transmission>> {
        let tti = occasion.tti;
        let Channel::Pusch { grant, initial, shared_dmrs } = &mut occasion.channel else {
            if self.dmrs.promised_in(tti) {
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

/// Part of one symbol that an entry may use.
struct Patch {
    symbol: usize,
    prbs: Range<usize>,
    kind: Kind,
}

#[derive(Clone, Copy)]
enum Kind {
    Data,
    Dmrs { cyclic_shift: usize },
    Control { shift: usize },
}

impl Patch {
    /// Only different cyclic shifts of equally placed sequences can be told apart.
    fn clashes(&self, other: &Self) -> bool {
        let orthogonal = match (self.kind, other.kind) {
            (Kind::Dmrs { cyclic_shift: one }, Kind::Dmrs { cyclic_shift: two })
            | (Kind::Control { shift: one }, Kind::Control { shift: two }) => {
                one != two && self.prbs == other.prbs
            }
            _ => false,
        };
        let overlap = self.prbs.start < other.prbs.end && other.prbs.start < self.prbs.end;
        self.symbol == other.symbol && overlap && !orthogonal
    }
}

fn footprint(
    cell: &CellConfig,
    ue: &UeConfig,
    occasion: &Occasion,
    pusch: Option<&Transmission>,
) -> Vec<Patch> {
    let mut patches = Vec::new();
    if let Some(pusch) = pusch {
        let patch = |symbol, kind| Patch { symbol, prbs: pusch.prbs(), kind };
        patches.extend(pusch.data_symbols().map(|symbol| patch(symbol, Kind::Data)));
        let kind = Kind::Dmrs { cyclic_shift: pusch.grant.cyclic_shift };
        patches.extend(pusch.dmrs_symbol.map(|symbol| patch(symbol, kind)));
    }
    if let Channel::Spucch { resource, sr_opportunity } = occasion.channel {
        let choices = Choices::new(&ue.spucch, occasion.harq_ack_bits, resource, sr_opportunity);
        for choice in choices.iter().flat_map(Choices::iter) {
            for hop in Layout::new(cell, occasion.tti, choice.row).hops {
                let (prbs, kind) = (hop.prb..hop.prb + 1, Kind::Control { shift: choice.shift });
                patches.extend(hop.symbols.map(|symbol| Patch {
                    symbol,
                    prbs: prbs.clone(),
                    kind,
                }));
            }
        }
    }
    patches
}

/// What is sent in the current subframe, with the entry and the RNTI behind it.
#[derive(Default)]
struct Air {
    subframe: Subframe,
    patches: Vec<(usize, u16, Patch)>,
}

impl Air {
    fn occupy(
        &mut self,
        key: &Key,
        index: usize,
        occasion: &Occasion,
        patches: Vec<Patch>,
    ) -> Checked<()> {
        if self.subframe != occasion.tti.subframe() {
            *self = Self { subframe: occasion.tti.subframe(), patches: Vec::new() };
        }
        for patch in patches {
            let mut others = self.patches.iter().filter(|(_, rnti, _)| *rnti != occasion.rnti);
            if let Some((other, _, taken)) = others.find(|(.., taken)| taken.clashes(&patch)) {
                let (symbol, prb) = (patch.symbol, patch.prbs.start.max(taken.prbs.start));
                return Err(key.error(format_args!(
                    "collides with uplink[{other}] on PRB {prb} of symbol {symbol}; allowed: \
                     other PRBs, or other cyclic shifts of the same signal"
                )));
            }
            self.patches.push((index, occasion.rnti, patch));
        }
        Ok(())
    }
}

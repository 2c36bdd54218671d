//! The `[[uplink]]` entries taken together: what one implies for another, and where they clash.

use super::entry::EntrySettings;
use super::{pucch_entry, pusch_entry, signal_entry};
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, DownlinkEntry, UeConfig};
use crate::time::Subframe;
use crate::uplink::patch::{Kind, Patch};
use crate::uplink::{Channel, Entry, Message, Occasion};

/// Checks the entries and puts them in the order of time. An SRS that one of the `downlink` entries
/// asks for is sent without an entry of its own, and counts as one after the last.
pub(crate) fn check_entries(
    settings: &[EntrySettings],
    downlink: &[DownlinkEntry],
    cell: &CellConfig,
    ues: &[UeConfig],
) -> Checked<Vec<Entry>> {
    let key = |index| Key::root("uplink").item(index);
    let mut listed = Vec::with_capacity(settings.len());
    for (index, entry) in settings.iter().enumerate() {
        let (ue, occasion) = entry.occasion(&key(index), cell, ues)?;
        listed.push((index, ue, occasion));
    }
    for (ue, occasion) in signal_entry::requested(downlink, cell, ues) {
        if listed.iter().all(|(.., other)| *other != occasion) {
            listed.push((listed.len(), ue, occasion));
        }
    }
    listed.sort_by_key(|(_, _, occasion)| occasion.start());

    let mut histories = vec![pusch_entry::History::default(); ues.len()];
    let mut seen = std::collections::HashMap::new();
    let mut air = Air::default();
    let mut entries = Vec::with_capacity(listed.len());
    for &(index, ue, mut occasion) in &listed {
        let (key, history, ue) = (key(index), &mut histories[ue], &ues[ue]);
        if let Some(other) =
            seen.insert((occasion.tti, occasion.rnti, occasion.channel_name()), index)
        {
            let reason = format_args!("uplink[{other}] has this UE, TTI and channel already");
            return Err(key.at("tti").invalid(occasion.tti.index(), reason));
        }
        let entry = settings.get(index);
        let pusch = entry.map(|entry| history.complete(&key, entry, cell, ue, &mut occasion));
        let pusch = pusch.transpose()?.flatten();
        let block_bits = pusch.as_ref().map(|pusch| pusch.block_bits);
        let message = match entry {
            Some(entry) => entry.message(&key, &occasion, block_bits)?,
            None => Some(Message::default()),
        };
        if let Some(message) = &message {
            let patches = match (&pusch, occasion.channel) {
                (Some(pusch), _) => pusch_entry::footprint(pusch),
                (_, Channel::Pucch { .. }) => {
                    pucch_entry::footprint(&key, cell, ue, &occasion, message)?
                }
                _ => signal_entry::footprint(cell, ue, &occasion),
            };
            air.occupy(&key, index, &occasion, patches)?;
        }
        entries.push(Entry { occasion, message });
    }
    for (position, &(index, ..)) in listed.iter().enumerate() {
        let Some(reason) = signal_entry::displaced(cell, &entries, position) else { continue };
        if index < settings.len() {
            return Err(key(index).at("send").error(format_args!("{reason} (TS 36.213 §8.2)")));
        }
        entries[position].message = None;
    }
    Ok(entries)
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
            // Two grants of one UE may name the same DMRS.
            let is_same = |rnti, taken: &Patch| {
                rnti == occasion.rnti
                    && matches!((taken.kind, patch.kind), (Kind::Dmrs { .. }, Kind::Dmrs { .. }))
            };
            let mut others = self
                .patches
                .iter()
                .filter(|(other, rnti, taken)| *other != index && !is_same(*rnti, taken));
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

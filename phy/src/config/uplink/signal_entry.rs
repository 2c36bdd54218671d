//! The `[[uplink]]` entries of signals that carry no bits: SRS and PRACH.

use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, DownlinkEntry, UeConfig};
use crate::dci::Field;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, Tti, TtiLength};
use crate::uplink::patch::{Kind, Patch};
use crate::uplink::{Channel, Entry, Message, Occasion};

/// Checks that the UE may send `channel` in `subframe`.
pub(super) fn check(
    key: &Key,
    cell: &CellConfig,
    ue: &UeConfig,
    subframe: Subframe,
    channel: Channel,
) -> Checked<Occasion> {
    let (possible, table) = match channel {
        Channel::Srs { aperiodic: true } => (ue.srs.is_due(true, subframe), "ue.aperiodic_srs"),
        Channel::Srs { .. } => (ue.srs.is_due(false, subframe), "ue.srs"),
        _ => (cell.access.prach.is_in(subframe), "cell.prach"),
    };
    if !possible {
        let index = subframe.0 - cell.first_subframe.0;
        return Err(key
            .at("subframe")
            .invalid(index, format_args!("{table} has no occasion there")));
    }
    Ok(Occasion::new(Tti::new(subframe, TtiLength::Subframe, 0), ue.rnti, channel))
}

/// The SRS that the DCIs among `downlink` ask for within the waveform, each with its UE's number.
pub(super) fn requested(
    downlink: &[DownlinkEntry],
    cell: &CellConfig,
    ues: &[UeConfig],
) -> Vec<(usize, Occasion)> {
    let end = cell.first_subframe.after(cell.subframes as u64);
    let occasion = |entry: &DownlinkEntry| {
        let (index, _) = entry
            .ue
            .zip(entry.message.filter(|message| message.dci.get(Field::SrsRequest) != 0))?;
        // Only the UE-specific search space has the field.
        let timeline = ues[index].timeline_of(entry.tti.length(), true);
        let subframe =
            ues[index].srs.triggered(timeline, entry.tti).filter(|&subframe| subframe < end)?;
        let tti = Tti::new(subframe, TtiLength::Subframe, 0);
        Some((index, Occasion::new(tti, ues[index].rnti, Channel::Srs { aperiodic: true })))
    };
    downlink.iter().filter_map(occasion).collect()
}

/// Why the entry at `position` is not sent, if it meets an SRS or is one that has to give way. The
/// entries are in the order of time.
pub(super) fn displaced(
    cell: &CellConfig,
    entries: &[Entry],
    position: usize,
) -> Option<&'static str> {
    let Entry { occasion: own, message } = &entries[position];
    let message = message.as_ref()?;
    let is_format2 = |one: &Message| !one.cqi.is_empty() && one.harq_ack.len() <= 2 && !one.sr;
    let subframe = own.tti.subframe();
    let from = entries.partition_point(|entry| entry.occasion.tti.subframe() < subframe);
    let mut others =
        entries[from..].iter().take_while(|one| one.occasion.tti.subframe() == subframe);
    others.find_map(|Entry { occasion: other, message: theirs }| {
        let is_last = other.tti.uplink_symbols().end == SUBFRAME_SYMBOLS;
        let theirs = theirs.as_ref().filter(|_| other.rnti == own.rnti && is_last)?;
        match (own.channel, other.channel) {
            (Channel::Srs { aperiodic: false }, Channel::Srs { aperiodic: true }) => {
                Some("a periodic SRS gives way to an aperiodic one")
            }
            (Channel::Srs { aperiodic }, Channel::Pucch { .. }) if is_format2(theirs) => {
                (!aperiodic || !theirs.harq_ack.is_empty())
                    .then_some("an SRS gives way to PUCCH format 2")
            }
            (Channel::Srs { .. }, Channel::Pucch { .. })
                if !cell.uplink.sounding.goes_with_control() =>
            {
                Some("without simultaneous_ack_nack, an SRS gives way to HARQ-ACK and SR")
            }
            (Channel::Pucch { .. }, Channel::Srs { aperiodic: true }) => (is_format2(message)
                && message.harq_ack.is_empty())
            .then_some("PUCCH format 2 without HARQ-ACK gives way to an aperiodic SRS"),
            _ => None,
        }
    })
}

pub(super) fn footprint(cell: &CellConfig, ue: &UeConfig, occasion: &Occasion) -> Vec<Patch> {
    let Channel::Srs { aperiodic } = occasion.channel else {
        // The last symbol is guard time.
        let (prbs, kind) = (cell.access.prach.prbs(), Kind::Preamble(ue.preamble));
        return (0..SUBFRAME_SYMBOLS - 1)
            .map(|symbol| Patch { symbol, prbs: prbs.clone(), kind })
            .collect();
    };
    let mut patches = Vec::new();
    if let Some(resource) = ue.srs.resource(aperiodic) {
        for instance in resource.instances(occasion.tti.subframe()) {
            let kinds = (0..resource.ports).map(|port| resource.code(port));
            let kinds =
                kinds.map(|(comb, cyclic_shift)| Kind::Dmrs { comb: Some(comb), cyclic_shift });
            patches.extend(kinds.map(|kind| Patch {
                symbol: instance.symbol,
                prbs: instance.prbs.clone(),
                kind,
            }));
        }
    }
    patches
}

//! Resources of the SPUCCH.

use std::iter::zip;

use super::Needs;
use super::band::{Band, Family};
use crate::config::{CellConfig, UeConfig};
use crate::time::TtiLength;
use crate::uplink::pucch::{Group, Ports, Resource, Set};
use crate::uplink::uci::{CRC_BITS, Code};

/// The cyclic shifts of one UE: for HARQ-ACK, and for SR.
type Share<'a> = (&'a [usize], &'a [usize]);

/// Ways to share out a row of twelve shifts, the roomiest first. A delay of 5.6 µs moves energy into
/// the next shift, so the shifts that one bit uses lie as far apart as the layout allows. Only the
/// first has room for two bits in a subslot. A slot UE takes the first two shifts of its share.
const LAYOUTS: [&[Share]; 3] = [
    &[(&[0, 6, 2, 8], &[3, 9, 5, 11])],
    &[(&[0, 3], &[1, 4]), (&[6, 9], &[7, 10])],
    &[(&[0, 2], &[1, 3]), (&[4, 6], &[5, 7]), (&[8, 10], &[9, 11])],
];

const LENGTHS: [TtiLength; 2] = [TtiLength::Subslot, TtiLength::Slot];

/// UEs share rows only where they would otherwise take more than half of the band, and never if
/// they must send two bits in a subslot. Slots hop.
pub(super) fn assign_format1(
    cell: &CellConfig,
    ues: &mut [UeConfig],
    needs: &[Needs],
    band: &mut Band,
) {
    for ue in ues.iter_mut().filter(|ue| ue.downlink.variants.has_own_groups()) {
        let [harq_ack, sr] = ue.downlink.variants.default_shifts();
        share_rows(cell, [ue].into_iter(), TtiLength::Subslot, &[(&harq_ack, &sr)], band);
    }
    if roomiest_layout(cell, ues, band).len() > 1 {
        let alone = zip(&mut *ues, needs).filter(|(_, needs)| needs.link.required() > 1);
        share_rows(cell, alone.map(|(ue, _)| ue), TtiLength::Subslot, LAYOUTS[0], band);
    }
    let layout = roomiest_layout(cell, ues, band);
    for length in LENGTHS {
        share_rows(cell, ues.iter_mut(), length, layout, band);
    }
}

fn lacks_format1(cell: &CellConfig, ue: &UeConfig, length: TtiLength) -> bool {
    let (sets, sr) = (&ue.spucch.sets, &ue.spucch.sr);
    let has_sets = !sets.is_empty() && sets.iter().all(|set| !set.format1.is_empty());
    ue.ul_tti == length && (!has_sets || cell.is_primary() && sr.is_empty())
}

fn roomiest_layout(cell: &CellConfig, ues: &[UeConfig], band: &Band) -> &'static [Share<'static>] {
    let counts = LENGTHS.map(|length| {
        let lacking = ues.iter().filter(|ue| lacks_format1(cell, ue, length));
        lacking.map(|ue| ue.spucch.format1_ports).sum::<usize>()
    });
    let fits = |layout: &&[Share]| {
        let rows = counts.map(|count| count.div_ceil(layout.len()));
        rows[0].next_multiple_of(1 + rows[1].min(1)) + rows[1]
            <= band.free_rows().min(cell.carrier.bandwidth.prbs() / 2)
    };
    LAYOUTS.into_iter().find(fits).unwrap_or(LAYOUTS[2])
}

/// Serves those of `ues` that have this `length`.
fn share_rows<'a>(
    cell: &CellConfig,
    ues: impl Iterator<Item = &'a mut UeConfig>,
    length: TtiLength,
    layout: &[Share],
    band: &mut Band,
) {
    let rows = std::iter::from_fn(|| band.take(Family::Format1(length), 1, 0));
    let mut places = rows.flat_map(|row| layout.iter().map(move |&share| (row, share)));
    for ue in ues.filter(|ue| lacks_format1(cell, ue, length)) {
        let mut groups = [Group::new(), Group::new()];
        for (row, (harq_ack, sr)) in places.by_ref().take(ue.spucch.format1_ports) {
            let (kind, shifts): (fn(_) -> _, _) = match length {
                TtiLength::Subslot => (Resource::Subslot, [harq_ack, sr]),
                _ => (Resource::Hopping, [&harq_ack[..1], &harq_ack[1..2]]),
            };
            for (group, shifts) in zip(&mut groups, shifts) {
                group.extend((group.len()..shifts.len()).map(|_| Ports::new()));
                zip(group, shifts).for_each(|(ports, shift)| ports.push(kind(12 * row + shift)));
            }
        }
        let ([harq_ack, sr], spucch) = (groups, &mut ue.spucch);
        if spucch.sets.is_empty() {
            spucch.sets.extend((0..4).map(|_| Set::default()));
        }
        let sets = spucch.sets.iter_mut().filter(|set| set.format1.is_empty());
        sets.for_each(|set| set.format1 = harq_ack.clone());
        if cell.is_primary() && spucch.sr.is_empty() {
            spucch.sr = sr;
        }
    }
}

/// Format 4 for whatever exceeds two bits. If that would crowd the band, slots share format 3 where
/// it is large enough, and no UE gets room for a 1 ms codebook that it never uses.
pub(super) fn assign_coded(
    cell: &CellConfig,
    ues: &mut [UeConfig],
    needs: &[Needs],
    band: &mut Band,
) {
    let wanted = |needs: &Needs| needs.link.wanted().max(needs.listed_bits);
    let lacking = zip(&*ues, needs).filter(|(ue, needs)| lacks_coded(ue, wanted(needs)));
    let is_crowded =
        band.is_crowded_by(lacking.map(|(ue, needs)| format4_prbs(ue, wanted(needs))).sum());
    let bits = |needs: &Needs| match is_crowded {
        true => needs.link.required().max(needs.listed_bits),
        false => wanted(needs),
    };
    if is_crowded {
        let mut free = band.format3(TtiLength::Slot);
        for (ue, bits) in zip(&mut *ues, needs.iter().map(bits)) {
            let suits = ue.ul_tti == TtiLength::Slot && code(bits) == Code::Block;
            if suits && lacks_coded(ue, bits) {
                let ports: Ports = free.by_ref().take(ue.spucch.format3_ports).collect();
                let sets = ue.spucch.sets.iter_mut().filter(|set| !has_coded(set, bits));
                sets.for_each(|set| set.format3 = ports.clone());
            }
        }
    }
    for (ue, bits) in zip(ues, needs.iter().map(bits)).filter(|(ue, bits)| lacks_coded(ue, *bits)) {
        let count = format4_prbs(ue, bits);
        let resource = band.take(Family::Format4(ue.ul_tti), count, 0).map(|row| {
            let starts = [row / 2, cell.carrier.bandwidth.prbs() - row / 2 - count];
            Resource::Format4 { start: starts[row % 2], count }
        });
        let sets = ue.spucch.sets.iter_mut().filter(|set| !has_coded(set, bits));
        sets.for_each(|set| set.format4 = resource);
    }
}

/// That of `harq_ack_bits` with an SR.
fn code(harq_ack_bits: usize) -> Code {
    Code::for_harq_ack(harq_ack_bits + 1, 2)
}

fn has_coded(set: &Set, harq_ack_bits: usize) -> bool {
    set.format4.is_some() || !set.format3.is_empty() && code(harq_ack_bits) == Code::Block
}

fn lacks_coded(ue: &UeConfig, harq_ack_bits: usize) -> bool {
    harq_ack_bits > 2 && ue.spucch.sets.iter().any(|set| !has_coded(set, harq_ack_bits))
}

/// As many as give `harq_ack_bits` and an SR a code rate of 1/2 in the shortest TTI.
fn format4_prbs(ue: &UeConfig, harq_ack_bits: usize) -> usize {
    let crc = if code(harq_ack_bits) == Code::Convolutional { CRC_BITS } else { 0 };
    let elements = if ue.ul_tti == TtiLength::Subslot { 12 } else { 48 };
    (1..=6).find(|count| count * elements > harq_ack_bits + crc).unwrap_or(8)
}

//! Control resources for UEs whose scenario names none. The choice is ours, not the standard's.
//!
//! They fill the band from its edges inwards, clear of the PRBs that the scenario names. A UE for
//! which no room is left goes without, and is refused by the entry or the link that needs it.

use std::iter::zip;

use super::EntrySettings;
use crate::config::{CellConfig, Scenario, UeConfig};
use crate::time::TtiLength;
use crate::uplink::pucch::{Group, Ports, Resource, Set, resources};
use crate::uplink::uci::{CRC_BITS, Code};

/// The cyclic shifts of one UE: for HARQ-ACK, and for SR.
type Share = (&'static [usize], &'static [usize]);

/// Ways to share out a row of twelve shifts, the roomiest first. A delay of 5.6 µs moves energy into
/// the next shift, so the shifts that one bit uses lie as far apart as the layout allows. Only the
/// first has room for two bits in a subslot. A slot UE takes the first two shifts of its share.
const LAYOUTS: [&[Share]; 3] = [
    &[(&[0, 6, 2, 8], &[3, 9, 5, 11])],
    &[(&[0, 3], &[1, 4]), (&[6, 9], &[7, 10])],
    &[(&[0, 2], &[1, 3]), (&[4, 6], &[5, 7]), (&[8, 10], &[9, 11])],
];

/// What a UE needs beyond SPUCCH formats 1, 1a and 1b.
#[derive(Clone, Copy, Debug, Default)]
struct Needs {
    /// The most HARQ-ACK bits on SPUCCH.
    short_bits: usize,
    /// The most on PUCCH, if it has one.
    long_bits: Option<usize>,
    cqi: bool,
}

impl Needs {
    fn of(cell: &CellConfig, ue: &UeConfig, entries: &[EntrySettings]) -> Self {
        // In TDD and with {subslot,slot}, one slot answers several downlink TTIs.
        let short_bits =
            if cell.tdd.is_some() { 4 } else { 3 * usize::from(ue.dl_tti() != ue.ul_tti) };
        let long_bits = (ue.ul_tti == TtiLength::Subframe).then_some(short_bits);
        let mut needs = Self { short_bits, long_bits, cqi: false };
        for entry in entries.iter().filter(|entry| entry.rnti == Some(ue.rnti.into())) {
            let bits = entry.harq_ack_bits.unwrap_or(0).clamp(0, 1024) as usize;
            let channel = entry.channel.as_deref().unwrap_or_default();
            if channel.eq_ignore_ascii_case("spucch") {
                needs.short_bits = needs.short_bits.max(bits);
            } else if channel.eq_ignore_ascii_case("pucch") {
                needs.long_bits = needs.long_bits.max(Some(bits));
                needs.cqi |= entry.cqi_bits > Some(0);
            }
        }
        needs
    }
}

/// Signals that hop alike, so that two rows of them can share a pair of PRBs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Family {
    Named,
    Format1(TtiLength),
    Format3,
    Format4(TtiLength),
}

/// The pairs of PRBs from the edges inwards: who has each, and which of its two rows are taken.
struct Band(Vec<(Option<Family>, [bool; 2])>);

impl Band {
    fn without(cell: &CellConfig, ues: &[UeConfig]) -> Self {
        let prbs = cell.carrier.bandwidth.prbs();
        let mut pairs = vec![(None, [false; 2]); prbs / 2];
        let named = ues.iter().flat_map(|ue| resources(cell, ue));
        for prb in named.flat_map(|resource| resource.sides(cell)).flatten() {
            if let Some(pair) = pairs.get_mut(prb) {
                pair.0 = Some(Family::Named);
            }
        }
        Self(pairs)
    }

    /// Takes one row in each of `width` pairs, at pair `from` or beyond. Returns the first of them.
    fn take(&mut self, family: Family, width: usize, from: usize) -> Option<usize> {
        let is_free = |row: &usize| {
            self.0.get(row / 2..row / 2 + width).is_some_and(|pairs| {
                pairs
                    .iter()
                    .all(|(owner, rows)| owner.is_none_or(|it| it == family) && !rows[row % 2])
            })
        };
        let row = (2 * from..2 * self.0.len()).find(is_free)?;
        for (owner, rows) in &mut self.0[row / 2..][..width] {
            (*owner, rows[row % 2]) = (Some(family), true);
        }
        Some(row)
    }
}

/// Completes every UE, as far as its TTI lengths and the scenario's `entries` call for.
pub(crate) fn assign_control(carriers: &mut [Scenario], index: usize, entries: &[EntrySettings]) {
    let Scenario { cell, ues, .. } = &mut carriers[index];
    if !cell.has_pucch() {
        return;
    }
    let needs: Vec<_> = ues.iter().map(|ue| Needs::of(cell, ue, entries)).collect();
    assign_format2(cell, ues, &needs);
    let mut band = Band::without(cell, ues);
    assign_subframes(cell, ues, &needs, &mut band);
    assign_format1(cell, ues, &mut band);
    for (ue, needs) in zip(ues, needs) {
        assign_format4(cell, ue, needs.short_bits, &mut band);
    }
}

/// Every other cyclic shift of the PRBs that the cell keeps for format 2.
fn assign_format2(cell: &CellConfig, ues: &mut [UeConfig], needs: &[Needs]) {
    let named: Vec<_> = ues.iter().filter_map(|ue| ue.pucch.format2).collect();
    let all = (0..cell.uplink.format2_resources()).step_by(2).map(Resource::Format2);
    let mut free = all.filter(|resource| resource.fits(cell) && !named.contains(resource));
    for (ue, _) in zip(ues, needs).filter(|(_, needs)| needs.cqi) {
        ue.pucch.format2 = ue.pucch.format2.or_else(|| free.next());
    }
}

/// One run of format 1 resources has the SR of each UE, and then HARQ-ACK for every CCE.
fn assign_subframes(cell: &CellConfig, ues: &mut [UeConfig], needs: &[Needs], band: &mut Band) {
    let common = &cell.uplink;
    let named_offset = ues.iter().find_map(|ue| ue.pucch.harq_ack_offset);
    let mut users: Vec<_> =
        zip(ues, needs).filter_map(|(ue, needs)| Some((&mut ue.pucch, needs.long_bits?))).collect();
    let requests = users.iter().filter(|(pucch, _)| pucch.sr.is_none()).count();
    let dynamic = if named_offset.is_none() && !users.is_empty() { common.most_cces } else { 0 };
    let (per_row, lowest) = (36 / common.shift_step, common.first_format1_row());
    let width = (requests + dynamic).div_ceil(2 * per_row);
    let row = band.take(Family::Format1(TtiLength::Subframe), width, lowest.div_ceil(2));
    let first = row.map(|row| common.mixed_resources() + (row - lowest) * per_row);
    let mut free = first.into_iter().flat_map(|first| (first..).map(Resource::Covered));

    // A shortened format 3 has four cover codes.
    let rows = std::iter::from_fn(|| band.take(Family::Format3, 1, 0));
    let mut covers = rows.flat_map(|row| (5 * row..5 * row + 4).map(Resource::Format3));
    for (pucch, bits) in &mut users {
        let shared = named_offset.or(first.map(|first| first + requests));
        pucch.harq_ack_offset = pucch.harq_ack_offset.or(shared);
        pucch.sr = pucch.sr.or_else(|| free.next());
        if *bits > 2 && pucch.format3.is_empty() {
            pucch.format3.extend(covers.next().into_iter().flat_map(|resource| [resource; 4]));
        }
    }
}

/// UEs share rows only where they would otherwise take more than half of the band. Slots hop.
fn assign_format1(cell: &CellConfig, ues: &mut [UeConfig], band: &mut Band) {
    let lengths = [TtiLength::Subslot, TtiLength::Slot];
    let lacks = |ue: &UeConfig, length| {
        let (sets, sr) = (&ue.spucch.sets, &ue.spucch.sr);
        let has_sets = !sets.is_empty() && sets.iter().all(|set| !set.format1.is_empty());
        ue.ul_tti == length && (sr.is_empty() || !has_sets)
    };
    let counts = lengths.map(|length| {
        ues.iter().filter(|ue| lacks(ue, length)).map(|ue| ue.spucch.format1_ports).sum::<usize>()
    });
    let free = band.0.iter().filter(|(owner, _)| owner.is_none()).count();
    let fits = |layout: &&[Share]| {
        let rows = counts.map(|count| count.div_ceil(layout.len()));
        rows[0].next_multiple_of(1 + rows[1].min(1)) + rows[1]
            <= (2 * free).min(cell.carrier.bandwidth.prbs() / 2)
    };
    let layout = LAYOUTS.into_iter().find(fits).unwrap_or(LAYOUTS[2]);

    for length in lengths {
        let rows = std::iter::from_fn(|| band.take(Family::Format1(length), 1, 0));
        let mut places = rows.flat_map(|row| layout.iter().map(move |&share| (row, share)));
        for ue in ues.iter_mut().filter(|ue| lacks(ue, length)) {
            let mut groups = [Group::new(), Group::new()];
            for (row, (harq_ack, sr)) in places.by_ref().take(ue.spucch.format1_ports) {
                let (kind, shifts): (fn(_) -> _, _) = match length {
                    TtiLength::Subslot => (Resource::Subslot, [harq_ack, sr]),
                    _ => (Resource::Hopping, [&harq_ack[..1], &harq_ack[1..2]]),
                };
                for (group, shifts) in zip(&mut groups, shifts) {
                    group.extend((group.len()..shifts.len()).map(|_| Ports::new()));
                    zip(group, shifts)
                        .for_each(|(ports, shift)| ports.push(kind(12 * row + shift)));
                }
            }
            let ([harq_ack, sr], spucch) = (groups, &mut ue.spucch);
            if spucch.sets.is_empty() {
                spucch.sets.extend((0..4).map(|_| Set::default()));
            }
            let sets = spucch.sets.iter_mut().filter(|set| set.format1.is_empty());
            sets.for_each(|set| set.format1 = harq_ack.clone());
            if spucch.sr.is_empty() {
                spucch.sr = sr;
            }
        }
    }
}

/// As many PRBs as give `harq_ack_bits` and an SR a code rate of 1/2 in the shortest TTI.
fn assign_format4(cell: &CellConfig, ue: &mut UeConfig, harq_ack_bits: usize, band: &mut Band) {
    let code = Code::for_harq_ack(harq_ack_bits + 1, 2);
    let lacks =
        |set: &&mut Set| set.format4.is_none() && (set.format3.is_empty() || code != Code::Block);
    let mut sets = ue.spucch.sets.iter_mut().filter(lacks).peekable();
    if harq_ack_bits <= 2 || sets.peek().is_none() {
        return;
    }
    let bits = harq_ack_bits + 1 + if code == Code::Convolutional { CRC_BITS } else { 0 };
    let elements = if ue.ul_tti == TtiLength::Subslot { 12 } else { 48 };
    let count = (1..=6).find(|count| count * elements >= bits).unwrap_or(8);
    let resource = band.take(Family::Format4(ue.ul_tti), count, 0).map(|row| {
        let starts = [row / 2, cell.carrier.bandwidth.prbs() - row / 2 - count];
        Resource::Format4 { start: starts[row % 2], count }
    });
    sets.for_each(|set| set.format4 = resource);
}

//! Resources of the 1 ms PUCCH.

use std::iter::zip;

use super::Needs;
use super::band::{Band, Family};
use crate::config::{CellConfig, UeConfig};
use crate::time::TtiLength;
use crate::uplink::pucch::{Implicit, Resource};

/// The detector needs three of the twelve cyclic shifts of a cover code to stay quiet.
const MOST_BUSY: usize = 9;

/// Every other cyclic shift of the PRBs that the cell keeps for format 2.
pub(super) fn assign_format2(cell: &CellConfig, ues: &mut [UeConfig], needs: &[Needs]) {
    let named: Vec<_> = ues.iter().filter_map(|ue| ue.pucch.format2).collect();
    let all = (0..cell.uplink.format2_resources()).step_by(2).map(Resource::Format2);
    let mut free = all.filter(|resource| resource.fits(cell) && !named.contains(resource));
    for (ue, _) in zip(ues, needs).filter(|(_, needs)| needs.format2) {
        ue.pucch.format2 = ue.pucch.format2.or_else(|| free.next());
    }
}

/// One run of resources has the SR of each UE, and then those that PDCCHs imply.
pub(super) fn assign_format1(
    cell: &CellConfig,
    ues: &mut [UeConfig],
    needs: &[Needs],
    band: &mut Band,
) {
    let blocks = blocks(cell, ues, needs);
    let common = &cell.uplink;
    let mut users: Vec<_> = zip(ues, needs).filter(|(_, needs)| needs.pucch).collect();
    let lacks_sr = |ue: &UeConfig| cell.is_primary() && ue.pucch.sr.is_none();
    let requests = users.iter().filter(|(ue, _)| lacks_sr(ue)).count();
    // Every fourth index is three shifts of each cover code, in both slots (TS 36.211 §5.4.1).
    let is_spaced = users.len() > MOST_BUSY && common.shift_step == 1;
    let place = |turn: usize| if is_spaced { turn + turn / 3 } else { turn };

    let unnamed = blocks.iter().filter(|block| block.first.is_none());
    let length = place(requests) + unnamed.map(|block| block.count).sum::<usize>();
    let (per_row, lowest) = (36 / common.shift_step, common.first_format1_row());
    let width = length.div_ceil(2 * per_row);
    let row = band.take(Family::Format1(TtiLength::Subframe), width, lowest.div_ceil(2));
    let start = row.map(|row| common.mixed_resources() + (row - lowest) * per_row);

    for (turn, (ue, _)) in users.iter_mut().filter(|(ue, _)| lacks_sr(ue)).enumerate() {
        ue.pucch.sr = start.map(|start| Resource::Covered(start + place(turn)));
    }
    let mut next = start.map(|start| start + place(requests));
    for Implicit { delay, first, count } in blocks {
        let first = first.or_else(|| next.replace(next? + count));
        for (ue, _) in &mut users {
            let delays = Implicit::of(cell, ue).map(|own| own.map(|own| own.delay));
            let offsets = [&mut ue.pucch.harq_ack_offset, &mut ue.pucch.shortened_offset];
            for (offset, _) in zip(offsets, delays).filter(|&(_, own)| own == Some(delay)) {
                *offset = offset.or(first);
            }
        }
    }
    for (ue, _) in users.iter_mut().filter(|(ue, _)| cell.tdd.is_some() && ue.shortened.is_some()) {
        ue.pucch.shortened_offset = ue.pucch.harq_ack_offset;
    }
}

/// The implicit resources that UEs share: a block for each delay, at the first offset named for it.
fn blocks(cell: &CellConfig, ues: &[UeConfig], needs: &[Needs]) -> Vec<Implicit> {
    let mut blocks: Vec<Implicit> = Vec::new();
    for (ue, needs) in zip(ues, needs) {
        let wanted = |own: &Implicit| needs.pucch || own.first.is_some();
        for own in Implicit::reserved(cell, ue).filter(wanted) {
            match blocks.iter_mut().find(|block| block.delay == own.delay) {
                Some(block) => {
                    (block.first, block.count) =
                        (block.first.or(own.first), block.count.max(own.count));
                }
                None => blocks.push(own),
            }
        }
    }
    blocks
}

pub(super) fn assign_format3(ues: &mut [UeConfig], needs: &[Needs], band: &mut Band) {
    let mut free = band.format3(TtiLength::Subframe);
    for (ue, _) in
        zip(ues, needs).filter(|(ue, needs)| needs.format3 && ue.pucch.format3.is_empty())
    {
        ue.pucch.format3.extend(free.next().into_iter().flat_map(|resource| [resource; 4]));
    }
}

//! How base sequences and cyclic shifts change through a frame (TS 36.211 §5.5.1.3 to §5.5.1.5).

use std::array;

use stti_dsp::base_sequence::Sequence;
use stti_dsp::gold;

use crate::config::CellConfig;

const SLOTS: usize = 20;
const SLOT_SYMBOLS: usize = 7;

/// The patterns of one channel of one UE, by slot n_s.
#[derive(Clone, Debug)]
pub(crate) struct Hopping {
    /// u.
    groups: [u8; SLOTS],
    /// v, with slot n_s in bit n_s.
    numbers: u32,
    /// n_cs^cell(n_s, l) on SPUCCH. On PUSCH, n_PN(n_s) is the value for l = 0.
    shifts: [[u8; SLOT_SYMBOLS]; SLOTS],
}

impl Hopping {
    /// For PUCCH and SPUCCH, whose n_ID^RS is `identity` (§5.4). Only format 4 is wide enough for v.
    pub fn control(cell: &CellConfig, identity: usize) -> Self {
        let common = &cell.uplink;
        let offset = (usize::from(cell.carrier.id.get()) + common.group_assignment) % 30;
        let numbers = gold::field((identity / 30 * 32 + offset) as u32, 0, SLOTS);
        Self {
            groups: groups(identity, identity % 30, common.group_hopping),
            numbers: if common.sequence_hopping && !common.group_hopping { numbers } else { 0 },
            shifts: shifts(identity as u32),
        }
    }

    /// For PUSCH, with n_ID^PUSCH and N_ID^csh_DMRS where they are configured (§5.5.2.1.1).
    /// Without `enabled`, only the cyclic shift hops.
    pub fn shared(
        cell: &CellConfig,
        sequence_identity: Option<usize>,
        shift_identity: Option<usize>,
        enabled: bool,
    ) -> Self {
        let (id, common) = (usize::from(cell.carrier.id.get()), &cell.uplink);
        let with_offset = |identity: Option<usize>| match identity {
            Some(identity) => (identity, identity % 30),
            None => (id, (id + common.group_assignment) % 30),
        };
        let seed = |(identity, offset): (usize, usize)| (identity / 30 * 32 + offset) as u32;
        let (identity, offset) = with_offset(sequence_identity);
        let numbers_hop = enabled && common.sequence_hopping && !common.group_hopping;
        Self {
            groups: groups(identity, offset, enabled && common.group_hopping),
            numbers: if numbers_hop { gold::field(seed((identity, offset)), 0, SLOTS) } else { 0 },
            shifts: shifts(seed(with_offset(shift_identity))),
        }
    }

    /// n_cs^cell(n_s, l), before it is reduced modulo 12.
    pub fn cell_shift(&self, slot: usize, l: usize) -> usize {
        self.shifts[slot][l].into()
    }

    /// The sequence of symbol `l` of a slot, turned by `shift` twelfths more than the pattern says.
    pub fn sequence(&self, slot: usize, l: usize, shift: usize) -> Sequence {
        Sequence {
            group: self.groups[slot].into(),
            number: (self.numbers >> slot & 1) as usize,
            cyclic_shift: (self.cell_shift(slot, l) + shift) % 12,
        }
    }
}

/// u = (f_gh + f_ss) mod 30, where f_ss is `offset`.
fn groups(identity: usize, offset: usize, hop: bool) -> [u8; SLOTS] {
    array::from_fn(|slot| {
        let pattern = if hop { gold::field(identity as u32 / 30, 8 * slot, 8) } else { 0 };
        ((pattern as usize + offset) % 30) as u8
    })
}

fn shifts(c_init: u32) -> [[u8; SLOT_SYMBOLS]; SLOTS] {
    let shift = |slot, l| gold::field(c_init, 8 * (SLOT_SYMBOLS * slot + l), 8) as u8;
    array::from_fn(|slot| array::from_fn(|l| shift(slot, l)))
}

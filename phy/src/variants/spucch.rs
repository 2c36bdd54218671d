//! Other resources for subslot formats 1, 1a and 1b than those of TS 36.213 §7.3.1 and §10.1.2.1.
//!
//! A scenario lists a group's resources by the numbers that the proposals give them. A checked
//! [`Group`] has them in the standard's order, by HARQ-ACK(0) + 2·HARQ-ACK(1).

use std::iter::zip;

use super::Variants;
use crate::config::UeConfig;
use crate::uplink::pucch::{Group, Resource};

/// The references of a hopping slot, DDR/RRDD and DDRR/RDD.
pub(crate) const CENTRAL_DMRS: &[usize] = &[2, 3, 4];

/// Bits 00, 01, 10 and 11 use resources 0, 1, 3 and 2. A lone bit is sent as if a NACK followed, so a
/// UE that has missed its second assignment never acknowledges it.
const GRAY: [usize; 4] = [0, 3, 1, 2];

impl Variants {
    /// Whether any of this module's groups replace the standard's.
    pub fn has_own_groups(&self) -> bool {
        self.sr_bundling || self.sr_channel_selection || self.consecutive_resources.is_some()
    }

    /// For each resource of the checked HARQ-ACK group and SR group, its place in the scenario's list.
    pub fn orders(&self) -> [&'static [usize]; 2] {
        match (self.sr_bundling, self.sr_channel_selection) {
            // Resources 4 and 5. As in the standard, the one for NACK also means SR alone.
            (true, _) => [&GRAY, &[1, 0]],
            (_, true) => [&GRAY, &[0]],
            _ => [&GRAY; 2],
        }
    }

    /// The index of resource `place` of a group that starts at `first`, on the same PRBs.
    pub fn consecutive(&self, first: usize, place: usize) -> usize {
        let step = self.consecutive_resources.unwrap_or(2) as usize;
        first / 12 * 12 + (first + step * place) % 12
    }

    /// The cyclic shifts of those two groups for a UE that names none. The choice is ours.
    pub fn default_shifts(&self) -> [Vec<usize>; 2] {
        let sr = match self.consecutive_resources {
            Some(3) => 1,
            _ if self.sr_bundling => 8,
            _ if self.sr_channel_selection => 9,
            _ => 7,
        };
        let [harq_ack_order, sr_order] = self.orders();
        [(0, harq_ack_order), (sr, sr_order)].map(|(first, order)| {
            order.iter().map(|&place| self.consecutive(first, place)).collect()
        })
    }
}

/// What stands in for the SR group beside `bits` of HARQ-ACK on the subslot resources of `set`.
pub(crate) fn request_group(ue: &UeConfig, set: usize, bits: usize) -> Option<Group> {
    let (variants, sr) = (&ue.downlink.variants, &ue.spucch.sr);
    if variants.sr_bundling && bits == 2 {
        return [0, 0, 0, 1].into_iter().map(|index| sr.get(index).cloned()).collect();
    }
    let group =
        &ue.spucch.sets.get(set).filter(|_| variants.sr_channel_selection && bits > 0)?.format1;
    // The second hop is two resources on, which in this order is that of the opposite bits.
    let hops = |ports| match ports {
        (&Resource::Subslot(first), &Resource::Subslot(second)) => {
            Some(Resource::Selected([first, second]))
        }
        _ => None,
    };
    zip(group, group.iter().rev())
        .map(|(first, second)| zip(first, second).map(hops).collect())
        .collect()
}

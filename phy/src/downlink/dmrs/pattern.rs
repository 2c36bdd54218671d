//! The subcarriers of slot and subslot DMRS (TS 36.211 §6.10.3.2, §6.10.3A.2).

use crate::config::UeDownlink;
use crate::downlink::csi_rs;
use crate::downlink::layout::SubframeLayout;
use crate::time::Tti;

/// A bit for each subcarrier: for ports 7 and 8 and for 9 and 10, in even and in odd PRBs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Pattern([[u16; 2]; 2]);

macro_rules! mask {
    ($($subcarrier:literal)*) => { 0 $(| 1 << $subcarrier)* };
}

/// The baseline comes first, and then v0, v1 and v2.
const SLOT: [Pattern; 4] = [
    Pattern([[mask!(1 6 11); 2], [mask!(0 5 10); 2]]),
    Pattern([[mask!(2 7 11); 2], [mask!(1 5 10); 2]]),
    Pattern([[mask!(2 6 11); 2], [mask!(0 5 9); 2]]),
    Pattern([[mask!(1 6 10); 2], [mask!(0 4 9); 2]]),
];
const SUBSLOT: [Pattern; 4] = [
    Pattern([[mask!(1 8), mask!(3 10)], [mask!(0 7), mask!(2 9)]]),
    Pattern([[mask!(2 8), mask!(4 11)], [mask!(1 7), mask!(2 10)]]),
    Pattern([[mask!(2 8), mask!(3 11)], [mask!(0 6), mask!(2 9)]]),
    Pattern([[mask!(1 9), mask!(3 10)], [mask!(0 7), mask!(1 9)]]),
];

/// Where the cell's own shift stands in those lists.
fn shifted(layout: &SubframeLayout) -> usize {
    1 + usize::from(layout.carrier.id.get()) % 3
}

impl Pattern {
    pub fn of_slot_data(layout: &SubframeLayout) -> Self {
        SLOT[if layout.is_mbsfn() { 0 } else { shifted(layout) }]
    }

    pub fn of_slot_control(layout: &SubframeLayout) -> Self {
        SUBSLOT[if layout.is_mbsfn() { 0 } else { shifted(layout) }]
    }

    /// The baseline, unless any port that the UE could be given would meet CRS or CSI-RS there.
    pub fn of_subslot(layout: &SubframeLayout, ue: &UeDownlink, tti: Tti) -> Self {
        let (first, csi) = (layout.symbols(tti).start, csi_rs::masks(&ue.csi_rs, layout));
        let taken = [first, first + 1].map(|symbol| layout.crs_mask(symbol) | csi[symbol]);
        let wanted = [0, 1].map(|prb| SUBSLOT[0].up_to(ue.dmrs.max_layers - 1, prb));
        match ((taken[0] | taken[1]) & (wanted[0] | wanted[1]), layout.is_mbsfn()) {
            (0, _) => SUBSLOT[0],
            (_, true) => SUBSLOT[1],
            (_, false) => SUBSLOT[shifted(layout)],
        }
    }

    /// The subcarriers of port 7 + `port` in `prb`.
    pub fn of_port(self, port: usize, prb: usize) -> u16 {
        self.0[port / 2][prb % 2]
    }

    /// Those of ports 7 to 7 + `port`.
    pub fn up_to(self, port: usize, prb: usize) -> u16 {
        self.of_port(0, prb) | self.of_port(port, prb)
    }

    /// Pilots of one port in one PRB and symbol.
    pub fn per_prb(self) -> usize {
        self.0[0][0].count_ones() as usize
    }
}

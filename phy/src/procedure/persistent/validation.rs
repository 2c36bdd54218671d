//! What a DCI for the SPS C-RNTI means (TS 36.213 §9.2).

use super::{Persistent, Sps};
use crate::dci::Field::{self, *};
use crate::dci::{Allocation, Dci, Fields, Layout};

/// The fields that both activation and release set to 0 (Tables 9.2-1, 9.2-1A).
const ZEROS: [Field; 6] = [Harq, Rv, Tpc, CyclicShift, CyclicShiftTable, DmrsAbsent];
const RELEASE_MCS: usize = 0b11111;
const RELEASE_PATTERN: usize = 0b11;

impl Sps {
    /// `None` if `dci`, of format 7, counts as having failed its CRC.
    pub fn validate(&self, dci: &Dci) -> Option<Persistent> {
        let may_share = match dci.format().is_grant() {
            true => {
                self.uplink.map(|one| one.recurrence.interval == 1 || one.repeating.is_some())?
            }
            false => self.downlink.map(|_| false)?,
        };
        if dci.get(Ndi) == 1 {
            return dci.has_blocks().then_some(Persistent::Retransmission);
        }
        if ZEROS.into_iter().any(|field| dci.get(field) != 0) {
            return None;
        }
        let pattern = dci.get(DmrsPattern);
        if dci.get(Mcs) == RELEASE_MCS && dci.allocates_all_ones() {
            return (pattern == RELEASE_PATTERN || !dci.has(DmrsPattern))
                .then_some(Persistent::Release);
        }
        let is_allowed = pattern == 0 || may_share && pattern.is_multiple_of(2);
        (is_allowed && dci.has_blocks()).then_some(Persistent::Activation)
    }
}

/// The content of a release in `layout`.
pub(crate) fn release(layout: &Layout) -> (Allocation, Fields) {
    let fields = Fields::default().with(Mcs, RELEASE_MCS).with(DmrsPattern, RELEASE_PATTERN);
    (layout.all_ones(), fields)
}

//! Formats 0, 7-0A and 7-0B as the uplink's typed [`Grant`].

use super::Field::*;
use super::{Allocation, Dci, Fields, Layout};
use crate::uplink::Grant;

impl Grant {
    /// `None` if `layout` cannot signal the PRBs.
    pub(crate) fn pack(&self, layout: &Layout) -> Option<Dci> {
        let values = [
            (Mcs, self.mcs),
            (Harq, self.harq),
            (Ndi, self.ndi.into()),
            (Rv, self.rv),
            (Tpc, self.tpc),
            (DmrsPattern, self.dmrs_pattern),
            (CyclicShift, self.cyclic_shift),
            (UlIndex, self.ul_index),
            (Dai, self.dai),
            (CsiRequest, self.csi_request),
            (SrsRequest, self.srs_request.into()),
            (BetaOffset, self.beta_offset),
            (CyclicShiftTable, self.cyclic_shift_table.into()),
            (Precoding, self.precoding),
            (Fallback, self.fallback.into()),
        ];
        let fields = values
            .into_iter()
            .fold(Fields::default(), |fields, (field, value)| fields.with(field, value));
        layout.pack(Allocation::localized(self.rb_start, self.rb_count), fields)
    }

    /// `None` for frequency hopping and for two clusters, which only format 0 can ask for.
    pub(crate) fn unpack(dci: &Dci) -> Option<Self> {
        let Allocation::Blocks { start: rb_start, count: rb_count, .. } = dci.allocation else {
            return None;
        };
        Some(Self {
            rb_start,
            rb_count,
            mcs: dci.get(Mcs),
            harq: dci.get(Harq),
            ndi: dci.get(Ndi) != 0,
            rv: if dci.has(Rv) { dci.get(Rv) } else { Self::implied_rv(dci.get(Mcs)) },
            tpc: dci.get(Tpc),
            dmrs_pattern: dci.get(DmrsPattern),
            cyclic_shift: dci.get(CyclicShift),
            ul_index: dci.get(UlIndex),
            dai: dci.get(Dai),
            csi_request: dci.get(CsiRequest),
            srs_request: dci.get(SrsRequest) != 0,
            beta_offset: dci.get(BetaOffset),
            cyclic_shift_table: dci.get(CyclicShiftTable) != 0,
            precoding: dci.get(Precoding),
            fallback: dci.get(Fallback) != 0,
            in_response: false,
            persistent: None,
        })
    }
}

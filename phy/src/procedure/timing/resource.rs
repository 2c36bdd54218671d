//! The PUCCH format 1a/1b resource that a PDCCH implies (TS 36.213 §10.1.2.1, §10.1.3.1).

use super::Timeline;
use crate::time::Tti;

impl Timeline {
    /// What is added to N_PUCCH^(1) for a PDCCH that starts at `first_cce` in subframe `downlink`,
    /// on a carrier of `prbs`.
    pub(crate) fn implicit_resource(self, prbs: usize, downlink: Tti, first_cce: usize) -> usize {
        let Some((tables, uplink)) = self.tdd.zip(self.harq_ack(downlink)) else {
            return first_cce;
        };
        // N_c and N_c+1. The subframes of the set share the resources in blocks of one PDCCH symbol.
        let border = |c: usize| (prbs * 12 * c).saturating_sub(prbs * 4) / 36;
        let c = (0..3).find(|&c| first_cce < border(c + 1)).unwrap_or(3);
        let (below, above) = (border(c), border(c + 1));
        let set = || tables.legacy_answers().cell(uplink);
        let size = set().count();
        match set().position(|k| downlink.after(k) == uplink) {
            Some(m) => (size - m - 1) * below + m * above + first_cce,
            // An entry of Table 10.1.3.1-1B.
            None => size * above + first_cce,
        }
    }

    /// How many resources from N_PUCCH^(1) on a PDCCH of up to `most_cces` can imply.
    pub(crate) fn implicit_resources(self, prbs: usize, most_cces: usize) -> usize {
        let Some(last) = most_cces.checked_sub(1) else { return 0 };
        let highest = self.downlink.frame().map(|tti| self.implicit_resource(prbs, tti, last));
        highest.max().unwrap_or_default() + 1
    }
}

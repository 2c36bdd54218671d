//! What one subslot's DMRS means for the next (TS 36.213 §7.1).

use super::Dmrs;
use crate::downlink::Impossible;
use crate::time::TtiLength;

/// The DMRS of a UE's latest assignment that had its own.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LastDmrs(Option<Dmrs>);

impl LastDmrs {
    pub fn note(&mut self, dmrs: Option<&Dmrs>) {
        self.0 = dmrs.filter(|dmrs| !dmrs.borrowed).copied().or(self.0);
    }

    /// Whether a base station may go on with `next`. Our UE takes both rules across subframe borders
    /// as the optional capabilities dmrs-SharingSubslotPDSCH and dmrs-RepetitionSubslotPDSCH do.
    pub fn permits(&self, next: Option<&Dmrs>) -> Result<(), Impossible> {
        let Some(next) = next.filter(|next| next.tti.length() == TtiLength::Subslot) else {
            return Ok(());
        };
        if next.borrowed {
            return self.lender(next).map(drop).ok_or(Impossible::NothingToShare);
        }
        let wide = |dmrs: &Dmrs| dmrs.ports.count > 2;
        let just_before = |last: &Dmrs| next.tti.index() > 0 && last.tti.after(1) == next.tti;
        match self.0.filter(just_before) {
            Some(last) if wide(&last) && wide(next) => Err(Impossible::DmrsTooSoon),
            _ => Ok(()),
        }
    }

    /// Gives `next` the sequence and the power that its lender had. A UE that has missed the lender's
    /// DCI is left to assume that they are its own.
    pub fn lend(&self, next: &mut Dmrs) {
        if let Some(last) = self.lender(next) {
            (next.seed, next.amplitude) = (last.seed, last.amplitude);
            next.wideband &= last.wideband;
        }
    }

    fn lender(&self, next: &Dmrs) -> Option<Dmrs> {
        self.0.filter(|last| {
            let has_ports = next.ports.numbers().all(|port| last.ports.numbers().contains(&port));
            next.borrowed && last.tti == next.tti && has_ports && (next.prbs - last.prbs).is_empty()
        })
    }
}

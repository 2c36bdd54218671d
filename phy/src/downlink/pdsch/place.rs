//! The resource elements of a PDSCH (TS 36.211 §6.3.5, §6.4, §6.4.2).

use stti_dsp::mapping::Run;

use super::Pdsch;
use crate::downlink::Impossible;
use crate::downlink::dmrs::Dmrs;
use crate::downlink::elements::ElementMap;
use crate::downlink::layout::SubframeLayout;
use crate::prb::PrbSet;
use crate::time::{Tti, TtiLength};

/// The PRBs that a PDSCH with DMRS loses to PBCH, PSS and SSS. A slot yields only to the PBCH.
fn broadcast_prbs(layout: &SubframeLayout, tti: Tti) -> PrbSet {
    let meets = match tti.length() {
        TtiLength::Slot => layout.subframe.number() == 0 && tti.index() == 1,
        _ => layout.symbols(tti).any(|symbol| layout.has_broadcast(symbol)),
    };
    if meets { layout.centre_prbs() } else { PrbSet::EMPTY }
}

/// Pairs each of the `free` elements with the next, if that is 1 or 2 away, and drops it otherwise.
fn pairs(mut free: u16) -> u16 {
    let mut paired = 0;
    while free != 0 {
        let first = free & free.wrapping_neg();
        free ^= first;
        let second = free & free.wrapping_neg() & (first << 1 | first << 2);
        free ^= second;
        paired |= if second == 0 { 0 } else { first | second };
    }
    paired
}

impl Pdsch {
    /// Narrows the allocation to the PRBs that a PDSCH with `dmrs` keeps. `pilots` is the subframe
    /// that holds them.
    pub(super) fn keep_bundles(&mut self, dmrs: &mut Dmrs, pilots: &SubframeLayout) {
        let mut lost = broadcast_prbs(&self.layout, self.tti) | broadcast_prbs(pilots, dmrs.tti);
        if self.tti.length() == TtiLength::Subslot {
            lost |= self.keep_out.own();
        }
        let allocated = self.prbs[0];
        let kept_out = (0..self.symbols.len()).map(|offset| self.keep_out.in_symbol(offset));
        let emptied = kept_out.fold(allocated, |always, now| always & now);
        let prbs = (allocated - lost).whole_pairs() - emptied;
        self.prbs = [prbs; 2];
        dmrs.prbs = prbs.touched_pairs();
        dmrs.wideband &= allocated.stretches().count() == 1;
    }

    /// The bundles whose DMRS would be incomplete. The specification does not say what is sent there.
    pub fn cut_bundles(&self) -> PrbSet {
        let Some(dmrs) = self.scheme.dmrs().filter(|dmrs| !dmrs.borrowed) else {
            return PrbSet::EMPTY;
        };
        let mut cut = PrbSet::EMPTY;
        for symbol in dmrs.symbols() {
            if self.csi_masks[symbol] & (dmrs.mask(symbol, 0) | dmrs.mask(symbol, 1)) != 0 {
                return dmrs.prbs;
            }
            cut |= self.keep_out.in_symbol(symbol - self.symbols.start);
        }
        (cut & dmrs.prbs).touched_pairs()
    }

    /// Lists its elements: by subcarrier and then by symbol, around the reference signals, PBCH, PSS,
    /// SSS and the SPDCCH.
    pub fn map(&self, map: &mut ElementMap) -> Result<(), Impossible> {
        let layout = &self.layout;
        map.clear();
        for symbol in self.symbols.clone() {
            let slot = symbol / layout.carrier.prefix.slot_symbols();
            let prbs = self.prbs[slot] - self.keep_out.in_symbol(symbol - self.symbols.start);
            let reserved = layout.crs_mask(symbol) | self.csi_masks[symbol];
            let pilots = |prb| self.scheme.dmrs().map_or(0, |dmrs| dmrs.mask(symbol, prb));
            let free = [0, 1].map(|prb| Run::FULL & !reserved & !pilots(prb));
            let usable = free.map(|free| self.usable(symbol, free));
            if layout.has_broadcast(symbol) {
                for prb in prbs.iter() {
                    let mask = match layout.centre_mask(prb) {
                        0 => usable[prb % 2],
                        centre => self.usable(symbol, free[prb % 2] & !centre),
                    };
                    map.push(symbol, prb..prb + 1, mask);
                }
            } else if usable[0] == usable[1] {
                prbs.stretches().for_each(|stretch| map.push(symbol, stretch, usable[0]));
            } else {
                prbs.iter().for_each(|prb| map.push(symbol, prb..prb + 1, usable[prb % 2]));
            }
        }
        if map.len() == 0 { Err(Impossible::NoElements) } else { Ok(()) }
    }

    /// What transmit diversity can use of the `free` elements of a PRB: the last two rules of §6.4.
    fn usable(&self, symbol: usize, free: u16) -> u16 {
        let plain = self.csi_masks[symbol] == 0 && self.scheme.dmrs().is_none();
        if plain || !self.scheme.is_paired(self.layout.carrier.ports) {
            return free;
        }
        let paired = pairs(free);
        if self.tti.length() == TtiLength::Subframe && paired != free { 0 } else { paired }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_element_without_a_close_partner_is_skipped() {
        assert_eq!(super::pairs(0b1101_1011_0110), 0b1101_1011_0110);
        assert_eq!(super::pairs(0b1000_1111_1001), 0b0000_0111_1000);
        assert_eq!(super::pairs(0b1010_0100_0101), 0b0000_0000_0101 | 0b1010_0000_0000);
    }
}

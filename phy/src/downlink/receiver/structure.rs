//! Which symbols of a frame are downlink and carry CRS: from the scenario, or else from the signal.
//!
//! The MIB tells neither the TDD configuration nor the MBSFN subframes. Without a scenario, the
//! receiver looks for pilots wherever they are in doubt, counts what speaks against each of the
//! seven configurations, and tries those that remain.

use std::cmp::Reverse;

use arrayvec::ArrayVec;

use crate::config::CellConfig;
use crate::downlink::control::phich;
use crate::downlink::crs;
use crate::downlink::layout::SubframeLayout;
use crate::time::{Subframe, SubframeKind, TddPattern};
use crate::{Carrier, CyclicPrefix, Duplex};

/// The lengths that a subframe's downlink part may have, the likeliest first.
pub(super) type DwptsLengths = ArrayVec<usize, 6>;

/// A configuration stays in the running until it is this many objections behind the best.
const MARGIN: u32 = 3;

pub(super) struct FrameStructure {
    carrier: Carrier,
    known: Option<CellConfig>,
    /// Observations that contradict each TDD configuration.
    objections: [u32; 7],
    /// The last symbol of this subframe in which ports 0 and 1 have had pilots.
    last_pilots: Option<usize>,
    /// The length of DwPTS with which a block last decoded.
    dwpts_symbols: Option<usize>,
}

fn pattern(configuration: usize) -> TddPattern {
    TddPattern { configuration, special_subframe: 0 }
}

impl FrameStructure {
    pub fn new(carrier: &Carrier, known: Option<&CellConfig>) -> Self {
        Self {
            carrier: *carrier,
            known: known.cloned(),
            objections: [0; 7],
            last_pilots: None,
            dwpts_symbols: None,
        }
    }

    fn is_blind_tdd(&self) -> bool {
        self.known.is_none() && self.carrier.duplex == Duplex::Tdd
    }

    /// The configurations still in the running, the best first. A tie goes to the more common.
    fn plausible(&self) -> ArrayVec<TddPattern, 7> {
        let mut order = [2, 1, 0, 3, 4, 5, 6];
        order.sort_by_key(|&configuration| self.objections[configuration]);
        let limit = self.objections[order[0]] + MARGIN;
        order
            .into_iter()
            .filter(|&configuration| self.objections[configuration] < limit)
            .map(pattern)
            .collect()
    }

    pub fn likeliest_pattern(&self) -> Option<TddPattern> {
        if self.is_blind_tdd() { Some(self.plausible()[0]) } else { self.known.as_ref()?.tdd }
    }

    /// The TDD configuration, if one fits better than all others.
    pub fn settled_configuration(&self) -> Option<usize> {
        let best = self.likeliest_pattern()?.configuration;
        let rivals =
            self.objections.iter().filter(|&&count| count == self.objections[best]).count();
        (self.known.is_some() || rivals == 1).then_some(best)
    }

    /// Whether `symbol` carries CRS. Call it for every symbol; `look` asks the signal.
    pub fn has_pilots(
        &mut self,
        subframe: Subframe,
        symbol: usize,
        look: impl FnOnce() -> bool,
    ) -> bool {
        let ports = crs::ports_in(self.carrier.prefix, self.carrier.ports, symbol);
        if ports.is_empty() {
            return false;
        }
        if let Some(cell) = &self.known {
            return cell.layout_with_cfi(subframe, 1).may_have_crs(symbol);
        }
        if ports.start == 2 {
            return self.last_pilots == Some(symbol - 1);
        }
        let (tdd, number) = (self.is_blind_tdd(), subframe.number() % 5);
        let present = if symbol == 0 {
            self.last_pilots = None;
            !tdd || number < 2 || subframe.number() != 2 && self.is_downlink(subframe, look())
        } else {
            // These subframes are never special, uplink or MBSFN.
            let whole = number == 0 || !tdd && number == 4;
            self.last_pilots.is_some() && (whole || look())
        };
        if present {
            self.last_pilots = Some(symbol);
        }
        present
    }

    /// Counts whether pilots were `seen` at the start of a subframe, and decides.
    fn is_downlink(&mut self, subframe: Subframe, seen: bool) -> bool {
        let expects = |pattern: TddPattern| pattern.kind(subframe) != SubframeKind::Uplink;
        self.object(|pattern| expects(pattern) != seen);
        let plausible = self.plausible();
        if plausible.len() == 1 { expects(plausible[0]) } else { seen }
    }

    fn object(&mut self, contradicts: impl Fn(TddPattern) -> bool) {
        for (configuration, count) in self.objections.iter_mut().enumerate() {
            *count = count.saturating_add(contradicts(pattern(configuration)).into());
        }
    }

    /// The subframe as far as its first symbol tells. Its CFI is still to be read.
    pub fn layout(&self, subframe: Subframe) -> SubframeLayout {
        if let Some(cell) = &self.known {
            return cell.layout_with_cfi(subframe, 3);
        }
        let downlink_symbols =
            if self.last_pilots.is_some() { self.carrier.prefix.subframe_symbols() } else { 0 };
        let p_b = (self.carrier.ports > 1).into();
        let layout = SubframeLayout {
            carrier: self.carrier,
            subframe,
            control_symbols: 3,
            downlink_symbols,
            phich_factor: 1,
            p_b,
            mbsfn_subframes: 0,
        };
        layout.with_phich_of(self.likeliest_pattern())
    }

    /// One plausible configuration for each size that the PHICH may have in `subframe`.
    pub fn phich_patterns(&self, subframe: Subframe) -> ArrayVec<Option<TddPattern>, 3> {
        let mut patterns = ArrayVec::from_iter([self.likeliest_pattern()]);
        for other in self.plausible().into_iter().filter(|_| self.is_blind_tdd()).map(Some) {
            if patterns
                .iter()
                .all(|&listed| phich::factor(listed, subframe) != phich::factor(other, subframe))
            {
                patterns.push(other);
            }
        }
        patterns
    }

    /// A DCI has decoded with this m_i.
    pub fn confirm_phich_factor(&mut self, subframe: Subframe, factor: usize) {
        self.object(|pattern| phich::factor(Some(pattern), subframe) != factor);
    }

    /// How long the downlink part of the subframe that has just ended may have been.
    pub fn downlink_lengths(&self, subframe: Subframe) -> DwptsLengths {
        let whole = self.layout(subframe).downlink_symbols;
        if !self.is_blind_tdd() || subframe.number() % 5 != 1 {
            return DwptsLengths::from_iter([whole]);
        }
        // TS 36.211 Table 4.2-1, without the shortest, which has no PDSCH.
        let special: &[usize] = match self.carrier.prefix {
            CyclicPrefix::Normal => &[10, 11, 9, 12, 6],
            CyclicPrefix::Extended => &[9, 8, 10, 5],
        };
        let ordinary =
            self.plausible().iter().any(|pattern| pattern.kind(subframe) == SubframeKind::Downlink);
        let fits = |length: usize| {
            (0..length).rfind(|&symbol| !crs::ports_in(self.carrier.prefix, 1, symbol).is_empty())
                == self.last_pilots
        };
        let mut lengths: DwptsLengths =
            ordinary.then_some(whole).into_iter().chain(special.iter().copied()).collect();
        lengths.sort_by_key(|&length| Reverse((fits(length), Some(length) == self.dwpts_symbols)));
        lengths
    }

    /// A block has decoded with a downlink part of this length.
    pub fn confirm_length(&mut self, symbols: usize) {
        if symbols < self.carrier.prefix.subframe_symbols() {
            self.dwpts_symbols = Some(symbols);
        }
    }
}

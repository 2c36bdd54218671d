//! What a downlink subframe holds before any UE is scheduled.

use std::ops::{Range, RangeInclusive};

use stti_dsp::mapping::Run;

use super::control::phich;
use super::{crs, pbch, synchronisation};
use crate::carrier::PRB_SUBCARRIERS;
use crate::prb::PrbSet;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, TddPattern, Tti, TtiLength};
use crate::{Carrier, Duplex, PhichDuration};

/// PBCH, PSS and SSS reserve this many subcarriers around the centre.
const BROADCAST_SUBCARRIERS: usize = 72;

/// The fixed parts of one downlink subframe. Masks have a bit for each subcarrier of a PRB.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SubframeLayout {
    pub carrier: Carrier,
    pub subframe: Subframe,
    /// The length of the PDCCH.
    pub control_symbols: usize,
    /// All of them, or DwPTS.
    pub downlink_symbols: usize,
    /// m_i of TS 36.211 Table 6.9-1; 1 in FDD.
    pub phich_factor: usize,
    /// The row of TS 36.213 Table 5.2-1.
    pub p_b: usize,
    /// A bit for each number that MBSFN subframes have.
    pub mbsfn_subframes: u16,
}

impl SubframeLayout {
    pub fn prbs(&self) -> usize {
        self.carrier.bandwidth.prbs()
    }

    pub fn is_special(&self) -> bool {
        self.downlink_symbols < self.carrier.prefix.subframe_symbols()
    }

    pub fn is_mbsfn(&self) -> bool {
        self.mbsfn_subframes >> self.subframe.number() & 1 == 1
    }

    /// The control format indicator (TS 36.212 §5.3.4).
    pub fn cfi(&self) -> usize {
        self.control_symbols - usize::from(self.prbs() <= 10)
    }

    #[must_use]
    pub fn with_cfi(self, cfi: usize) -> Self {
        Self { control_symbols: cfi + usize::from(self.prbs() <= 10), ..self }
    }

    #[must_use]
    pub fn with_phich_of(self, tdd: Option<TddPattern>) -> Self {
        Self { phich_factor: phich::factor(tdd, self.subframe), ..self }
    }

    /// The TTI of `length` that `symbol` belongs to, the PDCCH's symbols included.
    pub fn tti_with(&self, symbol: usize, length: TtiLength) -> Option<Tti> {
        let mut ttis =
            (0..length.per_subframe()).map(|index| Tti::new(self.subframe, length, index));
        ttis.find(|&tti| symbol < self.symbols(tti).end)
    }

    /// The TTI of `length` whose last downlink symbol is `symbol`, if there is one.
    pub fn tti_ending_with(&self, symbol: usize, length: TtiLength) -> Option<Tti> {
        let mut ttis =
            (0..length.per_subframe()).map(|index| Tti::new(self.subframe, length, index));
        ttis.find(|&tti| self.symbols(tti).end == symbol + 1)
    }

    /// The TTI of `length` that ends with `symbol`, whether or not that belongs to the downlink.
    pub fn nominal_end(&self, symbol: usize, length: TtiLength) -> Option<Tti> {
        let tti = |index| Tti::new(self.subframe, length, index);
        let symbols = self.carrier.prefix.subframe_symbols();
        if length == TtiLength::Subframe || symbols != SUBFRAME_SYMBOLS {
            return (length == TtiLength::Subframe && symbol + 1 == symbols).then(|| tti(0));
        }
        let mut ttis = (0..length.per_subframe()).map(tti);
        ttis.find(|tti| tti.downlink_symbols(self.control_symbols).end == symbol + 1)
    }

    /// Whether any symbol of `tti` belongs to the downlink.
    pub fn has_downlink(&self, tti: Tti) -> bool {
        tti.downlink_symbols(self.control_symbols).start < self.downlink_symbols
    }

    /// MBSFN subframes, and subframes 1 and 6 of TDD, where PSS cuts the control region short.
    fn has_short_control(&self) -> bool {
        self.is_mbsfn() || self.carrier.duplex == Duplex::Tdd && self.subframe.number() % 5 == 1
    }

    /// TS 36.211 Table 6.9.3-1.
    pub fn phich_symbols(&self) -> usize {
        match self.carrier.phich_duration {
            PhichDuration::Normal => 1,
            PhichDuration::Extended if self.has_short_control() => 2,
            PhichDuration::Extended => 3,
        }
    }

    /// The lengths that the PDCCH may have (TS 36.211 Table 6.7-1). It must cover the PHICH.
    pub fn allowed_control_symbols(&self) -> RangeInclusive<usize> {
        let longest = if self.has_short_control() { 2 } else { self.with_cfi(3).control_symbols };
        let pilots = if self.is_mbsfn() { self.carrier.ports / 2 } else { 0 };
        self.with_cfi(1).control_symbols.max(self.phich_symbols()).max(pilots)..=longest
    }

    /// The symbols of `tti` that follow the PDCCH and belong to the downlink.
    pub fn symbols(&self, tti: Tti) -> Range<usize> {
        let all = tti.downlink_symbols(self.control_symbols);
        let end = all.end.min(self.downlink_symbols);
        all.start.max(self.control_symbols).min(end)..end
    }

    /// Whether a DCI can be sent for `tti` (TS 36.211 §4.1, §4.2; TS 36.213 §9.1.1).
    pub fn has_control(&self, tti: Tti) -> bool {
        let beside_long_pdcch = match tti.length() {
            TtiLength::Subslot => false,
            TtiLength::Slot => tti.index() == 1,
            TtiLength::Subframe => true,
        };
        self.has_downlink(tti) && (self.control_symbols < 4 || beside_long_pdcch)
    }

    /// Whether `tti` can carry a PDSCH (TS 36.211 §4.2, Table 6.4.2-1; TS 36.213 §7.1.7).
    pub fn has_data(&self, tti: Tti) -> bool {
        let needed = if tti.length() == TtiLength::Slot && tti.index() == 1 { 11 } else { 4 };
        self.has_control(tti) && self.downlink_symbols >= needed && !self.symbols(tti).is_empty()
    }

    /// The elements of `symbol` that CRS takes.
    pub fn crs_mask(&self, symbol: usize) -> u16 {
        if self.may_have_crs(symbol) {
            crs::mask(&self.carrier, self.carrier.ports, symbol)
        } else {
            0
        }
    }

    /// CRS ends with the downlink, or with the non-MBSFN region (TS 36.211 §6.10.1.2).
    pub fn may_have_crs(&self, symbol: usize) -> bool {
        symbol < if self.is_mbsfn() { 2 } else { self.downlink_symbols }
    }

    /// Whether `symbol` holds PBCH, PSS or SSS.
    pub fn has_broadcast(&self, symbol: usize) -> bool {
        pbch::occupies(&self.carrier, self.subframe, symbol)
            || synchronisation::occupies(&self.carrier, self.subframe, symbol)
    }

    /// The subcarriers that are reserved in a symbol with PBCH, PSS or SSS.
    pub fn centre(&self) -> Range<usize> {
        let first = (self.carrier.bandwidth.subcarriers() - BROADCAST_SUBCARRIERS) / 2;
        first..first + BROADCAST_SUBCARRIERS
    }

    /// The PRBs that [`Self::centre`] reaches into.
    pub fn centre_prbs(&self) -> PrbSet {
        let centre = self.centre();
        PrbSet::range(centre.start / PRB_SUBCARRIERS..centre.end.div_ceil(PRB_SUBCARRIERS))
    }

    /// The part of [`Self::centre`] in `prb`.
    pub fn centre_mask(&self, prb: usize) -> u16 {
        let below = |end: usize| (1 << end.saturating_sub(prb * PRB_SUBCARRIERS).min(12)) - 1;
        Run::FULL & below(self.centre().end) & !below(self.centre().start)
    }
}

//! Everything that follows from a grant, worked out once for both ends.

use std::ops::Range;

use stti_dsp::modulation::Modulation;

use super::codebook::Precoder;
use super::dmrs::{self, Dmrs};
use super::multiplex::{Multiplex, Offsets};
use super::{Refusal, mcs};
use crate::carrier::PRB_SUBCARRIERS;
use crate::config::{CellConfig, UeConfig};
use crate::procedure::HARQ_PROCESSES;
use crate::time::{SubframeKind, Tti, TtiLength};
use crate::transport::Codeword;
use crate::uplink::{Allocations, Channel, Grant, Initial, Occasion};

/// PUSCH in UpPTS starts in symbol 1 of the second slot (TS 36.211 §5.3.4).
const UPPTS_START: usize = 8;

/// A PUSCH transmission that the standard allows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transmission {
    pub tti: Tti,
    pub grant: Grant,
    pub modulation: Modulation,
    pub layers: usize,
    /// Zero for a CSI report without data.
    pub block_bits: usize,
    /// What a retransmission of this block needs.
    pub initial: Initial,
    /// Within the subframe; the first of a 1 ms PUSCH's two. `None` if the grant relies on an earlier
    /// subslot's.
    pub dmrs_symbol: Option<usize>,
    pub(super) dmrs: Dmrs,
    pub(super) precoder: Precoder,
    in_uppts: bool,
    /// Bit l is set if symbol l of the subframe has data.
    data_mask: u16,
    /// The seed of the scrambling (TS 36.211 §5.3.1). Every TTI starts the sequence anew.
    pub(super) c_init: u32,
    pub(super) offsets: Offsets,
}

impl Transmission {
    /// That of a PUSCH `occasion`, if it can carry the occasion's control information.
    pub fn of(cell: &CellConfig, ue: &UeConfig, occasion: &Occasion) -> Result<Self, Refusal> {
        let Channel::Pusch { grant, initial, .. } = occasion.channel else {
            return Err(Refusal::Field);
        };
        let pusch = Self::new(cell, ue, occasion.tti, &grant, initial)?;
        let csi_bits = occasion.ri_bits + occasion.cqi_bits;
        // A periodic report rides on 1 ms PUSCH unasked (TS 36.213 §7.2.2).
        let may_report = grant.csi_request > 0 || occasion.tti.length() == TtiLength::Subframe;
        first_fault([
            (pusch.in_uppts && occasion.harq_ack_bits + csi_bits > 0, Refusal::ControlInUppts),
            (csi_bits > 0 && !may_report, Refusal::CsiUnrequested),
            (pusch.block_bits == 0 && occasion.cqi_bits == 0, Refusal::NoReport),
        ])?;
        Ok(pusch)
    }

    /// Checks any `grant`, even a false one: of format 0 if `tti` is a subframe, and otherwise of the
    /// UE's format 7. A retransmission needs `initial`, which fixes its block size whatever its MCS.
    pub fn new(
        cell: &CellConfig,
        ue: &UeConfig,
        tti: Tti,
        grant: &Grant,
        initial: Option<Initial>,
    ) -> Result<Self, Refusal> {
        check_fields(cell, ue, tti, grant)?;
        let Grant { mcs, rb_start, rb_count, .. } = *grant;
        let is_short = tti.length() != TtiLength::Subframe;
        let settings = ue.spusch.of(tti.length());
        let sps = ue.sps.filter(|_| grant.persistent.is_some());
        let precoder = match sps {
            // TS 36.213 Table 8-5C.
            Some(_) => Precoder::new(1, 0),
            None => Precoder::new(
                if is_short && !grant.fallback { ue.ul_ports } else { 1 },
                grant.precoding,
            ),
        };
        let precoder = precoder.ok_or(Refusal::Precoding)?;
        let layers = precoder.layers();

        let uppts = uppts_symbols(cell, ue, tti)?;
        let in_uppts = uppts.is_some();
        let dmrs_symbol = dmrs::dmrs_symbol(tti, grant.dmrs_pattern)?;
        let dmrs_symbol = if in_uppts { Some(dmrs::SECOND_SLOT) } else { dmrs_symbol };
        let dmrs = Dmrs::new(cell, ue, tti, grant, dmrs_symbol);
        let prbs = rb_start..rb_start + rb_count;
        let sounds = ue.srs.reserves(tti.subframe()) && !grant.in_response;
        let symbols =
            uppts.unwrap_or_else(|| cell.uplink.sounding.pusch_symbols(tti, prbs, sounds));
        let data = symbols.filter(|&symbol| dmrs.symbols().all(|taken| taken != symbol));
        let data_mask = data.fold(0_u16, |mask, symbol| mask | 1 << symbol);

        let data_symbols = data_mask.count_ones() as usize;
        let this = Initial { mcs, rb_count, data_symbols, layers, in_uppts, latest_mcs: mcs };
        let (initial, modulation, block_bits) = if mcs::has_no_data(tti.length(), grant) {
            first_fault([(layers > 1, Refusal::CsiLayers)])?;
            (this, Modulation::Qpsk, 0)
        } else {
            let initial = match mcs {
                ..=Grant::LAST_EXPLICIT_MCS => {
                    Initial { latest_mcs: mcs, ..initial.unwrap_or(this) }
                }
                _ => initial.ok_or(Refusal::NoInitial)?,
            };
            let first_length = initial.length(tti.length());
            let has_256qam =
                ue.spusch.of(first_length).enable_256qam && !grant.in_response && sps.is_none();
            let (modulation, _) =
                mcs::lookup(initial.latest_mcs, has_256qam).ok_or(Refusal::Field)?;
            let repeating = sps.and_then(|sps| sps.uplink?.repeating);
            let data_symbols = repeating.map_or(initial.data_symbols, |rule| rule.data_symbols);
            let block_bits =
                mcs::block_bits(&Initial { data_symbols, ..initial }, first_length, has_256qam);
            (initial, modulation, block_bits.ok_or(Refusal::BlockSize)?)
        };
        let highest = if cell.uplink.enable_64qam { Modulation::Qam256 } else { Modulation::Qam16 };
        let (subframe, id) = (tti.subframe().number() as u32, u32::from(cell.carrier.id.get()));
        Ok(Self {
            tti,
            grant: *grant,
            modulation: modulation.min(highest),
            layers,
            block_bits,
            initial,
            dmrs_symbol,
            dmrs,
            precoder,
            in_uppts,
            data_mask,
            c_init: u32::from(sps.map_or(ue.rnti, |sps| sps.rnti)) << 14 | subframe << 9 | id,
            offsets: settings.offsets[grant.beta_offset],
        })
    }

    pub fn prbs(&self) -> Range<usize> {
        self.grant.rb_start..self.grant.rb_start + self.grant.rb_count
    }

    pub fn subcarriers(&self) -> Range<usize> {
        self.prbs().start * PRB_SUBCARRIERS..self.prbs().end * PRB_SUBCARRIERS
    }

    /// The symbols of the subframe that carry data, rising.
    pub fn data_symbols(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        let mask = self.data_mask;
        self.tti.uplink_symbols().filter(move |symbol| mask >> symbol & 1 == 1)
    }

    /// N_symb^PUSCH.
    pub fn data_symbol_count(&self) -> usize {
        self.data_mask.count_ones() as usize
    }

    /// Q_m · N_L: the bits of one entry of the interleaver.
    pub(super) fn entry_bits(&self) -> usize {
        self.modulation.bits() * self.layers
    }

    /// All coded bits, of the block and of control information.
    pub fn channel_bits(&self) -> usize {
        self.data_symbol_count() * self.subcarriers().len() * self.entry_bits()
    }

    pub(super) fn codeword(&self, multiplex: &Multiplex) -> Codeword {
        Codeword {
            block_bits: self.block_bits,
            modulation: self.modulation,
            layers: self.layers,
            coded_bits: multiplex.data_entries * self.entry_bits(),
            redundancy_version: self.grant.rv,
            soft_buffer_bits: None,
        }
    }
}

fn first_fault<const N: usize>(faults: [(bool, Refusal); N]) -> Result<(), Refusal> {
    faults.into_iter().find(|&(found, _)| found).map_or(Ok(()), |(_, refusal)| Err(refusal))
}

fn check_fields(cell: &CellConfig, ue: &UeConfig, tti: Tti, grant: &Grant) -> Result<(), Refusal> {
    let Grant { mcs, harq, rv, cyclic_shift, beta_offset, .. } = *grant;
    let is_short = tti.length() != TtiLength::Subframe;
    let shifts = if is_short { 2 } else { 8 };
    let fit =
        mcs < 32 && harq < HARQ_PROCESSES && rv < 4 && cyclic_shift < shifts && beta_offset < 2;
    let allocations = Allocations::of_length(cell, ue, tti.length());
    first_fault([
        (!fit, Refusal::Field),
        (is_short && tti.length() != ue.ul_tti, Refusal::TtiLength),
        (!allocations.contains(grant.rb_start, grant.rb_count), Refusal::Allocation),
        (grant.cyclic_shift_table && !(is_short && ue.spusch.ifdma), Refusal::Ifdma),
    ])
}

/// The symbols of data and DMRS, if `tti` lies in a special subframe (TS 36.211 §4.2, §5.3.4).
fn uppts_symbols(
    cell: &CellConfig,
    ue: &UeConfig,
    tti: Tti,
) -> Result<Option<Range<usize>>, Refusal> {
    let Some(tdd) = cell.tdd else { return Ok(None) };
    match tdd.kind(tti.subframe()) {
        SubframeKind::Uplink => Ok(None),
        SubframeKind::Special if tti.uplink_symbols().contains(&UPPTS_START) => {
            let count = ue.spusch.uppts_symbols.filter(|_| tdd.special_subframe == 10);
            Ok(Some(UPPTS_START..UPPTS_START + count.ok_or(Refusal::Uppts)? + 1))
        }
        _ => Err(Refusal::Downlink),
    }
}

//! Everything that follows from a grant, worked out once for both ends.

use std::ops::Range;

use stti_dsp::base_sequence::Sequence;
use stti_dsp::modulation::Modulation;

use super::Refusal;
use super::{dmrs, harq_ack, mcs};
use crate::carrier::PRB_SUBCARRIERS;
use crate::config::{CellConfig, UeConfig};
use crate::procedure::HARQ_PROCESSES;
use crate::time::{Tti, TtiLength};
use crate::transport::Codeword;
use crate::uplink::{Allocations, Channel, Grant, Initial, Occasion};

/// A PUSCH transmission that the standard allows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transmission {
    pub tti: Tti,
    pub grant: Grant,
    pub modulation: Modulation,
    pub block_bits: usize,
    /// What a retransmission of this block needs.
    pub initial: Initial,
    /// Within the subframe. `None` if the grant relies on an earlier subslot's.
    pub dmrs_symbol: Option<usize>,
    pub(super) dmrs: Sequence,
    /// Bit l is set if symbol l of the subframe has data.
    data_mask: u16,
    /// The seed of the scrambling (TS 36.211 §5.3.1). Every TTI starts the sequence anew.
    pub(super) c_init: u32,
    /// The row of TS 36.213 Table 8.6.3-1.
    pub(super) beta_ack_index: usize,
}

impl Transmission {
    pub fn of(cell: &CellConfig, ue: &UeConfig, occasion: &Occasion) -> Result<Self, Refusal> {
        let Channel::Pusch { grant, initial, .. } = occasion.channel else {
            return Err(Refusal::Field);
        };
        if occasion.harq_ack_bits > 2 {
            return Err(Refusal::HarqAckBits);
        }
        Self::new(cell, ue, occasion.tti, &grant, initial)
    }

    /// Checks any `grant`, even a false one. A retransmission needs `initial`, which fixes its block
    /// size whatever its MCS.
    pub fn new(
        cell: &CellConfig,
        ue: &UeConfig,
        tti: Tti,
        grant: &Grant,
        initial: Option<Initial>,
    ) -> Result<Self, Refusal> {
        check_fields(cell, ue, tti, grant)?;
        let dmrs_symbol = dmrs::dmrs_symbol(tti, grant.dmrs_pattern)?;
        let prbs = grant.rb_start..grant.rb_start + grant.rb_count;
        let symbols = cell.uplink.sounding.pusch_symbols(tti, prbs);
        let data = symbols.filter(|&symbol| Some(symbol) != dmrs_symbol);
        let data_mask = data.fold(0_u16, |mask, symbol| mask | 1 << symbol);

        let Grant { mcs, rb_count, .. } = *grant;
        let initial = if mcs <= mcs::LAST_EXPLICIT {
            let data_symbols = data_mask.count_ones() as usize;
            let this = Initial { mcs, rb_count, data_symbols, latest_mcs: mcs };
            Initial { latest_mcs: mcs, ..initial.unwrap_or(this) }
        } else {
            initial.ok_or(Refusal::NoInitial)?
        };
        let has_256qam = ue.spusch.enable_256qam;
        let block_bits = mcs::block_bits(&initial, tti.length(), has_256qam);
        let (modulation, _) = mcs::lookup(initial.latest_mcs, has_256qam).ok_or(Refusal::Field)?;
        let highest = if cell.uplink.enable_64qam { Modulation::Qam256 } else { Modulation::Qam16 };
        let (subframe, id) = (tti.subframe().number() as u32, u32::from(cell.carrier.id.get()));
        Ok(Self {
            tti,
            grant: *grant,
            modulation: modulation.min(highest),
            block_bits: block_bits.ok_or(Refusal::Field)?,
            initial,
            dmrs_symbol,
            // The first layer of TS 36.211 Table 5.5.2.1.1-4.
            dmrs: dmrs::sequence(cell, ue, tti.slot_number(), 6 * grant.cyclic_shift),
            data_mask,
            c_init: u32::from(ue.rnti) << 14 | subframe << 9 | id,
            beta_ack_index: ue.spusch.beta_ack_index[grant.beta_offset],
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

    /// G: the coded bits, of which HARQ-ACK overwrites some.
    pub fn channel_bits(&self) -> usize {
        self.data_symbol_count() * self.subcarriers().len() * self.modulation.bits()
    }

    /// The channel bits that `harq_ack_bits` leave to the block, which decide its code rate.
    pub fn data_bits(&self, harq_ack_bits: usize) -> usize {
        self.channel_bits() - harq_ack::symbol_count(self, harq_ack_bits) * self.modulation.bits()
    }

    pub(super) fn codeword(&self) -> Codeword {
        Codeword {
            block_bits: self.block_bits,
            modulation: self.modulation,
            layers: 1,
            coded_bits: self.channel_bits(),
            redundancy_version: self.grant.rv,
            soft_buffer_bits: None,
        }
    }
}

fn check_fields(cell: &CellConfig, ue: &UeConfig, tti: Tti, grant: &Grant) -> Result<(), Refusal> {
    let Grant { mcs, harq, rv, cyclic_shift, beta_offset, .. } = *grant;
    let fit = mcs < 32 && harq < HARQ_PROCESSES && rv < 4 && cyclic_shift < 2 && beta_offset < 2;
    let allocated = Allocations::new(cell, ue).contains(grant.rb_start, grant.rb_count);
    let faults = [
        (!fit, Refusal::Field),
        (!allocated, Refusal::Allocation),
        (tti.length() == TtiLength::Subframe, Refusal::TtiLength),
        (ue.ul_tm != 1, Refusal::Ports),
        (grant.csi_request, Refusal::Csi),
        (grant.cyclic_shift_table, Refusal::Ifdma),
    ];
    faults.into_iter().find(|&(found, _)| found).map_or(Ok(()), |(_, refusal)| Err(refusal))
}

//! The physical downlink shared channel, for subslots, slots and subframes alike (TS 36.211 §6.4).

mod mcs;
mod power;
mod receive;

use std::ops::Range;

use stti_dsp::mapping::Run;
use stti_dsp::modulation::Modulation;

pub(crate) use mcs::{McsTable, SizeRule};
pub(crate) use power::{Gains, P_A_DB};
pub(crate) use receive::PdschReceiver;

use super::elements::ElementMap;
use super::layout::SubframeLayout;
use super::message::{Message, Place};
use super::spdcch::{self, Footprint};
use crate::config::UeDownlink;
use crate::dci::{Field, Format};
use crate::prb::PrbSet;
use crate::time::Subframe;
use crate::transport::Codeword;

/// The largest block of system information or paging: I_TBS 26 in column 3.
pub(crate) const MAX_BROADCAST_BITS: usize = 2216;

/// Why an assignment cannot be followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Impossible {
    /// The TTI is taken by the PDCCH, or lies outside DwPTS.
    #[error("this TTI carries no PDSCH (TS 36.211 §4.2, Table 6.4.2-1)")]
    NoData,
    /// Control and broadcast channels take all of the allocation.
    #[error("the allocation has no free resource element")]
    NoElements,
    /// The MCS of a retransmission, without the first transmission.
    #[error(
        "this MCS takes its block size from an earlier DCI of the HARQ process, and there is none"
    )]
    UnknownSize,
    /// The tables of TS 36.213 §7.1.7.2 have no size for the MCS and the allocation.
    #[error("TS 36.213 §7.1.7.2 has no block size for this MCS and allocation")]
    NoSize,
}

/// The redundancy version of SIB1, if `subframe` is one that carries it (TS 36.321 §5.3.1).
pub(crate) fn sib1_version(subframe: Subframe) -> Option<usize> {
    let k = usize::from(subframe.sfn()) / 2 % 4;
    (subframe.0 % 20 == 5).then_some((3 * k).div_ceil(2) % 4)
}

/// Where and how an assignment's data is sent. Both ends work it out from the DCI.
#[derive(Clone, Debug)]
pub(crate) struct Pdsch {
    pub layout: SubframeLayout,
    pub gains: Gains,
    pub sizes: SizeRule,
    rnti: u16,
    symbols: Range<usize>,
    prbs: [PrbSet; 2],
    keep_out: Footprint,
    /// N_IR, if the circular buffer is limited.
    soft_buffer_bits: Option<usize>,
}

/// One transmission of a transport block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub modulation: Modulation,
    pub bits: usize,
    pub redundancy_version: usize,
}

impl Pdsch {
    /// `ue` is `None` for system information and paging.
    pub fn new(
        layout: &SubframeLayout,
        ue: Option<&UeDownlink>,
        message: &Message,
    ) -> Result<Self, Impossible> {
        let Message { tti, rnti, dci, place } = *message;
        if !layout.has_data(tti) {
            return Err(Impossible::NoData);
        }
        let prbs = dci.prbs();
        let keep_out = match (ue, place) {
            (Some(ue), Place::Spdcch(own)) => {
                spdcch::SearchSpace { layout, ue, tti }.keep_out(own, dci.get(Field::SpdcchReuse))
            }
            _ => Footprint::default(),
        };
        let sizes = match ue {
            Some(ue) => SizeRule::unicast(layout, ue, dci.format(), tti.length(), prbs[0].len()),
            None if dci.format() == Format::F1C => SizeRule::Compact,
            // TS 36.212 §5.3.3.1.3: the low bit of the TPC command picks the table's column.
            None => SizeRule::Broadcast { column: 2 + dci.get(Field::Tpc) % 2 },
        };
        Ok(Self {
            layout: *layout,
            gains: Gains::new(layout.carrier.ports, ue.map(|ue| ue.p_a_db), layout.p_b),
            sizes,
            rnti,
            symbols: layout.symbols(tti),
            prbs,
            keep_out,
            soft_buffer_bits: ue.map(|ue| ue.soft_buffer_bits(tti.length())),
        })
    }

    /// The block that `mcs` names. `earlier_bits` is the size of the last one in its HARQ process.
    pub fn block(
        &self,
        mcs: usize,
        redundancy_version: usize,
        earlier_bits: Option<usize>,
    ) -> Result<Block, Impossible> {
        let (modulation, bits) = self.sizes.look_up(mcs)?;
        let bits = bits.or(earlier_bits).ok_or(Impossible::UnknownSize)?;
        Ok(Block { modulation, bits, redundancy_version })
    }

    /// Lists its resource elements: by subcarrier and then by symbol, around CRS, PBCH, PSS, SSS and
    /// the SPDCCH (§6.3.5, §6.4.2).
    pub fn map(&self, map: &mut ElementMap) -> Result<(), Impossible> {
        let layout = &self.layout;
        map.clear();
        for symbol in self.symbols.clone() {
            let slot = symbol / layout.carrier.prefix.slot_symbols();
            let prbs = self.prbs[slot] - self.keep_out.in_symbol(symbol - self.symbols.start);
            let free = Run::FULL & !layout.crs_mask(symbol);
            if layout.has_broadcast(symbol) {
                prbs.iter().for_each(|prb| {
                    map.push(symbol, prb..prb + 1, free & !layout.centre_mask(prb))
                });
            } else {
                prbs.stretches().for_each(|stretch| map.push(symbol, stretch, free));
            }
        }
        if map.len() == 0 { Err(Impossible::NoElements) } else { Ok(()) }
    }

    /// How `block` is coded onto `elements` resource elements (TS 36.212 §5.1.4.1.2).
    pub fn codeword(&self, block: Block, elements: usize) -> Codeword {
        Codeword {
            block_bits: block.bits,
            modulation: block.modulation,
            layers: self.layout.carrier.ports.min(2),
            coded_bits: elements * block.modulation.bits(),
            redundancy_version: block.redundancy_version,
            soft_buffer_bits: self.soft_buffer_bits,
        }
    }

    /// How many different coded bits one transmission can have: a small soft buffer repeats them.
    pub fn usable_bits(&self, block: Block, elements: usize) -> usize {
        self.codeword(block, elements).coded_bits.min(self.soft_buffer_bits.unwrap_or(usize::MAX))
    }

    /// The scrambling seed. All TTIs of a subframe share it, and each starts at c(0) (§6.3.1).
    pub fn seed(&self) -> u32 {
        let subframe = self.layout.subframe.number() as u32;
        (u32::from(self.rnti) << 14) + (subframe << 9) + u32::from(self.layout.carrier.id.get())
    }
}

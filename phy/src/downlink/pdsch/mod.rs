//! The physical downlink shared channel, for subslots, slots and subframes alike (TS 36.211 §6.4).

mod mcs;
mod persistent;
mod place;
mod power;
mod receive;
mod repetition;

use std::ops::Range;

use stti_dsp::modulation::Modulation;

pub(crate) use mcs::{McsTable, SizeRule};
pub(crate) use persistent::ConfiguredAssignment;
pub(crate) use power::{Gains, P_A_DB};
pub(crate) use receive::PdschReceiver;
pub(crate) use repetition::{Bundle, Repetitions, redundancy_version};

use super::dmrs::Dmrs;
use super::layout::SubframeLayout;
use super::message::{Message, Place};
use super::scheme::{Ports, Scheme};
use super::spdcch::{self, Footprint};
use super::{Impossible, csi_rs};
use crate::config::UeDownlink;
use crate::dci::{Dci, Field, Format};
use crate::prb::PrbSet;
use crate::time::{Subframe, Tti, TtiLength};
use crate::transport::Codeword;

/// The largest block of system information or paging: I_TBS 26 in column 3.
pub(crate) const MAX_BROADCAST_BITS: usize = 2216;

/// The redundancy version of SIB1, if `subframe` is one that carries it (TS 36.321 §5.3.1).
pub(crate) fn sib1_version(subframe: Subframe) -> Option<usize> {
    let k = usize::from(subframe.sfn()) / 2 % 4;
    (subframe.0 % 20 == 5).then_some((3 * k).div_ceil(2) % 4)
}

/// Where and how an assignment's data is sent. Both ends work it out from the DCI.
#[derive(Clone, Debug)]
pub(crate) struct Pdsch {
    pub layout: SubframeLayout,
    pub scheme: Scheme,
    pub gains: Gains,
    pub sizes: SizeRule,
    tti: Tti,
    rnti: u16,
    symbols: Range<usize>,
    /// By slot.
    prbs: [PrbSet; 2],
    keep_out: Footprint,
    csi_masks: csi_rs::Masks,
    /// N_IR for a block that starts here, if the circular buffer is limited.
    buffer_bits: Option<usize>,
    /// How many values the MCS field may take.
    mcs_values: usize,
}

/// One transmission of a transport block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub modulation: Modulation,
    pub layers: usize,
    pub bits: usize,
    pub redundancy_version: usize,
    /// N_IR, which follows the TTI length of the block's first transmission (TS 36.212 §5.1.4.1.2).
    pub buffer_bits: Option<usize>,
}

impl Pdsch {
    /// The transmission in the DCI's own TTI. `ue` is `None` for system information and paging.
    pub fn new(
        layout: &SubframeLayout,
        ue: Option<&UeDownlink>,
        message: &Message,
    ) -> Result<Self, Impossible> {
        let (Some(ue), Place::Spdcch(own)) = (ue, message.place) else {
            return Self::placed(layout, ue, message, Footprint::default());
        };
        let space = spdcch::SearchSpace { layout, ue, tti: message.tti };
        if !space.may_assign(own) {
            return Err(Impossible::NeedsDmrs);
        }
        Self::placed(
            layout,
            Some(ue),
            message,
            space.keep_out(own, message.dci.get(Field::SpdcchReuse)),
        )
    }

    fn placed(
        layout: &SubframeLayout,
        ue: Option<&UeDownlink>,
        message: &Message,
        keep_out: Footprint,
    ) -> Result<Self, Impossible> {
        let Message { tti, rnti, dci, .. } = *message;
        if !layout.has_data(tti) {
            return Err(Impossible::NoData);
        }
        let is_persistent = ue.is_some_and(|ue| ue.is_sps_rnti(rnti));
        let signalled = ue.map(|ue| match is_persistent {
            true => persistent::scheme(ue, message),
            false => Scheme::signalled(ue, dci.format(), dci.fields()),
        });
        let (signalled, prbs) = (signalled.unwrap_or(Ok(Scheme::Diversity))?, dci.prbs());
        let sizes = match ue {
            Some(ue) => {
                let shape = (tti.length(), prbs[0].len(), signalled.layers());
                SizeRule::unicast(layout, ue, (dci.format(), is_persistent), shape)
            }
            None if dci.format() == Format::F1C => SizeRule::Compact,
            // TS 36.212 §5.3.3.1.3: the low bit of the TPC command picks the table's column.
            None => SizeRule::Broadcast { column: 2 + dci.get(Field::Tpc) % 2 },
        };
        let repeated =
            Repetitions::of(ue, &dci).filter(|rule| rule.count(&dci) > 1 && !is_persistent);
        if let Some(rule) = repeated
            && (signalled.layers() > 2
                || dci.get(Field::DmrsAbsent) == 1
                || dci.get(Field::Harq) >= rule.processes)
        {
            return Err(Impossible::NotRepeatable);
        }
        let mut pdsch = Self {
            layout: *layout,
            scheme: Scheme::Diversity,
            gains: Gains::new(layout.carrier.ports, ue.map(|ue| ue.p_a_db), layout.p_b),
            sizes,
            tti,
            rnti,
            symbols: layout.symbols(tti),
            prbs,
            keep_out,
            csi_masks: csi_rs::masks(ue.map_or(&[], |ue| &ue.csi_rs), layout),
            buffer_bits: ue.map(|ue| ue.soft_buffer_bits(tti.length())),
            mcs_values: if repeated.is_some_and(|rule| rule.restricted) { 16 } else { 32 },
        };
        match (signalled, ue) {
            (Scheme::Dmrs(ports), Some(ue)) => pdsch.use_dmrs(ue, &dci, ports)?,
            _ if layout.is_mbsfn() => return Err(Impossible::NeedsDmrs),
            (Scheme::Multiplexing(kind), _) => pdsch.scheme = Scheme::Multiplexing(kind),
            _ => {}
        }
        Ok(pdsch)
    }

    fn use_dmrs(&mut self, ue: &UeDownlink, dci: &Dci, ports: Ports) -> Result<(), Impossible> {
        let borrowed = dci.get(Field::DmrsAbsent) == 1;
        let tti = self.tti.before(borrowed.into()).ok_or(Impossible::NothingToShare)?;
        // Subslot 5 is the same with every CFI, so the subframe before can borrow this one's.
        let pilots = SubframeLayout { subframe: tti.subframe(), ..self.layout };
        if pilots.symbols(tti).is_empty() {
            return Err(Impossible::NothingToShare);
        }
        let own_id = ue.dmrs.scrambling_ids.filter(|_| dci.format() == Format::F71G);
        let id = own_id.map_or(self.layout.carrier.id.get().into(), |ids| ids[ports.scrambling]);
        let mut dmrs = Dmrs::of_data(&pilots, ue, tti, ports, id);
        (dmrs.borrowed, dmrs.wideband) =
            (borrowed, ue.dmrs.wideband && dci.format() != Format::F71E);
        self.keep_bundles(&mut dmrs, &pilots);
        (self.scheme, self.gains) = (Scheme::Dmrs(dmrs), Gains::UNIT);
        Ok(())
    }

    /// The block that `mcs` names. `earlier_bits` is the size of the last one in its HARQ process.
    pub fn block(
        &self,
        mcs: usize,
        redundancy_version: usize,
        earlier_bits: Option<usize>,
    ) -> Result<Block, Impossible> {
        if mcs >= self.mcs_values {
            return Err(Impossible::NotRepeatable);
        }
        let (modulation, bits) = self.sizes.look_up(mcs)?;
        let bits = bits.or(earlier_bits).ok_or(Impossible::UnknownSize)?;
        let (layers, buffer_bits) = (self.scheme.layers(), self.buffer_bits);
        Ok(Block { modulation, layers, bits, redundancy_version, buffer_bits })
    }

    /// The block that was `first` sent, perhaps in a TTI of another length, if `mcs` can repeat it
    /// here: it names the same size or none, and the TTI could take a new block of that size
    /// (TS 36.213 §7.1).
    pub fn repeat(&self, mcs: usize, redundancy_version: usize, first: Block) -> Option<Block> {
        let block = self.block(mcs, redundancy_version, Some(first.bits)).ok()?;
        let moved =
            block.buffer_bits != first.buffer_bits && self.tti.length() != TtiLength::Subframe;
        let fits = !moved || Some(first.bits) <= self.sizes.largest(self.layout.prbs());
        (block.bits == first.bits && fits)
            .then_some(Block { buffer_bits: first.buffer_bits, ..block })
    }

    /// The OFDM symbols that it spans.
    pub fn symbols(&self) -> Range<usize> {
        self.symbols.clone()
    }

    /// How `block` is coded onto `elements` resource elements (TS 36.212 §5.1.4.1.2).
    pub fn codeword(&self, block: Block, elements: usize) -> Codeword {
        Codeword {
            block_bits: block.bits,
            modulation: block.modulation,
            layers: if self.scheme.is_paired(self.layout.carrier.ports) { 2 } else { block.layers },
            coded_bits: elements * block.layers * block.modulation.bits(),
            redundancy_version: block.redundancy_version,
            soft_buffer_bits: block.buffer_bits,
        }
    }

    /// How many different coded bits one transmission can have: a small soft buffer repeats them.
    pub fn usable_bits(&self, block: Block, elements: usize) -> usize {
        self.codeword(block, elements).coded_bits.min(block.buffer_bits.unwrap_or(usize::MAX))
    }

    /// The scrambling seed. All TTIs of a subframe share it, and each starts at c(0) (§6.3.1).
    pub fn seed(&self) -> u32 {
        let subframe = self.layout.subframe.number() as u32;
        (u32::from(self.rnti) << 14) + (subframe << 9) + u32::from(self.layout.carrier.id.get())
    }
}

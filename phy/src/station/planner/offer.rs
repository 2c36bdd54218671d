//! The block sizes among which a scheduler chooses.

use stti_dsp::modulation::Modulation;

/// No first transmission has a higher code rate. TS 36.213 §7.1.7 lets a UE skip those above 0.932,
/// and the last hundredths before that need an almost clean channel.
const MAX_CODE_RATE: f32 = 0.92;

/// What a block needs beside its data, for the MAC header and the usual control elements.
const OVERHEAD_BYTES: usize = 5;

/// What that leaves of a block.
pub(in crate::station) fn data_bytes(block_bits: usize) -> usize {
    (block_bits / 8).saturating_sub(OVERHEAD_BYTES)
}

/// One way to fill an allocation with a new block.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Offer {
    /// I_MCS.
    pub mcs: usize,
    /// Q_m.
    pub modulation_bits: usize,
    /// The spatial layers. Transmit diversity counts as one.
    pub layers: usize,
    /// The transport block size.
    pub block_bits: usize,
    /// The block with its CRCs over the channel bits. One MCS gives very different rates from one
    /// subslot to the next.
    pub code_rate: f32,
}

impl Offer {
    pub(crate) fn new(
        mcs: usize,
        (modulation, layers): (Modulation, usize),
        block_bits: usize,
        channel_bits: usize,
    ) -> Self {
        let with_crc = block_bits + 24;
        let code_block_crcs = if with_crc > 6144 { 24 * with_crc.div_ceil(6120) } else { 0 };
        Self {
            mcs,
            modulation_bits: modulation.bits(),
            layers,
            block_bits,
            code_rate: (with_crc + code_block_crcs) as f32 / channel_bits as f32,
        }
    }

    pub(crate) fn is_decodable(&self) -> bool {
        self.code_rate <= MAX_CODE_RATE
    }
}

/// The highest of `offers`, which rise, that can be decoded and that `accept` takes; or else the lowest.
/// Where a lower one holds the whole `backlog`, that is taken instead, and comes with `true`.
pub(super) fn choose(
    offers: impl DoubleEndedIterator<Item = Offer>,
    accept: &dyn Fn(&Offer) -> bool,
    backlog: usize,
) -> Option<(Offer, bool)> {
    let (mut offers, mut best) = (offers.rev().filter(Offer::is_decodable), None);
    for offer in offers.by_ref() {
        best = Some((offer, false));
        if accept(&offer) {
            break;
        }
    }
    let suffices = |offer: &Offer| offer.block_bits / 8 >= backlog.saturating_add(OVERHEAD_BYTES);
    offers.take_while(suffices).last().map(|offer| (offer, true)).or(best)
}

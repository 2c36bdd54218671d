//! When a UE may send, and what.

use std::iter::zip;

use super::{Bits, Grant, Initial, pucch, pusch};
use crate::time::{Subframe, Tti, TtiLength};

/// A TTI in which one UE may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Occasion {
    pub tti: Tti,
    pub rnti: u16,
    /// How many the base station expects, without SR.
    pub harq_ack_bits: usize,
    /// The sizes of a CSI report, without CRC.
    pub ri_bits: usize,
    pub cqi_bits: usize,
    pub ranks: RankSizes,
    pub channel: Channel,
}

/// How the size of CQI and PMI depends on the ranks that are reported with them. By default it does not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RankSizes {
    /// While the RI is unknown: for each of its bits, by how much a 1 makes the report shorter.
    pub saved: [u8; 10],
    /// Once it is known: by how much it has.
    pub below_rank_one: usize,
}

/// What an [`Occasion`] is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Channel {
    /// PUCCH or SPUCCH, by the TTI's length.
    Pucch {
        /// The field of the downlink DCI that chooses among the UE's sets. For PUCCH formats 1a and
        /// 1b, the DCI's first CCE.
        resource: usize,
        sr_opportunity: bool,
        selection: Selection,
    },
    Pusch {
        grant: Grant,
        /// For a retransmission: [`Transmission::initial`](super::Transmission::initial) of the
        /// one before.
        initial: Option<Initial>,
        /// For the receiver, if the grant names no DMRS: the symbol that
        /// [`DmrsSharing::lend`](pusch::DmrsSharing::lend) gives.
        shared_dmrs: Option<usize>,
    },
    /// These two have a whole subframe as their TTI.
    Srs {
        aperiodic: bool,
    },
    Prach,
}

/// What decides a PUCCH's format and resource besides its number of bits (TS 36.213 §10.1.2, §10.1.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Selection {
    #[default]
    Usual,
    /// Format 3, even for one or two bits.
    Format3,
    /// Format 1a or 1b from the offset of n+3.
    Shortened,
}

impl Occasion {
    /// One without control information.
    pub fn new(tti: Tti, rnti: u16, channel: Channel) -> Self {
        Self {
            tti,
            rnti,
            harq_ack_bits: 0,
            ri_bits: 0,
            cqi_bits: 0,
            ranks: RankSizes::default(),
            channel,
        }
    }

    /// The same with the size of the report that has this `ri`, or rank 1 if it was lost.
    #[must_use]
    pub fn sized_by(self, ri: Option<Bits>) -> Self {
        let ri = ri.unwrap_or_default();
        let saved: usize = zip(ri.iter(), self.ranks.saved)
            .map(|(bit, saved)| usize::from(bit) * usize::from(saved))
            .sum();
        let ranks =
            RankSizes { below_rank_one: self.ranks.below_rank_one + saved, ..RankSizes::default() };
        Self { cqi_bits: self.cqi_bits - saved, ranks, ..self }
    }

    /// As scenarios and events spell it.
    pub fn channel_name(&self) -> &'static str {
        match (self.channel, self.tti.length() == TtiLength::Subframe) {
            (Channel::Pucch { .. }, false) => "spucch",
            (Channel::Pucch { .. }, true) => "pucch",
            (Channel::Pusch { .. }, false) => "spusch",
            (Channel::Pusch { .. }, true) => "pusch",
            (Channel::Srs { aperiodic: false }, _) => "srs",
            (Channel::Srs { aperiodic: true }, _) => "aperiodic_srs",
            (Channel::Prach, _) => "prach",
        }
    }

    /// Its subframe and first symbol, which order occasions of any length.
    pub fn start(&self) -> (Subframe, usize) {
        (self.tti.subframe(), self.tti.uplink_symbols().start)
    }

    /// The last symbol that the receiver needs. A DMRS can lie just beyond the TTI.
    pub fn last_symbol(&self) -> usize {
        let last = self.tti.uplink_symbols().end - 1;
        match self.channel {
            Channel::Pucch { .. } | Channel::Srs { .. } | Channel::Prach => last,
            Channel::Pusch { grant, .. } => {
                let dmrs = pusch::dmrs_symbol(self.tti, grant.dmrs_pattern);
                dmrs.ok().flatten().map_or(last, |symbol| symbol.max(last))
            }
        }
    }
}

/// What a UE sends in an [`Occasion`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Content<'a> {
    /// As many bits as the occasion has, or none if the UE missed the assignment.
    pub harq_ack: Bits,
    pub sr: bool,
    pub ri: Bits,
    pub cqi: Bits,
    /// One transport block on PUSCH.
    pub payload: &'a [u8],
}

/// [`Content`] that owns its payload.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Message {
    pub harq_ack: Bits,
    pub sr: bool,
    pub ri: Bits,
    pub cqi: Bits,
    pub payload: Vec<u8>,
}

impl Message {
    pub fn content(&self) -> Content<'_> {
        let Self { harq_ack, sr, ri, cqi, .. } = *self;
        Content { harq_ack, sr, ri, cqi, payload: &self.payload }
    }
}

/// An occasion, and what the UE sends in it unless it is silent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub occasion: Occasion,
    pub message: Option<Message>,
}

/// Why an occasion cannot be used. A falsely decoded DCI can cause any of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error(transparent)]
    Pucch(#[from] pucch::Refusal),
    #[error(transparent)]
    Pusch(#[from] pusch::Refusal),
}

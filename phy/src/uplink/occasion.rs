//! When a UE may send, and what.

use std::fmt;

use serde::{Serialize, Serializer};

use super::{Grant, Initial, pusch};
use crate::time::{Subframe, Tti};

/// A TTI in which one UE may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Occasion {
    pub tti: Tti,
    pub rnti: u16,
    /// How many the base station expects, without SR.
    pub harq_ack_bits: usize,
    pub channel: Channel,
}

/// What an [`Occasion`] is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Channel {
    Spucch {
        /// The field of the downlink DCI that chooses among the UE's sets.
        resource: usize,
        sr_opportunity: bool,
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
}

impl Channel {
    /// As scenarios and events spell it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Spucch { .. } => "spucch",
            Self::Pusch { .. } => "spusch",
        }
    }
}

impl Occasion {
    /// Its subframe and first symbol, which order occasions of any length.
    pub fn start(&self) -> (Subframe, usize) {
        (self.tti.subframe(), self.tti.uplink_symbols().start)
    }

    /// The last symbol that the receiver needs. A DMRS can lie just beyond the TTI.
    pub fn last_symbol(&self) -> usize {
        let last = self.tti.uplink_symbols().end - 1;
        match self.channel {
            Channel::Spucch { .. } => last,
            Channel::Pusch { grant, .. } => {
                let dmrs = pusch::dmrs_symbol(self.tti, grant.dmrs_pattern);
                dmrs.ok().flatten().map_or(last, |symbol| symbol.max(last))
            }
        }
    }
}

/// A string of HARQ-ACK bits. It displays and serialises as digits, bit 0 first, with 1 for ACK.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HarqAck {
    count: u8,
    bits: u8,
}

impl HarqAck {
    pub(crate) const MAX_BITS: usize = 2;
    pub(crate) const NONE: Self = Self { count: 0, bits: 0 };

    /// One bit.
    pub(crate) fn single(ack: bool) -> Self {
        Self::numbered(1, ack.into())
    }

    /// `count` bits, of which bit i is bit i of `number`.
    pub(crate) fn numbered(count: usize, number: usize) -> Self {
        assert!(count <= Self::MAX_BITS && number >> count == 0);
        Self { count: count as u8, bits: number as u8 }
    }

    /// Every string of `count` bits, in the order of TS 36.211 Table 5.4A.2.2-2: 00, 10, 01, 11.
    pub(crate) fn all(count: usize) -> impl Iterator<Item = Self> {
        (0..1 << count).map(move |number| Self::numbered(count, number))
    }

    pub(crate) fn parse(digits: &str) -> Option<Self> {
        let number = digits
            .chars()
            .rev()
            .take(Self::MAX_BITS)
            .try_fold(0, |number, digit| Some(2 * number + digit.to_digit(2)? as usize))?;
        (digits.len() <= Self::MAX_BITS).then(|| Self::numbered(digits.len(), number))
    }

    /// The number of bits.
    pub fn len(&self) -> usize {
        self.count.into()
    }

    /// Whether there are no bits.
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Whether bit `index` exists and is an ACK.
    pub fn is_ack(&self, index: usize) -> bool {
        index < self.len() && self.bits >> index & 1 == 1
    }
}

impl fmt::Display for HarqAck {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (0..self.len()).try_for_each(|index| write!(formatter, "{}", u8::from(self.is_ack(index))))
    }
}

impl Serialize for HarqAck {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// What a UE sends in an [`Occasion`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Content<'a> {
    /// As many bits as the occasion has, or none if the UE missed the assignment.
    pub harq_ack: HarqAck,
    pub sr: bool,
    /// One transport block on PUSCH.
    pub payload: &'a [u8],
}

/// [`Content`] that owns its payload.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Message {
    pub harq_ack: HarqAck,
    pub sr: bool,
    pub payload: Vec<u8>,
}

impl Message {
    pub fn content(&self) -> Content<'_> {
        Content { harq_ack: self.harq_ack, sr: self.sr, payload: &self.payload }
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
    #[error("a field is wider than in the DCI")]
    Field,
    #[error("the PRBs are not an allocation of TS 36.213 §8.1.1 and TS 36.211 §5.3.3")]
    Allocation,
    #[error("the subslot has no such DMRS pattern (TS 36.211 Table 5.3.4-1)")]
    DmrsPattern,
    #[error("needs an earlier grant in the slot with a DMRS, the same PRBs and cyclic_shift")]
    NoDmrs,
    #[error(
        "the subslot before put its DMRS here; allowed: PUSCH with dmrs_pattern = 0 and the same \
         PRBs and cyclic_shift (TS 36.213 §8.0)"
    )]
    DmrsPromised,
    #[error("MCS 29 to 31 need the block's first transmission")]
    NoInitial,
    #[error("the payload is not one transport block")]
    Payload,
    #[error("needs 2 SPUCCH resources for one bit and 4 for two, in the set and for any SR")]
    Resources,
    #[error("an SPUCCH needs HARQ-ACK bits or sr_opportunity = true")]
    Empty,
    #[error("needs channel = \"spucch\" and sr_opportunity = true")]
    NoSrOpportunity,
    #[error("more than two HARQ-ACK bits are not implemented")]
    HarqAckBits,
    #[error("several antenna ports are not implemented")]
    Ports,
    #[error("CSI reports are not implemented")]
    Csi,
    #[error("IFDMA is not configured")]
    Ifdma,
    #[error("the channel is not implemented for this TTI length")]
    TtiLength,
}

//! The physical uplink shared channel (TS 36.211 §5.3, TS 36.212 §5.2.2).

pub(super) mod dmrs;
mod estimate;
mod harq_ack;
mod interleaver;
mod mcs;
mod phase;
mod receive;
mod refusal;
mod transmission;
mod transmit;

pub(crate) use dmrs::{DmrsSharing, dmrs_patterns, dmrs_symbol};
pub(crate) use mcs::max_block_bits;
pub(super) use receive::Receiver;
pub(crate) use refusal::Refusal;
pub(crate) use transmission::Transmission;
pub(super) use transmit::Transmitter;

/// Those of a slot.
const MOST_DATA_SYMBOLS: usize = 6;

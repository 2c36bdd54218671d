//! The physical uplink shared channel (TS 36.211 §5.3, TS 36.212 §5.2.2).

mod dmrs;
mod mcs;
mod transmission;

pub(crate) use dmrs::{DmrsSharing, dmrs_patterns, dmrs_symbol};
pub(crate) use transmission::Transmission;

/// What the 4-bit field of a grant can name.
pub(crate) const HARQ_PROCESSES: usize = 16;

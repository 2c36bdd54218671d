//! The physical uplink shared channel, of any length (TS 36.211 §5.3, TS 36.212 §5.2.2).

mod codebook;
mod constellation;
mod control;
pub(super) mod dmrs;
mod equalize;
mod estimate;
mod filters;
mod interleaver;
mod mcs;
pub(super) mod multiplex;
mod phase;
mod presence;
mod receive;
mod refusal;
mod transmission;
mod transmit;

pub(crate) use codebook::{last_precoding, layer_count};
pub(crate) use dmrs::{DmrsSharing, dmrs_patterns, dmrs_symbol};
pub(crate) use mcs::max_block_bits;
pub(crate) use multiplex::Offsets;
pub(super) use receive::Receiver;
pub(crate) use refusal::Refusal;
pub(crate) use transmission::Transmission;
pub(super) use transmit::Transmitter;

use crate::config::{CellConfig, UeConfig};

/// The most modulation symbols in one transmission: those of a subframe, or of a slot on all layers.
fn max_symbols(cell: &CellConfig, ue: &UeConfig) -> usize {
    (6 * ue.ul_ports).max(12) * cell.carrier.bandwidth.subcarriers()
}

//! The control region at the start of each subframe: PCFICH, PHICH and PDCCH (TS 36.211 §6.7 to §6.9).
//!
//! All three use resource-element groups of four symbols and the PBCH's precoding. So both ends
//! treat the region as one channel in frequency order, and only the groups are permuted.

mod pcfich;
pub(crate) mod pdcch;
pub(crate) mod phich;
mod receive;
mod region;
mod transmit;

pub use phich::HarqIndicator;
pub(crate) use receive::ControlReceiver;
pub(crate) use region::ControlRegion;
pub(crate) use transmit::ControlTransmitter;

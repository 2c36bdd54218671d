//! The short-TTI uplink, at the UE and at the base station.
//!
//! An occasion is a TTI in which one UE may send. The UE's transmitter maps its content onto a grid,
//! and the base station's receiver reads the same occasion back from the demodulated one.
//! [`Generator`] and [`Monitor`] run the two over a scenario's `[[uplink]]` entries.

mod bits;
mod demodulator;
mod detection;
mod generator;
mod grant;
pub(crate) mod hopping;
mod monitor;
mod occasion;
pub(crate) mod patch;
pub(crate) mod prach;
pub(crate) mod pucch;
pub(crate) mod pusch;
mod receiver;

pub(crate) mod srs;
#[cfg(test)]
mod tests;
mod transmitter;
pub(crate) mod uci;

pub use bits::Bits;
pub(crate) use demodulator::Demodulator;
pub(crate) use detection::Demodulated;
pub use generator::Generator;
pub(crate) use grant::{Allocations, Grant, Initial};
pub use monitor::{BackEnd, Batch, Event, FrontEnd, Monitor};
pub(crate) use occasion::{
    Channel, Content, Entry, Message, Occasion, RankSizes, Refusal, Selection,
};
pub(crate) use pucch::{is_sr_occasion, pusch_prbs};
pub(crate) use pusch::{Transmission, max_block_bits};
pub(crate) use receiver::{Receiver, Report};
pub(crate) use transmitter::Transmitter;

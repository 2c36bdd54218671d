//! The short-TTI uplink, at the UE and at the base station.
//!
//! An occasion is a TTI in which one UE may send. The UE's transmitter maps its content onto a grid,
//! and the base station's receiver reads the same occasion back from the demodulated one.

mod grant;
pub(crate) mod hopping;
mod occasion;
pub(crate) mod pusch;
pub(crate) mod spucch;
pub(crate) mod srs;

pub(crate) use grant::{Allocations, Grant, Initial};
pub use occasion::HarqAck;
pub(crate) use occasion::{Channel, Content, Entry, Message, Occasion, Refusal};
pub(crate) use pusch::Transmission;
pub(crate) use spucch::{is_sr_occasion, pusch_prbs};

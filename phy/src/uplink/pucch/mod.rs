//! Subslot SPUCCH formats 1, 1a and 1b, which speak by choosing one cyclic shift of a sequence
//! (TS 36.211 §5.4A.2.2).

mod detect;
mod layout;
mod refusal;
mod resources;
mod transmit;

pub(super) use detect::Receiver;
pub(crate) use layout::Layout;
pub(crate) use refusal::Refusal;
pub(crate) use resources::{Choices, Group, SrPeriod, is_sr_occasion, pusch_prbs};
pub(super) use transmit::Transmitter;

//! The control channels: SPUCCH in subslots and slots, and PUCCH formats 1 to 3 (TS 36.211 §5.4,
//! §5.4A).
//!
//! A [`Plan`] says what a UE may send in an occasion and on which [`Resource`]s, and a [`Layout`]
//! turns one slot of a resource into a waveform. The receiver finds the likeliest message, and then
//! asks how often noise would have matched the waveform of some message as well.

mod bound;
mod coding;
mod equalize;
mod form;
mod layout;
mod plan;
mod receive;
mod refusal;
mod resources;
mod survey;
mod transmit;
mod wide;

pub(crate) use form::{Form, Format};
pub(crate) use layout::{Layout, Resource, patches};
pub(crate) use plan::Plan;
pub(super) use receive::Receiver;
pub(crate) use refusal::Refusal;
pub(crate) use resources::{
    Group, Implicit, Ports, Set, SrPeriod, is_sr_occasion, pusch_prbs, resources, short_resources,
};
pub(super) use transmit::Transmitter;

//! The downlink, sent and received (TS 36.211 §6).

mod beams;
pub(crate) mod control;
pub(crate) mod crs;
pub(crate) mod csi_rs;
pub(crate) mod dmrs;
pub(crate) mod elements;
pub(crate) mod equaliser;
pub(crate) mod estimate;
mod event;
mod filler;
mod impossible;
pub(crate) mod layout;
pub(crate) mod ledger;
pub(crate) mod message;
mod monitor;
pub(crate) mod pbch;
pub(crate) mod pdsch;
mod precoder;
pub(crate) mod receiver;
pub(crate) mod scheme;
pub(crate) mod spdcch;
pub(crate) mod synchronisation;
#[cfg(test)]
mod tests;
pub(crate) mod transmitter;

pub use control::HarqIndicator;
pub use event::{BlockReport, ControlReport, DciReport, Event};
pub use impossible::Impossible;
pub use monitor::{Interests, Monitor};
pub use receiver::{BackEnd, Batch, FrontEnd, Job, Pool, Worker};

//! The downlink, sent and received (TS 36.211 §6).

pub(crate) mod control;
pub(crate) mod crs;
pub(crate) mod elements;
mod equaliser;
pub(crate) mod estimate;
mod event;
pub(crate) mod layout;
pub(crate) mod ledger;
pub(crate) mod message;
mod monitor;
pub(crate) mod pbch;
pub(crate) mod pdsch;
mod precoder;
pub(crate) mod receiver;
pub(crate) mod spdcch;
pub(crate) mod synchronisation;
pub(crate) mod transmitter;

pub use control::HarqIndicator;
pub use event::{BlockReport, ControlReport, DciReport, Event};
pub use monitor::{Interests, Monitor};
pub use pdsch::Impossible;

//! As much of the MAC's formats as the stations need (TS 36.321 §6).

mod buffer_status;
mod headroom;
mod pdu;
mod response;
#[cfg(test)]
mod tests;

pub use headroom::{Headroom, Margin};
pub(crate) use pdu::{Elements, Pdu};
pub(crate) use response::Response;

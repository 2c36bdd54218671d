//! As much of the MAC's formats as the stations need (TS 36.321 §6).

mod pdu;
mod response;

pub(crate) use pdu::Pdu;
pub(crate) use response::Response;

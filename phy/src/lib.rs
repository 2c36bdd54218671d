//! The LTE physical layer with Release-15 short TTI. No thread, clock, file or socket.
//!
//! Clauses are those of TS 36.211, 36.212, 36.213, 36.321 and 36.331, Release 19.

pub mod config;
pub mod csi;
pub mod dci;
pub mod downlink;
pub mod procedure;
pub mod simulation;
pub mod station;
pub mod time;
pub mod uplink;
pub mod workload;

mod carrier;
mod grid;
mod mac;
mod prb;
mod sync;
mod transport;
mod variants;

pub use carrier::{
    Bandwidth, Carrier, CellId, CyclicPrefix, Duplex, Numerology, PhichDuration, PhichResource,
};
pub use mac::{Headroom, Margin};
pub use sync::DetectedCell;

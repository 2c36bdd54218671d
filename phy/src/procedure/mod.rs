//! The rules that both ends follow: when to answer, and with what (TS 36.213, TS 36.321).

mod alignment;
mod frame;
pub mod laa;
pub(crate) mod persistent;
pub mod power;
mod timing;

pub(crate) use alignment::{Advance, Aligner};
pub use frame::{Exchange, exchanges, round_trips_us};
pub use persistent::Persistent;
pub use timing::Timeline;

/// Each way, with short TTI (TS 36.213 §7, §8).
pub const HARQ_PROCESSES: usize = 16;

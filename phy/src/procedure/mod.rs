//! The rules that both ends follow: when to answer, and with what (TS 36.213, TS 36.321).

mod alignment;
mod frame;
mod timing;

pub(crate) use alignment::{Advance, Aligner};
pub use frame::{Exchange, exchanges};
pub use timing::Timeline;

/// Each way, with short TTI (TS 36.213 §7, §8).
pub const HARQ_PROCESSES: usize = 16;

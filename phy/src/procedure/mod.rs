//! The rules that both ends follow: when to answer, and with what (TS 36.213, TS 36.321).

mod agenda;
mod aggregate;
mod alignment;
mod codebook;
mod composition;
mod frame;
pub mod laa;
pub(crate) mod persistent;
pub mod power;
mod timing;

pub(crate) use agenda::{Agenda, Assignment, Indicator, Scheduled, asynchronous_processes, skips};
pub(crate) use aggregate::{Aggregate, Serving};
pub(crate) use alignment::{Advance, Aligner};
pub(crate) use codebook::{Codebook, dai_field, dai_values};
pub(crate) use composition::{Composer, Composition, Knowledge};
pub use frame::{Exchange, exchanges, round_trips_us};
pub use persistent::Persistent;
pub use timing::Timeline;

/// Each way, with short TTI (TS 36.213 §7, §8).
pub const HARQ_PROCESSES: usize = 16;

/// The UL index that names the first of a grant's targets. A DCI without that field means the same.
pub(crate) const FIRST_TARGET: usize = 0b10;

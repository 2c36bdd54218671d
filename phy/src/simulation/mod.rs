//! Link-level simulation: a transmitter, the channel of TS 36.101 Annex B and the stations' own
//! receiver, in the time domain and with error-free feedback.
//!
//! Fading is slow, so the unit is a *drop*: a short run on a channel of its own. A drop depends on
//! nothing but its seed and number, and gives whole numbers. So drops can run in any order on any
//! machine, and add up to the same [`Totals`].
//!
//! The SNR is per resource element and receive antenna (TS 36.101 §8.1.1, TS 36.104 §8.1). Every link
//! has unit mean power, and the noise is set against an element of unit energy. Nothing is measured to set it.

mod air;
pub mod conformance;
mod downlink;
mod experiment;
mod metric;
mod totals;
mod uplink;

pub use experiment::{Conditions, Experiment, Setup, Subject};
pub use metric::{Metric, Tally};
pub use totals::{Estimate, Totals};

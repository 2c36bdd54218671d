//! The propagation conditions of TS 36.101 Annex B.1 and B.2, which TS 36.104 Annex B shares.
//!
//! Every link from a transmit to a receive antenna has unit mean power. That holds over
//! realisations and over long times; no single realisation is normalised.

mod channel;
mod filter;
mod model;
mod paths;
mod rayleigh;
#[cfg(test)]
mod tests;

pub use channel::{Channel, Config, is_silent};
pub use model::{Correlation, MAX_DOPPLER_HZ, Profile, Propagation, UnknownPropagation};

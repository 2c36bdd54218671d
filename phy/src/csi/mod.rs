//! Aperiodic channel state information (TS 36.213 §7.2, §7.2.1, §7.2.3 to §7.2.5; TS 36.212 §5.2.2.6.1
//! to §5.2.2.6.3).
//!
//! A grant asks, the UE measures and answers on that PUSCH, and the base station's scheduler gets a
//! [`ChannelReport`] for each carrier and CSI process.

mod format;
mod information;
mod meter;
mod payload;
mod quality;
mod report;
mod reporter;
mod reporting;
mod selector;
#[cfg(test)]
mod tests;

pub(crate) use format::{Format, Mode, Precoders, Scheme, Source};
pub use report::{ChannelReport, Subband};
pub(crate) use reporter::Reporter;
pub(crate) use reporting::{MAX_PARTS, Reporting, Trigger};

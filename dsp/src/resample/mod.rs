//! Band-limited interpolation: a signal's values between its samples, and changes of rate.
//!
//! Two numbers describe every use. `step` is the distance between outputs in input samples, that is
//! input rate / output rate. `occupied` is the width of the band to keep, centred on zero, as a
//! fraction of the lower of the two rates. Inside that band, distortion and whatever folds into it
//! stay below −55 dB. The filter spans 12 samples of the lower rate when 0.6 is occupied, 20 at
//! 0.75 and 44 at 0.9.

mod interpolator;
mod pulse;
mod resampler;
#[cfg(test)]
mod tests;

pub use interpolator::Interpolator;
pub(crate) use pulse::Pulse;
pub use resampler::{Progress, Resampler};

/// The most by which a rate can be raised or lowered.
pub const MAX_RATIO: f64 = 4096.0;

/// The widest band that can be kept, as a fraction of the lower rate.
pub const MAX_OCCUPIED: f64 = 0.95;

//! The one soft-bit type.

/// A log-likelihood ratio ln(P(0) / P(1)), in units of 1 / [`SOFT_PER_NAT`].
///
/// Positive means 0, and zero means that nothing is known. A demodulator stays within
/// ±[`SOFT_LIMIT`]; sums of soft bits saturate at the limits of the type.
pub type Soft = i16;

/// The value of a soft bit whose natural-log likelihood ratio is 1.
pub const SOFT_PER_NAT: f32 = 16.0;

/// The largest magnitude that a demodulator gives a soft bit.
pub const SOFT_LIMIT: Soft = 511;

//! Signal-processing kernels for LTE. They work on slices and know no frame or device.
//!
//! # Conventions
//! - **Bits** are packed: bit 0 of the specification is the most significant bit of byte 0.
//! - **Soft bits** are [`Soft`]: positive means 0.
//! - **Samples** are [`Complex32`]. A time sample is the plain sum over subcarriers of TS 36.211
//!   §6.12, without 1/N; demodulation divides by N, so a resource element comes back as it was sent.
//! - **SIMD.** Every kernel takes a [`SimdLevel`]. [`SimdLevel::SCALAR`] runs its plain twin, which
//!   reads like the specification. Integer results are the same at every level.
//! - **Memory.** Only constructors allocate.
//! - **Panics.** Slices of the wrong length are a bug in the caller and panic. No value does.

#[macro_use]
mod simd;

mod aligned;
mod fft;
mod lanes;
#[cfg(all(test, target_arch = "aarch64"))]
mod neon;
mod parts;
mod planes;
mod soft;
#[cfg(test)]
mod vectors;

pub mod base_sequence;
pub mod bits;
pub mod convolutional;
pub mod correlation;
pub mod correlator;
pub mod crc;
pub mod decisions;
pub mod diversity;
pub mod equalizer;
pub mod estimation;
pub mod excision;
pub mod fading;
pub mod gain;
pub mod gold;
pub mod mapping;
pub mod mimo;
pub mod modulation;
pub mod noise;
pub mod ofdm;
pub mod precoding;
pub mod reed_muller;
pub mod reference;
pub mod resample;
pub mod shift;
pub mod transform_precoding;
pub mod turbo;

pub use aligned::Aligned;
pub use num_complex::Complex32;
pub use planes::{MAX_PLANES, Planes, Views};
pub use simd::{SimdLevel, UnknownSimdLevel};
pub use soft::{SOFT_LIMIT, SOFT_PER_NAT, Soft};

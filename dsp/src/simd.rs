//! The run-time choice between a kernel's plain twin and its SIMD body.

use std::fmt;

use fearless_simd::Level;

/// The instruction set that kernels use. Detect it once and pass it down.
#[derive(Clone, Copy, Debug)]
pub struct SimdLevel {
    name: &'static str,
    vector: Option<Level>,
}

/// A name that [`SimdLevel::capped`] does not know.
#[derive(Debug, thiserror::Error)]
#[error("unknown SIMD level {0:?}; allowed: scalar, sse, avx2, avx512, neon")]
pub struct UnknownSimdLevel(String);

/// Levels of equal rank have vectors of equal width, so a cap means something on any CPU.
fn rank(name: &str) -> Option<u8> {
    match name {
        "scalar" => Some(0),
        "sse" | "neon" => Some(1),
        "avx2" => Some(2),
        "avx512" => Some(3),
        _ => None,
    }
}

impl SimdLevel {
    /// The plain twins.
    pub const SCALAR: Self = Self { name: "scalar", vector: None };

    /// The best level of this CPU.
    pub fn detect() -> Self {
        Self::available().last().unwrap_or(Self::SCALAR)
    }

    /// The best level of this CPU that does not exceed `cap`, one of `scalar`, `sse`, `avx2`,
    /// `avx512` and `neon`.
    pub fn capped(cap: &str) -> Result<Self, UnknownSimdLevel> {
        let limit = rank(cap).ok_or_else(|| UnknownSimdLevel(cap.to_owned()))?;
        let allowed = Self::available().filter(|level| rank(level.name) <= Some(limit));
        Ok(allowed.last().unwrap_or(Self::SCALAR))
    }

    /// Every level of this CPU, from [`SimdLevel::SCALAR`] upwards.
    pub fn available() -> impl Iterator<Item = Self> {
        let best = Level::new();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let levels = [
            ("sse", best.as_sse4_2().map(Level::Sse4_2)),
            ("avx2", best.as_avx2().map(Level::Avx2)),
            ("avx512", best.as_avx512().map(Level::Avx512)),
        ];
        #[cfg(target_arch = "aarch64")]
        let levels = [("neon", best.as_neon().map(Level::Neon))];
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
        let levels = [("scalar", Some(best).filter(|_| false))];

        let present = levels.into_iter().filter(|(_, vector)| vector.is_some());
        std::iter::once(Self::SCALAR).chain(present.map(|(name, vector)| Self { name, vector }))
    }

    /// The name that [`SimdLevel::capped`] takes.
    pub fn name(self) -> &'static str {
        self.name
    }

    #[inline]
    pub(crate) fn vector(self) -> Option<Level> {
        self.vector
    }
}

impl fmt::Display for SimdLevel {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name)
    }
}

/// Runs the plain twin or the SIMD body: `select!(level, plain(x), simd => lanes(simd, x))`.
///
/// Use it in functions that are not generic, so that the bodies are compiled once, in this crate.
macro_rules! select {
    ($level:expr, $plain:expr, $simd:ident => $lanes:expr) => {
        match $level.vector() {
            None => $plain,
            Some(vector) => fearless_simd::dispatch!(vector, $simd => $lanes),
        }
    };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cap_never_raises_the_level() {
        assert_eq!(SimdLevel::capped("scalar").unwrap().name(), "scalar");
        assert_eq!(SimdLevel::capped("avx512").unwrap().name(), SimdLevel::detect().name());
        assert!(rank(SimdLevel::capped("sse").unwrap().name()) <= Some(1));
        assert!(SimdLevel::capped("mmx").unwrap_err().to_string().contains("avx2"));
    }
}

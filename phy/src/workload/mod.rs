//! Fixed pieces of the stations' work, for whoever has a clock to time them with.
//!
//! ```
//! use stti_dsp::SimdLevel;
//! use stti_phy::workload::Workload;
//!
//! let viterbi = Workload::all().into_iter().find(|one| one.name() == "viterbi-56").unwrap();
//! let mut once = viterbi.prepare(SimdLevel::detect())?;
//! once();
//! # Ok::<(), stti_phy::workload::WrongResult>(())
//! ```

mod codes;
mod downlink;
mod elements;
mod uplink;

use std::fmt;
use std::hint::black_box;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, SimdLevel, Soft, bits};

use crate::Bandwidth;
use crate::config::Scenario;

/// The carrier of every workload that has one.
const BANDWIDTH: Bandwidth = Bandwidth::ALL[5];
/// The variance per element at an SNR of 35 dB.
const NOISE: f32 = 3.162e-4;

/// A kernel or a whole chain, with its input.
pub struct Workload {
    name: String,
    description: String,
    is_chain: bool,
    set_up: Box<dyn Fn(SimdLevel) -> Job>,
}

/// A workload did not give what it should, so its time would mean nothing.
#[derive(Debug, thiserror::Error)]
#[error("the workload {name} gives a wrong result at the SIMD level {level}")]
pub struct WrongResult {
    name: String,
    level: &'static str,
}

/// Does the work once. If it is asked to check, it returns whether the result is right.
type Job = Box<dyn FnMut(bool) -> bool>;

impl Workload {
    /// The kernels, and then the chains.
    pub fn all() -> Vec<Self> {
        let mut all = Vec::new();
        for list in [codes::list, elements::list, uplink::list, downlink::list] {
            list(&mut all);
        }
        all.sort_by_key(|one| one.is_chain);
        all
    }

    /// Lower-case words and numbers, joined by hyphens.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What it does, for people.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// Whether it goes all the way between a payload and samples.
    pub fn is_chain(&self) -> bool {
        self.is_chain
    }

    /// Builds the input and checks the result. Each call of the closure then does the whole work
    /// again, and allocates nothing.
    pub fn prepare(&self, level: SimdLevel) -> Result<impl FnMut() + use<>, WrongResult> {
        let mut job = (self.set_up)(level);
        // The later rounds show that nothing is left over from the first.
        if !(0..3).all(|_| job(true)) {
            return Err(WrongResult { name: self.name.clone(), level: level.name() });
        }
        Ok(move || {
            job(black_box(false));
        })
    }

    fn kernel<F: FnMut(bool) -> bool + 'static>(
        name: impl Into<String>,
        description: impl Into<String>,
        set_up: impl Fn(SimdLevel) -> F + 'static,
    ) -> Self {
        let set_up = Box::new(move |level| Box::new(set_up(level)) as Job);
        Self { name: name.into(), description: description.into(), is_chain: false, set_up }
    }

    fn chain<F: FnMut(bool) -> bool + 'static>(
        name: impl Into<String>,
        description: impl Into<String>,
        set_up: impl Fn(SimdLevel) -> F + 'static,
    ) -> Self {
        Self { is_chain: true, ..Self::kernel(name, description, set_up) }
    }
}

impl fmt::Debug for Workload {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Workload {}", self.name)
    }
}

fn scenario(text: &str) -> Scenario {
    let settings = toml::from_str(text).expect("a workload's scenario is TOML");
    Scenario::new(&settings).expect("a workload's scenario is valid")
}

fn random_bytes(seed: u64, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    Xoshiro256PlusPlus::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

fn random_values(seed: u64, count: usize) -> Vec<Complex32> {
    let mut values = vec![Complex32::ZERO; count];
    Noise::new(SimdLevel::SCALAR, seed).add(1.0, &mut values);
    values
}

/// The first `count` of the packed bits `coded`, heard well but not equally so.
fn soft_bits(coded: &[u8], count: usize) -> Vec<Soft> {
    let soft = |(index, spread): (usize, u8)| {
        (1 - 2 * Soft::from(bits::get(coded, index))) * (68 + Soft::from(spread / 4))
    };
    random_bytes(0, count).into_iter().enumerate().map(soft).collect()
}

/// What `antennas` hear of the samples of one or two ports at 35 dB, through the static channel of
/// TS 36.101 B.1.
fn heard(sent: &[&[Complex32]], antennas: usize) -> Vec<Vec<Complex32>> {
    let mut noise = Noise::new(SimdLevel::SCALAR, 1);
    let hear = |second: Complex32| {
        let mut samples = sent[0].to_vec();
        let other = sent.get(1).copied().unwrap_or_default();
        std::iter::zip(&mut samples, other).for_each(|(sum, sample)| *sum += second * sample);
        noise.add(NOISE * BANDWIDTH.fft_size() as f32, &mut samples);
        samples
    };
    [Complex32::I, -Complex32::I].into_iter().take(antennas).map(hear).collect()
}

fn are_near(found: &[Complex32], expected: &[Complex32]) -> bool {
    found.len() == expected.len()
        && std::iter::zip(found, expected).all(|(one, other)| (one - other).norm() < 1e-3)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_workload_is_right_at_every_level_and_allocates_nothing() {
        for workload in Workload::all() {
            for level in SimdLevel::available() {
                let once = workload.prepare(level).unwrap();
                assert_eq!(allocation_counter::measure(once).count_total, 0, "{workload:?}");
            }
        }
    }

    #[test]
    fn a_wrong_result_is_refused() {
        let stale = Workload::kernel("stale", "", |_| {
            let mut is_first = true;
            move |_| std::mem::take(&mut is_first)
        });
        assert!(
            stale.prepare(SimdLevel::SCALAR).is_err_and(|why| why.to_string().contains("stale"))
        );
    }
}

//! What is simulated, and under which conditions.

use std::fmt;
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use stti_dsp::SimdLevel;
use stti_dsp::fading::{Correlation, Propagation};

use super::{Metric, Tally, downlink, uplink};
use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};

/// The channel that is measured. Each has the UE's own TTI length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Subject {
    /// Downlink data with its DCIs and HARQ, on the whole carrier at `dl_mcs`, or the highest MCS below
    /// that which a TTI can decode.
    Pdsch,
    /// DCIs, through the blind search.
    Spdcch,
    /// Uplink data with HARQ, likewise at `ul_mcs`.
    Pusch,
    /// HARQ-ACK and scheduling requests.
    Spucch,
}

/// What lies between the two ends.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conditions {
    /// The channel model.
    pub propagation: Propagation,
    /// That of the antennas.
    pub correlation: Correlation,
    /// Tells the receiver the timing, the channel and the noise level. The result is then a bound,
    /// which no real receiver reaches.
    pub true_channel: bool,
}

impl Conditions {
    /// With uncorrelated antennas and the real receiver.
    pub fn new(propagation: Propagation) -> Self {
        Self { propagation, correlation: Correlation::Low, true_channel: false }
    }
}

/// What an [`Experiment`] needs beside a scenario.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// What is measured.
    pub subject: Subject,
    /// On which channel.
    pub conditions: Conditions,
    /// That of the DCIs. By default it is 2 for [`Subject::Spdcch`], and the highest there is for data.
    pub aggregation_level: Option<usize>,
    /// For [`Subject::Spdcch`]: ideal feedback tells the transmitter the channel before each subframe,
    /// and it takes the strongest candidate instead of a random one. The receiver is told nothing.
    pub best_candidate: bool,
    /// The rank of data. By default it is the highest that the mode and the antennas allow.
    pub layers: Option<usize>,
    /// The most transmissions of one block, from 1 to 4.
    pub transmissions: usize,
    /// The HARQ-ACK bits of each SPUCCH.
    pub harq_ack_bits: usize,
    /// Whether every SPUCCH is an SR occasion, and half of them have a request.
    pub requests: bool,
}

impl Setup {
    /// With four transmissions, one HARQ-ACK bit and no requests.
    pub fn new(subject: Subject, conditions: Conditions) -> Self {
        Self {
            subject,
            conditions,
            aggregation_level: None,
            best_candidate: false,
            layers: None,
            transmissions: 4,
            harq_ack_bits: 1,
            requests: false,
        }
    }
}

/// One drop's share of the chance.
#[derive(Clone)]
pub(super) struct Drop {
    pub level: SimdLevel,
    pub conditions: Conditions,
    pub snr_db: f64,
    /// Chooses the channel, the noise and the data. It does not depend on the SNR.
    pub random: Xoshiro256PlusPlus,
}

/// A transmitter and a receiver, with what is counted between them.
pub(super) trait Bench: Send + Sync {
    /// The first is the one that a curve is mainly about.
    fn metrics(&self) -> Vec<Metric>;

    fn run(&self, drop: Drop) -> Tally;
}

/// A measurement that is ready to be run, drop by drop and from any thread.
#[derive(Clone)]
pub struct Experiment {
    pub(super) bench: Arc<dyn Bench>,
    pub(super) conditions: Conditions,
}

impl Experiment {
    /// For the first UE of `scenario`, alone on the primary carrier.
    pub fn new(level: SimdLevel, scenario: &Scenario, setup: &Setup) -> Result<Self, ConfigError> {
        if scenario.ues.is_empty() {
            return Err(Key::root("ue").error("a simulation needs a [[ue]]"));
        }
        Key::root("transmissions").range(setup.transmissions as i64, 1..=4)?;
        let mut alone = scenario.clone();
        alone.ues.truncate(1);
        alone.secondary.clear();
        let bench = match setup.subject {
            Subject::Pdsch | Subject::Spdcch => downlink::bench(level, alone, setup)?,
            Subject::Pusch | Subject::Spucch => uplink::bench(alone, setup)?,
        };
        Ok(Self { bench, conditions: setup.conditions })
    }

    pub(super) fn of(bench: impl Bench + 'static, conditions: Conditions) -> Self {
        Self { bench: Arc::new(bench), conditions }
    }

    /// What its drops count. The first is the error rate that a curve is mainly about.
    pub fn metrics(&self) -> Vec<Metric> {
        self.bench.metrics()
    }

    /// Runs drop number `drop` of `seed`. It has the same channel, noise and data at every SNR, which
    /// keeps a curve smooth.
    pub fn run(&self, level: SimdLevel, snr_db: f64, seed: u64, drop: u64) -> Tally {
        // An odd factor near 2⁶⁴ over the golden ratio keeps the drops of nearby seeds apart.
        let mixed = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23).wrapping_add(drop);
        let random = Xoshiro256PlusPlus::seed_from_u64(mixed);
        self.bench.run(Drop { level, conditions: self.conditions, snr_db, random })
    }
}

impl fmt::Debug for Experiment {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?} under {:?}", self.metrics(), self.conditions)
    }
}

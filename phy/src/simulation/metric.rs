//! What a drop counts.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A quotient of two counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Metric {
    /// First transmissions that fail, with those whose DCI is missed.
    Bler,
    /// Blocks that are given up.
    ResidualBler,
    /// The bits delivered, over those that the same TTIs would deliver without errors.
    ThroughputFraction,
    /// The bits delivered per microsecond.
    ThroughputMbps,
    /// DCIs that are not decoded as they were sent.
    PmDsg,
    /// The same, of the DCIs in which transmit diversity leaves over an element of some SREG.
    PmDsgWithOrphans,
    /// ACK bits that are taken for NACK or for silence.
    AckMissedDetection,
    /// NACK bits that are taken for ACK.
    NackToAck,
    /// ACK bits that are found in noise, per bit listened for.
    DtxToAck,
    /// Scheduling requests that are not found.
    SrMissedDetection,
    /// Scheduling requests that are found beside HARQ-ACK without one.
    FalseSr,
    /// Reports whose CQI is more than 1 from the median.
    #[serde(rename = "cqi_outside_median_pm1_fraction")]
    CqiOutsideMedian,
    /// The bits delivered by following the CQI, over those delivered at the median CQI.
    FollowCqiThroughputRatio,
    /// Blocks that fail when the CQI is followed, of those whose DCI is found.
    FollowCqiBler,
}

impl Metric {
    /// As results spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bler => "bler",
            Self::ResidualBler => "residual_bler",
            Self::ThroughputFraction => "throughput_fraction",
            Self::ThroughputMbps => "throughput_mbps",
            Self::PmDsg => "pm_dsg",
            Self::PmDsgWithOrphans => "pm_dsg_with_orphans",
            Self::AckMissedDetection => "ack_missed_detection",
            Self::NackToAck => "nack_to_ack",
            Self::DtxToAck => "dtx_to_ack",
            Self::SrMissedDetection => "sr_missed_detection",
            Self::FalseSr => "false_sr",
            Self::CqiOutsideMedian => "cqi_outside_median_pm1_fraction",
            Self::FollowCqiThroughputRatio => "follow_cqi_throughput_ratio",
            Self::FollowCqiBler => "follow_cqi_bler",
        }
    }

    /// Whether it is the share of trials in which something happens, and not a throughput.
    pub fn is_probability(self) -> bool {
        !matches!(
            self,
            Self::ThroughputFraction | Self::ThroughputMbps | Self::FollowCqiThroughputRatio
        )
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// The counts of one drop.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Each with its numerator and denominator.
    pub(super) counts: Vec<(Metric, [u64; 2])>,
    /// How often each CQI was reported.
    pub(super) cqis: [u64; 16],
}

impl Tally {
    /// Adds `hits` to the numerator of `metric` and `trials` to its denominator.
    pub fn add(&mut self, metric: Metric, hits: u64, trials: u64) {
        match self.counts.iter_mut().find(|(own, _)| *own == metric) {
            Some((_, counts)) => *counts = [counts[0] + hits, counts[1] + trials],
            None => self.counts.push((metric, [hits, trials])),
        }
    }

    /// Adds one trial.
    pub fn count(&mut self, metric: Metric, hit: bool) {
        self.add(metric, hit.into(), 1);
    }

    /// Adds one transmission of a block of `bits`, which may be its first and its last.
    pub(super) fn count_block(&mut self, bits: usize, arrived: bool, [first, last]: [bool; 2]) {
        let delivered = if arrived { bits as u64 } else { 0 };
        self.add(Metric::ThroughputFraction, delivered, 0);
        self.add(Metric::ThroughputMbps, delivered, 0);
        if first {
            self.count(Metric::Bler, !arrived);
        }
        if last {
            self.count(Metric::ResidualBler, !arrived);
        }
    }
}

//! The `[ue.traffic]` table: the data that a simulated link offers to a UE, and takes from it.

use serde::{Deserialize, Serialize};

use super::UeConfig;
use super::key::{Checked, Key};
use crate::station::Direction;

/// When data arrives at a sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrafficModel {
    /// There is always more.
    FullBuffer,
    /// Packets come at equal intervals.
    Periodic,
    /// Packets come at independent, exponentially distributed intervals.
    Poisson,
    /// There is none.
    None,
}

impl TrafficModel {
    /// Each model with its name in a scenario.
    pub const NAMES: &[(&str, Self)] = &[
        ("full", Self::FullBuffer),
        ("periodic", Self::Periodic),
        ("poisson", Self::Poisson),
        ("none", Self::None),
    ];

    /// Whether its data comes in packets.
    pub fn has_packets(self) -> bool {
        matches!(self, Self::Periodic | Self::Poisson)
    }
}

/// The traffic of one UE in one direction.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Traffic {
    /// When data arrives.
    pub model: TrafficModel,
    /// The size of a packet, from 1 to [`Traffic::MAX_PACKET_BYTES`].
    pub packet_bytes: usize,
    /// The mean time from one packet to the next, within [`Traffic::INTERVALS_MS`].
    pub packet_interval_ms: f64,
}

impl Traffic {
    /// The largest packet.
    pub const MAX_PACKET_BYTES: usize = 1_000_000;
    /// The shortest and the longest interval.
    pub const INTERVALS_MS: std::ops::RangeInclusive<f64> = 0.01..=60e3;

    /// With packets of 100 bytes every 5 ms, if the model has any.
    pub fn new(model: TrafficModel) -> Self {
        Self { model, packet_bytes: 100, packet_interval_ms: 5.0 }
    }
}

impl UeConfig {
    /// What its `[ue.traffic]` table says, if it has one.
    pub fn traffic(&self, direction: Direction) -> Option<Traffic> {
        self.traffic.map(|both| both[direction as usize])
    }
}

/// The keys for both directions, with a table for each that overrides them.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TrafficSettings {
    model: Option<String>,
    packet_size: Option<i64>,
    packet_interval_ms: Option<f64>,
    downlink: Option<FlowSettings>,
    uplink: Option<FlowSettings>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct FlowSettings {
    model: Option<String>,
    packet_size: Option<i64>,
    packet_interval_ms: Option<f64>,
}

impl TrafficSettings {
    /// The downlink, then the uplink.
    pub fn check(&self, key: &Key) -> Checked<[Traffic; 2]> {
        let Self { model, packet_size, packet_interval_ms, downlink, uplink } = self.clone();
        let shared = FlowSettings { model, packet_size, packet_interval_ms };
        let both = shared.over(key, Traffic::new(TrafficModel::FullBuffer))?;
        let one = |name, own: Option<FlowSettings>| {
            let (key, own) = (key.at(name), own.unwrap_or_default());
            let traffic = own.over(&key, both)?;
            own.require_use(&key, &[traffic]).map(|()| traffic)
        };
        let traffic = [one("downlink", downlink)?, one("uplink", uplink)?];
        shared.require_use(key, &traffic).map(|()| traffic)
    }
}

impl FlowSettings {
    /// `traffic` with the keys that are stated.
    fn over(&self, key: &Key, mut traffic: Traffic) -> Checked<Traffic> {
        if let Some(model) = &self.model {
            traffic.model = key.at("model").word(Some(model), TrafficModel::NAMES)?;
        }
        if let Some(size) = self.packet_size {
            traffic.packet_bytes =
                key.at("packet_size").range(size, 1..=Traffic::MAX_PACKET_BYTES)?;
        }
        if let Some(interval) = self.packet_interval_ms {
            traffic.packet_interval_ms =
                key.at("packet_interval_ms").real(interval, Traffic::INTERVALS_MS)?;
        }
        Ok(traffic)
    }

    /// Refuses the keys of a packet if none of `flows` has any.
    fn require_use(&self, key: &Key, flows: &[Traffic]) -> Checked<()> {
        let reason = "needs model = \"periodic\" or \"poisson\"";
        match (self.packet_size, self.packet_interval_ms) {
            _ if flows.iter().any(|flow| flow.model.has_packets()) => Ok(()),
            (Some(size), _) => Err(key.at("packet_size").invalid(size, reason)),
            (_, Some(interval)) => Err(key.at("packet_interval_ms").invalid(interval, reason)),
            (None, None) => Ok(()),
        }
    }
}

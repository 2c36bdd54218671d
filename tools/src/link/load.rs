//! The flags that choose a link's traffic.

use anyhow::{Result, bail};
use stti_phy::config::{Scenario, Traffic, TrafficModel, UeConfig};

use super::DIRECTIONS;
use crate::quantity;

/// Each flag has a value for the downlink and one for the uplink.
#[derive(clap::Args)]
#[group(id = "load")]
#[command(next_help_heading = "Traffic, for both directions or as DOWNLINK,UPLINK")]
pub struct Load {
    /// full, periodic, poisson or none [default: full; with --compare, poisson]
    #[arg(long, value_name = "MODEL", value_parser = both_ways(model))]
    traffic: Option<[TrafficModel; 2]>,

    /// The size of a packet [default: 100]
    #[arg(long, value_name = "BYTES", value_parser = both_ways(packet_size))]
    packet_size: Option<[usize; 2]>,

    /// The mean time from one packet to the next [default: 5ms]
    #[arg(long, value_name = "TIME", value_parser = both_ways(quantity::packet_interval_ms))]
    packet_interval: Option<[f64; 2]>,
}

fn both_ways<T>(
    one: fn(&str) -> Result<T, String>,
) -> impl Fn(&str) -> Result<[T; 2], String> + Clone {
    move |text| {
        let (downlink, uplink) = text.split_once(',').unwrap_or((text, text));
        Ok([one(downlink)?, one(uplink)?])
    }
}

fn model(text: &str) -> Result<TrafficModel, String> {
    let found = TrafficModel::NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    found.map(|&(_, model)| model).ok_or_else(|| "allowed: full, periodic, poisson, none".into())
}

fn packet_size(text: &str) -> Result<usize, String> {
    let bytes = text.parse().ok().filter(|bytes| (1..=Traffic::MAX_PACKET_BYTES).contains(bytes));
    bytes.ok_or_else(|| format!("allowed: 1 to {} bytes", Traffic::MAX_PACKET_BYTES))
}

impl Load {
    /// By UE and direction. Each flag overrides its key of `[ue.traffic]`, and a UE without that
    /// table starts from the `usual` model.
    pub fn traffic(&self, scenario: &Scenario, usual: TrafficModel) -> Result<Vec<[Traffic; 2]>> {
        let of = |ue: &UeConfig| {
            DIRECTIONS.map(|direction| {
                let (stated, way) = (ue.traffic(direction), direction as usize);
                let mut traffic = stated.unwrap_or(Traffic::new(usual));
                traffic.model = self.traffic.map_or(traffic.model, |both| both[way]);
                traffic.packet_bytes =
                    self.packet_size.map_or(traffic.packet_bytes, |both| both[way]);
                traffic.packet_interval_ms =
                    self.packet_interval.map_or(traffic.packet_interval_ms, |both| both[way]);
                traffic
            })
        };
        let all: Vec<_> = scenario.ues().iter().map(of).collect();
        let describes_packets = self.packet_size.is_some() || self.packet_interval.is_some();
        if describes_packets && !all.iter().flatten().any(|flow| flow.model.has_packets()) {
            bail!("--packet-size and --packet-interval need --traffic periodic or poisson");
        }
        Ok(all)
    }
}

/// For people.
pub fn describe([downlink, uplink]: [Traffic; 2]) -> String {
    let [downlink, uplink] = [downlink, uplink].map(|traffic| {
        let packets =
            format!("{} bytes every {} ms", traffic.packet_bytes, traffic.packet_interval_ms);
        match traffic.model {
            TrafficModel::FullBuffer => "full buffer".into(),
            TrafficModel::Periodic => packets,
            TrafficModel::Poisson => format!("{packets} on average (Poisson)"),
            _ => "no data".into(),
        }
    });
    if downlink == uplink {
        format!("{downlink}, both ways")
    } else {
        format!("{downlink} down, {uplink} up")
    }
}

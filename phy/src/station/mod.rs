//! The two ends of a link. Each takes samples in pieces of any size, works on every symbol as it
//! completes, and hands its [`Host`] timed samples to send.

mod base;
mod enb;
mod generator;
mod harq;
mod host;
mod planner;
mod scheduler;
mod ue;

pub use enb::Enb;
pub use generator::{DownlinkGenerator, scheduled_uplink};
pub use host::{BlockId, Event, Host, UplinkEntry};
pub use planner::{Demand, Offer, Planner, Request, UeStatus};
pub use scheduler::{Feedback, Outcome, RoundRobin, Scheduler};
pub use ue::Ue;

use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};
use crate::time::TtiLength;

/// Which way a block travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the base station to a UE.
    Downlink,
    /// From a UE to the base station.
    Uplink,
}

impl Direction {
    /// The other one.
    #[must_use]
    pub fn opposite(self) -> Self {
        if self == Self::Downlink { Self::Uplink } else { Self::Downlink }
    }
}

/// Refuses a scenario that the stations cannot run.
fn check_link(scenario: &Scenario) -> Result<(), ConfigError> {
    let cell = &scenario.cell;
    if scenario.ues.is_empty() {
        return Err(Key::root("ue").error("a link needs at least one [[ue]]"));
    }
    if let Some(index) = scenario.ues.iter().position(|ue| ue.dl_tti() != TtiLength::Subslot) {
        let (key, length) =
            (Key::root("ue").item(index).at("dl_tti"), scenario.ues[index].dl_tti());
        return Err(key.not_built(length.to_string(), "\"subslot\" in a link"));
    }
    crate::config::uplink::require_link(cell, &scenario.ues)?;
    cell.check_cfi(usize::MAX)?;
    if cell.antennas == 3 {
        return Err(Key::root("cell").at("antennas").invalid(3, "allowed in a link: 1, 2, 4"));
    }
    check_schedulable(scenario)
}

/// Refuses a scenario in which a UE has no TTI at all.
fn check_schedulable(scenario: &Scenario) -> Result<(), ConfigError> {
    let subslots = scenario.ues.iter().any(|ue| ue.dl_tti() == TtiLength::Subslot);
    if subslots && scenario.cell.layouts(usize::MAX).all(|layout| layout.control_symbols == 4) {
        let reason = "leaves no subslots at 6 PRBs (TS 36.211 §4.1); allowed: 1, 2";
        return Err(Key::root("cell").at("cfi").invalid(3, reason));
    }
    Ok(())
}

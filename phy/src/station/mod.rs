//! The two ends of a link. Each takes samples in pieces of any size, works on every symbol as it
//! completes, and hands its [`Host`] timed samples to send.

mod base;
mod enb;
mod generator;
mod host;
mod planner;
mod scheduler;
mod spans;
mod ue;

pub use enb::Enb;
pub(crate) use generator::scheduled_assignments;
pub use generator::{DownlinkGenerator, scheduled_uplink};
pub use host::{BlockId, Event, Host, Signalling, UplinkEntry};
pub use planner::{Demand, Offer, Persistence, Planner, Request, UeStatus, Via};
pub use scheduler::{Feedback, Outcome, RoundRobin, Scheduler};
pub use ue::{Offsets, Ue};

use crate::config::key::Key;
use crate::config::{ConfigError, Scenario, UeConfig};
use crate::downlink::control::ControlRegion;
use crate::procedure::HARQ_PROCESSES;
use crate::time::TtiLength;

/// In metres per second.
pub const SPEED_OF_LIGHT: f64 = 299_792_458.0;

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
    let (cell, region) = (&scenario.cell, ControlRegion::new(&scenario.cell.carrier));
    if scenario.ues.is_empty() {
        return Err(Key::root("ue").error("a link needs at least one [[ue]]"));
    }
    for (index, ue) in scenario.ues.iter().enumerate() {
        let key = Key::root("ue").item(index);
        if let Some(other) =
            scenario.ues[..index].iter().position(|other| other.preamble == ue.preamble)
        {
            let reason =
                format_args!("ue[{other}] has it too; allowed in a link: each preamble once");
            return Err(key.at("preamble").invalid(ue.preamble, reason));
        }
        if ue.preamble == 0 {
            let reason = "means contention (TS 36.321 §5.1.2); allowed in a link: 1 to 63";
            return Err(key.at("preamble").invalid(0, reason));
        }
        if cell.access.prach.rntis().any(|rnti| rnti == ue.rnti) {
            return Err(key.at("rnti").invalid(ue.rnti, "is the RA-RNTI of cell.prach"));
        }
        let has_common_space = |layout| region.cces(&layout) >= 4;
        if ue.fallback_share > 0.0 && !cell.layouts(usize::MAX).any(has_common_space) {
            let reason = "needs 4 CCEs for the common search space; raise cell.cfi";
            return Err(key.at("fallback_share").invalid(ue.fallback_share, reason));
        }
        // The signal goes there and back; half a step of rounding does no harm.
        let reach = ue.timeline.max_advance().min(cell.access.prach.reach());
        let furthest_m = ((reach + 8) as f64 / 30.72e6 * SPEED_OF_LIGHT / 2.0).floor();
        if ue.distance_m > furthest_m {
            let reason = format_args!(
                "allowed with {} and this PRACH: {furthest_m}, for a timing advance of {reach} Ts (TS 36.211 §8.1)",
                ue.timeline
            );
            return Err(key.at("distance_m").invalid(ue.distance_m, reason));
        }
    }
    if !cell.layouts(usize::MAX).any(|layout| planner::response_layout(cell, layout).is_some()) {
        let reason = "random access needs a subframe besides 0 and 5 that is not MBSFN and can have 4 CCEs; raise semi_static_cfi";
        return Err(Key::root("cell").error(reason));
    }
    crate::config::uplink::require_link(scenario)?;
    for carrier @ Scenario { cell, .. } in (0..scenario.carriers()).map(|one| scenario.carrier(one))
    {
        cell.check_cfi(usize::MAX)?;
        if cell.antennas == 3 {
            return Err(cell.key().at("antennas").invalid(3, "allowed in a link: 1, 2, 4"));
        }
        check_schedulable(carrier)?;
    }
    Ok(())
}

/// How many uplink processes the stations keep: the asynchronous ones, and then any synchronous.
fn uplink_processes(ue: &UeConfig) -> usize {
    HARQ_PROCESSES + if ue.uses_subframes() { ue.fallback.legacy_processes() } else { 0 }
}

/// Refuses a scenario in which a UE has no TTI at all.
fn check_schedulable(scenario: &Scenario) -> Result<(), ConfigError> {
    let subslots = scenario.ues.iter().any(|ue| ue.dl_tti() == TtiLength::Subslot);
    if subslots && scenario.cell.layouts(usize::MAX).all(|layout| layout.control_symbols == 4) {
        let reason = "leaves no subslots at 6 PRBs (TS 36.211 §4.1); allowed: 1, 2";
        return Err(scenario.cell.key().at("cfi").invalid(3, reason));
    }
    Ok(())
}

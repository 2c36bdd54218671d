//! The PUSCH and the SPUCCH.

mod control;
mod rig;
#[cfg(test)]
mod tests;
mod transfer;

use std::sync::Arc;

pub(super) use self::control::{Control, Occupancy};
pub(super) use self::transfer::Transfer;
use super::experiment::Bench;
use super::{Setup, Subject};
use crate::config::{ConfigError, Scenario};

pub(super) fn bench(scenario: Scenario, setup: &Setup) -> Result<Arc<dyn Bench>, ConfigError> {
    Ok(match setup.subject {
        Subject::Spucch => Arc::new(Control::new(scenario, setup, Occupancy::Both)?),
        _ => Arc::new(Transfer::new(scenario, setup)?),
    })
}

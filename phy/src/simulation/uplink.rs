//! The PUSCH and the SPUCCH.

use std::sync::Arc;

use super::Setup;
use super::experiment::Bench;
use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};

pub(super) fn bench(_scenario: Scenario, _setup: &Setup) -> Result<Arc<dyn Bench>, ConfigError> {
    Err(Key::root("subject").error("the uplink is not built yet"))
}

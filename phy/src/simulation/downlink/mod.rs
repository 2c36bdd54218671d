//! The PDSCH, the SPDCCH and the CQI.

mod control;
mod quality;
mod rig;
mod transfer;

use std::sync::Arc;

use stti_dsp::SimdLevel;

pub(super) use self::control::Control;
pub(super) use self::quality::Quality;
pub(super) use self::transfer::Transfer;
use super::experiment::Bench;
use super::{Setup, Subject};
use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};
use crate::downlink::control::pdcch::LEVELS;

pub(super) fn bench(
    level: SimdLevel,
    scenario: Scenario,
    setup: &Setup,
) -> Result<Arc<dyn Bench>, ConfigError> {
    let cell = &scenario.cell;
    cell.check_cfi(usize::MAX)?;
    cell.key().at("antennas").one_of(cell.antennas as i64, &[1, 2, 4])?;
    let aggregation = setup
        .aggregation_level
        .map(|one| Key::root("aggregation_level").one_of(one as i64, &LEVELS));
    let aggregation = aggregation.transpose()?;
    Ok(match setup.subject {
        Subject::Spdcch => Arc::new(Control {
            best_candidate: setup.best_candidate,
            ..Control::new(scenario, aggregation.unwrap_or(2))?
        }),
        _ => Arc::new(Transfer::scheduled(level, scenario, aggregation.unwrap_or(8), setup)?),
    })
}

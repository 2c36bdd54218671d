//! Scenarios: what RRC would tell both ends, checked once.
//!
//! [`Settings`] is a scenario as written, read with any `serde` format. [`Scenario::new`] checks it.

mod cell;
pub(crate) mod key;
mod ue;
pub(crate) mod uplink;

use serde::{Deserialize, Serialize};

pub use cell::CellConfig;
pub use key::ConfigError;
pub use ue::UeConfig;

/// A scenario as written, not yet checked.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    cell: cell::CellSettings,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    ue: Vec<ue::UeSettings>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    uplink: Vec<uplink::EntrySettings>,
}

impl Settings {
    /// Appends the `[[uplink]]` entry with which a monitor listens to `occasion` of `cell`.
    pub(crate) fn push_uplink(&mut self, cell: &CellConfig, occasion: &crate::uplink::Occasion) {
        self.uplink.push(uplink::EntrySettings::of(cell, occasion));
    }
}

/// A cell, its UEs and any explicit transmissions, all within the standard.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) cell: CellConfig,
    pub(crate) ues: Vec<UeConfig>,
    /// In the order of time.
    pub(crate) uplink: Vec<crate::uplink::Entry>,
}

impl Scenario {
    /// Checks `settings` and fills in the defaults.
    pub fn new(settings: &Settings) -> Result<Self, ConfigError> {
        let cell = settings.cell.check()?;
        let ues = settings.ue.iter().enumerate().map(|(index, ue)| ue.check(index, &cell));
        let mut ues = ues.collect::<Result<Vec<_>, _>>()?;
        uplink::assign_spucch(&cell, &mut ues)?;
        let uplink = uplink::check_entries(&settings.uplink, &cell, &ues)?;
        Ok(Self { cell, ues, uplink })
    }

    /// The cell.
    pub fn cell(&self) -> &CellConfig {
        &self.cell
    }

    /// The UEs, in the scenario's order.
    pub fn ues(&self) -> &[UeConfig] {
        &self.ues
    }
}

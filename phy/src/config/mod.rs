//! Scenarios: what RRC would tell both ends, checked once.
//!
//! [`Settings`] is a scenario as written, read with any `serde` format. [`Scenario::new`] checks it.

mod capabilities;
mod carriers;
mod cell;
pub(crate) mod csi;
mod downlink;
mod feedback;
pub(crate) mod key;
pub(crate) mod power;
mod secondary;
mod sps;
#[cfg(test)]
mod tests;
mod timeline;
mod traffic;
mod ue;
pub(crate) mod uplink;
mod variants;

use serde::{Deserialize, Serialize};

pub use carriers::MAX_CARRIERS;
pub use cell::CellConfig;
pub(crate) use downlink::UeDownlink;
pub(crate) use downlink::schedule::Entry as DownlinkEntry;
pub(crate) use feedback::{Codebook, Feedback};
pub use key::ConfigError;
pub use traffic::{Traffic, TrafficModel};
pub use ue::UeConfig;

use self::key::Key;
use crate::downlink::HarqIndicator;
use crate::station::UplinkEntry;
use crate::time::Subframe;

/// A scenario as written, not yet checked.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    format_version: Option<i64>,
    carrier: Option<i64>,
    cell: cell::CellSettings,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    scell: Vec<cell::CellSettings>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    ue: Vec<ue::UeSettings>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    downlink: Vec<downlink::entry::EntrySettings>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    phich: Vec<downlink::indicator::IndicatorSettings>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    uplink: Vec<uplink::EntrySettings>,
}

impl Settings {
    /// The version of the scenario format, which a scenario may state as `format_version`.
    const FORMAT_VERSION: i64 = 1;

    /// The same carriers and UEs without any entries, for a recording of `subframes`.
    #[must_use]
    pub fn for_recording(&self, subframes: usize) -> Self {
        let mut cell = self.cell.clone();
        cell.subframes = Some(subframes as i64);
        Self {
            format_version: Some(Self::FORMAT_VERSION),
            carrier: self.carrier,
            cell,
            scell: self.scell.clone(),
            ue: self.ue.clone(),
            ..Self::default()
        }
    }

    /// Narrows them to carrier `index`, which [`Scenario::new`] then gives alone and to which their
    /// entries belong. The other carriers still decide its DCI sizes and control resources.
    #[must_use]
    pub fn of_carrier(self, index: usize) -> Self {
        let is_whole = index == 0 && self.scell.is_empty();
        Self { carrier: (!is_whole).then_some(index as i64), ..self }
    }

    /// Gives one receive antenna to each station that states no number, as suits a radio.
    pub fn default_to_one_antenna(&mut self) {
        self.cell.rx_antennas.get_or_insert(1);
        self.ue.iter_mut().for_each(|ue| ue.rx_antennas = ue.rx_antennas.or(Some(1)));
    }

    /// Appends an `[[uplink]]` entry, with which a monitor listens as the base station of `cell` did.
    pub fn add_uplink_entry(&mut self, cell: &CellConfig, entry: &UplinkEntry) {
        self.uplink.push(uplink::EntrySettings::of(cell, &entry.occasion));
    }
}

/// A cell, its UEs, any explicit transmissions and any further carriers, all checked.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) cell: CellConfig,
    pub(crate) ues: Vec<UeConfig>,
    /// These three are in the order of time.
    pub(crate) downlink: Vec<DownlinkEntry>,
    pub(crate) indicators: Vec<(Subframe, HarqIndicator)>,
    pub(crate) uplink: Vec<crate::uplink::Entry>,
    /// The further carriers, which only the primary one lists.
    pub(crate) secondary: Vec<Self>,
}

impl Scenario {
    /// Checks `settings` and fills in the defaults.
    pub fn new(settings: &Settings) -> Result<Self, ConfigError> {
        if let Some(version) =
            settings.format_version.filter(|&version| version != Settings::FORMAT_VERSION)
        {
            let reason =
                format!("allowed: {}; a later one needs a later stti", Settings::FORMAT_VERSION);
            return Err(Key::root("format_version").invalid(version, reason));
        }
        let mut carriers = settings.carriers()?;
        let last = carriers.len() - 1;
        let alone = settings.carrier.map(|index| Key::root("carrier").range(index, 0..=last));
        let alone = alone.transpose()?;
        let listed = alone.unwrap_or(0);
        for index in 0..=last {
            let entries = if index == listed { &settings.uplink[..] } else { &[] };
            uplink::assign_control(&mut carriers, index, entries);
        }
        let access = settings.cell.prach.clone().unwrap_or_default().check(&carriers)?;
        for Self { cell, .. } in &mut carriers {
            cell.access = if cell.is_primary() { access } else { access.without_prach() };
        }

        let mut scenario = carriers.remove(listed);
        let Self { cell, ues, downlink, indicators, uplink, .. } = &mut scenario;
        *downlink = downlink::schedule::check_entries(&settings.downlink, cell, ues)?;
        *indicators = downlink::indicator::check_indicators(&settings.phich, cell)?;
        *uplink = uplink::check_entries(&settings.uplink, downlink, cell, ues)?;
        if alone.is_none() {
            scenario.secondary = carriers;
        }
        Ok(scenario)
    }

    /// How many carriers it has, from 1 to [`MAX_CARRIERS`].
    pub fn carriers(&self) -> usize {
        1 + self.secondary.len()
    }

    /// One carrier, with the UEs as they are configured there. Carrier 0 is this scenario itself.
    /// Panics if there is no such carrier.
    pub fn carrier(&self, index: usize) -> &Self {
        index.checked_sub(1).map_or(self, |index| &self.secondary[index])
    }

    /// The cell.
    pub fn cell(&self) -> &CellConfig {
        &self.cell
    }

    /// Whether it has `[[downlink]]` or `[[phich]]` entries.
    pub fn has_downlink_entries(&self) -> bool {
        !self.downlink.is_empty() || !self.indicators.is_empty()
    }

    /// Whether it has `[[uplink]]` entries.
    pub fn has_uplink_entries(&self) -> bool {
        !self.uplink.is_empty()
    }

    /// The UEs, in the scenario's order.
    pub fn ues(&self) -> &[UeConfig] {
        &self.ues
    }
}

//! Scenarios: what RRC would tell both ends, checked once.
//!
//! [`Settings`] is a scenario as written, read with any `serde` format. [`Scenario::new`] checks it.

mod cell;
pub(crate) mod csi;
mod downlink;
pub(crate) mod key;
pub(crate) mod power;
pub(crate) mod sps;
mod ue;
pub(crate) mod uplink;

use serde::{Deserialize, Serialize};

pub use cell::CellConfig;
pub(crate) use downlink::UeDownlink;
pub(crate) use downlink::schedule::Entry as DownlinkEntry;
pub use key::ConfigError;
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
    cell: cell::CellSettings,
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

    /// The same cell and UEs without any entries, for a recording of `subframes`.
    #[must_use]
    pub fn for_recording(&self, subframes: usize) -> Self {
        let mut cell = self.cell.clone();
        cell.subframes = Some(subframes as i64);
        Self {
            format_version: Some(Self::FORMAT_VERSION),
            cell,
            ue: self.ue.clone(),
            ..Self::default()
        }
    }

    /// Gives one receive antenna to each station that states no number, as suits a radio.
    pub fn default_to_one_antenna(&mut self) {
        self.cell.rx_antennas.get_or_insert(1);
        self.ue.iter_mut().for_each(|ue| ue.rx_antennas = ue.rx_antennas.or(Some(1)));
    }

    /// Appends an `[[uplink]]` entry, with which a monitor listens as the base station of `cell` did.
    pub fn add_uplink_entry(&mut self, cell: &CellConfig, entry: &UplinkEntry) {
        self.uplink.push(uplink::EntrySettings::of(cell, &entry.0));
    }
}

/// A cell, its UEs and any explicit transmissions, all within the standard.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) cell: CellConfig,
    pub(crate) ues: Vec<UeConfig>,
    /// These three are in the order of time.
    pub(crate) downlink: Vec<DownlinkEntry>,
    pub(crate) indicators: Vec<(Subframe, HarqIndicator)>,
    pub(crate) uplink: Vec<crate::uplink::Entry>,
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
        let mut cell = settings.cell.check()?;
        let fix_cfi =
            |(index, ue): (_, &ue::UeSettings)| ue.fix_cfi(&Key::root("ue").item(index), &mut cell);
        let known_cfis =
            settings.ue.iter().enumerate().map(fix_cfi).collect::<Result<Vec<_>, _>>()?;
        let ues = settings
            .ue
            .iter()
            .enumerate()
            .map(|(index, ue)| ue.check(index, &cell, known_cfis[index]));
        let mut ues = ues.collect::<Result<Vec<_>, _>>()?;
        for (index, ue) in ues.iter().enumerate() {
            if let Some(earlier) = ues[..index].iter().position(|earlier| earlier.rnti == ue.rnti) {
                let key = Key::root("ue").item(index).at("rnti");
                return Err(key.invalid(
                    ue.rnti,
                    format_args!("ue[{earlier}] has it too; allowed: each RNTI once"),
                ));
            }
        }
        cell.csi_rs = downlink::csi_rs::of_cell(&ues)?;
        let downlink = downlink::schedule::check_entries(&settings.downlink, &cell, &ues)?;
        let indicators = downlink::indicator::check_indicators(&settings.phich, &cell)?;
        uplink::assign_control(&cell, &mut ues, &settings.uplink);
        cell.access = settings.cell.prach.clone().unwrap_or_default().check(&cell, &ues)?;
        let uplink = uplink::check_entries(&settings.uplink, &downlink, &cell, &ues)?;
        Ok(Self { cell, ues, downlink, indicators, uplink })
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

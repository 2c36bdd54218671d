//! The `[ue.capabilities]` table: what a UE declares that it can do (TS 36.331 §6.3.6).

mod combination;
mod features;
mod limits;

use serde::{Deserialize, Serialize};

use super::key::{Checked, Key};
use crate::time::TtiLength;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CapabilitySettings {
    mixed_lengths: Option<bool>,
    joint_decoding: Option<bool>,
    skip_downlink: Option<Window>,
    skip_uplink: Option<Window>,
    dl_layers: Option<i64>,
    ul_layers: Option<i64>,
    blind_decodes: Option<i64>,
    timeline_sets: Option<Vec<i64>>,
    shortened_duplex: Option<Vec<String>>,
    shortened_carriers: Option<i64>,
    lacks: Option<Vec<String>>,
    combinations: Option<combination::Combinations>,
}

/// One half of SkipSubframeProcessing-r15.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(untagged, deny_unknown_fields)]
#[serde(expecting = "expected a number from 0 to 3, or a table of them with slot and subslot")]
enum Window {
    Both(i64),
    ByLength { slot: Option<i64>, subslot: Option<i64> },
}

/// The capabilities that change what a UE does on one carrier. The others only refuse scenarios.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capabilities {
    /// simultaneousTx-differentTx-duration.
    pub mixed_lengths: bool,
    /// W_UL, in subframes.
    pub skip_uplink: usize,
}

impl Window {
    fn check(window: Option<Self>, key: &Key, length: TtiLength) -> Checked<usize> {
        let check = |key: &Key, value: Option<i64>| key.range(value.unwrap_or(0), 0..=3);
        let [slot, subslot] = match window.unwrap_or(Self::Both(0)) {
            Self::Both(both) => [check(key, Some(both))?; 2],
            Self::ByLength { slot, subslot } => {
                [check(&key.at("slot"), slot)?, check(&key.at("subslot"), subslot)?]
            }
        };
        Ok(match length {
            TtiLength::Subslot => subslot,
            TtiLength::Slot => slot,
            TtiLength::Subframe => 0,
        })
    }
}

impl CapabilitySettings {
    pub fn uplink(&self, key: &Key, ul_tti: TtiLength) -> Checked<Capabilities> {
        Ok(Capabilities {
            mixed_lengths: self.mixed_lengths.unwrap_or(true),
            skip_uplink: Window::check(self.skip_uplink, &key.at("skip_uplink"), ul_tti)?,
        })
    }

    /// pdsch-SlotSubslotPDSCH-Decoding, and W_DL in subframes.
    pub fn downlink(&self, key: &Key, dl_tti: TtiLength) -> Checked<(bool, usize)> {
        let window = Window::check(self.skip_downlink, &key.at("skip_downlink"), dl_tti)?;
        Ok((self.joint_decoding.unwrap_or(true), window))
    }
}

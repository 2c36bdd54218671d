//! The `[[ue]]` tables.

use serde::{Deserialize, Serialize};

use super::Feedback;
use super::capabilities::{Capabilities, CapabilitySettings};
use super::cell::{CellConfig, KnownCfi, OneOrMany};
use super::csi::{Csi, CsiSettings};
use super::downlink::csi_rs::{PoweredSettings, SilentSettings};
use super::downlink::reliability::RepetitionSettings;
use super::downlink::spdcch::SetSettings;
use super::downlink::{GrantOptions, UeDownlink};
use super::feedback::FeedbackSettings;
use super::key::{Checked, Key};
use super::power::{Power, PowerSettings};
use super::sps::SpsSettings;
use super::timeline::Timelines;
use super::traffic::{Traffic, TrafficSettings};
use super::uplink::{
    Pucch, PucchSettings, PuschSettings, Spucch, SpucchSettings, Spusch, SpuschSettings,
    SrsSettings,
};
use crate::Duplex;
use crate::procedure::Timeline;
use crate::procedure::persistent::Sps;
use crate::time::TtiLength;
use crate::uplink::prach::PREAMBLES;
use crate::uplink::srs::UeSounding;
use crate::variants::Variants;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct UeSettings {
    pub(super) rnti: Option<i64>,
    pub(super) dl_tti: Option<String>,
    pub(super) ul_tti: Option<String>,
    pub(super) processing: Option<String>,
    pub(super) legacy_processing: Option<String>,
    pub(super) timeline_set: Option<i64>,
    pub(super) rx_antennas: Option<i64>,
    pub(super) dl_mcs: Option<i64>,
    pub(super) ul_mcs: Option<i64>,
    pub(super) turbo_iterations: Option<i64>,
    pub(super) iteration_budget: Option<i64>,
    pub(super) distance_m: Option<f64>,
    pub(super) gain_db: Option<f64>,
    pub(super) preamble: Option<i64>,
    pub(super) tm: Option<i64>,
    pub(super) tm_mbsfn: Option<i64>,
    pub(super) ul_tm: Option<i64>,
    pub(super) ul_ports: Option<i64>,
    pub(super) legacy_tm: Option<i64>,
    pub(super) legacy_ul_tm: Option<i64>,
    pub(super) allocation_type: Option<i64>,
    pub(super) mcs_table: Option<String>,
    pub(super) legacy_mcs_table: Option<String>,
    pub(super) tbs_index_alt: Option<Vec<String>>,
    pub(super) category: Option<i64>,
    pub(super) p_a: Option<f64>,
    pub(super) max_layers: Option<i64>,
    pub(super) dmrs_diversity: Option<String>,
    pub(super) semi_open_loop: Option<bool>,
    pub(super) dmrs_scrambling_ids: Option<Vec<i64>>,
    pub(super) dmrs_precoder: Option<String>,
    pub(super) wideband_prg: Option<bool>,
    pub(super) semi_static_cfi: Option<OneOrMany>,
    pub(super) semi_static_cfi_mbsfn: Option<i64>,
    pub(super) srs_in_dci: Option<bool>,
    pub(super) pdcch_candidates: Option<Vec<i64>>,
    pub(super) l1_reuse: Option<Vec<i64>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) spdcch_set: Vec<SetSettings>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) csi_rs: Vec<PoweredSettings>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) zp_csi_rs: Vec<SilentSettings>,
    pub(super) repetitions: Option<RepetitionSettings>,
    pub(super) srs: Option<SrsSettings>,
    pub(super) aperiodic_srs: Option<SrsSettings>,
    pub(super) pucch: Option<PucchSettings>,
    pub(super) spucch: Option<SpucchSettings>,
    pub(super) spusch: Option<SpuschSettings>,
    pub(super) pusch: Option<PuschSettings>,
    pub(super) error_target: Option<f64>,
    pub(super) csi: Option<CsiSettings>,
    pub(super) power: Option<PowerSettings>,
    pub(super) sps: Option<SpsSettings>,
    pub(super) traffic: Option<TrafficSettings>,
    pub(super) subframe_share: Option<f64>,
    pub(super) fallback_share: Option<f64>,
    pub(super) feedback: Option<FeedbackSettings>,
    pub(super) capabilities: Option<CapabilitySettings>,
    pub(super) variants: Option<Variants>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) scell: Vec<Self>,
}

/// A checked `[[ue]]` table.
#[derive(Clone, Debug)]
pub struct UeConfig {
    pub(crate) rnti: u16,
    pub(crate) ul_tti: TtiLength,
    /// With its own TTI lengths.
    pub(crate) timeline: Timeline,
    /// With 1 ms TTIs: n+4, and n+3 if it has shortened processing.
    pub(crate) fallback: Timeline,
    pub(crate) shortened: Option<Timeline>,
    /// As far as the scenario says.
    pub(crate) stated_rx_antennas: Option<usize>,
    pub(crate) downlink: UeDownlink,
    pub(crate) distance_m: f64,
    gain_db: f64,
    /// Its own random access preamble.
    pub(crate) preamble: usize,
    pub(crate) srs: UeSounding,
    /// Uplink transmission mode, 1 or 2.
    pub(crate) ul_tm: usize,
    pub(crate) ul_ports: usize,
    /// The scheduler's limit.
    pub(crate) highest_ul_mcs: usize,
    pub(crate) pucch: Pucch,
    pub(crate) spucch: Spucch,
    pub(crate) spusch: Spusch,
    /// The share of first transmissions that the default scheduler lets fail.
    pub(crate) error_target: f32,
    pub(crate) csi: Option<Csi>,
    pub(crate) power: Option<Power>,
    pub(crate) sps: Option<Sps>,
    pub(super) traffic: Option<[Traffic; 2]>,
    pub(crate) feedback: Feedback,
    pub(crate) capabilities: Capabilities,
    /// The share of subframes in which the scheduler adds 1 ms TTIs to its short ones.
    pub(crate) subframe_share: f32,
    /// The share of its 1 ms DCIs that the scheduler sends in the common search space.
    pub(crate) fallback_share: f32,
    pub(super) uses_subframes: bool,
}

impl UeConfig {
    /// Its C-RNTI.
    pub fn rnti(&self) -> u16 {
        self.rnti
    }

    /// Its SPS C-RNTI, if it has semi-persistent scheduling.
    pub fn sps_rnti(&self) -> Option<u16> {
        self.sps.map(|sps| sps.rnti)
    }

    /// The length of its downlink TTIs.
    pub fn dl_tti(&self) -> TtiLength {
        self.downlink.tti_length
    }

    /// The length of its uplink TTIs.
    pub fn ul_tti(&self) -> TtiLength {
        self.ul_tti
    }

    /// Whether it may be scheduled with 1 ms TTIs on this carrier or another of its PUCCH group.
    pub fn uses_subframes(&self) -> bool {
        self.uses_subframes
    }

    /// The key that gives it n+3.
    pub(super) fn shortened_key(&self) -> &'static str {
        if self.dl_tti() == TtiLength::Subframe { "processing" } else { "legacy_processing" }
    }

    /// Its downlink transmission mode.
    pub fn transmission_mode(&self) -> usize {
        self.downlink.mode
    }

    /// How soon it answers.
    pub fn timeline(&self) -> Timeline {
        self.timeline
    }

    /// How far from the base station a simulated air puts it.
    pub fn distance_m(&self) -> f64 {
        self.distance_m
    }

    /// How much stronger than the nominal level a simulated air makes its signals, both ways.
    pub fn gain_db(&self) -> f64 {
        self.gain_db
    }

    /// Its receive antennas.
    pub fn rx_antennas(&self) -> usize {
        self.stated_rx_antennas.unwrap_or(2)
    }

    /// The most spatial layers that any of its downlink modes has.
    pub fn max_layers(&self) -> usize {
        self.downlink.max_layers()
    }

    /// Its transmit antennas.
    pub fn antennas(&self) -> usize {
        self.ul_ports.max(self.spucch.ports())
    }
}

impl UeSettings {
    /// `index` is the UE's place in the scenario, from which default resources follow.
    pub fn check(&self, index: usize, cell: &CellConfig, known_cfi: KnownCfi) -> Checked<UeConfig> {
        let key = cell.ue_key(index);
        let rnti = key.at("rnti").required(self.rnti, "1 to 65523")?;
        let rnti = key.at("rnti").range(rnti, 1..=65523)? as u16;
        let (dl_tti, ul_tti) = self.tti_lengths(&key, cell)?;
        let ul_tm = key.at("ul_tm").range(self.ul_tm.unwrap_or(1), 1..=2)?;
        let allowed: &[usize] = if ul_tm == 1 { &[1] } else { &[2, 4] };
        let ul_ports = key.at("ul_ports").one_of(self.ul_ports.unwrap_or(ul_tm as i64), allowed)?;
        let spucch = self.spucch.clone().unwrap_or_default();
        let pusch = self.pusch.clone().unwrap_or_default();
        let spusch = self.spusch.clone().unwrap_or_default().check(&key, cell, ul_tti, &pusch)?;
        let Timelines { timeline, fallback, shortened } =
            self.check_timelines(&key, cell, (dl_tti, ul_tti), spusch.uppts_symbols.is_some())?;
        let feedback = self.feedback.clone().unwrap_or_default();
        let feedback = feedback.check(&key.at("feedback"), cell, ul_tti)?;
        let is_slow = ul_tti == TtiLength::Subframe && timeline.is_slow();
        let grants = GrantOptions {
            tti_length: ul_tti,
            ports: ul_ports,
            allocation_offset: spusch.allocation_offset,
            asynchronous: shortened.is_some() || is_slow,
            uppts: spusch.uppts_symbols.is_some(),
            feedback,
        };
        let rx_antennas =
            self.rx_antennas.map(|count| key.at("rx_antennas").one_of(count, &[1, 2, 4]));
        let srs = |name, table: &Option<SrsSettings>, aperiodic| {
            table
                .as_ref()
                .map(|table| table.check(&key.at(name), cell, ul_ports, aperiodic))
                .transpose()
        };
        let capabilities = self.capabilities.clone().unwrap_or_default();
        let (joint_decoding, skip_downlink) =
            capabilities.downlink(&key.at("capabilities"), dl_tti)?;
        let share = |name, share: Option<f64>| key.at(name).real(share.unwrap_or(0.0), 0.0..=1.0);
        let mut ue = UeConfig {
            distance_m: key.at("distance_m").real(self.distance_m.unwrap_or(30.0), 0.0..=100e3)?,
            gain_db: key.at("gain_db").real(self.gain_db.unwrap_or(0.0), -60.0..=60.0)?,
            preamble: key.at("preamble").range(
                self.preamble.unwrap_or((1 + index % (PREAMBLES - 1)) as i64),
                0..=PREAMBLES - 1,
            )?,
            srs: UeSounding {
                periodic: srs("srs", &self.srs, false)?,
                aperiodic: srs("aperiodic_srs", &self.aperiodic_srs, true)?,
            },
            rnti,
            ul_tti,
            timeline,
            fallback,
            shortened,
            stated_rx_antennas: rx_antennas.transpose()?,
            downlink: UeDownlink {
                known_cfi,
                joint_decoding,
                skip_downlink,
                ..self.check_downlink(&key, cell, (rnti, dl_tti), grants)?
            },
            ul_tm,
            ul_ports,
            highest_ul_mcs: key.at("ul_mcs").range(self.ul_mcs.unwrap_or(28), 0..=28)?,
            pucch: self.pucch.clone().unwrap_or_default().check(&key.at("pucch"), cell)?,
            spucch: spucch.check(&key.at("spucch"), cell, ul_tti, index)?,
            spusch,
            error_target: key
                .at("error_target")
                .real(self.error_target.unwrap_or(0.1), 0.001..=0.5)?
                as f32,
            csi: None,
            power: None,
            sps: None,
            traffic: self.traffic.as_ref().map(|it| it.check(&key.at("traffic"))).transpose()?,
            feedback,
            capabilities: capabilities.uplink(&key.at("capabilities"), ul_tti)?,
            subframe_share: share("subframe_share", self.subframe_share)? as f32,
            fallback_share: share("fallback_share", self.fallback_share)? as f32,
            uses_subframes: dl_tti == TtiLength::Subframe || self.subframe_share.is_some(),
        };
        self.refuse_idle_keys(&key, cell, &ue)?;
        self.check_variants(&key, cell, &mut ue)?;
        ue.csi = self.csi.as_ref().map(|csi| csi.check(&key.at("csi"), cell, &ue)).transpose()?;
        ue.sps =
            self.sps.as_ref().map(|sps| sps.check(&key.at("sps"), cell, &mut ue)).transpose()?;
        ue.power = self
            .power
            .as_ref()
            .map(|power| power.check(&key.at("power"), cell, &ue))
            .transpose()?;
        Ok(ue)
    }

    /// Refuses keys that would have no effect on this UE.
    fn refuse_idle_keys(&self, key: &Key, cell: &CellConfig, ue: &UeConfig) -> Checked<()> {
        let (is_short, is_slow) = (ue.dl_tti() != TtiLength::Subframe, ue.timeline.is_slow());
        if let Some(share) = self.subframe_share.filter(|_| !is_short || is_slow) {
            let reason = "needs dl_tti = \"subslot\" or \"slot\", and standard processing";
            return Err(key.at("subframe_share").invalid(share, reason));
        }
        if let Some(share) = self.fallback_share.filter(|_| !ue.uses_subframes || is_slow) {
            let reason = "needs dl_tti = \"subframe\" or subframe_share, and standard processing";
            return Err(key.at("fallback_share").invalid(share, reason));
        }
        let has_offset = ue.shortened.is_some() && cell.tdd.is_none();
        if let Some(offset) = ue.pucch.shortened_offset.filter(|_| !has_offset) {
            let reason = "needs \"n+3\" in FDD (TS 36.213 §10.1)";
            return Err(key.at("pucch").at("n1_offset_shortened").invalid(offset, reason));
        }
        Ok(())
    }

    /// The combinations of ShortTTI-r15 (TS 36.331), or 1 ms both ways.
    fn tti_lengths(&self, key: &Key, cell: &CellConfig) -> Checked<(TtiLength, TtiLength)> {
        let all = [
            ("subslot", TtiLength::Subslot),
            ("slot", TtiLength::Slot),
            ("subframe", TtiLength::Subframe),
        ];
        let written = key
            .at("dl_tti")
            .required(self.dl_tti.as_deref(), "\"subslot\", \"slot\", \"subframe\"")?;
        let downlink = key.at("dl_tti").word(Some(written), &all)?;
        if downlink == TtiLength::Subslot && cell.carrier.duplex == Duplex::Tdd {
            let reason = "TDD has no subslots (TS 36.211 §4.2); allowed: \"slot\", \"subframe\"";
            return Err(key.at("dl_tti").invalid(written, reason));
        }
        let allowed = match downlink {
            TtiLength::Subslot => &all[..2],
            TtiLength::Slot => &all[1..2],
            TtiLength::Subframe => &all[2..],
        };
        Ok((downlink, key.at("ul_tti").word(self.ul_tti.as_deref(), allowed)?))
    }
}

//! A UE's transmission modes, and the keys of those with DMRS (TS 36.213 §7.1).

use crate::Duplex;
use crate::config::cell::CellConfig;
use crate::config::key::{Checked, Key};
use crate::config::ue::UeSettings;
use crate::dci::Layouts;
use crate::downlink::scheme::PortTable;
use crate::time::TtiLength;

/// How a UE gets its short TTIs in one type of subframe.
#[derive(Clone, Debug)]
pub(crate) struct ShortMode {
    pub number: usize,
    /// Format 7 on the PDCCH and on the SPDCCH.
    pub formats: [Layouts; 2],
}

impl ShortMode {
    pub fn has_dmrs(&self) -> bool {
        self.number >= 8
    }
}

/// What modes 8 to 10 depend on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DmrsOptions {
    /// maxLayersMIMO-STTI.
    pub max_layers: usize,
    pub table: PortTable,
    /// n_ID by n_SCID, for format 7-1G.
    pub scrambling_ids: Option<[usize; 2]>,
    pub wideband: bool,
    pub random_precoder: bool,
    /// What the tests of TS 36.101 change of those beams: they keep the first, or give the PDSCH
    /// another amplitude. No receiver knows.
    pub fixed_precoder: bool,
    pub data_gain: f32,
}

impl Default for DmrsOptions {
    fn default() -> Self {
        let table = PortTable::Plain;
        Self {
            max_layers: 2,
            table,
            scrambling_ids: None,
            wideband: false,
            random_precoder: false,
            fixed_precoder: false,
            data_gain: 1.0,
        }
    }
}

impl UeSettings {
    /// The mode of other subframes, and that of MBSFN subframes.
    pub(super) fn modes(
        &self,
        key: &Key,
        cell: &CellConfig,
        length: TtiLength,
    ) -> Checked<(usize, Option<usize>)> {
        let (tm, ports) = (key.at("tm"), cell.carrier.ports);
        let mode = tm.one_of(self.tm.unwrap_or(ports.min(2) as i64), &[1, 2, 3, 4, 6, 8, 9, 10])?;
        let refusal = match mode {
            1 if ports > 1 => tm.invalid(
                mode,
                format_args!("needs {}.ports = 1 (TS 36.211 §6.4); with more, use 2", cell.key()),
            ),
            2..=6 if ports == 1 => {
                tm.invalid(mode, format_args!("needs {}.ports = 2 or 4", cell.key()))
            }
            3.. if length == TtiLength::Subframe => {
                tm.not_built(mode, "1, 2 with dl_tti = \"subframe\"")
            }
            8 if cell.carrier.duplex == Duplex::Fdd => {
                tm.invalid(mode, "needs cell.duplex = \"tdd\" with short TTIs (TS 36.213 §7.1)")
            }
            _ => {
                let in_mbsfn = self.tm_mbsfn.map(|mode| key.at("tm_mbsfn").one_of(mode, &[9, 10]));
                return Ok((mode, in_mbsfn.transpose()?));
            }
        };
        Err(refusal)
    }

    /// `highest` is the higher of the UE's two modes.
    pub(super) fn dmrs_options(
        &self,
        key: &Key,
        cell: &CellConfig,
        highest: usize,
        has_dmrs_set: bool,
    ) -> Checked<DmrsOptions> {
        // The pattern of a DMRS set follows max_layers, and its pilots are precoded, in any mode.
        let any = if has_dmrs_set { 0 } else { 8 };
        let given = [
            ("max_layers", self.max_layers.is_some(), any),
            ("dmrs_precoder", self.dmrs_precoder.is_some(), any),
            (
                "dmrs_diversity",
                self.dmrs_diversity.as_ref().is_some_and(|word| !word.eq_ignore_ascii_case("off")),
                9,
            ),
            ("semi_open_loop", self.semi_open_loop == Some(true), 9),
            ("wideband_prg", self.wideband_prg == Some(true), 9),
            ("dmrs_scrambling_ids", self.dmrs_scrambling_ids.is_some(), 10),
        ];
        if let Some((name, _, lowest)) =
            given.into_iter().find(|&(_, given, lowest)| given && highest < lowest)
        {
            let modes = ["8, 9 or 10", "9 or 10", "10"][lowest - 8];
            return Err(key.at(name).error(format_args!("needs tm or tm_mbsfn to be {modes}")));
        }

        let tables = [
            ("off", PortTable::Plain),
            ("2_layer", PortTable::TwoLayerDiversity),
            ("4_layer", PortTable::FourLayerDiversity),
        ];
        let table = key.at("dmrs_diversity").word(self.dmrs_diversity.as_deref(), &tables)?;
        let semi_open_loop = self.semi_open_loop == Some(true);
        if semi_open_loop && cell.antennas < 2 {
            return Err(key
                .at("semi_open_loop")
                .invalid(true, format_args!("needs {}.antennas = 2 or more", cell.key())));
        }
        let precoders = [("identity", false), ("random", true)];
        let random_precoder =
            key.at("dmrs_precoder").word(self.dmrs_precoder.as_deref(), &precoders)?;
        if random_precoder && !matches!(cell.antennas, 2 | 4) {
            return Err(key
                .at("dmrs_precoder")
                .invalid("random", format_args!("needs {}.antennas = 2 or 4", cell.key())));
        }
        let ids = self.dmrs_scrambling_ids.as_ref();
        let ids =
            ids.map(|ids| key.at("dmrs_scrambling_ids").list(ids, 2..=2, 0..=503)).transpose()?;
        Ok(DmrsOptions {
            max_layers: key.at("max_layers").one_of(self.max_layers.unwrap_or(2), &[2, 4])?,
            table: if semi_open_loop { PortTable::SemiOpenLoop } else { table },
            scrambling_ids: ids.map(|ids| [ids[0], ids[1]]),
            wideband: self.wideband_prg == Some(true),
            random_precoder,
            ..DmrsOptions::default()
        })
    }
}

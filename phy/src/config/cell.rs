//! The `[cell]` table.

use serde::{Deserialize, Serialize};

use super::key::{Checked, Key};
use super::uplink::{CellUplink, CellUplinkSettings};
use crate::carrier::MAX_ANTENNAS;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, TddPattern};
use crate::{Bandwidth, Carrier, CellId, CyclicPrefix, Duplex, PhichDuration, PhichResource};

/// An hour of signal.
const MAX_SUBFRAMES: usize = 3_600_000;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CellSettings {
    id: Option<i64>,
    n_rb: Option<i64>,
    ports: Option<i64>,
    antennas: Option<i64>,
    rx_antennas: Option<i64>,
    duplex: Option<String>,
    tdd_config: Option<i64>,
    special_subframe: Option<i64>,
    cfi: Option<OneOrMany>,
    pub sfn: Option<i64>,
    pub subframes: Option<i64>,
    phich_ng: Option<String>,
    phich_duration: Option<String>,
    p_b: Option<i64>,
    mbsfn_subframes: Option<Vec<i64>>,
    uplink: Option<CellUplinkSettings>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(untagged, expecting = "expected a number from 1 to 3, or a list of them")]
enum OneOrMany {
    One(i64),
    Many(Vec<i64>),
}

/// A checked `[cell]` table.
#[derive(Clone, Debug)]
pub struct CellConfig {
    pub(crate) carrier: Carrier,
    /// Transmit antennas.
    pub(crate) antennas: usize,
    pub(crate) rx_antennas: usize,
    pub(crate) tdd: Option<TddPattern>,
    /// Repeats from the first subframe on.
    cfi: Vec<usize>,
    pub(crate) first_subframe: Subframe,
    pub(crate) subframes: usize,
    /// The row of TS 36.213 Table 5.2-1.
    pub(crate) p_b: usize,
    pub(crate) uplink: CellUplink,
}

impl CellSettings {
    pub fn check(&self) -> Checked<CellConfig> {
        let key = Key::root("cell");
        let carrier = self.carrier(&key)?;
        let ports = carrier.ports;
        let tdd = self.tdd(&key, carrier.duplex)?;
        if let Some(subframes) = self.mbsfn_subframes.as_ref().filter(|list| !list.is_empty()) {
            return Err(key.at("mbsfn_subframes").not_built(subframes, "[]"));
        }
        let antennas = self.antennas.unwrap_or(ports as i64);
        let sfn = key.at("sfn").range(self.sfn.unwrap_or(0), 0..=1023)?;
        let uplink = self.uplink.clone().unwrap_or_default();
        Ok(CellConfig {
            carrier,
            antennas: key.at("antennas").range(antennas, ports..=MAX_ANTENNAS)?,
            rx_antennas: key.at("rx_antennas").one_of(self.rx_antennas.unwrap_or(2), &[1, 2, 4])?,
            tdd,
            cfi: self.cfi(&key.at("cfi"), &carrier)?,
            first_subframe: Subframe::of_frame(sfn as u16),
            subframes: key.at("subframes").range(self.subframes.unwrap_or(1), 1..=MAX_SUBFRAMES)?,
            p_b: key.at("p_b").range(self.p_b.unwrap_or((ports > 1).into()), 0..=3)?,
            uplink: uplink.check(&key.at("uplink"), &carrier)?,
        })
    }

    fn carrier(&self, key: &Key) -> Checked<Carrier> {
        let id = key.at("id").required(self.id, "0 to 503")?;
        let id = u16::try_from(id)
            .ok()
            .and_then(CellId::new)
            .ok_or_else(|| key.at("id").invalid(id, "allowed: 0 to 503 (TS 36.211 §6.11)"))?;
        let prbs = key.at("n_rb").required(self.n_rb, "6, 15, 25, 50, 75, 100")?;
        let bandwidth = usize::try_from(prbs).ok().and_then(Bandwidth::new);
        let bandwidth = bandwidth
            .ok_or_else(|| key.at("n_rb").outside(prbs, Bandwidth::ALL.map(Bandwidth::prbs)))?;
        let duplexes = [("fdd", Duplex::Fdd), ("tdd", Duplex::Tdd)];
        let resources = [
            ("1", PhichResource::One),
            ("1/6", PhichResource::OneSixth),
            ("1/2", PhichResource::Half),
            ("2", PhichResource::Two),
        ];
        let durations = [("normal", PhichDuration::Normal), ("extended", PhichDuration::Extended)];
        Ok(Carrier {
            id,
            duplex: key.at("duplex").word(self.duplex.as_deref(), &duplexes)?,
            prefix: CyclicPrefix::Normal,
            bandwidth,
            ports: key.at("ports").one_of(self.ports.unwrap_or(1), &[1, 2, 4])?,
            phich_resource: key.at("phich_ng").word(self.phich_ng.as_deref(), &resources)?,
            phich_duration: key
                .at("phich_duration")
                .word(self.phich_duration.as_deref(), &durations)?,
        })
    }

    fn tdd(&self, key: &Key, duplex: Duplex) -> Checked<Option<TddPattern>> {
        let check = |name, value: Option<i64>, highest| match (duplex, value) {
            (Duplex::Fdd, None) => Ok(0),
            (Duplex::Fdd, Some(value)) => {
                Err(key.at(name).invalid(value, "needs duplex = \"tdd\""))
            }
            (Duplex::Tdd, _) => {
                let value = key.at(name).required(value, format_args!("0 to {highest}"))?;
                key.at(name).range(value, 0..=highest)
            }
        };
        let pattern = TddPattern {
            configuration: check("tdd_config", self.tdd_config, 6)?,
            special_subframe: check("special_subframe", self.special_subframe, 10)?,
        };
        Ok((duplex == Duplex::Tdd).then_some(pattern))
    }

    fn cfi(&self, key: &Key, _carrier: &Carrier) -> Checked<Vec<usize>> {
        match &self.cfi {
            None => Ok(vec![1]),
            Some(OneOrMany::One(cfi)) => Ok(vec![key.range(*cfi, 1..=3)?]),
            Some(OneOrMany::Many(list)) => key.list(list, 1..=10240, 1..=3),
        }
    }
}

impl CellConfig {
    /// What the cell broadcasts about itself.
    pub fn carrier(&self) -> &Carrier {
        &self.carrier
    }

    /// The base station's transmit antennas.
    pub fn antennas(&self) -> usize {
        self.antennas
    }

    /// The base station's receive antennas.
    pub fn rx_antennas(&self) -> usize {
        self.rx_antennas
    }

    /// The subframe that starts at sample 0.
    pub fn first_subframe(&self) -> Subframe {
        self.first_subframe
    }

    /// The length of a generated waveform.
    pub fn subframes(&self) -> usize {
        self.subframes
    }

    /// The control format indicator that the base station sends.
    pub(crate) fn cfi(&self, subframe: Subframe) -> usize {
        self.cfi[(subframe.0 - self.first_subframe.0) as usize % self.cfi.len()]
    }

    /// How many symbols from the start of `subframe` belong to the downlink.
    pub(crate) fn downlink_symbols(&self, subframe: Subframe) -> usize {
        self.tdd.map_or(SUBFRAME_SYMBOLS, |tdd| tdd.downlink_symbols(subframe))
    }
}

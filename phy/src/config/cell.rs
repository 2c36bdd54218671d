//! The `[cell]` and `[[scell]]` tables.

use serde::{Deserialize, Serialize};

use super::carriers::Role;
use super::key::{Checked, Key};
use super::uplink::{Access, CellUplink, CellUplinkSettings, PrachSettings};
use crate::carrier::MAX_ANTENNAS;
use crate::dci::FormatOptions;
use crate::downlink::control::{ControlRegion, phich};
use crate::downlink::csi_rs::CsiRs;
use crate::downlink::layout::SubframeLayout;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, TddPattern};
use crate::{Bandwidth, Carrier, CellId, CyclicPrefix, Duplex, PhichDuration, PhichResource};

/// An hour of signal.
const MAX_SUBFRAMES: usize = 3_600_000;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CellSettings {
    pub(super) id: Option<i64>,
    pub(super) n_rb: Option<i64>,
    pub(super) ports: Option<i64>,
    pub(super) antennas: Option<i64>,
    pub(super) rx_antennas: Option<i64>,
    pub(super) duplex: Option<String>,
    pub(super) tdd_config: Option<i64>,
    pub(super) special_subframe: Option<i64>,
    pub(super) cfi: Option<OneOrMany>,
    pub(super) sfn: Option<i64>,
    pub(super) subframes: Option<i64>,
    pub(super) phich_ng: Option<String>,
    pub(super) phich_duration: Option<String>,
    pub(super) p_b: Option<i64>,
    pub(super) mbsfn_subframes: Option<Vec<i64>>,
    pub(super) sib1: Option<String>,
    pub(super) prach: Option<PrachSettings>,
    pub(super) uplink: Option<CellUplinkSettings>,
    pub(super) downlink_only: Option<bool>,
    pub(super) pucch_group: Option<String>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(untagged, expecting = "expected a number from 1 to 3, or a list of them")]
pub(super) enum OneOrMany {
    One(i64),
    Many(Vec<i64>),
}

/// By subframe number, the CFI where RRC has fixed it.
pub(crate) type KnownCfi = [Option<usize>; 10];

/// A checked `[cell]` or `[[scell]]` table.
#[derive(Clone, Debug)]
pub struct CellConfig {
    /// Its place among the carriers. The primary one is 0.
    pub(crate) index: usize,
    /// How many carriers its UEs have, even in the scenario of one carrier's recording.
    pub(crate) carriers: usize,
    pub(crate) has_uplink: bool,
    /// The carrier whose PUCCH serves it.
    pub(crate) control_carrier: usize,
    pub(crate) carrier: Carrier,
    /// Transmit antennas.
    pub(crate) antennas: usize,
    pub(crate) rx_antennas: usize,
    pub(crate) tdd: Option<TddPattern>,
    /// Repeats from the first subframe on. If empty, each subframe has the lowest that it may.
    cfi: Vec<usize>,
    /// What some UE has been promised.
    fixed_cfi: KnownCfi,
    /// A bit for each number that MBSFN subframes have.
    pub(crate) mbsfn_subframes: u16,
    /// Those with power, of all UEs.
    pub(crate) csi_rs: Vec<CsiRs>,
    pub(crate) first_subframe: Subframe,
    pub(crate) subframes: usize,
    /// The row of TS 36.213 Table 5.2-1.
    pub(crate) p_b: usize,
    /// The transport block that the scheduler broadcasts as SIB1.
    pub(crate) sib1: Option<Vec<u8>>,
    pub(crate) uplink: CellUplink,
    pub(crate) access: Access,
    /// By m_i of the PHICH, the shortest PDCCH that has a common search space.
    common_symbols: [usize; 3],
}

impl CellSettings {
    pub(super) fn check(
        &self,
        Role { index, carriers, control_carrier }: Role,
    ) -> Checked<CellConfig> {
        let key = Key::of_carrier(index);
        let carrier = self.carrier(&key)?;
        let ports = carrier.ports;
        let tdd = self.tdd(&key, carrier.duplex)?;
        let antennas = self.antennas.unwrap_or(ports as i64);
        let sfn = key.at("sfn").range(self.sfn.unwrap_or(0), 0..=1023)?;
        let uplink = self.uplink.clone().unwrap_or_default();
        let mut cell = CellConfig {
            index,
            carriers,
            has_uplink: self.downlink_only != Some(true),
            control_carrier,
            carrier,
            antennas: key.at("antennas").range(antennas, ports..=MAX_ANTENNAS)?,
            rx_antennas: key.at("rx_antennas").one_of(self.rx_antennas.unwrap_or(2), &[1, 2, 4])?,
            tdd,
            cfi: self.cfi(&key.at("cfi"))?,
            fixed_cfi: KnownCfi::default(),
            mbsfn_subframes: self.mbsfn_subframes(&key.at("mbsfn_subframes"), tdd)?,
            csi_rs: Vec::new(),
            access: Access::default(),
            common_symbols: [0; 3],
            first_subframe: Subframe::of_frame(sfn as u16),
            subframes: key.at("subframes").range(self.subframes.unwrap_or(1), 1..=MAX_SUBFRAMES)?,
            p_b: key.at("p_b").range(self.p_b.unwrap_or((ports > 1).into()), 0..=3)?,
            uplink: uplink.check(&key.at("uplink"), &carrier)?,
            sib1: self.sib1.as_deref().map(|text| key.at("sib1").hex(text)).transpose()?,
        };
        cell.check_cfi(cell.subframes)?;
        let (region, layout) = (ControlRegion::new(&carrier), cell.layout_with_cfi(Subframe(0), 3));
        cell.common_symbols = [0, 1, 2].map(|phich_factor| {
            let mut lengths = layout.allowed_control_symbols();
            let enough = |&control_symbols: &usize| {
                region.cces(&SubframeLayout { control_symbols, phich_factor, ..layout }) >= 4
            };
            lengths.find(enough).unwrap_or(usize::MAX)
        });
        Ok(cell)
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

    /// MBSFN-SubframeConfig of TS 36.331 has no bit for the others.
    fn mbsfn_subframes(&self, key: &Key, tdd: Option<TddPattern>) -> Checked<u16> {
        let mut allowed = if tdd.is_some() { vec![3, 4, 7, 8, 9] } else { vec![1, 2, 3, 6, 7, 8] };
        allowed.retain(|&number| {
            tdd.is_none_or(|tdd| tdd.downlink_symbols(Subframe(number as u64)) > 0)
        });
        self.mbsfn_subframes.iter().flatten().enumerate().try_fold(0, |all, (index, &number)| {
            if allowed.is_empty() {
                return Err(key
                    .item(index)
                    .invalid(number, "this tdd_config has no subframe for MBSFN"));
            }
            Ok(all | 1 << key.item(index).one_of(number, &allowed)?)
        })
    }

    fn cfi(&self, key: &Key) -> Checked<Vec<usize>> {
        match &self.cfi {
            None => Ok(Vec::new()),
            Some(OneOrMany::One(cfi)) => Ok(vec![key.range(*cfi, 1..=3)?]),
            Some(OneOrMany::Many(list)) => key.list(list, 1..=10240, 1..=3),
        }
    }
}

impl CellConfig {
    /// The number of its carrier; 0 is the primary.
    pub fn index(&self) -> usize {
        self.index
    }

    /// N_TA offset (TS 36.211 §8.1): by how many of its samples the uplink's frames lead the
    /// downlink's at the base station.
    pub fn uplink_lead(&self) -> usize {
        self.tdd.map_or(0, |_| 624 * self.carrier.bandwidth.fft_size() / 2048)
    }

    /// What the cell broadcasts about itself.
    pub fn carrier(&self) -> &Carrier {
        &self.carrier
    }

    /// Whether it is the carrier on which UEs get access, system information and paging.
    pub fn is_primary(&self) -> bool {
        self.index == 0
    }

    /// Whether UEs send on it too.
    pub fn has_uplink(&self) -> bool {
        self.has_uplink
    }

    /// Whether it is the primary carrier or the PUCCH SCell.
    pub(crate) fn has_pucch(&self) -> bool {
        self.control_carrier == self.index
    }

    /// The path of its table.
    pub(crate) fn key(&self) -> Key {
        Key::of_carrier(self.index)
    }

    /// The path of the table that UE number `ue` has for this carrier.
    pub(crate) fn ue_key(&self, ue: usize) -> Key {
        let key = Key::root("ue").item(ue);
        if self.is_primary() { key } else { key.at("scell").item(self.index - 1) }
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

    /// How many symbols from the start of `subframe` belong to the downlink.
    pub(crate) fn downlink_symbols(&self, subframe: Subframe) -> usize {
        self.tdd.map_or(SUBFRAME_SYMBOLS, |tdd| tdd.downlink_symbols(subframe))
    }

    /// `subframe` as the base station sends it.
    pub(crate) fn layout(&self, subframe: Subframe) -> SubframeLayout {
        let layout = self.layout_with_cfi(subframe, 1);
        match self.written_cfi(subframe).or(self.fixed_cfi[subframe.number()]) {
            Some(cfi) => layout.with_cfi(cfi),
            None => SubframeLayout {
                control_symbols: *layout.allowed_control_symbols().start(),
                ..layout
            },
        }
    }

    pub(crate) fn layout_with_cfi(&self, subframe: Subframe, cfi: usize) -> SubframeLayout {
        let Self { carrier, p_b, mbsfn_subframes, .. } = *self;
        let (downlink_symbols, phich_factor) =
            (self.downlink_symbols(subframe), phich::factor(self.tdd, subframe));
        SubframeLayout {
            carrier,
            subframe,
            control_symbols: 0,
            downlink_symbols,
            phich_factor,
            p_b,
            mbsfn_subframes,
        }
        .with_cfi(cfi)
    }

    /// `layout`, with a longer PDCCH if the common search space needs one. `None` if no broadcast can be
    /// sent there.
    pub(crate) fn with_common_space(&self, layout: SubframeLayout) -> Option<SubframeLayout> {
        let control_symbols = layout.control_symbols.max(self.common_symbols[layout.phich_factor]);
        let may_change = self.fixed_cfi[layout.subframe.number()].is_none()
            && layout.allowed_control_symbols().contains(&control_symbols);
        let possible = self.is_primary()
            && !layout.is_mbsfn()
            && layout.downlink_symbols > 3
            && (may_change || control_symbols == layout.control_symbols);
        possible.then_some(SubframeLayout { control_symbols, ..layout })
    }

    /// Every shape that a downlink subframe takes among the first `count` subframes.
    pub(crate) fn layouts(&self, count: usize) -> impl Iterator<Item = SubframeLayout> {
        let indices = 0..count.min(10 * self.cfi.len().max(1)) as u64;
        let all = indices.map(|index| self.layout(self.first_subframe.after(index)));
        all.filter(|layout| layout.downlink_symbols > 0)
    }

    /// The most CCEs that a subframe of a link has.
    pub(super) fn scheduled_cces(&self) -> usize {
        let region = ControlRegion::new(&self.carrier);
        let possible = |layout: &SubframeLayout| {
            layout.allowed_control_symbols().contains(&layout.control_symbols)
        };
        let layouts = self.layouts(usize::MAX).filter(possible);
        let longest = layouts.map(|layout| self.with_common_space(layout).unwrap_or(layout));
        longest.map(|layout| region.cces(&layout)).max().unwrap_or(0)
    }

    /// Refuses a CFI that one of the first `count` subframes cannot have.
    pub(crate) fn check_cfi(&self, count: usize) -> Checked<()> {
        let forbidden = |layout: &SubframeLayout| {
            !layout.allowed_control_symbols().contains(&layout.control_symbols)
        };
        let Some(layout) = self.layouts(count).find(forbidden) else { return Ok(()) };
        let allowed: Vec<_> = (1..=3).filter(|&cfi| !forbidden(&layout.with_cfi(cfi))).collect();
        let index = layout.subframe.0 - self.first_subframe.0;
        let reason =
            format!("allowed in subframe {index}: {allowed:?} (TS 36.211 Tables 6.7-1, 6.9.3-1)");
        Err(self.key().at("cfi").invalid(layout.cfi(), reason))
    }

    /// Promises a UE that the subframes with this `number` have `cfi`.
    pub(super) fn fix_cfi(&mut self, key: &Key, number: usize, cfi: usize) -> Checked<()> {
        let promised = self.fixed_cfi[number].replace(cfi).unwrap_or(cfi);
        for layout in self.layouts(usize::MAX).filter(|layout| layout.subframe.number() == number) {
            let reason = match [promised, layout.cfi()].into_iter().find(|&other| other != cfi) {
                Some(other) => {
                    format!(
                        "{}.cfi or another UE gives subframe {number} a CFI of {other}",
                        self.key()
                    )
                }
                None if layout.allowed_control_symbols().contains(&layout.control_symbols) => {
                    continue;
                }
                None => {
                    format!("not allowed in subframe {number} (TS 36.211 Tables 6.7-1, 6.9.3-1)")
                }
            };
            return Err(key.invalid(cfi, reason));
        }
        Ok(())
    }

    fn written_cfi(&self, subframe: Subframe) -> Option<usize> {
        let index = (subframe.0 - self.first_subframe.0).checked_rem(self.cfi.len() as u64)?;
        Some(self.cfi[index as usize])
    }

    /// What the DCI formats of the common search space depend on.
    pub(crate) fn common_formats(&self) -> FormatOptions {
        FormatOptions::common(self.carrier.bandwidth.prbs(), self.carrier.ports, self.tdd)
    }
}

//! The `[[downlink]]` and `[[phich]]` entries: transmissions that a scenario spells out.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::UeDownlink;
use super::dci::DciSettings;
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::dci::{Field, Format, Layouts, PAGING_RNTI, SI_RNTI};
use crate::downlink::control::pdcch::{self, LEVELS};
use crate::downlink::control::{HarqIndicator, phich};
use crate::downlink::ledger::Ledger;
use crate::downlink::message::{Message, Place};
use crate::downlink::pdsch::{self, Block, Pdsch};
use crate::downlink::spdcch;
use crate::time::{Subframe, Tti, TtiLength};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct EntrySettings {
    subframe: Option<i64>,
    tti: Option<i64>,
    rnti: Option<i64>,
    control: ControlSettings,
    dci: DciSettings,
    payload: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct ControlSettings {
    level: Option<i64>,
    candidate: Option<i64>,
    set: Option<i64>,
    search_space: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IndicatorSettings {
    subframe: Option<i64>,
    group: Option<i64>,
    sequence: Option<i64>,
    ack: Option<bool>,
}

/// One DCI, with its data if it is an assignment.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    /// The addressee's place in the scenario; `None` for a broadcast.
    pub ue: Option<usize>,
    pub message: Message,
    pub data: Option<(Pdsch, Block, Vec<u8>)>,
}

fn check_subframe(key: &Key, subframe: Option<i64>, cell: &CellConfig) -> Checked<Subframe> {
    let key = key.at("subframe");
    let written = key.required(subframe, "a subframe, counted from the start of the file")?;
    let index = usize::try_from(written).ok().filter(|&index| index < cell.subframes);
    let index = index.ok_or_else(|| {
        key.invalid(
            written,
            format_args!("allowed: 0 to {}, below cell.subframes", cell.subframes - 1),
        )
    })?;
    let subframe = cell.first_subframe.after(index as u64);
    if cell.downlink_symbols(subframe) == 0 {
        return Err(key
            .invalid(written, "is an uplink subframe in this tdd_config (TS 36.211 Table 4.2-2)"));
    }
    Ok(subframe)
}

/// Checks the entries against the standard and each other, and puts them in order of time.
pub(crate) fn check_entries(
    settings: &[EntrySettings],
    cell: &CellConfig,
    ues: &[UeConfig],
) -> Checked<Vec<Entry>> {
    if settings.is_empty() {
        return Ok(Vec::new());
    }
    let mut timed = Vec::new();
    for (index, entry) in settings.iter().enumerate() {
        let key = Key::root("downlink").item(index);
        let (rnti, ue) = entry.addressee(&key, ues)?;
        timed.push((entry.tti(&key, cell, ue.map(|ue| &ues[ue].downlink))?, rnti, ue, key, entry));
    }
    timed.sort_by_key(|(tti, ..)| (tti.subframe(), tti.uplink_symbols().start));

    let mut ledger = Ledger::new(&cell.layout(cell.first_subframe));
    let mut block_sizes = HashMap::new();
    let mut entries = Vec::new();
    for (tti, rnti, index, key, entry) in timed {
        if tti.subframe() != ledger.layout.subframe {
            ledger.begin(&cell.layout(tti.subframe()));
        }
        let ue = index.map(|index| &ues[index].downlink);
        let (place, layouts) = entry.control.check(&key.at("control"), cell, ue, tti, &ledger)?;
        if !ledger.claim_control(ue, tti, place) {
            return Err(key
                .at("control")
                .error("this candidate overlaps another entry's control or data"));
        }
        let message = Message { tti, rnti, dci: entry.dci.check(&key.at("dci"), &layouts)?, place };
        let earlier_bits = block_sizes.entry((rnti, message.dci.get(Field::Harq))).or_default();
        let data = entry.data(&key, ue, &message, earlier_bits, &mut ledger)?;
        entries.push(Entry { ue: index, message, data });
    }
    Ok(entries)
}

impl EntrySettings {
    fn addressee(&self, key: &Key, ues: &[UeConfig]) -> Checked<(u16, Option<usize>)> {
        let key = key.at("rnti");
        let allowed: Vec<_> = ues.iter().map(|ue| ue.rnti).chain([PAGING_RNTI, SI_RNTI]).collect();
        let written = key.required(self.rnti, format_args!("{allowed:?}"))?;
        let index = allowed.iter().position(|&rnti| i64::from(rnti) == written);
        let index = index.ok_or_else(|| key.outside(written, &allowed))?;
        Ok((allowed[index], (index < ues.len()).then_some(index)))
    }

    /// An entry without `tti` is a 1 ms one.
    fn tti(&self, key: &Key, cell: &CellConfig, ue: Option<&UeDownlink>) -> Checked<Tti> {
        let subframe = check_subframe(key, self.subframe, cell)?;
        let Some(written) = self.tti else { return Ok(Tti::new(subframe, TtiLength::Subframe, 0)) };
        let length = ue.map(|ue| ue.tti_length).filter(|&length| length != TtiLength::Subframe);
        let key = key.at("tti");
        let length = length
            .ok_or_else(|| key.invalid(written, "this RNTI has 1 ms TTIs only; leave tti out"))?;
        let tti = Tti::new(subframe, length, key.range(written, 0..=length.per_subframe() - 1)?);
        if !cell.layout(subframe).has_control(tti) {
            let reason = "no DCI can be sent there: it lies past DwPTS or meets a PDCCH of four symbols (TS 36.211 §4)";
            return Err(key.invalid(written, reason));
        }
        Ok(tti)
    }

    fn data(
        &self,
        key: &Key,
        ue: Option<&UeDownlink>,
        message: &Message,
        earlier_bits: &mut Option<usize>,
        ledger: &mut Ledger,
    ) -> Checked<Option<(Pdsch, Block, Vec<u8>)>> {
        let dci = &message.dci;
        if dci.format().is_grant() {
            return match self.payload {
                Some(_) => Err(key.at("payload").error("an uplink grant has none")),
                None => Ok(None),
            };
        }
        let impossible = |why| key.at("dci").error(why);
        let pdsch = Pdsch::new(&ledger.layout, ue, message).map_err(impossible)?;
        let version = match dci.format() {
            Format::F1C => {
                pdsch::sib1_version(message.tti.subframe()).filter(|_| message.rnti == SI_RNTI)
            }
            _ => Some(dci.get(Field::Rv)),
        };
        let mcs = dci.get(Field::Mcs);
        let block = pdsch.block(mcs, version.unwrap_or(0), *earlier_bits);
        let block = block.map_err(|why| key.at("dci").at("mcs").invalid(mcs, why))?;
        *earlier_bits = Some(block.bits);
        let (_, taken) = ledger.survey(&pdsch).map_err(impossible)?;
        if !taken.is_empty() {
            return Err(key.error(format_args!(
                "its PDSCH overlaps another entry's control or data in PRBs {taken:?}"
            )));
        }
        ledger.claim_data(&pdsch);
        Ok(Some((pdsch, block, key.at("payload").payload(self.payload.as_deref(), block.bits)?)))
    }
}

impl ControlSettings {
    /// The candidate, and the formats that may be sent there.
    fn check(
        &self,
        key: &Key,
        cell: &CellConfig,
        ue: Option<&UeDownlink>,
        tti: Tti,
        ledger: &Ledger,
    ) -> Checked<(Place, Layouts)> {
        let level =
            key.at("level").one_of(key.at("level").required(self.level, "1, 2, 4, 8")?, &LEVELS)?;
        let number = key.at("candidate").range(self.candidate.unwrap_or(0), 0..=5)?;
        let spaces = [("ue", false), ("common", true)];
        let common = key
            .at("search_space")
            .word(self.search_space.as_deref(), &spaces[usize::from(ue.is_none())..])?;
        if common && tti.length() != TtiLength::Subframe {
            return Err(key
                .at("search_space")
                .invalid("common", "format 7 is only in the UE's own; allowed: \"ue\""));
        }
        let missing = |count: usize| {
            key.at("candidate")
                .invalid(number, format_args!("level {level} has {count} candidates here"))
        };

        if let Some(ue) = ue.filter(|_| tti.index() > 0) {
            let set = key.at("set").range(self.set.unwrap_or(0), 0..=ue.sets.len() - 1)?;
            let space = spdcch::SearchSpace { layout: &ledger.layout, ue, tti };
            let count =
                space.candidates().filter(|other| (other.set, other.level) == (set, level)).count();
            let place = Place::Spdcch(spdcch::Candidate { set, level, number });
            return if number < count {
                Ok((place, ue.short_formats[1].clone()))
            } else {
                Err(missing(count))
            };
        }
        if let Some(set) = self.set {
            return Err(key
                .at("set")
                .invalid(set, "this DCI is on the PDCCH, which has no sets; leave set out"));
        }
        let common_space = pdcch::SearchSpace::common(ledger.cces());
        let dedicated = |ue: &UeDownlink, counts| {
            pdcch::SearchSpace::dedicated(ue.rnti, tti.subframe(), counts, ledger.cces())
        };
        let (space, layouts) = match ue {
            None => (common_space, cell.common_formats().broadcast()),
            Some(_) if common => (common_space, cell.common_formats().fallback()),
            Some(ue) if tti.length() == TtiLength::Subframe => {
                (dedicated(ue, pdcch::SearchSpace::ONE_MILLISECOND), ue.formats.dedicated())
            }
            Some(ue) => (dedicated(ue, ue.pdcch_candidates), ue.short_formats[0].clone()),
        };
        let candidate = space.candidate(level, number);
        let candidate = candidate
            .ok_or_else(|| missing((0..).map_while(|m| space.candidate(level, m)).count()))?;
        Ok((Place::Pdcch(candidate), layouts))
    }
}

/// Checks the `[[phich]]` entries and puts them in order of time.
pub(crate) fn check_indicators(
    settings: &[IndicatorSettings],
    cell: &CellConfig,
) -> Checked<Vec<(Subframe, HarqIndicator)>> {
    let check = |(index, entry): (usize, &IndicatorSettings)| {
        let key = Key::root("phich").item(index);
        let subframe = check_subframe(&key, entry.subframe, cell)?;
        let last_group =
            phich::units(&cell.carrier, cell.layout(subframe).phich_factor).checked_sub(1);
        let last_group = last_group
            .ok_or_else(|| key.error("this subframe has no PHICH (TS 36.211 Table 6.9-1)"))?;
        let indicator = HarqIndicator {
            group: key.at("group").range(entry.group.unwrap_or(0), 0..=last_group)?,
            sequence: key.at("sequence").range(entry.sequence.unwrap_or(0), 0..=7)?,
            ack: key.at("ack").required(entry.ack, "true, false")?,
        };
        Ok((subframe, indicator))
    };
    let mut indicators = settings.iter().enumerate().map(check).collect::<Checked<Vec<_>>>()?;
    indicators.sort();
    let resource = |&(subframe, indicator): &(Subframe, HarqIndicator)| {
        (subframe, indicator.group, indicator.sequence)
    };
    if let Some(pair) = indicators.windows(2).find(|pair| resource(&pair[0]) == resource(&pair[1]))
    {
        let (_, group, sequence) = resource(&pair[0]);
        return Err(Key::root("phich").error(format_args!(
            "two entries use group {group}, sequence {sequence} of one subframe"
        )));
    }
    Ok(indicators)
}

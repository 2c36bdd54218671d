//! One scenario at each of the timings that `--compare` runs.

use anyhow::Result;
use stti_dsp::SimdLevel;
use stti_phy::config::{ConfigError, Scenario, Settings};
use stti_phy::station::Enb;
use stti_phy::time::TtiLength;
use toml::{Table, Value};

use crate::scenario::ScenarioFile;

/// The length of every UE's TTIs, both ways, and the K of n+K.
pub type Timing = (TtiLength, u64);

pub const TIMINGS: [Timing; 4] = [
    (TtiLength::Subframe, 4),
    (TtiLength::Subframe, 3),
    (TtiLength::Slot, 4),
    (TtiLength::Subslot, 4),
];

/// Without one of these it would be another timing, or another UE.
const ESSENTIAL: [&str; 4] = ["rnti", "dl_tti", "processing", "distance_m"];

pub struct Retimed {
    /// The scenario, or why it cannot have this timing.
    pub file: Result<ScenarioFile, ConfigError>,
    /// The keys that do not suit it.
    pub dropped: Vec<String>,
}

impl Retimed {
    /// A UE on subslots keeps its own timeline for them. The scenario's checks say which keys must
    /// go, so no list of them is kept here.
    pub fn new(level: SimdLevel, original: &ScenarioFile, (length, delay): Timing) -> Result<Self> {
        let mut root = Value::try_from(original.settings.for_recording(1))?;
        let ues = root.get_mut("ue").and_then(Value::as_array_mut).into_iter().flatten();
        for (table, ue) in ues.filter_map(Value::as_table_mut).zip(original.scenario.ues()) {
            if length != TtiLength::Subslot || ue.dl_tti() != length {
                table.insert("processing".into(), format!("n+{delay}").into());
            }
            table.insert("dl_tti".into(), length.to_string().into());
            table.remove("ul_tti");
            let secondary =
                table.get_mut("scell").and_then(Value::as_array_mut).into_iter().flatten();
            for table in secondary.filter_map(Value::as_table_mut) {
                table.retain(|key, _| !["dl_tti", "ul_tti", "processing"].contains(&key));
            }
        }
        let mut dropped = Vec::new();
        loop {
            let settings: Settings = root.clone().try_into()?;
            let scenario = Scenario::new(&settings)
                .and_then(|scenario| Enb::new(level, &scenario).map(|_| scenario));
            match scenario.as_ref().err().and_then(|error| drop_key(&mut root, error.key())) {
                Some(key) => dropped.push(key),
                None => {
                    let path = original.path.clone();
                    let file = scenario.map(|scenario| ScenarioFile { path, settings, scenario });
                    return Ok(Self { file, dropped });
                }
            }
        }
    }
}

/// Removes the UE's key at `path`, such as `ue[0].spucch.set[1].n3`, and returns what it has removed.
fn drop_key(root: &mut Value, path: &str) -> Option<String> {
    let (index, mut rest) = item(path, "ue")?;
    let ue = root.get_mut("ue")?.get_mut(index)?;
    // What a secondary carrier does not state, it has from the primary.
    if let Some((carrier, inner)) = item(rest, "scell") {
        let own = ue.get_mut("scell").and_then(|list| list.get_mut(carrier)?.as_table_mut());
        if let Some(key) = own.and_then(|own| remove(own, inner)) {
            return Some(format!("ue[{index}].scell[{carrier}].{key}"));
        }
        rest = inner;
    }
    let ue = ue.as_table_mut().filter(|_| !ESSENTIAL.contains(&rest))?;
    remove(ue, rest).map(|key| format!("ue[{index}].{key}"))
}

/// Splits `list[index].rest`.
fn item<'a>(path: &'a str, list: &str) -> Option<(usize, &'a str)> {
    let (index, rest) = path.strip_prefix(list)?.strip_prefix('[')?.split_once("].")?;
    Some((index.parse().ok()?, rest))
}

/// A list goes as a whole, and so does a table that is at fault for a key that it lacks.
fn remove(table: &mut Table, path: &str) -> Option<String> {
    let (name, rest) = path.split_at(path.find(['.', '[']).unwrap_or(path.len()));
    let inner = table.get_mut(name)?.as_table_mut().zip(rest.strip_prefix('.'));
    match inner.and_then(|(inner, rest)| remove(inner, rest)) {
        Some(key) => Some(format!("{name}.{key}")),
        None => table.remove(name).map(|_| name.to_owned()),
    }
}

//! The TTI lengths that a UE has on how many carriers (TS 36.331 STTI-SupportedCombinations-r15).
//! A scenario is one band combination.

use std::collections::BTreeMap;
use std::iter::zip;

use serde::{Deserialize, Serialize};

use crate::config::key::{Checked, Key};
use crate::config::{Scenario, UeConfig};
use crate::time::TtiLength;

/// Symbols down and up, and then those of a secondary PUCCH group that differs.
const NAMES: [&str; 6] = ["22", "77", "27", "22-27", "77-22", "77-27"];

/// DL-UL-CCs-r15.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CountSettings {
    dl: Option<i64>,
    ul: Option<i64>,
}

pub(super) type Combinations = BTreeMap<String, Vec<CountSettings>>;

/// The most carriers down and up: one pair for all groups together, or one for each.
fn limits(key: &Key, name: &str, list: &[CountSettings]) -> Checked<Vec<[usize; 2]>> {
    if !NAMES.contains(&name) {
        return Err(key.outside(name, NAMES));
    }
    let (key, groups) = (key.at(name), name.split('-').count());
    if !(1..=groups).contains(&list.len()) {
        let allowed = if groups == 1 { "1" } else { "1 or 2" };
        return Err(key.error(format_args!("has {} elements; allowed: {allowed}", list.len())));
    }
    let pair = |(index, counts): (usize, &CountSettings)| {
        let count = |name, count| {
            let key = key.item(index).at(name);
            key.range(key.required(count, "1 to 32")?, 1..=32)
        };
        Ok([count("dl", counts.dl)?, count("ul", counts.ul)?])
    };
    list.iter().enumerate().map(pair).collect()
}

fn name_of(ue: &UeConfig) -> Option<&'static str> {
    match (ue.dl_tti(), ue.ul_tti) {
        (TtiLength::Subframe, _) => None,
        (_, TtiLength::Subslot) => Some("22"),
        (TtiLength::Subslot, _) => Some("27"),
        _ => Some("77"),
    }
}

/// Refuses UE number `index` unless `stated`, the table at `key`, has its short-TTI carriers.
pub(super) fn check(
    key: &Key,
    stated: &Combinations,
    carriers: &[Scenario],
    index: usize,
) -> Checked<()> {
    let declared = stated.iter().map(|(name, list)| Ok((name.as_str(), limits(key, name, list)?)));
    let declared = declared.collect::<Checked<BTreeMap<_, _>>>()?;

    let short = || carriers.iter().filter(|one| one.ues[index].dl_tti() != TtiLength::Subframe);
    let leaders: Vec<_> = short().filter(|one| one.cell.has_pucch()).collect();
    let Some(last) = leaders.last() else { return Ok(()) };
    let mut names: Vec<_> = leaders.iter().filter_map(|one| name_of(&one.ues[index])).collect();
    names.dedup();
    let name = names.join("-");
    let refuse = |at: &Scenario, reason: String| {
        Err(at.cell.ue_key(index).at("dl_tti").invalid(at.ues[index].dl_tti().to_string(), reason))
    };
    let Some(limits) = declared.get(name.as_str()) else {
        return refuse(last, format!("needs combination {name}, which {key} lacks"));
    };

    let mut counts = vec![[0; 2]; limits.len()];
    for carrier in short() {
        let place = usize::from(carrier.cell.control_carrier > 0).min(limits.len() - 1);
        let ways = zip([("dl", true), ("ul", carrier.cell.has_uplink)], limits[place]);
        for (((way, has), limit), count) in zip(ways, &mut counts[place]) {
            *count += usize::from(has);
            if *count > limit {
                let key = key.at(&name).item(place).at(way);
                return refuse(
                    carrier,
                    format!("makes {count} such carriers, but {key} = {limit}"),
                );
            }
        }
    }
    Ok(())
}

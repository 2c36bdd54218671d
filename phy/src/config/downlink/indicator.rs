//! The `[[phich]]` entries.

use serde::{Deserialize, Serialize};

use super::entry::check_subframe;
use crate::config::CellConfig;
use crate::config::key::{Checked, Key};
use crate::downlink::control::{HarqIndicator, phich};
use crate::time::Subframe;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IndicatorSettings {
    subframe: Option<i64>,
    group: Option<i64>,
    sequence: Option<i64>,
    ack: Option<bool>,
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

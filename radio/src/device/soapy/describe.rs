//! What a device says of itself.

use soapysdr::{Direction, Range};

use super::radio::Radio;
use super::{fact, mega, prefix};
use crate::device::Fact;

/// More ranges than this are summed up by their ends.
const LISTED_RANGES: usize = 8;

/// Ranges in millions, with their unit.
pub(super) fn ranges(ranges: &[Range], unit: &str) -> String {
    let span = |low: f64, high: f64| {
        if low == high { mega(low).to_string() } else { format!("{} to {}", mega(low), mega(high)) }
    };
    if ranges.len() > LISTED_RANGES {
        let low = ranges.iter().map(|range| range.minimum).fold(f64::INFINITY, f64::min);
        let high = ranges.iter().map(|range| range.maximum).fold(0.0, f64::max);
        return format!("{} {unit}, in {} steps", span(low, high), ranges.len());
    }
    let spans: Vec<_> = ranges.iter().map(|range| span(range.minimum, range.maximum)).collect();
    if spans.is_empty() { String::new() } else { format!("{} {unit}", spans.join(", ")) }
}

impl Radio {
    /// A driver that gives no range answers with an empty one.
    pub(super) fn gain_range(&self, direction: Direction) -> Option<Range> {
        self.device.gain_range(direction, 0).ok().filter(|range| range.minimum < range.maximum)
    }

    pub(super) fn channels(&self, direction: Direction) -> Option<usize> {
        let count = |direction| self.device.num_channels(direction).unwrap_or(0);
        (count(Direction::Rx) + count(Direction::Tx) > 0).then(|| count(direction))
    }

    pub(super) fn master_clock_hz(&self) -> Option<f64> {
        self.device.get_master_clock_rate().ok().filter(|&rate_hz| rate_hz > 0.0)
    }

    /// Which device this is.
    pub(super) fn names(&self) -> Vec<Fact> {
        let mut facts = vec![
            fact("driver", self.identity.get("driver").unwrap_or_default()),
            fact("hardware", self.device.hardware_key().unwrap_or_default()),
            fact("serial", self.identity.get("serial").unwrap_or_default()),
            fact("preset", self.preset.name),
        ];
        facts.retain(|(_, value)| !value.is_empty());
        facts
    }

    pub(super) fn offers(&self) -> Vec<Fact> {
        let device = &self.device;
        let mut facts = self.names();
        let mut offer = |name: &str, value: Option<String>| {
            let value = value.filter(|value| !value.is_empty());
            facts.push(fact(name, value.as_deref().unwrap_or("not stated")));
        };
        let list = |names: Result<Vec<String>, _>| Some(names.ok()?.join(", "));
        for direction in [Direction::Rx, Direction::Tx] {
            let name = |what: &str| format!("{}_{what}", prefix(direction));
            let spans = |found: Result<Vec<Range>, _>, unit| Some(ranges(&found.ok()?, unit));
            let channels = self.channels(direction);
            offer(&name("channels"), channels.map(|count| count.to_string()));
            if channels == Some(0) {
                continue;
            }
            offer(&name("rates"), spans(device.get_sample_rate_range(direction, 0), "Msps"));
            offer(&name("frequencies"), spans(device.frequency_range(direction, 0), "MHz"));
            offer(&name("bandwidths"), spans(device.bandwidth_range(direction, 0), "MHz"));
            let gains = self.gain_range(direction);
            offer(&name("gains"), gains.map(|db| format!("{} to {} dB", db.minimum, db.maximum)));
            offer(&name("antennas"), list(device.antennas(direction, 0)));
        }
        offer("master_clock", self.master_clock_hz().map(|hz| format!("{} MHz", mega(hz))));
        offer("clock_sources", list(device.list_clock_sources()));
        offer("time_sources", list(device.list_time_sources()));
        // Only their names: reading a GPS sensor can take seconds.
        offer("sensors", list(device.list_sensors()));
        facts
    }
}

//! The downlink as a whole, over configurations that are drawn from the entire key table.

mod draw;
mod entries;
mod false_dcis;
mod overlap;
mod reference_channels;
mod refusals;
mod round_trip;

use std::sync::LazyLock;

use stti_dsp::{Complex32, SimdLevel};

use super::{DciReport, Event, Interests, Monitor};
use crate::Numerology;
use crate::config::{ConfigError, Scenario, Settings};
use crate::station::DownlinkGenerator;

type Samples = Vec<Vec<Complex32>>;

/// A cell with its UEs, and the same with entries.
struct Case {
    text: String,
    bare: Scenario,
    filled: Scenario,
}

static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let case = |seed| {
        let text = draw::scenario(seed);
        let bare = check(&text).unwrap_or_else(|why| panic!("{why}\n{text}"));
        Case { filled: entries::fill(seed, &text, &bare), text, bare }
    };
    (0..80).map(case).collect()
});

fn check(text: &str) -> Result<Scenario, ConfigError> {
    Scenario::new(&toml::from_str::<Settings>(text).unwrap_or_else(|why| panic!("{why}\n{text}")))
}

fn generate(scenario: &Scenario) -> Samples {
    let mut generator = DownlinkGenerator::new(SimdLevel::detect(), scenario, 1).unwrap();
    let mut samples = vec![Vec::new(); scenario.cell.antennas];
    while let Some(subframe) = generator.next_subframe() {
        samples.iter_mut().zip(subframe).for_each(|(all, more)| all.extend_from_slice(more));
    }
    samples
}

fn decode(scenario: &Scenario, samples: &Samples, mut found: impl FnMut(&DciReport<'_>)) {
    let interests = Interests { scenario: Some(scenario), ..Interests::default() };
    let numerology = Numerology::of(scenario.cell.carrier.bandwidth);
    let mut monitor = Monitor::new(SimdLevel::detect(), numerology, samples.len(), &interests);
    let mut report = |event: Event<'_>| {
        if let Event::Dci(report) = event {
            found(&report);
        }
    };
    monitor.push(&samples.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut report);
    monitor.finish(report);
}

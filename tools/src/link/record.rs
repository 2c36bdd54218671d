//! `--record`: what each end of a link receives, and the scenario that replays it.

use std::path::{Path, PathBuf};

use anyhow::Result;
use stti_dsp::Complex32;
use stti_phy::config::Settings;
use stti_phy::station::UplinkEntry;
use stti_radio::air::Place;
use stti_radio::pipeline::WriteBehind;
use stti_radio::recording::{Format, Writer};
use stti_radio::{Error, Sink};

use super::Arguments;
use super::conditions::noise_variance;
use crate::output::Output;
use crate::recording::{self, Content};
use crate::scenario::ScenarioFile;

/// The recording of one carrier.
pub struct Recorder<'a> {
    stem: PathBuf,
    file: &'a ScenarioFile,
    carrier: usize,
    /// Each with the place that it records.
    streams: Vec<(Place, WriteBehind<Writer>)>,
    entries: Settings,
}

impl<'a> Recorder<'a> {
    /// A secondary carrier has its number after the `stem`.
    pub fn new(
        stem: &Path,
        file: &'a ScenarioFile,
        carrier: usize,
        Arguments { conditions, duration, .. }: &Arguments,
    ) -> Result<Self> {
        let number = if carrier == 0 { String::new() } else { format!("-{carrier}") };
        let (stem, scenario) = (recording::suffixed(stem, &number), file.scenario.carrier(carrier));
        let (cell, ue) = (scenario.cell(), &scenario.ues()[0]);
        let lowest_snr_db = conditions.snr_db(0.0).min(conditions.snr_db(1.0));
        let create = |name, place, receiver, channels| {
            let content = Content {
                description: &format!(
                    "Simulated LTE short-TTI {name}, as the {receiver} receives it"
                ),
                carrier,
                channels,
                format: Format::CI16,
                noise_variance: noise_variance(cell.carrier().bandwidth, lowest_snr_db),
            };
            let path = recording::suffixed(&stem, &format!("-{name}"));
            anyhow::Ok((
                place,
                WriteBehind::new(recording::create(&path, file, &content)?, channels)?,
            ))
        };
        let mut streams =
            vec![create("downlink", Place::Terminal(0), "first UE", ue.rx_antennas())?];
        if cell.has_uplink() {
            streams.push(create("uplink", Place::Base, "base station", cell.rx_antennas())?);
        }
        let entries = file.settings.for_recording(*duration).of_carrier(carrier);
        Ok(Self { stem, file, carrier, streams, entries })
    }

    /// Takes what any station has received.
    pub fn write(
        &mut self,
        place: Place,
        time: i64,
        samples: &[&[Complex32]],
    ) -> Result<(), Error> {
        // A recording of the uplink starts with its first subframe, which in TDD comes before time 0.
        let cell = self.file.scenario.carrier(self.carrier).cell();
        let time = time + if place == Place::Base { cell.uplink_lead() as i64 } else { 0 };
        let stream = self.streams.iter_mut().find(|(recorded, _)| *recorded == place);
        stream.map_or(Ok(()), |(_, writer)| writer.write(time, samples))
    }

    pub fn add(&mut self, entry: &UplinkEntry) {
        self.entries.add_uplink_entry(self.file.scenario.carrier(self.carrier).cell(), entry);
    }

    pub fn finish(self, output: &mut Output) -> Result<()> {
        let scenario = self.file.save_beside(&self.stem, &self.entries)?;
        let mut writers = self.streams.into_iter().map(|(_, writer)| writer);
        writers.try_for_each(|writer| recording::finish(writer.finish()?, Some(&scenario), output))
    }
}

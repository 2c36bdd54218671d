//! `--record`: what each end of a link receives, and the scenario that replays it.

use std::path::Path;

use anyhow::Result;
use stti_phy::config::Settings;
use stti_radio::air::Taps;
use stti_radio::pipeline::WriteBehind;
use stti_radio::recording::{Format, Writer};

use crate::output::Output;
use crate::recording::{self, Content};
use crate::scenario::ScenarioFile;

pub struct Recorder<'a> {
    stem: &'a Path,
    downlink: WriteBehind<Writer>,
    uplink: WriteBehind<Writer>,
}

impl<'a> Recorder<'a> {
    pub fn new(stem: &'a Path, file: &ScenarioFile, noise_variance: f32) -> Result<Self> {
        let create = |suffix, description, channels| {
            let content = Content { description, channels, format: Format::CI16, noise_variance };
            let writer = recording::create(&recording::suffixed(stem, suffix), file, &content)?;
            anyhow::Ok(WriteBehind::new(writer, channels)?)
        };
        let (cell, ue) = (file.scenario.cell(), &file.scenario.ues()[0]);
        Ok(Self {
            stem,
            downlink: create(
                "-downlink",
                "Simulated LTE short-TTI downlink, as the first UE receives it",
                ue.rx_antennas(),
            )?,
            uplink: create(
                "-uplink",
                "Simulated LTE short-TTI uplink, as the base station receives it",
                cell.rx_antennas(),
            )?,
        })
    }

    pub fn taps(&mut self) -> Taps<'_> {
        Taps::new(Some(&mut self.uplink), Some(&mut self.downlink))
    }

    pub fn finish(
        self,
        file: &ScenarioFile,
        entries: &Settings,
        output: &mut Output,
    ) -> Result<()> {
        let scenario = file.save_beside(self.stem, entries)?;
        [self.downlink, self.uplink]
            .into_iter()
            .try_for_each(|writer| recording::finish(writer.finish()?, Some(&scenario), output))
    }
}

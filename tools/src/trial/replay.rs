//! The scenario that goes with a trial's recording.

use std::path::Path;

use anyhow::Result;
use stti_phy::config::Settings;
use stti_phy::station::UplinkEntry;

use super::Station;
use crate::output::{self, Output};
use crate::recording;
use crate::scenario::ScenarioFile;

/// A minute of subslots for one UE. The entries are held in memory.
const MAX_ENTRIES: u64 = 360_000;

pub struct Replay<'a> {
    file: &'a ScenarioFile,
    settings: Settings,
    entries: u64,
}

impl<'a> Replay<'a> {
    pub fn new(file: &'a ScenarioFile) -> Self {
        Self { file, settings: file.settings.for_recording(1), entries: 0 }
    }

    pub fn add(&mut self, entry: &UplinkEntry) {
        self.entries += 1;
        if self.entries <= MAX_ENTRIES {
            self.settings.add_uplink_entry(self.file.scenario.cell(), entry);
        }
    }

    /// Closes the station's recording, whatever else fails, and writes the scenario beside it.
    pub fn finish(self, stem: &Path, station: &mut Station, output: &mut Output) -> Result<()> {
        let Some((writer, dropped)) = station.spool.take().map(|spool| spool.finish()) else {
            return Ok(());
        };
        let scenario = self.file.save_beside(stem, &self.settings);
        let closed = recording::finish(writer, scenario.as_deref().ok(), output);
        if let dropped @ 1.. = dropped? {
            output::notice(format_args!("the disk was too slow for {dropped} samples"));
        }
        if let missing @ 1.. = station.books.lost_entries + self.entries.saturating_sub(MAX_ENTRIES)
        {
            output::notice(format_args!(
                "the scenario lacks {missing} uplink entries; it holds {MAX_ENTRIES} at most"
            ));
        }
        closed.and(scenario.map(drop))
    }
}

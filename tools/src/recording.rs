//! The recordings that commands write.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;
use stti_radio::recording::{Format, WriteOptions, Writer};

use crate::output::{self, Output};
use crate::scenario::ScenarioFile;

/// Full scale lies 18 dB above the mean, out of reach of OFDM's peaks.
const CREST_FACTOR: f32 = 8.0;

/// `stem` with `suffix` after whatever it ends in.
pub fn suffixed(stem: &Path, suffix: &str) -> PathBuf {
    let mut name = stem.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// What a new recording holds.
pub struct Content<'a> {
    pub description: &'a str,
    pub carrier: usize,
    pub channels: usize,
    pub format: Format,
    /// Per sample, on top of a fully loaded carrier.
    pub noise_variance: f32,
}

pub fn create(stem: &Path, file: &ScenarioFile, content: &Content<'_>) -> Result<Writer> {
    let bandwidth = file.scenario.carrier(content.carrier).cell().carrier().bandwidth;
    let mut options = WriteOptions::new(bandwidth.sample_rate_hz(), content.channels);
    options.format = content.format;
    options.full_scale =
        CREST_FACTOR * (bandwidth.subcarriers() as f32 + content.noise_variance).sqrt();
    options.description = Some(content.description.to_owned());
    options.inputs.extend(file.path.clone());
    Ok(Writer::create(stem, &options)?)
}

/// The `recording` event.
#[derive(Serialize)]
struct Recorded {
    path: String,
    samples: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    scenario: Option<String>,
}

/// Closes a recording and reports it, with the `scenario` that was written for it.
pub fn finish(writer: Writer, scenario: Option<&Path>, output: &mut Output) -> Result<()> {
    let path = writer.metadata_path().display().to_string();
    let written = writer.finish()?;
    if written.clipped > 0 {
        output::notice(format_args!(
            "{path}: {} samples were clipped at full scale",
            written.clipped
        ));
    }
    let scenario = scenario.map(|path| path.display().to_string());
    let replay = scenario.as_ref().map(|scenario| format!("; its scenario is {scenario}"));
    output.line(format_args!(
        "Wrote {path} ({} samples){}",
        written.samples,
        replay.unwrap_or_default()
    ));
    output.event("recording", &Recorded { path, samples: written.samples, scenario });
    Ok(())
}

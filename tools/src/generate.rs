//! `stti generate`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use serde_json::json;
use stti_dsp::{Complex32, SimdLevel, Views};
use stti_phy::station::{self, DownlinkGenerator};
use stti_phy::uplink;
use stti_radio::Sink;
use stti_radio::recording::Format;

use crate::Verdict;
use crate::output::{self, Output};
use crate::recording::{self, Content};
use crate::scenario::ScenarioFile;

/// Write a scenario's waveform as a SigMF recording, one channel per antenna
///
/// Without explicit entries, the scheduler fills cell.subframes with full-buffer traffic.
#[derive(clap::Args)]
pub struct Arguments {
    /// The scenario, a TOML file
    scenario: PathBuf,

    /// Write STEM.sigmf-meta and STEM.sigmf-data
    #[arg(short, long, value_name = "STEM")]
    output: PathBuf,

    /// Write what the UEs send. Scheduled entries are listed in STEM.toml
    #[arg(long)]
    uplink: bool,

    /// Which of the scenario's carriers to write; 0 is the primary
    #[arg(long, value_name = "N")]
    carrier: Option<usize>,

    /// How samples are stored: cf32 or ci16
    #[arg(long, default_value = "cf32")]
    format: Format,

    /// Chooses the scheduled payloads
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

enum Generator {
    Downlink(Box<DownlinkGenerator>),
    Uplink(Box<uplink::Generator>),
}

impl Generator {
    fn next_subframe(&mut self) -> Option<Views<&[Complex32]>> {
        match self {
            Self::Downlink(generator) => generator.next_subframe(),
            Self::Uplink(generator) => {
                generator.next_subframe().map(|planes| planes.views(0..planes.length()))
            }
        }
    }
}

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let file = ScenarioFile::load(&arguments.scenario)?.narrow(arguments.carrier)?;
    file.mention_variants();
    let (scenario, cell) = (&file.scenario, file.scenario.cell());
    if arguments.uplink && !cell.has_uplink() {
        bail!("--uplink: carrier {} of {} is downlink_only", cell.index(), file.name());
    }
    let mut scheduled = None;
    let (mut generator, channels, direction) = if arguments.uplink {
        let generator = file.blame(if scenario.has_uplink_entries() {
            uplink::Generator::new(level, scenario)
        } else {
            station::scheduled_uplink(
                level,
                scheduled.insert(file.settings.for_recording(cell.subframes())),
                arguments.seed,
            )
        })?;
        let channels = generator.antennas();
        (Generator::Uplink(generator.into()), channels, "uplink")
    } else {
        if scenario.has_uplink_entries() && !scenario.has_downlink_entries() {
            output::notice("writing the downlink; the [[uplink]] entries need --uplink");
        }
        let generator = file.blame(DownlinkGenerator::new(level, scenario, arguments.seed))?;
        (Generator::Downlink(generator.into()), cell.antennas(), "downlink")
    };

    let carrier = cell.carrier();
    let description = format!(
        "Generated LTE {direction} of cell {}, {} MHz",
        carrier.id,
        carrier.bandwidth.megahertz()
    );
    let content = Content {
        description: &description,
        carrier: 0,
        channels,
        format: arguments.format,
        noise_variance: 0.0,
    };
    let mut writer = recording::create(&arguments.output, &file, &content)?;
    let entries =
        scheduled.map(|settings| file.save_beside(&arguments.output, &settings)).transpose()?;
    let (bar, mut time) = (output::progress(Some(cell.subframes() as u64)), 0);
    while let Some(samples) = generator.next_subframe() {
        writer.write(time, &samples)?;
        time += samples[0].len() as i64;
        bar.inc(1);
    }
    bar.finish_and_clear();
    recording::finish(writer, entries.as_deref(), output)?;
    output.event(
        "summary",
        &json!({ "subframes": cell.subframes(), "channels": channels, "simd": level.name() }),
    );
    Ok(Verdict::Done)
}

//! `stti play`.

mod feed;
mod player;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Result, ensure};
use serde_json::json;
use stti_dsp::{Planes, SimdLevel};
use stti_radio::recording::Reader;
use stti_radio::{Source, live};

use self::feed::{Feed, PIECE_SAMPLES};
use self::player::Player;
use super::{Job, samples};
use crate::output::{self, Output, rounded};
use crate::{Verdict, capture, device, quantity};

/// The highest peak of I or Q that is sent. The radio's interpolation overshoots between samples.
const CEILING_DBFS: f64 = -3.0;

/// Transmit a recording, one channel per antenna
///
/// It is sent at its own sample rate, with silence where it has gaps. A recording whose peak is
/// above -3 dB of full scale is turned down to that, and none is turned up. A pipe cannot be
/// measured first, and is turned down by 3 dB.
///
/// Transmitting needs a licence, or cables and shielding.
#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    capture: capture::Arguments,

    /// The carrier, such as 2.68GHz. It is never taken from the recording
    #[arg(long, value_name = "HZ", value_parser = quantity::frequency)]
    freq: f64,

    /// The transmitter's gain. There is no default
    #[arg(long, value_name = "DB", value_parser = quantity::decibels, allow_hyphen_values = true)]
    tx_gain: f64,

    /// Start again at the end, without a break, until --duration or Ctrl-C
    #[arg(long)]
    repeat: bool,

    /// Stop after this long, such as 500ms or 2s
    #[arg(long, value_name = "T", value_parser = quantity::duration)]
    duration: Option<f64>,

    /// Change the samples' level by this much, whatever their peak; what clips is counted
    #[arg(long, value_name = "DB", value_parser = quantity::decibels, allow_hyphen_values = true)]
    scale: Option<f64>,

    #[command(flatten)]
    radio: device::Arguments,
}

/// The largest I or Q before time `limit`, in decibels of full scale.
fn peak_dbfs(mut reader: Reader, limit: Option<i64>, stop: &AtomicBool) -> Result<f64> {
    let mut samples = Planes::new(reader.info().channels, PIECE_SAMPLES);
    let bar = output::progress(reader.info().length).with_message("finding the peak");
    let mut peak = 0_f32;
    while !stop.load(Relaxed) {
        let block = reader.read(&mut samples.views_mut(0..PIECE_SAMPLES))?;
        let Some(block) = block.filter(|block| limit.is_none_or(|limit| block.time < limit)) else {
            break;
        };
        let values = samples.views(0..block.length).into_iter().flatten();
        peak = values.fold(peak, |peak, value| peak.max(value.re.abs().max(value.im.abs())));
        bar.inc(block.length as u64);
    }
    bar.finish_and_clear();
    Ok(20.0 * f64::from(peak).log10())
}

/// Chooses the scale in decibels, and says why.
fn choose_scale(asked_db: Option<f64>, peak_dbfs: Option<f64>, output: &mut Output) -> f64 {
    let (scale_db, reason) = match (asked_db, peak_dbfs) {
        (Some(asked), _) => (asked, "as --scale says".into()),
        (None, Some(peak)) => {
            ((CEILING_DBFS - peak).min(0.0), format!("for a peak at {peak:.1} dB of full scale"))
        }
        (None, None) => (CEILING_DBFS, "since the peak of a pipe is not known".into()),
    };
    output.line(format_args!("The level is changed by {scale_db:.1} dB, {reason}"));
    let peak_dbfs = peak_dbfs.map(|peak| rounded(peak, 2));
    output.event("level", &json!({ "scale_db": rounded(scale_db, 2), "peak_dbfs": peak_dbfs }));
    scale_db
}

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let Arguments { capture, repeat, .. } = arguments;
    let reader = capture.open()?;
    let (mut info, name) = (reader.info(), capture.path.display());
    let is_file = info.length.is_some();
    ensure!(info.length != Some(0), "{name}: has no samples");
    ensure!(is_file || !repeat, "{name}: --repeat needs a file, since a pipe is read only once");
    let band = (arguments.freq, info.channels);
    let settings = arguments.radio.settings(info.rate_hz, band, Some((band, arguments.tx_gain)))?;
    let limit = arguments.duration.map(|seconds| samples(seconds, info.rate_hz));

    let peak = match is_file && arguments.scale.is_none() {
        true => Some(peak_dbfs(capture.open()?, limit, &settings.stop)?),
        false => None,
    };
    ensure!(!settings.stop.load(Relaxed), "stopped before anything was sent");
    let mut options = live::Options::default();
    options.transmit_scale = 10_f32.powf(choose_scale(arguments.scale, peak, output) as f32 / 20.0);

    let feed = Feed::start(reader, repeat.then(|| capture.clone()))?;
    let device = device::open(&settings, output)?;
    info.length = info.length.filter(|_| !repeat);
    let mut player = Player::new(feed, info, limit, device.pace, settings.stop.clone());
    let (outcome, faults) = super::run(device, &mut player, &options);

    let (played, duration_s) = (player.position(), player.position() as f64 / info.rate_hz);
    output.line(format_args!("Played {duration_s:.3} s ({played} samples)\nRadio: {faults}"));
    output.event(
        "summary",
        &json!({ "samples": played, "duration_s": duration_s, "radio": faults, "simd": level.name() }),
    );
    outcome?;
    Ok(Verdict::Done)
}

use std::fs::{self, File};
use std::iter::zip;
use std::process::Stdio;

use serde_json::json;
use stti_dsp::Complex32;

use crate::harness::Radio;
use crate::{DRIVERS, common};

const PLAY: &str = "play --freq 2.68GHz --tx-gain 10 --json";

/// Writes the recording `tone`, which lacks `gap` samples after its first 5000, and returns it
/// with silence in their place.
fn tone(radio: &Radio, amplitude: f32, gap: usize) -> Vec<Complex32> {
    let mut samples: Vec<_> =
        (0..12_345).map(|n| Complex32::from_polar(amplitude, 0.01 * n as f32)).collect();
    let parts = samples.iter().flat_map(|sample| [sample.re, sample.im]);
    let bytes: Vec<_> = parts.flat_map(f32::to_le_bytes).collect();
    fs::write(radio.path("tone.sigmf-data"), bytes).unwrap();
    let metadata = json!({
        "global": { "core:datatype": "cf32_le", "core:sample_rate": 1.92e6 },
        "captures": [
            { "core:sample_start": 0, "core:global_index": 0 },
            { "core:sample_start": 5000, "core:global_index": 5000 + gap },
        ],
    });
    fs::write(radio.path("tone.sigmf-meta"), metadata.to_string()).unwrap();
    samples.splice(5000..5000, vec![Complex32::ZERO; gap]);
    samples
}

/// Panics unless all that was sent between silences is `expected` times `gain`.
#[track_caller]
fn assert_sent(radio: &Radio, expected: &[Complex32], gain: f32) {
    let (sent, sounds) = (radio.sent(), |sample: &Complex32| *sample != Complex32::ZERO);
    let sent =
        &sent[sent.iter().position(sounds).unwrap()..=sent.iter().rposition(sounds).unwrap()];
    assert_eq!(sent.len(), expected.len());
    assert_eq!(zip(sent, expected).position(|(sent, one)| (sent - one * gain).norm() > 1e-5), None);
    let journal = radio.journal();
    journal.assert_released();
    assert_eq!(journal.count("torn"), 0);
    // The plug-in saves samples as they are written, which may be before their time.
    let last = *journal.all("write").last().unwrap();
    let end = last.get::<i64>("time") + last.get::<i64>("length");
    assert!(journal.all("close")[0].get::<i64>("now") >= end, "closed before {end}");
}

#[test]
fn every_sample_is_sent_and_gaps_are_silence() {
    for (driver, gap) in DRIVERS.into_iter().flat_map(|driver| [(driver, 33), (driver, 100_001)]) {
        let radio = Radio::new(driver, "min_lead=2e-3").saving();
        let samples = tone(&radio, 0.5, gap);
        let run = radio.stti(&format!("{PLAY} tone")).ok();
        assert_sent(&radio, &samples, 1.0);
        assert_eq!(run.event("summary")["samples"], samples.len());
    }
}

#[test]
fn repeats_join_without_a_break_until_the_duration() {
    let radio = Radio::new("lime", "min_lead=2e-3").saving();
    let samples = tone(&radio, 0.5, 100);
    radio.stti(&format!("{PLAY} tone --repeat --duration 50ms")).ok();
    assert_sent(&radio, &samples.repeat(8)[..96_000], 1.0);
}

#[test]
fn a_loud_recording_is_turned_down_unless_a_scale_is_given() {
    let radio = Radio::new("lime", "").saving();
    let samples = tone(&radio, 10.0, 0);
    let run = radio.stti(&format!("{PLAY} tone")).ok();
    assert_eq!(
        run.event("level"),
        json!({ "event": "level", "scale_db": -23.0, "peak_dbfs": 20.0 })
    );
    assert_eq!(run.event("summary")["radio"]["clipped_sent"], 0);
    assert_sent(&radio, &samples, 10_f32.powf(-23.0 / 20.0));

    let run = radio.stti(&format!("{PLAY} tone --scale -6")).ok();
    assert_eq!(run.event("summary")["radio"]["clipped_sent"], samples.len());
}

#[test]
fn a_pipe_is_played_once_and_3_db_down() {
    let radio = Radio::new("uhd", "").saving();
    let samples = tone(&radio, 1.0, 0);
    let words = format!("{PLAY} - --format cf32 --rate 1.92M");
    let run = common::run(radio.command(&words).arg("--repeat").stdin(Stdio::null()));
    assert!(
        run.status == Some(2) && run.stderr.contains("--repeat needs a file"),
        "{}",
        run.stderr
    );
    common::run(radio.command(&words).stdin(File::open(radio.path("tone.sigmf-data")).unwrap()))
        .ok();
    assert_sent(&radio, &samples, 10_f32.powf(-3.0 / 20.0));
}

#[test]
fn what_is_played_decodes_as_the_recording_does() {
    let radio = Radio::new("limesuiteng", "").saving();
    radio.generate();
    radio.stti(&format!("{PLAY} carrier")).ok();
    let payloads = |capture| radio.decode(capture).into_iter().map(|block| block.1);
    let expected: Vec<_> = payloads("carrier").collect();
    assert!(expected.len() > 150);
    assert!(payloads("sent.cf32 --format cf32 --rate 7.68M").eq(expected));
}

#[test]
fn ctrl_c_ends_the_burst_and_releases_the_radio() {
    for driver in ["uhd", "lime"] {
        let radio = Radio::new(driver, "").saving();
        tone(&radio, 0.5, 0);
        let run =
            radio.interrupted(&format!("{PLAY} tone --repeat --duration 20s"), "sent.cf32").ok();
        assert!(run.event("summary")["duration_s"].as_f64().unwrap() < 20.0);
        radio.journal().assert_released();
    }
}

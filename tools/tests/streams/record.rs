use std::fs;
use std::process::Command;

use stti_dsp::Complex32;
use stti_radio::{Source, recording};

use crate::harness::{self, Radio};
use crate::{DRIVERS, common};

const RECORD: &str = "record -o capture --freq 2.68GHz --rate 7.68M --json";

/// The samples of a recording of one channel, each with its time.
fn timed(radio: &Radio) -> Vec<(i64, Complex32)> {
    let mut reader = recording::open(radio.path("capture"), &Default::default()).unwrap();
    assert_eq!((reader.info().frequency_hz, reader.info().rate_hz), (Some(2.68e9), 7.68e6));
    let (mut samples, mut all) = ([Complex32::ZERO; 4096], Vec::new());
    while let Some(block) = reader.read(&mut [&mut samples]).unwrap() {
        all.extend((block.time..).zip(samples).take(block.length));
    }
    assert_eq!(reader.notices(), []);
    all
}

/// The air time that a sample of `ramp=1` spells.
fn air_time(sample: Complex32) -> i64 {
    (sample.re * 8192.0) as i64 + 4096 * (sample.im * 8192.0) as i64
}

#[track_caller]
fn assert_on_time(samples: &[(i64, Complex32)]) {
    let origin = air_time(samples[0].1);
    let wrong = samples.iter().find(|&&(time, sample)| sample != harness::ramp(origin + time));
    assert_eq!(wrong, None);
}

#[test]
fn samples_keep_their_time_across_an_overflow() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "ramp=1,overflow=0.06:0.02");
        let run = radio.stti(&format!("{RECORD} --duration 120ms")).ok();
        let (samples, faults) = (timed(&radio), &run.event("summary")["radio"]);
        assert_on_time(&samples);
        let lost = faults["lost_samples"].as_u64().unwrap() as usize;
        assert!(faults["overflows"] == 1 && (153_600..170_000).contains(&lost), "{faults}");
        assert_eq!((samples.last().unwrap().0 + 1, samples.len() + lost), (921_600, 921_600));
        assert_eq!(run.event("recording")["samples"], samples.len());
        radio.journal().assert_released();
        assert_eq!(radio.journal().count("write"), 0);
    }
}

#[test]
fn two_channels_are_stored_as_integers() {
    let radio = Radio::new("uhd", "ramp=1");
    radio.stti(&format!("{RECORD} --duration 2ms --channels 2 --format ci16")).ok();
    let bytes = fs::read(radio.path("capture.sigmf-data")).unwrap();
    let parts: Vec<_> = bytes.as_chunks().0.iter().map(|&part| i16::from_le_bytes(part)).collect();
    assert_eq!(parts.len(), 4 * 15_360);
    for (step, &[i, q, second_i, second_q]) in parts.as_chunks().0.iter().enumerate() {
        assert_eq!(
            (i as usize / 4, -i, -q),
            ((parts[0] as usize / 4 + step) % 4096, second_i, second_q)
        );
    }
}

#[test]
fn a_recording_with_a_gap_decodes_with_its_subframes_in_place() {
    let studio = Radio::new("uhd", "");
    let carrier = studio.generate();
    let expected = studio.decode("carrier");
    let radio = Radio::new("uhd", "rx_repeat=1,noise=-60,overflow=0.1:0.013").hearing(&carrier);
    radio.stti(&format!("{RECORD} --duration 200ms")).ok();
    let blocks = studio.decode(radio.path("capture").to_str().unwrap());
    let place = |(subframe, payload): &(u64, _)| {
        let original = expected.iter().find(|block| block.1 == *payload).unwrap();
        (subframe + 40 - original.0) % 40
    };
    assert!(blocks.iter().all(|block| place(block) == place(&blocks[0])));
    let within = |from, to| blocks.iter().filter(|block| (from..to).contains(&block.0)).count();
    assert_eq!([within(20, 60), within(150, 190)], [expected.len(); 2]);
    assert!(expected.len() > 150 && within(0, 200) < 5 * expected.len() - 50);
}

#[test]
fn ctrl_c_releases_the_radio_and_leaves_a_recording() {
    let radio = Radio::new("lime", "ramp=1");
    let run = radio.interrupted(&format!("{RECORD} --duration 2s"), "capture.sigmf-data").ok();
    let samples = timed(&radio);
    assert_on_time(&samples);
    assert!(run.event("recording")["samples"] == samples.len() && samples.len() < 15_360_000);
    radio.journal().assert_released();
}

#[test]
fn a_disk_that_takes_no_more_ends_it_and_leaves_a_recording() {
    let radio = Radio::new("uhd", "ramp=1");
    let stti = radio.command(&format!("{RECORD} --duration 10s"));
    // With the signal ignored, a write beyond the limit fails as on a full disk.
    let mut limited = Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 2001; exec \"$@\"", "sh"]);
    limited.arg(stti.get_program()).args(stti.get_args()).current_dir(radio.path(""));
    let run = common::run(&mut limited);
    assert!(run.status == Some(2) && run.stderr.contains("cannot write capture"), "{}", run.stderr);
    assert!(run.event("summary")["duration_s"].as_f64().unwrap() < 10.0);
    let samples = timed(&radio);
    assert!(samples.len() >= 2001 * 512 / 8);
    assert_on_time(&samples);
    radio.journal().assert_released();
}

#[test]
fn a_radio_that_does_not_open_costs_no_older_recording() {
    let radio = Radio::new("uhd", "absent=1");
    fs::write(radio.path("capture.sigmf-data"), "older").unwrap();
    assert_eq!(radio.stti(RECORD).status, Some(2));
    assert_eq!(fs::read(radio.path("capture.sigmf-data")).unwrap(), b"older");
}

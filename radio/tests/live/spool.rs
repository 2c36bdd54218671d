//! Recording behind a ring, on disks that are slow or full.

use std::path::Path;

use stti_dsp::Complex32;
use stti_radio::device::Pace;
use stti_radio::live::Spool;
use stti_radio::recording::{self, WriteOptions, Writer};
use stti_radio::{Error, Sink, Source};

use crate::mock::ramp;

const RATE_HZ: f64 = 1e5;

fn spool(stem: &Path, pace: Pace) -> Spool {
    let mut options = WriteOptions::new(RATE_HZ, 2);
    options.frequency_hz = Some(1e9);
    Spool::new(Writer::create(stem, &options).unwrap(), 2, pace).unwrap()
}

/// Writes the ramp from `start` to `end`.
fn write(spool: &mut Spool, (start, end): (i64, i64)) -> Result<(), Error> {
    let block =
        [0, 1].map(|channel| (start..end).map(|time| ramp(channel, time)).collect::<Vec<_>>());
    spool.write(start, &[&block[0], &block[1]])
}

/// The stretches of time that a recording covers. Every sample must be the ramp's.
fn stretches(stem: &Path) -> Vec<(i64, i64)> {
    let mut reader = recording::open(stem, &Default::default()).unwrap();
    let (mut first, mut second) = ([Complex32::ZERO; 1000], [Complex32::ZERO; 1000]);
    let mut stretches: Vec<(i64, i64)> = Vec::new();
    while let Some(block) = reader.read(&mut [&mut first, &mut second]).unwrap() {
        let end = block.time + block.length as i64;
        assert!((block.time..end).zip(first).all(|(time, sample)| sample == ramp(0, time)));
        match stretches.last_mut() {
            Some(last) if last.1 == block.time => last.1 = end,
            _ => stretches.push((block.time, end)),
        }
    }
    stretches
}

#[test]
fn gaps_stay_gaps_and_lock_step_loses_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let stem = folder.path().join("x");
    let written = [(50, 60), (61, 500_000), (1 << 40, (1 << 40) + 5)];
    let mut spool = spool(&stem, Pace::LockStep);
    written.into_iter().for_each(|stretch| write(&mut spool, stretch).unwrap());
    let (writer, dropped) = spool.finish();
    assert_eq!((writer.finish().unwrap().samples, dropped.unwrap()), (499_955, 0));
    // A recording starts at time zero, with a zero if need be.
    assert_eq!(stretches(&stem), [&[(0, 1)], &written[..]].concat());
}

#[cfg(unix)]
#[test]
fn a_stalled_disk_has_a_second_of_room_and_then_leaves_a_gap() {
    let folder = tempfile::tempdir().unwrap();
    let (stem, data) = (folder.path().join("x"), folder.path().join("x.sigmf-data"));
    assert!(std::process::Command::new("mkfifo").arg(&data).status().unwrap().success());
    let (release, released) = std::sync::mpsc::channel();
    let pipe = data.clone();
    let disk = std::thread::spawn(move || {
        let (mut file, mut bytes) = (std::fs::File::open(pipe).unwrap(), Vec::new());
        released.recv().unwrap();
        std::io::copy(&mut file, &mut bytes).unwrap();
        bytes
    });
    let mut spool = spool(&stem, Pace::WallClock);
    let allocations = allocation_counter::measure(|| {
        for time in 0..300_000 {
            spool.write(time, &[&[ramp(0, time)], &[ramp(1, time)]]).unwrap();
        }
    });
    release.send(()).unwrap();
    let (writer, dropped) = spool.finish();
    let (kept, dropped) = (writer.finish().unwrap().samples, dropped.unwrap());
    let bytes = disk.join().unwrap();
    std::fs::remove_file(&data).and_then(|()| std::fs::write(&data, bytes)).unwrap();

    assert_eq!((allocations.count_total, kept + dropped), (0, 300_000));
    let stretches = stretches(&stem);
    assert!(dropped > 100_000 && stretches[0].1 >= 100_000, "{dropped}, {stretches:?}");
    assert_eq!(stretches.iter().map(|(start, end)| end - start).sum::<i64>(), kept as i64);
}

/// The test runs itself again, under a limit on the size of files. Long stretches fill the data
/// file first, and short ones the metadata.
#[cfg(unix)]
#[test]
fn a_full_disk_is_reported_and_leaves_a_recording_that_opens() {
    const LIMITED: &str = "STTI_TEST_FILE_SIZE_IS_LIMITED";
    if std::env::var_os(LIMITED).is_none() {
        let child = std::process::Command::new("sh")
            .args(["-c", r#"trap "" XFSZ; ulimit -f 101; exec "$0" a_full_disk_is_reported"#])
            .arg(std::env::current_exe().unwrap())
            .env(LIMITED, "1")
            .output();
        let report = String::from_utf8(child.unwrap().stdout).unwrap();
        return assert!(report.contains("ok. 1 passed"), "{report}");
    }
    for (length, full) in [(333, "x.sigmf-data"), (1, "x.sigmf-meta")] {
        let folder = tempfile::tempdir().unwrap();
        let stem = folder.path().join("x");
        let stretch = |index: i64| (index * 1000, index * 1000 + length);
        let mut spool = spool(&stem, Pace::LockStep);
        let failure = (0..).find_map(|index| write(&mut spool, stretch(index)).err()).unwrap();
        assert!(failure.to_string().contains(full), "{failure}");
        let (writer, outcome) = spool.finish();
        assert_eq!(outcome.unwrap_err().to_string(), failure.to_string());
        assert!(writer.finish().is_err());

        let stretches = stretches(&stem);
        let whole = &stretches[..stretches.len() - 1];
        assert!(whole.len() >= 9 && (0..).zip(whole).all(|(index, &own)| own == stretch(index)));
    }
}

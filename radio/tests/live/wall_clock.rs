//! Late work on the wall clock, and the scheduling of its threads.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::sleep;
use std::time::Duration;

use stti_dsp::Complex32;
use stti_radio::device::Pace::WallClock;
use stti_radio::live::run;

use crate::mock::{BLOCK, Call, FAR, Radio, patient, processor, ramp, wait_until};

const BURST: [&[Complex32]; 1] = [&[Complex32::ONE]];

/// A radio that delivers `blocks` at once, and then nothing until its transmitter is dropped.
fn stalling(blocks: i64) -> Radio {
    let mut radio = Radio::new(0);
    let journal = radio.journal.clone();
    radio.on_read = Box::new(move |time| {
        wait_until(|| time < blocks * BLOCK || journal.has(Call::TransmitterDropped));
        Ok(time < blocks * BLOCK)
    });
    radio
}

#[test]
fn a_processor_that_has_fallen_behind_jumps_to_the_present() {
    let (device, journal) = stalling(1000).open(WallClock);
    let (health, mut options, mut times) = (device.health.clone(), patient(), Vec::new());
    options.patience_s = 0.02;
    let mut slow = processor(|time, received, _| {
        wait_until(|| journal.has(Call::Read(1000 * BLOCK)));
        assert!(received[1].first().is_none_or(|&first| first == ramp(1, time)));
        times.push(time);
        Ok(time == 0)
    });
    run(device, &mut slow, &options).unwrap();
    drop(slow);
    assert_eq!(times, [0, 999 * BLOCK]);
    assert_eq!(health.counts().skipped_samples, 999 * BLOCK as u64);
}

#[test]
fn every_sample_is_processed_or_counted_when_the_ring_overflows() {
    let (device, journal) = Radio::new(5000).open(WallClock);
    let (health, mut options, mut processed) = (device.health.clone(), patient(), 0);
    options.patience_s = 0.02;
    let mut slow = processor(|_, received, _| {
        wait_until(|| journal.has(Call::TransmitterDropped));
        processed += received[0].len() as u64;
        Ok(true)
    });
    run(device, &mut slow, &options).unwrap();
    drop(slow);
    assert_eq!((processed, health.counts().skipped_samples), (0, 5000 * BLOCK as u64));
}

#[test]
fn lateness_follows_the_clock_between_reads_and_holds_nothing_up() {
    let (device, journal) = stalling(1).open(WallClock);
    let health = device.health.clone();
    let mut send = processor(|_, received, transmit| {
        if !received[0].is_empty() {
            // It is 5 ms ahead of the last read, which is at least 20 ms old.
            sleep(Duration::from_millis(20));
            transmit.write(BLOCK + 5000, &BURST)?;
            transmit.write(FAR, &BURST)?;
            wait_until(|| !journal.bursts().is_empty() && journal.has(Call::Tend(BLOCK)));
        }
        Ok(received[0].is_empty())
    });
    run(device, &mut send, &patient()).unwrap();
    assert_eq!(journal.burst_times(), [FAR]);
    assert_eq!((health.counts().bursts, health.counts().late_bursts), (2, 1));
    assert!(health.take_least_lead().unwrap() <= -14_999);
}

#[test]
fn a_driver_that_blocks_costs_bursts_and_never_holds_the_processor() {
    let (mut radio, released) = (Radio::endless(), Arc::<AtomicBool>::default());
    let gate = released.clone();
    radio.on_write = Box::new(move |_| {
        wait_until(|| gate.load(Relaxed));
        Ok(())
    });
    let (device, journal) = radio.open(WallClock);
    let (health, burst) = (device.health.clone(), vec![Complex32::ZERO; 10_000]);
    let mut send = processor(|_, _, transmit| {
        (0..100).try_for_each(|index| transmit.write(FAR + index * 10_000, &[&burst]))?;
        released.store(true, Relaxed);
        wait_until(|| journal.bursts().len() as u64 + health.counts().late_bursts == 100);
        Ok(false)
    });
    run(device, &mut send, &patient()).unwrap();
    assert_eq!(health.counts().bursts, 100);
    assert!(health.counts().late_bursts > 50 && journal.burst_times().is_sorted());
}

/// Where the system grants no priority, this shows the notice, and that the thread is left alone.
#[cfg(target_os = "linux")]
#[test]
fn a_processor_that_never_rests_gives_up_its_priority_and_the_thread_is_restored() {
    let read = |name| std::fs::read_to_string(format!("/proc/thread-self/{name}")).unwrap();
    // Niceness, real-time priority and policy: fields 19, 40 and 41 in proc_pid_stat(5).
    let priority = || {
        let stat = read("stat");
        let fields: Vec<_> = stat.rsplit_once(") ").unwrap().1.split(' ').collect();
        [19, 40, 41].map(|field| fields[field - 3].parse::<i32>().unwrap())
    };
    let cores = || read("status").lines().find(|line| line.starts_with("Cpus_")).map(String::from);
    let (before, mut seen) = ((priority(), cores()), Vec::new());

    let (device, _) = Radio::endless().open(WallClock);
    let (health, mut options) = (device.health.clone(), patient());
    options.real_time_threads = true;
    let mut slow = processor(|_, _, _| {
        seen.push(priority());
        sleep(Duration::from_millis(10));
        Ok(seen.len() < 60)
    });
    run(device, &mut slow, &options).unwrap();
    drop(slow);

    assert_eq!((priority(), cores()), before);
    let notices = health.take_notices();
    let is_refused = notices.iter().any(|notice| notice.contains("ordinary priority"));
    assert!(notices.len() <= 1, "{notices:?}");
    assert_eq!(seen[0], if is_refused { before.0 } else { [before.0[0], 40, 1] });
    assert!(seen.contains(&before.0));
}

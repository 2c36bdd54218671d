//! The virtual air on the wall clock.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread::scope;

use stti_dsp::{Complex32, SimdLevel};
use stti_radio::air::{Config, FrontEnd, Terminal};
use stti_radio::device::Device;
use stti_radio::live::{self, PacedAir};

use crate::mock::{RATE_HZ, patient, processor};

fn air(stop: Arc<AtomicBool>) -> (PacedAir, [Device; 2]) {
    let front_end = FrontEnd::new(1, 1, 0.0);
    let config = Config::new(RATE_HZ, front_end, vec![Terminal::new(front_end)]);
    let (air, devices) = live::air(SimdLevel::detect(), &config, stop).unwrap();
    (air, devices.try_into().ok().unwrap())
}

fn read_all(device: &mut Device) -> Vec<Complex32> {
    let (mut all, mut samples) = (Vec::new(), [Complex32::ZERO; 1000]);
    while let Some(block) = device.receiver.read(&mut [&mut samples]).unwrap() {
        assert_eq!(block.time, all.len() as i64);
        all.extend(&samples[..block.length]);
    }
    all
}

#[test]
fn bursts_arrive_unscaled_on_their_sample_and_the_air_is_never_early() {
    let (air, mut devices) = air(Arc::default());
    let pulse = Complex32::new(30.0, -4.0);
    for (device, time) in devices.iter_mut().zip([0, 7000]) {
        let transmitter = device.transmitter.as_mut().unwrap();
        transmitter.write(-1, &[&[pulse]]).unwrap();
        transmitter.write(time, &[&[pulse]]).unwrap();
    }
    let report = air.run(50_000).unwrap();
    assert_eq!((report.samples, report.late_bursts), (50_000, 2));
    assert!(
        report.wall_s >= 0.05 && report.worst_lag_s > 0.0 && report.worst_lag_s <= report.wall_s
    );
    for (device, time) in devices.iter_mut().zip([7000, 0]) {
        let mut expected = vec![Complex32::ZERO; 50_000];
        expected[time] = pulse;
        assert!(read_all(device) == expected);
        assert_eq!(device.health.counts().late_bursts, 0);
    }
}

#[test]
fn a_station_that_does_not_read_overflows_and_is_not_waited_for() {
    let (air, [mut base, terminal]) = air(Arc::default());
    drop(terminal);
    air.run(300_000).unwrap();
    let (kept, counts) = (read_all_counting(&mut base), base.health.counts());
    assert!(kept <= 100_000 && counts.overflows >= 1);
    assert_eq!(kept + counts.lost_samples, 300_000);
}

fn read_all_counting(device: &mut Device) -> u64 {
    let mut read = || device.receiver.read(&mut [&mut [Complex32::ZERO; 1000]]).unwrap();
    std::iter::from_fn(&mut read).map(|block| block.length as u64).sum()
}

/// The leads run from hopeless to easy, so how many are late depends on the host. The sum does not.
#[test]
fn every_burst_is_either_heard_or_counted_late_once() {
    let (air, [mut base, terminal]) = air(Arc::default());
    let (health, mut options) = (terminal.health.clone(), patient());
    options.full_scale = false;
    let report = OnceLock::new();
    scope(|scope| {
        scope.spawn(|| report.set(air.run(90_000).unwrap()));
        let mut leads = (0..200).map(|index| index * 20 - 100);
        let mut send = processor(|time, received, transmit| {
            if let Some(lead) = received[0].first().and_then(|_| leads.next()) {
                transmit.write(time + lead, &[&[Complex32::new(4.0, 0.0)]])?;
            }
            Ok(true)
        });
        live::run(terminal, &mut send, &options).unwrap();
    });
    let heard = read_all(&mut base).iter().map(|sample| sample.re / 4.0).sum::<f32>() as u64;
    let counts = health.counts();
    assert!(counts.bursts == 200 && counts.late_bursts >= 5);
    assert_eq!(heard + counts.late_bursts + report.get().unwrap().late_bursts, 200);
}

#[test]
fn stopping_ends_the_air_and_its_streams() {
    let stop = Arc::<AtomicBool>::default();
    let (air, [mut base, _terminal]) = air(stop.clone());
    scope(|scope| {
        let air = scope.spawn(|| air.run(i64::MAX).unwrap());
        assert!(base.receiver.read(&mut [&mut [Complex32::ZERO]]).unwrap().is_some());
        stop.store(true, Relaxed);
        assert_eq!(read_all_counting(&mut base), 0);
        assert!(air.join().unwrap().samples > 0);
    });
}

//! The test plug-in itself, through the bare library: other tests rest on what is shown here.

#![cfg(feature = "soapy")]

mod harness;

use std::f64::consts::TAU;

use harness::{PERSONALITIES, Radio};
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, ErrorCode, RxStream, TxStream};
use stti_dsp::Complex32;

const RATE_HZ: f64 = 2e6;
const SAMPLE_NS: i64 = 500;

fn start(radio: &Radio, rx_hz: f64, tx_hz: f64) -> (RxStream<Complex32>, TxStream<Complex32>) {
    let device = Device::new(radio.args()).unwrap();
    for (direction, frequency_hz) in [(Rx, rx_hz), (Tx, tx_hz)] {
        device.set_sample_rate(direction, 0, RATE_HZ).unwrap();
        device.set_frequency(direction, 0, frequency_hz, ()).unwrap();
    }
    let (mut rx, mut tx) = (device.rx_stream(&[0]).unwrap(), device.tx_stream(&[0]).unwrap());
    rx.activate(None).unwrap();
    tx.activate(None).unwrap();
    (rx, tx)
}

fn read(rx: &mut RxStream<Complex32>, length: usize) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; length];
    assert_eq!(rx.read(&mut [&mut samples], 1000).unwrap(), length);
    samples
}

#[test]
fn a_burst_returns_on_its_sample_and_a_late_one_does_not() {
    for driver in PERSONALITIES.into_iter().chain(["minimal"]) {
        let radio = Radio::new(driver, "loopback=0,delay=7,min_lead=1e-3").saving();
        let (mut rx, mut tx) = start(&radio, 1e9, 1e9);
        let burst = [Complex32::new(0.5, -0.25); 10];
        for time in [1999, 3000] {
            assert_eq!(tx.write(&[&burst], Some(time * SAMPLE_NS), true, 1000).unwrap(), 10);
        }
        let mut expected = vec![Complex32::ZERO; 5000];
        expected[3007..3017].copy_from_slice(&burst);
        assert_eq!(read(&mut rx, 5000), expected, "{driver}");
        drop((rx, tx));
        assert_eq!(radio.sent()[..4993], expected[7..]);
        assert_eq!(radio.journal().count("late"), 1);
        radio.journal().assert_released();
    }
}

#[test]
fn an_overflow_is_an_error_on_uhd_and_a_hole_on_lime() {
    let script = "ramp=1,overflow=1e-3:5e-3";
    let (mut rx, _tx) = start(&Radio::new("uhd", script), 1e9, 1e9);
    read(&mut rx, 2000);
    let error = rx.read(&mut [&mut [Complex32::ZERO]], 1000).unwrap_err();
    assert_eq!(error.code, ErrorCode::Overflow);
    assert_eq!((read(&mut rx, 1)[0], rx.time_ns()), (harness::ramp(12_000), 12_000 * SAMPLE_NS));

    let (mut rx, _tx) = start(&Radio::new("lime", script), 1e9, 1e9);
    assert_eq!(read(&mut rx, 2001)[1999..], [1999, 12_000].map(harness::ramp));
    assert_eq!(rx.time_ns(), 0);
}

#[test]
fn a_joined_station_hears_the_drift_and_the_carrier_offset_of_its_clock_error() {
    const LENGTH: usize = 200_000;
    let tone = |cycles: f64| Complex32::from_polar(0.5, (TAU * cycles.fract()) as f32);
    // 0.39 of the rate is the edge of 25 resource blocks at 5.76 Msps.
    for cycles_per_sample in [0.01, -0.29, 0.39] {
        let (sender, listener) =
            Radio::new("uhd", "").join(Radio::new("uhd", "ppm=20,offset=3.25,noise=-90"));
        let heard = std::thread::scope(|scope| {
            scope.spawn(|| {
                let (mut rx, mut tx) = start(&sender, 2e9, 1e9);
                let burst: Vec<_> =
                    (100..LENGTH).map(|n| tone(cycles_per_sample * n as f64)).collect();
                tx.write_all(&[&burst], Some(100 * SAMPLE_NS), true, 1000).unwrap();
                read(&mut rx, LENGTH);
            });
            read(&mut start(&listener, 1e9, 2e9).0, 2 * LENGTH)
        });

        let step = 1.0 / (1.0 + 20e-6);
        let offset = 1e9 * (step - 1.0) / RATE_HZ;
        let error = |n: usize| {
            let cycles = cycles_per_sample * (n as f64 * step + 3.25) + offset * n as f64;
            (heard[n] - tone(cycles)).norm() / 0.5
        };
        let worst = (90_000..LENGTH - 100).map(error).fold(0.0, f32::max);
        assert!(worst < 0.01, "{cycles_per_sample}: {:.1} dB", 20.0 * worst.log10());
        assert!(heard[LENGTH + 100..].iter().all(|sample| sample.norm() < 1e-3), "it has left");
    }
}

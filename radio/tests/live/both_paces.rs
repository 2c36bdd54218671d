//! What holds on the wall clock and in lock-step alike, and the order of lock-step.

use std::panic::{AssertUnwindSafe, catch_unwind};

use stti_dsp::Complex32;
use stti_radio::Error;
use stti_radio::device::Pace;
use stti_radio::live::run;

use crate::mock::{BLOCK, Call, FAR, Radio, patient, processor, ramp};

const PACES: [Pace; 2] = [Pace::LockStep, Pace::WallClock];
const BURST: [&[Complex32]; 2] = [&[Complex32::new(0.5, 0.0)]; 2];

#[test]
fn an_empty_call_comes_first_and_then_every_sample_in_short_blocks() {
    for pace in PACES {
        let (mut calls, mut next) = (0, 0);
        let mut listen = processor(|time, received, _| {
            assert_eq!((time, received.len(), received[0].is_empty()), (next, 2, calls == 0));
            assert!(received[0].len() as i64 <= BLOCK);
            for (channel, samples) in received.iter().enumerate() {
                assert!(
                    (time..).zip(*samples).all(|(time, &sample)| sample == ramp(channel, time))
                );
            }
            (calls, next) = (calls + 1, time + received[0].len() as i64);
            Ok(true)
        });
        run(Radio::new(500).open(pace).0, &mut listen, &patient()).unwrap();
        drop(listen);
        assert_eq!(next, 500 * BLOCK);
    }
}

#[test]
fn in_lock_step_each_answer_is_written_before_the_next_read() {
    let (device, journal) = Radio::new(2).open(Pace::LockStep);
    let health = device.health.clone();
    let mut answer = processor(|time, received, transmit| {
        let end = time + received[0].len() as i64;
        transmit.write(end - 1, &BURST)?;
        transmit.write(end, &BURST).map(|()| true)
    });
    run(device, &mut answer, &patient()).unwrap();

    use Call::{Read, ReceiverDropped, Tend, TransmitterDropped};
    let write = |time| Call::Write(time, BURST.map(<[_]>::to_vec).into());
    let expected = [write(0), Read(0), write(70), Tend(70), Read(70), write(140), Tend(140)];
    let ending = [Read(140), TransmitterDropped, ReceiverDropped];
    assert_eq!(*journal.calls(), [&expected[..], &ending].concat());
    assert_eq!((health.counts().bursts, health.counts().late_bursts), (6, 3));
    assert_eq!(health.take_least_lead(), Some(-1));
}

#[test]
fn in_lock_step_a_burst_may_have_any_length() {
    let (device, journal) = Radio::new(0).open(Pace::LockStep);
    let burst =
        [0, 1].map(|channel| (0..300_000).map(|time| ramp(channel, time)).collect::<Vec<_>>());
    let mut send = processor(|_, _, sink| sink.write(0, &[&burst[0], &burst[1]]).map(|()| true));
    run(device, &mut send, &patient()).unwrap();
    let mut joined = [Vec::new(), Vec::new()];
    for (time, piece) in journal.bursts() {
        assert_eq!(time, joined[0].len() as i64);
        joined.iter_mut().zip(piece).for_each(|(all, piece)| all.extend(piece));
    }
    assert!(joined == burst);
}

#[test]
fn peaks_are_backed_off_held_at_full_scale_and_counted() {
    let samples = |parts: [(f32, f32); 3]| parts.map(|(re, im)| Complex32::new(re, im)).to_vec();
    let (peaks, calm) = (samples([(1.0, -2.0), (8.0, -8.0), (1.0, 3.0)]), samples([(1.0, 1.0); 3]));
    let held = samples([(0.5, -1.0), (1.0, -1.0), (0.5, 1.0)]);
    let free = samples([(0.5, -1.0), (4.0, -4.0), (0.5, 1.5)]);
    for pace in PACES {
        for (full_scale, expected, clipped) in [(true, &held, (2, 7)), (false, &free, (0, 0))] {
            let mut radio = Radio::endless();
            radio.signal = |channel, time| match (channel, time) {
                (1, 0..7) => Complex32::new(0.0, -2047.0 / 2048.0),
                _ => Complex32::new(0.9, 0.9),
            };
            let (device, journal) = radio.open(pace);
            let (health, mut options) = (device.health.clone(), patient());
            (options.transmit_scale, options.full_scale) = (0.5, full_scale);
            let mut send = processor(|_, received, transmit| match received[0] {
                [] => transmit.write(FAR, &[&calm, &peaks]).map(|()| true),
                _ => Ok(journal.bursts().is_empty()),
            });
            run(device, &mut send, &options).unwrap();
            assert_eq!(journal.bursts(), [(FAR, vec![samples([(0.5, 0.5); 3]), expected.clone()])]);
            assert_eq!((health.counts().clipped_sent, health.counts().clipped_received), clipped);
        }
    }
}

#[test]
fn what_is_not_a_number_never_reaches_the_radio() {
    let (device, journal) = Radio::new(0).open(Pace::LockStep);
    let burst = [Complex32::new(f32::NAN, f32::NEG_INFINITY)];
    let mut send = processor(|_, _, transmit| transmit.write(0, &[&burst]).map(|()| true));
    run(device, &mut send, &patient()).unwrap();
    assert_eq!(journal.bursts(), [(0, vec![vec![Complex32::new(0.0, -1.0)]])]);
}

#[test]
fn a_dc_offset_goes_and_the_nearest_subcarrier_stays() {
    fn tone(time: i64) -> Complex32 {
        // 7.5 kHz.
        Complex32::from_polar(0.3, std::f32::consts::TAU * (time * 3 % 400) as f32 / 400.0)
    }
    for pace in PACES {
        let mut radio = Radio::new(3000);
        radio.signal = |channel, time| tone(time) + Complex32::new(0.2, channel as f32 * -0.1);
        let (mut options, mut worst, mut checked) = (patient(), 0f32, 0);
        options.removes_dc = true;
        let mut listen = processor(|time, received, _| {
            for samples in received.iter().filter(|_| time > 100_000) {
                for (time, sample) in (time..).zip(*samples) {
                    (worst, checked) = (worst.max((sample - tone(time)).norm()), checked + 1);
                }
            }
            Ok(true)
        });
        run(radio.open(pace).0, &mut listen, &options).unwrap();
        drop(listen);
        assert!(worst < 1e-3 && checked > 200_000, "{worst} in {checked}");
    }
}

#[test]
fn an_error_or_panic_anywhere_ends_the_run_and_releases_the_transmitter_first() {
    for pace in PACES {
        for culprit in ["receiver", "processor", "transmitter"] {
            for panics in [false, true] {
                let trip = move |part: &str, is_due: bool| match part == culprit && is_due {
                    true if panics => std::panic::resume_unwind(Box::new(culprit)),
                    true => Err(Error::other(culprit)),
                    false => Ok(()),
                };
                let mut radio = Radio::endless();
                let mut pause = radio.on_read;
                radio.on_read = Box::new(move |time| trip("receiver", time > 500).and(pause(time)));
                radio.on_write = Box::new(move |time| trip("transmitter", time > FAR + 500));
                let (device, journal) = radio.open(pace);
                let mut answer = processor(|time, _, transmit| {
                    trip("processor", time > 500)?;
                    transmit.write(FAR + time, &BURST).map(|()| true)
                });
                match catch_unwind(AssertUnwindSafe(|| run(device, &mut answer, &patient()))) {
                    Ok(result) => assert_eq!(result.unwrap_err().to_string(), culprit),
                    Err(panic) => assert_eq!(panic.downcast_ref(), Some(&culprit)),
                }
                let position = |call| journal.calls().iter().position(|own| *own == call).unwrap();
                assert!(position(Call::TransmitterDropped) < position(Call::ReceiverDropped));
            }
        }
    }
}

/// Lock-step runs the stages of the radio's two threads on this one, where they can be counted.
#[test]
fn a_longer_run_allocates_no_more() {
    for pace in PACES {
        let allocations = |blocks| {
            let (device, _) = Radio::endless().open(pace);
            let mut options = patient();
            options.removes_dc = true;
            let mut answer = processor(|time, received, transmit| {
                transmit.write(FAR + time, received)?;
                Ok(time < blocks * BLOCK)
            });
            let count = allocation_counter::measure(|| run(device, &mut answer, &options).unwrap());
            count.count_total
        };
        allocations(1);
        assert_eq!(allocations(10), allocations(500));
    }
}

#[test]
fn impossible_options_and_ragged_bursts_are_refused() {
    for pace in PACES {
        let refusal = |patience_s, transmit_scale| {
            let mut options = patient();
            (options.patience_s, options.transmit_scale) = (patience_s, transmit_scale);
            let mut ragged = processor(|_, _, sink| sink.write(0, &[BURST[0], &[]]).map(|()| true));
            run(Radio::new(1).open(pace).0, &mut ragged, &options).unwrap_err().to_string()
        };
        assert!(refusal(0.0, 1.0).contains("patience is 0"));
        assert!(refusal(1.0, f32::NAN).contains("scale is NaN"));
        assert!(refusal(1.0, 1.0).contains("[1, 0] samples"));
    }
}

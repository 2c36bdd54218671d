//! Bursts, heard again through a loopback, and what drivers report of them.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::harness::PERSONALITIES;
use super::*;

/// The bursts that were closed with zeros. On Lime, a write of samples may be flushed as well.
fn ends(radio: &Radio) -> usize {
    let closes = |write: &&&harness::Entry| write.is("end") && write.get::<f32>("peak") == 0.0;
    radio.journal().all("write").iter().filter(closes).count()
}

#[track_caller]
fn assert_flawless(radio: &Radio) {
    let journal = radio.journal();
    journal.assert_released();
    assert!(journal.all("write").iter().all(|write| write.is("timed") && write.is("length")));
    for flaw in ["late", "underflow", "torn"] {
        assert_eq!(journal.all(flaw).first(), None, "{}", radio.args());
    }
}

#[test]
fn a_base_station_stays_in_one_burst_at_any_lead() {
    for (driver, lead) in DRIVERS.into_iter().flat_map(|name| [(name, 3 * MS / 10), (name, 2 * MS)])
    {
        let radio = Radio::new(driver, "loopback=0,max_write=300");
        let mut station = Station::open(&duplex(&radio));
        let sent = station.stream(20 * MS, lead);
        station.wait(25 * MS);
        assert!(station.has_heard(sent.clone()), "{driver} at {lead}");
        assert!(station.is_silent(0..sent.start) && station.is_silent(sent.end..25 * MS));
        drop(station);
        assert_flawless(&radio);
        // LimeSuiteNG has every write flushed, which leaves nothing to close.
        assert_eq!(ends(&radio), usize::from(driver != "limesuiteng"), "{driver} at {lead}");
    }
}

#[test]
fn a_continuation_that_comes_at_the_last_moment_is_whole() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "loopback=0");
        let mut station = Station::open(&duplex(&radio));
        station.send(2 * MS, 2 * MS);
        station.run(4 * MS - 3 * MS / 10 - 1020, |_| ());
        station.send(4 * MS, MS);
        station.wait(6 * MS);
        assert!(station.has_heard(2 * MS..5 * MS), "{driver}");
    }
}

#[test]
fn isolated_bursts_come_out_whole_on_one_or_two_channels() {
    for (driver, channels) in DRIVERS.into_iter().flat_map(|name| [(name, 1), (name, 2)]) {
        let radio = Radio::new(driver, "loopback=0,channels=2");
        let settings = duplex(&radio);
        let mut station =
            Station::open(&if channels == 2 { with_two_channels(settings) } else { settings });
        for length in [1, 1020, 1097, 1644, 3840, MS] {
            let start = station.now + 3 * MS / 10;
            station.send(start, length);
            station.wait(start + length + MS);
            assert!(station.has_heard(start..start + length), "{driver}: {length}");
            assert!(station.is_silent(start + length..station.now));
        }
        assert_eq!(station.counts(), Counts::default());
        drop(station);
        assert_flawless(&radio);
        // Lime has sent all but the two odd lengths whole.
        assert_eq!(ends(&radio), if driver.starts_with("lime") { 2 } else { 6 });
    }
}

#[test]
fn a_subslot_that_is_written_just_in_time_leaves_whole() {
    for driver in DRIVERS {
        let mut station = Station::open(&duplex(&Radio::new(driver, "loopback=0,min_lead=7e-4")));
        station.wait(MS);
        for length in [276, 1096, 1100, 1644] {
            let start = station.now + 17 * MS / 20;
            station.send(start, length);
            station.wait(start + 2 * MS);
            assert!(station.has_heard(start..start + length), "{driver}: {length}");
        }
        if driver.starts_with("lime") {
            assert_eq!(station.counts(), Counts::default(), "{driver}");
        }
    }
}

#[test]
fn a_short_gap_does_not_make_the_next_subslot_late_on_lime() {
    for driver in ["lime", "limesuiteng"] {
        let mut station = Station::open(&duplex(&Radio::new(driver, "loopback=0,min_lead=7e-4")));
        station.send(2 * MS, 1096);
        station.wait(2 * MS - MS / 2);
        let start = station.now + 17 * MS / 20;
        station.send(start, 1096);
        station.wait(4 * MS);
        assert!(station.has_heard(start..start + 1096), "{driver}");
    }
}

#[test]
fn writes_of_odd_lengths_join_up_despite_the_padding_of_packets() {
    for driver in DRIVERS {
        let mut station = Station::open(&duplex(&Radio::new(driver, "loopback=0")));
        let mut end = MS;
        for length in [137, 1, 274, 1021, 2, 411] {
            station.send(end, length);
            end += length;
        }
        station.wait(3 * MS);
        assert!(station.has_heard(MS..end) && station.is_silent(end..3 * MS), "{driver}");
    }
}

#[test]
fn a_b210_runs_two_channels_one_way_and_one_the_other() {
    for (received, sent) in [(2, 1), (1, 2)] {
        let radio = Radio::new("uhd", "loopback=0");
        let mut settings = duplex(&radio);
        settings.receive.channels = received;
        settings.transmit.as_mut().unwrap().channels = sent;
        let mut station = Station::open(&settings);
        let burst = signal(MS, 5000);
        let transmitter = station.device.transmitter.as_mut().unwrap();
        transmitter.write(MS, &[&burst[..]; 2][..sent]).unwrap();
        station.wait(3 * MS);
        assert_eq!(station.heard[0][MS as usize..][..5000], burst);
        assert!(station.heard[1..].iter().flatten().all(|sample| *sample == Complex32::ZERO));
    }
}

#[test]
fn bursts_are_ended_earlier_once_a_slow_link_has_made_an_ending_late() {
    for driver in ["uhd", "lime"] {
        let mut station = Station::open(&duplex(&Radio::new(driver, "loopback=0,min_lead=7e-4")));
        let mut burst = || {
            let (start, late) = (station.now + 2 * MS, station.counts().reported_late);
            station.send(start, 1645);
            station.wait(start + MS);
            station.has_heard(start..start + 1645) && station.counts().reported_late == late
        };
        let is_flawless = [(); 10].map(|()| burst());
        assert!(!is_flawless[0] && is_flawless[4..] == [true; 6], "{driver}: {is_flawless:?}");
    }
}

#[test]
fn overlaps_are_trimmed_short_gaps_filled_and_long_ones_end_the_burst() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "loopback=0");
        let mut station = Station::open(&duplex(&radio));
        for (time, length) in
            [(10_000, 500), (10_490, 510), (10_600, 100), (16_000, 50), (40_000, 9)]
        {
            station.send(time, length);
        }
        station.wait(50_000);
        assert!(
            [10_000..11_000, 16_000..16_050, 40_000..40_009].map(|s| station.has_heard(s))
                == [true; 3]
        );
        assert!(station.is_silent(11_000..16_000) && station.is_silent(16_050..40_000));
        drop(station);
        assert_flawless(&radio);
        assert_eq!(ends(&radio), 2, "{driver}");
    }
}

#[test]
fn the_advance_takes_out_the_delay_of_the_radio() {
    for (script, asked, advance) in
        [("model=x310,delay=45", None, "45"), ("delay=131", Some(131), "131")]
    {
        let radio = Radio::new("uhd", script).with("loopback=0");
        let mut settings = duplex(&radio);
        settings.advance_samples = asked;
        let mut station = Station::open(&settings);
        assert_eq!(fact(&station.device.facts, "tx_advance_samples"), advance);
        station.send(MS, 1000);
        station.wait(2 * MS);
        assert!(station.has_heard(MS..MS + 1000));
    }
}

#[test]
fn late_bursts_are_counted_once_each_and_sending_recovers() {
    for (driver, script, late, underflows) in [
        ("uhd", "no_burst_ack=1", 5, 0),
        ("lime", "", 5, 0),
        // Its one report stands for ever, and so can be counted only once.
        ("limesuiteng", "", 0, 1),
        ("uhd", "late_status=repeat", 1, 0),
        ("uhd", "late_status=none", 0, 0),
        ("minimal", "", 0, 0),
    ] {
        let radio = Radio::new(driver, script).with("loopback=0,min_lead=1e-3");
        let mut station = Station::open(&duplex(&radio));
        for _ in 0..5 {
            station.send(station.now + MS / 4, 3000);
            station.wait(station.now + 3 * MS);
        }
        assert!(station.is_silent(0..station.now));
        let sent = station.stream(station.now + 10 * MS, 2 * MS);
        assert!(station.has_heard(sent.start..station.now), "{driver} {script}");
        let counts = station.counts();
        assert_eq!(
            (counts.reported_late, counts.underflows),
            (late, underflows),
            "{driver} {script}"
        );
    }
}

#[test]
fn underflows_are_counted_and_sending_recovers() {
    let radio = Radio::new("uhd", "loopback=0,overflow=0.01:0.01/0.03:0.01");
    let mut station = Station::open(&duplex(&radio));
    station.stream(60 * MS, MS);
    assert_eq!(station.counts().underflows, 2);
    assert!(station.has_heard(45 * MS..60 * MS));
}

#[test]
fn reports_without_a_cause_are_not_counted() {
    for driver in PERSONALITIES {
        let mut station = Station::open(&duplex(&Radio::new(driver, "late_status=spurious")));
        station.stream(20 * MS, MS);
        assert_eq!(station.counts(), Counts::default());
    }
}

#[test]
fn a_normal_end_or_a_panic_ends_the_burst_lowers_the_gain_and_releases_the_device() {
    for (driver, panics) in DRIVERS.into_iter().flat_map(|name| [(name, false), (name, true)]) {
        let radio = Radio::new(driver, "");
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let mut station = Station::open(&duplex(&radio));
            station.stream(5 * MS, MS);
            assert!(!panics, "the processor fails");
        }));
        assert_eq!(outcome.is_err(), panics);
        assert_flawless(&radio);
        let journal = radio.journal();
        let last = |name| journal.0.iter().rposition(|entry| entry.name() == name).unwrap();
        let first_close = journal.0.iter().position(|entry| entry.name() == "closeStream").unwrap();
        assert!(last("write") < last("setGain") && last("setGain") < first_close);
        let (write, gain) = (&journal.0[last("write")], &journal.0[last("setGain")]);
        assert!(write.is("end") && write.get::<f32>("peak") == 0.0);
        let lowest_db = if driver.starts_with("lime") { -12.0 } else { 0.0 };
        assert_eq!((gain.text("direction"), gain.get("value")), (Some("tx"), lowest_db));
    }
}

#[test]
fn neither_stream_closes_while_the_other_is_in_use() {
    let radio = Radio::new("limesuiteng", "");
    let mut station = Station::open(&duplex(&radio));
    station.device.transmitter = None;
    station.wait(MS);
    assert_eq!(radio.journal().count("closeStream"), 0);
    drop(station);
    radio.journal().assert_released();
}

#[test]
fn streaming_allocates_nothing() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "overflow=0.005:0.001");
        let mut device = device::open(&duplex(&radio)).unwrap();
        let mut transmitter = device.transmitter.take().unwrap();
        let (burst, mut buffer) = (signal(0, 500), [Complex32::ZERO; 2000]);
        let allocations = allocation_counter::measure(|| {
            for index in 0..200 {
                let block = device.receiver.read(&mut [&mut buffer]).unwrap().unwrap();
                if index % 50 < 30 {
                    transmitter.write(block.time + MS, &[&burst]).unwrap();
                }
                transmitter.tend(block.time + block.length as i64).unwrap();
            }
        });
        assert_eq!((allocations.count_total, device.health.counts().overflows), (0, 1), "{driver}");
    }
}

//! Timestamps, losses, pace, and devices that go away.

use std::sync::atomic::Ordering::Relaxed;

use super::harness::{PERSONALITIES, ramp};
use super::*;

/// The air time of our time 0, on a radio with `ramp=1`.
fn origin(station: &Station) -> i64 {
    let first = station.heard[0][0] * 8192.0;
    first.re as i64 + 4096 * first.im as i64
}

/// How many received samples are not at the time that they spell.
fn misplaced(station: &Station) -> usize {
    let origin = origin(station);
    let times =
        station.blocks.iter().flat_map(|block| block.time..block.time + block.length as i64);
    let is_misplaced = |&time: &i64| {
        let mut channels = station.heard.iter().zip([1.0, -1.0]);
        channels.any(|(heard, sign)| heard[time as usize] != ramp(origin + time) * sign)
    };
    times.filter(is_misplaced).count()
}

fn missing(station: &Station) -> u64 {
    station.now as u64 - station.blocks.iter().map(|block| block.length as u64).sum::<u64>()
}

#[test]
fn a_read_gives_one_short_packet_whatever_the_mtu() {
    for (driver, script, length) in [
        ("uhd", "", 768),
        ("uhd", "model=x310", 360),
        ("lime", "", 1020),
        ("limesuiteng", "", 1020),
        ("minimal", "packet=1000000", 768),
        ("minimal", "packet=1", 768),
        ("minimal", "max_read=100", 100),
    ] {
        let mut station = Station::open(&listening(&Radio::new(driver, script).with("ramp=1")));
        station.wait(5 * MS);
        assert!(station.blocks.iter().all(|block| block.length == length), "{driver} {script}");
        assert_eq!((misplaced(&station), missing(&station)), (0, 0));
    }
}

#[test]
fn a_small_buffer_takes_a_packet_in_pieces() {
    let mut station = Station::open(&listening(&Radio::new("lime", "ramp=1")));
    station.buffers[0].truncate(333);
    station.wait(MS);
    assert_eq!((misplaced(&station), missing(&station)), (0, 0));
}

#[test]
fn an_overflow_is_counted_and_time_is_kept_across_it() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "ramp=1,overflow=0.03:0.05");
        let mut station = Station::open(&duplex(&radio));
        station.wait(100 * MS);
        let counts = station.counts();
        assert_eq!((counts.overflows, counts.lost_samples), (1, missing(&station)), "{driver}");
        // On a LimeSDR the hole is inside a packet, which goes with it.
        let suspect = if driver.starts_with("lime") { 1020 } else { 0 };
        assert_eq!(counts.lost_samples, 50 * MS as u64 + suspect, "{driver}");
        assert_eq!(misplaced(&station), 0, "{driver}");
    }
}

#[test]
fn a_silent_jump_is_found_and_the_packet_before_it_is_dropped() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "ramp=1,jump=0.0003:0.002/0.03:0.001,hole=0.04001:0.003");
        let mut station = Station::open(&listening(&radio));
        station.wait(50 * MS);
        let counts = station.counts();
        assert_eq!((counts.overflows, counts.lost_samples), (2, missing(&station)), "{driver}");
        assert!((1..=2 * 1020).contains(&(counts.lost_samples as i64 - 4 * MS)), "{driver}");
        assert_eq!(misplaced(&station), 0, "{driver}");
    }
}

#[test]
fn a_station_that_cannot_wait_misplaces_less_than_a_packet_at_a_silent_hole() {
    let mut station = Station::open(&duplex(&Radio::new("minimal", "ramp=1,hole=0.03001:0.003")));
    station.wait(40 * MS);
    assert_eq!(station.counts().lost_samples, 3 * MS as u64);
    assert!((1..768).contains(&misplaced(&station)));
}

#[test]
fn one_absurd_timestamp_is_ignored() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "ramp=1,absurd=0.02/0.022:-5/0.024:0.1");
        let mut station = Station::open(&duplex(&radio));
        station.wait(30 * MS);
        assert_eq!((misplaced(&station), missing(&station)), (0, 0), "{driver}");
        assert_eq!(station.counts(), Counts::default());
        assert_says(station.notices(), &["wrong timestamp"]);
    }
}

#[test]
fn after_a_reset_of_the_clock_both_directions_go_on() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "loopback=0,start_ns=5000000000,reset=0.02");
        let mut station = Station::open(&duplex(&radio));
        station.stream(40 * MS, MS);
        assert_eq!((station.counts().overflows, missing(&station)), (1, 0), "{driver}");
        assert!(station.has_heard(25 * MS..40 * MS), "{driver}");
        assert_says(station.notices(), &["clock was reset"]);
    }
}

#[test]
fn without_timestamps_it_receives_and_refuses_to_send() {
    for driver in ["uhd", "minimal"] {
        let radio = Radio::new(driver, "ramp=1,no_timestamps=1");
        assert_refused(&duplex(&radio), &["no timestamps", "nothing can be sent"]);
        radio.journal().assert_released();
        let mut station = Station::open(&listening(&radio));
        station.wait(5 * MS);
        assert_eq!((misplaced(&station), missing(&station)), (0, 0));
        assert_says(station.notices(), &["no timestamps"]);
    }
}

#[test]
fn a_clock_of_any_size_stays_exact() {
    for start_ns in
        [1_400_000_000_123_456_789, 1_797_872_090_000_000_001, 9_000_000_000_000_000_077_i64]
    {
        for driver in ["uhd", "minimal"] {
            let radio = Radio::new(driver, format_args!("loopback=0,start_ns={start_ns}"));
            let mut settings = duplex(&radio);
            settings.rate_hz = 30.72e6;
            let mut station = Station::open(&settings);
            let sent = station.stream(20 * MS, 2 * MS);
            assert!(station.has_heard(sent.start + MS..20 * MS), "{driver} from {start_ns}");
            assert_eq!((station.counts(), radio.journal().count("torn")), (Counts::default(), 0));
        }
    }
}

#[test]
fn samples_at_another_rate_are_an_error_that_names_both() {
    for (true_rate, named) in [("8e6", "8.000"), ("6.25e6", "6.250"), ("15.36e6", "15.360")] {
        let radio = Radio::new("uhd", format_args!("true_rate={true_rate}"));
        assert_refused(&duplex(&radio), &[named, "7.68 Msps"]);
    }
    // So small an error shows only after a while.
    let mut station = Station::open(&duplex(&Radio::new("minimal", "true_rate=7.682e6")));
    let error = (0..1000).find_map(|_| station.read().err()).expect("it should stop");
    assert_says(error, &["7.682 Msps", "7.68 Msps"]);
}

#[test]
fn a_slow_link_is_diagnosed_with_a_rate_that_fits() {
    for driver in PERSONALITIES {
        let mut station = Station::open(&listening(&Radio::new(driver, "link_rate=6e6")));
        station.wait(20 * MS);
        assert_says(station.notices(), &["too slow for 7.68 Msps", "try 3.84 Msps"]);
    }
}

#[test]
fn two_channels_start_together() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "ramp=1,channels=2,start_ns=77000000000");
        let mut station = Station::open(&with_two_channels(listening(&radio)));
        station.wait(5 * MS);
        assert_eq!((misplaced(&station), missing(&station)), (0, 0), "{driver}");
        assert_eq!(radio.journal().all("activateStream")[0].is("timed"), driver == "uhd");
    }
}

#[test]
fn a_device_that_vanishes_or_stalls_is_one_clear_error() {
    std::thread::scope(|scope| {
        for (driver, script) in [("uhd", "vanish=0.02"), ("lime", "stall=0.02")] {
            scope.spawn(move || {
                let radio = Radio::new(driver, script);
                let mut station = Station::open(&duplex(&radio));
                station.stream(10 * MS, 20 * MS);
                let error = (0..1000).find_map(|_| station.read().err()).expect("it should fail");
                assert_says(error, &["delivered no samples for 3 s"]);
                drop(station);
                assert_eq!(radio.journal().count("close"), 1);
            });
        }
        scope.spawn(|| assert_refused(&duplex(&Radio::new("minimal", "stall=0")), &["no samples"]));
        // A queue that never drains.
        let mut device = device::open(&duplex(&Radio::new("uhd", ""))).unwrap();
        let written = device.transmitter.as_mut().unwrap().write(1 << 40, &[&signal(0, 9)]);
        assert_says(written.unwrap_err(), &["taken no samples for 3 s"]);
    });
}

#[test]
fn a_request_to_stop_ends_the_stream_even_of_a_silent_device() {
    let radio = Radio::new("uhd", "stall=0.02");
    let settings = duplex(&radio);
    let mut station = Station::open(&settings);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            std::thread::sleep(std::time::Duration::from_millis(200));
            settings.stop.store(true, Relaxed);
        });
        while station.read().unwrap().is_some() {}
    });
    drop(station);
    radio.journal().assert_released();
}

#[test]
fn the_pace_is_found_within_twenty_milliseconds_of_the_stream() {
    let found = |driver, script| {
        let radio = Radio::new(driver, script).with("ramp=1");
        let mut settings = duplex(&radio);
        settings.pace = None;
        let mut station = Station::open(&settings);
        station.read().unwrap();
        assert!(origin(&station) <= 20 * MS);
        station.device.pace
    };
    for driver in DRIVERS {
        assert_eq!(found(driver, "pace=wall"), Pace::WallClock, "{driver}");
    }
    for driver in PERSONALITIES {
        assert_eq!(found(driver, ""), Pace::LockStep, "{driver}");
    }
    // Without a clock to ask, a host that holds us up leaves doubt, and doubt means the wall clock.
    assert!((0..20).any(|_| found("minimal", "") == Pace::LockStep));
}

#[test]
fn a_timed_start_that_comes_too_late_is_tried_again() {
    let radio = Radio::new("uhd", "ramp=1,start_lead=0.05");
    let mut station = Station::open(&with_two_channels(listening(&radio)));
    station.wait(MS);
    assert_eq!((misplaced(&station), radio.journal().count("activateStream")), (0, 2));
}

#[test]
fn errors_that_a_running_driver_logs_are_passed_on_a_few_a_second() {
    let mut station = Station::open(&listening(&Radio::new("lime", "chatter=0.03")));
    let start = std::time::Instant::now();
    let mut lines = Vec::new();
    station.run(60 * MS, |station| lines.extend(station.device.health.take_notices()));
    assert_says(&lines[0], &["the driver says: transfer failed"]);
    assert!(lines.len() as u64 <= 5 * (start.elapsed().as_secs() + 2), "{}", lines.len());
}

#[test]
fn a_usrp_that_an_overflow_has_stopped_is_started_again() {
    let radio = Radio::new("uhd", "ramp=1,overflow=0.01:0.02,overflow_stops=1");
    let mut station = Station::open(&with_two_channels(listening(&radio)));
    station.wait(40 * MS);
    assert_eq!((misplaced(&station), radio.journal().count("activateStream")), (0, 2));
    assert_eq!((station.counts().overflows, station.counts().lost_samples), (1, 20 * MS as u64));
}

//! Finding a device, presets, and settings that a device cannot take.

use super::harness::PERSONALITIES;
use super::*;

#[test]
fn each_model_gets_its_preset() {
    for (driver, model, preset, clock, antennas, stream_args) in [
        ("uhd", "b200", "b200", "30720000", ["RX2", "TX/RX"], "spp=768"),
        ("uhd", "b210", "b200", "30720000", ["RX2", "TX/RX"], "spp=768"),
        ("uhd", "x310", "x310", "184320000", ["RX2", "TX/RX"], "spp=360"),
        ("uhd", "n310", "n310", "122880000", ["RX2", "TX/RX"], "spp=360"),
        ("lime", "usb", "lime-usb", "", ["LNAH", "BAND2"], "latency=0"),
        ("lime", "mini", "lime-mini", "", ["LNAH", "BAND1"], "latency=0"),
        ("limesuiteng", "usb", "lime-usb", "", ["LNAH", "Band2"], ""),
    ] {
        let radio = Radio::new(driver, format_args!("model={model}"));
        let facts = device::open(&duplex(&radio)).unwrap().facts;
        let names =
            ["preset", "rx_antenna", "tx_antenna", "rate_hz", "tx_frequency_hz", "tx_gain_db"];
        let expected = [preset, antennas[0], antennas[1], "7680000", "2680000000", "20"];
        assert_eq!(names.map(|name| fact(&facts, name)), expected);

        let journal = radio.journal();
        let [open] = journal.all("open")[..] else { panic!("it must be opened once") };
        assert_eq!(open.text("master_clock_rate"), Some(clock));
        assert_eq!(journal.all("setupStream")[0].text("args"), Some(stream_args));
        assert_eq!(journal.count("writeSetting"), if driver == "limesuiteng" { 2 } else { 0 });
        let place = |name| journal.0.iter().position(|entry| entry.name() == name).unwrap();
        let order = ["setSampleRate", "setFrequency", "setAntenna", "setGain", "setupStream"];
        assert!(order.map(place).is_sorted());
        assert_eq!(place("activateStream"), place("setupStream") + 2);
    }
}

#[test]
fn every_value_of_a_preset_can_be_overridden_and_device_arguments_win() {
    let radio = Radio::new("uhd", "");
    let mut settings = duplex(&radio);
    (settings.receive.gain_db, settings.receive.antenna) = (Some(7.0), Some("TX/RX".into()));
    (settings.master_clock_hz, settings.bandwidth_hz) = (Some(15.36e6), Some(5e6));
    settings.packet_samples = Some(200);
    let facts = device::open(&settings).unwrap().facts;
    let names =
        ["rx_gain_db", "rx_antenna", "master_clock_hz", "tx_bandwidth_hz", "packet_samples"];
    assert_eq!(names.map(|name| fact(&facts, name)), ["7", "TX/RX", "15360000", "5000000", "200"]);

    settings.args += ",master_clock_rate=23.04e6,spp=100";
    let facts = device::open(&settings).unwrap().facts;
    assert_eq!(fact(&facts, "master_clock_hz"), "23040000");
    assert_eq!(radio.journal().all("setupStream")[2].text("args"), Some("spp=100"));

    settings.preset = Some("b300".into());
    assert_refused(&settings, &["--preset b300", "lime-mini, none"]);
}

#[test]
fn a_driver_with_nothing_but_timed_streams_works() {
    let radio = Radio::new("minimal", "bare=1,loopback=0");
    let mut station = Station::open(&duplex(&radio));
    let sent = station.stream(10 * MS, MS);
    assert!(station.has_heard(sent.start..10 * MS));
    let facts = &station.device.facts;
    assert_eq!([fact(facts, "preset"), fact(facts, "rate_hz")], ["none", "7680000"]);
    assert_says(fact(facts, "not_read_back"), &["rate_hz", "rx_frequency_hz", "tx_gain_db"]);
    drop(station);
    assert_eq!(fact(&device::describe(&duplex(&radio)).unwrap(), "rx_channels"), "not stated");
}

#[test]
fn describing_a_device_sets_nothing() {
    let radio = Radio::new("lime", "model=mini");
    let facts = device::describe(&duplex(&radio)).unwrap();
    let names = ["preset", "tx_channels", "rx_rates", "tx_gains", "clock_sources"];
    let expected = ["lime-mini", "1", "0.1 to 30.72 Msps", "-12 to 64 dB", "internal, external"];
    assert_eq!(names.map(|name| fact(&facts, name)), expected);
    assert!(
        radio.journal().0.iter().all(|entry| ["find", "open", "close"].contains(&entry.name()))
    );
}

#[test]
fn a_coerced_rate_is_refused_with_both_rates() {
    for driver in DRIVERS {
        let radio = Radio::new(driver, "coerce_rate=8e6");
        assert_refused(&duplex(&radio), &["runs at 8 Msps", "7.68 Msps"]);
    }
    let radio = Radio::new("uhd", "model=x310");
    let mut settings = duplex(&radio);
    settings.preset = Some("none".into());
    assert_refused(&settings, &["7.692308 Msps", "200 MHz", "--master-clock"]);
}

#[test]
fn rate_channels_and_master_clock_that_do_not_fit_are_refused_with_what_does() {
    for (driver, model, rate_hz, channels, clock_hz, remedy) in [
        ("uhd", "n310", 23.04e6, 1, None, "30.72 Msps works"),
        ("uhd", "x310", 7.68e6, 1, Some(200e6), "--master-clock 184.32M does"),
        ("uhd", "b210", 7.68e6, 2, Some(61.44e6), "--master-clock 30.72M does"),
        ("uhd", "b210", 61.44e6, 2, None, "30.72 with two"),
        ("uhd", "b200", 7.68e6, 2, None, "the device has 1"),
        ("lime", "mini", 61.44e6, 1, None, "0.1 to 30.72 Msps"),
        ("lime", "usb", 7.68e6, 1, Some(30.72e6), "leave it to the preset"),
    ] {
        let radio = Radio::new(driver, format_args!("model={model}"));
        let mut settings = duplex(&radio);
        (settings.rate_hz, settings.receive.channels) = (rate_hz, channels);
        settings.master_clock_hz = clock_hz;
        assert_refused(&settings, &[remedy]);
    }
}

#[test]
fn an_external_reference_is_read_back_and_awaited() {
    let external = |radio: &Radio| {
        let mut settings = duplex(radio);
        settings.clock_source = Some("external".into());
        settings
    };
    let radio = Radio::new("uhd", "lock_polls=5");
    assert_eq!(fact(&device::open(&external(&radio)).unwrap().facts, "clock_source"), "external");
    assert_eq!(radio.journal().count("readSensor"), 6);
    let radio = Radio::new("lime", "");
    assert_says(Station::open(&external(&radio)).notices(), &["cannot tell whether"]);

    assert_refused(&external(&Radio::new("uhd", "reference=ignored")), &["ignored", "internal"]);
    assert_refused(&external(&Radio::new("uhd", "reference=absent")), &["has not locked"]);
    assert_refused(&external(&Radio::new("limesuiteng", "")), &["cannot select a clock source"]);
    assert_refused(&duplex(&Radio::new("uhd", "time_source=pps")), &["pps", "external, gpsdo"]);
}

#[test]
fn a_failure_that_is_only_logged_is_an_error_unless_waved_through() {
    for driver in ["lime", "limesuiteng"] {
        let radio = Radio::new(driver, "calibration_fails=1");
        assert_refused(&duplex(&radio), &["MCU error 5", "logged_errors=ignore"]);
        radio.journal().assert_released();
        let radio = radio.with("logged_errors=ignore");
        assert_says(Station::open(&duplex(&radio)).notices(), &["MCU error 5"]);
    }
    for driver in ["uhd", "lime"] {
        assert_refused(
            &duplex(&Radio::new(driver, "tuning_fails=1")),
            &["synthesiser cannot lock"],
        );
    }
}

#[test]
fn a_setting_that_the_device_lacks_is_refused_with_what_it_has() {
    let radio = Radio::new("uhd", "");
    let refused = |change: fn(&mut Side), parts| {
        let mut settings = duplex(&radio);
        change(settings.transmit.as_mut().unwrap());
        assert_refused(&settings, parts);
        radio.journal().assert_released();
    };
    refused(|side| side.antenna = Some("LNAW".into()), &["--tx-antenna LNAW", "allowed: TX/RX"]);
    refused(|side| side.antenna = Some("TX\0".into()), &["null character"]);
    refused(|side| side.frequency_hz = 7e9, &["7000 MHz", "42 to 6008 MHz"]);
    refused(|side| side.gain_db = Some(95.0), &["--tx-gain 95", "0 to 89.75 dB"]);
}

#[test]
fn an_oscillator_offset_moves_dc_and_keeps_the_carrier() {
    let offset = |radio: &Radio| {
        let mut settings = duplex(radio);
        settings.lo_offset_hz = Some(RATE_HZ / 4.0);
        settings
    };
    for driver in PERSONALITIES {
        let radio = Radio::new(driver, "dc=0.1");
        let mut station = Station::open(&offset(&radio));
        assert_eq!(fact(&station.device.facts, "rx_frequency_hz"), "2560000000");
        station.wait(100);
        let turn = station.heard[0][51] / station.heard[0][50];
        assert!((turn - Complex32::I).norm() < 1e-3, "{driver}: {turn}");
    }
    assert_refused(&offset(&Radio::new("minimal", "")), &["--lo-offset"]);
}

#[test]
fn only_the_named_driver_searches_unless_all_are_asked_to() {
    let radio = Radio::new("uhd", "trap=note");
    let mut settings = listening(&radio);
    device::open(&settings).unwrap();
    settings.args = radio.args().replace("driver=uhd,", "");
    assert_refused(&settings, &["names no driver", "driver=any"]);
    assert_eq!(radio.journal().count("trap"), 0);

    settings.args += ",driver=any";
    assert_says(Station::open(&settings).notices(), &["devices match"]);
    assert_eq!(radio.journal().count("trap"), 1);
    assert_refused(&listening(&Radio::new("lime", "absent=1")), &["no device matches"]);
}

#[test]
fn a_limesdr_mini_opens_with_its_internal_clock_named() {
    let radio = Radio::new("lime", "model=mini,clock_source=internal");
    assert_eq!(fact(&device::open(&duplex(&radio)).unwrap().facts, "clock_source"), "internal");
}

#[test]
fn limesuiteng_calibrates_only_the_channels_in_use() {
    let radio = Radio::new("limesuiteng", "");
    drop(device::open(&duplex(&radio)).unwrap());
    let journal = radio.journal();
    let written = journal.all("writeSetting");
    let channels: Vec<_> = written.iter().map(|setting| setting.text("channel")).collect();
    assert_eq!(channels, [Some("0"); 2]);
}

#[test]
fn a_driver_whose_discovery_says_nothing_or_echoes_is_opened_once() {
    for discovery in ["empty", "echo"] {
        let radio =
            Radio::new("minimal", "bare=1,loopback=0").with(format!("discovery={discovery}"));
        let mut station = Station::open(&duplex(&radio));
        station.send(MS, 1000);
        station.wait(2 * MS);
        assert!(station.has_heard(MS..MS + 1000));
        assert_eq!(radio.journal().count("open"), 1);
    }
}

//! `enb` and `ue` in two processes, on radios that hear each other.

use serde_json::Value;

use crate::common::Run;
use crate::harness::{PERSONALITIES, Radio};
use crate::{CARRIERS, Folder, assert_near, number, scenario, station};

/// The radios first hear each other after 40 ms. Cell search and random access follow.
const CONNECTED_S: f64 = 0.2;

struct Link {
    folder: Folder,
    radios: [Radio; 2],
    enb: Run,
    ue: Run,
    duration_s: f64,
}

impl Link {
    /// `radios` are the base station's and the UE's. Both stations get `flags`.
    fn run(scenario: &str, radios: (Radio, Radio), duration_s: f64, flags: &str) -> Self {
        let folder = Folder::new(scenario);
        let (enb, ue) = radios.0.join(radios.1.with("offset=1234.5"));
        let start = |end, radio| {
            let flags = flags.replace("{end}", end);
            let pace = "--pace lock-step --interval 10ms";
            folder.start(&station(end, radio, &format!("{pace} --duration {duration_s}s {flags}")))
        };
        let running = [start("enb", &enb), start("ue", &ue)];
        let radios = [enb, ue];
        let [enb, ue] = running.map(|running| running.finish().ok());
        radios.iter().for_each(|radio| radio.journal().assert_released());
        Self { folder, radios, enb, ue, duration_s }
    }

    /// Each direction, with its sender and its receiver.
    fn directions(&self) -> [(&'static str, &Run, &Run); 2] {
        [("downlink", &self.enb, &self.ue), ("uplink", &self.ue, &self.enb)]
    }

    /// From `start_s` on, every report has new blocks each way, and hardly any are lost.
    #[track_caller]
    fn assert_holds_from(&self, start_s: f64) {
        // The other end may stop a little earlier.
        let span = start_s..self.duration_s - 0.015;
        let counts = |run: &Run, direction, count| -> Vec<_> {
            let reports = run.events("status").into_iter();
            let reports = reports.filter(|status| span.contains(&number(&status["time_s"])));
            reports.map(|status| number(&status[direction][count])).collect()
        };
        for (direction, sender, receiver) in self.directions() {
            let summary = receiver.event("summary");
            let delivered = counts(receiver, direction, "delivered");
            let sent = counts(sender, direction, "sent");
            let context = format!(
                "{}\n{direction}: {delivered:?} of {sent:?}\n{summary}\n{}\n{}{}",
                self.radios[1].args(),
                sender.event("summary"),
                sender.stderr,
                receiver.stderr
            );
            assert!(delivered.len() >= 8, "{context}");
            assert!(delivered.is_sorted_by(|before, after| before + 10.0 <= *after), "{context}");
            let rise = |counts: &[f64]| counts[counts.len() - 1] - counts[0];
            assert!(rise(&delivered) >= 0.95 * rise(&sent), "{context}");
            assert_eq!(summary[direction]["corrupt"], 0, "{context}");
            assert_eq!(rise(&counts(receiver, direction, "duplicates")), 0.0, "{context}");
        }
    }

    /// Neither radio has had a packet late or out of place, or has run dry.
    #[track_caller]
    fn assert_punctual(&self) {
        for (radio, run) in self.radios.iter().zip([&self.enb, &self.ue]) {
            let (journal, summary) = (radio.journal(), run.event("summary"));
            let faults = ["late", "torn", "underflow"].map(|name| journal.all(name));
            let first = faults.each_ref().map(|entries| (entries.len(), entries.first()));
            assert!(faults.iter().all(Vec::is_empty), "{}: {first:?}", radio.args());
            assert_eq!(summary["late"], 0, "{summary}");
        }
        for (direction, _, receiver) in self.directions() {
            assert_eq!(receiver.event("summary")[direction]["duplicates"], 0);
        }
    }

    /// The UE's report well before the base station stops.
    fn ue_status(&self) -> Value {
        self.ue.events("status").into_iter().rev().nth(3).unwrap()
    }
}

fn pair(driver: &str, enb: &str, ue: &str) -> (Radio, Radio) {
    (Radio::new(driver, enb), Radio::new(driver, ue))
}

/// A LimeSDR's packets last 266 µs at 15 PRBs, each way, which rules the shorter timelines out.
fn scenario_for(driver: &str) -> String {
    if driver == "uhd" { scenario(25, 4) } else { scenario(15, 10) }
}

#[test]
fn the_link_holds_on_every_driver_with_a_clock_error_of_20_ppm() {
    let one_carrier = "--dl-freq 915MHz --ul-freq 915MHz";
    // The uplink's offset is nowhere near the downlink's.
    let far_apart = "--dl-freq 2.68GHz --ul-freq 850MHz";
    for driver in PERSONALITIES {
        for (ppm, carriers) in [(20, one_carrier), (-20, far_apart)] {
            let radios = pair(driver, "delay=61", &format!("delay=61,ppm={ppm}"));
            let flags = format!("{carriers} --tx-advance 61");
            let link = Link::run(&scenario_for(driver), radios, 0.6, &flags);
            link.assert_holds_from(CONNECTED_S);
            link.assert_punctual();
        }
    }
}

#[test]
fn two_antennas_at_each_end_carry_two_layers() {
    let scenario = "cell = { id = 9, n_rb = 15, ports = 2, rx_antennas = 2 }
                    ue = [{ rnti = 70, dl_tti = 'subslot', tm = 3, rx_antennas = 2 }]";
    let link = Link::run(scenario, pair("uhd", "", "ppm=20"), 0.4, "--record {end}");
    link.assert_holds_from(CONNECTED_S);
    link.assert_punctual();
    let blocks = link.folder.stti("decode ue --config ue.toml --json").ok().events("downlink");
    assert!(blocks.iter().any(|block| block["layers"] == 2 && block["crc_ok"] == true));
}

#[test]
fn data_flows_again_within_100_ms_of_a_50_ms_overflow_at_either_end() {
    let overflow = "overflow=0.2503:0.05";
    for driver in PERSONALITIES {
        for (struck, scripts) in [[overflow, ""], ["", overflow]].into_iter().enumerate() {
            let (enb, ue) = pair(driver, scripts[0], scripts[1]);
            let link = Link::run(&scenario_for(driver), (enb, ue.with("ppm=20")), 0.52, "");
            // The first two reports that count both come within the 100 ms.
            link.assert_holds_from(0.375);
            for (direction, _, receiver) in link.directions() {
                assert_eq!(receiver.event("summary")[direction]["duplicates"], 0, "{driver}");
            }
            let faults = &[&link.enb, &link.ue][struck].event("summary")["radio"];
            let lost = link.radios[struck].journal().all("loss")[0].get::<f64>("length");
            assert_eq!(faults["overflows"], 1, "{driver}: {faults}");
            // A block in which the hole may lie goes too.
            let counted = number(&faults["lost_samples"]);
            assert!((lost..1.05 * lost).contains(&counted), "{driver}: {faults}");
        }
    }
}

#[test]
fn the_ue_acquires_tracks_and_reports_small_and_large_oscillator_errors() {
    // At 2.68 GHz: a third of a subcarrier, just over half of one, and nearly six.
    for ppm in [2.0, -2.9, 33.0] {
        let radios = pair("uhd", "", &format!("ppm={ppm},noise=-40"));
        // In a second, the largest error moves the timing by seven cyclic prefixes.
        let link = Link::run(&scenario(6, 4), radios, 1.0, CARRIERS);
        link.assert_holds_from(CONNECTED_S);
        let status = link.ue_status();
        assert_near(&status["cfo_hz"], -2680.0 * ppm, 50.0);
        assert_near(&status["clock_ppm"], ppm, 1.0);
    }
}

#[test]
fn a_longer_timeline_works_where_the_radio_is_too_slow_for_n_plus_4() {
    let run = |delay| {
        let radios = pair("uhd", "min_lead=1.5e-3", "min_lead=1.5e-3,ppm=20");
        Link::run(&scenario(15, delay), radios, 0.4, "")
    };
    let hurried = run(4);
    let summary = hurried.ue.event("summary");
    assert!(number(&summary["late"]) > 0.0 && summary["standard"] == true, "{summary}");
    assert!(hurried.ue.stderr.contains("stti probe"), "{}", hurried.ue.stderr);
    assert!(number(&hurried.enb.event("summary")["uplink"]["delivered"]) < 10.0);

    let patient = run(14);
    patient.assert_holds_from(CONNECTED_S);
    // The driver learns from a few late zeros how early this radio needs a burst to be ended.
    let journal = patient.radios[1].journal();
    for pair in journal.0.windows(2).filter(|pair| pair[1].name() == "late") {
        let is_early = pair[1].get::<f64>("now") < CONNECTED_S * 3.84e6;
        assert!(is_early && pair[0].get::<f64>("peak") == 0.0, "{pair:?}");
    }
    assert_eq!(patient.enb.event("summary")["late"], 0);
    for run in [&patient.enb, &patient.ue] {
        assert_eq!(run.event("summary")["standard"], false);
    }
}

#[test]
fn the_link_holds_through_dc_and_an_image_at_both_ends() {
    // DC is as strong as a full carrier, and the image lies 30 dB below the signal.
    let script = "dc=0.18,image=0.03";
    let (enb, ue) = pair("uhd", script, script);
    Link::run(&scenario(15, 4), (enb, ue.with("ppm=20")), 0.4, "").assert_holds_from(CONNECTED_S);
}

#[test]
fn an_overloaded_receiver_is_counted() {
    let link = Link::run(&scenario(6, 4), pair("uhd", "path_gain=-10", "path_gain=10"), 0.3, "");
    let clipped = |run: &Run| number(&run.event("summary")["radio"]["clipped_received"]);
    assert!(clipped(&link.ue) > 1000.0 && clipped(&link.enb) == 0.0);
}

#[test]
fn each_recording_replays_to_the_counts_of_the_live_run_across_an_overflow() {
    // In noise, `decode` acquires differently, so a few marginal blocks fall the other way.
    for (noise_db, tolerance) in [(-60, 0.0), (-30, 0.005)] {
        let (enb, ue) = pair("uhd", "overflow=0.22:0.02", "overflow=0.3:0.02,ppm=20");
        let noise = format!("noise={noise_db}");
        let radios = (enb.with(&noise), ue.with(&noise));
        let link = Link::run(&scenario(15, 4), radios, 0.45, "--record {end}");
        assert_eq!(link.ue.event("summary")["radio"]["overflows"], 1);
        let replays = ["ue --config ue.toml", "enb --config enb.toml --uplink"];
        for ((direction, _, receiver), words) in link.directions().into_iter().zip(replays) {
            let live = receiver.event("summary");
            let replay = link.folder.stti(&format!("decode {words} --json")).ok().event("summary");
            let counts = &replay["rntis"][0];
            let replayed = number(&counts["crc_ok"]) - number(&counts["repeats"]);
            // The uplink also has the first message of random access, which is only padding.
            let padding = f64::from(direction == "uplink");
            let difference = (replayed - padding - number(&live[direction]["delivered"])).abs();
            assert!(replayed > 1000.0, "{live}\n{replay}");
            assert!(difference <= tolerance * replayed, "{live}\n{replay}");
            assert_near(&replay["duration_s"], 0.45, 1e-6);
        }
    }
}

#[test]
fn a_ue_without_its_cell_sends_nothing_and_says_so() {
    let other = Folder::new("cell = { id = 124, n_rb = 6, subframes = 80 }").carrier(-15.0);
    let radios = [Radio::new("uhd", "noise=-30"), Radio::new("uhd", "rx_repeat=1").hearing(&other)];
    for radio in radios {
        let run = Folder::new(&scenario(6, 4)).stti(&station("ue", &radio, "--duration 300ms"));
        assert!(run.status == Some(1) && run.stderr.contains("cell 123"), "{}", run.stderr);
        assert_eq!(run.event("summary")["state"], "searching");
        assert_eq!(radio.journal().count("write"), 0);
        radio.journal().assert_released();
    }
}

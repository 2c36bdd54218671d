//! Packets and their latency, and the air as it changes.

use serde_json::{Value, json};

use crate::{DIRECTIONS, Folder, number};

const SYMBOL_US: f64 = 1e3 / 14.0;

fn narrow(ue: &str) -> Folder {
    Folder::new(&format!("cell = {{ id = 3, n_rb = 15 }}\nue = [{{ rnti = 70, {ue} }}]"))
}

fn latency_us(carried: &Value, figure: &str) -> f64 {
    number(&carried["packets"]["latency_us"][figure])
}

/// A packet waits up to one slot for the scheduler, which works K − 1 slots ahead of the air, and
/// then takes one to arrive. An interval of 2.13 ms meets all phases of the slot evenly.
#[test]
fn downlink_latency_is_the_wait_the_lead_and_the_tti() {
    for delay in [4, 6] {
        let flags = "--traffic periodic,none --packet-size 20 --packet-interval 2.13ms";
        let summary = narrow(&format!("dl_tti = 'slot', processing = 'n+{delay}', dl_mcs = 8"))
            .stti(&format!("link scenario.toml --snr 30 --duration 400ms {flags} --json"))
            .summary();
        let least_us = 500.0 * f64::from(delay);
        for (figure, wait_us) in [("mean", 250.0), ("p50", 250.0), ("p90", 450.0), ("max", 500.0)] {
            let error_us = latency_us(&summary["downlink"], figure) - least_us - wait_us;
            assert!(error_us.abs() < SYMBOL_US / 2.0, "{figure}: {summary}");
        }
        assert!(summary["uplink"]["sent"] == 0 && summary["uplink"]["packets"].is_null());
    }
}

#[test]
fn packets_are_cut_across_blocks_or_share_them() {
    for (size, interval_ms, blocks_each) in [(2000, 10.0, 4.0..40.0), (4, 0.02, 0.02..0.5)] {
        let flags =
            format!("--traffic poisson --packet-size {size} --packet-interval {interval_ms}ms");
        let run = narrow("dl_tti = 'subslot'")
            .stti(&format!("link scenario.toml --snr 20 --duration 500ms {flags} --json"))
            .ok();
        let ue = &run.events("ue")[0];
        let expected = (500.0 - number(&ue["connected_ms"])) / interval_ms;
        for carried in DIRECTIONS.map(|direction| &ue[direction]) {
            let [offered, delivered, lost] =
                ["offered", "delivered", "lost"].map(|name| number(&carried["packets"][name]));
            assert!((offered - expected).abs() < 4.0 * expected.sqrt(), "{ue}");
            assert!(delivered <= offered && delivered > 0.9 * offered && lost == 0.0, "{ue}");
            assert!(blocks_each.contains(&(number(&carried["sent"]) / delivered)), "{ue}");
            let bytes = number(&carried["throughput_bps"]) * 0.5 / 8.0;
            assert!((delivered..=offered).contains(&(bytes / f64::from(size))), "{ue}");
            let figures = ["p50", "p90", "p99", "max"].map(|name| latency_us(carried, name));
            assert!(figures.is_sorted() && carried["corrupt"] == 0, "{ue}");
        }
    }
}

#[test]
fn each_ue_has_its_own_traffic_and_flags_override_it() {
    let traffic =
        "traffic = { model = 'periodic', packet_interval_ms = 10, uplink.packet_interval_ms = 20 }";
    let folder = Folder::new(&format!(
        "cell = {{ id = 3, n_rb = 15 }}\nue = [{{ rnti = 70, dl_tti = 'subslot', {traffic} }}, {{ rnti = 71, dl_tti = 'subslot' }}]"
    ));
    for (flags, intervals_ms) in [("", [10.0, 20.0]), ("--packet-interval 4ms,2ms", [4.0, 2.0])] {
        let ues = folder
            .stti(&format!("link scenario.toml --duration 200ms {flags} --json"))
            .ok()
            .events("ue");
        for (direction, interval_ms) in DIRECTIONS.into_iter().zip(intervals_ms) {
            let expected = (200.0 - number(&ues[0]["connected_ms"])) / interval_ms;
            let offered = number(&ues[0][direction]["packets"]["offered"]);
            assert!((offered - expected).abs() < 1.5, "{}", ues[0]);
            assert!(
                ues[1][direction]["packets"].is_null()
                    && number(&ues[1][direction]["sent"]) > 200.0
            );
        }
    }
}

#[test]
fn packets_that_harq_gives_up_are_lost_and_later_ones_arrive() {
    let flags = "--traffic periodic --packet-size 10 --packet-interval 1ms --trace 100ms";
    let outage = "--loss-step 40@150ms:downlink --loss-step -40@180ms:downlink";
    let run = narrow("dl_tti = 'subslot'")
        .stti(&format!("link scenario.toml --duration 400ms {flags} {outage} --json"))
        .ok();
    assert_eq!(run.events("interval")[3]["downlink"]["throughput_bps"], 80_000);
    let packets = &run.summary()["downlink"]["packets"];
    let [offered, delivered, lost] =
        ["offered", "delivered", "lost"].map(|it| number(&packets[it]));
    assert!(lost > 0.0 && (0.0..=1.0).contains(&(offered - delivered - lost)), "{packets}");
}

#[test]
fn a_step_in_loss_and_a_ramp_of_noise_show_in_the_trace() {
    let rates = |flags: &str| {
        let intervals = narrow("dl_tti = 'subslot'")
            .stti(&format!("link scenario.toml --duration 450ms --trace 100ms {flags} --json"))
            .ok()
            .events("interval");
        let times: Vec<_> = intervals.iter().map(|it| number(&it["time_s"])).collect();
        assert_eq!(times, [0.1, 0.2, 0.3, 0.4, 0.45]);
        DIRECTIONS.map(|direction| {
            let [early, late] = [1, 4].map(|index| &intervals[index][direction]);
            let ratio = number(&late["throughput_bps"]) / number(&early["throughput_bps"]);
            (ratio, number(&late["snr_db"]))
        })
    };
    let [downlink, uplink] = rates("--snr 12 --loss-step 10dB@200ms:uplink");
    assert!(downlink.0 > 0.9 && downlink.1 == 12.0, "{downlink:?}");
    assert!((0.1..0.6).contains(&uplink.0) && uplink.1 == 2.0, "{uplink:?}");
    for (ratio, snr_db) in rates("--snr-ramp 18:0") {
        assert!((0.1..0.6).contains(&ratio) && snr_db == 1.0, "{ratio} at {snr_db} dB");
    }
}

#[test]
fn a_ue_that_never_connects_fails_the_run() {
    let folder = Folder::new(
        "cell = { id = 3, n_rb = 6 }\nue = [{ rnti = 70, dl_tti = 'subslot' }, { rnti = 71, dl_tti = 'subslot', gain_db = -50 }]",
    );
    let run = folder.stti("link scenario.toml --duration 100ms");
    assert!(
        run.status == Some(1) && run.stderr.contains("UE 71 never connected"),
        "{}",
        run.stderr
    );
}

#[test]
fn the_same_packets_arrive_sooner_at_each_shorter_timing() {
    let run = narrow("dl_tti = 'subslot', allocation_type = 2")
        .stti("link scenario.toml --compare --snr 20 --duration 250ms --packet-size 20 --json")
        .ok();
    let columns = run.events("compare");
    let timings = columns.iter().map(|it| json!([it["tti"], it["processing"]]));
    let expected = [("subframe", "n+4"), ("subframe", "n+3"), ("slot", "n+4"), ("subslot", "n+4")];
    assert_eq!(Vec::from_iter(timings), expected.map(|timing| json!(timing)));
    for (column, round_trip_us) in columns.iter().zip([8000.0, 6000.0, 4000.0, 1333.3]) {
        // Subslots have two or three symbols, so a few packets do not meet the mean exactly.
        let error_us = number(&column["harq_rtt_us"]) - round_trip_us;
        assert!(error_us.abs() < SYMBOL_US / 4.0, "{column}");
    }
    for direction in DIRECTIONS {
        let medians = columns.iter().map(|column| latency_us(&column[direction], "p50"));
        assert!(medians.is_sorted_by(|a, b| a > b), "{direction}: {columns:?}");
        let most_bps = columns.iter().map(|it| number(&it["full_buffer_bps"][direction]));
        assert!(most_bps.fold(f64::MAX, f64::min) > 1e6, "{direction}: {columns:?}");
    }
    assert_eq!(columns[0]["dropped_keys"], json!(["ue[0].allocation_type"]));
}

#[test]
fn a_comparison_in_tdd_leaves_out_subslots() {
    let cell = "id = 3, n_rb = 15, duplex = 'tdd', tdd_config = 1, special_subframe = 4";
    let run = Folder::new(&format!("cell = {{ {cell} }}\nue = [{{ rnti = 70, dl_tti = 'slot' }}]"))
        .stti("link scenario.toml --compare --traffic full --duration 120ms")
        .ok();
    assert!(run.stdout.contains("1 ms n+3") && !run.stdout.contains("subslot"), "{}", run.stdout);
    assert!(run.stderr.contains("left out subslot n+4"), "{}", run.stderr);
}

#[test]
fn the_power_loop_settles_after_a_step_in_loss() {
    for length in ["subslot", "slot", "subframe"] {
        // The UE cannot see a loss in the uplink alone, so only the commands can make up for it.
        let flags = "--loss-step 10dB@200ms:uplink --duration 400ms --trace 20ms";
        let intervals = narrow(&format!("dl_tti = '{length}', power = {{}}"))
            .stti(&format!("link scenario.toml {flags} --json"))
            .ok()
            .events("interval");
        let [before, after] = [9, 19].map(|index| &intervals[index]["power"]);
        for power in [before, after] {
            assert!(number(&power["pusch_error_db"]).abs() < 1.0, "{length}: {power}");
        }
        let rise_db = number(&after["sent_dbm"]) - number(&before["sent_dbm"]);
        assert!((rise_db - 10.0).abs() < 2.0, "{length}: {before} {after}");
    }
}

#[test]
fn the_reported_cqi_follows_the_noise() {
    let intervals = narrow("dl_tti = 'subslot', csi = {}")
        .stti("link scenario.toml --snr-ramp 16:0 --duration 300ms --trace 75ms --json")
        .ok()
        .events("interval");
    let reported = Vec::from_iter(intervals.iter().map(|interval| number(&interval["cqi"])));
    assert!(reported.len() == 4 && reported.is_sorted_by(|a, b| *a > b + 1.0), "{reported:?}");
}

#[test]
fn link_adaptation_holds_its_error_rate_over_a_ramp() {
    for ramp in ["14:2", "2:14"] {
        let intervals = narrow("dl_tti = 'subslot'")
            .stti(&format!(
                "link scenario.toml --snr-ramp {ramp} --duration 1s --trace 200ms --json"
            ))
            .ok()
            .events("interval");
        for interval in &intervals[1..] {
            let rates = DIRECTIONS.map(|direction| number(&interval[direction]["error_rate"]));
            assert!(rates.iter().all(|rate| (rate - 0.1).abs() < 0.04), "{interval}");
        }
    }
}

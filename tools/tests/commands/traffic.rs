//! Packets and their latency, and the air as it changes.

use serde_json::Value;

use crate::{Folder, number};

const DIRECTIONS: [&str; 2] = ["downlink", "uplink"];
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

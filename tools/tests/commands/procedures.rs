//! Links at every timing of the standard: what they deliver, how soon they repeat, and that they
//! survive lost signalling and can be replayed.

use std::collections::HashSet;

use serde_json::Value;

use crate::{DIRECTIONS, Folder, assert_delivers, number};

const SUBSLOTS: &str = "dl_tti = 'subslot'";
const SUBSLOTS_SLOTS: &str = "dl_tti = 'subslot', ul_tti = 'slot'";
const SLOTS: &str = "dl_tti = 'slot'";
const SUBFRAMES: &str = "dl_tti = 'subframe'";
const SHORTENED: &str = "dl_tti = 'subframe', processing = 'n+3'";

/// A cell of 15 PRBs with the further keys `cell`, and one UE for each of `ues`.
fn scenario(cell: &str, ues: &[&str], rest: &str) -> String {
    let ues = (70..).zip(ues).map(|(rnti, keys)| format!("{{ rnti = {rnti}, {keys} }}"));
    let ues = Vec::from_iter(ues).join(", ");
    format!("cell = {{ id = 3, n_rb = 15{cell} }}\nue = [{ues}]\n{rest}")
}

fn fdd(ue: &str) -> String {
    scenario("", &[ue], "")
}

/// With a shorter PDCCH, grants would crowd out the assignments of some TTIs.
fn tdd_keys(configuration: usize, special: usize) -> String {
    format!(", cfi = 2, duplex = 'tdd', tdd_config = {configuration}, special_subframe = {special}")
}

fn tdd(configuration: usize, special: usize, ue: &str) -> String {
    scenario(&tdd_keys(configuration, special), &[ue], "")
}

fn two_carriers(cell: &str, ue: &str) -> String {
    scenario(cell, &[ue], "[[scell]]")
}

fn mixed_cell() -> String {
    scenario(", cfi = 2", &[SUBFRAMES, SLOTS, SUBSLOTS], "").replace("n_rb = 15", "n_rb = 25")
}

/// One of each kind of link.
fn assorted() -> Vec<String> {
    let mut all = Vec::from([SUBSLOTS, SUBSLOTS_SLOTS, SLOTS, SUBFRAMES, SHORTENED].map(fdd));
    all.extend([tdd(0, 7, SLOTS), tdd(2, 4, SLOTS), tdd(1, 7, SUBFRAMES), tdd(6, 4, SHORTENED)]);
    all.extend([two_carriers("", SUBSLOTS), two_carriers(&tdd_keys(1, 4), SLOTS)]);
    all.extend([fdd("dl_tti = 'subslot', subframe_share = 0.3"), mixed_cell()]);
    all
}

/// In TDD the round trip differs from TTI to TTI, and a run's first and last frames are not whole.
fn assert_runs(scenario: &str, blocks: f64) -> Vec<Value> {
    assert_runs_within(scenario, blocks, 0.01)
}

/// Every UE of `scenario` gets `blocks` through each way, with the mean round trip that `stti timing`
/// gives it, to a relative `tolerance`. Returns the `carrier` events.
fn assert_runs_within(scenario: &str, blocks: f64, tolerance: f64) -> Vec<Value> {
    println!("{scenario}");
    let folder = Folder::new(scenario);
    let timelines = folder.stti("timing scenario.toml --json").summary()["timelines"].take();
    let run = folder.stti("link scenario.toml --snr 20 --duration 250ms --json").ok();
    for ue in run.events("ue") {
        assert_delivers(&ue, blocks);
        let own = timelines.as_array().unwrap().iter().find(|one| one["rnti"] == ue["rnti"]);
        let expected_us = number(&own.unwrap()["harq_rtt_us"]);
        let (_, measured) = ue["harq_rtt_us"].as_object().unwrap().iter().next().unwrap();
        assert!((number(measured) / expected_us - 1.0).abs() < tolerance, "{expected_us}: {ue}");
    }
    let carriers = run.events("carrier");
    assert_eq!(run.summary()["late"], 0);
    carriers
}

#[test]
fn fdd_runs_every_pair_of_lengths_on_every_timeline() {
    for (lengths, blocks) in [(SUBSLOTS, 900.0), (SUBSLOTS_SLOTS, 300.0)] {
        for (delay, set) in [(4, 1), (6, 1), (6, 2), (8, 2)] {
            let ue = format!("{lengths}, processing = 'n+{delay}', timeline_set = {set}");
            assert_runs(&fdd(&ue), blocks);
        }
    }
    for (ue, blocks) in [(SLOTS, 300.0), (SUBFRAMES, 150.0), (SHORTENED, 150.0)] {
        assert_runs(&fdd(ue), blocks);
    }
}

/// By configuration, the uplink or downlink subframes of a frame, whichever are fewer.
const SCARCER_SUBFRAMES: [f64; 7] = [2.0, 4.0, 2.0, 3.0, 2.0, 1.0, 3.0];

fn assert_runs_in_tdd(ue: &str, per_subframe: f64) {
    for (configuration, special) in [7, 4, 3, 1, 8, 0, 9].into_iter().enumerate() {
        let blocks = 13.0 * per_subframe * SCARCER_SUBFRAMES[configuration];
        // There 16 processes are too few for all slots, and those left out have the longest round trip.
        let tolerance = if (configuration, ue) == (5, SLOTS) { 0.04 } else { 0.01 };
        assert_runs_within(&tdd(configuration, special, ue), blocks, tolerance);
    }
}

#[test]
fn tdd_runs_slots_in_every_configuration() {
    assert_runs_in_tdd(SLOTS, 2.0);
}

#[test]
fn tdd_runs_subframes_in_every_configuration() {
    assert_runs_in_tdd(SUBFRAMES, 1.0);
}

#[test]
fn tdd_runs_shortened_processing_in_every_configuration() {
    assert_runs_in_tdd(SHORTENED, 1.0);
}

#[test]
fn tdd_runs_slots_with_every_special_subframe() {
    for special in 0..=10 {
        assert_runs(&tdd(1, special, SLOTS), 100.0);
    }
    assert_runs(&tdd(2, 10, "dl_tti = 'slot', spusch.uppts_symbols = 4"), 80.0);
}

#[test]
fn slots_run_in_every_transmission_mode() {
    for mode in [1, 2, 3, 4, 6, 8, 9, 10] {
        let cell = format!(", ports = {}{}", mode.min(2), tdd_keys(1, 4));
        assert_runs(&scenario(&cell, &[&format!("{SLOTS}, tm = {mode}")], ""), 100.0);
    }
}

#[test]
fn each_of_two_carriers_delivers() {
    for (cell, ue, blocks) in [
        ("", SUBSLOTS, 900.0),
        ("", SUBSLOTS_SLOTS, 300.0),
        ("", "dl_tti = 'slot', feedback.short_codebook = 'dynamic'", 300.0),
        ("", SHORTENED, 150.0),
        (&tdd_keys(1, 4), SLOTS, 100.0),
    ] {
        let carriers = assert_runs(&two_carriers(cell, ue), 2.0 * blocks);
        assert_eq!(carriers.len(), 2);
        carriers.iter().for_each(|carrier| assert_delivers(carrier, blocks));
    }
}

#[test]
fn carriers_may_differ_in_width_and_lack_an_uplink() {
    let others = "scell = [{ n_rb = 25 }, { n_rb = 6, downlink_only = true }]";
    let carriers = assert_runs(&scenario("", &[SLOTS], others), 600.0);
    let [down, up] = DIRECTIONS.map(|direction| {
        Vec::from_iter(carriers.iter().map(|it| number(&it[direction]["throughput_bps"])))
    });
    assert!(down[1] > down[0] && down[0] > down[2] && down[2] > 0.0, "{down:?}");
    assert!(up[1] > up[0] && up[2] == 0.0, "{up:?}");
}

#[test]
fn a_cell_mixes_subframes_slots_and_subslots() {
    assert_runs(&mixed_cell(), 40.0);
}

/// Here a large block whose DCI is lost often fits no later subslot.
#[test]
fn a_block_that_never_fits_holds_up_no_other() {
    let folder = Folder::new(&fdd("dl_tti = 'subslot', subframe_share = 0.3"));
    let flags = "--snr 11 --lose-dci 10% --lose-feedback 10% --duration 1s --trace 50ms --json";
    for seed in 5..9 {
        let run = folder.stti(&format!("link scenario.toml {flags} --seed {seed}")).ok();
        for interval in &run.events("interval")[2..] {
            assert!(number(&interval["downlink"]["throughput_bps"]) > 0.0, "{seed}: {interval}");
        }
    }
}

#[test]
fn lost_dcis_and_feedback_stall_no_link_and_spoil_no_block() {
    let flags = "--snr 12 --lose-dci 10% --lose-feedback 10% --duration 300ms --trace 50ms";
    for scenario in assorted() {
        println!("{scenario}");
        let run = Folder::new(&scenario).stti(&format!("link scenario.toml {flags} --json")).ok();
        let intervals = run.events("interval");
        for interval in intervals.iter().filter(|interval| number(&interval["time_s"]) > 0.15) {
            let rates = DIRECTIONS.map(|direction| number(&interval[direction]["throughput_bps"]));
            assert!(rates.iter().all(|&rate| rate > 0.0), "{interval}");
        }
        let summary = run.summary();
        for lottery in [&summary["dci"], &summary["feedback"]] {
            let (lost, expected) = (number(&lottery["lost"]), 0.1 * number(&lottery["sent"]));
            assert!(lost > 0.0 && (lost - expected).abs() < 4.0 * expected.sqrt(), "{summary}");
        }
        for counts in DIRECTIONS.map(|direction| &summary[direction]) {
            assert!(counts["corrupt"] == 0 && counts["duplicates"] == 0, "{summary}");
            assert!(number(&counts["delivered"]) > 0.85 * number(&counts["sent"]), "{summary}");
        }
    }
}

#[test]
fn every_kind_of_link_replays_from_its_recording() {
    for scenario in assorted() {
        println!("{scenario}");
        let folder = Folder::new(&scenario);
        let run = folder.stti("link scenario.toml --snr 10 --duration 160ms --record run --json");
        let run = run.ok();
        // The downlink is recorded at the first UE.
        let carriers = Some(run.events("carrier")).filter(|carriers| !carriers.is_empty());
        let live = carriers.unwrap_or_else(|| run.events("ue")[..1].to_vec());
        for (live, stem) in live.iter().zip(["run", "run-1"]) {
            for (direction, flag) in [("downlink", ""), ("uplink", "--uplink")] {
                let replay = folder
                    .stti(&format!("decode {stem}-{direction} --config {stem}.toml {flag} --json"));
                let events = replay.ok().events(direction);
                let own = events.iter().filter(|event| event["rnti"] == 70);
                let payloads = HashSet::<_>::from_iter(own.filter_map(|it| it["payload"].as_str()));
                let replayed = payloads.len() as f64;
                let delivered = number(&live[direction]["delivered"]);
                // Blocks of padding are not delivered, and a marginal one can fall either way.
                let is_near = (replayed - delivered).abs() <= f64::max(3.0, 0.01 * delivered);
                assert!(delivered > 20.0 && is_near, "{direction}: {replayed} of {live}");
            }
        }
    }
}

/// What the short TTIs leave to a 1 ms block changes all the time, and with it the sizes that a DCI can name.
#[test]
fn no_ue_of_a_mixed_cell_stalls_on_blocks_that_it_cannot_be_sent_again() {
    let scenario = scenario(", ports = 2", &[SUBSLOTS, SLOTS, SUBFRAMES], "")
        .replace("n_rb = 15", "n_rb = 50");
    let flags = "--snr 12 --channel eva30 --duration 500ms --lose-dci 10% --lose-feedback 10% \
                 --traffic poisson --packet-size 20 --packet-interval 1ms";
    let run = Folder::new(&scenario).stti(&format!("link scenario.toml {flags} --json")).ok();
    for ue in run.events("ue") {
        let rates = DIRECTIONS.map(|direction| number(&ue[direction]["throughput_bps"]));
        assert!(rates.iter().all(|&rate| rate > 115e3), "{ue}");
    }
}

//! Link adaptation while the SNR moves.

use crate::{Folder, number};

/// In each third of a run of `duration_ms`, and each way, the share of first transmissions that fail is
/// within a fifth of `target`, while the throughput follows the ramp.
#[track_caller]
fn holds(target: f64, cell: &str, ue: &str, [from, to]: [i32; 2], duration_ms: usize) {
    let folder = Folder::new(&format!(
        "cell = {{ id = 1, n_rb = 15, ports = 2, cfi = 2, {cell} }}
         ue = [{{ rnti = 61, error_target = {target}, {ue} }}]"
    ));
    let run = folder.stti(&format!(
        "link scenario.toml --snr-ramp {from}:{to} --duration {duration_ms}ms --trace {}ms --json",
        duration_ms / 3
    ));
    let run = run.ok();
    let intervals = run.events("interval");
    assert_eq!(intervals.len(), 3);
    for direction in ["downlink", "uplink"] {
        assert_eq!(run.events("summary")[0][direction]["corrupt"], 0);
        let column = |name: &str| -> Vec<_> {
            intervals.iter().map(|interval| number(&interval[direction][name])).collect()
        };
        let (errors, rates) = (column("error_rate"), column("throughput_bps"));
        let is_held = errors.iter().all(|share| (share / target - 1.0).abs() < 0.2);
        assert!(is_held, "{direction}: {errors:?}");
        // The first third includes the UE's search for the cell.
        let growth = rates[2] / rates[1];
        assert!(if from < to { growth > 1.2 } else { growth < 0.8 }, "{direction}: {rates:?}");
    }
}

#[test]
fn subslots_hold_their_error_rate_as_the_snr_falls_and_rises() {
    for ramp in [[15, 3], [3, 15]] {
        holds(0.1, "", "dl_tti = 'subslot', tm = 4, csi = {}", ramp, 600);
    }
}

#[test]
fn acks_alone_hold_the_error_rate() {
    holds(0.1, "", "dl_tti = 'subslot'", [13, 1], 600);
}

#[test]
fn another_target_is_held_too() {
    holds(0.03, "", "dl_tti = 'subslot', csi = {}", [13, 1], 1200);
}

#[test]
fn slots_hold_their_error_rate_in_tdd() {
    let cell = "duplex = 'tdd', tdd_config = 1, special_subframe = 7";
    holds(0.1, cell, "dl_tti = 'slot', tm = 4, csi = {}", [13, 1], 1800);
}

#[test]
fn subframes_hold_their_error_rate_at_n_plus_3() {
    holds(0.1, "", "dl_tti = 'subframe', processing = 'n+3', csi = {}", [13, 1], 1500);
}

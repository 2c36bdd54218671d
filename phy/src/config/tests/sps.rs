//! The `[ue.sps]` table.

use super::*;

#[test]
fn defaults_keep_a_block_for_four_round_trips() {
    let keys = "sps = { downlink.interval = 6, uplink.interval = 1 }";
    let sps = check(FDD, &format!("{SUBSLOT}\n{keys}"), "").unwrap().ues[0].sps.unwrap();
    let (downlink, uplink) = (sps.downlink.unwrap(), sps.uplink.unwrap());
    assert_eq!((sps.rnti, downlink.processes, uplink.recurrence.processes), (30061, 6, 12));
    assert!(uplink.skips());
}

#[test]
fn what_cannot_be_is_refused_by_its_key() {
    let every_slot = "sps.downlink.interval = 1";
    let refused = |cell: &str, ue: &str, keys: &str, start: &str| {
        assert_refused(check(cell, &format!("{ue}\n{keys}"), ""), &format!("ue[0].sps{start}"));
    };
    refused(&tdd(25, 2, 7), SLOT, every_slot, ": needs FDD");
    refused(FDD, SUBFRAME, every_slot, ": valid with 1 ms TTIs, but not implemented");
    refused(FDD, SLOT, "sps = {}", ": needs a downlink table");
    refused(FDD, SLOT, "sps.uplink = {}", ".uplink.interval: missing");
    refused(
        FDD,
        SLOT,
        "sps.downlink.interval = 5",
        ".downlink.interval = 5: allowed: 1, 2, 3, 4, 6",
    );
    refused(FDD, SLOT, &format!("{every_slot}\nsps.downlink.start = 2"), ".downlink.start = 2");
    refused(FDD, SLOT, &format!("{every_slot}\nsps.rnti = 61"), ".rnti = 61: ue[0] has it too");
    let first_subslot = "sps.downlink = { interval = 6, start = 0 }";
    refused("n_rb = 25\ncfi = 2", SUBSLOT, first_subslot, ".downlink.start = 0: with this CFI");
    for (keys, start) in [
        ("processes = 13", "processes = 13: allowed: 1 to 12"),
        ("processes = 12, process_offset = 5", "process_offset = 5: allowed: 0 to 4"),
        ("repetitions = 3", "repetitions = 3: would run into the next occasion"),
        ("rv = '0000'", "rv = \"0000\": needs repetitions"),
        ("release_after = 2", "release_after = 2: needs skip = false"),
        ("share_dmrs = true", "share_dmrs = true: needs subslots and interval = 1"),
    ] {
        let keys = format!("sps.uplink = {{ interval = 2, {keys} }}");
        refused(FDD, SUBSLOT, &keys, &format!(".uplink.{start}"));
    }
    let other = "[[ue]]\nrnti = 30061\ndl_tti = 'slot'";
    let result = check(FDD, &format!("{SLOT}\n{every_slot}"), other);
    assert_refused(result, "ue[1].rnti = 30061: ue[0] has it too");
}

#[path = "../../../phy/src/procedure/timing/tests/printed.rs"]
mod printed;

use serde_json::{Value, json};

use self::printed::{Case, Kind};
use crate::{Folder, number};

fn folder(cell: &str, ue: &str) -> Folder {
    Folder::new(&format!("cell = {{ id = 1, n_rb = 25{cell} }}\nue = [{{ rnti = 61, {ue} }}]"))
}

fn row(event: &Value) -> Value {
    json!([event["dl"], event["harq_ack"], event["grant"]])
}

fn rows(cell: &str, ue: &str) -> Vec<Value> {
    folder(cell, ue)
        .stti("timing scenario.toml --json")
        .ok()
        .events("timing")
        .iter()
        .map(row)
        .collect()
}

#[test]
fn fdd_answers_and_grants_after_its_timeline() {
    for (length, delay, count) in [
        ("subslot", 4, 60),
        ("subslot", 6, 60),
        ("subslot", 8, 60),
        ("slot", 4, 20),
        ("subframe", 4, 10),
        ("subframe", 3, 10),
    ] {
        let expected: Vec<_> = (0..count).map(|n| json!([n, n + delay, [n + delay]])).collect();
        assert_eq!(rows("", &format!("dl_tti = '{length}', processing = 'n+{delay}'")), expected);
    }
}

#[test]
fn subslots_lead_to_the_slots_of_table_10_1_1_and_clause_8_0() {
    // The slots for subslots 0 to 5 of subframe 0.
    let granted = [4, 5, 5, 5, 6, 6];
    for (delay, answering) in
        [(4, [2, 2, 2, 3, 3, 3]), (6, [2, 3, 3, 3, 4, 4]), (8, [3, 3, 4, 4, 4, 5])]
    {
        let expected =
            |n: usize| json!([n, n / 6 * 2 + answering[n % 6], [n / 6 * 2 + granted[n % 6]]]);
        let found =
            rows("", &format!("dl_tti = 'subslot', ul_tti = 'slot', processing = 'n+{delay}'"));
        assert_eq!(found, Vec::from_iter((0..60).map(expected)));
    }
}

#[test]
fn tdd_prints_every_cell_of_the_tables() {
    for cases in printed::cases().chunks(3) {
        let Case { configuration, special, uppts, .. } = cases[0];
        let mut text = format!(
            "[cell]\nid = 1\nn_rb = 50\nduplex = 'tdd'\ntdd_config = {configuration}\nspecial_subframe = {special}\n"
        );
        let mut expected = Vec::new();
        for (rnti, case) in (61..).zip(cases) {
            let length = if case.kind == Kind::Slot { "slot" } else { "subframe" };
            let delay = if case.kind == Kind::Shortened { 3 } else { 4 };
            text +=
                &format!("[[ue]]\nrnti = {rnti}\ndl_tti = '{length}'\nprocessing = 'n+{delay}'\n");
            text += if uppts { "spusch.uppts_symbols = 3\n" } else { "" };
            let listed = |&n: &u64| case.answer(n).is_some() || !case.grants(n).is_empty();
            expected.extend((0..case.per_frame()).filter(listed).map(|n| {
                json!({ "event": "timing", "rnti": rnti, "dl": n, "harq_ack": case.answer(n), "grant": case.grants(n) })
            }));
        }
        let found = Folder::new(&text).stti("timing scenario.toml --json").ok().events("timing");
        assert_eq!(found, expected, "{text}");
    }
}

#[test]
fn several_timelines_and_carriers_are_named() {
    let folder = Folder::new(
        "cell = { id = 1, n_rb = 25 }\nscell = [{ downlink_only = true }]\n[[ue]]\nrnti = 61\ndl_tti = 'slot'\n\
         legacy_processing = 'n+3'\nsubframe_share = 0.5\nfallback_share = 0.5\nscell = [{ dl_tti = 'subframe' }]",
    );
    let run = folder.stti("timing scenario.toml --json").ok();
    let first = run.events("timing").into_iter().filter(|event| event["dl"] == 0);
    let named =
        |event: Value| json!([event["carrier"], event["dl_tti"], event["processing"], row(&event)]);
    let expected = json!([
        [0, "slot", "n+4", [0, 4, [4]]],
        [0, "subframe", "n+3", [0, 3, [3]]],
        [0, "subframe", "n+4", [0, 4, [4]]],
        [1, null, null, [0, 4, []]],
    ]);
    assert_eq!(first.map(named).collect::<Value>(), expected);

    let summary = run.summary();
    let each =
        summary["timelines"].as_array().unwrap().iter().map(|one| number(&one["harq_rtt_us"]));
    assert_eq!(Vec::from_iter(each), [4000.0, 6000.0, 8000.0, 8000.0]);
    // Twenty slots and ten subframes.
    assert_eq!(summary["harq_rtt_us"], 5333.3);
}

#[test]
fn the_round_trip_waits_for_a_tti_with_data() {
    const TDD: &str = ", duplex = 'tdd', tdd_config = 1, special_subframe =";
    for (cell, ue, us) in [
        (String::new(), "'subslot'", 8000.0 / 6.0),
        // 10, 11 and 12 subslots.
        (String::new(), "'subslot', ul_tti = 'slot'", 11_000.0 / 6.0),
        // Subslot 0 has no data. The starts move on by 18, 18, 18, 22 and 20 symbols.
        (", cfi = 3".into(), "'subslot'", 96_000.0 / 5.0 / 14.0),
        // Subframes 0, 1 and 4 are answered in 7, 7 and 8, and repeated in 11, 11 and 14.
        (format!("{TDD} 7"), "'subframe'", 31_000.0 / 3.0),
        // Subframes 0 and 4 are both repeated in 14.
        (format!("{TDD} 0"), "'subframe'", 12_000.0),
        // Subframe 3 has no data, so 5 is repeated in 14.
        (", mbsfn_subframes = [3]".into(), "'subframe'", 73_000.0 / 9.0),
    ] {
        let summary =
            folder(&cell, &format!("dl_tti = {ue}")).stti("timing scenario.toml --json").summary();
        assert!((number(&summary["harq_rtt_us"]) - us).abs() < 0.5, "{cell} {ue} {summary}");
    }
}

#[test]
fn frame_structure_3_has_its_own_grant_delay() {
    let run = |processing: &str, flags: &str| {
        let folder = folder("", &format!("dl_tti = 'subframe', processing = '{processing}'"));
        folder.stti(&format!("timing scenario.toml --json --laa {flags}"))
    };
    for (processing, flags, expected) in [
        ("n+4", "", json!([9, 13, [13]])),
        ("n+3", "--timing-offset 2 --granted-subframes 3", json!([9, 12, [14, 15, 16]])),
        ("n+3", "--trigger-after 1 --ul-offset 2", json!([9, 12, [12]])),
    ] {
        assert_eq!(row(&run(processing, flags).ok().events("timing")[9]), expected);
    }
    assert_eq!(run("n+3", "").summary()["harq_rtt_us"], 6000.0);
    let tdd = folder(", duplex = 'tdd', tdd_config = 1, special_subframe = 7", "dl_tti = 'slot'");
    for (refused, words) in [
        (run("n+4", "--trigger-after 1 --ul-offset 2"), "allowed: at least 4"),
        (run("n+4", "--granted-subframes 5"), "allowed: 1 to 4"),
        (run("n+4", "--trigger-after 1"), "--ul-offset"),
        (tdd.stti("timing scenario.toml --timing-offset 1"), "--laa"),
        (tdd.stti("timing scenario.toml --laa"), "TDD"),
    ] {
        assert!(refused.status == Some(2) && refused.stderr.contains(words), "{}", refused.stderr);
    }
}

#[test]
fn people_get_arrows() {
    let folder = Folder::new("cell = { id = 1, n_rb = 6 }\nue = [{ rnti = 61, dl_tti = 'slot' }]");
    let text = folder.stti("timing scenario.toml").ok().stdout;
    assert!(text.contains("subframe  0   1   2\n       0  ●───────▶    4\n"), "{text}");
}

use std::fs::{self, File};
use std::path::Path;

use serde_json::{Value, json};

use crate::common::{self, stti};
use crate::{Folder, number};

/// Generates the folder's scenario, decodes it with `flags`, and returns the `downlink` events.
fn round_trip(folder: &Folder, flags: &str) -> Vec<Value> {
    folder.stti("generate scenario.toml -o carrier").ok();
    folder.stti(&format!("decode carrier --json {flags}")).ok().events("downlink")
}

#[test]
fn the_shipped_recording_replays() {
    let captures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../captures");
    let run = stti(
        "decode {} --config {} --json",
        &[&captures.join("subslot.sigmf-meta"), &captures.join("subslot.toml")],
    )
    .ok();
    let blocks = run.events("downlink");
    assert!(blocks.len() > 50 && blocks.iter().all(|block| block["crc_ok"] == true));
    assert_eq!((run.events("cell").len(), run.events("si").len()), (1, 1));
}

#[test]
fn scheduled_traffic_decodes_at_every_bandwidth_and_tti_length() {
    for (prbs, ports) in [(6, 2), (15, 1), (25, 4), (50, 2), (75, 4), (100, 1)] {
        for (length, per_frame) in [("subslot", 45), ("slot", 18), ("subframe", 10)] {
            let cell = format!(
                "cell = {{ id = {}, n_rb = {prbs}, ports = {ports}, cfi = 2, subframes = 10 }}",
                5 * prbs
            );
            let folder =
                Folder::new(&format!("{cell}\nue = [{{ rnti = 900, dl_tti = '{length}' }}]"));
            let blocks = round_trip(&folder, "--config scenario.toml");
            let failed: Vec<_> = blocks.iter().filter(|block| block["crc_ok"] != true).collect();
            assert!(
                blocks.len() >= per_frame && failed.is_empty(),
                "{prbs} {length}: {} {failed:?}",
                blocks.len()
            );
        }
    }
}

#[test]
fn scheduled_uplink_decodes_with_the_scenario_written_for_it() {
    let folder = Folder::new(
        "cell = { id = 4, n_rb = 25, subframes = 3 }\nue = [{ rnti = 9, dl_tti = 'subslot' }]",
    );
    folder.stti("generate scenario.toml -o up --uplink").ok();
    let heard = folder.stti("decode up --config up.toml --uplink --json").ok().events("uplink");
    assert!(heard.len() == 18 && heard.iter().all(|entry| entry["crc_ok"] == true), "{heard:?}");
}

#[test]
fn each_carrier_is_generated_and_decoded_by_itself() {
    let folder = Folder::new(
        "cell = { id = 4, n_rb = 15, subframes = 10 }\nscell = [{ id = 9, n_rb = 25 }]\nue = [{ rnti = 9, dl_tti = 'slot' }]",
    );
    for (carrier, id) in [4, 9].into_iter().enumerate() {
        folder.stti(&format!("generate scenario.toml -o down --carrier {carrier}")).ok();
        folder.stti(&format!("generate scenario.toml -o up --carrier {carrier} --uplink")).ok();
        let down =
            folder.stti(&format!("decode down --config scenario.toml --carrier {carrier} --json"));
        let up = folder.stti("decode up --config up.toml --uplink --json");
        assert_eq!(down.events("cell")[0]["cell_id"], id);
        for blocks in [down.ok().events("downlink"), up.ok().events("uplink")] {
            assert!(blocks.len() == 20 && blocks.iter().all(|block| block["crc_ok"] == true));
        }
    }
}

#[test]
fn power_ratios_and_tdd_configurations_are_found_from_the_signal() {
    for (configuration, special, p_a, p_b) in [
        (0, 1, -6.0, 0),
        (1, 9, 3.0, 3),
        (2, 7, -4.77, 2),
        (3, 4, 0.0, 1),
        (4, 8, 1.0, 0),
        (5, 0, -1.77, 3),
        (6, 3, 2.0, 2),
    ] {
        let folder = Folder::new(&format!(
            "[cell]\nid = 60\nn_rb = 25\nports = 2\ncfi = 2\nsubframes = 20\np_b = {p_b}\nduplex = 'tdd'\n\
             tdd_config = {configuration}\nspecial_subframe = {special}\n\
             [[ue]]\nrnti = 777\ndl_tti = 'subframe'\np_a = {p_a:?}"
        ));
        let told = round_trip(&folder, "--config scenario.toml");
        let blind = folder.stti("decode carrier --rnti 777 --json").ok();
        let payloads = |events: &[Value]| -> Vec<_> {
            events.iter().map(|event| event["payload"].clone()).collect()
        };
        assert!(told.len() >= 8 && told.iter().all(|block| block["crc_ok"] == true));
        assert!(
            payloads(&blind.events("downlink")) == payloads(&told),
            "configuration {configuration}"
        );
        assert_eq!(blind.events("cell")[0]["tdd_config"], configuration);
    }
}

#[test]
fn distributed_blocks_format_1c_and_the_phich_round_trip() {
    let folder = Folder::new(
        "cell = { id = 431, n_rb = 50, ports = 4, cfi = 3, subframes = 6, sfn = 2, phich_duration = 'extended' }
         ue = [{ rnti = 88, dl_tti = 'subframe' }]
         phich = [{ subframe = 1, group = 3, sequence = 6, ack = true }, { subframe = 1, group = 4, ack = false }]
         downlink = [
           { subframe = 1, rnti = 88, control = { level = 1 }, dci = { format = '1A', rb_start = 3, rb_count = 2, gap = 2 }, payload = '0badcafe' },
           { subframe = 2, rnti = 65534, control = { level = 4 }, dci = { format = '1A', rb_start = 1, rb_count = 9, gap = 2 }, payload = '00000000' },
           { subframe = 5, rnti = 65535, control = { level = 8 }, dci = { format = '1C', rb_start = 8, rb_count = 4 }, payload = '0123456789' },
         ]",
    );
    let events = round_trip(&folder, "--rnti 88 --rnti 0xFFFE");
    let found: Vec<_> =
        events.iter().map(|event| json!([event["dci"]["gap"], event["payload"]])).collect();
    assert_eq!(found, [json!([2, "0badcafe"]), json!([2, "00000000"]), json!([1, "0123456789"])]);
    let control = folder.stti("decode carrier --control --json").ok().events("control");
    let sent = json!([{ "group": 3, "sequence": 6, "ack": true }, { "group": 4, "sequence": 0, "ack": false }]);
    assert_eq!((&control[0]["phich"], &control[1]["phich"]), (&json!([]), &sent));
}

#[test]
fn blocks_are_tried_alone_then_combined_and_repeats_are_marked() {
    let entry = |subframe, tti, fields: &str, byte: &str| {
        let (dci, payload) = (format!("format = '7-1A', harq = 3, {fields}"), byte.repeat(85));
        format!(
            "[[downlink]]\nsubframe = {subframe}\ntti = {tti}\nrnti = 9\ncontrol.level = 1\ndci = {{ {dci} }}\npayload = '{payload}'\n"
        )
    };
    // Subslot 2 has too few elements for the block, and one group in subslot 4 has fewer still.
    let entries = [
        entry(0, 2, "rbg = '1111', mcs = 9", "a5"),
        entry(1, 4, "rbg = '0001', mcs = 30, rv = 2", "a5"),
        entry(2, 5, "rbg = '1111', mcs = 9", "a5"),
        entry(3, 5, "rbg = '1111', mcs = 9", "3c"),
    ];
    let set =
        "[[ue.spdcch_set]]\nprbs = [0, 1, 2, 3, 4, 5, 6, 7]\nsymbols = 2\nrate_matching = 'm2'";
    let folder = Folder::new(&format!(
        "[cell]\nid = 1\nn_rb = 25\nsubframes = 4\n[[ue]]\nrnti = 9\ndl_tti = 'subslot'\n{set}\n{}",
        entries.concat()
    ));
    let events = round_trip(&folder, "--config scenario.toml");
    let outcome = |event: &Value| {
        json!([event["payload"].as_str().map(|hex| &hex[..2]), event["combined"], event["repeat"]])
    };
    let expected = [
        json!([null, false, false]),
        json!(["a5", true, false]),
        json!(["a5", false, true]),
        json!(["3c", false, false]),
    ];
    assert_eq!(events.iter().map(outcome).collect::<Vec<_>>(), expected);
}

#[test]
fn a_raw_stream_may_start_anywhere_and_noise_holds_no_cell() {
    let folder = Folder::new(
        "cell = { id = 222, n_rb = 6, sfn = 1023, subframes = 45, cfi = 3, sib1 = 'c0ffee' }",
    );
    folder.stti("generate scenario.toml -o carrier --format ci16").ok();
    let data = File::open(folder.root.path().join("carrier.sigmf-data")).unwrap();
    let arguments = "decode - --format ci16 --rate 1.92M --skip-bytes 20000 --json".split(' ');
    let run = common::run(common::command().args(arguments).stdin(data)).ok();
    let cell = &run.events("cell")[0];
    assert_eq!(
        (&cell["cell_id"], &cell["sfn"], number(&cell["frame_start"])),
        (&json!(222), &json!(0), 14200.0)
    );
    assert_eq!(
        run.events("si").iter().map(|si| json!([si["sfn"], si["payload"]])).collect::<Vec<_>>(),
        [0, 2].map(|sfn| json!([sfn, "c0ffee00"]))
    );

    let noise: Vec<u8> = (0..400_000_u64)
        .map(|index| {
            (index
                .pow(2)
                .wrapping_mul(0x9E37_79B9_7F4A_7C15)
                .rotate_left(29)
                .wrapping_mul(0xBF58_476D_1CE4_E5B9)
                >> 56) as u8
        })
        .collect();
    fs::write(folder.root.path().join("noise.bin"), noise).unwrap();
    let run = folder.stti("decode noise.bin --format cu8 --rate 2.048M --json");
    assert!(run.status == Some(1) && run.events("cell").is_empty());
}

//! The research variants on the air.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::common::stti;
use crate::{Folder, assert_delivers};

const FDD: &str = "n_rb = 15, ports = 2";
const CSI_RS: &str = "csi_rs = [{ ports = 2, config = 0, subframe_config = 1 }]";
const DMRS_SET: &str = "{ prbs = [0, 1, 2, 3, 10, 11, 12, 13], reference = 'dmrs', start = [0, 1, 0, 0], rate_matching = 'm2' }";
/// Small packets, each of which needs an SR.
const PACKETS: &str =
    "traffic = { model = 'periodic', packet_size = 20, packet_interval_ms = 1.3 }";

fn folder(cell: &str, ue: &str) -> Folder {
    Folder::new(&format!(
        "cell = {{ id = 1, cfi = 2, subframes = 10, {cell} }}\nue = [{{ rnti = 61, {ue} }}]"
    ))
}

fn tdd(configuration: usize) -> String {
    format!("n_rb = 25, duplex = 'tdd', tdd_config = {configuration}, special_subframe = 7")
}

#[test]
fn each_variant_carries_a_link_and_a_recording_and_is_reported() {
    let subslot = |keys: &str| (FDD.to_owned(), format!("dl_tti = 'subslot', {keys}"));
    for (name, value, (cell, ue)) in [
        ("orphan_repetition", "true", subslot(CSI_RS)),
        ("adjacent_candidates", "true", subslot("tm = 2")),
        ("aligned_candidates", "true", subslot(&format!("tm = 9, spdcch_set = [{DMRS_SET}]"))),
        ("derived_pdcch_candidates", "true", subslot("tm = 2")),
        ("fallback_flag", "true", subslot("tm = 6, ul_tm = 2")),
        ("allocation_flag", "true", subslot("tm = 2")),
        (
            "sdci_flag",
            "true",
            (FDD.to_owned(), "dl_tti = 'slot', tm = 3, subframe_share = 0.3".to_owned()),
        ),
        ("three_bit_dai", "true", (tdd(5), "dl_tti = 'slot'".to_owned())),
        ("sr_bundling", "true", subslot(PACKETS)),
        ("sr_channel_selection", "true", subslot(PACKETS)),
        ("consecutive_resources", "3", subslot(PACKETS)),
        ("central_dmrs", "true", (FDD.to_owned(), format!("dl_tti = 'slot', {PACKETS}"))),
        (
            "early_tdd_feedback",
            "true",
            (tdd(6), "dl_tti = 'subframe', processing = 'n+3'".to_owned()),
        ),
    ] {
        let folder = folder(&cell, &format!("{ue}, variants.{name} = {value}"));
        let run = folder.stti("link scenario.toml --duration 200ms --json").ok();
        let ue = &run.events("ue")[0];
        assert_eq!(json!([ue["standard"], ue["variants"]]), json!([false, [name]]));
        let summary = run.summary();
        assert_eq!(summary["standard"], false);
        assert_delivers(&summary, 20.0);

        assert!(folder.stti("generate scenario.toml -o down").ok().stderr.contains(name));
        let blocks =
            folder.stti("decode down --config scenario.toml --json").ok().events("downlink");
        assert!(blocks.len() >= 5 && blocks.iter().all(|block| block["crc_ok"] == true), "{name}");
        assert!(
            folder
                .stti("timing scenario.toml")
                .ok()
                .stdout
                .contains(&format!("(non-standard): {name}"))
        );
    }
}

#[test]
fn the_fallback_flag_repeats_blocks_of_one_layer_both_ways() {
    let folder = folder(
        "n_rb = 15, ports = 2, rx_antennas = 1",
        "dl_tti = 'slot', tm = 9, rx_antennas = 1, ul_tm = 2, variants.fallback_flag = true",
    );
    assert_delivers(
        &folder.stti("link scenario.toml --snr 12 --duration 200ms --record air --json").summary(),
        150.0,
    );
    let dcis = folder.stti("decode air-downlink --config air.toml --json").ok().events("downlink");
    let flagged = |format: &str| {
        Vec::from_iter(
            dcis.iter().filter(|one| one["dci_format"] == format && one["dci"]["fallback"] == 1),
        )
    };
    let decodes = |all: Vec<&Value>| {
        all.len() >= 3 && 2 * all.iter().filter(|one| one["crc_ok"] == true).count() > all.len()
    };
    assert!(decodes(flagged("7-1F")) && flagged("7-0B").len() >= 3);
    assert!(
        fs::read_to_string(folder.root.path().join("air.toml")).unwrap().contains("fallback = 1")
    );
}

#[test]
fn entries_choose_the_allocation_type_and_the_fallback() {
    let folder = Folder::new(
        "cell = { id = 1, n_rb = 25, cfi = 2, ports = 2 }
         ue = [{ rnti = 61, dl_tti = 'subslot', tm = 9, variants = { allocation_flag = true, fallback_flag = true } }]
         [[downlink]]
         subframe = 0
         tti = 1
         rnti = 61
         control.level = 2
         dci = { format = '7-1F', rbg = '0100' }
         payload = '001122'
         [[downlink]]
         subframe = 0
         tti = 4
         rnti = 61
         control.level = 2
         dci = { format = '7-1F', rb_start = 4, rb_count = 4, harq = 1, fallback = 1 }
         payload = '3344'",
    );
    folder.stti("generate scenario.toml -o down").ok();
    let found = folder.stti("decode down --config scenario.toml --json").ok().events("downlink");
    let read = |one: &Value| {
        json!([one["dci"]["rbg"], one["dci"]["rb_start"], one["dci"]["fallback"], one["payload"]])
    };
    assert_eq!(
        json!(Vec::from_iter(found.iter().map(read))),
        json!([["0100", null, 0, "001122"], [null, 4, 1, "3344"]])
    );
}

#[test]
fn early_feedback_answers_in_subframes_2_3_4_and_8() {
    let folder = folder(
        &tdd(6),
        "dl_tti = 'subframe', processing = 'n+3', variants.early_tdd_feedback = true",
    );
    let run = folder.stti("timing scenario.toml --json").ok();
    let answers =
        Vec::from_iter(run.events("timing").iter().map(|one| json!([one["dl"], one["harq_ack"]])));
    assert_eq!(json!(answers), json!([[0, 3], [1, 4], [5, 8], [6, 12], [9, 12]]));
    assert_eq!(run.summary()["standard"], false);
}

#[test]
fn the_shipped_comparisons_are_valid_and_named_for_what_they_are() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("scenarios/variants");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let paths =
        Vec::from_iter(paths.filter(|path| path.extension().is_some_and(|it| it == "toml")));
    assert!(paths.len() >= 10);
    for path in paths {
        let is_standard = path.to_str().unwrap().ends_with("-standard.toml");
        assert_eq!(
            stti("timing {} --json", &[&path]).summary()["standard"],
            is_standard,
            "{path:?}"
        );
    }
}

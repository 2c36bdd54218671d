//! Short-TTI scenarios with their waveforms and results.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::common::stti;
use crate::{cases, error_db, list, samples};

/// Generates each case and compares it, then decodes the given waveform without the answers.
fn check(direction: &str, flag: &str, hide_answers: fn(&mut toml::Table), fields: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    let (generated, blind) = (folder.path().join("generated"), folder.path().join("blind.toml"));

    for (stem, expected) in cases(&format!("reference/{direction}")) {
        let (name, scenario) =
            (stem.file_name().unwrap().to_str().unwrap(), stem.with_extension("toml"));
        let run = stti(&format!("generate {{}} -o {{}} {flag}"), &[&scenario, &generated]);
        run.ok();
        let error = error_db(&samples(&generated).concat(), &samples(&stem).concat());
        println!("{name}: {error:.1} dB");
        assert!(error < -60.0, "{name}: {error:.1} dB");

        let mut table = fs::read_to_string(&scenario).unwrap().parse().unwrap();
        hide_answers(&mut table);
        fs::write(&blind, toml::to_string(&table).unwrap()).unwrap();
        let found = stti(&format!("decode {{}} --config {{}} --json {flag}"), &[&stem, &blind])
            .ok()
            .events(direction);
        assert_same(&stem, &found, list(&expected[direction]), fields);
    }
}

fn assert_same(stem: &Path, found: &[Value], expected: &[Value], fields: &[&str]) {
    let canonical = |events: &[Value]| {
        let line = |event: &Value| {
            let mut picked: Value =
                fields.iter().map(|&field| (field, event[field].clone())).collect();
            picked.sort_all_objects();
            picked.to_string()
        };
        let mut lines: Vec<_> = events.iter().map(line).collect();
        lines.sort();
        lines
    };
    let (found, expected) = (canonical(found), canonical(expected));
    let missing: Vec<_> = expected.iter().filter(|line| !found.contains(line)).collect();
    let extra: Vec<_> = found.iter().filter(|line| !expected.contains(line)).collect();
    assert!(found == expected, "{}: missing {missing:#?}, extra {extra:#?}", stem.display());
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn downlink_vectors_are_generated_and_decoded() {
    let fields = ["subframe", "tti", "rnti", "dci_format", "dci_bits", "dci", "tbs", "payload"];
    check("downlink", "", |table| drop(table.remove("downlink")), &fields);
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn uplink_vectors_are_generated_and_decoded() {
    let hide = |table: &mut toml::Table| {
        for entry in table["uplink"].as_array_mut().unwrap() {
            entry.as_table_mut().unwrap().remove("send");
        }
    };
    let fields = [
        "subframe", "tti", "rnti", "channel", "dtx", "sr", "tbs", "harq_ack", "ri", "cqi",
        "payload",
    ];
    check("uplink", "--uplink", hide, &fields);
}

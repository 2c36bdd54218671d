//! Recordings of real cells.

use serde_json::Value;

use crate::common::stti;
use crate::{json, list, vectors};

fn assert_cell(found: &Value, truth: &Value, capture: &Value) {
    let name = &capture["file"];
    for key in ["duplex", "cp", "n_rb", "ports", "phich_duration", "phich_ng", "sfn", "mib_hex"] {
        assert_eq!(found[key], truth[key], "{name}: {key} of {found}");
    }
    let duration_s = capture["duration_s"].as_f64().unwrap();
    let tolerances = [
        ("frame_start", (2e-6 * capture["sample_rate"].as_f64().unwrap()).ceil()),
        ("cfo_hz", if duration_s <= 0.01 { 300.0 } else { 100.0 }),
        ("clock_ppm", if duration_s >= 1.0 { 1.0 } else { 4.0 }),
    ];
    for (key, tolerance) in tolerances.into_iter().filter(|(key, _)| truth[key].is_number()) {
        let error = found[key].as_f64().unwrap() - truth[key].as_f64().unwrap();
        assert!(error.abs() <= tolerance, "{name}: {key} is off by {error} in {found}");
    }
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn binary_captures_give_their_truth() {
    let folder = vectors().join("captures");
    let all = json(&folder.join("expected.json"));
    let captures: Vec<_> =
        list(&all).iter().filter(|capture| capture["datatype"] != "text").collect();
    assert!(!captures.is_empty());
    for capture in captures {
        let (name, format) =
            (capture["file"].as_str().unwrap(), capture["datatype"].as_str().unwrap());
        let (rate, header) =
            (&capture["sample_rate"], capture["header_bytes"].as_u64().unwrap_or(0));
        let words = format!(
            "decode {{}} --json --control --format {format} --rate {rate} --skip-bytes {header}"
        );
        let [run, alone] =
            [3, 1].map(|count| stti(&format!("{words} --threads {count}"), &[&folder.join(name)]));
        assert!(run.stdout == alone.stdout, "{name}: the threads change the output");
        let cells = run.events("cell");
        if capture["cell_id"].is_null() {
            assert!(run.status == Some(1) && cells.is_empty(), "{name}: {cells:?}");
            continue;
        }
        let run = run.ok();
        for truth in list(&capture["other_cells"]).iter().chain([capture]) {
            let found = cells.iter().find(|cell| cell["cell_id"] == truth["cell_id"]);
            assert_cell(
                found.unwrap_or_else(|| panic!("{name}: no cell {}", truth["cell_id"])),
                truth,
                capture,
            );
        }
        let si = run.events("si");
        for block in list(&capture["si"]) {
            let same = |found: &Value| {
                (&found["sfn"], &found["subframe"], &found["payload"])
                    == (&block["sfn"], &block["subframe"], &block["hex"])
            };
            assert!(si.iter().any(same), "{name}: missing {block}");
        }
        if let Some(values) = capture["cfi"]["values"].as_str() {
            let found: String =
                run.events("control").iter().map(|subframe| subframe["cfi"].to_string()).collect();
            assert!(found.contains(values), "{name}: CFI {found}");
        }
        if capture["tdd_ul_dl_config"].is_number() {
            assert_eq!(cells[0]["tdd_config"], capture["tdd_ul_dl_config"], "{name}");
        }
    }
}

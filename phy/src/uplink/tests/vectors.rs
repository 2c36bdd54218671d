//! The independent vectors.

use std::iter::zip;
use std::path::PathBuf;

use stti_dsp::base_sequence;

use super::*;
use crate::uplink::hopping::Hopping;

/// The vectors whose every entry is implemented.
const COMPLETE: [&str; 7] = ["01", "02", "03", "10", "11", "12", "14"];

fn root() -> PathBuf {
    std::env::var_os("STTI_VECTORS").expect("STTI_VECTORS names the folder of vectors").into()
}

fn read_json(path: PathBuf) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

fn interop_cases(name: &str) -> Vec<Value> {
    let file = read_json(root().join("interop/bits").join(name));
    let cases = file["cases"].as_array().unwrap().clone();
    assert!(!cases.is_empty());
    cases
}

struct Vector {
    name: String,
    table: toml::Table,
    expected: Vec<Value>,
    samples: Vec<Complex32>,
}

fn vectors() -> Vec<Vector> {
    let folder = std::fs::read_dir(root().join("reference/uplink")).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "toml"));
    paths.sort();
    assert!(paths.len() >= COMPLETE.len());
    let load = |path: PathBuf| {
        let expected = read_json(path.with_extension("expected.json"));
        let scale = expected["scale"].as_f64().unwrap() as f32;
        let bytes = std::fs::read(path.with_extension("sigmf-data")).unwrap();
        let part = |bytes: &[u8]| f32::from(i16::from_le_bytes([bytes[0], bytes[1]])) / scale;
        Vector {
            name: path.file_stem().unwrap().to_string_lossy().into_owned(),
            table: std::fs::read_to_string(&path).unwrap().parse().unwrap(),
            expected: expected["uplink"].as_array().unwrap().clone(),
            samples: bytes.chunks(4).map(|iq| Complex32::new(part(iq), part(&iq[2..]))).collect(),
        }
    };
    paths.into_iter().map(load).collect()
}

fn check(table: &toml::Table) -> Result<Scenario, ConfigError> {
    Scenario::new(&table.clone().try_into().unwrap())
}

/// Decodes without `send`, and compares every event with the expected one.
fn assert_decodes(vector: &Vector, level: SimdLevel) {
    let mut table = vector.table.clone();
    for entry in table["uplink"].as_array_mut().unwrap() {
        entry.as_table_mut().unwrap().remove("send");
    }
    let scenario = check(&table).unwrap();
    let events = monitor(level, &scenario, std::slice::from_ref(&vector.samples), usize::MAX);
    assert_eq!(events.len(), scenario.uplink.len());
    for event in events {
        let same =
            |entry: &&Value| ["subframe", "tti", "rnti"].iter().all(|key| entry[key] == event[key]);
        let expected = vector.expected.iter().find(same).unwrap();
        for key in ["channel", "dtx", "harq_ack", "sr", "tbs", "payload"] {
            assert_eq!(event[key], expected[key], "{key} of {} at {level}: {event}", vector.name);
        }
    }
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn reference_vectors_are_matched_or_refused_by_name() {
    for vector in vectors() {
        let name = &vector.name;
        if !COMPLETE.contains(&&name[..2]) {
            let error = check(&vector.table).expect_err(name).to_string();
            assert!(error.contains("not implemented yet"), "{name}: {error}");
            continue;
        }
        let scenario = check(&vector.table).unwrap_or_else(|error| panic!("{name}: {error}"));
        for level in SimdLevel::available() {
            let samples = waveform(Generator::new(level, &scenario).unwrap());
            assert_eq!(samples.len(), vector.samples.len());
            let error: f32 = zip(&samples, &vector.samples).map(|(a, b)| (a - b).norm_sqr()).sum();
            let error_db =
                10.0 * (error / samples.iter().map(Complex32::norm_sqr).sum::<f32>()).log10();
            assert!(error_db < -75.0, "{name} at {level}: {error_db} dB");
            assert_decodes(&vector, level);
        }
    }
}

/// Virtual identities, sequence hopping, SRS and narrow allocations occur only beside what is not
/// implemented. So this strikes out whatever is refused, and decodes the rest.
#[test]
#[ignore = "needs STTI_VECTORS"]
fn the_implemented_entries_of_other_vectors_decode() {
    let mut decoded = 0;
    for mut vector in vectors() {
        let one_channel = !vector.name.contains("ports") && !vector.name.contains("75rb");
        if COMPLETE.contains(&&vector.name[..2]) || !one_channel || vector.name.contains("tdd") {
            continue;
        }
        let mut settings = toml::Value::Table(vector.table);
        while let Err(error) = check(settings.as_table().unwrap()) {
            let mut path: Vec<_> =
                error.key().split(['.', '[', ']']).filter(|s| !s.is_empty()).collect();
            if path[0] == "uplink" || error.to_string().contains("missing") {
                path.truncate(
                    path.iter().rposition(|step| step.parse::<usize>().is_ok()).unwrap() + 1,
                );
            }
            strike_out(&mut settings, &path);
        }
        vector.table = settings.try_into().unwrap();
        assert_decodes(&vector, SimdLevel::detect());
        decoded += vector.table["uplink"].as_array().unwrap().len();
    }
    assert!(decoded >= 50);
}

fn strike_out(value: &mut toml::Value, path: &[&str]) {
    match (path[0].parse::<usize>(), &path[1..]) {
        (Ok(index), []) => drop(value.as_array_mut().unwrap().remove(index)),
        (Err(_), []) => drop(value.as_table_mut().unwrap().remove(path[0]).unwrap()),
        (Ok(index), rest) => strike_out(&mut value[index], rest),
        (Err(_), rest) => strike_out(&mut value[path[0]], rest),
    }
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn hopping_patterns_match() {
    let cell = scenario("id = 0\nn_rb = 6\nuplink.group_hopping = true", "").cell;
    for case in interop_cases("ul_hopping.json") {
        let id = case["cell_id"].as_u64().unwrap() as usize;
        let hopping = Hopping::control(&cell.uplink, id);
        for (slot, l) in (0..20).flat_map(|slot| (0..7).map(move |l| (slot, l))) {
            let sequence = hopping.sequence(slot, l, 0);
            assert_eq!(json!((sequence.group + 30 - id % 30) % 30), case["f_gh"][slot]);
            assert_eq!(
                sequence.cyclic_shift as u64,
                case["n_cs_cell"][slot][l].as_u64().unwrap() % 12
            );
        }
    }
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn pusch_dmrs_matches() {
    /// n_DMRS^(2) of a 1 ms grant (TS 36.211 Table 5.5.2.1.1-1).
    const GRANT_SHIFTS: [usize; 8] = [0, 6, 3, 4, 2, 8, 10, 9];
    for case in interop_cases("pusch_dmrs.json") {
        let number = |name: &str| case[name].as_u64().unwrap() as usize;
        let cell = format!(
            "id = {}\nn_rb = 100\n[cell.uplink]\ngroup_hopping = {}\nsequence_hopping = {}\n\
             group_assignment = {}\ncyclic_shift = {}",
            case["cell_id"],
            case["group_hopping"],
            case["sequence_hopping"],
            case["delta_ss"],
            case["cyclic_shift"],
        );
        let Scenario { cell, ues, .. } = scenario(&cell, "[[ue]]\ndl_tti = 'subslot'\nrnti = 1");
        for (slot, name) in zip(2 * number("subframe").., ["slot0", "slot1"]) {
            let shift = GRANT_SHIFTS[number("dci_cyclic_shift")];
            let mut values = vec![Complex32::ZERO; 12 * number("n_prb")];
            let sequence = pusch::dmrs::sequence(&cell, &ues[0], slot, shift);
            base_sequence::generate(SimdLevel::detect(), sequence, &mut values);
            let expected: Vec<f32> = serde_json::from_value(case[name].clone()).unwrap();
            let parts: &[f32] = bytemuck::cast_slice(&values);
            assert_eq!(parts.len(), expected.len());
            // The vectors' own phases lose precision with length.
            let tolerance = if number("n_prb") <= 10 { 2e-3 } else { 2e-2 };
            assert!(zip(parts, expected).all(|(a, b)| (a - b).abs() < tolerance), "{sequence:?}");
        }
    }
}

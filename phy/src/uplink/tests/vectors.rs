//! The independent vectors.

use std::iter::zip;
use std::path::PathBuf;

use stti_dsp::base_sequence;

use super::*;
use crate::uplink::hopping::Hopping;

pub(super) fn root() -> PathBuf {
    std::env::var_os("STTI_VECTORS").expect("STTI_VECTORS names the folder of vectors").into()
}

pub(super) fn read_json(path: PathBuf) -> Value {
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
    /// Channel after channel within each sample.
    samples: Vec<Complex32>,
}

fn vectors() -> Vec<Vector> {
    let folder = std::fs::read_dir(root().join("reference/uplink")).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "toml"));
    paths.sort();
    assert!(!paths.is_empty());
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

/// Generates a vector, and decodes the given waveform without `send`. Names the first thing that differs.
fn compare(vector: &Vector, level: SimdLevel) -> Result<(), String> {
    let scenario = check(&vector.table).map_err(|error| error.to_string())?;
    let ours = waveform(Generator::new(level, &scenario).unwrap());
    let channel = |index| vector.samples[index..].iter().step_by(ours.len()).copied().collect();
    let theirs: Vec<Vec<_>> = (0..ours.len()).map(channel).collect();
    assert_eq!(ours[0].len(), theirs[0].len());
    let error: f32 = zip(ours.concat(), theirs.concat()).map(|(a, b)| (a - b).norm_sqr()).sum();
    let error_db =
        10.0 * (error / vector.samples.iter().map(Complex32::norm_sqr).sum::<f32>()).log10();
    if error_db > -75.0 {
        return Err(format!("{error_db} dB"));
    }

    let mut table = vector.table.clone();
    for entry in table["uplink"].as_array_mut().unwrap() {
        entry.as_table_mut().unwrap().remove("send");
    }
    let events = monitor(level, &check(&table).unwrap(), &theirs, usize::MAX);
    assert_eq!(events.len(), vector.expected.len());
    for event in events {
        let same =
            |entry: &&Value| ["subframe", "tti", "rnti"].iter().all(|key| entry[key] == event[key]);
        let expected = vector.expected.iter().find(same).unwrap();
        let keys = ["channel", "dtx", "harq_ack", "sr", "ri", "cqi", "tbs", "payload"];
        if let Some(key) = keys.into_iter().find(|key| event[key] != expected[key]) {
            return Err(format!("{key} of {event} should be {}", expected[key]));
        }
    }
    Ok(())
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn reference_vectors_are_matched_at_every_level() {
    let fault = |vector: &Vector| {
        let mut faults =
            SimdLevel::available().filter_map(|level| Some((level, compare(vector, level).err()?)));
        faults.next().map(|(level, fault)| format!("{} at {level}: {fault}", vector.name))
    };
    let faults: Vec<_> = vectors().iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn hopping_patterns_match() {
    let cell = scenario("id = 0\nn_rb = 6\nuplink.group_hopping = true", "").cell;
    for case in interop_cases("ul_hopping.json") {
        let id = case["cell_id"].as_u64().unwrap() as usize;
        let hopping = Hopping::control(&cell, id);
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
        let tti = Tti::new(Subframe(number("subframe") as u64), TtiLength::Subframe, 0);
        let grant = Grant { cyclic_shift: number("dci_cyclic_shift"), ..Grant::default() };
        let dmrs = pusch::dmrs::Dmrs::new(&cell, &ues[0], tti, &grant, Some(3));
        for (slot, name) in zip(0.., ["slot0", "slot1"]) {
            let mut values = vec![Complex32::ZERO; 12 * number("n_prb")];
            let sequence = dmrs.pilot(slot, 0).sequence;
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

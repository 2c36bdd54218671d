//! Real captures, and the waveforms of other transmitters.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use stti_dsp::{Complex32, SimdLevel};

use super::signal::{Recording, Run};
use crate::downlink::crs::{self, Crs};
use crate::downlink::pbch::{self, PbchTransmitter};
use crate::downlink::synchronisation::{CENTRAL_SUBCARRIERS, SyncSignals, central};
use crate::grid::Grid;
use crate::sync::{DetectedCell, SyncEvent};
use crate::time::Subframe;

fn folder(name: &str) -> PathBuf {
    Path::new(&std::env::var_os("STTI_VECTORS").expect("STTI_VECTORS is not set")).join(name)
}

fn json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

fn samples(bytes: &[u8], datatype: &str) -> Vec<Complex32> {
    let parts: Vec<f32> = match datatype {
        "cu8" => bytes.iter().map(|&byte| f32::from(byte) - 127.5).collect(),
        "ci8" => bytes.iter().map(|&byte| f32::from(byte as i8)).collect(),
        "ci16_le" => bytes.as_chunks().0.iter().map(|&b| i16::from_le_bytes(b).into()).collect(),
        "cf32_le" => bytes.as_chunks().0.iter().map(|&b| f32::from_le_bytes(b)).collect(),
        "cf64_le" => bytes.as_chunks().0.iter().map(|&b| f64::from_le_bytes(b) as f32).collect(),
        _ => {
            let words = str::from_utf8(bytes).unwrap().split([',', '\n']);
            words.filter_map(|word| word.trim().parse().ok()).collect()
        }
    };
    parts.chunks_exact(2).map(|pair| Complex32::new(pair[0], pair[1])).collect()
}

/// What is wrong with `cell`, by the tolerances that come with the captures.
fn faults(cell: &DetectedCell, truth: &Value, rate_hz: f64, seconds: f64) -> Vec<String> {
    let carrier = cell.carrier.as_ref();
    let exact = serde_json::json!({
        "duplex": cell.duplex,
        "cp": cell.prefix,
        "n_rb": cell.bandwidth.map(|bandwidth| bandwidth.prbs()),
        "ports": cell.ports,
        "phich_ng": carrier.map(|carrier| carrier.phich_resource),
        "phich_duration": carrier.map(|carrier| carrier.phich_duration),
        "sfn": cell.sfn,
        "mib_hex": cell.mib.map(hex::encode),
    });
    let near = [
        ("frame_start", cell.frame_start, 2e-6 * rate_hz),
        ("cfo_hz", cell.cfo_hz, if seconds > 0.011 { 100.0 } else { 300.0 }),
        ("clock_ppm", cell.clock_ppm, if seconds < 1.0 { 4.0 } else { 1.0 }),
    ];
    let wrong = exact.as_object().unwrap().iter().filter(|(key, value)| truth[key] != **value);
    let far = near.into_iter().filter(|(key, value, tolerance)| {
        truth[key].as_f64().is_some_and(|truth| (value - truth).abs() > *tolerance)
    });
    let wrong = wrong.map(|(key, value)| format!("{key} {value}"));
    wrong.chain(far.map(|(key, value, _)| format!("{key} {value}"))).collect()
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn captures_give_their_truth() {
    let (cases, mut wrong) = (json(&folder("captures/expected.json")), Vec::new());
    assert!(!cases.as_array().unwrap().is_empty());
    for case in cases.as_array().unwrap() {
        let name = case["file"].as_str().unwrap();
        let bytes = fs::read(folder("captures").join(name)).unwrap();
        let [header, trailer] =
            ["header_bytes", "trailing_bytes"].map(|key| case[key].as_u64().unwrap_or(0) as usize);
        let plane =
            samples(&bytes[header..bytes.len() - trailer], case["datatype"].as_str().unwrap());
        let [rate_hz, seconds] =
            ["sample_rate", "duration_s"].map(|key| case[key].as_f64().unwrap());
        let recording = Recording { fft_size: (rate_hz / 15e3) as usize, planes: vec![plane] };
        let run = Run::of(&recording, recording.synchroniser(None));
        if case["cell_id"].is_null() {
            assert_eq!(run.cells, [], "{name}");
            continue;
        }
        let others = case["other_cells"].as_array().into_iter().flatten();
        for truth in std::iter::once(case).chain(others) {
            let cell = run.cells.iter().find(|cell| truth["cell_id"] == cell.id.get());
            let faults = cell.map_or(vec!["absent".into()], |c| faults(c, truth, rate_hz, seconds));
            wrong.extend(
                faults.iter().map(|fault| format!("{name}, {}: {fault}", truth["cell_id"])),
            );
        }
        let pieces = case["segments"].as_array().map_or(1, Vec::len);
        if run.locks.len() != if case["sfn"].is_null() { 0 } else { pieces } {
            wrong.push(format!("{name}: {:?}", run.locks));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

fn waveforms(name: &str) -> Vec<(PathBuf, Recording)> {
    let paths = fs::read_dir(folder(name)).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| {
        let global = &json(&path.with_extension("sigmf-meta"))["global"];
        let channels = global["core:num_channels"].as_u64().unwrap_or(1) as usize;
        let all = samples(&fs::read(&path).unwrap(), "ci16_le");
        let planes = (0..channels).map(|n| all[n..].iter().step_by(channels).copied().collect());
        let fft_size = (global["core:sample_rate"].as_f64().unwrap() / 15e3) as usize;
        (path, Recording { fft_size, planes: planes.collect() })
    };
    let data = paths.filter(|path| path.extension().is_some_and(|ending| ending == "sigmf-data"));
    let waveforms: Vec<_> = data.map(read).collect();
    assert!(!waveforms.is_empty());
    waveforms
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn waveforms_lock_blind_and_known_and_give_every_symbol() {
    for (path, recording) in
        [waveforms("interop/downlink"), waveforms("reference/downlink")].concat()
    {
        let (id, sfn) = match fs::read_to_string(path.with_extension("toml")) {
            Ok(text) => {
                let cell = &toml::from_str::<Value>(&text).unwrap()["cell"];
                (cell["id"].clone(), cell["sfn"].as_u64().unwrap_or(0))
            }
            Err(_) => {
                let truth = json(&path.with_extension("expected.json"));
                (truth["cell_id"].clone(), truth["first_sfn"].as_u64().unwrap())
            }
        };
        let blind = Run::of(&recording, recording.synchroniser(None));
        assert_eq!(blind.cells.len(), 1, "{path:?}: {:?}", blind.cells);
        let (carrier, origin) = (blind.cells[0].carrier.unwrap(), Subframe::of_frame(sfn as u16));
        assert_eq!(id, carrier.id.get(), "{path:?}");

        let subframe = 15 * recording.fft_size;
        let first = recording.cut(0..subframe);
        for (recording, known) in
            [(&recording, None), (&recording, Some(carrier)), (&first, Some(carrier))]
        {
            let run = Run::of(recording, recording.synchroniser(known));
            assert_eq!(run.locks, [(carrier, origin, 0)], "{path:?}");
            let subframes = recording.planes[0].len() / subframe;
            assert_eq!(
                run.symbols.len(),
                subframes * carrier.prefix.subframe_symbols(),
                "{path:?}"
            );
        }
    }
}

/// The reference waveforms have port p on channel p, so our own PSS, SSS, PBCH and CRS must be in
/// the grid as they are. That tests the mappings and the cleanness of the grid at once.
#[test]
#[ignore = "needs STTI_VECTORS"]
fn reference_grids_hold_our_own_signals() {
    let level = SimdLevel::detect();
    for (path, recording) in waveforms("reference/downlink") {
        let carrier = Run::of(&recording, recording.synchroniser(None)).cells[0].carrier.unwrap();
        let crs = Crs::new(level, carrier.id, carrier.prefix, carrier.bandwidth.prbs());
        let (signals, mut pbch) =
            (SyncSignals::new(&carrier), PbchTransmitter::new(level, &carrier));
        let mut sent = Grid::new(carrier.ports, carrier.bandwidth.subcarriers());
        let (mut scale, mut worst) = (None, 0.0_f32);
        recording.play(&mut recording.synchroniser(None), &mut |event| {
            let SyncEvent::Symbol { subframe, symbol, grid, .. } = event else { return };
            let pilot =
                grid.row(0, symbol)[crs::first_subcarrier(carrier.id, carrier.prefix, 0, 0)];
            let scale = *scale.get_or_insert(pilot.norm());
            sent.clear(symbol..symbol + 1);
            if subframe.number() % 5 == 0 || symbol == 0 && pilot.norm() > 0.5 * scale {
                crs.map(carrier.ports, subframe, symbol, &mut sent);
            }
            signals.map(subframe, symbol..symbol + 1, &mut sent);
            pbch.map(subframe, symbol..symbol + 1, &mut sent);
            for port in 0..carrier.ports {
                let pairs = sent.row(port, symbol).iter().zip(grid.row(port, symbol)).enumerate();
                let centre = central(grid.subcarriers(), CENTRAL_SUBCARRIERS);
                let whole = pbch::occupies(&carrier, subframe, symbol);
                for (_, (sent, received)) in
                    pairs.filter(|(k, (sent, _))| sent.norm() > 0.0 || whole && centre.contains(k))
                {
                    worst = worst.max((received / scale - sent).norm());
                }
            }
        });
        assert!(20.0 * worst.log10() < -50.0, "{path:?}: {worst}");
    }
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn waveforms_with_offsets_give_one_cell_and_those_offsets() {
    let all = [waveforms("interop/downlink"), waveforms("reference/downlink")].concat();
    for (index, (path, recording)) in all.into_iter().enumerate() {
        let (cfo_hz, ppm) = (100e3 * (index as f64).cos(), 120.0 * (2.0 * index as f64).cos());
        let silence = recording.cut(0..331 * index).map(|_, _| Complex32::ZERO);
        let recording = silence.then(&recording).offset(cfo_hz, ppm);
        let run = Run::of(&recording, recording.synchroniser(None));
        let ([cell], 1) = (&run.cells[..], run.locks.len()) else {
            panic!("{path:?}: {:?}", run.cells)
        };
        let near = (cell.cfo_hz - cfo_hz).abs() < 5.0 && (cell.clock_ppm - ppm).abs() < 1.0;
        assert!(near, "{path:?}: {cell:?}");
    }
}

//! The command against outside vectors and recordings, in the folder that `STTI_VECTORS` names.

#[path = "../common/mod.rs"]
mod common;

mod captures;
mod conformance;
mod interop;
mod reference;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use stti_dsp::Complex32;
use stti_radio::Source;
use stti_radio::recording::{self, Options};

fn vectors() -> PathBuf {
    std::env::var_os("STTI_VECTORS").expect("STTI_VECTORS names the folder of vectors").into()
}

/// The stem of each case in `folder`, with its expected results.
fn cases(folder: &str) -> Vec<(PathBuf, Value)> {
    let paths = fs::read_dir(vectors().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let case =
        |path: PathBuf| Some((path.to_str()?.strip_suffix(".expected.json")?.into(), json(&path)));
    let mut cases: Vec<(PathBuf, _)> = paths.filter_map(case).collect();
    cases.sort_by(|one, other| one.0.cmp(&other.0));
    assert!(!cases.is_empty(), "no case in {folder}");
    cases
}

fn json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// By channel.
fn samples(stem: &Path) -> Vec<Vec<Complex32>> {
    let mut reader = recording::open(stem, &Options::default()).unwrap();
    let info = reader.info();
    let mut channels = vec![vec![Complex32::ZERO; info.length.unwrap() as usize]; info.channels];
    let mut done = 0;
    while done < channels[0].len() {
        let mut rest: Vec<_> = channels.iter_mut().map(|channel| &mut channel[done..]).collect();
        done += reader.read(&mut rest).unwrap().unwrap().length;
    }
    channels
}

/// The error of `ours` against `theirs` after the best real, positive gain.
fn error_db(ours: &[Complex32], theirs: &[Complex32]) -> f64 {
    assert_eq!(ours.len(), theirs.len());
    let sum = |term: &dyn Fn(Complex32, Complex32) -> f32| -> f64 {
        ours.iter().zip(theirs).map(|(&our, &their)| f64::from(term(our, their))).sum()
    };
    let gain = (sum(&|our, their| (their * our.conj()).re) / sum(&|our, _| our.norm_sqr())).max(0.0)
        as f32;
    10.0 * (sum(&|our, their| (our * gain - their).norm_sqr()) / sum(&|_, their| their.norm_sqr()))
        .log10()
}

//! The results file, which is also what a run resumes from. `docs/simulation.md` has its format.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::curve::{Curve, Point};
use super::report;
use crate::recording::suffixed;

const FORMAT: &str = "stti-sim";
/// Every release opens all earlier versions.
const VERSION: u64 = 1;
const MAX_BYTES: u64 = 1 << 30;

/// What is read first, since the rest may mean something else in another version.
#[derive(Serialize, Deserialize)]
struct Header {
    format: String,
    version: u64,
}

/// Beside the curve it has what follows from it, for other programs.
#[derive(Serialize)]
struct Written<'a> {
    #[serde(flatten)]
    header: Header,
    bound: bool,
    complete: bool,
    #[serde(flatten)]
    curve: &'a Curve,
    points: Vec<WrittenPoint<'a>>,
}

#[derive(Serialize)]
struct WrittenPoint<'a> {
    #[serde(flatten)]
    point: &'a Point,
    estimates: Value,
}

pub fn load(path: &Path) -> Result<Curve> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    parse(&bytes).with_context(|| path.display().to_string())
}

fn parse(bytes: &[u8]) -> Result<Curve> {
    const FOREIGN: &str = "not a results file of stti sim";
    let Header { format, version } = serde_json::from_slice(bytes).context(FOREIGN)?;
    ensure!(format == FORMAT && version > 0, FOREIGN);
    ensure!(
        version <= VERSION,
        "format version {version} needs a newer stti; this one reads up to version {VERSION}"
    );
    let curve: Curve = serde_json::from_slice(bytes).context("damaged")?;
    curve.check().context("damaged")?;
    Ok(curve)
}

/// What an earlier run of the same thing has left in `path`. Anything else there is refused.
pub fn earlier_run(path: &Path, curve: &Curve) -> Result<Option<Curve>> {
    const ADVICE: &str = "will not overwrite a file; choose another -o, or delete it";
    if !is_taken(path)? {
        return Ok(None);
    }
    let earlier = load(path).context(ADVICE)?;
    let other_shard = (earlier.shard != curve.shard)
        .then(|| earlier.shard.map_or("all the drops".into(), |shard| format!("--shard {shard}")));
    match earlier.settings.difference(&curve.settings).or(other_shard) {
        Some(difference) => bail!("{ADVICE}: {} was run with {difference}", path.display()),
        None => Ok(Some(earlier)),
    }
}

pub fn save(path: &Path, curve: &Curve) -> Result<()> {
    let point = |point| WrittenPoint { point, estimates: report::estimates(curve, point) };
    let written = Written {
        header: Header { format: FORMAT.into(), version: VERSION },
        bound: curve.settings.link.true_channel,
        complete: curve.is_complete(),
        curve,
        points: curve.points.iter().map(point).collect(),
    };
    replace(path, (serde_json::to_string(&written)? + "\n").as_bytes())
}

/// Writes a file so that it is whole at every instant, whatever ends the process.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let target = if is_taken(path)? { fs::canonicalize(path)? } else { path.to_owned() };
    let draft = suffixed(&target, &format!(".{}.part", std::process::id()));
    let written = File::create(&draft)
        .and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all()))
        .and_then(|()| fs::rename(&draft, &target));
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written.with_context(|| format!("cannot write {}", path.display()))
}

pub fn is_taken(path: &Path) -> Result<bool> {
    ensure!(!path.exists() || path.is_file(), "cannot write {}: not a file", path.display());
    Ok(path.exists())
}

/// The value of `-o`, without an ending that is going to be added.
pub fn stem(text: &str) -> Result<PathBuf, &'static str> {
    let stem = [".json", ".csv", ".svg"].iter().find_map(|ending| text.strip_suffix(ending));
    let stem = Some(stem.unwrap_or(text));
    let named = stem.filter(|stem| !stem.is_empty() && !stem.ends_with(std::path::is_separator));
    named.map(PathBuf::from).ok_or("allowed: the start of a file's name, such as results/eva30")
}

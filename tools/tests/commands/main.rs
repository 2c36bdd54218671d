//! The commands, as a user runs them.

#[path = "../common/mod.rs"]
mod common;

mod adaptation;
mod bench;
mod conformance;
mod link;
mod procedures;
mod refusals;
mod replay;
mod sim;
mod threads;
mod timing;
mod traffic;
mod trial;
mod variants;

use std::fs;
use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::Run;

/// A folder with `scenario.toml` in it.
struct Folder {
    root: TempDir,
    scenario: PathBuf,
}

impl Folder {
    fn new(scenario: &str) -> Self {
        let root = tempfile::tempdir().unwrap();
        let path = root.path().join("scenario.toml");
        fs::write(&path, scenario).unwrap();
        Self { root, scenario: path }
    }

    /// Runs the command in the folder.
    fn stti(&self, words: &str) -> Run {
        common::run(common::command().current_dir(&self.root).args(words.split_whitespace()))
    }
}

impl Run {
    fn summary(self) -> Value {
        self.ok().events("summary").pop().unwrap()
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

const DIRECTIONS: [&str; 2] = ["downlink", "uplink"];

/// At least `blocks` have arrived each way, and nearly all that were sent; none wrong, twice or late.
#[track_caller]
fn assert_delivers(summary: &Value, blocks: f64) {
    for counts in DIRECTIONS.map(|direction| &summary[direction]) {
        let delivered = number(&counts["delivered"]);
        assert!(delivered >= blocks && delivered >= 0.95 * number(&counts["sent"]), "{summary}");
        assert!(counts["corrupt"] == 0 && counts["duplicates"] == 0, "{summary}");
    }
    assert!(summary["late"].is_null() || summary["late"] == 0, "{summary}");
}

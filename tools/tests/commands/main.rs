//! The commands, as a user runs them.

#[path = "../common/mod.rs"]
mod common;

mod link;
mod refusals;
mod replay;
mod timing;
mod traffic;
mod trial;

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

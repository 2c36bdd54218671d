//! Runs the `stti` binary as a user would.

use std::ffi::OsStr;
use std::process::Command;

use serde_json::Value;

pub struct Run {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn command() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_stti"));
    command.env_remove("STTI_SIMD");
    command
}

pub fn run(command: &mut Command) -> Run {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

/// `words` is split at spaces; each `{}` in it takes the next of `paths`.
pub fn stti(words: &str, paths: &[&dyn AsRef<OsStr>]) -> Run {
    let mut paths = paths.iter();
    let mut command = command();
    for word in words.split_whitespace() {
        command.arg(if word == "{}" { paths.next().unwrap().as_ref() } else { word.as_ref() });
    }
    run(&mut command)
}

impl Run {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    pub fn events(&self, name: &str) -> Vec<Value> {
        let all = self.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        all.filter(|event| event["event"] == name).collect()
    }
}

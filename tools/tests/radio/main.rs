//! The commands under field conditions: on the simulated radios of the SoapySDR test plug-in, and
//! on recordings such as radios make.

#![cfg(all(feature = "soapy", target_os = "linux"))]

#[path = "../common/mod.rs"]
#[allow(dead_code, reason = "other targets use the rest")]
mod common;
#[path = "../../../radio/tests/plugin/harness.rs"]
mod harness;

mod endings;
mod levels;
mod link;
mod recordings;

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use stti_dsp::Complex32;
use tempfile::TempDir;

use crate::common::Run;
use crate::harness::Radio;

/// Only a hang takes this long, however loaded the machine.
const PATIENCE: Duration = Duration::from_secs(180);

/// Band 7.
const CARRIERS: &str = "--dl-freq 2.68GHz --ul-freq 2.56GHz";

/// One UE on subslots, which answers `delay` of them later.
fn scenario(prbs: usize, delay: usize) -> String {
    format!(
        "cell = {{ id = 123, n_rb = {prbs} }}
         ue = [{{ rnti = 70, dl_tti = 'subslot', processing = 'n+{delay}' }}]"
    )
}

/// The arguments of `enb` or `ue` on a radio that has no delay of its own, unless `flags` has one.
fn station(end: &str, radio: &Radio, flags: &str) -> String {
    let unless = |flag, default| if flags.contains(flag) { "" } else { default };
    let carriers = unless("--dl-freq", CARRIERS);
    let advance = unless("--tx-advance", "--tx-advance 0");
    let device = radio.args();
    format!(
        "{end} scenario.toml --device {device} --tx-gain 20 --json {carriers} {advance} {flags}"
    )
}

/// A folder with `scenario.toml` in it, in which commands run.
struct Folder(TempDir);

impl Folder {
    fn new(scenario: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(folder.path("scenario.toml"), scenario).unwrap();
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn stti(&self, words: &str) -> Run {
        self.start(words).finish()
    }

    fn start(&self, words: &str) -> Running {
        self.spawn(common::command().args(words.split_whitespace()))
    }

    fn spawn(&self, command: &mut Command) -> Running {
        harness::isolate();
        let logs = tempfile::tempdir().unwrap();
        let log = |name| File::create(logs.path().join(name)).unwrap();
        command.current_dir(&self.0).stdin(Stdio::null()).stdout(log("out")).stderr(log("err"));
        Running { child: command.spawn().unwrap(), logs }
    }

    /// The scenario's downlink, with a mean power of `level_db` against full scale.
    fn carrier(&self, level_db: f32) -> Vec<Complex32> {
        self.stti("generate scenario.toml -o carrier").ok();
        let samples = harness::samples(&self.path("carrier.sigmf-data"));
        let power = samples.iter().map(Complex32::norm_sqr).sum::<f32>() / samples.len() as f32;
        let scale = 10f32.powf(level_db / 20.0) / power.sqrt();
        samples.iter().map(|sample| sample * scale).collect()
    }
}

/// A command under way. It does not outlive its test.
struct Running {
    child: Child,
    logs: TempDir,
}

impl Running {
    fn log(&self, name: &str) -> String {
        fs::read_to_string(self.logs.path().join(name)).unwrap()
    }

    #[track_caller]
    fn wait_until(&mut self, mut holds: impl FnMut(&mut Self) -> bool) {
        let since = Instant::now();
        while !holds(self) {
            assert!(since.elapsed() < PATIENCE, "it hangs: {}", self.log("err"));
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    #[track_caller]
    fn finish(mut self) -> Run {
        self.wait_until(Self::has_ended);
        let status = self.child.wait().unwrap().code();
        Run { status, stdout: self.log("out"), stderr: self.log("err") }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _already_gone = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Run {
    /// The one event of this name.
    #[track_caller]
    fn event(&self, name: &str) -> Value {
        let [event] = self.events(name).try_into().unwrap_or_else(|events| {
            panic!("expected one {name} event: {events:?}\n{}", self.stderr)
        });
        event
    }

    /// The decoded blocks of a `decode`.
    fn payloads(&self) -> Vec<Value> {
        let good = self.events("downlink").into_iter().filter(|block| block["crc_ok"] == true);
        good.map(|block| block["payload"].clone()).collect()
    }
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    assert!((number(value) - expected).abs() <= tolerance, "{value} is not {expected}");
}

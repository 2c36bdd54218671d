//! `stti record`, `play` and `probe`, through libSoapySDR and the test plug-in.

#![cfg(feature = "soapy")]

#[path = "../common/mod.rs"]
#[allow(dead_code, reason = "each test target uses a part")]
mod common;
#[path = "../../../radio/tests/plugin/harness.rs"]
mod harness;

mod play;
mod probe;
mod record;

use std::fs;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;
use stti_dsp::Complex32;

use crate::common::Run;
use crate::harness::Radio;

const DRIVERS: [&str; 4] = ["uhd", "lime", "limesuiteng", "minimal"];
const SCENARIO: &str = "[cell]\nid = 77\nn_rb = 25\nsubframes = 40\n\
                        [[ue]]\nrnti = 61\ndl_tti = 'subslot'\ndl_mcs = 10";

impl Radio {
    /// A command that runs in the radio's folder.
    fn beside(&self, words: &str) -> Command {
        let mut command = common::command();
        command.current_dir(self.path("")).args(words.split_whitespace());
        command
    }

    /// The same on this radio, in simulated time.
    fn command(&self, words: &str) -> Command {
        let mut command = self.beside(words);
        command.args(["--pace", "lock-step", "--device", self.args()]);
        command
    }

    fn stti(&self, words: &str) -> Run {
        common::run(&mut self.command(words))
    }

    /// Sends Ctrl-C once `file` has grown beyond a megabyte.
    fn interrupted(&self, words: &str, file: &str) -> Run {
        let mut command = self.command(words);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let start = Instant::now();
        while fs::metadata(self.path(file)).map_or(0, |file| file.len()) < 1 << 20
            && child.try_wait().unwrap().is_none()
            && start.elapsed() < Duration::from_secs(60)
        {
            sleep(Duration::from_millis(2));
        }
        let kill = format!("kill -INT {}", child.id());
        if child.try_wait().unwrap().is_none() {
            assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        }
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run {
            status: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// Writes `scenario.toml` and its recording `carrier`, and returns the samples.
    fn generate(&self) -> Vec<Complex32> {
        fs::write(self.path("scenario.toml"), SCENARIO).unwrap();
        common::run(&mut self.beside("generate scenario.toml -o carrier")).ok();
        harness::samples(&self.path("carrier.sigmf-data"))
    }

    /// The blocks with a good CRC in a recording of that scenario, each with its subframe.
    fn decode(&self, capture: &str) -> Vec<(u64, Value)> {
        let words = format!("decode {capture} --config scenario.toml --json");
        let events = common::run(&mut self.beside(&words)).ok().events("downlink");
        let good = events.into_iter().filter(|event| event["crc_ok"] == true);
        good.map(|event| (event["subframe"].as_u64().unwrap(), event["payload"].clone())).collect()
    }
}

impl Run {
    #[track_caller]
    fn event(&self, name: &str) -> Value {
        let event = self.events(name).pop();
        event.unwrap_or_else(|| panic!("no {name} in {}{}", self.stdout, self.stderr))
    }
}

#[test]
fn nothing_is_opened_to_transmit_without_both_frequency_and_gain() {
    let radio = Radio::new("uhd", "");
    radio.generate();
    for command in ["play carrier", "probe"] {
        for (given, missing) in [("--freq 1GHz", "--tx-gain"), ("--tx-gain 10", "--freq")] {
            let run = radio.stti(&format!("{command} {given}"));
            assert!(run.status == Some(2) && run.stderr.contains(missing), "{}", run.stderr);
        }
    }
    assert_eq!(radio.journal().count("open"), 0);
}

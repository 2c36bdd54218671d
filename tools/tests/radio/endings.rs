//! However a trial ends, the burst ends, the radio is released and the recording opens.

use std::fs;
use std::process::Command;

use crate::common::Run;
use crate::harness::{PERSONALITIES, Radio};
use crate::{Folder, Running, number, scenario, station};

const FLAGS: &str = "--interval 100ms --record heard";

impl Running {
    /// Sends the signal once the station has reported `words`.
    fn signal_after(mut self, words: &str, signal: &str) -> Run {
        self.wait_until(|running| running.log("out").contains(words) || running.has_ended());
        assert!(!self.has_ended(), "{}", self.log("err"));
        let kill = format!("kill -s {signal} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        self.finish()
    }
}

#[track_caller]
fn assert_stopped_sending(radio: &Radio) {
    let journal = radio.journal();
    journal.assert_released();
    assert!(journal.all("write").last().expect("nothing was sent").is("end"));
}

/// Returns the length of the recording in seconds.
#[track_caller]
fn assert_holds_the_cell(folder: &Folder) -> f64 {
    let replay = folder.stti("decode heard --json").ok();
    assert_eq!(replay.event("cell")["cell_id"], 123);
    number(&replay.event("summary")["duration_s"])
}

#[test]
fn ctrl_c_and_sigterm_stop_a_base_station_on_every_driver() {
    for driver in PERSONALITIES {
        for signal in ["INT", "TERM"] {
            // It hears itself, so its recording has a cell to find.
            let (folder, radio) = (Folder::new(&scenario(6, 16)), Radio::new(driver, "loopback=0"));
            let words = station("enb", &radio, &format!("{FLAGS} --pace lock-step"));
            let run = folder.start(&words).signal_after("\"status\"", signal).ok();
            assert_stopped_sending(&radio);
            let lasted_s = number(&run.event("summary")["time_s"]);
            assert!((assert_holds_the_cell(&folder) - lasted_s).abs() < 1e-3);
        }
    }
}

#[test]
fn they_stop_the_threads_on_a_radio_whose_clock_does_not_wait() {
    for signal in ["INT", "TERM"] {
        let (folder, radio) = (Folder::new(&scenario(6, 16)), Radio::new("uhd", "pace=wall"));
        let words = station("enb", &radio, &format!("{FLAGS} --pace wall-clock --lead 8ms"));
        let mut running = folder.start(&words);
        running.wait_until(|running| radio.journal().count("write") > 0 || running.has_ended());
        let run = running.signal_after("\"status\"", signal).ok();
        assert_eq!(run.event("summary")["pace"], "wall-clock");
        assert_stopped_sending(&radio);
        // No loopback: how much of a cell gets out depends on the machine's load.
        let replay = folder.stti("decode heard --json");
        assert_eq!(replay.status, Some(1), "{}", replay.stderr);
        assert!(number(&replay.event("summary")["duration_s"]) >= 0.1);
    }
}

#[test]
fn they_stop_a_connected_ue_and_the_base_station_goes_on() {
    for signal in ["INT", "TERM"] {
        let folder = Folder::new(&scenario(6, 4));
        let (enb, ue) = Radio::new("uhd", "").join(Radio::new("uhd", "ppm=20"));
        let mut base = folder.start(&station("enb", &enb, "--pace lock-step --interval 100ms"));
        let words = station("ue", &ue, &format!("{FLAGS} --pace lock-step"));
        folder.start(&words).signal_after("\"connected\"", signal).ok();
        assert_stopped_sending(&ue);
        assert_holds_the_cell(&folder);

        base.wait_until(|base| {
            let log = base.log("out");
            log.rfind("\"waiting\"") > log.rfind("\"connected\"") || base.has_ended()
        });
        base.signal_after("", signal).ok();
        assert_stopped_sending(&enb);
    }
}

/// `shell` runs the command that is its arguments, with room for 2 MiB in `disk`.
fn assert_survives_a_full_disk(shell: &[&str], complaint: &str) {
    let (folder, radio) = (Folder::new(&scenario(6, 4)), Radio::new("uhd", "loopback=0"));
    fs::create_dir(folder.path("disk")).unwrap();
    let words = station("enb", &radio, "--pace lock-step --duration 5s --record disk/heard");
    let mut command = Command::new(shell[0]);
    command.args(&shell[1..]).args(["sh", env!("CARGO_BIN_EXE_stti")]);
    let run = folder.spawn(command.args(words.split_whitespace())).finish();
    assert!(run.status == Some(2) && run.stderr.contains(complaint), "{}", run.stderr);
    assert!(number(&run.event("summary")["time_s"]) < 4.0, "it went on");
    assert_stopped_sending(&radio);
    // All but a little of the room holds samples.
    assert!(assert_holds_the_cell(&folder) > 0.12);
}

#[test]
fn a_recording_that_may_grow_no_further_ends_the_trial_and_opens() {
    let script = r#"trap '' XFSZ; ulimit -f 4096; "$@"; status=$?; cp disk/* .; exit $status"#;
    assert_survives_a_full_disk(&["sh", "-c", script], "too large");
}

#[test]
#[ignore = "needs user and mount namespaces"]
fn a_full_disk_ends_the_trial_and_leaves_a_recording_that_opens() {
    let script = r#"mount -t tmpfs -o size=2m tmpfs disk || exit
                    "$@"; status=$?; cp disk/* .; exit $status"#;
    assert_survives_a_full_disk(&["unshare", "-rm", "sh", "-c", script], "No space left");
}

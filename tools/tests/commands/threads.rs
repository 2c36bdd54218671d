//! `decode` prints the same on any number of threads.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::Folder;
use crate::common::{self, Run};

const CELL: &str =
    "cell = { id = 8, n_rb = 25, ports = 2, cfi = 2, subframes = 130, sib1 = 'c0ffee' }";
const SUBSLOTS: &str = "rnti = 70, dl_tti = 'subslot', tm = 3";
const RAW: &str = "decode - --format cf32 --rate 7.68M --channels 2 --config scenario.toml --json";

fn command(folder: &Folder, words: &str, threads: usize) -> Command {
    let mut command = common::command();
    command.current_dir(&folder.root).args(words.split_whitespace());
    command.args(["--threads", &threads.to_string()]);
    command
}

/// The run on one thread, which all others must equal.
#[track_caller]
fn same_on_all(run: impl Fn(usize) -> Run) -> Run {
    let alone = run(1);
    for threads in [2, 3, 6] {
        let Run { status, stdout, stderr } = run(threads);
        assert_eq!((status, &stderr), (alone.status, &alone.stderr), "{threads} threads");
        let differing = stdout.lines().zip(alone.stdout.lines()).find(|(own, first)| own != first);
        assert!(stdout == alone.stdout, "{threads} threads: {differing:?}");
    }
    alone
}

fn decode(folder: &Folder, words: &str) -> Run {
    same_on_all(|threads| common::run(&mut command(folder, words, threads))).ok()
}

fn generated() -> Folder {
    let folder = Folder::new(&format!("{CELL}\nue = [{{ {SUBSLOTS} }}]"));
    folder.stti("generate scenario.toml -o carrier").ok();
    folder
}

#[test]
fn a_noisy_link_with_retransmissions() {
    for ues in [
        format!("{{ {SUBSLOTS}, error_target = 0.3 }}"),
        format!("{{ {SUBSLOTS}, semi_static_cfi = 2, repetitions.scheduled = 2 }}"),
        format!(
            "{{ {SUBSLOTS} }}, {{ rnti = 71, dl_tti = 'slot' }}, {{ rnti = 72, dl_tti = 'subframe' }}"
        ),
    ] {
        let folder = Folder::new(&format!("{CELL}\nue = [{ues}]"));
        folder
            .stti("link scenario.toml --snr 20 --channel eva30 --duration 140ms --record run")
            .ok();
        let down = decode(&folder, "decode run-downlink --config run.toml --control --json");
        let up = decode(&folder, "decode run-uplink --config run.toml --uplink --json");
        let is_large = |event: &&Value| event["tbs"].as_u64() >= Some(1000);
        let (down, up) = (down.events("downlink"), up.events("uplink"));
        let has = |events: &[Value], key: &str, value: bool| {
            events.iter().filter(is_large).any(|event| event[key] == value)
        };
        assert!(has(&down, "crc_ok", true) && has(&down, "combined", true), "{ues}");
        assert!(has(&up, "crc_ok", true), "{ues}");
    }
}

#[test]
fn gaps_and_jumps() {
    let folder = generated();
    folder.stti("generate scenario.toml -o up --uplink").ok();
    for stem in ["carrier", "up"] {
        let path = folder.root.path().join(format!("{stem}.sigmf-meta"));
        let mut metadata: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        // The samples do not bear the gap out, so the cell also jumps there.
        metadata["captures"] = json!([
            { "core:sample_start": 0, "core:global_index": 0 },
            { "core:sample_start": 650_001, "core:global_index": 661_234 },
        ]);
        fs::write(path, metadata.to_string()).unwrap();
    }
    let down = decode(&folder, "decode carrier --config scenario.toml --json");
    assert!(
        down.stderr.contains("2 breaks") && down.events("downlink").len() > 600,
        "{}",
        down.stderr
    );
    assert!(decode(&folder, "decode carrier --config scenario.toml").stdout.contains("Mbit/s"));
    assert_eq!(
        decode(&folder, "decode up --config up.toml --uplink --json").events("uplink").len(),
        780
    );
}

/// A socket that is closed with unread data resets its peer, once that has read what was sent.
#[cfg(target_os = "linux")]
#[test]
fn standard_input_up_to_a_read_error() {
    use std::io::Write;
    use std::os::fd::OwnedFd;
    use std::os::unix::net::UnixStream;

    let folder = generated();
    let samples = fs::read(folder.root.path().join("carrier.sigmf-data")).unwrap();
    let run = same_on_all(|threads| {
        let (mut sender, mut input) = UnixStream::pair().unwrap();
        input.write_all(b"unread").unwrap();
        let sent = &samples[..12_345_678];
        std::thread::scope(|scope| {
            scope.spawn(move || sender.write_all(sent).unwrap());
            common::run(command(&folder, RAW, threads).stdin(OwnedFd::from(input)))
        })
    });
    assert!(run.status == Some(2) && run.stderr.contains("standard input"), "{}", run.stderr);
    assert!(run.events("downlink").len() > 490);
}

#[test]
fn a_closed_pipe_ends_the_replay_cleanly() {
    let folder = generated();
    for threads in [1, 2, 6] {
        let input = File::open(folder.root.path().join("carrier.sigmf-data")).unwrap();
        let mut command = command(&folder, RAW, threads);
        let piped = command.stdin(input).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = piped.spawn().unwrap();
        let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let ended = child.wait_with_output().unwrap();
        assert!(first.contains("payload") && ended.status.success(), "{ended:?}");
        assert!(ended.stderr.is_empty(), "{ended:?}");
    }
}

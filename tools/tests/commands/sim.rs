//! `sim`, `merge` and `plot`.

use std::fs;

use serde_json::{Value, json};

use crate::refusals::assert_refused;
use crate::{Folder, common, number};

const SCENARIO: &str = "\
[cell]\nid = 1\nn_rb = 25\n[[ue]]\nrnti = 61\ndl_tti = 'subslot'\ndl_mcs = 9\nul_mcs = 9\n";

/// Drops of the SPUCCH are the quickest.
const QUICK: &str = "sim scenario.toml --measure spucch --channel epa5";

impl Folder {
    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.root.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.root.path().join(name), text).unwrap();
    }

    fn results(&self, stem: &str) -> [String; 3] {
        ["json", "csv", "svg"].map(|ending| self.read(&format!("{stem}.{ending}")))
    }

    fn with_stored_results() -> Self {
        let folder = Self::new(SCENARIO);
        folder.write("old.json", include_str!("../results/version-1.json"));
        folder
            .write("old.shard-1-of-2.json", include_str!("../results/version-1.shard-1-of-2.json"));
        folder
            .write("old.shard-2-of-2.json", include_str!("../results/version-1.shard-2-of-2.json"));
        folder
    }
}

#[test]
fn every_channel_goes_from_errors_to_none_and_the_files_agree() {
    let folder = Folder::new(SCENARIO);
    for (measure, metric, stop) in [
        ("pdsch", "bler", "max_drops"),
        // Three drops that miss nearly all their DCIs already give a narrow interval.
        ("spdcch", "pm_dsg", "precision"),
        ("pusch", "bler", "max_drops"),
        ("spucch", "ack_missed_detection", "max_drops"),
    ] {
        let run = folder.stti(&format!(
            "sim scenario.toml --snr -9,15,16 --max-drops 3 --measure {measure} --json"
        ));
        let (points, last) = (run.events("point"), run.stdout.lines().last().map(String::from));
        let summary = run.summary();
        assert_eq!(last, Some(summary.to_string()));
        let values =
            Vec::from_iter(points.iter().map(|it| number(&it["estimates"][metric]["value"])));
        assert!(values.len() == 2 && values[0] > 0.3 && values[1] == 0.0, "{measure}: {values:?}");
        assert_eq!((&summary["left_out_db"], &summary["bound"]), (&json!([16.0]), &json!(false)));

        let [results, table, plot] =
            folder.results(summary["files"][0].as_str().unwrap().trim_end_matches(".json"));
        let results: Value = serde_json::from_str(&results).unwrap();
        assert!(results["version"] == 1 && results["settings"]["scenario"] == SCENARIO);
        assert_eq!(results["points"][0]["estimates"], points[0]["estimates"]);
        let row = format!(",-9.0,3,{stop},{metric},{:?},", values[0]);
        assert!(table.contains(&row) && plot.contains(metric), "{table}");
    }
}

#[test]
fn merged_shards_equal_one_run_whatever_the_threads() {
    let folder = Folder::new(SCENARIO);
    for (stem, command) in [
        (
            "a",
            format!(
                "{QUICK} --snr -8:4:24 --errors 12 --precision 25% --min-drops 4 --max-drops 150"
            ),
        ),
        (
            "b",
            "sim scenario.toml --channel eva30 --snr 0,3 --errors 3 --min-drops 2 --max-drops 5"
                .into(),
        ),
    ] {
        folder.stti(&format!("{command} --threads 1 -o {stem}-one")).ok();
        folder.stti(&format!("{command} --threads 3 -o {stem}-three")).ok();
        for number in 1..=3 {
            folder.stti(&format!("{command} --threads {number} --shard {number}/3 -o {stem}")).ok();
        }
        let shards = [2, 3, 1].map(|number| format!("{stem}.shard-{number}-of-3.json"));
        folder.stti(&format!("merge {}", shards.join(" "))).ok();
        let one = folder.results(&format!("{stem}-one"));
        assert!(one == folder.results(&format!("{stem}-three")) && one == folder.results(stem));
        assert!(
            stem == "b" || [",errors,", ",max_drops,"].iter().all(|rule| one[1].contains(rule))
        );
    }
}

#[test]
fn the_merge_runs_what_the_shards_have_left_out() {
    // One error ends a shard, which is then far short of what the rare errors of the whole need.
    let (folder, command) =
        (Folder::new(SCENARIO), format!("{QUICK} --snr -2:1:2 --errors 3 --min-drops 2"));
    folder.stti(&format!("{command} --max-drops 60 -o whole")).ok();
    let shards = (1..=12).map(|number| {
        folder.stti(&format!("{command} --max-drops 60 --shard {number}/12 -o part")).ok();
        format!(" part.shard-{number}-of-12.json")
    });
    let summary = folder.stti(&format!("merge --json{}", String::from_iter(shards))).summary();
    assert!(
        number(&summary["drops_run"]) > 0.0 && folder.results("part") == folder.results("whole")
    );
}

#[cfg(unix)]
#[test]
fn an_interrupted_run_resumes_to_the_same_result() {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    let (folder, command) =
        (Folder::new(SCENARIO), format!("{QUICK} --snr 0:1:9 --drops 400 --json"));
    let mut finished = 0;
    for (signal, status) in [("INT", Some(1)), ("TERM", Some(1)), ("KILL", None)] {
        let mut run = common::command();
        run.current_dir(&folder.root).args(command.split(' ')).args([
            "--threads",
            "1",
            "-o",
            "cut",
        ]);
        let mut child = run.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        lines.nth(finished).unwrap().unwrap();
        let kill = format!("kill -s {signal} {}", child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        assert_eq!(child.wait().unwrap().code(), status, "{signal}");
        let before = std::mem::replace(
            &mut finished,
            folder.read("cut.json").matches("\"stop\":\"").count(),
        );
        assert!(finished > before, "{signal}");
    }
    let resumed = folder.stti(&format!("{command} -o cut")).summary();
    assert!((1.0..=2800.0).contains(&number(&resumed["drops_run"])), "{resumed}");
    folder.stti(&format!("{command} -o whole")).ok();
    assert!(folder.results("cut") == folder.results("whole"));
    assert_eq!(folder.stti(&format!("{command} -o cut")).summary()["drops_run"], 0);
}

#[test]
fn a_file_of_other_settings_or_a_newer_format_is_named_and_kept() {
    let (folder, command) = (Folder::new(SCENARIO), format!("{QUICK} --snr 0 --drops 4 -o run"));
    folder.stti(&command).ok();
    let kept = folder.results("run");
    assert_refused(folder.stti(&format!("{command} --seed 1")), &["run.json", "seed 0, not 1"]);
    assert_refused(
        folder.stti(&command.replace("epa5", "etu70")),
        &["run.json", "channel \"epa5\""],
    );
    folder.write("scenario.toml", &SCENARIO.replace("61", "62"));
    assert_refused(folder.stti(&command), &["run.json", "scenario text"]);
    assert!(folder.results("run") == kept);

    folder.write("scenario.toml", SCENARIO);
    for (text, words) in [
        (kept[0].replace("\"version\":1", "\"version\":2"), "version 2 needs a newer stti"),
        (kept[0].replace("\"stti\":\"", "\"stti\":\"9"), "stti \"9"),
        (kept[0].replace("\"drops\":4", "\"drops\":5"), "damaged"),
        (kept[0][..200].into(), "not a results file"),
        ("{\"notes\": 1}".into(), "not a results file"),
    ] {
        folder.write("run.json", &text);
        assert_refused(folder.stti(&command), &["run.json", words]);
        assert_eq!(folder.read("run.json"), text);
    }
}

#[test]
fn missing_repeated_unfinished_and_foreign_shards_are_named() {
    let folder = Folder::new(SCENARIO);
    let shard = |flags: &str, name| {
        let summary = folder.stti(&format!("{QUICK} --snr 0,1 --drops 8 --json {flags}")).summary();
        folder.write(name, &folder.read(summary["files"][0].as_str().unwrap()));
    };
    shard("--shard 1/2", "first");
    shard("--shard 2/2", "second");
    shard("--shard 2/2 --seed 5", "seeded");
    shard("--shard 2/5", "fifth");
    shard("--seed 0", "whole.json");
    let mut begun: Value = serde_json::from_str(&folder.read("second")).unwrap();
    begun["points"].as_array_mut().unwrap().pop();
    folder.write("begun", &begun.to_string());
    let refuses = |files, words: &[&str]| {
        assert_refused(folder.stti(&format!("merge -o out {files}")), words)
    };
    refuses("fifth", &["of 5 shards", "missing: 1,3-5"]);
    refuses("first second first", &["shard 1/2 is given twice"]);
    refuses("first begun", &["unfinished: 2"]);
    refuses("first seeded", &["seeded does not belong with first", "seed 5, not 0"]);
    refuses("first fifth", &["fifth", "5 shards, not 2"]);
    refuses("first whole.json", &["whole.json", "not a shard"]);
    assert!(!folder.root.path().join("out.json").exists());
    assert_refused(folder.stti("plot first -o out"), &["first", "stti merge"]);
    folder.write("out.json", "mine");
    refuses("first second", &["out.json", "will not overwrite"]);
}

#[test]
fn bad_flags_are_named() {
    let folder = Folder::new(SCENARIO);
    for (flags, words) in [
        ("--snr 0:20", "START:STEP:STOP"),
        ("--snr 0 --shard 0/4", "from 1 to N"),
        ("--snr 0 --metric throughput_mbps", "allowed: bler, residual_bler, pm_dsg"),
        ("--snr 0 --min-drops 9 --max-drops 8", "--min-drops 9"),
        ("--snr 0 --layers 2", "layers = 2"),
        ("--snr 0 --requests", "--measure spucch"),
        ("--snr 0 --correlation high", "fading"),
        ("--snr 0 -o nowhere/run", "cannot write nowhere/run.json"),
    ] {
        assert_refused(folder.stti(&format!("sim scenario.toml {flags}")), &[words]);
    }
    assert_eq!(fs::read_dir(&folder.root).unwrap().count(), 1);
}

#[test]
fn a_bound_is_labelled_in_every_output() {
    let (folder, command) =
        (Folder::new(SCENARIO), format!("{QUICK} --snr -5 --drops 8 --true-channel -o run"));
    assert!(folder.stti(&command).ok().stdout.contains("A BOUND"));
    let run = folder.stti(&format!("{command} --json"));
    assert!(run.events("point")[0]["bound"] == true && run.summary()["bound"] == true);
    folder.stti("plot run.json --label mine -o both").ok();
    let [results, table, plot] = folder.results("run");
    assert!(results.contains("\"bound\":true") && table.contains("epa5,true,true,"));
    assert!(
        plot.contains("(bound: true channel)") && folder.read("both.svg").contains("mine (bound")
    );
}

#[cfg(unix)]
#[test]
fn names_and_labels_stay_text() {
    let (folder, name) = (Folder::new(SCENARIO), "=1+1,\"<script>&\u{1b}[2J\n.toml");
    folder.write(name, SCENARIO);
    let stti = |words: &str, last| {
        common::run(common::command().current_dir(&folder.root).args(words.split(' ')).arg(last))
            .ok()
    };
    let run = stti("sim --measure spucch --snr 0 --drops 2 -o run", name);
    stti("plot run.json -o both --title ]]><script> --label", name);
    let [results, table, plot] = folder.results("run");
    for svg in [plot, folder.read("both.svg")] {
        assert!(
            svg.contains("&lt;script&gt;&amp;")
                && !svg.contains("<script")
                && !svg.contains('\u{1b}')
        );
    }
    let cell = "\"'=1+1,\"\"<script>&\u{fffd}[2J\u{fffd}\",spucch,";
    assert!(
        table.lines().count() == 4 && table.lines().skip(1).all(|row| row.starts_with(cell)),
        "{table}"
    );
    assert_eq!(
        serde_json::from_str::<Value>(&results).unwrap()["name"],
        name.trim_end_matches(".toml")
    );
    assert!(!run.stdout.contains('\u{1b}'));
}

/// The files in `tests/results` are never made anew: they stand for what users have stored.
#[test]
fn results_of_format_version_1_open() {
    let folder = Folder::with_stored_results();
    let merged =
        folder.stti("merge old.shard-1-of-2.json old.shard-2-of-2.json -o new --json").ok();
    let stored: Value = serde_json::from_str(&folder.read("old.json")).unwrap();
    let values = |points: &[Value]| {
        Vec::from_iter(
            points.iter().map(|it| number(&it["estimates"]["ack_missed_detection"]["value"])),
        )
    };
    let old = values(stored["points"].as_array().unwrap());
    assert!(old.len() == 2 && values(&merged.events("point")) == old);

    // Halfway between the two points, on a logarithmic axis.
    let run = folder
        .stti(&format!("plot old.json new.json -o both --json --at {}", (old[0] * old[1]).sqrt()))
        .ok();
    let crossings =
        Vec::from_iter(run.events("crossing").iter().map(|it| json!([it["label"], it["snr_db"]])));
    assert_eq!(crossings, [json!(["old", -3.0]), json!(["new", -3.0])]);
    assert!(folder.read("both.svg").contains("Missed ACKs"));
    assert_refused(
        folder.stti("plot old.json --metric bler -o both"),
        &["old.json has no bler", "nack_to_ack"],
    );
    assert_refused(
        folder.stti("plot old.json new.json --label one -o both"),
        &["1 label for 2 files"],
    );
}

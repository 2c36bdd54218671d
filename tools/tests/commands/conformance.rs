//! `stti conformance`, on a seeded subset with few drops.

use serde_json::Value;

use crate::common::stti;
use crate::number;
use crate::refusals::assert_refused;

fn findings(words: &str) -> Vec<Value> {
    stti(&format!("conformance --json {words}"), &[]).ok().events("conformance")
}

#[test]
fn one_requirement_of_each_kind_is_met() {
    for (id, drops, count) in [
        ("36.101-8.14.1.1.1-t2", 4, 1),
        ("36.101-8.14.1.2.2-t1", 20, 1),
        ("36.101-8.14.2.1.1-t3", 30, 1),
        ("36.101-8.14.2.1.1-t2", 40, 1),
        ("36.101-9.12.1.1-t4", 30, 3),
        ("36.104-8.6.1.1-5MHz", 30, 2),
        ("36.104-8.7.1.1-5MHz", 1000, 2),
        ("36.104-8.7.2.1-5MHz", 1000, 2),
        ("36.104-8.3.1.1", 2000, 2),
    ] {
        let findings = findings(&format!("{id} --seed 1 --drops {drops}"));
        assert_eq!(findings.len(), count, "{id}");
        for one in findings {
            let [low, value, high] =
                [&one["interval"][0], &one["value"], &one["interval"][1]].map(number);
            assert!(one["pass"] == true && low <= value && value <= high, "{one}");
            assert!(one["margin_db"].is_null() && one["bound"] == false, "{one}");
        }
    }
}

#[test]
fn the_bound_has_a_little_more_margin_than_the_receiver() {
    let margin = |flag: &str| {
        number(
            &findings(&format!("36.104-8.6.1.1-5MHz-2rx --drops 40 --margin {flag}"))[0]["margin_db"],
        )
    };
    let (real, bound) = (margin(""), margin("--true-channel"));
    assert!(real > 0.0 && real < bound && bound < real + 1.5, "{real} and {bound} dB");
}

#[test]
fn results_follow_the_seed_and_not_the_threads() {
    let with = |flags: &str| findings(&format!("36.104-8.6.1.1-5MHz-2rx --drops 12 {flags}"));
    assert_eq!(with("--seed 5 --threads 1"), with("--seed 5 --threads 3"));
    assert_ne!(with("--seed 5"), with("--seed 6"));
}

/// One false ACK in the twelve subslots of two drops is far over 1 %.
#[test]
fn a_missed_requirement_is_named_and_gives_status_1() {
    let with =
        |seed| stti(&format!("conformance 36.104-8.3.1.1-spucch4 --drops 2 --seed {seed}"), &[]);
    let run = (0..40).map(with).find(|run| run.status != Some(0)).unwrap();
    assert_eq!(run.status, Some(1), "{}", run.stderr);
    for words in ["FAIL", "Missed: 36.104-8.3.1.1-spucch4", "[1] The limit of §8.3.1.1"] {
        assert!(run.stdout.contains(words), "{}", run.stdout);
    }
}

#[test]
fn what_is_no_requirement_is_refused() {
    assert_refused(stti("conformance 36.101-8.15", &[]), &["36.101-8.15", "--list"]);
    assert_refused(stti("conformance 36.101-9 --true-channel", &[]), &["CQI", "no bound"]);
    assert_refused(stti("conformance --drops 1", &[]), &["--drops"]);
}

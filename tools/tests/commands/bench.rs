//! `stti bench`. Its times depend on the machine, so only their relations are checked.

use crate::common::stti;
use crate::number;

#[test]
fn names_choose_what_is_timed() {
    let run = stti("bench viterbi subframe-pusch-rx --json", &[]).ok();
    let (kernels, chains) = (run.events("kernel"), run.events("chain"));
    let names: Vec<_> = kernels.iter().chain(&chains).map(|event| &event["name"]).collect();
    assert_eq!(names, ["viterbi-56", "viterbi-76", "subframe-pusch-rx"]);
    for event in kernels.iter().chain(&chains) {
        assert!((1e-3..=number(&event["median_us"])).contains(&number(&event["best_us"])));
    }
    assert!(run.events("machine")[0]["simd"].is_string());
    assert_eq!(run.events("summary")[0]["timelines"], 0);

    let listed = stti("bench --list 5mhz --json", &[]).ok().events("benchmark");
    let names: Vec<_> = listed.iter().map(|event| &event["name"]).collect();
    assert_eq!(names, ["link-5mhz-subslot", "link-5mhz-slot", "link-5mhz-subframe"]);

    let refused = stti("bench viterbi warp", &[]);
    assert!(refused.status == Some(2) && refused.stderr.contains("\"warp\""), "{}", refused.stderr);
}

#[test]
fn each_timeline_is_judged_by_its_link() {
    let run = stti("bench link-1.4mhz --json", &[]);
    let (links, verdicts) = (run.events("link"), run.events("verdict"));
    let windows: Vec<_> = verdicts.iter().map(|verdict| number(&verdict["window_us"])).collect();
    assert_eq!(windows, [429.0, 786.0, 1143.0, 1500.0, 2000.0, 3000.0], "{}", run.stderr);
    for verdict in &verdicts {
        let link = links.iter().find(|link| link["tti"] == verdict["tti"]).unwrap();
        assert!(number(&link["downlink_bps"]) > 1e5 && number(&link["uplink_bps"]) > 1e5, "{link}");
        let turnaround = |name: &str| number(&link["ue_turnaround_us"][name]);
        assert!(["p50", "p99", "p999", "max"].map(turnaround).is_sorted(), "{link}");
        assert!(turnaround("answers") > 100.0, "{link}");

        let left = number(&verdict["window_us"]) - 66.7 - turnaround("p99");
        let available = number(&verdict["available_us"]);
        assert!((available - left).abs() < 2.0, "{verdict}");
        let load = number(&link["ue_load"]).max(number(&link["enb_load"]));
        assert_eq!(verdict["holds"], available > 0.0 && load < 1.0, "{verdict}");
    }
    let any_holds = verdicts.iter().any(|verdict| verdict["holds"] == true);
    assert_eq!(run.status, Some(if any_holds { 0 } else { 1 }));
}

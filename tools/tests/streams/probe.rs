use serde_json::{Value, json};

use crate::DRIVERS;
use crate::harness::Radio;

const PROBE: &str = "probe --freq 2.68GHz --tx-gain 10 --rate 1.92M --trials 100";
const CABLE: &str = "loopback=-30,noise=-60,dc=0.02";

#[test]
fn without_a_gain_it_only_lists() {
    let radio = Radio::new("uhd", CABLE);
    let run = radio.stti("probe --json").ok();
    assert!(run.event("offers").to_string().contains("TX/RX"));
    assert_eq!(run.event("summary")["turnaround_us"], Value::Null);
    assert_eq!(["setupStream", "setFrequency"].map(|name| radio.journal().count(name)), [0; 2]);
}

#[test]
fn the_delay_is_measured_to_the_sample_and_the_advance_takes_it_out() {
    for (driver, delay) in DRIVERS.into_iter().zip([57, 28, 1301, 0]) {
        let radio = Radio::new(driver, format_args!("{CABLE},delay={delay}"));
        for advance in [None, Some(delay)] {
            let flag = advance.map(|samples| format!("--tx-advance {samples}")).unwrap_or_default();
            let found = radio.stti(&format!("{PROBE} --json {flag}")).ok().event("delay");
            let left = delay - advance.unwrap_or(0);
            assert!(
                found["samples"] == delay && found["left_samples"] == left,
                "{driver}: {found}"
            );
            radio.journal().assert_released();
        }
    }
}

#[test]
fn the_turnaround_is_judged_by_what_is_heard_and_chooses_the_timeline() {
    for (lead_us, processing) in [(100.0, "n+4"), (400.0, "n+6"), (750.0, "n+8"), (2450.0, "n+18")]
    {
        let script = format!("{CABLE},late_status=none,min_lead={lead_us}e-6");
        let run = Radio::new("uhd", script).stti(&format!("{PROBE} --json --packet 96")).ok();
        let summary = run.event("summary");
        // The answered sample may be the first of its packet, which lasts 50 µs.
        let (least, found) = (lead_us + 50.0, summary["turnaround_us"].as_f64().unwrap());
        assert!(least - 3.0 < found && found < 1.02 * least + 6.0, "{least}: {summary}");
        assert_eq!(
            json!([summary["processing"], summary["standard"], summary["time"]]),
            json!([processing, processing != "n+18", "simulated"])
        );
        assert_eq!(summary["radio"]["reported_late"], 0);
        assert_eq!(run.events("timeline").len(), 3 + usize::from(processing == "n+18"));
    }
}

#[test]
fn the_report_labels_simulated_time_and_a_non_standard_timeline() {
    let text =
        Radio::new("lime", format_args!("{CABLE},min_lead=2e-3,delay=28")).stti(PROBE).ok().stdout;
    for words in ["--tx-advance 28", "of simulated time", "fits (non-standard)", "enb --lead"] {
        assert!(text.contains(words), "{words}: {text}");
    }
    assert_eq!(text.matches("does not fit").count(), 3);
}

#[test]
fn silence_and_a_radio_too_slow_for_any_timeline_are_findings() {
    for (script, words) in [
        ("noise=-20,dc=0.1".into(), "Nothing came back"),
        (format!("{CABLE},min_lead=0.042"), "No timeline up to n+240"),
    ] {
        let radio = Radio::new("uhd", script);
        let run = radio.stti(&format!("{PROBE} --json"));
        assert_eq!((run.status, &run.event("summary")["processing"]), (Some(1), &Value::Null));
        assert!(run.event("finding")["text"].as_str().unwrap().contains(words), "{}", run.stdout);
        radio.journal().assert_released();
    }
}

#[test]
fn an_overflow_is_not_taken_for_a_slow_answer() {
    let turnaround = |fault| {
        let radio = Radio::new("uhd", format_args!("{CABLE},min_lead=1e-4,{fault}"));
        let summary = radio.stti(&format!("{PROBE} --json --packet 1")).ok().event("summary");
        (summary["turnaround_us"].as_f64().unwrap(), summary["radio"]["overflows"].clone())
    };
    let (undisturbed, _) = turnaround("");
    assert_eq!(turnaround("overflow=0.1:0.06/0.58:0.01"), (undisturbed, json!(2)));
}

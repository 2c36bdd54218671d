//! The loops on made-up outcomes, and what they take from a report.

use stti_dsp::Complex32;
use stti_dsp::SimdLevel;
use stti_dsp::noise::Noise;

use super::*;
use crate::config::Scenario;
use crate::csi::{Reporting, Trigger};
use crate::station::Direction::Downlink;
use crate::time::TtiLength::{Subframe as Whole, Subslot};
use crate::uplink::Bits;

fn scenario(keys: &str) -> Scenario {
    let text = format!(
        "cell = {{ id = 1, n_rb = 25, ports = 2 }}
         ue = [{{ rnti = 61, dl_tti = 'subslot', tm = 4, legacy_tm = 4, {keys} }}]"
    );
    Scenario::new(&toml::from_str(&text).unwrap()).unwrap()
}

fn adaptation(scenario: &Scenario) -> Adaptation {
    let abilities = Abilities { antennas: 2, layers: 2, modulation_bits: 6 };
    Adaptation::new(10.0, [abilities; 2], Goals::of(&scenario.ues[0]))
}

fn result(outcome: Outcome, length: TtiLength, limited: bool) -> Feedback {
    Feedback {
        persistent: false,
        carrier: 0,
        ue: 0,
        direction: Downlink,
        length,
        outcome,
        first: true,
        limited,
        snr_db: None,
    }
}

fn report(scenario: &Scenario, tti: Tti, ri: &str, cqi_and_pmi: &str) -> ChannelReport {
    let trigger = Trigger { carrier: 0, tti, uplink: tti.after(4), field: 1 };
    Reporting::new(scenario, 0).read(trigger, Bits::parse(ri), Bits::parse(cqi_and_pmi))[0]
}

#[test]
fn failures_settle_at_their_target() {
    for target in [0.01, 0.1, 0.3] {
        let mut adaptation = adaptation(&scenario(&format!("error_target = {target}")));
        let mut fades = vec![Complex32::ZERO; 20_000];
        Noise::new(SimdLevel::detect(), 1).add(8.0, &mut fades);
        let fails = |fade: &&Complex32| {
            let fails = adaptation.layer_snr_db(Downlink, Subslot, 1) > 17.0 + fade.re;
            let outcome = if fails { Outcome::Nack } else { Outcome::Ack };
            adaptation.update(&result(outcome, Subslot, false));
            fails
        };
        let share = fades.iter().filter(fails).count() as f32 / fades.len() as f32;
        assert!((share / target - 1.0).abs() < 0.1, "{share} for {target}");
    }
}

#[test]
fn a_small_block_counts_only_if_it_fails() {
    let after = |outcome, limited| {
        let mut adaptation = adaptation(&scenario("csi = {}"));
        adaptation.update(&result(outcome, Subslot, limited));
        adaptation.layer_snr_db(Downlink, Subslot, 1)
    };
    assert!(after(Outcome::Ack, false) > 10.0 && after(Outcome::Nack, true) < 10.0);
    assert_eq!([after(Outcome::Ack, true), after(Outcome::Silence, false)], [10.0; 2]);
}

#[test]
fn each_length_has_its_own_loop() {
    let mut adaptation = adaptation(&scenario("csi = {}"));
    adaptation.update(&result(Outcome::Ack, Subslot, false));
    let before = adaptation.layer_snr_db(Downlink, Subslot, 1);
    adaptation.update(&result(Outcome::Nack, Whole, false));
    assert_eq!(adaptation.layer_snr_db(Downlink, Subslot, 1), before);
    assert!(adaptation.layer_snr_db(Downlink, Whole, 1) < before - 1.0);
}

#[test]
fn a_report_sets_rate_rank_and_precoder_until_only_the_other_length_reports() {
    let scenario = scenario("csi = {}");
    let mut adaptation = adaptation(&scenario);
    let choice = |adaptation: &Adaptation, length| {
        let layers = adaptation.layers(Downlink, length);
        (layers, adaptation.precoder(length, layers))
    };
    // CQI 9 is 16QAM at 616/1024.
    adaptation.report(&report(&scenario, Tti::new(Subframe(0), Subslot, 1), "1", "10011"));
    let snr_db = adaptation.layer_snr_db(Downlink, Subslot, 2);
    assert!((snr_db - required_snr_db(616.0 / 1024.0, 4)).abs() < 1e-3, "{snr_db}");
    assert_eq!([Subslot, Whole].map(|length| choice(&adaptation, length)), [(2, Some(1)); 2]);

    for (subframe, short) in [(20, (2, Some(1))), (21, (1, Some(3)))] {
        adaptation.report(&report(&scenario, Subframe(subframe).into(), "0", "010011"));
        assert_eq!(
            [Subslot, Whole].map(|length| choice(&adaptation, length)),
            [short, (1, Some(3))]
        );
    }
}

#[test]
fn reports_are_wanted_once_in_each_period() {
    let asked = |keys| {
        let mut adaptation = adaptation(&scenario(keys));
        let asks = |&number: &u64| {
            let now = Subframe(number).into();
            adaptation.wants_report(now).then(|| adaptation.asked(now)).is_some()
        };
        (0..12).filter(asks).collect::<Vec<_>>()
    };
    assert_eq!(asked("csi.period_ms = 4"), [0, 4, 8]);
    assert!(asked("csi.period_ms = 0").is_empty() && asked("dl_mcs = 9").is_empty());
}

#[test]
fn a_request_that_may_have_been_missed_is_repeated_at_once() {
    let (scenario, now) = (scenario("csi = {}"), Tti::new(Subframe(3), Subslot, 0));
    let silence =
        Feedback { direction: Direction::Uplink, ..result(Outcome::Silence, Subslot, false) };
    for is_answered in [false, true] {
        let mut adaptation = adaptation(&scenario);
        adaptation.asked(now);
        if is_answered {
            adaptation.report(&report(&scenario, now, "0", "010011"));
        }
        adaptation.update(&silence);
        assert_eq!(adaptation.wants_report(now.after(8)), !is_answered);
    }
}

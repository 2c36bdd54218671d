//! The benches themselves: their scale, their counts and what they refuse.

use stti_dsp::SimdLevel;

use crate::config::{ConfigError, Scenario};
use crate::simulation::Metric::{self, *};
use crate::simulation::{Conditions, Experiment, Setup, Subject, Totals};

pub(super) fn scenario(cell: &str, ue: &str) -> Scenario {
    let text = format!("[cell]\nid = 7\n{cell}\n[[ue]]\nrnti = 61\n{ue}");
    Scenario::new(&toml::from_str(&text).unwrap()).unwrap()
}

fn setup(subject: Subject, channel: &str, true_channel: bool) -> Setup {
    Setup::new(subject, Conditions { true_channel, ..Conditions::new(channel.parse().unwrap()) })
}

fn experiment(cell: &str, ue: &str, setup: &Setup) -> Result<Experiment, ConfigError> {
    Experiment::new(SimdLevel::detect(), &scenario(cell, ue), setup)
}

fn measure(experiment: &Experiment, snr_db: f64, drops: u64) -> impl Fn(Metric) -> f64 + use<> {
    let all = (0..drops).map(|drop| experiment.run(SimdLevel::detect(), snr_db, 1, drop).into());
    let totals = all.fold(Totals::default(), |sum, one| sum.merged(&one));
    assert!(totals.metrics().all(|metric| experiment.metrics().contains(&metric)));
    move |metric| totals.estimate(metric).unwrap().value
}

const SUBSLOT: &str = "dl_tti = 'subslot'";
const TDD: &str = "n_rb = 6\nduplex = 'tdd'\ntdd_config = 1\nspecial_subframe = 4";

#[test]
fn a_clean_channel_delivers_every_block_with_any_tti_and_rank() {
    let uppts = TDD.replace("= 4", "= 10");
    for (cell, ue) in [
        ("n_rb = 6", SUBSLOT),
        ("n_rb = 15", "dl_tti = 'subslot'\nprocessing = 'n+6'\nul_tm = 2"),
        ("n_rb = 6", "dl_tti = 'subslot'\nul_tti = 'slot'"),
        ("n_rb = 6\nrx_antennas = 4", "dl_tti = 'slot'\nul_tm = 2\nul_ports = 4"),
        ("n_rb = 6", "dl_tti = 'subframe'"),
        (TDD, "dl_tti = 'slot'"),
        (TDD, "dl_tti = 'subframe'"),
        (&uppts, "dl_tti = 'slot'\nspusch.uppts_symbols = 5"),
    ] {
        for true_channel in [false, true] {
            let experiment = experiment(cell, ue, &setup(Subject::Pusch, "epa5", true_channel));
            let value = measure(&experiment.unwrap(), 60.0, 2);
            assert_eq!(
                [Bler, ThroughputFraction].map(&value),
                [0.0, 1.0],
                "{cell} {ue} {true_channel}"
            );
        }
    }
}

/// Rate 3/4 in 16QAM needs about 10 dB on one antenna, so at 7 dB every block takes two transmissions.
#[test]
fn soft_combining_gives_half_the_throughput_where_no_first_transmission_arrives() {
    let (cell, ue) = ("n_rb = 25\nrx_antennas = 1", "dl_tti = 'subslot'\nul_mcs = 20");
    let with = |transmissions| {
        experiment(cell, ue, &Setup { transmissions, ..setup(Subject::Pusch, "awgn", false) })
            .unwrap()
    };
    let value = measure(&with(4), 7.0, 40);
    assert_eq!([Bler, ResidualBler].map(&value), [1.0, 0.0]);
    assert!((value(ThroughputFraction) - 0.5).abs() < 0.015, "{}", value(ThroughputFraction));
    assert!((value(ThroughputMbps) / value(ThroughputFraction) - 6.96).abs() < 1e-9);
    assert_eq!(measure(&with(1), 7.0, 2)(ResidualBler), 1.0);
}

#[test]
fn every_control_format_is_heard_when_strong_and_missed_when_weak() {
    let format3 = "dl_tti = 'slot'\nspucch = { two_ports_format3 = true, set = [{ n3 = 20, port1.n3 = 22 }] }";
    for (cell, ue, harq_ack_bits) in [
        ("n_rb = 15", SUBSLOT, 2),
        ("n_rb = 15", "dl_tti = 'subslot'\nspucch.two_ports_format1 = true", 1),
        (
            "n_rb = 15",
            "dl_tti = 'subslot'\nspucch.set = [{ n4 = { rb_start = 3, rb_count = 3 } }]",
            24,
        ),
        ("n_rb = 15", "dl_tti = 'slot'\nspucch.set = [{ n4 = { rb_start = 3, rb_count = 1 } }]", 4),
        ("n_rb = 15", format3, 5),
        ("n_rb = 15", "dl_tti = 'subframe'\npucch.n3 = [30]", 12),
        (TDD, "dl_tti = 'slot'", 1),
        ("n_rb = 6", "dl_tti = 'subframe'", 1),
    ] {
        for true_channel in [false, true] {
            let setup = Setup {
                harq_ack_bits,
                requests: true,
                ..setup(Subject::Spucch, "epa5", true_channel)
            };
            let experiment = experiment(cell, ue, &setup).unwrap();
            let (strong, weak) = (measure(&experiment, 25.0, 40), measure(&experiment, -35.0, 40));
            let errors = [AckMissedDetection, NackToAck, SrMissedDetection, FalseSr].map(&strong);
            assert_eq!(errors, [0.0; 4], "{ue} {true_channel}");
            assert!(weak(AckMissedDetection) > 0.9 && weak(DtxToAck) < 0.05, "{ue} {true_channel}");
        }
    }
}

#[test]
fn a_drop_does_not_depend_on_those_that_its_thread_ran_before() {
    let setup = setup(Subject::Pusch, "etu70", false);
    let make = || experiment("n_rb = 6", "dl_tti = 'subslot'\nul_mcs = 16", &setup).unwrap();
    let run = |experiment: &Experiment, drop| experiment.run(SimdLevel::detect(), 7.0, 1, drop);
    let reused = make();
    let in_turn = Vec::from_iter((0..8).map(|drop| run(&reused, drop)));
    assert_eq!(in_turn, Vec::from_iter((0..8).map(|drop| run(&make(), drop))));
}

#[test]
fn what_cannot_be_sent_is_refused_by_name() {
    let (pusch, spucch) =
        (setup(Subject::Pusch, "awgn", false), setup(Subject::Spucch, "awgn", false));
    for (setup, key) in [
        (Setup { layers: Some(2), ..pusch }, "layers"),
        (Setup { harq_ack_bits: 0, ..spucch }, "harq_ack_bits"),
        (Setup { harq_ack_bits: 500, ..spucch }, "ue[0].spucch"),
    ] {
        assert_eq!(experiment("n_rb = 25", SUBSLOT, &setup).unwrap_err().key(), key);
    }
}

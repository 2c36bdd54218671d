//! Codebooks, processes that change their TTI length, and n+3 (TS 36.213 §7.1, §7.3, §8.0, §10.1).

use stti_phy::station::Direction::{Downlink, Uplink};
use stti_phy::station::Outcome::{Ack, Nack, Silence};

use crate::script::{Step, assign, assign_long, grant, grant_long, play, play_in};

/// Slot 1 of subframe 2 answers subslots 3 to 5 of subframe 1.
const THREE_TO_ONE: &str = "dl_tti = 'subslot'\nul_tti = 'slot'";
const DYNAMIC: &str = "feedback = { short_codebook = 'dynamic', long_codebook = 'dynamic' }";
/// Only without format 4 does a grant's DAI set the size of a codebook.
const FORMAT_3: &str =
    "dl_tti = 'slot'\nfeedback.long_codebook = 'dynamic'\nspucch.set = [{ n3 = 20 }]";
const SHORTENED: &str = "dl_tti = 'subframe'\nprocessing = 'n+3'";
const MIXED: &str = "dl_tti = 'slot'\nsubframe_share = 0\nlegacy_processing = 'n+3'";

fn tdd(configuration: usize) -> String {
    format!("duplex = 'tdd'\ntdd_config = {configuration}\nspecial_subframe = 7")
}

fn moving(step: Step) -> Step {
    step.with(|request| request.moves = true)
}

fn spread() -> [Step; 4] {
    [assign(1, 3), assign(1, 3).on(1).failing(), assign(1, 4).on(1), assign(1, 5)]
}

#[test]
fn a_fixed_codebook_has_a_bit_for_each_carrier_and_tti() {
    let (ue, mut steps) = (format!("{THREE_TO_ONE}\n[[scell]]"), spread());
    // Two NACKs for the 1 ms TTIs follow.
    let stage = play(&ue, &steps);
    stage.assert_spucch(2, 1, "10101000");
    assert_eq!(stage.log().outcomes(Downlink)[0], [Ack, Nack, Ack, Ack]);

    steps[2] = steps[2].clone().missed();
    let stage = play(&ue, &steps);
    stage.assert_spucch(2, 1, "10100000");
    assert_eq!(stage.log().outcomes(Downlink)[0], [Ack, Nack, Nack, Ack]);
}

#[test]
fn a_dynamic_codebook_counts_over_carriers_and_then_time() {
    let ue = format!("{THREE_TO_ONE}\n{DYNAMIC}\n[[scell]]");
    let steps = [&spread()[..], &[assign(1, 5).on(1)]].concat();
    let stage = play(&ue, &steps);
    let mut dais: Vec<_> = std::iter::zip(
        stage.log().fields(Downlink, "total_dai"),
        stage.log().fields(Downlink, "dai"),
    )
    .filter_map(|(total, counter)| total.zip(counter))
    .collect();
    dais.sort_unstable();
    // The totals 2, 3 and 5 and the counts 1 to 5, each less one and modulo 4.
    assert_eq!(dais, [(0, 0), (0, 3), (1, 0), (1, 1), (2, 2)]);
    stage.assert_spucch(2, 1, "10111");
    assert_eq!(stage.log().outcomes(Downlink)[0], [Ack, Nack, Ack, Ack, Ack]);

    // The counter gives away a gap, and the total the last one. Nothing gives away a whole last TTI.
    for (missed, bits) in [(2..3, "10011"), (4..5, "10110"), (3..5, "101")] {
        let miss =
            |(index, step): (_, Step)| if missed.contains(&index) { step.missed() } else { step };
        let stage = play(&ue, &steps.iter().cloned().enumerate().map(miss).collect::<Vec<_>>());
        stage.assert_spucch(2, 1, bits);
        let acks = stage.log().outcomes(Downlink)[0]
            .iter()
            .map(|&it| if it == Ack { '1' } else { '0' })
            .collect::<String>();
        assert_eq!(acks, format!("{bits:0<5}"));
    }
}

#[test]
fn in_tdd_the_dai_orders_the_bits_and_a_grants_dai_sizes_them() {
    // Slot 15 answers slots 8 to 11 (Table 10.1.3.1-1C), and is granted in the last (Table 8-2m).
    let steps = [assign(4, 0), assign(5, 0).failing(), assign(5, 3), grant(5, 3)];
    let stage = play_in(&tdd(2), FORMAT_3, &steps[..3]);
    assert_eq!(stage.log().fields(Downlink, "dai"), [0, 1, 2].map(Some));
    stage.assert_spucch(7, 1, "1010");
    assert_eq!(stage.log().outcomes(Downlink)[0], [Ack, Nack, Ack]);

    let stage = play_in(
        &tdd(2),
        FORMAT_3,
        &[steps[0].clone().missed(), steps[3].clone(), steps[2].clone()],
    );
    assert_eq!(stage.log().fields(Uplink, "dai"), [Some(1)]);
    stage.assert_spusch(7, 1, "01");
    assert_eq!(stage.log().outcomes(Downlink)[0], [Nack, Ack]);
    assert_eq!(stage.log().deliveries(Uplink), [1]);
}

#[test]
fn a_grants_dai_adds_nacks_for_missed_assignments_unless_a_pucch_would_carry_them() {
    let steps = [assign(4, 0).missed(), assign(5, 0).missed(), grant(5, 3)];
    for (simultaneous, bits, outcome) in [(false, "00", Nack), (true, "", Silence)] {
        let ue = format!("{FORMAT_3}\nfeedback.simultaneous = {simultaneous}");
        let stage = play_in(&tdd(2), &ue, &steps);
        stage.assert_spusch(7, 1, bits);
        assert_eq!(stage.log().outcomes(Downlink)[0], [outcome; 2]);
    }
}

#[test]
fn a_downlink_block_moves_between_lengths_in_its_process_if_it_fits() {
    let narrow = assign_long(0).failing().with(|request| request.prbs = 8..14);
    for steps in [[narrow, moving(assign(8, 0))], [assign(0, 3).failing(), moving(assign_long(8))]]
    {
        let stage = play(MIXED, &steps);
        for field in ["harq", "ndi"] {
            let values = stage.log().fields(Downlink, field);
            assert!(values.len() == 2 && values[0].is_some() && values[0] == values[1], "{field}");
        }
        assert_eq!(stage.log().deliveries(Downlink), [1]);
    }

    // No subslot has a block as large as this one, so the second DCI brings a new one.
    let ue = "dl_tti = 'subslot'\nsubframe_share = 0";
    let stage = play(ue, &[assign_long(0).failing(), moving(assign(8, 1))]);
    assert_eq!(stage.log().deliveries(Downlink), [0, 1]);
}

#[test]
fn an_uplink_block_moves_only_between_asynchronous_processes() {
    let stage = play(MIXED, &[grant(0, 0).failing(), moving(grant_long(6))]);
    assert_eq!(stage.picture(0, 9), "PPPPPPPPPPPPPP");
    assert_eq!(stage.log().outcomes(Uplink), [[Nack], [Ack]]);
    assert_eq!(stage.log().deliveries(Uplink), [1]);

    let stage = play(MIXED, &[grant(0, 0).failing(), moving(grant_long(6).in_common_space())]);
    assert_eq!(stage.log().deliveries(Uplink), [0, 1]);
}

#[test]
fn the_common_search_space_falls_back_to_n_plus_4() {
    for (step, direction) in [(assign_long as fn(_) -> _, Downlink), (grant_long, Uplink)] {
        let stage = play(SHORTENED, &[step(0), step(2).in_common_space(), step(4)]);
        assert_eq!(stage.busy_subframes(16), [3, 6, 7]);
        assert_eq!(stage.log().outcomes(direction)[1], [Ack; 3]);
    }
}

#[test]
fn only_a_pusch_at_n_plus_4_is_repeated_for_a_phich() {
    let stage = play(SHORTENED, &[grant_long(0).in_common_space().failing()]);
    assert_eq!(stage.busy_subframes(14), [4, 12]);
    assert_eq!(stage.log().fields(Uplink, "harq"), [None]);
    assert_eq!(stage.log().outcomes(Uplink)[1], [Nack, Ack]);
    assert_eq!(stage.log().deliveries(Uplink), [1]);

    // At n+3 the block waits for a grant, which may come at any time.
    let stage = play(SHORTENED, &[grant_long(0).failing(), grant_long(13)]);
    assert_eq!(stage.busy_subframes(20), [3, 16]);
    assert_eq!(stage.log().fields(Uplink, "rv"), [Some(0), Some(2)]);
    assert_eq!(stage.log().deliveries(Uplink), [1]);
}

#[test]
fn the_timelines_meet_neither_in_a_subframe_nor_in_its_answer() {
    for step in [assign_long, grant_long] {
        let stage =
            play(SHORTENED, &[step(0).in_common_space(), step(0).refused(), step(1).refused()]);
        assert_eq!(stage.busy_subframes(8), [4]);
    }
}

#[test]
fn a_grant_at_n_plus_3_beats_a_phich_whose_block_then_needs_a_grant() {
    let fallback = |subframe| grant_long(subframe).in_common_space();
    let steps = [fallback(0).failing(), grant(9, 0), fallback(16)];
    let stage = play(SHORTENED, &steps[..2]);
    assert_eq!(stage.picture(0, 12), "pppppppppppppp");
    assert_eq!(stage.busy_subframes(22), [4, 12]);
    assert_eq!(stage.log().deliveries(Uplink), [0, 1]);
    assert_eq!(play(SHORTENED, &steps).log().deliveries(Uplink), [1, 1]);
}

#[test]
fn tdd_has_its_own_tables_for_n_plus_3() {
    // Tables 10.2-1 and 8-2i of configuration 1, and then Tables 10.1.3.1-1 and 8-2.
    let (answers, grants) = ([0, 4, 6].map(assign_long), [0, 4, 9].map(grant_long));
    for (steps, direction, subframes) in [
        (answers.clone(), Downlink, &[3, 7, 12][..]),
        (grants, Uplink, &[3, 7, 12]),
        (answers.map(Step::in_common_space), Downlink, &[7, 8, 12]),
        ([1, 4, 9].map(|at| grant_long(at).in_common_space()), Uplink, &[7, 8, 13]),
    ] {
        let stage = play_in(&tdd(1), SHORTENED, &steps);
        assert_eq!(stage.busy_subframes(18), subframes);
        assert_eq!(stage.log().outcomes(direction)[1], [Ack; 3]);
    }
}

#[test]
fn n_plus_3_has_its_own_pucch_resources_in_fdd() {
    // The first CCE is one of 20.
    let stage = play(SHORTENED, &[assign_long(0), assign_long(2).in_common_space()]);
    for (subframe, expected) in [(3, [0, 1]), (6, [1, 0])] {
        let acks = ["usual", "shortened"].map(|selection| {
            let is_ack = |cce: &usize| {
                let keys = format!(
                    "channel = 'pucch', harq_ack_bits = 1, pucch_resource = {cce}, pucch_selection = '{selection}'"
                );
                stage.replay(0, subframe, &keys).harq_ack == "1"
            };
            (0..20).step_by(2).filter(is_ack).count()
        });
        assert_eq!(acks, expected);
    }
}

#[test]
fn one_report_has_both_timelines_in_the_order_of_carriers_or_of_the_dai() {
    let steps = [assign_long(0).on(1).failing(), assign_long(1)];
    for (codebook, bits) in [("fixed", "10"), ("dynamic", "01")] {
        let ue = format!(
            "{SHORTENED}\nfeedback.long_codebook = '{codebook}'\nscell = [{{ processing = 'n+4' }}]\n[[scell]]"
        );
        let stage = play(&ue, &steps);
        let keys = "channel = 'pucch', harq_ack_bits = 2, pucch_selection = 'format3', sr_opportunity = true";
        assert_eq!(stage.replay(0, 4, keys).harq_ack, bits);
        assert_eq!(stage.log().outcomes(Downlink)[1], [Nack, Ack]);

        // Alone, the primary cell is answered in format 1a, where the base station must find it.
        let stage = play(&ue, &[steps[0].clone().missed(), steps[1].clone()]);
        assert_eq!(stage.replay(0, 4, keys).harq_ack, "");
        assert_eq!(stage.log().outcomes(Downlink)[1], [Silence, Ack]);
    }
}

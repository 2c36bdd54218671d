//! Uplink power as the UE's samples show it (TS 36.213 §5.1).

use stti_phy::station::Direction::{Downlink, Uplink};

use crate::script::{START, Stage, assign, assign_long, grant, grant_long, play};

/// The uplink symbols of each subslot start here (TS 36.211 Table 4.1-1).
const SUBSLOT_STARTS: [usize; 7] = [0, 3, 5, 7, 9, 11, 14];
/// TS 36.213 Tables 5.1.1.1-2 and 5.1.2.1-1.
const STEPS_DB: [f32; 4] = [-1.0, 0.0, 1.0, 3.0];

/// The UE measures its path loss through noise.
#[track_caller]
fn assert_near(dbm: f32, expected_dbm: f32) {
    assert!((dbm - expected_dbm).abs() < 0.3, "{dbm} is not {expected_dbm}");
}

#[test]
fn each_channel_has_the_power_of_its_formula() {
    let ue = "dl_tti = 'subslot'\nsubframe_share = 0
              [ue.power]\nclosed_loop = false\nfilter_coefficient = 0
              alpha = 0.5\np0_pusch_dbm = -52\np0_pucch_dbm = -103\ndelta_f.subslot_1b = 8";
    let steps = [grant_long(0), assign_long(1), grant(6, 1), assign(7, 1)];
    let mut stage = Stage::scripted("", ue, &steps);
    stage.link.downlink.loss_db = 4.0;
    stage.run_until(9);
    let pusch_dbm = 6.02 - 52.0 + 0.5 * 94.0;
    assert_near(stage.power_dbm(0, 4, 0..14), pusch_dbm);
    assert_near(stage.power_dbm(0, 5, 0..14), -103.0 + 94.0);
    assert_near(stage.power_dbm(0, 6, 11..14), pusch_dbm);
    // The bit of the 1 ms codebook makes it format 1b, with h = 1/2.
    assert_near(stage.power_dbm(0, 7, 11..14), -103.0 + 94.0 + 8.0 + 0.5);
}

#[test]
fn a_command_acts_on_the_channel_that_its_dci_calls_for() {
    // With the subslots of a TTI, and how many of those the answer takes.
    for (ue, subslots, delay) in [
        ("dl_tti = 'subslot'", 1, 4),
        ("dl_tti = 'subslot'\nprocessing = 'n+6'", 1, 6),
        ("dl_tti = 'slot'", 3, 4),
        ("dl_tti = 'subframe'", 6, 4),
        ("dl_tti = 'subframe'\nprocessing = 'n+3'", 6, 3),
    ] {
        for direction in [Uplink, Downlink] {
            // A subslot 0 has no PDSCH here, and an SR occasion would add to the power.
            let starts = (0..15 * subslots).step_by(subslots).filter(|start| {
                subslots == 6
                    || (start + delay * subslots) % 6 != 0 && (subslots > 1 || start % 6 != 0)
            });
            let step = if direction == Uplink { grant } else { assign };
            let steps: Vec<_> = starts.clone().map(|at| step(at as u64 / 6, at % 6)).collect();
            let targets = "power = { pusch_target_dbm = -93, pucch_target_dbm = -98 }";
            let stage = play(&format!("{ue}\n{targets}"), &steps);

            let (mut sum_db, mut open_loop_dbm) = (0.0, None);
            for (start, tpc) in starts.zip(stage.log().fields(direction, "tpc")) {
                let answer = start + delay * subslots;
                let symbols = SUBSLOT_STARTS[answer % 6]..SUBSLOT_STARTS[answer % 6 + subslots];
                sum_db += STEPS_DB[tpc.unwrap()];
                let rest_dbm = stage.power_dbm(0, answer as u64 / 6, symbols) - sum_db;
                assert_near(rest_dbm, *open_loop_dbm.get_or_insert(rest_dbm));
            }
            assert!(sum_db >= 3.0, "{ue} {direction:?}: {sum_db}");
        }
    }
}

#[test]
fn short_commands_leave_the_long_pusch_alone() {
    let shorts = (0..4).flat_map(|subframe| [grant(subframe, 1), grant(subframe, 2)]);
    let steps: Vec<_> = shorts.chain([grant_long(2)]).collect();
    let stage =
        play("dl_tti = 'subslot'\nsubframe_share = 0\npower.pusch_target_dbm = -94", &steps);
    assert_near(stage.power_dbm(0, 4, 0..3), 6.02 - 10.0 + 6.0);
    assert_near(stage.power_dbm(0, 6, 0..14), 6.02 - 10.0);
}

#[test]
fn a_group_command_moves_the_srs_four_subframes_later_even_at_n_plus_3() {
    let cell = "uplink.srs = { subframe_config = 0, bandwidth_config = 3 }";
    let ue = "dl_tti = 'subframe'\nprocessing = 'n+3'\nsrs.config_index = 1
              power = { pusch_target_dbm = -97, tpc_pusch.rnti = 70 }";
    let stage = crate::script::play_in(cell, ue, &[grant_long(0)]);
    let (tti, _, dci) = stage.log().dcis.iter().find(|(_, rnti, _)| *rnti == 70).unwrap();
    assert_eq!(dci.command(1), Some(3));
    // The SRS has 20 PRBs in odd subframes, and an offset of −3 dB.
    let acts = tti.subframe().0 - START + 4;
    for subframe in (5..acts + 2).step_by(2) {
        let step_db = if subframe >= acts { 3.0 } else { 0.0 };
        assert_near(stage.power_dbm(0, subframe, 13..14), 13.01 - 10.0 - 3.0 + step_db);
    }
}

#[test]
fn carriers_of_one_length_share_the_limit_and_harq_ack_is_served_first() {
    let ue = "dl_tti = 'subslot'\npower = { max_power_dbm = -2, closed_loop = false }\n[[scell]]";
    let stage =
        play(ue, &[grant(0, 1), grant(0, 1).on(1), grant(1, 1), grant(1, 1).on(1), assign(1, 1)]);
    // Each asks for 0.4 mW, out of 0.63.
    for (carrier, subframe, dbm) in [(0, 0, -5.01), (1, 0, -5.01), (0, 1, -3.98), (1, 1, -6.36)] {
        assert_near(stage.power_dbm(carrier, subframe, 11..14), dbm);
    }
}

#[test]
fn after_a_step_in_path_loss_the_loops_settle_and_the_headroom_shows_it() {
    for tti in ["subslot", "slot", "subframe"] {
        let ue = format!("dl_tti = '{tti}'\nfeedback.simultaneous = true\npower = {{}}");
        let mut stage = Stage::new("", &ue, 110, 22.0);
        stage.link.witness.waiting = usize::MAX;
        let margins_db = [(0.0, 30), (10.0, 110)].map(|(loss_db, end)| {
            (stage.link.downlink.loss_db, stage.link.uplink.loss_db) = (loss_db, loss_db);
            stage.run_until(end - 20);
            stage.link.witness.arrivals.clear();
            stage.run_until(end);
            for channel in ["pusch", "pucch"] {
                let arrivals =
                    stage.log().arrivals.iter().filter(|it| it.channel.ends_with(channel));
                let errors_db: Vec<_> = arrivals.map(|it| it.power_dbm - it.target_dbm).collect();
                let mean_db = errors_db.iter().sum::<f32>() / errors_db.len() as f32;
                assert!(
                    errors_db.len() > 10 && mean_db.abs() < 1.0,
                    "{tti} {channel}: {errors_db:?}"
                );
            }
            let (sent, report) = stage.log().headroom.last().unwrap();
            let (subframe, count) = (sent.subframe().0 - START, 6 / sent.length().per_subframe());
            assert!(subframe >= end - 22, "{tti}: {subframe}");
            let symbols =
                SUBSLOT_STARTS[sent.index() * count]..SUBSLOT_STARTS[(sent.index() + 1) * count];
            // Type 2 is what both channels leave of 23 dBm, rounded.
            let margin_db = f32::from(report.combined[0].unwrap().db);
            let left_db = 23.0 - stage.power_dbm(0, subframe, symbols);
            assert!((left_db - margin_db).abs() < 0.7, "{tti}: {left_db} {report:?}");
            margin_db
        });
        assert!((margins_db[0] - margins_db[1] - 10.0).abs() <= 2.0, "{tti}: {margins_db:?}");
    }
}

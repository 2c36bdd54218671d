//! Reports are asked for, measured and received, and steer the downlink (TS 36.213 §7.2.1).

mod air;

use stti_dsp::SimdLevel;

use self::air::{Air, beam, separate};
use crate::wire::{Link, SUBFRAME};

const TDD: &str = "duplex = 'tdd'; tdd_config = 1; special_subframe = 7";
const SUBSLOTS: &str = "dl_tti = 'subslot'";
const SLOTS: &str = "dl_tti = 'slot'";
const SUBFRAMES: &str = "dl_tti = 'subframe'; tm = 2";

/// Every request is answered so many uplink TTIs later as one of `delays`. When the downlink gains
/// 15 dB, the CQI follows, and the blocks grow sooner than ACKs alone would make them.
#[track_caller]
fn reports_set_the_rate(cell: &str, ue: &str, delays: &[u64]) {
    let [(air, before), (unaided, _)] = [5, 0].map(|period_ms| {
        let keys = format!("{ue}; csi.period_ms = {period_ms}");
        let mut air = Air::new(cell, &keys, &[separate(0.0)]);
        air.run_until(100);
        let before = air.enb.reports.last().map_or(0, |(_, report)| report.cqi);
        air.enb.channels[0] = separate(15.0);
        air.run_until(120);
        (air, before)
    });
    assert!(unaided.ue.requests.is_empty() && unaided.enb.reports.is_empty());

    let reports = &air.enb.reports;
    let answered: Vec<_> = reports.iter().map(|(_, report)| report.requested).collect();
    assert!(answered.len() >= 10 && air.ue.requests.starts_with(&answered), "{answered:?}");
    assert!(air.ue.requests.len() <= answered.len() + 2);
    for (tti, report) in reports {
        let (asked, per_subframe) = (report.requested, tti.length().per_subframe());
        let index = asked.index() * per_subframe / asked.length().per_subframe();
        let delay = tti.count() - asked.subframe().0 * per_subframe as u64 - index as u64;
        assert!(delays.contains(&delay), "{asked:?} {tti:?}");
    }

    // Two antennas make 3 and 18 dB, and a step of the table is about 2 dB.
    let after = air.last_report(0).cqi;
    assert!((4..=6).contains(&before) && (11..=14).contains(&after), "{before} {after}");
    let [steered, unaided] = [air, unaided]
        .map(|air| air.blocks(0, 112..117).iter().map(|block| block.bits).max().unwrap());
    assert!(2 * steered > 3 * unaided, "{steered} against {unaided}");
}

#[test]
fn reports_set_the_rate_of_subslots() {
    reports_set_the_rate("", SUBSLOTS, &[4]);
    reports_set_the_rate("", &format!("{SUBSLOTS}; processing = 'n+8'"), &[8]);
}

#[test]
fn reports_set_the_rate_with_an_uplink_of_slots() {
    reports_set_the_rate("", SLOTS, &[4]);
    // Subslots 4, 5 and 0 grant the first slot, and 1 to 3 the second (TS 36.213 §8.0).
    reports_set_the_rate("", &format!("{SUBSLOTS}; ul_tti = 'slot'"), &[4, 5]);
}

#[test]
fn reports_set_the_rate_of_subframes() {
    reports_set_the_rate("", SUBFRAMES, &[4]);
    reports_set_the_rate("", &format!("{SUBFRAMES}; processing = 'n+3'"), &[3]);
}

/// The delays are those of TS 36.213 Tables 8-2, 8-2i and 8-2m.
#[test]
fn reports_set_the_rate_in_tdd() {
    reports_set_the_rate(TDD, SUBFRAMES, &[4, 6]);
    reports_set_the_rate(TDD, &format!("{SUBFRAMES}; processing = 'n+3'"), &[3]);
    reports_set_the_rate(TDD, SLOTS, &[4, 5]);
}

/// Format 7-1C counts transmit diversity as 0, the PMIs of one layer from 1 and those of two from 7.
#[track_caller]
fn assert_steered(air: &Air, (carrier, now): (usize, u64), rank: usize, pmi: Option<usize>) {
    let report = air.last_report(carrier);
    assert!(report.rank == Some(rank) && (pmi.is_none() || report.pmi == pmi), "{report:?}");
    let values = pmi.map_or(7..=8, |pmi| pmi + 1..=pmi + 1);
    for block in air.blocks(carrier, now - 5..now) {
        assert!(block.layers == rank && values.contains(&block.precoding.unwrap()), "{block:?}");
    }
}

#[test]
fn rank_and_precoder_follow_the_channel_in_every_mode_with_a_pmi() {
    for (cell, ue, mode) in [
        ("", SUBSLOTS, "1-1"),
        ("", SUBSLOTS, "3-2"),
        ("", SLOTS, "2-2"),
        ("", "dl_tti = 'subslot'; ul_tti = 'slot'", "1-2"),
        (TDD, SLOTS, "3-1"),
    ] {
        let mut air =
            Air::new(cell, &format!("{ue}; tm = 4; csi.mode = '{mode}'"), &[beam(2, 5.0)]);
        air.run_until(70);
        assert_steered(&air, (0, 70), 1, Some(2));
        air.enb.channels[0] = beam(1, 5.0);
        air.run_until(95);
        assert_steered(&air, (0, 95), 1, Some(1));
        air.enb.channels[0] = separate(20.0);
        air.run_until(120);
        assert_steered(&air, (0, 120), 2, None);
    }
}

#[test]
fn a_restricted_codebook_keeps_the_downlink_off_the_best_precoder() {
    let keys = format!("{SUBSLOTS}; tm = 4; csi.codebook_subset = '000100'");
    let mut air = Air::new("", &keys, &[beam(0, 10.0)]);
    air.run_until(70);
    assert_steered(&air, (0, 70), 1, Some(3));
}

#[test]
fn each_carrier_is_steered_by_its_own_report() {
    for scell in ["[[scell]]", "[[scell]]; downlink_only = true"] {
        let keys = format!("{SUBSLOTS}; tm = 4; csi = {{}}");
        let mut air = Air::new(scell, &keys, &[beam(3, 0.0), separate(20.0)]);
        air.run_until(80);
        assert_steered(&air, (0, 80), 1, Some(3));
        assert_steered(&air, (1, 80), 2, None);
        assert!(air.last_report(0).cqi < air.last_report(1).cqi);
        // One PUSCH carries both.
        for pair in air.enb.reports.chunks(2) {
            assert!(pair[0].0 == pair[1].0 && [pair[0].1.carrier, pair[1].1.carrier] == [0, 1]);
        }
    }
}

#[test]
fn the_csi_rs_sets_the_rank_on_dmrs() {
    let signal = "csi_rs = [{ ports = 2, config = 0, subframe_config = 1 }]";
    let quiet = "zp_csi_rs = [{ configs = [2], subframe_config = 1 }]";
    for (keys, processes) in
        [("tm = 9; csi = {}", 1), (&format!("tm = 10; {quiet}; csi.process = [{{}}, {{}}]"), 2)]
    {
        let mut air = Air::new("", &format!("{SLOTS}; {signal}; {keys}"), &[beam(2, 5.0)]);
        for (now, rank) in [(70, 1), (100, 2)] {
            air.run_until(now as usize);
            let report = air.last_report(0);
            assert_eq!((report.process + 1, report.rank), (processes, Some(rank)), "{keys}");
            assert!(rank == 2 || report.pmi == Some(2), "{report:?}");
            assert!(air.blocks(0, now - 5..now).iter().all(|block| block.layers == rank));
            air.enb.channels[0] = separate(20.0);
        }
    }
}

#[test]
fn a_ue_without_data_is_asked_only_while_data_waits_for_it() {
    let mut air = Air::new("", &format!("{SUBSLOTS}; csi = {{}}"), &[separate(10.0)]);
    air.run_until(50);
    air.ue.backlog = 0;
    let mut reports_until = |now, backlog| {
        air.enb.backlog = backlog;
        air.run_until(now - 20);
        air.enb.reports.clear();
        air.run_until(now);
        air.enb.reports.len()
    };
    assert_eq!([reports_until(80, usize::MAX), reports_until(110, 0)], [4, 0]);
}

#[test]
fn measuring_and_reporting_allocate_nothing() {
    let scenario = crate::scenario(
        "cell = { id = 7, n_rb = 25, ports = 2, rx_antennas = 1 }
         ue = [{ rnti = 300, dl_tti = 'subslot', tm = 4, csi = { mode = '3-2', period_ms = 1 } }]",
    );
    let mut link = Link::new(SimdLevel::detect(), &scenario, 75, 12.0);
    link.run_until(21 * SUBFRAME, &[500]);
    let allocations = allocation_counter::measure(|| link.run_until(70 * SUBFRAME, &[500]));
    assert!(link.downlink.delivered > 50 && link.uplink.delivered > 50);
    assert_eq!(allocations.count_total, 0);
}

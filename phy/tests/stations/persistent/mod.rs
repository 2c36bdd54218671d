//! Semi-persistent scheduling, from the samples of one station to the other.

mod trial;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::SimdLevel;
use stti_phy::procedure::Persistent::{Activation, Occasion, Release, Retransmission};
use stti_phy::station::Persistence::{Activating, Active, Inactive, Releasing};
use stti_phy::station::{Demand, Direction, Outcome, Planner, Request, RoundRobin, Scheduler};

use self::trial::{Trial, scenario};
use crate::wire::{Link, SUBFRAME};

const SUBSLOT: &str = "dl_tti = 'subslot'";

fn both_ways(lengths: &str, intervals: [usize; 2], uplink: &str) -> String {
    let [down, up] = intervals;
    format!(
        "{lengths}\n[ue.sps.downlink]\ninterval = {down}\n[ue.sps.uplink]\ninterval = {up}\n{uplink}"
    )
}

fn by_default(cell: &str, ue: &str, snr_db: f32) -> Trial {
    let scenario = scenario(cell, ue);
    Trial::new(&scenario, RoundRobin::new(&scenario), snr_db)
}

/// Keeps both directions active while its switch is on, and sends no new block by a DCI.
struct Switched(Arc<AtomicBool>, usize);

impl Scheduler for Switched {
    fn schedule(&mut self, planner: &mut Planner<'_>) {
        let (request, status) = (Request::default(), planner.status(0));
        for (direction, demand) in
            [(Direction::Uplink, status.uplink), (Direction::Downlink, status.downlink)]
        {
            if demand == Demand::Retransmission {
                planner.schedule(0, direction, &request, &|_| true);
            }
            if self.0.load(Relaxed) {
                planner.activate(0, direction, &request, &|offer| offer.mcs <= self.1);
            } else {
                planner.release(0, direction);
            }
        }
    }
}

fn switched(ue: &str, mcs: usize, snr_db: f32) -> (Trial, Arc<AtomicBool>) {
    let switch = Arc::new(AtomicBool::new(false));
    (Trial::new(&scenario("", ue), Switched(switch.clone(), mcs), snr_db), switch)
}

#[test]
fn the_default_scheduler_carries_periodic_data_without_dcis() {
    for (cell, ue, per_subframe) in [
        ("", both_ways(SUBSLOT, [6, 6], ""), 1),
        ("", both_ways(SUBSLOT, [1, 1], "cyclic_shift = 3\nifdma = true"), 6),
        ("", both_ways("dl_tti = 'subslot'\nprocessing = 'n+8'", [2, 1], "share_dmrs = true"), 3),
        ("", both_ways("dl_tti = 'subslot'\nul_tti = 'slot'", [3, 2], "process_offset = 8"), 2),
        ("", both_ways("dl_tti = 'slot'\nmcs_table = '256qam'", [2, 1], "skip = false"), 1),
        ("ports = 2", both_ways("dl_tti = 'slot'\ntm = 4\nul_tm = 2", [1, 2], ""), 2),
        ("", both_ways("dl_tti = 'subslot'\ntm = 9\nallocation_type = 2", [2, 3], ""), 3),
    ] {
        let mut trial = by_default(cell, &ue, 30.0);
        trial.run(20, 8);
        for flow in &trial.record.flows {
            assert!(flow.states.ends_with(&[Active]), "{flow} {ue}");
        }
        trial.forget();
        trial.run(40, 8);
        // A DCI takes the place of an occasion in its TTI.
        let downlink = &trial.record.flows[0];
        let replaced = 40 * per_subframe - downlink.count(Some(Occasion));
        assert!(
            replaced <= downlink.count(None) + downlink.count(Some(Retransmission)),
            "{downlink} {ue}"
        );
        for flow in &trial.record.flows {
            let (dcis, blocks) = (flow.count(None), flow.outcomes.len());
            // SIB1 and the PBCH take the place of a few.
            assert!(dcis <= 4 && blocks >= 36 && flow.states.is_empty(), "{flow} {ue}");
        }
        trial.run(6, 0);
        for flow in &trial.record.flows {
            assert!(flow.missing() + flow.backlog == 0, "{flow} {ue}");
        }
    }
}

#[test]
fn what_the_occasions_leave_is_scheduled_by_dcis() {
    let mut trial = by_default("", &both_ways(SUBSLOT, [4, 4], ""), 25.0);
    trial.run(40, 5000);
    for flow in &trial.record.flows {
        let (dcis, blocks) = (flow.count(None), flow.outcomes.len());
        assert!(dcis > 120 && blocks > 40 && flow.missing() < 16, "{flow}");
    }
}

#[test]
fn a_lost_activation_or_release_is_made_good() {
    for uplink in ["skip = true", "skip = false"] {
        let (mut trial, switch) = switched(&both_ways(SUBSLOT, [3, 3], uplink), 12, 25.0);
        trial.record.flows.iter_mut().for_each(|flow| flow.lost_dcis = 1);
        switch.store(true, Relaxed);
        trial.run(40, 4);
        for flow in &trial.record.flows {
            let ends = (
                flow.states[..2] == [Activating, Releasing],
                flow.states.ends_with(&[Activating, Active]),
            );
            assert_eq!(
                (ends, flow.count(Some(Activation))),
                ((true, true), 1),
                "{:?}",
                flow.states
            );
            assert!(flow.delivered.len() > 15, "{flow}");
        }

        trial.forget();
        trial.record.flows.iter_mut().for_each(|flow| flow.lost_dcis = 2);
        switch.store(false, Relaxed);
        trial.run(15, 4);
        for flow in &trial.record.flows {
            assert_eq!((&flow.states[..], flow.missing()), (&[Releasing, Inactive][..], 0));
            assert!(flow.count(Some(Release)) > 0);
        }
        // A confirmation ends it at once. Without one, the base station waits for silence.
        let releases = trial.record.flows[1].count(Some(Release));
        assert_eq!(releases, if uplink == "skip = true" { 1 } else { 2 });
        trial.forget();
        trial.run(10, 4);
        assert!(trial.record.flows.iter().all(|flow| flow.found.is_empty() && flow.backlog >= 40));
    }
}

#[test]
fn a_ue_without_data_skips_its_occasions_or_gives_them_up() {
    let noise = 512.0 * 10_f32.powf(-2.5);
    for (keys, blocks, state) in
        [("skip = true", 1, Active), ("skip = false\nrelease_after = 3", 3, Releasing)]
    {
        let ue = format!("{SUBSLOT}\n[ue.sps.uplink]\ninterval = 12\n{keys}");
        let (mut trial, switch) = switched(&ue, 12, 25.0);
        switch.store(true, Relaxed);
        trial.run(12, 0);
        let flow = &trial.record.flows[1];
        assert_eq!((flow.outcomes.len(), flow.states.last()), (blocks, Some(&state)), "{keys}");
        assert!(trial.uplink_power(4) < 1.05 * noise && trial.uplink_power(12) > 1.5 * noise);
    }
}

#[test]
fn a_failed_block_is_sent_again_by_the_sps_c_rnti() {
    for intervals in [[6, 6], [1, 1]] {
        let (mut trial, switch) = switched(&both_ways(SUBSLOT, intervals, ""), 18, 25.0);
        switch.store(true, Relaxed);
        trial.run(10, 0);
        // Every seventh subframe is too weak for the MCS.
        for flow in &mut trial.record.flows {
            flow.fade = Some(Box::new(|start| {
                if ((start + 100) / SUBFRAME).is_multiple_of(7) { 0.1 } else { 1.0 }
            }));
        }
        trial.run(70, 6);
        trial.record.flows.iter_mut().for_each(|flow| flow.fade = None);
        trial.run(10, 0);
        for flow in &trial.record.flows {
            let again = flow.count(Some(Retransmission));
            assert!(again >= 5 && flow.count(None) == 0 && flow.delivered.len() > 50, "{flow}");
            // With an occasion in every subslot, a block keeps its process for one retransmission.
            assert!(flow.missing() <= if intervals[0] == 1 { 3 } else { 0 }, "{flow}");
        }
    }
}

#[test]
fn repetitions_carry_a_block_that_one_transmission_cannot() {
    let first_time = |keys: &str| {
        let ue = format!("{SUBSLOT}\n[ue.sps.uplink]\ninterval = 6\nstart = 1\n{keys}");
        let (mut trial, switch) = switched(&ue, 14, 25.0);
        switch.store(true, Relaxed);
        trial.run(10, 0);
        trial.forget();
        trial.record.flows[1].fade = Some(Box::new(|_| 0.09));
        trial.run(30, 6);
        let flow = &trial.record.flows[1];
        (
            flow.outcomes.iter().filter(|&&outcome| outcome == Outcome::Nack).count(),
            flow.delivered.len(),
        )
    };
    let (failures, _) = first_time("");
    assert!(failures > 20, "{failures}");
    let (failures, delivered) = first_time("repetitions = 4");
    assert!(failures <= 2 && delivered >= 26, "{failures} {delivered}");
}

#[test]
fn with_a_tenth_of_all_signalling_lost_nothing_stalls_or_comes_twice() {
    for (ue, bytes) in [
        (both_ways(SUBSLOT, [4, 4], "repetitions = 2"), 20),
        (both_ways(SUBSLOT, [1, 1], ""), 30),
        (
            both_ways(
                "dl_tti = 'subslot'\nul_tti = 'slot'",
                [2, 2],
                "repetitions = 2\nskip = false",
            ),
            20,
        ),
        (both_ways("dl_tti = 'slot'\nsubframe_share = 0.2", [3, 3], ""), 200),
    ] {
        let mut trial = by_default("", &ue, 14.0);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(7);
        trial.record.loses = Some(Box::new(move || rng.random_bool(0.1)));
        trial.run(150, bytes);
        trial.run(40, 0);
        for flow in &trial.record.flows {
            let (blocks, missing) = (flow.outcomes.len(), flow.missing());
            assert!(flow.backlog == 0 && blocks > 40, "{flow} {ue}");
            assert!(50 * missing <= flow.sent.len(), "{flow} {ue}");
        }
    }
}

#[test]
fn a_retransmission_whose_dci_is_lost_does_not_pass_for_the_occasion() {
    // Both take the whole carrier, with one MCS and scrambling.
    let ue = "dl_tti = 'slot'\nsps.downlink = { interval = 1, prbs = 25 }";
    let (mut trial, switch) = switched(ue, 6, 25.0);
    switch.store(true, Relaxed);
    trial.run(10, 0);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    trial.record.loses = Some(Box::new(move || rng.random_bool(0.25)));
    trial.run(100, 10);
    let flow = &trial.record.flows[0];
    assert!(flow.retransmissions >= flow.count(Some(Retransmission)) + 3, "{flow}");
}

#[test]
fn the_default_scheduler_lowers_an_mcs_that_fails() {
    let mut trial = by_default("", &both_ways(SUBSLOT, [3, 3], ""), 28.0);
    trial.run(20, 4);
    trial.forget();
    trial.record.flows.iter_mut().for_each(|flow| flow.fade = Some(Box::new(|_| 0.15)));
    trial.run(150, 4);
    for flow in &trial.record.flows {
        assert!(
            flow.states.contains(&Releasing) && flow.states.ends_with(&[Active]),
            "{:?}",
            flow.states
        );
        let failures =
            flow.outcomes.iter().rev().take(30).filter(|&&it| it != Outcome::Ack).count();
        assert!(failures <= 10, "{failures}");
    }
}

#[test]
fn format_3_steers_the_power_of_the_occasions() {
    let ue = both_ways("dl_tti = 'subslot'\npower = {}", [6, 6], "");
    let (switch, scenario) = (Arc::new(AtomicBool::new(true)), scenario("cfi = 2", &ue));
    let mut trial = Trial::new(&scenario, Switched(switch, 4), 30.0);
    let powers = |trial: &mut Trial| {
        trial.run(90, 2);
        let last = |channel| trial.record.departures.iter().rfind(|one| one.channel == channel);
        ["spusch", "spucch"].map(|channel| last(channel).unwrap().power_dbm)
    };
    let before = powers(&mut trial);
    trial.record.flows[1].fade = Some(Box::new(|_| 0.5));
    let after = powers(&mut trial);
    assert!((0..2).all(|one| (after[one] - before[one] - 6.0).abs() < 1.6), "{before:?} {after:?}");
    assert!(trial.record.flows.iter().all(|flow| flow.count(None) == 0));
}

#[test]
fn activation_and_occasions_allocate_nothing() {
    let cell = "[cell]\nid = 5\nn_rb = 25\nports = 2\nrx_antennas = 1\n[[ue]]\nrnti = 61";
    let ue = both_ways(SUBSLOT, [1, 2], "repetitions = 2");
    let mut link =
        Link::new(SimdLevel::detect(), &crate::scenario(&format!("{cell}\n{ue}")), 90, 12.0);
    link.run_until(21 * SUBFRAME, &[500]);
    let allocations = allocation_counter::measure(|| link.run_until(85 * SUBFRAME, &[500]));
    assert!(link.downlink.delivered > 100 && link.uplink.delivered > 50);
    assert_eq!(allocations.count_total, 0);
}

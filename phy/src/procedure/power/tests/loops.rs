//! What TPC commands do at the UE (TS 36.213 §5.1.1.1, §5.1.2.1).

use super::*;
use crate::dci::{Dci, Format};

const LONG_PUCCH: &str = "subframe_share = 0.5";

fn state(amplifier: &mut Amplifier, sending: Sending) -> f32 {
    send(amplifier, sending).adjustment_db
}

/// One with `command` at `index`, and zeros elsewhere.
fn group_dci(format: Format, index: usize, command: usize) -> Dci {
    let format = scenario("subslot", "").cell.common_formats().group(format);
    format.pack_commands(|place| if place == index { command } else { 0 }).unwrap()
}

#[test]
fn commands_add_up_or_replace_each_other_as_each_length_is_set() {
    let (added, absolute) = ([3.0, 4.0, 4.0, 3.0], [4.0, 1.0, -1.0, -4.0]);
    for (key, long, short) in
        [("accumulation", absolute, added), ("short_accumulation", added, absolute)]
    {
        for (tti, expected) in [(subframe(9), long), (slot(9, 0), short)] {
            let mut amplifier = amplifier("slot", &format!("power.{key} = false"));
            let states = [0, 1, 2, 3].map(|step| {
                amplifier.grant(0, tti.after(step), 3 - step as usize);
                state(&mut amplifier, pusch(tti.after(step), 4))
            });
            assert_eq!(states, expected, "{key}");
        }
    }
}

#[test]
fn a_command_holds_from_its_own_tti_and_in_its_own_loop() {
    let mut amplifier = amplifier("subslot", &format!("{LONG_PUCCH}\npower = {{}}"));
    let all = |amplifier: &mut Amplifier, count, index| {
        let (long, short) = (subframe(count), subslot(count, index));
        [pusch(long, 4), pucch(long, 1, false), pusch(short, 4), pucch(short, 1, false)]
            .map(|sending| state(amplifier, sending))
    };
    assert_eq!(all(&mut amplifier, 8, 0), [0.0; 4]);
    amplifier.grant(0, subframe(12), 0);
    amplifier.assignment(0, subframe(8), subframe(12), 2);
    amplifier.grant(0, subslot(10, 4), 3);
    // One slot can answer several TTIs, whose commands all count.
    for index in [1, 2] {
        amplifier.assignment(0, subslot(10, index), subslot(11, 0), 3);
    }
    assert_eq!(all(&mut amplifier, 10, 3), [0.0; 4]);
    assert_eq!(all(&mut amplifier, 10, 4), [0.0, 0.0, 3.0, 0.0]);
    assert_eq!(all(&mut amplifier, 11, 0), [0.0, 0.0, 3.0, 6.0]);
    assert_eq!(all(&mut amplifier, 12, 0), [-1.0, 1.0, 3.0, 6.0]);
}

#[test]
fn a_short_loop_starts_from_the_long_one_of_the_subframe_before() {
    let mut amplifier = amplifier("subslot", "power = {}");
    for count in [8, 9, 10] {
        amplifier.grant(0, subframe(count), 3);
        amplifier.assignment(0, subframe(count - 4), subframe(count), 0);
    }
    for count in [10, 20] {
        assert_eq!(state(&mut amplifier, pusch(subslot(count, 5), 4)), 6.0);
        assert_eq!(state(&mut amplifier, pucch(subslot(count, 5), 1, false)), -2.0);
    }
}

#[test]
fn nothing_accumulates_beyond_a_limit() {
    // One PRB starts at −10 dBm. The last step that counts is the one that reaches the limit.
    for (tpc, limit_db) in [(3, 12.0), (0, -30.0)] {
        let mut amplifier = amplifier("subframe", "power.max_power_dbm = 0");
        (0..500).for_each(|count| amplifier.grant(0, subframe(count), tpc));
        assert_eq!(state(&mut amplifier, pusch(subframe(500), 1)), limit_db);
    }
    let mut amplifier = amplifier("subframe", "power.max_power_dbm = 0");
    amplifier.grant(0, subframe(9), 3);
    assert_eq!(state(&mut amplifier, pusch(subframe(9), 12)), 0.0);
}

#[test]
fn a_group_command_takes_four_subframes_and_yields_to_the_ues_own() {
    let keys = "processing = 'n+3'
                power.tpc_pusch = { rnti = 70, index = 2 }
                power.tpc_pucch = { rnti = 71, index = 5, format = '3A' }";
    let mut amplifier = amplifier("subframe", keys);
    let both = |amplifier: &mut Amplifier, count| {
        [pusch(subframe(count), 1), pucch(subframe(count), 1, false)].map(|it| state(amplifier, it))
    };
    let command = |amplifier: &mut Amplifier, count| {
        amplifier.group_command(Subframe(count), 70, &group_dci(Format::F3, 2, 3));
        amplifier.group_command(Subframe(count), 71, &group_dci(Format::F3A, 5, 1));
        amplifier.group_command(Subframe(count), 72, &group_dci(Format::F3, 2, 3));
    };
    command(&mut amplifier, 10);
    assert_eq!([13, 14].map(|count| both(&mut amplifier, count)), [[0.0, 0.0], [3.0, 1.0]]);

    // The grant is for the same subframe as the group's command, and the assignment comes with it.
    command(&mut amplifier, 20);
    amplifier.assignment(0, subframe(20), subframe(23), 0);
    amplifier.grant(0, subframe(24), 0);
    assert_eq!(both(&mut amplifier, 24), [2.0, 0.0]);
}

#[test]
fn semi_persistent_loops_follow_their_groups_and_nothing_else() {
    let keys = "sps = { downlink.interval = 6, uplink.interval = 6 }
                power.tpc_sps_pusch = { rnti = 70, index = 3 }
                power.tpc_sps_pucch = { rnti = 71 }";
    let mut amplifier = amplifier("subslot", keys);
    amplifier.group_command(Subframe(10), 70, &group_dci(Format::F3, 3, 3));
    amplifier.group_command(Subframe(10), 71, &group_dci(Format::F3, 1, 2));
    amplifier.grant(0, subslot(14, 0), 0);
    amplifier.assignment(0, subslot(13, 2), subslot(14, 0), 0);
    let mut all = |tti| {
        let (shared, control) = (pusch(tti, 4), pucch(tti, 1, false));
        [persistent(shared), persistent(control), shared, control]
            .map(|it| state(&mut amplifier, it))
    };
    assert_eq!(all(subslot(13, 5)), [0.0; 4]);
    assert_eq!(all(subslot(14, 0)), [3.0, 1.0, -1.0, -1.0]);
}

#[test]
fn a_subslot_without_dmrs_keeps_the_level_of_the_one_that_has_it() {
    let mut amplifier = amplifier("subslot", "power = {}");
    let mut sent = |index, dmrs_pattern| {
        amplifier.grant(0, subslot(9, index), 3);
        let grant = Grant { rb_count: 4, dmrs_pattern, ..Grant::default() };
        send(&mut amplifier, granted(subslot(9, index), grant)).power_dbm.round()
    };
    assert_eq!([sent(0, 0), sent(1, 2), sent(2, 0)], [-1.0, -1.0, 5.0]);
}

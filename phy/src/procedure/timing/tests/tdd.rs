//! Every cell of the TDD tables.

use std::collections::BTreeSet;

use super::printed::{self, Case, Kind};
use super::{counts, tti};
use crate::procedure::Timeline;
use crate::time::{Subframe, TddPattern, Tti, TtiLength};

/// Each case with its timeline, and the TTIs of a frame that no table looks back beyond time from.
fn cases() -> impl Iterator<Item = (Case, Timeline, Vec<Tti>)> {
    printed::cases().into_iter().map(|case| {
        let (length, delay) = match case.kind {
            Kind::Subframe => (TtiLength::Subframe, 4),
            Kind::Shortened => (TtiLength::Subframe, 3),
            Kind::Slot => (TtiLength::Slot, 4),
        };
        let pattern =
            TddPattern { configuration: case.configuration, special_subframe: case.special };
        let timeline = Timeline::new((length, length), delay, None).on(Some(pattern), case.uppts);
        (case, timeline, length.frame().map(|tti| tti.after(2 * case.per_frame())).collect())
    })
}

fn synchronous() -> impl Iterator<Item = (Case, Timeline, Vec<Tti>)> {
    cases().filter(|(case, ..)| case.kind == Kind::Subframe)
}

fn find(configuration: usize, special: usize, kind: Kind) -> Timeline {
    let wanted = (configuration, special, kind);
    cases().find(|(case, ..)| (case.configuration, case.special, case.kind) == wanted).unwrap().1
}

#[test]
fn feedback_follows_the_association_sets() {
    for (case, timeline, frame) in cases() {
        let answers: Vec<_> = (0..3 * case.per_frame()).map(|n| (n, case.answer(n))).collect();
        let is_empty_dwpts = |n: u64| {
            let subframe = 10 * n / case.per_frame() % 10;
            let is_special = subframe == 1 || subframe == 6 && !matches!(case.configuration, 3..=5);
            is_special && matches!(case.special, 0 | 5)
        };
        for &(n, answer) in &answers {
            let own = tti(frame[0].length(), n);
            assert_eq!(timeline.harq_ack(own).map(Tti::count), answer, "{case:?} {n}");
            let set = answers.iter().filter(|&&(from, to)| to == Some(n) && !is_empty_dwpts(from));
            let set: Vec<_> = set.map(|&(from, _)| from).collect();
            assert_eq!(counts(timeline.answered(own)), set, "{case:?} {n}");
            assert!(set.is_empty() || timeline.is_uplink(own), "{case:?} {n}");
        }
    }
}

#[test]
fn grants_follow_the_tables_and_the_ul_index() {
    for (case, timeline, frame) in cases() {
        for downlink in frame {
            let (n, printed) = (downlink.count(), case.granted(downlink.count()));
            let granted = [0, 1, 2, 3].map(|index| counts(timeline.granted(downlink, index)));
            assert_eq!(granted, printed, "{case:?} {n}");
            assert_eq!(counts(timeline.grants(downlink)), case.grants(n), "{case:?} {n}");
            for k in 0..15 {
                let index = printed.iter().position(|granted| granted[..] == [n + k]);
                assert_eq!(timeline.ul_index(downlink, downlink.after(k)), index, "{case:?} {n}");
            }
        }
    }
}

#[test]
fn the_uplink_dai_comes_from_the_grant_of_tables_7_3_y() {
    for (case, timeline, frame) in cases() {
        let table = match (case.kind, case.special) {
            (Kind::Subframe, _) => "7.3-Y",
            (Kind::Shortened, _) => "7.3-Y1",
            (Kind::Slot, 1 | 2 | 6 | 7) => "7.3-Y2",
            (Kind::Slot, 3 | 4 | 8) => "7.3-Y4",
            (Kind::Slot, _) => "7.3-Y3",
        };
        for uplink in frame {
            let printed = case.cell(table, uplink.count()).pop().and_then(|k| uplink.before(k));
            assert_eq!(timeline.uplink_dai_source(uplink), printed, "{case:?} {uplink:?}");
            assert!(printed.is_none_or(|source| timeline.grants(source).contains(&uplink)));
        }
    }
}

/// This is why a grant's command needs no timing of its own.
#[test]
fn the_tpc_tables_are_the_grant_timing() {
    for (case, timeline, frame) in cases() {
        let one_slot = matches!(case.special, 0 | 5 | 9 | 10);
        let table = match (case.kind, case.uppts) {
            (Kind::Subframe, false) => "5.1.1.1-1",
            (Kind::Subframe, true) => "5.1.1.1-4",
            (Kind::Shortened, false) => "5.1.1.1-1A",
            (Kind::Shortened, true) => "5.1.1.1-4A",
            (Kind::Slot, true) => "5.1.1.1-4B",
            (Kind::Slot, false) if one_slot => "5.1.1.1-1C",
            (Kind::Slot, false) => "5.1.1.1-1B",
        };
        // Pairs of i and K_PUSCH for the LSB of the UL index, where two TTIs can grant one PUSCH.
        let by_lsb: &[(u64, u64)] = match (case.configuration, case.kind, case.uppts) {
            // The text of §5.1.1.1 has these.
            (0, Kind::Subframe | Kind::Shortened, false) => &[(2, 7), (7, 7)],
            (6, Kind::Slot, false) if one_slot => &[(15, 5), (16, 5)],
            (6, Kind::Subframe, true) => &[(2, 6), (7, 6)],
            // It forgets these.
            (6, Kind::Shortened, true) => &[(1, 6), (2, 6), (3, 4)],
            (6, Kind::Slot, true) => &[(4, 5), (15, 5), (16, 5)],
            _ => &[],
        };
        let cells = (0..case.per_frame()).filter_map(|i| Some((i, case.cell(table, i).pop()?)));
        let printed: BTreeSet<_> = cells.chain(by_lsb.iter().copied()).collect();
        let granted = frame.iter().flat_map(|&from| {
            let pair = move |to: Tti| (to.number(), to.count() - from.count());
            timeline.grants(from).into_iter().map(pair)
        });
        assert_eq!(granted.collect::<BTreeSet<_>>(), printed, "{case:?}");
    }
}

#[test]
fn group_commands_keep_the_legacy_timing() {
    for (case, timeline, _) in cases() {
        let legacy = Case { kind: Kind::Subframe, ..case };
        let table = if case.uppts { "5.1.1.1-4" } else { "5.1.1.1-1" };
        for n in 0..10 {
            let delays = (4..8).filter(|&k| legacy.cell(table, n + k) == [k]);
            let mut found = timeline.group_tpc_pusch(Subframe(n));
            found.sort_unstable();
            assert_eq!(found[..], Vec::from_iter(delays.map(|k| Subframe(n + k))), "{case:?} {n}");
            assert_eq!(timeline.group_tpc_pucch(Subframe(n)), legacy.answer(n).map(Subframe));
        }
    }
}

#[test]
fn the_base_station_reacts_when_the_uplink_rtt_timer_ends() {
    for (case, timeline, frame) in cases() {
        let table = match (case.kind, case.special) {
            (Kind::Subframe, _) => continue,
            (Kind::Shortened, 10) => "7.7-2",
            (Kind::Shortened, _) => "7.7-1",
            (Kind::Slot, 10) => "7.7-5",
            (Kind::Slot, 0 | 5 | 9) => "7.7-4",
            (Kind::Slot, _) => "7.7-3",
        };
        for uplink in frame {
            match case.cell(table, uplink.count())[..] {
                [k] => assert_eq!(timeline.reaction(uplink), uplink.after(k), "{case:?}"),
                _ => assert!(!timeline.is_uplink(uplink), "{case:?} {uplink:?}"),
            }
        }
    }
}

#[test]
fn the_phich_is_where_both_of_its_tables_put_it() {
    for (case, timeline, frame) in synchronous() {
        let [ahead, back] = if case.uppts { ["9.1.2-3", "8.3-2"] } else { ["9.1.2-1", "8.3-1"] };
        let (mut found, mut printed) = (BTreeSet::new(), BTreeSet::new());
        for tti in frame {
            let n = tti.count();
            printed.extend(case.cell(back, n).into_iter().map(|k| (n % 10, k, 0)));
            if case.configuration == 0 && n.is_multiple_of(5) {
                printed.insert((n % 10, 6, 1));
            }
            if let [k] = case.cell(ahead, n)[..] {
                let (subframe, index) = timeline.indicator(tti);
                assert_eq!(subframe, Subframe(n + k), "{case:?}");
                found.insert((subframe.0 % 10, k, index));
            }
        }
        assert_eq!(found, printed, "{case:?}");
    }
}

/// Where §8.0 sends the retransmission that the PHICH for `uplink` asks for.
fn retransmission(case: Case, timeline: Timeline, uplink: Tti) -> u64 {
    let (Subframe(n), index) = timeline.indicator(uplink);
    let k = |n| case.cell(if case.uppts { "8-2g" } else { "8-2" }, n)[0];
    match (case.configuration, n % 5, n - uplink.count()) {
        (0, 0, _) if index == 1 => n + 7,
        (0, 1, 4) => n + 7,
        (6, 0, 4) => n + 6,
        (1..=5, ..) if case.uppts => {
            // Of two processes with a PHICH in one subframe, UpPTS has the earlier grant.
            let delays = if timeline.is_uplink(uplink) { 0..1 } else { 1..3 };
            let l = delays.into_iter().find(|&l| case.cell("8-2h", n - l) == [l]).unwrap();
            n - l + k(n - l)
        }
        _ => n + k(n),
    }
}

#[test]
fn a_synchronous_process_returns_where_its_phich_says() {
    for (case, timeline, _) in synchronous().filter(|(case, ..)| case.special == 10) {
        // Tables 8-1a and 8-1.
        let table = if case.uppts { [9, 6, 4, 4, 3, 2, 8] } else { [7, 4, 2, 3, 2, 1, 6] };
        let processes = table[case.configuration];
        assert_eq!(timeline.legacy_processes(), processes);
        let has_pusch =
            |&n: &u64| !case.cell(if case.uppts { "9.1.2-3" } else { "9.1.2-1" }, n).is_empty();
        let mut turns = vec![None; processes];
        // Across the end of frame 1023.
        for uplink in (10_200..10_300).filter(has_pusch).map(|n| tti(TtiLength::Subframe, n)) {
            let next = timeline.next_in_process(uplink);
            assert_eq!(next.count(), retransmission(case, timeline, uplink), "{case:?}");
            let expected = turns[timeline.process(uplink)].replace(next);
            assert!(expected.is_none_or(|turn| turn == uplink), "{case:?} {uplink:?}");
        }
        assert!(turns.iter().all(Option::is_some), "{case:?}");
    }
    let most = cases().filter(|(case, ..)| case.kind == Kind::Shortened);
    assert_eq!(most.map(|(_, timeline, _)| timeline.legacy_processes()).max(), Some(8));
}

/// At 25 PRBs, N_c is 0, 5, 13, 22 and 30.
#[test]
fn implicit_resources_interleave_the_set_and_put_n_plus_3_behind_it() {
    let resources = |timeline: Timeline, n| {
        [0, 4, 5, 12, 13, 22]
            .map(|cce| timeline.implicit_resource(25, tti(TtiLength::Subframe, n), cce))
    };
    // Subframe 12 of configuration 2 answers 4, 5, 8 and 6, in this order; with n+3, also 9.
    let (legacy, shortened) = (find(2, 7, Kind::Subframe), find(2, 7, Kind::Shortened));
    assert_eq!(resources(legacy, 4), [0, 4, 20, 27, 52, 88]);
    assert_eq!(resources(legacy, 8), [10, 14, 36, 43, 70, 104]);
    assert_eq!(resources(legacy, 6), [15, 19, 44, 51, 79, 112]);
    assert_eq!(resources(shortened, 6), resources(legacy, 6));
    assert_eq!(resources(shortened, 9), [20, 24, 57, 64, 101, 142]);
    // Subframe 3 of configuration 0 has no legacy set.
    assert_eq!(resources(find(0, 7, Kind::Shortened), 0), [0, 4, 5, 12, 13, 22]);
    assert_eq!([legacy, shortened].map(|one| one.implicit_resources(25, 13)), [52, 65]);

    for (case, timeline, frame) in synchronous().filter(|(case, ..)| case.special == 7) {
        for uplink in frame {
            let set = timeline.answered(uplink);
            let of = |&tti| (0..22).map(move |cce| timeline.implicit_resource(25, tti, cce));
            let all: BTreeSet<_> = set.iter().flat_map(of).collect();
            assert!(all.into_iter().eq(0..22 * set.len()), "{case:?} {uplink:?}");
        }
    }
}

#[test]
fn lead_and_reach_span_the_tables() {
    let spans = |timeline: Timeline| (timeline.lead(), timeline.reach());
    assert_eq!(spans(find(5, 7, Kind::Subframe)), (3 * 6, 14 * 6));
    assert_eq!(spans(find(1, 7, Kind::Shortened)), (2 * 6, 7 * 6));
    assert_eq!(spans(find(5, 7, Kind::Slot)), (3 * 3, 23 * 3));
    assert_eq!(spans(find(3, 9, Kind::Slot)), (6 * 3, 15 * 3));
}

//! FDD, and the keys that choose a timeline.

use super::{counts, scenario, tti};
use crate::config::UeConfig;
use crate::time::Subframe;
use crate::time::TtiLength::{self, Slot, Subslot};

fn ue(keys: &str) -> UeConfig {
    scenario(keys, "").unwrap().ues.remove(0)
}

#[test]
fn equal_lengths_answer_and_grant_after_the_delay() {
    // With the HARQ RTT timer of TS 36.321 §7.7, the lead and the reach.
    for (length, delay, round_trip, lead, reach) in [
        ("subslot", 4, 8, 3, 5),
        ("subslot", 6, 12, 5, 7),
        ("subslot", 8, 16, 7, 9),
        ("slot", 4, 8, 9, 15),
        ("subframe", 4, 8, 18, 30),
        ("subframe", 3, 6, 12, 24),
    ] {
        let timeline = ue(&format!("dl_tti = '{length}', processing = 'n+{delay}'")).timeline;
        for downlink in timeline.downlink().frame() {
            let uplink = downlink.after(delay);
            assert_eq!(timeline.harq_ack(downlink), Some(uplink));
            assert_eq!(timeline.answered(uplink)[..], [downlink]);
            assert_eq!(timeline.grants(downlink)[..], [uplink]);
            assert_eq!(timeline.ul_index(downlink, uplink), Some(0));
            assert_eq!(timeline.reaction(uplink), downlink.after(round_trip));
            assert_eq!(timeline.uplink_dai_source(uplink), None);
        }
        assert!(timeline.answered(tti(timeline.uplink(), delay - 1)).is_empty());
        assert_eq!((timeline.lead(), timeline.reach()), (lead, reach));
        assert_eq!(timeline.group_tpc_pusch(Subframe(7))[..], [Subframe(11)]);
        assert_eq!(timeline.group_tpc_pucch(Subframe(7)), Some(Subframe(11)));
    }
}

#[test]
fn slots_answer_the_subslots_of_table_10_1_1_and_are_granted_as_in_clause_8_0() {
    // Subslots as pairs of how many subframes back, and number; first for slot 0, then for slot 1.
    let table = [
        (4, [[(1, 0), (1, 1), (1, 2)], [(1, 3), (1, 4), (1, 5)]]),
        (6, [[(2, 4), (2, 5), (1, 0)], [(1, 1), (1, 2), (1, 3)]]),
        (8, [[(2, 2), (2, 3), (2, 4)], [(2, 5), (1, 0), (1, 1)]]),
    ];
    let granting = [[(3, 4), (3, 5), (2, 0)], [(2, 1), (2, 2), (2, 3)]];
    let subslot = |(back, number): (u64, u64)| tti(Subslot, 6 * (10 - back) + number);
    for (delay, answered) in table {
        let keys = format!("dl_tti = 'subslot', ul_tti = 'slot', processing = 'n+{delay}'");
        let timeline = ue(&keys).timeline;
        for index in 0..2 {
            let (slot, answered) = (tti(Slot, 20 + index as u64), answered[index].map(subslot));
            assert_eq!(timeline.answered(slot)[..], answered);
            assert_eq!(answered.map(|one| timeline.harq_ack(one)), [Some(slot); 3]);
            for downlink in granting[index].map(subslot) {
                assert_eq!(timeline.grants(downlink)[..], [slot]);
            }
            assert_eq!(timeline.reaction(slot), tti(Subslot, slot.subslots().end - 1 + delay));
        }
        assert_eq!((timeline.lead(), timeline.reach()), (delay - 1, 17));
    }
    let timeline = ue("dl_tti = 'subslot', ul_tti = 'slot', processing = 'n+6'").timeline;
    assert_eq!([1, 2].map(|slot| counts(timeline.answered(tti(Slot, slot)))), [vec![], vec![0]]);
}

#[test]
fn only_n_plus_4_subframes_are_synchronous_with_eight_processes() {
    let ue = ue("dl_tti = 'slot', legacy_processing = 'n+3'");
    let all = [ue.timeline, ue.fallback, ue.shortened.unwrap()];
    assert_eq!(all.map(|one| one.is_synchronous()), [false, true, false]);
    let chosen = [(Slot, true), (TtiLength::Subframe, false), (TtiLength::Subframe, true)];
    assert_eq!(chosen.map(|(length, dedicated)| ue.timeline_of(length, dedicated)), all);

    let uplink = tti(TtiLength::Subframe, 13);
    assert_eq!((ue.fallback.process(uplink), ue.fallback.legacy_processes()), (5, 8));
    assert_eq!(ue.fallback.indicator(uplink), (Subframe(17), 0));
    assert_eq!(ue.fallback.next_in_process(uplink).count(), 21);
    assert_eq!(ue.fallback.implicit_resource(25, uplink, 11), 11);
    assert_eq!(ue.fallback.implicit_resources(25, 21), 21);
}

/// TS 36.211 Tables 8.1-1 to -3.
#[test]
fn the_timing_advance_is_limited_by_the_strictest_timeline() {
    let limits = |keys: &str| {
        let ue = ue(keys);
        assert_eq!(ue.fallback.max_advance(), ue.timeline.max_advance());
        ue.timeline.max_advance()
    };
    assert_eq!(limits("dl_tti = 'subframe'"), 20512);
    assert_eq!(limits("dl_tti = 'subframe', processing = 'n+3'"), 6144);
    assert_eq!(limits("dl_tti = 'slot'"), 9520);
    assert_eq!(limits("dl_tti = 'slot', legacy_processing = 'n+3'"), 6144);
    assert_eq!(limits("dl_tti = 'subslot', legacy_processing = 'n+3'"), 2048);
    assert_eq!(limits("dl_tti = 'subslot', processing = 'n+6'"), 10816);
    for (delay, set, with_subslots, with_slots) in
        [(4, 1, 2048, 2048), (6, 1, 10816, 9520), (6, 2, 5120, 5120), (8, 2, 13888, 9520)]
    {
        let keys = format!("dl_tti = 'subslot', processing = 'n+{delay}', timeline_set = {set}");
        assert_eq!(limits(&keys), with_subslots);
        assert_eq!(limits(&format!("{keys}, ul_tti = 'slot'")), with_slots);
    }

    let keys = "dl_tti = 'subframe', processing = 'n+3', scell = [{ processing = 'n+4' }]";
    let two = scenario(keys, "[[scell]]").unwrap();
    let secondary = &two.carrier(1).ues[0];
    assert_eq!((secondary.shortened, secondary.timeline.max_advance()), (None, 6144));
}

#[test]
fn timelines_that_do_not_exist_are_refused() {
    const TDD: &str = "duplex = 'tdd'\ntdd_config = 1\nspecial_subframe = 7";
    for (keys, more, key) in [
        ("dl_tti = 'slot', processing = 'n+3'", "", "processing"),
        ("dl_tti = 'subframe', processing = 'n+2'", "", "processing"),
        ("dl_tti = 'slot', processing = 'n+6'", TDD, "processing"),
        ("dl_tti = 'subframe', legacy_processing = 'n+3'", "", "legacy_processing"),
        ("dl_tti = 'slot', legacy_processing = 'n+5'", "", "legacy_processing"),
        ("dl_tti = 'slot', timeline_set = 1", "", "timeline_set"),
        ("dl_tti = 'subslot', timeline_set = 2", "", "timeline_set"),
        ("dl_tti = 'subslot', processing = 'n+8', timeline_set = 1", "", "timeline_set"),
        ("dl_tti = 'subslot', processing = 'n+7', timeline_set = 1", "", "timeline_set"),
    ] {
        assert_eq!(scenario(keys, more).unwrap_err().key(), format!("ue[0].{key}"), "{keys}");
    }
}

use std::collections::BTreeSet;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::config::uplink::{Load, require_link};
use crate::time::{Subframe, SubframeKind, Tti, TtiLength};
use crate::uplink::patch::Kind;
use crate::uplink::pucch::patches;
use crate::uplink::{is_sr_occasion, pusch_prbs};

const N_PLUS_3: &str = "dl_tti = 'subframe'\nprocessing = 'n+3'";
const MIXED: &str = "dl_tti = 'subslot'\nul_tti = 'slot'";

fn link(cell: &str, ue: &str, rest: &str) -> Result<Scenario, ConfigError> {
    let scenario = check(cell, ue, rest).unwrap();
    require_link(&scenario).map(|()| scenario)
}

/// Further UEs, one with each of `keys`.
fn others<'a>(keys: impl IntoIterator<Item = &'a str>) -> String {
    (100..).zip(keys).map(|(rnti, keys)| format!("[[ue]]\nrnti = {rnti}\n{keys}\n")).collect()
}

fn data_prbs(scenario: &Scenario) -> usize {
    pusch_prbs(&scenario.cell, &scenario.ues).len()
}

/// On the SPUCCH and on the PUCCH of `carrier`, without SR.
fn most_harq_ack_bits(scenario: &crate::config::Scenario, ue: usize, carrier: usize) -> [usize; 2] {
    let load = Load::in_scenario(scenario, ue, carrier);
    let appends = scenario.carrier(carrier).ues[ue].feedback.appends;
    [if appends { load.wanted() } else { load.short }, load.long.unwrap_or(0)]
}

#[test]
fn the_most_bits_count_windows_carriers_and_blocks() {
    let two_ports = "n_rb = 25\nports = 2";
    let (tdd_2, tdd_5) = (&tdd(50, 2, 7), &(tdd(50, 5, 4) + "\nports = 2"));
    for (cell, ue, keys, secondary, expected) in [
        (FDD, SUBSLOT, "", 0, [2, 0]),
        (FDD, SUBSLOT, "feedback.long_codebook = 'dynamic'", 0, [1, 0]),
        (FDD, SUBSLOT, "subframe_share = 0", 4, [10, 5]),
        (FDD, SUBSLOT, "scell = [{ dl_tti = 'subframe' }]", 1, [3, 2]),
        (FDD, MIXED, "", 1, [8, 0]),
        (FDD, N_PLUS_3, "", 1, [0, 2]),
        (two_ports, SUBSLOT, "tm = 4\nsubframe_share = 0", 0, [2, 2]),
        (two_ports, SLOT, "tm = 4\nsubframe_share = 0", 0, [3, 2]),
        (two_ports, SLOT, "tm = 4\nfeedback.bundle_on_pucch = true", 0, [2, 0]),
        (tdd_2, SUBFRAME, "", 1, [0, 8]),
        (tdd_2, N_PLUS_3, "", 0, [0, 5]),
        (tdd_2, SLOT, "", 0, [8, 0]),
        (tdd_5, SLOT, "tm = 4\nsubframe_share = 0", 0, [27, 18]),
        // Format 3 bundles what would be 36 bits.
        (tdd_5, SLOT, "tm = 4\nsubframe_share = 0", 1, [36, 18]),
    ] {
        let scenario = link(cell, &format!("{ue}\n{keys}"), &SCELL.repeat(secondary)).unwrap();
        assert_eq!(most_harq_ack_bits(&scenario, 0, 0), expected, "{cell}\n{ue}\n{keys}");
    }
}

#[test]
fn five_lines_make_a_link_that_keeps_most_of_the_band_for_data() {
    let tdd_cells = (0..7).flat_map(|one| [0, 4, 7, 10].map(|special| Some((one, special))));
    for (pattern, prbs) in tdd_cells.chain([None]).flat_map(|one| [(one, 25), (one, 50)]) {
        let cell =
            pattern.map_or(format!("n_rb = {prbs}"), |(one, special)| tdd(prbs, one, special));
        let all = [SUBFRAME, N_PLUS_3, SLOT, SUBSLOT, MIXED];
        for ue in &all[..if pattern.is_some() { 3 } else { 5 }] {
            for rest in ["", SCELL] {
                let scenario =
                    link(&cell, ue, rest).unwrap_or_else(|it| panic!("{cell}\n{ue}\n{it}"));
                assert!(data_prbs(&scenario) >= prbs - 6, "{cell}\n{ue}\n{rest}");
                assert!(scenario.ues[0].feedback.appends);
            }
        }
    }
}

#[test]
fn a_cell_that_mixes_all_lengths_gives_each_ue_resources_of_its_own() {
    let both =
        ["subslot", "slot"].map(|length| format!("dl_tti = '{length}'\nsubframe_share = 0.5"));
    let slow = "dl_tti = 'subframe'\nprocessing = 'n+6'";
    let rest = others([SUBFRAME, N_PLUS_3, slow, MIXED, &both[0], &both[1]]);
    for secondary in ["", SCELL] {
        let scenario = link("n_rb = 50", SUBSLOT, &format!("{rest}{secondary}")).unwrap();
        assert!(data_prbs(&scenario) >= 26);
        // The timelines reach one uplink subframe from three subframes, whose CCEs are unrelated.
        let [usual, shortened, slow] = [1, 2, 3].map(|index| &scenario.ues[index].pucch);
        assert_eq!(usual.harq_ack_offset, shortened.harq_ack_offset);
        let offsets = [usual.harq_ack_offset, shortened.shortened_offset, slow.harq_ack_offset];
        assert_eq!(BTreeSet::from_iter(offsets.map(Option::unwrap)).len(), 3);
    }
    let rest = others([SUBFRAME, N_PLUS_3, &both[1]]);
    for configuration in 0..7 {
        let scenario = link(&tdd(50, configuration, 7), SLOT, &rest).unwrap();
        let pucch = &scenario.ues[2].pucch;
        assert_eq!(pucch.shortened_offset, pucch.harq_ack_offset);
    }
}

#[test]
fn a_crowded_cell_appends_the_1_ms_codebook_only_where_it_must() {
    let with_subframes = "dl_tti = 'subslot'\nsubframe_share = 0";
    let scenario = link(FDD, with_subframes, &others([SUBSLOT; 15])).unwrap();
    let found =
        [0, 1].map(|ue| (scenario.ues[ue].feedback.appends, most_harq_ack_bits(&scenario, ue, 0)));
    assert_eq!(found, [(true, [2, 1]), (false, [1, 0])]);

    let narrow = "spucch.set = [{ n1_subslot = [0, 6] }]";
    assert!(!link(FDD, SUBSLOT, narrow).unwrap().ues[0].feedback.appends);
    let start = "ue[0].spucch: a link sends up to 2 HARQ-ACK bits here, and cannot send 2: needs 2";
    assert_refused(link(FDD, with_subframes, narrow), start);
}

#[test]
fn many_slot_ues_share_format_3() {
    let scenario = link(&tdd(25, 2, 7), SLOT, &others([SLOT; 7])).unwrap();
    let sets = scenario.ues.iter().flat_map(|ue| &ue.spucch.sets);
    assert!(sets.clone().all(|set| set.format3.len() == 1 && set.format4.is_none()));
    assert_eq!(data_prbs(&scenario), 15);
}

#[test]
fn requests_of_many_ues_leave_three_shifts_of_each_cover_code_quiet() {
    let Scenario { cell, ues, .. } = link(FDD, SUBFRAME, &others([SUBFRAME; 39])).unwrap();
    let tti = Tti::new(Subframe(0), TtiLength::Subframe, 0);
    let mut busy = std::collections::BTreeMap::new();
    for patch in ues.iter().flat_map(|ue| patches(&cell, ue, tti, ue.pucch.sr.unwrap())) {
        let Kind::Control { cover, .. } = patch.kind else { panic!("{patch:?}") };
        *busy.entry((patch.symbol, patch.prbs.start, cover)).or_insert(0) += 1;
    }
    assert_eq!(busy.values().max(), Some(&9));
}

#[test]
fn in_tdd_requests_and_random_access_keep_to_uplink_subframes() {
    for (configuration, prbs) in (0..7).flat_map(|one| [(one, 6), (one, 25)]) {
        let Scenario { cell, ues, .. } = link(&tdd(prbs, configuration, 7), SUBFRAME, "").unwrap();
        let is_uplink = |subframe| cell.tdd.unwrap().kind(subframe) == SubframeKind::Uplink;
        for subframe in (0..20).map(Subframe) {
            let tti = Tti::new(subframe, TtiLength::Subframe, 0);
            assert_eq!(is_sr_occasion(&ues[0], tti), is_uplink(subframe));
            let first = (6..).map(|delay| subframe.after(delay)).find(|&one| is_uplink(one));
            assert_eq!(Some(cell.access.message(subframe)), first);
        }
    }
}

#[test]
fn a_link_refuses_what_does_not_fit() {
    let (five, six) = (&tdd(50, 5, 7), &(tdd(6, 5, 7) + "\nprach.config_index = 3"));
    let three = "ue[0].pucch: a link sends up to 27 HARQ-ACK bits here, and cannot send 22";
    let named = |keys: &str| others([&*format!("{SUBFRAME}\n{keys}")]);
    let format_4 = "dl_tti = 'slot'\nspucch.set = [{ n4 = { rb_start = 3, rb_count = 1 } }]";
    for (cell, ue, rest, start) in [
        (&**five, SUBFRAME, &*SCELL.repeat(2), three),
        (
            five,
            SUBFRAME,
            "pucch.sr.config_index = 0",
            "ue[0].pucch.sr.config_index: has no occasion",
        ),
        (five, SLOT, "spucch.sr.config_index = 7", "ue[0].spucch.sr.config_index: has no occasion"),
        (six, SUBFRAME, "", "cell.prach.config_index: takes every PRB"),
        (
            "n_rb = 6",
            SUBSLOT,
            &others([SLOT, SUBFRAME]),
            "cell.n_rb = 6: the control channels leave 0",
        ),
        (
            FDD,
            SUBFRAME,
            "pucch = { n1_offset = 0, sr.n1 = 2 }",
            "ue[0].pucch.n1_offset = 0: a link uses",
        ),
        (
            FDD,
            SUBFRAME,
            &format!("pucch.n1_offset = 0\n{}", named("pucch.n1_offset = 1")),
            "ue[1].pucch: allowed",
        ),
        (
            FDD,
            SUBFRAME,
            &format!("pucch.n1_offset = 0\n{}", named("pucch = { n1_offset = 40, sr.n1 = 1 }")),
            "ue[1].pucch: allowed",
        ),
        (five, format_4, &others([format_4]), "ue[1].spucch: allowed in a link"),
    ] {
        assert_refused(link(cell, ue, rest), start);
    }
}

#[test]
fn assigned_resources_may_run_out_but_never_clash() {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(6);
    let mut pick = |choices: &[&'static str]| choices[rng.random_range(0..choices.len())];
    let mut accepted = 0;
    for case in 0..300 {
        let (prbs, is_tdd) = ([6, 15, 25, 50, 100][case % 5], case % 2 == 0);
        let cell = if is_tdd { tdd(prbs, case % 7, case % 11) } else { format!("n_rb = {prbs}") };
        let uplink = pick(&[
            "",
            "uplink.delta_pucch_shift = 3",
            "uplink = { n_rb_cqi = 1, n_cs_an = 4 }",
            "uplink.srs = { subframe_config = 0, bandwidth_config = 7, simultaneous_ack_nack = true }",
        ]);
        let mut ue = || {
            let length =
                pick(&[SUBFRAME, N_PLUS_3, SLOT, SUBSLOT, MIXED][..if is_tdd { 3 } else { 5 }]);
            let extras = [
                "",
                "feedback.long_codebook = 'dynamic'",
                "tm = 4",
                "tm = 4\nsubframe_share = 0",
                "legacy_processing = 'n+3'\nsubframe_share = 0",
                "spucch = { two_ports_format1 = true, two_ports_format3 = true }",
                "scell = [{ dl_tti = 'subframe' }]",
            ];
            let count =
                if length.contains("subframe") { 2 } else { 6 + usize::from(case % 3 == 1) };
            format!("{length}\n{}", pick(&extras[..count]))
        };
        let ues: Vec<_> = (0..=case % 13).map(|_| ue()).collect();
        let secondary = (0..case % 3).map(|_| pick(&[SCELL, SCELL, SECOND_GROUP]));
        let rest = others(ues[1..].iter().map(String::as_str)) + &secondary.collect::<String>();
        match link(&format!("{cell}\nports = 2\n{uplink}"), &ues[0], &rest) {
            Ok(_) => accepted += 1,
            Err(error) => assert!(!error.to_string().contains("does not use"), "{case}: {error}"),
        }
    }
    assert!((150..300).contains(&accepted), "{accepted}");
}

use super::*;
use crate::config::UeConfig;
use crate::config::uplink::require_link;
use crate::dci::Layout;
use crate::time::{Subframe, TtiLength};
use crate::uplink::pucch::resources;

/// The lengths of its 1 ms formats in the UE-specific search space, and of its formats 7.
fn dci_sizes(ue: &UeConfig) -> Vec<usize> {
    let short =
        ue.downlink.short_modes.iter().flatten().flat_map(|mode| mode.formats.iter().flatten());
    ue.downlink
        .formats
        .dedicated()
        .iter()
        .chain(short)
        .map(|layout: &Layout| layout.length)
        .collect()
}

#[test]
fn an_empty_table_gives_a_carrier_like_the_primary_without_its_common_channels() {
    let cell = format!("{}\nports = 2\nsfn = 7\nsib1 = '00'\ncfi = 2", tdd(50, 1, 7));
    let scenario = check(&cell, "dl_tti = 'slot'\ntm = 4", SCELL).unwrap();
    assert_eq!(scenario.carriers(), 2);
    let [first, second] = [0, 1].map(|index| scenario.carrier(index));
    let (cell, ue) = (&second.cell, &second.ues[0]);
    assert_eq!((cell.carrier.id.get(), cell.carrier.bandwidth.prbs(), cell.antennas), (2, 50, 2));
    assert_eq!((cell.tdd, cell.first_subframe), (first.cell.tdd, Subframe(70)));
    assert_eq!((ue.rnti, ue.dl_tti(), ue.transmission_mode()), (61, TtiLength::Slot, 4));
    assert!(cell.has_uplink() && !cell.is_primary() && cell.control_carrier == 0);

    let common =
        |one: &Scenario| one.cell.with_common_space(one.cell.layout(Subframe(70))).is_some();
    assert_eq!([common(first), common(second)], [true, false]);
    assert!(cell.sib1.is_none() && cell.access.prach.subframes == 0);
    assert_eq!(resources(cell, ue), []);
    assert_eq!(require_link(&scenario), Ok(()));
}

#[test]
fn a_ue_takes_its_keys_to_each_carrier_unless_the_length_changes() {
    let ue = "dl_tti = 'subslot'\nprocessing = 'n+6'\ntm = 4\nul_tm = 2\ndl_mcs = 9
              scell = [{ tm = 3 }, { dl_tti = 'subframe' }]";
    let rest = format!("{SCELL}n_rb = 15\n{SCELL}{SCELL}downlink_only = true");
    let scenario = check("n_rb = 25\nports = 2", ue, &rest).unwrap();
    let found = [0, 1, 2, 3].map(|index| {
        let ue = &scenario.carrier(index).ues[0];
        assert!(ue.uses_subframes() && ue.downlink.highest_mcs == 9);
        (ue.dl_tti(), ue.timeline.delay(), ue.transmission_mode(), ue.ul_ports)
    });
    let (short, long) = (TtiLength::Subslot, TtiLength::Subframe);
    assert_eq!(found, [(short, 6, 4, 2), (short, 6, 3, 2), (long, 4, 2, 2), (short, 6, 4, 1)]);
}

#[test]
fn a_secondary_group_has_its_own_lengths_feedback_and_pucch_but_no_sr() {
    let ue = "dl_tti = 'slot'
              scell = [{}, { dl_tti = 'subslot', feedback.simultaneous = true }, { dl_tti = 'subframe' }]";
    let scenario = check(FDD, ue, &format!("{SCELL}{SECOND_GROUP}{SECOND_GROUP}")).unwrap();
    let found = [0, 1, 2, 3].map(|index| {
        let Scenario { cell, ues, .. } = scenario.carrier(index);
        let ue = &ues[0];
        // The subslots at n+4 limit the one timing advance of all carriers.
        assert_eq!(ue.timeline.max_advance(), 2048);
        assert_eq!(ue.spucch.sr.is_empty() && ue.pucch.sr.is_none(), index > 0);
        assert_eq!(resources(cell, ue).is_empty(), !cell.has_pucch());
        (cell.control_carrier, ue.feedback.simultaneous, ue.uses_subframes())
    });
    assert_eq!(found, [(0, false, false), (0, false, false), (2, true, true), (2, true, true)]);
    assert_eq!(require_link(&scenario), Ok(()));
}

#[test]
fn a_group_has_the_short_lengths_and_the_timelines_of_its_pucch_cell() {
    let with = |ue: &str, keys: &str| check(FDD, &format!("{ue}\nscell = [{{ {keys} }}]"), SCELL);
    let n_plus_6 = "dl_tti = 'subslot'\nprocessing = 'n+6'";
    for (ue, keys, message) in [
        (SUBFRAME, SLOT, "dl_tti = \"slot\": ue[0] has the PUCCH"),
        (SLOT, SUBSLOT, "dl_tti = \"subslot\": ue[0] has the PUCCH"),
        (SUBSLOT, "ul_tti = 'slot'", "ul_tti = \"slot\": ue[0] has the PUCCH"),
        (SUBSLOT, "processing = 'n+8'", "processing = \"n+8\": ue[0] has the PUCCH"),
        (n_plus_6, "timeline_set = 2", "timeline_set = 2: ue[0] has the PUCCH"),
        (SUBFRAME, "processing = 'n+3'", "processing = \"n+3\": ue[0] has the PUCCH"),
        (SLOT, "legacy_processing = 'n+3'", "legacy_processing = \"n+3\": ue[0] has the PUCCH"),
    ] {
        assert_refused(with(ue, keys), &format!("ue[0].scell[0].{message}"));
    }
    let slow = "dl_tti = 'slot'\nprocessing = 'n+9'";
    assert_refused(with(slow, SUBFRAME), "ue[0].scell[0]: a non-standard processing needs");

    let shortened = |ue, keys| with(ue, keys).unwrap().carrier(1).ues[0].shortened.is_some();
    let n_plus_3 = "dl_tti = 'subframe'\nprocessing = 'n+3'";
    assert!(shortened(n_plus_3, "") && !shortened(n_plus_3, "processing = 'n+4'"));
    let both = "dl_tti = 'slot'\nlegacy_processing = 'n+3'";
    assert!(shortened(both, "dl_tti = 'subframe', processing = 'n+3'"));
}

#[test]
fn errors_name_the_table_of_the_carrier() {
    for (table, message) in [
        ("n_rb = 30", "n_rb = 30: allowed: 6, 15"),
        ("duplex = 'tdd'", "duplex = \"tdd\": valid, but not implemented"),
        ("sib1 = '00'", "sib1: belongs to the primary carrier"),
        ("prach.root_sequence = 1", "prach: belongs to the primary carrier"),
        ("downlink_only = true\nuplink.n_cs_an = 0", "uplink: needs downlink_only = false"),
        ("downlink_only = true\npucch_group = 'secondary'", "downlink_only = true: the first"),
        ("phich_duration = 'extended'\ncfi = 1", "cfi = 1: allowed in subframe 0"),
    ] {
        assert_refused(
            check(FDD, SLOT, &format!("{SCELL}{table}")),
            &format!("scell[0].{message}"),
        );
    }
    for (keys, message) in [
        ("tm = 4", "tm = 4: needs scell[0].ports = 2 or 4"),
        ("rnti = 5", "rnti: belongs to the whole UE"),
        ("capabilities = {}", "capabilities: belongs to the whole UE"),
        ("fallback_share = 0.5", "fallback_share: belongs to the primary carrier"),
        ("spucch.sr.config_index = 0", "spucch.sr: belongs to the primary carrier"),
        ("feedback.simultaneous = true", "feedback: belongs to the carrier with the PUCCH, cell"),
        ("ul_tm = 2", "ul_tm: needs scell[0].downlink_only = false"),
    ] {
        let (ue, rest) =
            (format!("{SLOT}\nscell = [{{ {keys} }}]"), "[[scell]]\ndownlink_only = true");
        assert_refused(check(FDD, &ue, rest), &format!("ue[0].scell[0].{message}"));
    }
    assert_refused(check(FDD, SLOT, &SCELL.repeat(5)), "scell: has 5 tables; allowed: 4");
    assert_refused(check(FDD, SLOT, "[[ue.scell]]"), "ue[0].scell: has 1 tables; allowed: 0");
    assert_refused(
        check("n_rb = 6\ndownlink_only = true", SLOT, ""),
        "cell.downlink_only: allowed",
    );
}

#[test]
fn keys_that_would_do_nothing_are_refused() {
    for (ue, keys, message) in [
        (SUBFRAME, "subframe_share = 0.5", "subframe_share = 0.5: needs dl_tti"),
        (SLOT, "subframe_share = 0\nprocessing = 'n+9'", "subframe_share = 0.0: needs dl_tti"),
        (SLOT, "subframe_share = 1.5", "subframe_share = 1.5: allowed: 0 to 1"),
        (SLOT, "fallback_share = 0.5", "fallback_share = 0.5: needs dl_tti"),
        (SUBFRAME, "fallback_share = 0.5\nprocessing = 'n+9'", "fallback_share = 0.5: needs"),
        (
            SUBFRAME,
            "feedback.short_codebook = 'fixed'",
            "feedback.short_codebook = \"fixed\": needs",
        ),
        (SUBFRAME, "pucch.n1_offset_shortened = 3", "pucch.n1_offset_shortened = 3: needs \"n+3\""),
    ] {
        assert_refused(check(FDD, &format!("{ue}\n{keys}"), ""), &format!("ue[0].{message}"));
    }
}

#[test]
fn subslots_always_bundle_and_the_others_as_configured() {
    for (ue, keys, expected) in [
        (SUBSLOT, "", [true, true, false, false]),
        (SLOT, "", [false; 4]),
        (SLOT, "bundle_on_pucch = true", [true, true, false, false]),
        (SLOT, "bundle_on_pucch = true, long_codebook = 'dynamic'", [true, true, true, false]),
        (SLOT, "bundle_on_pusch = true", [false, true, false, true]),
    ] {
        let it = check(FDD, &format!("{ue}\nfeedback = {{ {keys} }}"), "").unwrap().ues[0].feedback;
        let found =
            [it.bundle_on_spucch, it.bundle_on_spusch, it.bundle_on_pucch, it.bundle_on_pusch];
        assert_eq!(found, expected, "{ue} {keys}");
    }
}

#[test]
fn codebooks_carriers_and_shortened_processing_widen_the_dci() {
    use crate::dci::Field::{CsiRequest, Dai, Harq, TotalDai};
    // The assignment's counter and total DAI, and the grant's CSI request and process; 1 ms first.
    let widths = |keys: &str, rest: &str| {
        let ue = check(FDD, &format!("{SLOT}\n{keys}"), rest).unwrap().ues.remove(0).downlink;
        [&ue.formats.dedicated(), &ue.short_modes[0].as_ref().unwrap().formats[1]].map(|all| {
            [(1, Dai), (1, TotalDai), (0, CsiRequest), (0, Harq)]
                .map(|(format, field)| all[format].values(field).ilog2())
        })
    };
    assert_eq!(widths("", ""), [[0, 0, 1, 0], [0, 0, 1, 4]]);
    assert_eq!(widths("", SCELL), [[0, 0, 2, 0], [0, 0, 2, 4]]);
    assert_eq!(widths("feedback.short_codebook = 'dynamic'", ""), [[0, 0, 1, 0], [2, 2, 1, 4]]);
    assert_eq!(widths("feedback.long_codebook = 'dynamic'", ""), [[2, 2, 1, 0], [0, 0, 1, 4]]);
    assert_eq!(widths("legacy_processing = 'n+3'", ""), [[0, 0, 1, 4], [0, 0, 1, 4]]);
}

#[test]
fn the_scenario_of_a_recording_gives_one_carrier_as_it_was_in_the_link() {
    let ue = "dl_tti = 'subslot'\nfeedback.short_codebook = 'dynamic'\nscell = [{}, { dl_tti = 'slot' }]";
    let whole =
        settings(FDD, ue, &format!("{SCELL}n_rb = 50\ndownlink_only = true\n{SECOND_GROUP}"));
    let link = Scenario::new(&whole).unwrap();
    for index in 0..3 {
        let text = toml::to_string(&whole.for_recording(40).of_carrier(index)).unwrap();
        let (alone, part) =
            (Scenario::new(&toml::from_str(&text).unwrap()).unwrap(), link.carrier(index));
        assert_eq!((alone.carriers(), alone.cell.subframes), (1, 40));
        assert_eq!(alone.cell.carrier, part.cell.carrier);
        assert_eq!(dci_sizes(&alone.ues[0]), dci_sizes(&part.ues[0]));
        assert_eq!(resources(&alone.cell, &alone.ues[0]), resources(&part.cell, &part.ues[0]));
        assert_refused(require_link(&alone), &format!("carrier = {index}: is for recordings"));
    }
    assert_refused(Scenario::new(&whole.of_carrier(3)), "carrier = 3: allowed: 0 to 2");
}

#[test]
fn a_secondary_carrier_refuses_entries_for_channels_that_it_lacks() {
    let on_second = |table: &str, entry: &str| {
        Scenario::new(&settings(FDD, SLOT, &format!("{SCELL}{table}\n{entry}")).of_carrier(1))
    };
    for (table, channel) in [("", "spucch"), ("", "prach"), ("downlink_only = true", "spusch")] {
        let entry = format!("[[uplink]]\nsubframe = 0\nrnti = 61\nchannel = '{channel}'");
        let message = format!("uplink[0].channel = {channel:?}: scell[0] has none");
        assert_refused(on_second(table, &entry), &message);
    }
    let paging = "[[downlink]]\nsubframe = 0\nrnti = 65534\ncontrol.level = 4\ndci.format = '1C'";
    assert_refused(on_second("", paging), "downlink[0].control.search_space = \"common\": only");
}

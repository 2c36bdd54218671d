use super::*;

const FOUR_PORTS: &str = "n_rb = 50\nports = 4\nrx_antennas = 4";

/// The scenario is accepted with the capabilities `able`, and refused with `unable`.
#[track_caller]
fn assert_needs((cell, ue, rest): (&str, &str, &str), [able, unable]: [&str; 2], start: &str) {
    let with = |keys| check(cell, &format!("{ue}\ncapabilities = {{ {keys} }}"), rest);
    with("").unwrap();
    with(able).unwrap();
    assert_refused(with(unable), start);
}

#[test]
fn lengths_and_carrier_counts_need_a_declared_combination() {
    let one = |name: &str, dl: usize, ul: usize| {
        format!("combinations.{name} = [{{ dl = {dl}, ul = {ul} }}]")
    };
    let needs = |ue: &str, rest: &str, able: String, unable: String, start: &str| {
        assert_needs((FDD, ue, rest), [&able, &unable], start);
    };
    let mixed = "dl_tti = 'subslot'\nul_tti = 'slot'";
    needs(
        SLOT,
        "",
        one("77", 1, 1),
        one("22", 1, 1),
        "ue[0].dl_tti = \"slot\": needs combination 77",
    );
    needs(
        mixed,
        "",
        one("27", 1, 1),
        one("22", 1, 1),
        "ue[0].dl_tti = \"subslot\": needs combination 27",
    );

    let second = "ue[0].scell[0].dl_tti = \"subslot\": ";
    let too_many = |key| {
        format!("{second}makes 2 such carriers, but ue[0].capabilities.combinations.{key} = 1")
    };
    needs(SUBSLOT, SCELL, one("22", 2, 2), one("22", 2, 1), &too_many("22[0].ul"));
    needs(SUBSLOT, SECOND_GROUP, one("22", 2, 2), one("22", 1, 2), &too_many("22[0].dl"));
    let downlink_only = "[[scell]]\ndownlink_only = true";
    needs(SUBSLOT, downlink_only, one("22", 2, 1), one("22", 1, 1), &too_many("22[0].dl"));
    let long = "dl_tti = 'subslot'\nscell = [{ dl_tti = 'subframe' }]";
    needs(long, SCELL, one("22", 1, 1), one("77", 2, 2), "ue[0].dl_tti");

    let groups = "dl_tti = 'slot'\nscell = [{ dl_tti = 'subslot' }, { dl_tti = 'subslot' }]";
    let rest = &SECOND_GROUP.repeat(2);
    needs(
        groups,
        rest,
        one("77-22", 3, 3),
        one("77", 3, 3),
        &format!("{second}needs combination 77-22"),
    );
    let each = |first: usize, second: usize| {
        format!("combinations.77-22 = [{{ dl = {first}, ul = 2 }}, {{ dl = {second}, ul = 2 }}]")
    };
    needs(groups, rest, each(1, 2), each(2, 1), "ue[0].scell[1].dl_tti = \"subslot\": makes 2");
}

#[test]
fn layers_are_limited_each_way() {
    let needs = |keys: &str, capabilities, start| {
        assert_needs((FOUR_PORTS, &format!("{SLOT}\n{keys}"), ""), capabilities, start);
    };
    let downlink = ["dl_layers = 4", "dl_layers = 2"];
    needs("tm = 4\nrx_antennas = 4", downlink, "ue[0].tm = 4: has 4 layers");
    needs("tm = 9\nmax_layers = 4", downlink, "ue[0].max_layers = 4: is more than");
    let uplink = ["ul_layers = 2", "ul_layers = 1"];
    needs("ul_tm = 2", uplink, "ue[0].ul_ports = 2: has 2 layers on these antennas, but ue[0].cap");
}

#[test]
fn every_feature_that_a_ue_lacks_is_refused_by_the_key_that_needs_it() {
    let cell = &format!("{}\nports = 2", tdd(50, 2, 7));
    let sets = "spdcch_set = [{ prbs = [0, 1, 2, 3], candidates = [1, 0, 0, 0] },
                              { prbs = [4, 5], reference = 'dmrs' }]";
    for (word, keys, start) in [
        ("spucch_diversity", "spucch.two_ports_format1 = true", "spucch.two_ports_format1 = true"),
        ("spucch_diversity", "spucch.two_ports_format3 = true", "spucch.two_ports_format3 = true"),
        ("srs_trigger", "srs_in_dci = true", "srs_in_dci = true: needs srs-DCI7-TriggeringFS2"),
        ("aperiodic_csi", "csi = {}", "csi"),
        ("tm8", "tm = 8", "tm = 8"),
        ("tm9", "tm = 9", "tm = 9"),
        ("tm10", "tm = 10", "tm = 10"),
        ("tm9_mbsfn", "tm_mbsfn = 9", "tm_mbsfn = 9"),
        ("tm10_mbsfn", "tm_mbsfn = 10", "tm_mbsfn = 10"),
        ("dmrs_diversity", "tm = 9\ndmrs_diversity = '2_layer'", "dmrs_diversity = \"2_layer\""),
        ("dmrs_spdcch", "tm = 9", "spdcch_set"),
        ("dmrs_spdcch_mbsfn", "tm_mbsfn = 9", "spdcch_set"),
        ("mixed_spdcch", sets, "spdcch_set"),
        ("spdcch_reuse", "l1_reuse = [1, 1]", "l1_reuse = [1, 1]"),
        ("repetitions", "repetitions = {}", "repetitions"),
        ("1024qam", "mcs_table = '1024qam'", "mcs_table = \"1024qam\""),
        ("ul_256qam", "spusch.enable_256qam = true", "spusch.enable_256qam = true"),
        ("simultaneous", "feedback.simultaneous = true", "feedback.simultaneous = true"),
    ] {
        let lacks = format!("lacks = ['{word}']");
        check(cell, &format!("{SLOT}\ncapabilities.{lacks}"), "").unwrap();
        assert_needs(
            (cell, &format!("{SLOT}\n{keys}"), ""),
            ["lacks = []", &lacks],
            &format!("ue[0].{start}"),
        );
    }
    let sps = format!("{SLOT}\nsps.uplink.interval = 2");
    assert_needs((FDD, &sps, ""), ["lacks = []", "lacks = ['sps']"], "ue[0].sps");
    let capabilities = ["lacks = ['tm9']", "lacks = ['pucch_scell']"];
    assert_needs((FDD, SUBFRAME, SECOND_GROUP), capabilities, "ue[0].scell[0].pucch");
}

#[test]
fn blind_decodes_add_up_over_the_carriers_with_short_ttis() {
    // Each carrier has 32 for 1 ms and 6 in each of its subslots, which is one unit of 68.
    let (units, rest) = (["blind_decodes = 5", "blind_decodes = 4"], SCELL.repeat(4));
    let start = "ue[0].capabilities.blind_decodes = 4: gives 272 in a subframe, but pdcch_candidates \
                 and spdcch_set make 340";
    assert_needs((FDD, SUBSLOT, &rest), units, start);
    let four = format!("{SUBSLOT}\ncapabilities.blind_decodes = 4\nscell = [{{ {SUBFRAME} }}]");
    check(FDD, &four, &rest).unwrap();
}

#[test]
fn the_slowest_kind_of_spdcch_in_use_decides_the_timeline_set() {
    let start = "ue[0].processing = \"n+4\": is in timeline set 1";
    let sets = |able, unable| [able, unable].map(|list: &str| format!("timeline_sets = {list}"));
    // The default sets have one symbol at 25 PRBs, two at 15, and DMRS in mode 9.
    for (cell, keys, [able, unable], start) in [
        (FDD, "", sets("[1, 2, 2]", "[2, 1, 1]"), start),
        ("n_rb = 15", "", sets("[2, 1]", "[1, 2]"), start),
        (FDD, "tm_mbsfn = 9", sets("[1, 2, 1]", "[1, 1, 2]"), start),
        (FDD, "processing = 'n+6'", sets("[1]", "[2]"), "ue[0].processing = \"n+6\""),
        (
            FDD,
            "tm = 9\nprocessing = 'n+8'",
            sets("[2, 2, 2]", "[1, 1]"),
            "ue[0].spdcch_set: has a DMRS",
        ),
    ] {
        assert_needs((cell, &format!("{SUBSLOT}\n{keys}"), ""), [&able, &unable], start);
    }
    for declared in [1, 2] {
        let ue = format!(
            "processing = 'n+6'\ntimeline_set = 2\ncapabilities.timeline_sets = [{declared}]"
        );
        check(FDD, &format!("{SUBSLOT}\n{ue}"), "").unwrap();
    }
}

#[test]
fn shortened_processing_needs_its_frame_structure_and_enough_carriers() {
    let ue = "dl_tti = 'subframe'\nprocessing = 'n+3'";
    let duplexes = ["shortened_duplex = ['tdd']", "shortened_duplex = ['fdd']"];
    assert_needs(
        (&tdd(25, 1, 7), ue, ""),
        duplexes,
        "ue[0].processing = \"n+3\": needs the cell's",
    );
    let counts = ["shortened_carriers = 2", "shortened_carriers = 1"];
    assert_needs((FDD, ue, SCELL), counts, "ue[0].scell[0].processing = \"n+3\": makes 2");
    let (ue, counts) =
        ("dl_tti = 'slot'\nlegacy_processing = 'n+3'", [counts[1], "shortened_carriers = 0"]);
    assert_needs((FDD, ue, ""), counts, "ue[0].legacy_processing = \"n+3\": makes 1");
}

#[test]
fn skipping_follows_the_length_of_each_direction() {
    let found = |keys: &str| {
        let ue = format!("dl_tti = 'subslot'\nul_tti = 'slot'\ncapabilities = {{ {keys} }}");
        let ue = check(FDD, &ue, "").unwrap().ues.remove(0);
        let (down, up) = (ue.downlink, ue.capabilities);
        (down.joint_decoding, up.mixed_lengths, down.skip_downlink, up.skip_uplink)
    };
    assert_eq!(found(""), (true, true, 0, 0));
    assert_eq!(found("joint_decoding = false, skip_uplink = 3"), (false, true, 0, 3));
    let by_length = "{ slot = 1, subslot = 2 }";
    let keys =
        format!("mixed_lengths = false, skip_downlink = {by_length}, skip_uplink = {by_length}");
    assert_eq!(found(&keys), (true, false, 2, 1));
}

#[test]
fn bad_capabilities_are_refused_with_key_value_and_range() {
    for (keys, start) in [
        ("skip_uplink = 4", "skip_uplink = 4: allowed: 0 to 3"),
        ("skip_downlink.subslot = -1", "skip_downlink.subslot = -1: allowed: 0 to 3"),
        ("blind_decodes = 3", "blind_decodes = 3: allowed: 4 to 32"),
        ("ul_layers = 3", "ul_layers = 3: allowed: 1, 2, 4"),
        ("timeline_sets = [1, 3]", "timeline_sets[1] = 3: allowed: 1 to 2"),
        ("shortened_duplex = ['laa']", "shortened_duplex = \"laa\": allowed: \"fdd\", \"tdd\""),
        ("lacks = ['tm7']", "lacks[0] = \"tm7\": allowed: \"spucch_diversity\""),
        ("combinations.72 = []", "combinations = \"72\": allowed: \"22\""),
        ("combinations.77 = []", "combinations.77: has 0 elements; allowed: 1"),
        ("combinations.77 = [{ dl = 1 }]", "combinations.77[0].ul: missing"),
    ] {
        let result = check(FDD, &format!("{SLOT}\ncapabilities.{keys}"), "");
        assert_refused(result, &format!("ue[0].capabilities.{start}"));
    }
}

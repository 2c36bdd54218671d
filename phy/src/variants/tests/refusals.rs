use super::{FDD, SUBSLOT, TDD_5, check};

const SLOT: &str = "dl_tti = 'slot'";
const SUBFRAME: &str = "dl_tti = 'subframe'";

#[test]
fn a_variant_is_refused_where_it_would_do_nothing() {
    let unhopped = "dl_tti = 'slot'\nspucch = { set = [{ n1_slot_no_hopping = 0 }], sr.n1_slot_no_hopping = 5 }";
    let four_ports = "dl_tti = 'subslot'\nzp_csi_rs = [{ configs = [0], subframe_config = 1 }]";
    let one_port = "dl_tti = 'subslot'\ncsi_rs = [{ ports = 1, config = 0, subframe_config = 1 }]";
    for (cell, ue, name, need) in [
        (FDD, four_ports, "orphan_repetition", "odd number"),
        ("n_rb = 50", one_port, "orphan_repetition", "2 or 4 ports"),
        (FDD, "dl_tti = 'slot'\ntm = 9", "adjacent_candidates", "\"crs\""),
        (FDD, "dl_tti = 'slot'\ntm = 9", "aligned_candidates", "\"localized\""),
        (FDD, SUBFRAME, "derived_pdcch_candidates", "dl_tti"),
        (FDD, SUBFRAME, "fallback_flag", "dl_tti"),
        (FDD, SUBFRAME, "allocation_flag", "dl_tti"),
        (FDD, SUBFRAME, "sdci_flag", "dl_tti"),
        (FDD, SLOT, "three_bit_dai", "tdd_config = 5"),
        (TDD_5, SUBFRAME, "three_bit_dai", "\"slot\""),
        (FDD, SLOT, "sr_bundling", "\"subslot\""),
        (FDD, "dl_tti = 'subslot'\nul_tti = 'slot'", "sr_channel_selection", "\"subslot\""),
        (FDD, SUBSLOT, "central_dmrs", "\"slot\""),
        (FDD, unhopped, "central_dmrs", "that hop"),
        (TDD_5, "dl_tti = 'subframe'\nprocessing = 'n+3'", "early_tdd_feedback", "tdd_config = 6"),
        (FDD, "dl_tti = 'slot'\nallocation_type = 2", "allocation_flag", "ue[0].allocation_type"),
        (
            FDD,
            "dl_tti = 'slot'\npdcch_candidates = [1, 1, 1, 1]",
            "derived_pdcch_candidates",
            "ue[0].pdcch_candidates",
        ),
        (
            FDD,
            "dl_tti = 'subslot'\nvariants.sr_bundling = true",
            "sr_channel_selection",
            "sr_bundling",
        ),
        (
            FDD,
            "dl_tti = 'subslot'\nspucch.sr.n1_subslot = [0, 2]",
            "sr_bundling",
            "one pair of PRBs",
        ),
    ] {
        let error = check(cell, &format!("{ue}\nvariants.{name} = true")).unwrap_err();
        assert!(
            error.key() == format!("ue[0].variants.{name}") && error.to_string().contains(need),
            "{error}"
        );
    }
}

#[test]
fn resources_must_suit_the_variant() {
    for (keys, key, words) in [
        ("variants.consecutive_resources = 1", "variants.consecutive_resources", "allowed: 2, 3"),
        (
            "variants.consecutive_resources = 2\nspucch.set = [{ n1_subslot = [0, 2] }]",
            "spucch.set[0].n1_subslot",
            "a list of 1",
        ),
        (
            "variants.sr_channel_selection = true\nspucch.set = [{ n1_subslot = [0, 2] }]",
            "spucch.set[0].n1_subslot",
            "a list of 4",
        ),
        (
            "variants.sr_bundling = true\nspucch.sr.n1_subslot = [0]",
            "spucch.sr.n1_subslot",
            "a list of 2",
        ),
        (
            "variants.consecutive_resources = 2\nspucch = { set = [{ n1_subslot = [0] }], sr.n1_subslot = [8] }",
            "spucch.set[0].n1_subslot",
            "index 0 twice",
        ),
        ("scell = [{ variants = {} }]\n[[scell]]", "scell[0].variants", "whole UE"),
    ] {
        let error = check(FDD, &format!("{SUBSLOT}\n{keys}")).unwrap_err();
        assert!(
            error.key() == format!("ue[0].{key}") && error.to_string().contains(words),
            "{error}"
        );
    }
}

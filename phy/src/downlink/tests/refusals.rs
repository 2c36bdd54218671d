//! One fault at a time, put into scenarios that are otherwise valid.

use toml::Table;

use super::{CASES, check};
use crate::config::{Scenario, UeDownlink};

type Applies = fn(&Scenario, &UeDownlink) -> bool;

const ANY: Applies = |_, _| true;
const FDD: Applies = |scenario, _| scenario.cell.tdd.is_none();
const TDD: Applies = |scenario, _| scenario.cell.tdd.is_some();
const CRS_MODES: Applies = |_, ue| ue.short_modes.iter().flatten().all(|mode| !mode.has_dmrs());
const MODE_10: Applies = |_, ue| ue.mode == 10;

/// Where it applies, the fault, the key that is blamed, and a part of the reason.
#[rustfmt::skip]
const FAULTS: &[(Applies, &str, &str, &str)] = &[
    (ANY, "cell.id = 504", "cell.id", "0 to 503"),
    (ANY, "cell.antennas = 5", "cell.antennas", "to 4"),
    (FDD, "cell.mbsfn_subframes = [4]", "cell.mbsfn_subframes[0]", "1, 2, 3, 6, 7, 8"),
    (TDD, "cell.mbsfn_subframes = [2]", "cell.mbsfn_subframes[0]", "= 2"),
    (FDD, "cell = { mbsfn_subframes = [1], cfi = 3 }", "cell.cfi", "Tables 6.7-1"),
    (TDD, "ue.dl_tti = 'subslot'", "ue[0].dl_tti", "TDD has no subslots"),
    (ANY, "ue = { dl_tti = 'slot', ul_tti = 'subslot' }", "ue[0].ul_tti", "\"slot\""),
    (ANY, "ue.tm = 7", "ue[0].tm", "1, 2, 3, 4, 6, 8, 9, 10"),
    (FDD, "ue.tm = 8", "ue[0].tm", "tdd"),
    (|scenario, _| scenario.cell.carrier.ports == 1, "ue.tm = 4", "ue[0].tm", "cell.ports"),
    (ANY, "ue.tm_mbsfn = 4", "ue[0].tm_mbsfn", "9, 10"),
    (ANY, "ue.allocation_type = 1", "ue[0].allocation_type", "0, 2"),
    (ANY, "ue.tbs_index_alt = ['26A']", "ue[0].tbs_index_alt", "33B"),
    (ANY, "ue.category = 6", "ue[0].category", "1 to 5"),
    (ANY, "ue.l1_reuse = [2, 2]", "ue[0].l1_reuse", "[0, 2]"),
    (ANY, "ue.pdcch_candidates = [0, 0, 3, 0]", "ue[0].pdcch_candidates", "up to 2"),
    (ANY, "ue.pdcch_candidates = [6, 6, 1, 0]", "ue[0].pdcch_candidates", "in all"),
    (FDD, "ue.srs_in_dci = true", "ue[0].srs_in_dci", "tdd"),
    (CRS_MODES, "ue.semi_open_loop = true", "ue[0].semi_open_loop", "9 or 10"),
    (CRS_MODES, "ue.wideband_prg = true", "ue[0].wideband_prg", "9 or 10"),
    (CRS_MODES, "ue.dmrs_scrambling_ids = [1, 2]", "ue[0].dmrs_scrambling_ids", "to be 10"),
    (MODE_10, "ue.dmrs_scrambling_ids = [1]", "ue[0].dmrs_scrambling_ids", "2 values"),
    (MODE_10, "ue.max_layers = 8", "ue[0].max_layers", "2, 4"),
    (MODE_10, "ue.dmrs_diversity = 'on'", "ue[0].dmrs_diversity", "4_layer"),
    (ANY, "ue.repetitions = { max = 5 }", "ue[0].repetitions.max", "4, 6"),
    (ANY, "ue.repetitions = { scheduled = 6 }", "ue[0].repetitions.scheduled", "1, 2, 3, 4"),
    (FDD, "ue.semi_static_cfi = [1, 1]", "ue[0].semi_static_cfi", "tdd"),
    (|scenario, _| scenario.cell.layouts(1).all(|first| first.cfi() != 1), "ue.semi_static_cfi = 1", "ue[0].semi_static_cfi", "cell.cfi"),
    (ANY, "ue.csi_rs = [{ ports = 8 }]", "ue[0].csi_rs[0].ports", "1, 2, 4"),
    (|scenario, _| scenario.cell.antennas < 4, "ue.csi_rs = [{ ports = 4 }]", "ue[0].csi_rs[0].ports", "cell.antennas"),
    (FDD, "ue.csi_rs = [{ ports = 1, config = 20 }]", "ue[0].csi_rs[0].config", "in TDD"),
    (ANY, "ue.csi_rs = [{ ports = 1, config = 0 }]", "ue[0].csi_rs[0].subframe_config", "missing"),
    (ANY, "ue.csi_rs = [{ ports = 1, config = 0, subframe_config = 1, scrambling_id = 1 }, { ports = 1, config = 0, subframe_config = 11, scrambling_id = 2 }]", "ue[0].csi_rs[1].config", "shares"),
    (ANY, "ue.zp_csi_rs = [{ configs = [10], subframe_config = 0 }]", "ue[0].zp_csi_rs[0].configs[0]", "0 to 9"),
    (ANY, "ue.spdcch_set = [{ prbs = [0, 1, 2] }]", "ue[0].spdcch_set[0].prbs", "too few"),
    (ANY, "ue.spdcch_set = [{ prbs = [1, 2], reference = 'dmrs' }]", "ue[0].spdcch_set[0].prbs", "whole pairs"),
    (ANY, "ue.spdcch_set = [{ prbs = [0, 1], reference = 'dmrs', symbols = 1 }]", "ue[0].spdcch_set[0].symbols", "CRS sets"),
    (ANY, "ue.spdcch_set = [{ prbs = [0, 1, 2, 3], subframe_type = 'mbsfn' }]", "ue[0].spdcch_set[0].subframe_type", "dmrs"),
    (ANY, "ue.spdcch_set = [{ prbs = [0, 1, 2, 3] }, { prbs = [0, 1, 2, 3] }, { prbs = [0, 1, 2, 3] }]", "ue[0].spdcch_set", "allowed: 2"),
    (ANY, "ue.spdcch_set = [{ prbs = [0, 1, 2, 3, 4, 5], reference = 'dmrs', candidates = [6, 6, 0, 0] }, { prbs = [0, 1, 2, 3] }]", "ue[0].spdcch_set", "candidates over"),
];

#[test]
fn an_invalid_configuration_is_refused_with_its_reason() {
    for (applies, fault, key, reason) in FAULTS {
        let cases = CASES.iter().filter(|case| applies(&case.bare, &case.bare.ues[0].downlink));
        let refuse = |case: &super::Case| {
            let mut table: Table = case.text.parse().unwrap();
            for (name, keys) in fault.parse::<Table>().unwrap() {
                let target = if name == "ue" { &mut table["ue"][0] } else { &mut table["cell"] };
                target.as_table_mut().unwrap().extend(keys.as_table().unwrap().clone());
            }
            let error = Scenario::new(&table.try_into().unwrap()).map(drop).expect_err(fault);
            assert!(error.key() == *key && error.to_string().contains(reason), "{fault}: {error}");
        };
        assert!(cases.map(refuse).count() > 0, "{fault}");
    }
}

/// A subslot entry in subframe 1 of a 25-PRB cell, with a block of `bits`.
fn entry(tti: usize, dci: &str, bits: usize) -> String {
    format!(
        "[[downlink]]\nsubframe = 1\ntti = {tti}\nrnti = 61\ncontrol.level = 1\n\
         dci = {{ rbg = '0001', {dci} }}\npayload = '{}'\n",
        "00".repeat(bits / 8)
    )
}

#[test]
fn an_entry_that_the_standard_does_not_allow_is_refused_with_its_reason() {
    const SET: &str = "spdcch_set = [{ prbs = [0, 1, 2, 3] }]";
    let [one, four, absent] = ["", ", antenna_ports = 7", ", dmrs_absent = 1"]
        .map(|more| format!("format = '7-1F'{more}"));
    let repeated = "format = '7-1A', repetitions = 1";
    for (cell, ue, entries, reason) in [
        ("", format!("tm = 4\n{SET}"), entry(1, "format = '7-1C', precoding = 10", 32), "reserved"),
        ("", format!("tm = 6\n{SET}"), entry(1, "format = '7-1D', precoding = 5", 32), "no report"),
        ("", format!("tm = 9\n{SET}"), entry(1, &four, 32), "max_layers"),
        ("", format!("tm = 9\nmax_layers = 4\n{SET}"), entry(1, &four, 32), "cell.antennas = 4"),
        (
            "antennas = 4",
            format!("tm = 9\nmax_layers = 4\n{SET}"),
            entry(1, &four, 136) + &entry(2, &four, 136),
            "running",
        ),
        ("", format!("tm = 9\n{SET}"), entry(2, &absent, 32), "subslot before"),
        (
            "",
            format!("tm = 9\n{SET}"),
            entry(1, &one, 32) + &entry(2, &absent, 32) + &entry(3, &absent, 32),
            "subslot before",
        ),
        (
            "",
            "tm = 9\nspdcch_set = [{ prbs = [0, 1, 2, 3, 20], rate_matching = 'm2' }]".into(),
            entry(1, &one, 32),
            "undefined",
        ),
        (
            "",
            "spdcch_set = [{ prbs = [0, 1], reference = 'dmrs' }]".into(),
            entry(1, "format = '7-1A'", 32),
            "only a PDSCH with DMRS",
        ),
        ("mbsfn_subframes = [1]", SET.into(), entry(1, "format = '7-1A'", 32), "no tm_mbsfn"),
        (
            "mbsfn_subframes = [1]",
            format!("tm_mbsfn = 9\n{SET}"),
            entry(1, &one, 32),
            "does not apply",
        ),
        ("", format!("repetitions = {{}}\n{SET}"), entry(5, repeated, 32), "past cell.subframes"),
        (
            "",
            format!("repetitions = {{}}\n{SET}"),
            entry(1, repeated, 32) + &entry(2, repeated, 32),
            "still receiving",
        ),
        (
            "",
            format!("repetitions.mcs_restriction = true\n{SET}"),
            entry(1, &format!("{repeated}, mcs = 16"), 32),
            "mcs_restriction",
        ),
    ] {
        let text = format!(
            "[cell]\nid = 1\nn_rb = 25\nports = 2\nsubframes = 2\n{cell}\n[[ue]]\nrnti = 61\ndl_tti = 'subslot'\n{ue}\n{entries}"
        );
        let error = check(&text).map(drop).expect_err(reason).to_string();
        assert!(error.starts_with("downlink[") && error.contains(reason), "{reason}: {error}");
    }
}

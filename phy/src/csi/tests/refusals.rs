//! What `[ue.csi]` may not say.

use super::*;

#[test]
fn each_transmission_mode_has_the_reporting_modes_of_the_standard() {
    let (with_pmi, without) = ("1-1 1-2 2-2 3-1 3-2", "1-0 2-0 3-0");
    let all = "1-0 1-1 1-2 2-0 2-2 3-0 3-1 3-2";
    let rs = |ports| {
        format!(
            "csi_rs = [{{ ports = {ports}, config = 0, subframe_config = 1 }}]; zp_csi_rs = [{{ configs = [1], subframe_config = 1 }}]"
        )
    };
    for (tm, ports, expected) in [
        (2, 2, without),
        (3, 2, without),
        (4, 2, with_pmi),
        (5, 2, "1-1 3-1"),
        (6, 2, with_pmi),
        (7, 2, without),
        (8, 2, all),
        (9, 2, all),
        (9, 1, without),
        (10, 2, all),
        (10, 1, without),
    ] {
        let allows = |mode: &&str| {
            let ue = format!("legacy_tm = {tm}; {}; csi.legacy_mode = '{mode}'", rs(ports));
            check("n_rb = 25; ports = 2", &ue).is_ok()
        };
        assert_eq!(all.split(' ').filter(allows).collect::<Vec<_>>().join(" "), expected, "{tm}");
    }
}

#[test]
fn a_bad_table_is_refused_by_name() {
    let ten = "tm = 10; csi_rs = [{ ports = 2, config = 0, subframe_config = 1 }]; zp_csi_rs = [{ configs = [1], subframe_config = 1 }]";
    let two = format!("{ten}; csi.process = [{{}}, {{}}]");
    let three = format!("{ten}; csi.process = [{{}}, {{}}, {{}}]");
    for (cell, ue, expected) in [
        ("", "csi.mode = '3-1'", "csi.mode = \"3-1\": allowed: \"1-0\", \"2-0\", \"3-0\""),
        ("", "tm = 4; tm_mbsfn = 9; csi = {}", "csi.mode: none suits transmission modes [4, 9]"),
        ("", "tm = 10; csi = {}", "csi: needs a csi_rs and a zp_csi_rs table"),
        ("", &format!("{ten}; semi_open_loop = true; csi.mode = '1-1'"), "csi.mode = \"1-1\""),
        ("", "tm = 4; csi.codebook_subset = '1111'", "6 of the digits 0 and 1"),
        ("", "tm = 4; rx_antennas = 1; csi.codebook_subset = '000011'", "must allow a precoder"),
        ("", "csi.codebook_subset = '11'", "csi.codebook_subset: needs transmission mode 3"),
        ("", "dl_tti = 'subframe'; csi.legacy_mode = '1-0'", "csi.legacy_mode: needs dl_tti"),
        ("", "csi.offset_db = 3", "csi.offset_db = 3: allowed: -2, 0, 2"),
        ("", "csi.p_c = 0", "csi.p_c: needs transmission mode 9 or 10"),
        ("", "tm = 9; csi.p_c = 16", "csi.p_c = 16: allowed: -8 to 15"),
        ("", "csi.max_updates = 0", "csi.max_updates = 0: allowed: 1 to 32"),
        ("", "csi.period_ms = -1", "csi.period_ms = -1"),
        ("", "tm = 9; csi.process = [{}]", "csi.process: allowed: up to 4 tables"),
        ("", &format!("{ten}; csi.process = [{{ csi_im = 1 }}]"), "process[0].csi_im = 1"),
        ("", &format!("{two}; csi.max_processes = 1"), "csi.max_processes = 1: is below the 2"),
        ("", &format!("{two}; csi.legacy_max_processes = 1"), "csi.legacy_max_processes = 1"),
        ("", "csi.sets = [[0]]", "with an [[scell]]"),
        ("[[scell]]", "csi.sets = [[0, 2]]", "csi.sets[0][1] = 2: allowed: 0 to 1"),
        ("[[scell]]", &format!("{three}; csi.sets = [[1], [0, 1]]"), "csi.sets[1] = [0, 1]"),
        ("[[scell]]; pucch_group = 'secondary'", "csi.sets = [[0, 1]]", "of one PUCCH group"),
        ("[[scell]]; n_rb = 6", "csi = {}", "ue[0].scell[0].csi: needs n_rb = 15 or more"),
        ("", "error_target = 0.0", "error_target = 0.0: allowed: 0.001 to 0.5"),
    ] {
        let refusal = check(&format!("n_rb = 25; ports = 2; {cell}"), ue).unwrap_err().to_string();
        assert!(refusal.contains(expected), "{refusal}");
    }
}

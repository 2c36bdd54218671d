use crate::config::Scenario;

fn scenario(power: &str, rest: &str) -> Result<Scenario, String> {
    let ue = "[cell]\nid = 1\nn_rb = 25\n[[ue]]\nrnti = 100\ndl_tti = 'subslot'";
    let text = format!("{ue}\n[ue.power]\n{power}\n{rest}");
    Scenario::new(&toml::from_str(&text).unwrap()).map_err(|error| error.to_string())
}

#[test]
fn the_defaults_aim_at_unit_power_whatever_alpha_is() {
    for (table, p0_dbm) in [("", -100.0), ("alpha = 0.7", -73.0), ("alpha = 0", -10.0)] {
        let power = scenario(table, "").unwrap().ues[0].power.clone().unwrap();
        assert_eq!((power.p0_pusch_dbm, power.pusch_target_dbm), (p0_dbm, -100.0));
    }
}

#[test]
fn values_that_rrc_cannot_signal_are_refused_by_name() {
    for (table, message) in [
        ("max_power_dbm = 34", "max_power_dbm = 34: allowed: -30 to 33"),
        ("alpha = 0.3", "alpha = 0.3: allowed: 0.0, 0.4, 0.5"),
        (
            "preamble_target_dbm = -99",
            "preamble_target_dbm = -99: allowed: -120 to -90 in steps of 2",
        ),
        ("srs_offset_db = 1", "srs_offset_db = 1.0: allowed: -10.5 to 28.5 in steps of 1.5"),
        ("delta_mcs = true\nsrs_offset_db = 1.5", "srs_offset_db = 1.5: allowed: -3 to 28"),
        ("headroom_period_ms = nan", "headroom_period_ms = NaN: allowed: 10.0,"),
        ("delta_f.subslot_4_tbcc = 18", "delta_f.subslot_4_tbcc = 18: allowed: 10 to 17"),
        ("delta_f.subslot_3 = 5", "delta_f.subslot_3: unknown format; allowed: pucch_1,"),
        ("delta_txd.spucch_1a = -1", "delta_txd.spucch_1a = -1: allowed: -2 to 0 in steps of 2"),
        ("p0_sps_dbm = -90", "p0_sps_dbm: needs a [ue.sps.uplink] table"),
        ("tpc_pusch = {}", "tpc_pusch.rnti: missing"),
        ("tpc_pusch = { rnti = 100 }", "tpc_pusch.rnti = 100: a UE has it"),
        ("tpc_pusch = { rnti = 99, index = 13 }", "tpc_pusch.index = 13: allowed: 1 to 12"),
        ("accumulation = false\ntpc_pusch.rnti = 99", "tpc_pusch: needs accumulation"),
        ("tpc_pusch.rnti = 99\ntpc_pucch.rnti = 99", "tpc_pucch.rnti = 99: it would serve"),
    ] {
        let error = scenario(table, "").unwrap_err();
        assert!(error.starts_with(&format!("ue[0].power.{message}")), "{error}");
    }
}

#[test]
fn tables_are_checked_against_each_other() {
    let other = |place| format!("[[ue]]\nrnti = 101\ndl_tti = 'slot'\npower.tpc_pusch = {place}");
    let beside = |place| scenario("tpc_pusch.rnti = 99", &other(place));
    assert!(beside("{ rnti = 99, index = 2 }").is_ok());
    assert!(beside("{ rnti = 99 }").unwrap_err().contains("its index is taken"));
    assert!(beside("{ rnti = 99, format = '3A' }").unwrap_err().contains("formats 3 and 3A"));
    let error = scenario("", "[[ue.scell]]\npower.ramping_step_db = 2\n[[scell]]").unwrap_err();
    assert!(error.starts_with("ue[0].scell[0].power.ramping_step_db: belongs to"), "{error}");
}

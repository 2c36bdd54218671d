use super::require_link;
use crate::config::{ConfigError, Scenario};
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::{Allocations, Channel, Grant, is_sr_occasion, pusch_prbs};

fn check(prbs: usize, rest: &str) -> Result<Scenario, ConfigError> {
    Scenario::new(&toml::from_str(&format!("[cell]\nid = 1\nn_rb = {prbs}\n{rest}")).unwrap())
}

fn ues(count: usize) -> String {
    (1..=count).map(|rnti| format!("[[ue]]\ndl_tti = 'subslot'\nrnti = {rnti}\n")).collect()
}

fn entry(rnti: usize, tti: usize, channel: &str, rest: &str) -> String {
    format!("[[uplink]]\nsubframe = 0\ntti = {tti}\nrnti = {rnti}\nchannel = {channel:?}\n{rest}\n")
}

fn pusch(tti: usize, fields: &str) -> String {
    entry(1, tti, "spusch", &format!("grant = {{ format = \"7-0A\", {fields} }}"))
}

#[track_caller]
fn assert_refused(text: &str, message: &str) {
    let error = check(25, text).expect_err(message).to_string();
    assert!(error.starts_with(message), "{error}");
}

#[test]
fn bad_tables_are_refused_with_key_value_and_range() {
    assert_refused(
        "uplink = { delta_pucch_shift = 3, n_cs_an = 4 }",
        "cell.uplink.n_cs_an = 4: allowed: 0, 3, 6",
    );
    assert_refused(
        "uplink.srs = { subframe_config = 0, bandwidth_config = 1 }",
        "cell.uplink.srs.bandwidth_config = 1: allowed: 2 to 7",
    );
    for (table, message) in [
        (
            "spucch.set = [{ n1_subslot = [0, 12] }]",
            "spucch.set[0].n1_subslot = [0, 12]: allowed: indices on",
        ),
        (
            "spucch.set = [{ n1_subslot = [600] }]",
            "spucch.set[0].n1_subslot[0] = 600: allowed: 0 to 599",
        ),
        ("spucch.set = [{ n1_subslot = [3, 3] }]", "spucch.set[0].n1_subslot = [3, 3]: allowed"),
        ("pucch.n2 = 0", "pucch.n2 = 0: needs cell.uplink.n_rb_cqi"),
        ("pucch.n3 = [0, 250]", "pucch.n3[1] = 250: allowed: 0 to 249"),
        ("pucch.sr.config_index = 158", "pucch.sr.config_index = 158: allowed: 0 to 157"),
        ("spucch.set = [{ n3 = 550 }]", "spucch.set[0].n3 = 550: allowed: 0 to 249"),
        ("spucch.set = [{ n3 = 5 }]", "spucch.set[0].n3 = 5: needs ul_tti = \"slot\""),
        ("spucch.sr.config_index = 123", "spucch.sr.config_index = 123: allowed: 0 to 122"),
        ("spusch.beta_ack_index = [1]", "spusch.beta_ack_index = [1]: allowed: a list of 2"),
        ("pusch.beta_cqi_index = 1", "pusch.beta_cqi_index = 1: allowed: 2 to 15"),
    ] {
        assert_refused(&(ues(1) + table), &format!("ue[0].{message}"));
    }
}

#[test]
fn bad_entries_are_refused_with_key_value_and_range() {
    let plain = "rb_start = 0, rb_count = 4, mcs = 0";
    let pattern = |tti, pattern| pusch(tti, &format!("{plain}, dmrs_pattern = {pattern}"));
    let ack = "harq_ack_bits = 1\nsend.harq_ack = \"1\"";
    for (entries, message) in [
        (entry(3, 0, "spucch", ""), "[0].rnti = 3: allowed: that of a [[ue]], [1, 2]"),
        (entry(1, 6, "spucch", ""), "[0].tti = 6: allowed: 0 to 5"),
        (entry(1, 0, "spucch", ""), "[0].harq_ack_bits = 0: an SPUCCH needs"),
        (entry(1, 1, "spucch", "harq_ack_bits = 185"), "[0].harq_ack_bits = 185: the format and"),
        (entry(1, 0, "pucch", "harq_ack_bits = 23"), "[0].harq_ack_bits = 23: the format and"),
        (entry(1, 0, "pucch", "cqi_bits = 4"), "[0].cqi_bits = 4: needs pucch.n2"),
        (
            entry(1, 0, "spucch", "harq_ack_bits = 2\nsend.harq_ack = \"1\""),
            "[0].send.harq_ack = \"1\"",
        ),
        (entry(1, 0, "spucch", "harq_ack_bits = 1\nsend.sr = true"), "[0].send.sr = true: needs"),
        (pusch(0, "rb_start = 0, rb_count = 6, mcs = 0"), "[0].grant.rb_count = 6: allowed: 4, 8,"),
        (pusch(0, "rb_start = 8, rb_count = 20, mcs = 0"), "[0].grant.rb_start = 8: allowed: 0, 4"),
        (pusch(0, "rb_start = 0, rb_count = 4, mcs = 30"), "[0].grant.mcs = 30: needs `initial`"),
        (
            pusch(0, plain) + "send.payload = \"00\"",
            "[0].send.payload: has 2 hex digits; allowed: 4 hex digits",
        ),
        (pattern(0, 2), "[0].grant.dmrs_pattern = 2: allowed: 0, 1"),
        (pattern(1, 2), "[0].grant.dmrs_pattern = 2: needs an earlier grant"),
        (pattern(2, 1) + &pattern(1, 3), "[0].grant.dmrs_pattern = 1: the subslot before"),
        (pattern(0, 0) + &pattern(0, 1), "[1].tti = 0: uplink[0] has this UE"),
        (
            pusch(0, plain) + "send.payload = \"0000\"\n" + &entry(2, 0, "spucch", ack),
            "[1]: collides with uplink[0] on PRB 0 of symbol 1",
        ),
    ] {
        assert_refused(&(ues(2) + &entries), &format!("uplink{message}"));
    }
}

#[test]
fn a_retransmission_keeps_the_first_size_and_the_latest_modulation() {
    let entries = pusch(0, "rb_start = 0, rb_count = 16, mcs = 4")
        + &pusch(5, "rb_start = 0, rb_count = 4, mcs = 14")
        + "initial = { mcs = 4, rb_count = 16, data_symbols = 2 }\n"
        + &pusch(1, "rb_start = 0, rb_count = 4, mcs = 29").replace("subframe = 0", "subframe = 1")
        + "initial = { mcs = 4, rb_count = 16, data_symbols = 2 }\n";
    let scenario = check(25, &(ues(1) + &entries)).unwrap();
    let Channel::Pusch { initial, .. } = scenario.uplink[2].occasion.channel else { panic!() };
    assert_eq!(initial.map(|initial| (initial.mcs, initial.latest_mcs)), Some((4, 14)));
}

#[test]
fn assigned_resources_do_not_clash() {
    let named = "spucch.set = [{ n1_subslot = [1, 7] }]";
    let slots =
        &*[7, 8, 9].map(|rnti| format!("[[ue]]\ndl_tti = 'slot'\nrnti = {rnti}\n")).concat();
    for (prbs, count, last_table, free) in [
        (50, 1, "", 1..49),
        (50, 16, named, 9..41),
        (25, 16, "", 4..21),
        (15, 16, "", 3..12),
        (6, 4, "", 1..5),
        (25, 4, slots, 4..21),
        (25, 2, "spucch.two_ports_format1 = true", 2..23),
    ] {
        let scenario = check(prbs, &(ues(count) + last_table)).unwrap();
        assert_eq!(require_link(&scenario), Ok(()));
        assert_eq!(pusch_prbs(&scenario.cell, &scenario.ues), free);
    }
    for (count, key) in [(16, "cell.n_rb"), (19, "ue[18].spucch")] {
        assert_eq!(require_link(&check(6, &ues(count)).unwrap()).unwrap_err().key(), key);
    }
}

#[test]
fn sr_occasions_follow_the_table() {
    let occasions = |table: &str| {
        let scenario = check(25, &(ues(2) + table)).unwrap();
        let due = |&index: &usize| {
            is_sr_occasion(
                &scenario.ues[1],
                Tti::new(Subframe::of_frame(7), TtiLength::Subslot, index),
            )
        };
        (0..60).filter(due).take(3).collect::<Vec<_>>()
    };
    assert_eq!(occasions(""), [1, 7, 13]);
    assert_eq!(occasions("spucch.sr.config_index = 12"), [2, 7, 12]);
    assert_eq!(occasions("spucch.sr.config_index = 122"), [59]);
}

#[test]
fn a_link_needs_resources_of_its_own() {
    let link = |table: &str| {
        let scenario = check(25, &(ues(1) + table)).unwrap();
        require_link(&scenario).map_err(|error| error.key().to_owned())
    };
    assert_eq!(link("ul_tm = 2\n[[ue]]\ndl_tti = 'slot'\nrnti = 2"), Ok(()));
    assert_eq!(link("spucch.sr.n1_subslot = [0]"), Err("ue[0].spucch".to_owned()));
    let sr = "spucch.sr.n1_subslot = [0, 6]";
    assert_eq!(
        link(&format!("{sr}\n[[ue]]\ndl_tti = 'subslot'\nrnti = 2\n{sr}")),
        Err("ue[1].spucch".to_owned())
    );
}

#[test]
fn grants_count_from_the_offset_only_above_15_prbs() {
    for (prbs, lowest) in [(6, 0), (15, 0), (25, 2), (100, 2)] {
        let Scenario { cell, ues, .. } =
            check(prbs, &(ues(1) + "spusch.allocation_offset = 2")).unwrap();
        let (allocations, layouts) = (
            Allocations::new(&cell, &ues[0]),
            &ues[0].downlink.short_modes[0].as_ref().unwrap().formats[1],
        );
        let zeros = Grant::unpack(&layouts[0].unpack(0).unwrap()).unwrap();
        assert_eq!(zeros.rb_start, lowest, "{prbs} PRBs");
        for blocks in allocations.all() {
            let grant = Grant { rb_start: blocks.start, rb_count: blocks.len(), ..zeros };
            assert!(grant.pack(&layouts[0]).is_some(), "{blocks:?} of {prbs} PRBs");
        }
    }
}

//! The open loop (TS 36.213 §5.1.1.1, §5.1.2.1, §5.1.3.1, §6.1).

use super::*;

#[test]
fn a_pusch_of_any_length_has_the_same_formula() {
    let keys = "power = { p0_pusch_dbm = -80, alpha = 0.8 }";
    for (name, tti) in [("subframe", subframe(9)), ("slot", slot(9, 1)), ("subslot", subslot(9, 2))]
    {
        // 10 log 20 − 80 + 0.8 × 90.
        assert_near(send(&mut amplifier(name, keys), pusch(tti, 20)).power_dbm, 5.01);
    }
    let mut amplifier = amplifier("subslot", "sps.uplink.interval = 6\npower.p0_sps_dbm = -94");
    assert_near(send(&mut amplifier, persistent(pusch(subslot(9, 0), 4))).power_dbm, 2.02);
}

#[test]
fn the_defaults_give_unit_amplitude_as_does_a_ue_without_the_table() {
    for keys in ["power = {}", ""] {
        assert_near(amplifier("slot", keys).allot(&[pusch(slot(9, 0), 8)])[0].unwrap(), 1.0);
    }
}

#[test]
fn power_keeps_between_the_limits() {
    let sent = |p0_dbm| {
        let keys = format!("power = {{ p0_pusch_dbm = {p0_dbm}, max_power_dbm = 20 }}");
        let sent = send(&mut amplifier("subframe", &keys), pusch(subframe(9), 1));
        [sent.wanted_dbm, sent.power_dbm].map(f32::round)
    };
    assert_eq!([sent(-60), sent(-134)], [[30.0, 20.0], [-44.0, -40.0]]);
}

#[test]
fn the_rate_offset_goes_by_bits_per_element() {
    let sent = |name, keys, tti, mcs| {
        let keys = format!("power.delta_mcs = true\n{keys}");
        let grant = Grant { rb_start: 8, rb_count: 4, mcs, ..Grant::default() };
        send(&mut amplifier(name, &keys), granted(tti, grant)).power_dbm
    };
    // 680 bits and a CRC on 48 × 12 elements: 10 log (2^(1.25 × 704 / 576) − 1) = 2.75.
    assert_near(sent("subframe", "", subframe(9), 10), -3.98 + 2.75);
    // Half of 256 bits rounds to 136, on 48 × 6 elements: 10 log (2^(1.25 × 160 / 288) − 1) = −2.09.
    assert_near(sent("slot", "", slot(9, 0), 4), -3.98 - 2.09);
    assert_near(sent("slot", "ul_tm = 2", slot(9, 0), 4), -3.98);
}

/// What a control channel has above P0 + PL.
fn above_p0(name: &str, keys: &str, sending: Sending) -> f32 {
    let keys = format!("power.p0_pucch_dbm = -110\n{keys}");
    send(&mut amplifier(name, &keys), sending).power_dbm + 20.0
}

#[test]
fn short_formats_1_count_their_bits_and_the_long_ones_do_not() {
    let keys = "power.delta_f = { slot_1 = -1, slot_1a = 2, slot_1b = 7 }";
    for (bits, sr, db) in [(0, true, -1.0), (1, false, 2.0), (1, true, 2.5), (2, true, 8.0)] {
        assert_near(above_p0("slot", keys, pucch(slot(9, 0), bits, sr)), db);
    }
    let beside_block = Sending { beside_block: true, ..pucch(slot(9, 0), 1, true) };
    assert_near(above_p0("slot", keys, beside_block), 2.0);

    // Subslot 0 has three symbols, and subslot 1 two.
    let keys = "power.delta_f = { subslot_1_1a = 9, subslot_1b = 13 }";
    for (index, bits, db) in [(0, 1, 9.0), (1, 1, 9.0), (0, 2, 13.5), (1, 2, 13.5)] {
        assert_near(above_p0("subslot", keys, pucch(subslot(9, index), bits, false)), db);
    }
    for (bits, db) in [(1, 0.0), (2, 5.0)] {
        let sending = pucch(subframe(9), bits, true);
        assert_near(above_p0("subframe", "power.delta_f.pucch_1b = 5", sending), db);
    }
}

#[test]
fn format_3_counts_what_was_received_and_more_gently_on_two_ports() {
    let offsets = "power.delta_f.slot_3 = 4\npower.delta_txd.spucch_3 = -2";
    let sending = Sending { answers: 6, ..pucch(slot(9, 0), 9, true) };
    let one = format!("{offsets}\nspucch.set = [{{ n3 = 10 }}]");
    assert_near(above_p0("slot", &one, sending), 4.0 + 6.0 / 2.0);
    let set = "{ n3 = 10, port1.n3 = 11 }";
    let two = format!("{offsets}\nspucch = {{ two_ports_format3 = true, set = [{set}] }}");
    assert_near(above_p0("slot", &two, sending), 4.0 - 2.0 + 6.0 / 3.0);

    for (bits, db) in [(11, 2.0 + 10.0 / 2.0), (13, 2.0 + 12.0 / 3.0)] {
        assert_near(above_p0("subframe", "pucch.n3 = [10]", pucch(subframe(9), bits, false)), db);
    }
}

#[test]
fn format_4_goes_by_its_width_its_code_and_its_bits_per_element() {
    let keys = "power.delta_f = { slot_4_rm = 14, slot_4_tbcc = 11 }
                spucch.set = [{ n4 = { rb_start = 4, rb_count = 2 } }]";
    // Two PRBs have 24 × 5 elements, since each hop has a DMRS. 23 bits and more have a CRC of 8.
    assert_near(above_p0("slot", keys, pucch(slot(9, 0), 11, true)), 3.01 + 14.0 - 10.43);
    assert_near(above_p0("slot", keys, pucch(slot(9, 0), 40, false)), 3.01 + 11.0 - 3.83);
}

#[test]
fn an_srs_follows_the_long_pusch() {
    let keys = "srs.config_index = 0\npower.srs_offset_db = 4.5
                [cell.uplink.srs]\nsubframe_config = 0\nbandwidth_config = 2";
    let mut amplifier = amplifier("subslot", keys);
    amplifier.grant(0, subframe(9), 3);
    amplifier.grant(0, subslot(9, 0), 0);
    let srs = Occasion::new(subframe(10), RNTI, Channel::Srs { aperiodic: false });
    // Its 40 PRBs add 16.02 dB.
    assert_near(send(&mut amplifier, Sending::new(0, srs)).power_dbm, 4.5 + 16.02 - 10.0 + 3.0);
}

#[test]
fn random_access_ramps_up_and_starts_the_loops() {
    let keys = "power = { preamble_target_dbm = -104, ramping_step_db = 4, delta_msg3_db = 6 }";
    let mut amplifier = amplifier("subslot", keys);
    amplifier.grant(0, subframe(1), 3);
    for (count, dbm) in [(1, -14.0), (21, -10.0), (41, -6.0)] {
        assert_near(amplifier.preamble(Subframe(count)).1.unwrap().power_dbm, dbm);
    }
    // Command 2 of Table 6.2-1 is −2 dB, so f(0) = g(0) = 8 − 2.
    let grant = Grant { rb_count: 2, tpc: 2, in_response: true, ..Grant::default() };
    let first = amplifier.first_message(&granted(subframe(51), grant).occasion).1.unwrap();
    assert_near(first.power_dbm, 3.01 - 104.0 + 6.0 + 90.0 + 6.0);
    for next in [pusch(subframe(60), 1), pusch(subslot(61, 0), 4), pucch(subslot(62, 0), 1, false)]
    {
        assert_near(send(&mut amplifier, next).adjustment_db, 6.0);
    }
    assert_near(amplifier.preamble(Subframe(81)).1.unwrap().power_dbm, -14.0);
}

#[test]
fn a_ramp_beyond_the_limit_does_not_enter_the_loops() {
    let mut amplifier = amplifier("subslot", "power = { max_power_dbm = 0, ramping_step_db = 6 }");
    (0..5).for_each(|count| _ = amplifier.preamble(Subframe(20 * count + 1)));
    let grant = Grant { rb_count: 1, tpc: 3, in_response: true, ..Grant::default() };
    // Without the ramp of 24 dB, the PUSCH would have −10 dBm and the PUCCH −15.
    let first = amplifier.first_message(&granted(subframe(91), grant).occasion).1.unwrap();
    assert_near(first.adjustment_db, 10.0);
    assert_near(send(&mut amplifier, pucch(subslot(99, 0), 1, false)).adjustment_db, 15.0);
}

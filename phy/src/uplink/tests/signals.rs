//! PRACH and SRS. No outside vector has them, so their waveforms are compared with the formulas.

use std::f64::consts::{PI, TAU};

use super::*;
use crate::Bandwidth;
use crate::uplink::prach::Prach;

/// Two UEs with an entry each in every fifth subframe, of which the second UE is silent.
fn one_of_two(cell: &str, [first, second]: [&str; 2], channel: &str) -> Scenario {
    let entries = (0..8).flat_map(|turn| {
        [(61, "\nsend = {}"), (62, "")].map(|(rnti, send)| {
            format!(
                "[[uplink]]\nsubframe = {}\nrnti = {rnti}\nchannel = '{channel}'{send}\n",
                5 * turn + 1
            )
        })
    });
    let ues = format!(
        "[[ue]]\nrnti = 61\ndl_tti = 'slot'\n{first}\n[[ue]]\nrnti = 62\ndl_tti = 'slot'\n{second}"
    );
    scenario(
        &format!("id = 9\nsubframes = 38\n{cell}"),
        &format!("{ues}\n{}", entries.collect::<String>()),
    )
}

#[track_caller]
fn assert_measured(scenario: &Scenario, air: Air, tolerance_us: f64) {
    let events = air.events(scenario);
    assert_eq!(events.len(), 16);
    for event in events {
        assert_eq!(event["dtx"], event["rnti"] == 62, "{event} {air:?}");
        if event["rnti"] == 61 {
            assert!(
                (event["delay_us"].as_f64().unwrap() - air.delay_us).abs() < tolerance_us,
                "{event} {air:?}"
            );
            assert!(
                air.snr_db > 10.0
                    || (event["snr_db"].as_f64().unwrap() - f64::from(air.snr_db)).abs() < 4.0,
                "{event} {air:?}"
            );
        }
    }
}

#[test]
fn a_preamble_is_the_sum_of_clause_5_7_3() {
    // Preamble 10 is the second shift of the second root: logical number 23, which is u = 838.
    let (prach, bandwidth) =
        (Prach { subframes: 0, first_prb: 4, root: 22, zone: 93 }, Bandwidth::new(15).unwrap());
    let waveform = prach.waveform(SimdLevel::detect(), bandwidth, 10);
    assert_eq!(waveform.len(), (3168 + 24576) / 8);
    for index in [0, 1, 395, 396, 2000, 3467] {
        let (mut re, mut im, time) = (0.0, 0.0, (index as f64 - 396.0) / 3.84e6);
        for (k, n) in (0..839 * 839).map(|pair| (f64::from(pair / 839), pair % 839)) {
            let shifted = f64::from((n + 93) % 839);
            let sequence =
                -PI * 838.0 * shifted * (shifted + 1.0) / 839.0 - TAU * f64::from(n) * k / 839.0;
            let phase = sequence + TAU * (k + 7.0 + 12.0 * (48.0 - 90.0 + 0.5)) * 1250.0 * time;
            (re, im) = (re + phase.cos(), im + phase.sin());
        }
        let expected = Complex32::new(re as f32, im as f32) * (72_f32.sqrt() / 839.0);
        assert!((waveform[index] - expected).norm() < 0.01, "{} for {expected}", waveform[index]);
    }
}

#[test]
fn a_preamble_is_found_with_its_delay_and_its_neighbour_is_not() {
    for (prbs, zone) in [(6, 11), (25, 11), (75, 0)] {
        let cell = format!(
            "n_rb = {prbs}\nprach = {{ config_index = 6, zero_correlation_zone = {zone} }}"
        );
        let scenario = one_of_two(&cell, ["", ""], "prach");
        for (antennas, snr_db, delay_us, gain) in
            [(1, 40.0, 0.0, 1e-3), (2, -8.0, 66.67, 1.0), (4, 0.0, 25.0, 1e3)]
        {
            assert_measured(&scenario, Air { antennas, snr_db, delay_us, gain, ..Air::STILL }, 0.5);
        }
    }
}

#[test]
fn an_srs_is_found_with_its_delay_and_its_neighbours_are_not() {
    let cell = "n_rb = 50\nuplink = { sequence_hopping = true, srs = { subframe_config = 4, bandwidth_config = 0 } }";
    for (own, other) in [
        ("bandwidth = 0", "cyclic_shift = 4"),
        ("bandwidth = 1, hopping_bandwidth = 0", "comb = 1"),
    ] {
        let ues = [own, other].map(|keys| format!("srs = {{ config_index = 3, {keys} }}"));
        let scenario = one_of_two(cell, [&ues[0], &ues[1]], "srs");
        for (antennas, snr_db, delay_us, gain) in
            [(1, 5.0, 0.0, 1e-3), (2, -3.0, 1.953, 1.0), (4, 0.0, -0.521, 1e3)]
        {
            assert_measured(&scenario, Air { antennas, snr_db, delay_us, gain, ..Air::STILL }, 0.3);
        }
    }
}

#[test]
fn a_hopping_srs_covers_its_band_in_the_order_of_the_clause() {
    let cell = "id = 1\nn_rb = 50\nuplink.srs = { subframe_config = 0, bandwidth_config = 0 }";
    let ue = "[[ue]]\nrnti = 61\ndl_tti = 'slot'\nsrs = { config_index = 0, bandwidth = 3, hopping_bandwidth = 0 }";
    let resource = scenario(cell, ue).ues[0].srs.periodic.unwrap();
    let starts = (0..24)
        .flat_map(|subframe| resource.instances(Subframe(subframe)))
        .map(|one| one.prbs.start);
    assert_eq!(starts.collect::<Vec<_>>(), [1, 25, 13, 37, 5, 29, 17, 41, 9, 33, 21, 45]);
}

#[test]
fn a_request_in_a_subframe_is_answered_a_subframe_sooner_with_n_plus_3() {
    let cell = "id = 1\nn_rb = 25\nduplex = 'tdd'\ntdd_config = 1\nspecial_subframe = 7\nsubframes = 12\n\
                uplink.srs = { subframe_config = 1, bandwidth_config = 3 }";
    // The chances after the request are subframes 6, 7 and 11.
    for (processing, answer) in [("n+3", 7), ("n+4", 11)] {
        let grant = format!(
            "[[ue]]\nrnti = 61\ndl_tti = 'subframe'\nprocessing = '{processing}'\n\
             srs_in_dci = true\naperiodic_srs.config_index = 1\n\
             [[downlink]]\nsubframe = 4\nrnti = 61\ncontrol.level = 2\n\
             dci = {{ format = '0', rb_start = 0, rb_count = 4, srs_request = 1 }}"
        );
        let events = Air::STILL.events(&scenario(cell, &grant));
        assert!(
            events.len() == 1 && events[0]["subframe"] == answer && events[0]["dtx"] == false,
            "{events:?}"
        );
    }
}

#[test]
fn a_request_in_a_slot_is_answered_at_the_first_chance_four_slots_on() {
    let cell = "id = 1\nn_rb = 25\nduplex = 'tdd'\ntdd_config = 1\nspecial_subframe = 7\nsubframes = 12\n\
                uplink.srs = { subframe_config = 1, bandwidth_config = 3 }";
    let grant = |subframe| {
        format!(
            "[[ue]]\nrnti = 61\ndl_tti = 'slot'\nsrs_in_dci = true\naperiodic_srs = {{ config_index = 1 }}\n\
             [[downlink]]\nsubframe = {subframe}\ntti = 1\nrnti = 61\ncontrol.level = 2\n\
             dci = {{ format = '7-0A', rb_start = 0, rb_count = 4, srs_request = 1 }}"
        )
    };
    // The chances are the first symbol of UpPTS, and subframes 2 and 7.
    for (request, answer, symbol) in [(0, 2, 13), (4, 6, 12), (5, 7, 13), (6, 11, 12)] {
        let scenario = scenario(cell, &grant(request));
        let events = Air::STILL.events(&scenario);
        assert!(
            events.len() == 1 && events[0]["subframe"] == answer && events[0]["dtx"] == false,
            "{events:?}"
        );
        assert_eq!(
            scenario.ues[0].srs.aperiodic.unwrap().instances(Subframe(answer))[0].symbol,
            symbol
        );
    }
}

#[test]
fn an_srs_gives_way_where_the_clause_says() {
    let refusal = |together: bool, other: &str| {
        let text = format!(
            "[cell]\nid = 1\nn_rb = 25\nuplink.n_rb_cqi = 1\n\
             uplink.srs = {{ subframe_config = 0, bandwidth_config = 3, simultaneous_ack_nack = {together} }}\n\
             [[ue]]\nrnti = 61\ndl_tti = 'slot'\nsrs.config_index = 0\naperiodic_srs.config_index = 0\n\
             [[uplink]]\nsubframe = 0\nrnti = 61\nchannel = 'srs'\nsend = {{}}\n\
             [[uplink]]\nsubframe = 0\nrnti = 61\n{other}"
        );
        Scenario::new(&toml::from_str(&text).unwrap()).err().map(|error| error.to_string())
    };
    let ack =
        |slot| format!("channel = 'spucch'\ntti = {slot}\nharq_ack_bits = 1\nsend.harq_ack = '1'");
    assert_eq!(refusal(true, &ack(1)).or(refusal(false, &ack(0))), None);
    for (together, other, reason) in [
        (false, &*ack(1), "gives way to HARQ-ACK"),
        (true, "channel = 'aperiodic_srs'\nsend = {}", "gives way to an aperiodic"),
        (true, "channel = 'pucch'\ncqi_bits = 4\nsend.cqi = '1001'", "gives way to PUCCH format 2"),
    ] {
        let error = refusal(together, other).unwrap();
        assert!(error.starts_with("uplink[0].send") && error.contains(reason), "{error}");
    }
}

#[test]
fn a_ues_own_srs_and_identities_leave_the_pusch_of_a_response_alone() {
    let cell = "id = 1\nn_rb = 50\nuplink.srs = { subframe_config = 0, bandwidth_config = 7 }";
    let plain = "[[ue]]\nrnti = 61\ndl_tti = 'slot'";
    let own = format!("{plain}\nsrs.config_index = 0\nspusch.virtual_cell_id = 77");
    let [plain, own] = [plain, &own].map(|ue| scenario(cell, ue));
    let shape = |scenario: &Scenario, in_response| {
        let grant = Grant { rb_start: 4, rb_count: 3, in_response, ..Grant::default() };
        let tti = Tti::new(Subframe(0), TtiLength::Subframe, 0);
        let pusch = Transmission::new(&scenario.cell, &scenario.ues[0], tti, &grant, None).unwrap();
        (pusch.data_symbol_count(), format!("{pusch:?}"))
    };
    // The PUSCH lies outside the cell's SRS band.
    assert_eq!((shape(&plain, false).0, shape(&own, false).0), (12, 11));
    assert_eq!(shape(&plain, true), shape(&own, true));
}

use crate::common::{self, stti};
use crate::{DIRECTIONS, Folder, assert_delivers, number};

#[test]
fn the_built_in_link_fills_a_clean_channel() {
    let summary = stti("link --snr 30 --channel awgn --duration 400ms --json", &[]).summary();
    assert_delivers(&summary, 2000.0);
    assert!(
        number(&summary["downlink"]["throughput_bps"]) > 15e6
            && number(&summary["uplink"]["throughput_bps"]) > 5e6
    );
    assert!((number(&summary["harq_rtt_us"]) - 1333.3).abs() < 1.0, "{summary}");
}

#[test]
fn harq_repairs_a_fading_channel_and_a_seed_repeats() {
    let run = |seed| {
        let summary = stti(
            &format!("link --snr 12 --channel eva30 --duration 200ms --seed {seed} --json"),
            &[],
        )
        .summary();
        assert_delivers(&summary, 800.0);
        assert!(
            DIRECTIONS
                .iter()
                .all(|direction| number(&summary[direction]["retransmissions"]) > 20.0)
        );
        DIRECTIONS.map(|direction| summary[direction].clone())
    };
    let first = run(1);
    assert!(first == run(1) && first != run(2));
}

#[test]
fn each_timeline_has_its_round_trip() {
    for (delay, standard) in [(4, true), (6, true), (8, true), (12, false)] {
        let folder = Folder::new(&format!(
            "cell = {{ id = 9, n_rb = 15 }}\nue = [{{ rnti = 5, dl_tti = 'subslot', processing = 'n+{delay}' }}]"
        ));
        let summary = folder
            .stti("link scenario.toml --snr 10 --channel epa5 --duration 200ms --json")
            .summary();
        assert_delivers(&summary, 300.0);
        assert!(
            (number(&summary["harq_rtt_us"]) - f64::from(delay) * 1e3 / 3.0).abs() < 5.0,
            "{summary}"
        );
        assert_eq!(summary["standard"], standard);
    }
}

#[test]
fn every_bandwidth_and_port_count_carries_data() {
    for (prbs, ports, cfi) in [(6, 1, 1), (15, 4, 3), (25, 2, 2), (75, 1, 1), (100, 4, 2)] {
        let cell = format!("cell = {{ id = {prbs}, n_rb = {prbs}, ports = {ports}, cfi = {cfi} }}");
        let folder = Folder::new(&format!(
            "{cell}\nue = [{{ rnti = 70, dl_tti = 'subslot', allocation_type = {} }}]",
            ports & 2
        ));
        assert_delivers(
            &folder
                .stti("link scenario.toml --snr 20 --channel etu70 --duration 100ms --json")
                .summary(),
            150.0,
        );
    }
}

#[test]
fn every_transmission_mode_carries_data() {
    for (cell, ue, least_bps) in [
        ("ports = 1", "tm = 1", 8e6),
        ("ports = 4", "tm = 2", 7e6),
        ("ports = 2", "tm = 3", 12e6),
        ("ports = 4", "tm = 4, rx_antennas = 4, mcs_table = '256qam'", 20e6),
        ("ports = 2", "tm = 6", 7e6),
        (
            "ports = 2, antennas = 4",
            "tm = 9, max_layers = 4, rx_antennas = 4, dmrs_precoder = 'random'",
            10e6,
        ),
        (
            "ports = 2",
            "tm = 10, wideband_prg = true, csi_rs = [{ ports = 2, config = 0, subframe_config = 2 }]",
            5e6,
        ),
        (
            "ports = 2, mbsfn_subframes = [1, 2, 7]",
            "tm = 4, tm_mbsfn = 9, semi_open_loop = true",
            7e6,
        ),
        ("ports = 2", "tm = 3, semi_static_cfi = 2, repetitions.scheduled = 3", 2.5e6),
    ] {
        let folder = Folder::new(&format!(
            "cell = {{ id = 4, n_rb = 25, {cell} }}\nue = [{{ rnti = 70, dl_tti = 'subslot', {ue} }}]"
        ));
        let summary = folder
            .stti("link scenario.toml --snr 25 --channel eva30 --duration 200ms --json")
            .summary();
        assert_delivers(&summary, 250.0);
        assert!(number(&summary["downlink"]["throughput_bps"]) > least_bps, "{ue}: {summary}");
    }
}

#[test]
fn the_ue_corrects_large_oscillator_errors() {
    let folder = Folder::new(
        "cell = { id = 3, n_rb = 25, ports = 2 }\nue = [{ rnti = 70, dl_tti = 'subslot' }]",
    );
    for errors in [
        "--cfo 100k --clock-error 120",
        "--cfo -100k --clock-error 120",
        "--cfo 52k --clock-error -120",
    ] {
        assert_delivers(
            &folder
                .stti(&format!("link scenario.toml --snr 20 --duration 150ms {errors} --json"))
                .summary(),
            600.0,
        );
    }
}

#[test]
fn ues_with_different_timelines_share_a_cell() {
    let ues = [(11, 4), (12, 8), (13, 6)].map(|(rnti, delay)| {
        format!("{{ rnti = {rnti}, dl_tti = 'subslot', processing = 'n+{delay}' }}")
    });
    let folder =
        Folder::new(&format!("cell = {{ id = 3, n_rb = 25, cfi = 2 }}\nue = [{}]", ues.join(", ")));
    let ues = folder.stti("link scenario.toml --snr 20 --duration 200ms --json").ok().events("ue");
    assert_eq!(ues.len(), 3);
    ues.iter().for_each(|ue| assert_delivers(ue, 200.0));
}

#[test]
fn a_slot_ue_is_served_where_the_control_of_subslots_leaves_it_no_group() {
    let folder = Folder::new(
        "cell = { id = 3, n_rb = 25 }\nue = [{ rnti = 70, dl_tti = 'subslot' }, { rnti = 900, dl_tti = 'slot' }]",
    );
    let ues = folder.stti("link scenario.toml --snr 20 --duration 200ms --json").ok().events("ue");
    assert_eq!(ues.len(), 2);
    ues.iter().for_each(|ue| assert_delivers(ue, 60.0));
}

#[test]
fn four_ues_at_different_distances_and_levels_get_their_timing_advance() {
    let ues = [
        (11, "subslot", 10_000, -8),
        (12, "subslot", 30, 6),
        (13, "slot", 4000, 0),
        (14, "slot", 7700, -4),
    ];
    let tables = ues.map(|(rnti, length, distance, gain)| {
        let srs = format!("srs = {{ config_index = 2, cyclic_shift = {} }}", 2 * (rnti - 11));
        format!("{{ rnti = {rnti}, dl_tti = '{length}', distance_m = {distance}, gain_db = {gain}, {srs} }}")
    });
    let srs =
        "uplink.srs = { subframe_config = 3, bandwidth_config = 2, simultaneous_ack_nack = true }";
    let folder = Folder::new(&format!(
        "cell = {{ id = 3, n_rb = 50, ports = 2, {srs} }}\nue = [{}]",
        tables.join(", ")
    ));
    let found = folder
        .stti("link scenario.toml --snr 18 --channel eva30 --duration 450ms --json")
        .ok()
        .events("ue");
    assert_eq!(found.len(), 4);
    for (ue, (_, _, distance, _)) in found.iter().zip(ues) {
        assert_delivers(ue, 100.0);
        let there_and_back = 2.0 * f64::from(distance) / 299.79 * 30.72;
        assert!((number(&ue["timing_advance_ts"]) - there_and_back).abs() < 40.0, "{ue}");
        assert!(number(&ue["timing_commands"]) >= 1.0, "{ue}");
    }
}

#[test]
fn slots_and_uplink_layers_carry_data() {
    for (ue, round_trip_us, least_bps) in [
        ("dl_tti = 'slot'", 4000.0, 6e6),
        ("dl_tti = 'subslot', ul_tm = 2", 1333.3, 9e6),
        ("dl_tti = 'slot', ul_tm = 2, ul_ports = 4, spusch.enable_256qam = true", 4000.0, 20e6),
    ] {
        let folder = Folder::new(&format!(
            "cell = {{ id = 3, n_rb = 25, rx_antennas = 4 }}\nue = [{{ rnti = 70, {ue} }}]"
        ));
        let summary = folder
            .stti("link scenario.toml --snr 25 --channel epa5 --duration 200ms --json")
            .summary();
        assert_delivers(&summary, 280.0);
        assert!((number(&summary["harq_rtt_us"]) - round_trip_us).abs() < 5.0, "{summary}");
        assert!(number(&summary["uplink"]["throughput_bps"]) > least_bps, "{ue}: {summary}");
    }
}

#[test]
fn a_recorded_link_replays_in_both_directions() {
    let folder = Folder::new(
        "cell = { id = 8, n_rb = 25, ports = 2 }\nue = [{ rnti = 70, dl_tti = 'subslot' }]",
    );
    let live = folder
        .stti(
            "link scenario.toml --snr 8 --channel eva30 --duration 120ms --record scenario --json",
        )
        .summary();
    // The scenario that was read is not the one that gets replaced.
    assert!(!std::fs::read_to_string(&folder.scenario).unwrap().contains("uplink"));
    for (direction, flag) in [("downlink", ""), ("uplink", "--uplink")] {
        let replay = folder
            .stti(&format!(
                "decode scenario-{direction} --config scenario-entries.toml {flag} --json"
            ))
            .summary();
        let (counts, delivered) = (&replay["rntis"][0], number(&live[direction]["delivered"]));
        let replayed = number(&counts["crc_ok"]) - number(&counts["repeats"]);
        assert!(
            delivered > 300.0 && (replayed - delivered).abs() <= 0.01 * delivered,
            "{replay} {live}"
        );
    }
}

#[test]
fn the_simd_level_can_be_capped_and_people_get_a_table() {
    let folder =
        Folder::new("cell = { id = 8, n_rb = 6 }\nue = [{ rnti = 70, dl_tti = 'subslot' }]");
    let mut command = common::command();
    let run = common::run(
        command
            .env("STTI_SIMD", "scalar")
            .args(["link", "--duration", "70ms"])
            .arg(&folder.scenario),
    )
    .ok();
    assert!(
        run.stdout.contains("(wall clock, scalar)") && run.stdout.contains("Mbit/s"),
        "{}",
        run.stdout
    );
    assert_eq!(folder.stti("link scenario.toml --snr -30 --duration 60ms").status, Some(1));
}

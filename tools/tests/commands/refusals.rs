use crate::Folder;
use crate::common::Run;

#[track_caller]
pub fn assert_refused(run: Run, words: &[&str]) {
    assert!(
        run.status == Some(2) && words.iter().all(|word| run.stderr.contains(word)),
        "{words:?}: {}",
        run.stderr
    );
}

fn generate(cell: &str, ue: &str, rest: &str) -> Run {
    let folder = Folder::new(&format!(
        "[cell]\nid = 1\nn_rb = 25\n{cell}\n[[ue]]\nrnti = 61\ndl_tti = 'subslot'\n{ue}\n{rest}"
    ));
    let run = folder.stti("generate scenario.toml -o carrier");
    assert_eq!(folder.root.path().join("carrier.sigmf-data").exists(), run.status == Some(0));
    run
}

#[test]
fn a_bad_value_is_named_with_its_key_and_what_is_allowed() {
    assert_refused(generate("ports = 3", "", ""), &["scenario.toml", "cell.ports = 3", "1, 2, 4"]);
    assert_refused(generate("cfi = [1, 4]", "", ""), &["cell.cfi[1] = 4", "1 to 3"]);
    assert_refused(
        generate("cfi = 1\nphich_duration = 'extended'", "", ""),
        &["cell.cfi = 1", "[3]"],
    );
    assert_refused(
        generate("duplex = 'tdd'\ntdd_config = 1\nspecial_subframe = 4", "", ""),
        &["ue[0].dl_tti", "slot"],
    );
    assert_refused(generate("", "processing = 'n+2'", ""), &["ue[0].processing = \"n+2\"", "n+6"]);
    assert_refused(generate("", "p_a = -2", ""), &["ue[0].p_a = -2", "-4.77"]);
    assert_refused(generate("", "tm = 2", ""), &["ue[0].tm = 2", "cell.ports"]);
    assert_refused(generate("", "tmode = 2", ""), &["tmode", "dl_tti"]);
    assert_refused(generate("sfn = 'one'", "", ""), &["sfn", "one"]);
    assert_refused(
        generate("", "", "[[ue.spdcch_set]]\nprbs = [0, 1, 2, 25]"),
        &["spdcch_set[0].prbs[3] = 25", "0 to 24"],
    );
    let crowded = "[[ue.spdcch_set]]\nprbs = [0, 1, 2, 3, 4, 5, 6, 7]\ncandidates = [6, 1, 0, 0]";
    assert_refused(generate("", "", crowded), &["7 candidates", "allowed: 6"]);
}

#[test]
fn a_bad_entry_is_refused() {
    let entry = |dci: &str, payload: &str| {
        format!(
            "[[downlink]]\nsubframe = 0\ntti = 1\nrnti = 61\ncontrol.level = 1\ndci = {{ format = '7-1A', {dci} }}\npayload = '{payload}'\n"
        )
    };
    let good = entry("rbg = '0100'", "abcdef");
    generate("", "", &good).ok();
    assert_refused(generate("", "", &good.repeat(2)), &["downlink[1].control", "overlaps"]);
    assert_refused(
        generate("", "", &entry("rbg = '0100'", "abcd")),
        &["downlink[0].payload", "24 bits"],
    );
    assert_refused(
        generate("", "", &entry("rbg = '010'", "abcdef")),
        &["dci.rbg = \"010\"", "4 digits"],
    );
    assert_refused(
        generate("", "", &entry("rbg = '0100', harq = 16", "abcdef")),
        &["dci.harq = 16", "0 to 15"],
    );
    assert_refused(
        generate("", "", &entry("rbg = '0100', dai = 1", "abcdef")),
        &["dci.dai", "spucch_resource"],
    );
    assert_refused(
        generate("", "", &entry("rbg = '0100', mcs = 29", "abcdef")),
        &["dci.mcs = 29", "earlier DCI"],
    );
}

#[test]
fn what_is_not_built_is_refused_by_name() {
    let folder = Folder::new(
        "cell = { id = 1, n_rb = 25, ports = 2 }\nue = [{ rnti = 61, dl_tti = 'subframe', tm = 4 }]",
    );
    assert_refused(folder.stti("link scenario.toml"), &["ue[0].tm", "not implemented"]);
    assert_refused(folder.stti("link --realtime --record run"), &["--realtime", "--record"]);
    assert_refused(folder.stti("decode x --pcap y"), &["--pcap", "not implemented"]);
}

#[test]
fn what_only_sample_time_has_is_refused_on_the_wall_clock() {
    let radio = "scenario.toml --device driver=none --dl-freq 1G --ul-freq 1G --tx-gain 0";
    let tdd = "duplex = 'tdd'\ntdd_config = 1\nspecial_subframe = 4";
    for (cell, rest, key) in [
        ("", "traffic.model = 'poisson'", "ue[0].traffic"),
        ("", "[[scell]]", "scell"),
        (tdd, "", "cell.duplex"),
    ] {
        let folder = Folder::new(&format!(
            "[cell]\nid = 1\nn_rb = 25\n{cell}\n[[ue]]\nrnti = 61\ndl_tti = 'slot'\n{rest}"
        ));
        for command in ["enb", "ue"] {
            assert_refused(folder.stti(&format!("{command} {radio}")), &[key, "on a radio"]);
        }
        if cell != tdd {
            assert_refused(folder.stti("link scenario.toml --realtime"), &[key, "--realtime"]);
        }
    }
}

#[test]
fn bad_traffic_and_conditions_are_refused() {
    for (keys, words) in [
        ("model = 'burst'", ["traffic.model = \"burst\"", "poisson"]),
        ("model = 'poisson', packet_size = 0", ["traffic.packet_size = 0", "1 to 1000000"]),
        (
            "model = 'poisson', uplink.packet_interval_ms = nan",
            ["uplink.packet_interval_ms", "0.01"],
        ),
        ("packet_size = 40", ["traffic.packet_size = 40", "periodic"]),
        (
            "model = 'poisson', uplink = { model = 'none', packet_size = 9 }",
            ["uplink.packet_size", "periodic"],
        ),
    ] {
        assert_refused(generate("", &format!("traffic = {{ {keys} }}"), ""), &words);
    }
    let folder = Folder::new("cell = { id = 1, n_rb = 6 }");
    for (flags, allowed) in [
        ("--traffic poisson,none,full", "periodic"),
        ("--packet-size 40", "--traffic"),
        ("--packet-interval 0 --traffic poisson", "10us"),
        ("--lose-dci 1.5", "0 to 1"),
        ("--loss-step 10dB", "DB@TIME"),
        ("--loss-step 10dB@3s", "--duration"),
        ("--loss-step 150@1s --loss-step 150@1s:uplink", "200 dB"),
        ("--snr-ramp 20:5 --snr 3", "--snr"),
        ("--trace 10ms --realtime", "--realtime"),
        ("--compare --record run", "--record"),
    ] {
        let flag = flags.split(' ').next().unwrap();
        assert_refused(folder.stti(&format!("link {flags}")), &[flag, allowed]);
    }
    assert_refused(folder.stti("link scenario.toml --compare"), &["[[ue]]"]);
    assert_refused(
        folder.stti("generate scenario.toml -o x --carrier 1"),
        &["--carrier 1", "allowed"],
    );
}

#[test]
fn bad_arguments_and_files_are_refused() {
    let folder = Folder::new("format_version = 2");
    assert_refused(folder.stti("link scenario.toml"), &["format_version = 2", "later"]);
    assert_refused(folder.stti("link absent.toml"), &["absent.toml"]);
    assert_refused(folder.stti("link --duration 0"), &["--duration", "1ms"]);
    assert_refused(folder.stti("link --channel rician"), &["--channel", "eva30"]);
    assert_refused(folder.stti("decode scenario.toml"), &["scenario.toml", "--format"]);
    assert_refused(
        folder.stti("decode scenario.toml --format cu8 --rate 250k"),
        &["0.25 Msps", "1.08"],
    );
    assert_refused(folder.stti("decode scenario.toml --uplink"), &["--config"]);
}

#[test]
#[cfg(not(feature = "soapy"))]
fn a_build_without_soapysdr_says_how_to_get_it() {
    let folder = Folder::new("12345678");
    for command in [
        "probe",
        "record -o capture --freq 1GHz --rate 1.92M",
        "play scenario.toml --format cu8 --rate 1.92M --freq 1GHz --tx-gain 0",
    ] {
        let run = folder.stti(&format!("{command} --device driver=uhd"));
        assert_refused(run, &["no SoapySDR", "libsoapysdr-dev", "--features soapy"]);
    }
    assert!(!folder.root.path().join("capture.sigmf-data").exists());
}

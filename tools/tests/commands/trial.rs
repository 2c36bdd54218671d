//! The stations of a trial where no radio is needed.

use crate::{Folder, number};

const SMALL: &str =
    "cell = { id = 8, n_rb = 6, cfi = 2 }\nue = [{ rnti = 70, dl_tti = 'subslot' }]";

#[test]
#[cfg(all(unix, feature = "zeromq"))]
fn two_processes_hold_a_link_over_zeromq() {
    let folder = Folder::new(SMALL);
    let run = |end, sends, hears| {
        let flags = "--dl-freq 2.68G --ul-freq 2.56G --tx-gain 0 --duration 250ms --json";
        let device = format!("driver=zmq,tx_port=ipc://{sends},rx_port=ipc://{hears}");
        folder.stti(&format!("{end} scenario.toml {flags} --device {device}")).summary()
    };
    let (enb, ue) = std::thread::scope(|scope| {
        let enb = scope.spawn(|| run("enb", "down", "up"));
        let ue = run("ue", "up", "down");
        (enb.join().unwrap(), ue)
    });
    for (end, heard) in [(&enb, "uplink"), (&ue, "downlink")] {
        assert!(number(&end[heard]["delivered"]) > 200.0 && end[heard]["corrupt"] == 0, "{end}");
        assert!(end["late"] == 0 && end["pace"] == "lock-step", "{end}");
    }
}

#[test]
fn a_real_time_link_never_runs_ahead_of_the_wall_clock() {
    // On a busy machine the UE may be too slow to find the cell, so only the books are checked.
    let run = Folder::new(SMALL).stti("link scenario.toml --realtime --duration 600ms --json");
    assert!(matches!(run.status, Some(0 | 1)), "{}", run.stderr);
    let summary = &run.events("summary")[0];
    let [air_s, wall_s, bursts] =
        ["air_s", "wall_s", "bursts"].map(|name| number(&summary["realtime"][name]));
    assert!(air_s == 0.6 && wall_s >= 0.599, "{summary}");
    assert!(bursts > 0.0 && number(&summary["late"]) <= bursts, "{summary}");
    assert!(summary["downlink"]["corrupt"] == 0 && summary["uplink"]["corrupt"] == 0, "{summary}");
}

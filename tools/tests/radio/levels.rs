//! What a base station by itself gives its radio to send.

use std::iter::zip;

use stti_dsp::Complex32;

use crate::harness::Radio;
use crate::{CARRIERS, Folder, assert_near, number, scenario, station};

#[test]
fn a_minimal_driver_sends_a_cell_that_decodes() {
    let (folder, radio) = (Folder::new(&scenario(25, 4)), Radio::new("minimal", "").saving());
    let flags = format!("{CARRIERS} --tx-gain 20 --rx-gain 20 --duration 100ms");
    let run = folder.stti(&format!("enb scenario.toml --device {} {flags} --json", radio.args()));
    assert_eq!(run.ok().event("device")["pace"], "lock-step");
    let journal = radio.journal();
    journal.assert_released();
    let rates = journal.all("setSampleRate");
    assert!(rates.len() == 2 && rates.iter().all(|set| set.get::<f64>("value") == 7.68e6));
    assert_eq!(journal.count("late") + journal.count("underflow"), 0);

    let sent = radio.sent_path();
    let words = format!("decode {} --format cf32 --rate 7.68M --json", sent.display());
    let cell = folder.stti(&words).ok().event("cell");
    assert!(cell["cell_id"] == 123 && cell["n_rb"] == 25, "{cell}");
    // The file starts with silence, and frame 0 with the first write.
    let frames = (1024.0 - number(&cell["sfn"])) % 1024.0;
    let first = journal.all("write")[0].get::<f64>("time");
    assert_near(&cell["frame_start"], first - 76_800.0 * frames, 1.0);
    assert_near(&cell["cfo_hz"], 0.0, 5.0);
}

#[test]
fn peaks_fit_by_default_and_are_held_and_counted_without_the_back_off() {
    let folder = Folder::new(&scenario(15, 10));
    // This driver wraps whatever exceeds full scale.
    let send = |flags| {
        let radio = Radio::new("lime", "").saving();
        let flags = format!("--pace lock-step --duration 50ms {flags}");
        let summary = folder.stti(&station("enb", &radio, &flags)).ok().event("summary");
        (radio.sent(), number(&summary["radio"]["clipped_sent"]))
    };
    let peak = |sample: &Complex32| sample.re.abs().max(sample.im.abs());
    let ((clean, none), (loud, clipped)) = (send(""), send("--back-off -5"));
    let highest = clean.iter().map(peak).fold(0.0, f32::max);
    assert!(none == 0.0 && (0.2..1.0).contains(&highest), "{none} clipped, peak {highest}");

    assert_eq!(clean.len(), loud.len());
    for (clean, loud) in zip(&clean, &loud) {
        let [re, im] = [clean.re, clean.im].map(|part| (10.0 * part).clamp(-1.0, 1.0));
        assert!((loud - Complex32::new(re, im)).norm() < 2e-3, "{clean} became {loud}");
    }
    let beyond = clean.iter().filter(|sample| peak(sample) > 0.1).count() as f64;
    assert!(beyond > 1000.0 && (clipped - beyond).abs() <= 2.0, "{clipped} of {beyond}");
}

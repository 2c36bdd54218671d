//! What `decode` makes of other people's recordings, and of those from an imperfect receiver.

use std::f64::consts::{PI, TAU};
use std::fs;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::Value;
use stti_dsp::Complex32;

use crate::harness::{self, PERSONALITIES, Radio};
use crate::{Folder, assert_near, number};

const SUBSLOTS: &str = "cell = { id = 77, n_rb = 15, subframes = 60, cfi = 2 }
                        ue = [{ rnti = 70, dl_tti = 'subslot', dl_mcs = 9 }]";
const RATE_HZ: f64 = 3.84e6;

/// The value between the samples, by a windowed sinc that owes nothing to the product's resampler.
fn interpolate(samples: &[Complex32], position: f64) -> Complex32 {
    let weighted = |index: usize| {
        let x = PI * (index as f64 - position) + 1e-9;
        samples[index] * (x.sin() / x * (x / 16.0).cos().powi(2)) as f32
    };
    (position as usize - 7..=position as usize + 8).map(weighted).sum()
}

fn ci16(samples: impl IntoIterator<Item = Complex32>) -> Vec<u8> {
    let parts = samples.into_iter().flat_map(|sample| [sample.re, sample.im]);
    parts.flat_map(|part| ((part * 32767.0) as i16).to_le_bytes()).collect()
}

fn turn(cycles: f64) -> Complex32 {
    Complex32::cis((TAU * cycles.fract()) as f32)
}

#[test]
fn a_foreign_recording_decodes_once_described_and_a_failure_names_the_remedy() {
    let folder = Folder::new(SUBSLOTS);
    let carrier = folder.carrier(-20.0);
    let sent = folder.stti("decode carrier --config scenario.toml --json").ok().payloads();
    // 5 Msps, from the middle of a subframe and between two samples, with I and Q exchanged.
    let positions = (0..).map(|index| 13_456.3 + f64::from(index) * RATE_HZ / 5e6);
    let positions = positions.take_while(|position| position + 9.0 < carrier.len() as f64);
    let samples = positions.map(|position| interpolate(&carrier, position));
    let exchanged = samples.map(|sample| Complex32::new(sample.im, sample.re));
    fs::write(folder.path("foreign.bin"), ci16(exchanged)).unwrap();

    let decode = |flags| folder.stti(&format!("decode foreign.bin --json {flags}"));
    let run = decode("--format ci16 --rate 5M --swap-iq --config scenario.toml").ok();
    let (cell, heard) = (run.event("cell"), run.payloads());
    assert_eq!((&cell["cell_id"], &cell["sfn"]), (&77.into(), &1.into()));
    assert_near(&cell["frame_start"], (38_400.0 - 13_456.3) * 5e6 / RATE_HZ, 2.0);
    assert!(heard.len() > sent.len() * 8 / 10, "{} of {}", heard.len(), sent.len());
    assert!(sent.windows(heard.len()).any(|stretch| stretch == heard));

    for (flags, status, remedy) in [
        ("--rate 5M --swap-iq", 2, "--format"),
        ("--format ci16 --swap-iq", 2, "--rate"),
        ("--format ci16 --rate 5M", 1, "--swap-iq"),
        ("--format ci16 --rate 4M --swap-iq", 1, "--rate"),
        ("--format ci8 --rate 5M --swap-iq", 1, "--format"),
    ] {
        let run = decode(flags);
        assert!(
            run.status == Some(status) && run.events("cell").is_empty(),
            "{flags}: {}",
            run.stdout
        );
        assert!(run.stderr.contains(remedy), "{flags}: {}", run.stderr);
    }
}

#[test]
fn every_cell_is_listed_by_strength_and_no_other() {
    // The last two share a PSS. The carriers differ as those of free-running radios do.
    let cells = [(301, -20.0, 5000, 300.0), (17, -23.0, 11_111, -900.0), (500, -25.0, 700, 0.0)];
    let mut sum = vec![Complex32::ZERO; 120 * 1920];
    for (id, level_db, delay, offset_hz) in cells {
        let scenario = format!("cell = {{ id = {id}, n_rb = 6, subframes = 120 }}");
        let carrier = Folder::new(&scenario).carrier(level_db);
        for (time, (total, sample)) in sum[delay..].iter_mut().zip(carrier).enumerate() {
            *total += sample * turn(offset_hz / 1.92e6 * time as f64);
        }
    }
    let folder = Folder::new("");
    fs::write(folder.path("cells.bin"), ci16(sum)).unwrap();
    let found =
        folder.stti("decode cells.bin --format ci16 --rate 1.92M --json").ok().events("cell");
    assert_eq!(found.len(), cells.len(), "{found:?}");
    for (cell, (id, _, delay, offset_hz)) in found.iter().zip(cells) {
        assert_eq!(cell["cell_id"], id);
        assert_near(&cell["frame_start"], delay as f64, 1.0);
        assert_near(&cell["cfo_hz"], offset_hz, 50.0);
    }
}

#[test]
fn silence_noise_and_tones_hold_no_cell() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(5);
    let folder = Folder::new("");
    for (noise, dc, tone) in [(0.0, 0.0, 0.0), (0.2, 0.0, 0.0), (0.01, 0.5, 0.0), (0.01, 0.1, 0.5)]
    {
        let mut part = || random.random_range(-1.0..1.0);
        let sample = |time| {
            Complex32::new(part(), part()) * noise + dc + turn(f64::from(time) * 0.047) * tone
        };
        fs::write(folder.path("none.bin"), ci16((0..200 * 1920).map(sample))).unwrap();
        let run = folder.stti("decode none.bin --format ci16 --rate 1.92M --json");
        assert!(run.status == Some(1) && run.events("cell").is_empty(), "{}", run.stdout);
    }
}

/// The decoded blocks of a recording, each with the subframe in which it lies.
fn blocks(folder: &Folder, name: &str) -> Vec<(i64, Value)> {
    let run = folder.stti(&format!("decode {name} --config scenario.toml --json")).ok();
    let good = run.events("downlink").into_iter().filter(|block| block["crc_ok"] == true);
    good.map(|block| (number(&block["subframe"]) as i64, block["payload"].clone())).collect()
}

/// Records the folder's carrier through a radio. Returns the blocks that were sent since the
/// recording began and those that it holds, both by the carrier's subframes.
fn record(folder: &Folder, driver: &str, script: &str, flags: &str) -> [Vec<(i64, Value)>; 2] {
    let radio = Radio::new(driver, script).hearing(&folder.carrier(-20.0));
    let tuning = "--freq 2.68GHz --rate 3.84M --duration 60ms --pace lock-step";
    folder.stti(&format!("record -o heard --device {} {tuning} {flags}", radio.args())).ok();
    let [mut sent, mut heard] = ["carrier", "heard"].map(|name| blocks(folder, name));
    // Starting the radio uses up its first few milliseconds.
    sent.drain(..sent.iter().position(|block| block.1 == heard[0].1).unwrap());
    let missed = sent[0].0 - heard[0].0;
    assert!(sent[0].0 <= 10, "the first block is of subframe {}", sent[0].0);
    heard.iter_mut().for_each(|block| block.0 += missed);
    [sent, heard]
}

#[test]
fn a_recording_with_dc_and_an_image_decodes_and_an_lo_offset_moves_the_dc_away() {
    // DC lies 10 dB below the whole carrier, and the image 25 dB.
    let script = "noise=-55,dc=0.032,image=0.056";
    for (driver, flags, dc) in
        [("uhd", "", 0.032), ("uhd", "--lo-offset 3M", 0.0), ("lime", "--lo-offset -3M", 0.0)]
    {
        let folder = Folder::new(SUBSLOTS);
        let [sent, heard] = record(&folder, driver, script, flags);
        assert!(heard == sent, "{driver} {flags}: {} of {}", heard.len(), sent.len());
        let samples = harness::samples(&folder.path("heard.sigmf-data"));
        let mean = samples.iter().sum::<Complex32>() / samples.len() as f32;
        assert!((mean - dc).norm() < 0.002, "{driver} {flags}: {mean}");
    }
}

#[test]
fn a_recording_keeps_its_gap_so_what_follows_keeps_its_subframe() {
    for driver in PERSONALITIES {
        let script = "noise=-55,overflow=0.0253:0.0121";
        let [sent, heard] = record(&Folder::new(SUBSLOTS), driver, script, "");
        assert!(heard.iter().all(|block| sent.contains(block) && !(26..37).contains(&block.0)));
        let clear = sent.iter().filter(|(subframe, _)| !(24..39).contains(subframe));
        let missing: Vec<_> = clear.filter(|block| !heard.contains(block)).map(|it| it.0).collect();
        assert!(missing.is_empty(), "{driver}: {missing:?}");
    }
}

//! Counts the DCIs that UEs find although none is sent to them.
//!
//! `cargo run --release -p stti-phy --example false_dcis -- [SUBFRAMES]`

use std::error::Error;

use stti_dsp::SimdLevel;
use stti_dsp::noise::Noise;
use stti_phy::Numerology;
use stti_phy::config::Scenario;
use stti_phy::downlink::{Event, Interests, Monitor};
use stti_phy::station::DownlinkGenerator;

const SERVED: u16 = 0x1234;

/// A 5 MHz cell of subslot UEs that share one search space of six candidates.
fn scenario(rntis: &[u16], mode: usize, subframes: usize) -> Result<Scenario, Box<dyn Error>> {
    let ue = |rnti| format!("[[ue]]\nrnti = {rnti}\ndl_tti = 'subslot'\ntm = {mode}\n");
    let ues: String = rntis.iter().map(ue).collect();
    let text = format!("cell = {{ id = 1, n_rb = 25, ports = 2, subframes = {subframes} }}\n{ues}");
    Ok(Scenario::new(&toml::from_str(&text)?)?)
}

/// The DCIs found for the UEs of `listening`, while the cell of `sending` is heard at `snr_db`.
fn count(sending: &Scenario, listening: &Scenario, snr_db: f32) -> Result<usize, Box<dyn Error>> {
    let (level, numerology) =
        (SimdLevel::detect(), Numerology::of(sending.cell().carrier().bandwidth));
    let mut generator = DownlinkGenerator::new(level, sending, 1)?;
    let mut interests = Interests::default();
    interests.scenario = Some(listening);
    let mut monitor = Monitor::new(level, numerology, 2, &interests);
    let (mut noise, mut found, mut locks) = (Noise::new(level, 2), 0, 0);
    while let Some(samples) = generator.next_subframe() {
        let mut heard = [samples[0].to_vec(), samples[1].to_vec()];
        let variance = numerology.fft_size() as f32 * 10_f32.powf(-snr_db / 10.0);
        heard.iter_mut().for_each(|antenna| noise.add(variance, antenna));
        monitor.push(&[&heard[0], &heard[1]], |event| match event {
            Event::Dci(report) if report.rnti != stti_phy::dci::SI_RNTI => found += 1,
            Event::Locked { .. } => locks += 1,
            _ => {}
        });
    }
    if locks == 1 { Ok(found) } else { Err(format!("the receiver locked {locks} times").into()) }
}

fn main() -> Result<(), Box<dyn Error>> {
    let subframes: usize = std::env::args().nth(1).map_or(Ok(5000), |text| text.parse())?;
    let far = [0x4CCB, 0x6B9D, 0x85E2, 0xAD5B, 0xC1CF, 0xEE87, 0x7949, 0x3FD3];
    let near = [0, 1, 2, 3, 4, 5, 6, 7].map(|bit| SERVED ^ 1 << bit);
    println!("False DCIs in {} subslots: 8 UEs for {subframes} ms", 8 * 6 * subframes);
    println!("{:44}{:>8}{:>8}{:>8}{:>8}", "", "-3 dB", "0 dB", "3 dB", "10 dB");
    for (mode, reference) in [(2, "CRS"), (9, "DMRS")] {
        for (case, served, listeners) in [
            ("empty cell", &[][..], far),
            ("busy cell, distant RNTI", &[SERVED], far),
            ("busy cell, RNTI one bit away", &[SERVED], near),
        ] {
            let (sending, listening) =
                (scenario(served, mode, subframes)?, scenario(&listeners, mode, subframes)?);
            print!("{:44}", format!("{reference} set, {case}"));
            for snr_db in [-3.0, 0.0, 3.0, 10.0] {
                print!("{:>8}", count(&sending, &listening, snr_db)?);
            }
            println!();
        }
    }
    Ok(())
}

//! What a CQI promises (TS 36.213 §7.2.3), against the turbo decoder on a known channel.

use std::iter::zip;

use stti_dsp::modulation;
use stti_dsp::noise::Noise;

use super::*;
use crate::csi::quality::Reference;
use crate::transport::{Codeword, Decoder, Encoder, SoftBuffer};

/// How many of `blocks` at `cqi` fail, on the PRBs of `format` with these `snrs`.
fn failures(format: &Format, cqi: usize, snrs: &[f32], blocks: usize) -> usize {
    let (level, reference) = (SimdLevel::detect(), Reference::new(format, format.prbs, 1));
    let ((modulation, block_bits), count) = (reference.block(cqi).unwrap(), reference.symbols);
    let coded_bits = count * modulation.bits();
    let codeword = Codeword {
        block_bits,
        modulation,
        layers: 1,
        coded_bits,
        redundancy_version: 0,
        soft_buffer_bits: None,
    };
    let payload: Vec<_> =
        (0..block_bits / 8).map(|index| ((index * index * 37) >> 2) as u8).collect();
    let (mut coded, mut sent) = (vec![0; coded_bits / 8 + 8], vec![Complex32::ZERO; count]);
    Encoder::new(level, block_bits).encode(&codeword, &payload, &mut coded);
    modulation::modulate(level, modulation, &coded, &mut sent);

    let snrs: Vec<_> = (0..count).map(|index| snrs[index / 12 % snrs.len()]).collect();
    let (mut noise, mut soft) = (Noise::new(level, cqi as u64), vec![0; coded_bits]);
    let (mut decoder, mut buffer) = (Decoder::new(level, block_bits), SoftBuffer::new(block_bits));
    let fails = |_: &usize| {
        let mut heard = vec![Complex32::ZERO; count];
        noise.add(1.0, &mut heard);
        zip(&mut heard, zip(&sent, &snrs))
            .for_each(|(heard, (sent, snr))| *heard = sent + *heard / snr.sqrt());
        modulation::demodulate(level, modulation, &heard, &snrs, &mut soft);
        buffer.clear();
        decoder.decode(&codeword, &soft, &mut buffer).is_none()
    };
    (0..blocks).filter(fails).count()
}

/// Each CQI at the lowest SNR at which it is reported, where its promise is hardest to keep. With
/// 2.5 dB less the promise must break, or the CQI would be too timid.
fn holds_its_promise(cell: &str, ue: &str, length: TtiLength, blocks: usize) {
    let format = format(cell, &format!("rx_antennas = 1; csi = {{}}; {ue}"), length);
    let mut selector = Selector::new(SimdLevel::detect(), [format].into_iter());
    for echo in [0.0, 0.8] {
        let gains: Vec<_> = (0..format.prbs)
            .map(|prb| 1.0 + Complex32::from_polar(echo, 0.9 * prb as f32))
            .collect();
        let mut reached = 0;
        for tenths in -120..450 {
            let noise = 10_f32.powf(tenths as f32 / -100.0);
            let cqi = selector.select(&format, &[&gains], &[noise]).cqi;
            if cqi == std::mem::replace(&mut reached, cqi) {
                continue;
            }
            let [own, weaker] = [(noise, blocks), (1.8 * noise, 10)].map(|(noise, blocks)| {
                let snrs: Vec<_> = gains.iter().map(|gain| gain.norm_sqr() / noise).collect();
                failures(&format, cqi, &snrs, blocks)
            });
            assert!(10 * own <= blocks && weaker > 1, "{cqi} at {tenths}, {echo}: {own} {weaker}");
        }
        assert_eq!(reached, 15);
    }
}

#[test]
fn the_cqi_of_a_subslot_keeps_its_promise() {
    holds_its_promise("n_rb = 15", "", TtiLength::Subslot, 100);
    holds_its_promise("n_rb = 50", "mcs_table = '256qam'", TtiLength::Subslot, 100);
}

#[test]
fn the_cqi_of_a_slot_keeps_its_promise() {
    holds_its_promise("n_rb = 15", "dl_tti = 'slot'; mcs_table = '1024qam'", TtiLength::Slot, 100);
}

#[test]
fn the_cqi_of_a_subframe_keeps_its_promise() {
    holds_its_promise("n_rb = 25", "", TtiLength::Subframe, 40);
}

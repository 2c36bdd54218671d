//! The downlink's SNR from raw samples, and uncoded error rates against theory.

use std::f64::consts::FRAC_PI_2;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use stti_dsp::modulation::{self, Modulation};
use stti_dsp::ofdm::Modulator;
use stti_dsp::{SimdLevel, bits};

use super::*;
use crate::config::Scenario;
use crate::downlink::transmitter::Transmitter;
use crate::simulation::{Conditions, Metric, Tally, Totals};
use crate::time::SUBFRAME_SYMBOLS;

const NOISE_FREE_DB: f64 = 200.0;

fn drop_of(channel: &str, snr_db: f64, seed: u64) -> Drop {
    let conditions = Conditions::new(channel.parse().unwrap());
    let random = Xoshiro256PlusPlus::seed_from_u64(seed);
    Drop { level: SimdLevel::detect(), conditions, snr_db, random }
}

fn power(samples: &[Complex32]) -> f64 {
    samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64
}

/// A full subframe of the cell's own transmitter arrives once without noise, and the noise once alone.
/// No transform is involved: the signal fills its subcarriers, and the noise the whole sample rate.
#[test]
fn raw_samples_have_the_stated_snr_per_element_and_antenna() {
    for (prbs, ports, channel, snr_db, drops) in [
        (6, 1, "awgn", -7.0, 40),
        (50, 2, "awgn", 0.0, 4),
        (100, 4, "awgn", 13.6, 2),
        (25, 2, "epa5", 8.4, 600),
        (25, 4, "eva30", 2.3, 200),
    ] {
        let text = format!("[cell]\nid = 0\nn_rb = {prbs}\nports = {ports}\ncfi = 2");
        let cell = Scenario::new(&toml::from_str(&text).unwrap()).unwrap().cell;
        let bandwidth = cell.carrier.bandwidth;
        let mut transmitter = Transmitter::new(SimdLevel::detect(), &cell, 6144);
        transmitter.fill_with_noise(1);
        transmitter.begin(&cell.layout(cell.first_subframe.after(1)));
        let sent = transmitter.emit(SUBFRAME_SYMBOLS);
        let silence = Planes::new(ports, sent[0].len());

        let arriving = |snr_db, sent: &[&[Complex32]], drops| {
            let mut powers = [0.0; 2];
            for seed in 0..drops {
                let drop = &mut drop_of(channel, snr_db, seed);
                let mut air = Air::new(drop, Link::Downlink, bandwidth, [ports, 2]);
                let arrived = air.carry(0..SUBFRAME_SYMBOLS, sent);
                zip(&mut powers, &arrived).for_each(|(sum, one)| *sum += power(one) / drops as f64);
                if snr_db < NOISE_FREE_DB {
                    let sum = Vec::from_iter(zip(arrived[0], arrived[1]).map(|(a, b)| a + b));
                    assert!((power(&sum) / power(arrived[0]) - 2.0).abs() < 0.25, "shared noise");
                }
            }
            powers.iter().sum::<f64>()
        };
        let signal = arriving(NOISE_FREE_DB, &sent, drops) / (180e3 * f64::from(prbs));
        let noise = arriving(snr_db, &silence.views(0..sent[0].len()), drops.min(40));
        let measured_db = 10.0 * (signal / (noise / bandwidth.sample_rate_hz())).log10();
        let tolerance_db = if channel == "awgn" { 0.1 } else { 0.2 };
        assert!(
            (measured_db - snr_db).abs() < tolerance_db,
            "{channel}, {prbs} PRBs: {measured_db} dB"
        );
    }
}

/// The mean of Q(√(2γ)) by Craig's integral, where each of so many combined `branches` has a mean γ of
/// `snr`, and is steady or Rayleigh.
fn tail(snr: f64, branches: usize, fades: bool) -> f64 {
    const STEPS: u32 = 200;
    let at = |step| {
        let x = snr / (FRAC_PI_2 * (f64::from(step) + 0.5) / f64::from(STEPS)).sin().powi(2);
        if fades { 1.0 / (1.0 + x) } else { (-x).exp() }.powi(branches as i32)
    };
    (0..STEPS).map(at).sum::<f64>() / f64::from(2 * STEPS)
}

/// One OFDM symbol from one antenna, combined by the true channel and decided bit by bit.
fn uncoded(
    mut drop: Drop,
    modulation: Modulation,
    antennas: usize,
    modulator: &mut Modulator,
) -> Totals {
    let (level, bandwidth) = (drop.level, Bandwidth::new(25).unwrap());
    let (numerology, subcarriers) = (Numerology::of(bandwidth), bandwidth.subcarriers());
    let mut data = vec![0; modulation.bits() * subcarriers / 8];
    drop.random.fill_bytes(&mut data);
    let mut row = vec![Complex32::ZERO; subcarriers];
    modulation::modulate(level, modulation, &data, &mut row);
    let mut samples = vec![Complex32::ZERO; numerology.symbol_start(1)];
    modulator.modulate(&row, 0.0, &mut samples);

    drop.conditions.true_channel = true;
    let mut air = Air::new(&mut drop, Link::Downlink, bandwidth, [1, antennas]);
    let arrived = Vec::from_iter(air.carry(0..1, &[&samples]).iter().map(|one| one.to_vec()));
    let (early, truth) = (air.latency(), air.truth().unwrap().channels[0].rows(0));
    let mut demodulator = air.probe.demodulator.clone();
    let (mut sums, mut gains) = (vec![Complex32::ZERO; subcarriers], vec![0.0; subcarriers]);
    for (samples, channel) in zip(arrived, truth) {
        demodulator.demodulate(
            &samples[samples.len() - numerology.fft_size()..],
            early as f32,
            &mut row,
        );
        for k in 0..subcarriers {
            sums[k] += row[k] * channel[k].conj();
            gains[k] += channel[k].norm_sqr();
        }
    }
    let symbols = Vec::from_iter(zip(sums, gains).map(|(sum, gain)| sum / gain));
    let mut soft = vec![0; 8 * data.len()];
    modulation::demodulate(level, modulation, &symbols, &vec![1e4; subcarriers], &mut soft);
    let mut tally = Tally::default();
    let errors = (0..soft.len()).filter(|&k| u8::from(soft[k] < 0) != bits::get(&data, k));
    tally.add(Metric::Bler, errors.count() as u64, soft.len() as u64);
    tally.into()
}

/// The tolerances amount to less than 0.1 dB in AWGN and 0.4 dB in fading.
#[test]
fn uncoded_error_rates_are_those_of_theory() {
    use Modulation::{Qam16, Qpsk};
    let mut modulator = Modulator::new(SimdLevel::detect(), Link::Downlink, 512, 300);
    for (channel, modulation, antennas, snr_db) in [
        ("awgn", Qpsk, 1, 0.0),
        ("awgn", Qpsk, 1, 7.0),
        ("awgn", Qpsk, 2, 4.0),
        ("awgn", Qam16, 1, 13.0),
        ("epa5", Qpsk, 1, 5.0),
        ("eva30", Qpsk, 1, 15.0),
        ("eva30", Qpsk, 2, 6.0),
        ("eva70", Qam16, 4, 8.0),
    ] {
        let (fades, snr) = (channel != "awgn", 10_f64.powf(snr_db / 10.0));
        let tail = |share: f64| tail(share * snr, antennas, fades);
        let theory = match modulation {
            Qpsk => tail(0.5),
            _ => 0.75 * tail(0.1) + 0.5 * tail(0.9) - 0.25 * tail(2.5),
        };
        let one =
            |seed| uncoded(drop_of(channel, snr_db, seed), modulation, antennas, &mut modulator);
        let drops = (0..if fades { 3000 } else { 1500 }).map(one);
        let totals = drops.fold(Totals::default(), |sum, one| sum.merged(&one));
        let measured = totals.estimate(Metric::Bler).unwrap().value;
        let tolerance = if fades { 0.06 } else { 0.03 };
        println!(
            "{channel} {modulation:?} on {antennas} at {snr_db} dB: {measured:.3e} for {theory:.3e}"
        );
        assert!((measured / theory - 1.0).abs() < tolerance, "{channel} at {snr_db} dB");
    }
}

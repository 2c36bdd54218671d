//! One 20 MHz symbol through OFDM, SC-FDMA and the frequency shift.

use criterion::{Criterion, criterion_group, criterion_main};
use stti_dsp::ofdm::{Demodulator, Link, Modulator};
use stti_dsp::{SimdLevel, shift};

fn ofdm(criterion: &mut Criterion) {
    let (row, samples) = (stti_benches::samples(1200), stti_benches::samples(2048 + 144));
    let (mut row_out, mut samples_out) = (row.clone(), samples.clone());
    for level in SimdLevel::available() {
        for (name, link) in [("downlink", Link::Downlink), ("uplink", Link::Uplink)] {
            let mut modulator = Modulator::new(level, link, 2048, 1200);
            criterion.bench_function(&format!("ofdm_modulate/{name}/{level}"), |bencher| {
                bencher.iter(|| modulator.modulate(&row, 0.0, &mut samples_out))
            });
            let mut demodulator = Demodulator::new(level, link, 2048, 1200);
            criterion.bench_function(&format!("ofdm_demodulate/{name}/{level}"), |bencher| {
                bencher.iter(|| demodulator.demodulate(&samples[..2048], 40.3, &mut row_out))
            });
        }
        criterion.bench_function(&format!("shift/{level}"), |bencher| {
            bencher.iter(|| shift::rotate_into(level, &samples, &mut samples_out, 0.3, 1e-3))
        });
    }
}

criterion_group!(benches, ofdm);
criterion_main!(benches);

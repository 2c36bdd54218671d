//! Modulation, soft demodulation and downlink reference sequences.

use criterion::{Criterion, criterion_group, criterion_main};
use stti_dsp::modulation::{Modulation, demodulate, modulate};
use stti_dsp::{SimdLevel, reference};

fn modulation(criterion: &mut Criterion) {
    // One control-channel element, and a subframe of 100 resource blocks.
    let cases = Modulation::ALL.map(|modulation| (modulation, 14_400));
    for (modulation, count) in [(Modulation::Qpsk, 36)].into_iter().chain(cases) {
        let bits = stti_benches::bytes(count * modulation.bits() / 8);
        let (received, snr) = (stti_benches::samples(count), vec![20.0; count]);
        let (mut symbols, mut soft) = (received.clone(), vec![0; count * modulation.bits()]);
        for level in SimdLevel::available() {
            criterion
                .bench_function(&format!("modulate/{modulation}/{count}/{level}"), |bencher| {
                    bencher.iter(|| modulate(level, modulation, &bits, &mut symbols))
                });
            criterion.bench_function(
                &format!("demodulate/{modulation}/{count}/{level}"),
                |bencher| {
                    bencher.iter(|| demodulate(level, modulation, &received, &snr, &mut soft))
                },
            );
        }
    }
}

fn reference(criterion: &mut Criterion) {
    for (first, count) in [(10, 200), (0, 1200)] {
        let mut values = stti_benches::samples(count);
        for level in SimdLevel::available() {
            criterion.bench_function(&format!("downlink_reference/{count}/{level}"), |bencher| {
                bencher.iter(|| reference::downlink(level, 0x12_3457, first, &mut values))
            });
        }
    }
}

criterion_group!(benches, modulation, reference);
criterion_main!(benches);

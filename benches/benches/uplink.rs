//! The kernels that only the uplink has: base sequences, SPUCCH correlation and SC-FDMA.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use stti_benches::samples;
use stti_dsp::base_sequence::{self, Sequence};
use stti_dsp::correlator::{self, Prb};
use stti_dsp::transform_precoding::TransformPrecoder;
use stti_dsp::{Complex32, SimdLevel, equalizer};

const WIDTHS: [usize; 3] = [4, 24, 96];

fn base_sequences(criterion: &mut Criterion) {
    let sequence = Sequence { group: 17, number: 1, cyclic_shift: 5 };
    for level in SimdLevel::available() {
        for prbs in WIDTHS {
            let mut values = vec![Complex32::ZERO; 12 * prbs];
            criterion.bench_function(&format!("base_sequence/{prbs} PRB/{level}"), |bencher| {
                bencher.iter(|| base_sequence::generate(level, black_box(sequence), &mut values));
            });
        }
    }
}

fn correlation(criterion: &mut Criterion) {
    let received = Prb::try_from(samples(12)).unwrap();
    for level in SimdLevel::available() {
        let (sent, [mut channel, mut shifts]) =
            ((Complex32::I, Sequence::default()), [received; 2]);
        criterion.bench_function(&format!("correlator/12 shifts/{level}"), |bencher| {
            bencher.iter(|| {
                correlator::despread(level, black_box(&received), sent, &mut channel);
                correlator::cyclic_shifts(level, &[(Complex32::I, &channel)], 0, &mut shifts);
            });
        });
    }
}

fn transform_precoding(criterion: &mut Criterion) {
    for level in SimdLevel::available() {
        let mut precoder = TransformPrecoder::forward(level, 100);
        for prbs in WIDTHS {
            let mut symbol = samples(12 * prbs);
            criterion.bench_function(
                &format!("transform_precoding/{prbs} PRB/{level}"),
                |bencher| {
                    bencher.iter(|| precoder.transform(black_box(&mut symbol)));
                },
            );
        }
    }
}

fn equalization(criterion: &mut Criterion) {
    for level in SimdLevel::available() {
        for prbs in WIDTHS {
            let values = samples(4 * 12 * prbs);
            let planes: Vec<_> = values.chunks(12 * prbs).collect();
            let (received, channel) = planes.split_at(2);
            let mut subcarriers = vec![Complex32::ZERO; 12 * prbs];
            criterion.bench_function(
                &format!("equalizer/{prbs} PRB, 2 antennas/{level}"),
                |bencher| {
                    bencher
                        .iter(|| equalizer::mmse(level, received, channel, 0.1, &mut subcarriers));
                },
            );
        }
    }
}

fn layer_equalization(criterion: &mut Criterion) {
    for level in SimdLevel::available() {
        for prbs in WIDTHS {
            let (symbols, snr) = (samples(4 * 12 * prbs), vec![10.0; 4 * 12 * prbs]);
            let mut subcarriers = vec![Complex32::ZERO; 12 * prbs];
            let name = format!("equalizer/{prbs} PRB, one layer of 4/{level}");
            criterion.bench_function(&name, |bencher| {
                bencher.iter(|| equalizer::mmse_layer(level, &symbols, &snr, 1, &mut subcarriers));
            });
        }
    }
}

criterion_group!(
    benches,
    base_sequences,
    layer_equalization,
    correlation,
    transform_precoding,
    equalization
);
criterion_main!(benches);

//! The convolutional and block codes. The input is noise, as in most candidates of a blind search.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use stti_dsp::{SimdLevel, Soft, convolutional, reed_muller};

/// Two control-channel elements.
const CODED_BITS: usize = 144;

fn noise(count: usize) -> Vec<Soft> {
    stti_benches::bytes(count).into_iter().map(|byte| byte.cast_signed().into()).collect()
}

fn convolutional(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("convolutional");
    let (message, soft) = (stti_benches::bytes(10), noise(12 * CODED_BITS));
    let candidates: Vec<_> = soft.chunks(CODED_BITS).collect();
    for bits in [40, 56, 76] {
        for level in SimdLevel::available() {
            let mut coded = [0; CODED_BITS / 8];
            group.bench_function(BenchmarkId::new(format!("encode/{level}"), bits), |bencher| {
                bencher.iter(|| {
                    convolutional::encode(level, &message, bits, black_box(&mut coded), CODED_BITS)
                });
            });
            let mut decoder = convolutional::Decoder::new(level, bits);
            for count in [1, 6, 12] {
                let id = BenchmarkId::new(format!("decode {count}/{level}"), bits);
                group.bench_function(id, |bencher| {
                    bencher.iter(|| decoder.decode(bits, black_box(&candidates[..count])));
                });
            }
            decoder.decode(bits, &candidates[..1]);
            group.bench_function(BenchmarkId::new(format!("detours/{level}"), bits), |bencher| {
                bencher.iter(|| decoder.detours(black_box(candidates[0])).max());
            });
        }
    }
}

fn reed_muller(criterion: &mut Criterion) {
    criterion.bench_function("reed_muller/encode", |bencher| {
        bencher.iter(|| reed_muller::encode(black_box(0x5a5), black_box(11)));
    });
    let mut group = criterion.benchmark_group("reed_muller/decode");
    let soft = noise(32);
    for bits in [4, 11] {
        for level in SimdLevel::available() {
            group.bench_function(BenchmarkId::new(level.name(), bits), |bencher| {
                bencher.iter(|| reed_muller::decode(level, black_box(&soft), bits));
            });
        }
    }
}

criterion_group!(benches, convolutional, reed_muller);
criterion_main!(benches);

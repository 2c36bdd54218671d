//! CRCs and scrambling. Throughput counts bits.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use stti_dsp::crc::Crc;
use stti_dsp::{SimdLevel, gold};

fn crc(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("crc");
    for (crc, bits) in [(Crc::Crc16, 43), (Crc::Crc24A, 6144), (Crc::Crc24A, 75_376)] {
        let bytes = stti_benches::bytes(usize::div_ceil(bits, 8));
        group.throughput(Throughput::Elements(bits as u64));
        for level in SimdLevel::available() {
            group.bench_function(BenchmarkId::new(format!("{crc:?}/{level}"), bits), |bencher| {
                bencher.iter(|| crc.checksum(level, black_box(&bytes), bits));
            });
        }
    }
}

fn gold(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("gold");
    for bits in [1200, 90_000] {
        let (mut bytes, mut soft) = (stti_benches::bytes(bits / 8), vec![100; bits]);
        group.throughput(Throughput::Elements(bits as u64));
        for level in SimdLevel::available() {
            group.bench_function(BenchmarkId::new(format!("scramble/{level}"), bits), |bencher| {
                bencher.iter(|| gold::scramble(level, black_box(0x1234_5678), &mut bytes));
            });
            group.bench_function(
                BenchmarkId::new(format!("descramble/{level}"), bits),
                |bencher| {
                    bencher.iter(|| gold::descramble(level, black_box(0x1234_5678), &mut soft));
                },
            );
        }
    }
}

criterion_group!(benches, crc, gold);
criterion_main!(benches);

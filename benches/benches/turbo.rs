//! The turbo code, one block at a time. Throughput counts the K information bits.

use std::hint::black_box;

use criterion::{Bencher, BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use stti_dsp::crc::Crc;
use stti_dsp::turbo::{BlockSize, CodeBlock, Decoder, Encoder, SoftBuffer};
use stti_dsp::{SimdLevel, Soft, bits};

/// A block with its CRC, and redundancy version 0 of it without noise.
struct Case {
    level: SimdLevel,
    block: CodeBlock,
    input: Vec<u8>,
    soft: Vec<Soft>,
}

impl Case {
    fn new(level: SimdLevel, length: usize, coded_bits: usize) -> Self {
        let block = CodeBlock::new(BlockSize::at_least(length).expect("a turbo block size"));
        let mut input = stti_benches::bytes(length / 8);
        let parity = Crc::Crc24B.checksum(level, &input, length - 24);
        bits::write(&mut input, length - 24, 24, parity);
        let mut coded = vec![0; coded_bits.div_ceil(8)];
        Encoder::new(level).encode(&block, 0, &input, &mut coded, 0..coded_bits);
        let soft = (0..coded_bits).map(|k| 100 - 200 * Soft::from(bits::get(&coded, k))).collect();
        Self { level, block, input, soft }
    }

    fn fill(&self, buffer: &mut SoftBuffer) {
        buffer.clear();
        buffer.combine(self.level, &self.block, 0, black_box(&self.soft));
    }
}

fn run(criterion: &mut Criterion, name: &str, measure: impl Fn(&mut Bencher, &Case)) {
    let mut group = criterion.benchmark_group(name);
    for length in [40, 256, 1024, 6144] {
        group.throughput(Throughput::Elements(length as u64));
        for (rate, coded_bits) in [("0.33", 3 * length + 12), ("0.75", 4 * length / 3)] {
            for level in SimdLevel::available() {
                let id = BenchmarkId::new(level.name(), format!("K {length}, rate {rate}"));
                group.bench_with_input(id, &Case::new(level, length, coded_bits), &measure);
            }
        }
    }
}

fn turbo(criterion: &mut Criterion) {
    run(criterion, "turbo/encode and rate-match", |bencher, Case { level, block, input, soft }| {
        let (mut encoder, mut coded) = (Encoder::new(*level), vec![0; soft.len().div_ceil(8)]);
        bencher.iter(|| encoder.encode(block, 0, black_box(input), &mut coded, 0..soft.len()));
    });
    run(criterion, "turbo/combine", |bencher, case| {
        let mut buffer = SoftBuffer::new(case.block.size);
        bencher.iter(|| case.fill(&mut buffer));
    });
    run(criterion, "turbo/read the signs", |bencher, Case { level, block, soft, .. }| {
        let mut decoder = Decoder::new(*level);
        bencher.iter(|| assert!(decoder.read_signs(block, black_box(soft), Crc::Crc24B).is_some()));
    });
    run(criterion, "turbo/8 iterations", |bencher, case| {
        let (mut buffer, mut decoder) =
            (SoftBuffer::new(case.block.size), Decoder::new(case.level));
        case.fill(&mut buffer);
        bencher.iter(|| black_box(decoder.decode(&buffer, 8, None)).is_some());
    });
    run(criterion, "turbo/combine and decode until the CRC holds", |bencher, case| {
        let (mut buffer, mut decoder) =
            (SoftBuffer::new(case.block.size), Decoder::new(case.level));
        bencher.iter(|| {
            case.fill(&mut buffer);
            assert!(decoder.decode(&buffer, 8, Some(Crc::Crc24B)).is_some());
        });
    });
}

criterion_group!(benches, turbo);
criterion_main!(benches);

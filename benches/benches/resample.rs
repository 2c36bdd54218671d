//! Changes of rate, in input samples per second.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use stti_dsp::resample::Resampler;
use stti_dsp::{Complex32, SimdLevel};

fn resample(criterion: &mut Criterion) {
    let input = stti_benches::samples(8192);
    let mut group = criterion.benchmark_group("resample");
    group.throughput(Throughput::Elements(input.len() as u64));
    for (name, step) in [
        ("20ppm", 1.0 + 20e-6),
        ("2.048_to_1.92", 2.048 / 1.92),
        ("20_to_30.72", 20.0 / 30.72),
        ("30.72_to_1.92", 16.0),
    ] {
        for level in SimdLevel::available() {
            let mut resampler = Resampler::new(level, step, 0.6);
            let mut output = vec![Complex32::ZERO; resampler.max_output(input.len())];
            group.bench_function(format!("{name}/{level}"), |bencher| {
                bencher.iter(|| resampler.process(&input, &mut output))
            });
        }
    }
}

criterion_group!(benches, resample);
criterion_main!(benches);

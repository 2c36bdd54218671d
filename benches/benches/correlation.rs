//! The kernels of cell search and tracking.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use stti_dsp::SimdLevel;
use stti_dsp::correlation::{Correlator, dot};
use stti_dsp::excision::ToneFilter;

fn correlation(criterion: &mut Criterion) {
    let samples = stti_benches::samples(4096);
    let (signal, template) = samples.split_at(2048);
    let mut group = criterion.benchmark_group("correlation");
    for level in SimdLevel::available() {
        group.throughput(Throughput::Elements(200));
        group.bench_function(format!("dot/{level}"), |bencher| {
            bencher.iter(|| dot(level, black_box(&signal[..200]), &template[..200]))
        });
        let mut correlator = Correlator::new(level, signal.len());
        let (weights, mut power) = ([1.0; 1920], [0.0; 1920]);
        group.throughput(Throughput::Elements(1920));
        group.bench_function(format!("add_power/{level}"), |bencher| {
            bencher.iter(|| correlator.add_power(signal, template, &weights, &mut power))
        });
    }
}

fn excision(criterion: &mut Criterion) {
    let mut samples = stti_benches::samples(19_200);
    samples.iter_mut().for_each(|sample| *sample += 10.0);
    let (mut filter, mut work) = (ToneFilter::new(), samples.clone());
    criterion.bench_function("excision/one_frame", |bencher| {
        bencher.iter(|| {
            work.copy_from_slice(&samples);
            filter.remove(&mut work);
        })
    });
}

criterion_group!(benches, correlation, excision);
criterion_main!(benches);

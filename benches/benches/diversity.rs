//! Transmit diversity both ways, on one control-channel element, one symbol and one subframe.

use criterion::{Criterion, criterion_group, criterion_main};
use stti_dsp::diversity::{combine, precode};
use stti_dsp::{Planes, SimdLevel};

const COUNTS: [usize; 3] = [36, 1200, 14_400];

fn precoder(criterion: &mut Criterion) {
    for (ports, count) in [2, 4].into_iter().flat_map(|ports| COUNTS.map(|count| (ports, count))) {
        let (symbols, mut planes) = (stti_benches::samples(count), Planes::new(ports, count));
        let mut outputs = planes.views_mut(0..count);
        for level in SimdLevel::available() {
            criterion.bench_function(&format!("precode/{ports}/{count}/{level}"), |bencher| {
                bencher.iter(|| precode(level, &symbols, &mut outputs))
            });
        }
    }
}

fn combiner(criterion: &mut Criterion) {
    for (ports, antennas) in [(1, 2), (2, 1), (2, 2), (4, 1), (4, 2)] {
        for count in COUNTS {
            let values = stti_benches::samples((ports + 1) * antennas * count);
            let planes: Vec<_> = values.chunks(count).collect();
            let ((received, channel), noise) = (planes.split_at(antennas), vec![0.1; antennas]);
            let (mut symbols, mut snr) = (stti_benches::samples(count), vec![0.0; count]);
            for level in SimdLevel::available() {
                criterion.bench_function(
                    &format!("combine/{ports}x{antennas}/{count}/{level}"),
                    |bencher| {
                        bencher.iter(|| {
                            combine(level, received, channel, &noise, &mut symbols, &mut snr)
                        })
                    },
                );
            }
        }
    }
}

criterion_group!(benches, precoder, combiner);
criterion_main!(benches);

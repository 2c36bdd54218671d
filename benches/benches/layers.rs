//! Spatial multiplexing on one symbol of 100 resource blocks, and estimation by precoding bundle.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use stti_dsp::estimation::BundleFilter;
use stti_dsp::precoding::Precoding;
use stti_dsp::{Planes, SimdLevel, mimo};

const ELEMENTS: usize = 1200;

fn layers(criterion: &mut Criterion) {
    let values = stti_benches::samples(20 * ELEMENTS);
    let planes: Vec<_> = values.chunks(ELEMENTS).collect();
    for level in SimdLevel::available() {
        for (layers, antennas) in [(2, 2), (2, 4), (4, 4)] {
            let mut bench = |name: &str, step: &mut dyn FnMut()| {
                let name = format!("layers/{name}/{layers} layers, {antennas}x{antennas}/{level}");
                criterion.bench_function(&name, |bencher| bencher.iter(&mut *step));
            };
            let precoding = Precoding::cyclic_delay(antennas, layers).expect("it is in the tables");
            let (mut ports, mut effective) =
                (Planes::new(antennas, ELEMENTS), Planes::new(layers * antennas, ELEMENTS));
            let mut symbols = stti_benches::samples(layers * ELEMENTS);
            let mut snr = vec![0.0; symbols.len()];
            bench("precode", &mut || {
                precoding.apply(level, &symbols, &mut ports.views_mut(0..ELEMENTS))
            });
            bench("effective channel", &mut || {
                let (channel, out) = (&planes[..antennas * antennas], 0..ELEMENTS);
                precoding.effective_channel(level, 0, channel, &mut effective.views_mut(out));
            });
            if let Some(phases) = precoding.two_port_phases(0) {
                bench("detect from the ports", &mut || {
                    let heard = (&planes[16..18], &planes[..4]);
                    mimo::detect_two_ports(level, phases, heard, &[0.1; 2], &mut symbols, &mut snr);
                });
            }
            bench("detect", &mut || {
                let (received, channel) = (&planes[16..][..antennas], &planes[..layers * antennas]);
                mimo::detect(
                    level,
                    received,
                    channel,
                    &[0.1; 4][..antennas],
                    &mut symbols,
                    &mut snr,
                );
            });
        }
    }
}

fn bundles(criterion: &mut Criterion) {
    let (link, pilots) = (stti_benches::samples(ELEMENTS), stti_benches::samples(ELEMENTS / 6));
    let mut row = link.clone();
    for level in SimdLevel::available() {
        let mut filter = BundleFilter::new(level, 24);
        filter.design(24, &[1, 8, 15, 22], 100.0);
        let mut bench = |name: &str, step: &mut dyn FnMut()| {
            criterion.bench_function(&format!("bundles/{name}/{level}"), |b| b.iter(&mut *step));
        };
        bench("filter", &mut || filter.apply(&pilots, &mut row));
        bench("learn", &mut || filter.learn(&[&link]));
        bench("design", &mut || _ = black_box(filter.design(24, &[1, 8, 15, 22], 100.0)));
    }
}

criterion_group!(benches, layers, bundles);
criterion_main!(benches);

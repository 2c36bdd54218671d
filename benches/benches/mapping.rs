//! Resource-element mapping and extraction on 100 resource blocks.

use criterion::{Criterion, criterion_group, criterion_main};
use stti_dsp::SimdLevel;
use stti_dsp::mapping::{Run, gather, scatter};

/// The runs of the 13 data symbols of a subframe whose pilot symbols leave `mask`.
fn subframe(mask: u16) -> Vec<Vec<Run>> {
    let mask = |symbol| if [4, 7, 11].contains(&symbol) { mask } else { Run::FULL };
    (1..14).map(|symbol| vec![Run { prb: 0, count: 100, mask: mask(symbol) }]).collect()
}

fn mapping(criterion: &mut Criterion) {
    let control = (0..16).map(|index| Run { prb: index * 37 % 100, count: 1, mask: 0xdb6 });
    for (name, rows) in [
        ("subframe_1_port", subframe(0xfbe)),
        ("subframe_2_ports", subframe(0xdb6)),
        ("16_single_blocks", vec![control.collect()]),
    ] {
        let (mut grid, mut symbols) =
            (stti_benches::samples(13 * 1200), stti_benches::samples(13 * 1200));
        for level in SimdLevel::available() {
            criterion.bench_function(&format!("scatter/{name}/{level}"), |bencher| {
                bencher.iter(|| {
                    rows.iter().zip(grid.chunks_mut(1200)).fold(0, |moved, (runs, row)| {
                        moved + scatter(level, runs, &symbols[moved..], 1.0, row)
                    })
                })
            });
            criterion.bench_function(&format!("gather/{name}/{level}"), |bencher| {
                bencher.iter(|| {
                    rows.iter().zip(grid.chunks(1200)).fold(0, |moved, (runs, row)| {
                        moved + gather(level, runs, row, &mut symbols[moved..])
                    })
                })
            });
        }
    }
}

criterion_group!(benches, mapping);
criterion_main!(benches);

//! The steps of channel estimation, on one link of 100 resource blocks with a pilot in six.

use criterion::{Criterion, criterion_group, criterion_main};
use stti_dsp::SimdLevel;
use stti_dsp::estimation::{FrequencyFilter, despread, distance, energy, weighted_sum};

fn estimation(criterion: &mut Criterion) {
    let (rows, pilots) = (stti_benches::samples(6 * 1200), stti_benches::samples(200));
    let (mut row_out, mut pilots_out) = (stti_benches::samples(1200), pilots.clone());
    let terms: Vec<_> = rows.chunks(1200).map(|row| (0.2, row)).collect();
    for level in SimdLevel::available() {
        let mut filter = FrequencyFilter::new(level, 6, 1200);
        let mut bench = |name: &str, step: &mut dyn FnMut()| {
            criterion.bench_function(&format!("estimation/{name}/{level}"), |bencher| {
                bencher.iter(&mut *step)
            });
        };
        bench("despread", &mut || despread(level, &rows, 6, &pilots, &mut pilots_out));
        bench("energy", &mut || _ = std::hint::black_box(energy(level, &pilots)));
        bench("distance", &mut || _ = std::hint::black_box(distance(level, &rows, 6, &pilots)));
        bench("sum_of_6_rows", &mut || weighted_sum(level, &terms, &mut row_out));
        bench("learn", &mut || filter.learn(&[&pilots]));
        bench("filter", &mut || _ = filter.apply(2, &pilots, &mut row_out));
    }
}

criterion_group!(benches, estimation);
criterion_main!(benches);

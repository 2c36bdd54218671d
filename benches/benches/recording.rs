//! Reading a two-channel recording from the page cache, in samples per second and channel.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use stti_dsp::Planes;
use stti_radio::recording::{Format, Options, WriteOptions, Writer, open};
use stti_radio::{Sink, Source};

const LENGTH: usize = 1 << 21;
const BLOCK: usize = 8192;

fn read(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    let (stem, samples) = (folder.path().join("recording"), stti_benches::samples(LENGTH));
    let mut block = Planes::new(2, BLOCK);
    let mut group = criterion.benchmark_group("recording");
    group.throughput(Throughput::Elements(LENGTH as u64)).sample_size(20);
    for format in [Format::CI16, Format::CF32] {
        let mut options = WriteOptions::new(15.36e6, 2);
        options.format = format;
        let mut writer = Writer::create(&stem, &options).unwrap();
        writer.write(0, &[&samples, &samples]).unwrap();
        writer.finish().unwrap();
        group.bench_function(format!("read/{format}"), |bencher| {
            bencher.iter(|| {
                let mut reader = open(&stem, &Options::default()).unwrap();
                while reader.read(&mut block.views_mut(0..BLOCK)).unwrap().is_some() {}
            })
        });
    }
}

criterion_group!(benches, read);
criterion_main!(benches);

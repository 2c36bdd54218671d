//! Fading, noise and the whole virtual air. Each iteration is 1 ms at 15.36 Msps.

use criterion::{Criterion, criterion_group, criterion_main};
use stti_dsp::fading::{self, Channel};
use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, Planes, SimdLevel};
use stti_radio::air::{Air, Config, FrontEnd, Terminal};
use stti_radio::{Error, Processor, Sink};

const RATE_HZ: f64 = 15.36e6;
const LENGTH: usize = 15_360;

fn fading(criterion: &mut Criterion) {
    let input = stti_benches::samples(LENGTH);
    let mut output = Planes::new(2, LENGTH);
    for name in ["awgn", "epa5", "eva30", "etu70"] {
        let config = fading::Config::new(name.parse().unwrap(), RATE_HZ, 2, 2);
        for level in SimdLevel::available() {
            let mut channel = Channel::new(level, &config);
            criterion.bench_function(&format!("fading/{name}_2x2/{level}"), |bencher| {
                bencher.iter(|| channel.add(&[&input, &input], &mut output.views_mut(0..LENGTH)))
            });
        }
    }
}

fn noise(criterion: &mut Criterion) {
    let mut samples = stti_benches::samples(LENGTH);
    for level in SimdLevel::available() {
        let mut noise = Noise::new(level, 1);
        criterion.bench_function(&format!("noise/{level}"), |bencher| {
            bencher.iter(|| noise.add(1.0, &mut samples))
        });
    }
}

/// Transmits without pause on two antennas, 430 µs ahead of what it hears.
struct Talker(Vec<Complex32>);

impl Processor for Talker {
    fn process(
        &mut self,
        time: i64,
        heard: &[&[Complex32]],
        to: &mut dyn Sink,
    ) -> Result<(), Error> {
        to.write(time + 6600, &[&self.0[..heard[0].len()]; 2])
    }
}

fn air(criterion: &mut Criterion) {
    let front_end = FrontEnd::new(2, 2, 0.1);
    let mut impaired = Terminal::new(front_end);
    impaired.propagation = "eva30".parse().unwrap();
    impaired.frequency_error_hz = 5e3;
    impaired.clock_error_ppm = 2.0;
    for (name, terminal) in [("awgn", Terminal::new(front_end)), ("eva30_offsets", impaired)] {
        let config = Config::new(RATE_HZ, front_end, vec![terminal]);
        for level in SimdLevel::available() {
            let talker = || Talker(stti_benches::samples(LENGTH));
            let mut air = Air::new(level, &config, talker(), vec![talker()]).unwrap();
            criterion.bench_function(&format!("air/{name}_2x2/{level}"), |bencher| {
                bencher.iter(|| (0..15).try_for_each(|_| air.step(LENGTH / 15)).unwrap())
            });
        }
    }
}

criterion_group!(benches, fading, noise, air);
criterion_main!(benches);

//! Streams on their way between threads and rates.

use std::f64::consts::TAU;
use std::iter::zip;
use std::ops::Range;

use stti_dsp::{Complex32, SimdLevel};
use stti_radio::pipeline::{Threading, WriteBehind, run};
use stti_radio::{Block, Discard, Error, Processor, Resampled, Sink, Source, StreamInfo};

const RATE_HZ: f64 = 2.048e6;
const MODES: [Threading; 2] = [Threading::Single, Threading::ReadAhead];

fn tone(time: f64) -> Complex32 {
    Complex32::cis((TAU * (0.11 * time).fract()) as f32)
}

/// A tone and its negative during the given times, in blocks of at most `cut`.
struct Tones {
    spans: Vec<Range<i64>>,
    cut: usize,
    fails: bool,
}

impl Tones {
    fn new(spans: impl IntoIterator<Item = Range<i64>>, cut: usize) -> Self {
        Self { spans: spans.into_iter().collect(), cut, fails: false }
    }
}

impl Source for Tones {
    fn info(&self) -> StreamInfo {
        StreamInfo::new(RATE_HZ, 2)
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Option<Block>, Error> {
        let Some(span) = self.spans.iter_mut().find(|span| !span.is_empty()) else {
            return if self.fails { Err(Error::other("unplugged")) } else { Ok(None) };
        };
        let mut block = Block { time: span.start, length: 0 };
        for (n, time) in zip(0..self.cut.min(channels[0].len()), span) {
            (channels[0][n], channels[1][n]) = (tone(time as f64), -tone(time as f64));
            block.length += 1;
        }
        Ok(Some(block))
    }
}

/// Sends back what it hears, until it has heard `left` samples.
struct Echo {
    left: usize,
}

impl Processor for Echo {
    fn process(
        &mut self,
        time: i64,
        heard: &[&[Complex32]],
        to: &mut dyn Sink,
    ) -> Result<(), Error> {
        self.left = self.left.saturating_sub(heard[0].len());
        to.write(time, heard)
    }

    fn is_done(&self) -> bool {
        self.left == 0
    }
}

/// Keeps the first channel with its times, and fails beyond `room` samples.
struct Kept {
    samples: Vec<(i64, Complex32)>,
    room: usize,
}

fn kept(room: usize) -> Kept {
    Kept { samples: Vec::new(), room }
}

impl Sink for Kept {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        assert!(zip(channels[0], channels[1]).all(|(first, second)| *first == -second));
        self.samples.extend(zip(time.., channels[0].iter().copied()));
        if self.samples.len() > self.room { Err(Error::other("full")) } else { Ok(()) }
    }
}

fn endless() -> Echo {
    Echo { left: usize::MAX }
}

#[test]
fn samples_gaps_and_a_failure_come_through_in_order() {
    let spans = [0..200_001, 300_000..300_777];
    let times = spans.clone().into_iter().flatten();
    let expected: Vec<_> = times.map(|time| (time, tone(time as f64))).collect();
    for threading in MODES {
        for fails in [false, true] {
            let mut source = Tones { fails, ..Tones::new(spans.clone(), 999) };
            let mut sink = WriteBehind::new(kept(usize::MAX), 2).unwrap();
            let outcome = run(&mut source, &mut endless(), &mut sink, threading);
            assert_eq!(outcome.err().map(|e| e.to_string()), fails.then(|| "unplugged".into()));
            assert!(sink.finish().unwrap().samples == expected);
        }
    }
}

#[test]
fn an_endless_source_stops_with_the_processor_and_blocks_allocate_nothing() {
    for threading in MODES {
        let allocations = |left| {
            let mut source = Tones::new(Some(0..i64::MAX), 100);
            let work = || run(&mut source, &mut Echo { left }, &mut Discard, threading).unwrap();
            allocation_counter::measure(work).count_total
        };
        let few_blocks = allocations(100);
        assert!(allocations(100_000) <= few_blocks);
    }
}

#[test]
fn a_failing_sink_stops_the_run_from_either_thread() {
    for threading in MODES {
        let mut behind = WriteBehind::new(kept(5000), 2).unwrap();
        for sink in [&mut kept(5000) as &mut dyn Sink, &mut behind] {
            let outcome =
                run(&mut Tones::new(Some(0..i64::MAX), 999), &mut endless(), sink, threading);
            assert_eq!(outcome.unwrap_err().to_string(), "full");
        }
        assert!(behind.finish().is_err());
    }
}

#[test]
fn a_burst_longer_than_the_ring_is_written_whole() {
    let (ones, minus_ones) = (vec![Complex32::ONE; 200_000], vec![-Complex32::ONE; 200_000]);
    let mut sink = WriteBehind::new(kept(usize::MAX), 2).unwrap();
    let write = || sink.write(5, &[&ones, &minus_ones]).unwrap();
    assert_eq!(allocation_counter::measure(write).count_total, 0);
    assert!(sink.write(0, &[&ones]).is_err());
    assert!(sink.finish().unwrap().samples.iter().map(|(time, _)| *time).eq(5..200_005));
}

#[test]
fn resampling_keeps_time_gaps_and_length() {
    let spans = [0..20_000, 20_101..40_000];
    for rate_hz in [1.92e6, RATE_HZ, 7.68e6] {
        let resample = |cut| {
            let source = Tones::new(spans.clone(), cut);
            let mut source = Resampled::new(SimdLevel::detect(), source, rate_hz, 0.6).unwrap();
            assert_eq!(source.info().rate_hz, rate_hz);
            let mut sink = kept(usize::MAX);
            run(&mut source, &mut endless(), &mut sink, Threading::Single).unwrap();
            sink.samples
        };
        let (samples, step) = (resample(usize::MAX), RATE_HZ / rate_hz);
        assert!(samples == resample(7));
        for span in &spans {
            let (start, end) = (span.start as f64, span.end as f64);
            let positions = samples.iter().map(|&(time, value)| (time as f64 * step, value));
            let inside = positions.filter(|(position, _)| (start..end).contains(position));
            assert!((inside.clone().count() as f64 - (end - start) / step).abs() <= 1.0);
            let mut settled =
                inside.filter(|(position, _)| (start + 7.0..end - 7.0).contains(position));
            assert!(settled.all(|(position, value)| (value - tone(position)).norm() < 2e-3));
        }
        assert!((samples.len() as f64 - 39_899.0 / step).abs() <= 2.0);
    }
}

#[test]
fn absurd_rates_are_refused() {
    for rate_hz in [0.0, -1.0, 1.0, 1e12, f64::NAN] {
        let refusal = Resampled::new(SimdLevel::SCALAR, Tones::new(None, 1), rate_hz, 0.6).err();
        assert!(refusal.unwrap().to_string().contains("cannot resample from 2048000"));
    }
}

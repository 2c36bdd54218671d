//! Our side of the drivers' contract, through the SoapySDR library and the test plug-in.

#![cfg(feature = "soapy")]

#[path = "../plugin/harness.rs"]
mod harness;

mod receiving;
mod set_up;
mod transmitting;

use stti_dsp::Complex32;
use stti_radio::Block;
use stti_radio::device::{self, Counts, Device, Fact, Pace, Settings, Side};

use harness::Radio;

const RATE_HZ: f64 = 7.68e6;
/// Samples in a millisecond.
const MS: i64 = 7680;
const DRIVERS: [&str; 4] = ["uhd", "lime", "limesuiteng", "minimal"];

fn listening(radio: &Radio) -> Settings {
    let mut settings = Settings::new(radio.args(), RATE_HZ, Side::new(2.56e9, 1));
    settings.pace = Some(Pace::LockStep);
    settings
}

fn duplex(radio: &Radio) -> Settings {
    let (mut settings, mut transmit) = (listening(radio), Side::new(2.68e9, 1));
    transmit.gain_db = Some(20.0);
    (settings.transmit, settings.advance_samples) = (Some(transmit), Some(0));
    settings
}

fn with_two_channels(mut settings: Settings) -> Settings {
    settings.receive.channels = 2;
    settings.transmit.iter_mut().for_each(|side| side.channels = 2);
    settings
}

#[track_caller]
fn assert_says(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    assert!(parts.iter().all(|part| text.contains(part)), "{text:?} lacks one of {parts:?}");
}

#[track_caller]
fn assert_refused(settings: &Settings, parts: &[&str]) {
    assert_says(device::open(settings).err().expect("it should not open"), parts);
}

#[track_caller]
fn fact<'a>(facts: &'a [Fact], name: &str) -> &'a str {
    let found = facts.iter().find(|fact| fact.0 == name);
    &found.unwrap_or_else(|| panic!("no {name} in {facts:?}")).1
}

/// Samples that are all different and none zero.
fn signal(start: i64, length: i64) -> Vec<Complex32> {
    (start..start + length).map(|time| harness::ramp(time) + 0.25).collect()
}

/// An open device, and all that it has received.
struct Station {
    device: Device,
    buffers: Vec<Vec<Complex32>>,
    blocks: Vec<Block>,
    /// By channel and time, with zeros in the gaps.
    heard: Vec<Vec<Complex32>>,
    now: i64,
}

impl Station {
    #[track_caller]
    fn open(settings: &Settings) -> Self {
        let channels = settings.receive.channels;
        Self {
            device: device::open(settings).unwrap(),
            buffers: vec![vec![Complex32::ZERO; 8192]; channels],
            blocks: Vec::new(),
            heard: vec![Vec::new(); channels],
            now: 0,
        }
    }

    fn read(&mut self) -> Result<Option<Block>, stti_radio::Error> {
        let mut buffers: Vec<_> = self.buffers.iter_mut().map(Vec::as_mut_slice).collect();
        let Some(block) = self.device.receiver.read(&mut buffers)? else { return Ok(None) };
        assert!(block.time >= self.now, "time ran backwards");
        assert!(self.now > 0 || block.time == 0, "time starts at 0");
        for (heard, buffer) in self.heard.iter_mut().zip(buffers) {
            heard.resize(block.time as usize, Complex32::ZERO);
            heard.extend(&buffer[..block.length]);
        }
        self.now = block.time + block.length as i64;
        self.blocks.push(block);
        Ok(Some(block))
    }

    /// Receives until `time`, and lets `answer` write after each block.
    fn run(&mut self, time: i64, mut answer: impl FnMut(&mut Self)) {
        while self.now < time {
            self.read().unwrap().unwrap();
            answer(self);
            if let Some(transmitter) = &mut self.device.transmitter {
                transmitter.tend(self.now).unwrap();
            }
        }
    }

    fn wait(&mut self, time: i64) {
        self.run(time, |_| ());
    }

    /// Writes [`signal`], and its negative on a second channel.
    fn send(&mut self, time: i64, length: i64) {
        let first = signal(time, length);
        let second: Vec<_> = first.iter().map(|sample| -sample).collect();
        let channels = &[&first[..], &second][..self.heard.len()];
        self.device.transmitter.as_mut().unwrap().write(time, channels).unwrap();
    }

    /// Like a base station, it writes without a pause, `lead` ahead of what it has received.
    fn stream(&mut self, until: i64, lead: i64) -> std::ops::Range<i64> {
        const PIECE: i64 = 548;
        let start = self.now + 2 * MS;
        let mut next = start;
        self.run(until, |station| {
            next = next.max(station.now);
            while next < station.now + lead {
                station.send(next, PIECE);
                next += PIECE;
            }
        });
        start..next
    }

    /// Whether [`Station::send`] has come back over `span`.
    fn has_heard(&self, span: std::ops::Range<i64>) -> bool {
        let expected = signal(span.start, span.end - span.start);
        self.heard.iter().zip([1.0, -1.0]).all(|(heard, sign)| {
            let heard = &heard[span.start as usize..span.end as usize];
            heard.iter().zip(&expected).all(|(heard, expected)| *heard == expected * sign)
        })
    }

    fn is_silent(&self, span: std::ops::Range<i64>) -> bool {
        let span = span.start as usize..span.end as usize;
        self.heard.iter().all(|heard| heard[span.clone()].iter().all(|s| *s == Complex32::ZERO))
    }

    fn counts(&self) -> Counts {
        self.device.health.counts()
    }

    fn notices(&self) -> String {
        self.device.health.take_notices().join("\n")
    }
}

//! Both directions between the base station and one terminal.

use std::iter::zip;
use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::fading::{self, Channel, is_silent};
use stti_dsp::ofdm::Link;
use stti_dsp::resample::Interpolator;
use stti_dsp::{Complex32, Planes, SimdLevel, shift};

use super::station::{HEADROOM, Station};
use super::timeline::Timeline;
use super::{Config, FrontEnd, Terminal};

pub(super) struct Path {
    pub(super) terminal: Station,
    /// Of the downlink's and the uplink's amplitude, on top of their channels.
    pub(super) extra_gains: [f32; 2],
    oscillator: Oscillator,
    delay: f64,
    downlink: Channel,
    uplink: Channel,
    /// The downlink after its channel, on air time and before the delay.
    faded: Timeline,
    /// One tick of the uplink before its channel.
    retimed: Planes,
}

/// The terminal's clock and carrier, against the base station's.
struct Oscillator {
    level: SimdLevel,
    interpolator: Interpolator,
    start: f64,
    /// Samples of the terminal per sample of air time.
    speed: f64,
    /// The frequency error, per sample of air time.
    turns: f64,
}

impl Oscillator {
    fn air_time(&self, own_time: i64) -> f64 {
        self.start + own_time as f64 / self.speed
    }

    fn own_time(&self, air_time: f64) -> f64 {
        (air_time - self.start) * self.speed
    }

    /// How many samples the terminal takes before `air_time`.
    fn samples_before(&self, air_time: i64) -> i64 {
        self.own_time(air_time as f64).ceil().max(0.0) as i64
    }

    /// The input times that `count` outputs, `step` apart from `first` on, depend on.
    fn window(&self, first: f64, step: f64, count: usize) -> Range<i64> {
        let (last, reach) = (first + (count - 1) as f64 * step, self.interpolator.reach() as i64);
        first.floor() as i64 - reach..last.floor() as i64 + reach + 2
    }

    /// Resamples one channel and shifts it, from `phase` on by `turns` per output.
    fn retime(
        &self,
        input: &[Complex32],
        (first, step): (f64, f64),
        (phase, turns): (f64, f64),
        output: &mut [Complex32],
    ) {
        if is_silent(input) {
            return output.fill(Complex32::ZERO);
        }
        if step == 1.0 && first.fract() == 0.0 {
            output.copy_from_slice(&input[first as usize..][..output.len()]);
        } else {
            self.interpolator.interpolate(input, first, step, output);
        }
        if turns != 0.0 {
            shift::rotate(self.level, output, phase.fract(), turns);
        }
    }
}

impl Path {
    pub(super) fn new(
        level: SimdLevel,
        air: &Config,
        terminal: &Terminal,
        tick: usize,
        seed: u64,
    ) -> Self {
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(seed);
        let own = &terminal.front_end;
        let mut channel = |link, from: &FrontEnd, to: &FrontEnd, gain_db: f64| {
            let (ports, antennas) = (from.transmit_antennas, to.receive_antennas);
            let mut config =
                fading::Config::new(terminal.propagation, air.rate_hz, ports, antennas);
            config.correlation = terminal.correlation;
            config.link = link;
            config.occupied = air.occupied;
            config.gain = 10f64.powf(gain_db / 20.0) as f32;
            config.seed = seeds.random();
            Channel::new(level, &config)
        };
        let downlink = channel(Link::Downlink, &air.base, own, terminal.downlink_gain_db);
        let uplink = channel(Link::Uplink, own, &air.base, terminal.uplink_gain_db);
        let oscillator = Oscillator {
            level,
            interpolator: Interpolator::new(level, 1.0, air.occupied),
            start: terminal.start_samples,
            speed: 1.0 + terminal.clock_error_ppm * 1e-6,
            turns: terminal.frequency_error_hz / air.rate_hz,
        };
        let delay = terminal.delay_samples;
        let history = delay as usize + HEADROOM;
        Self {
            terminal: Station::new(level, air.rate_hz, own, history, seeds.random()),
            extra_gains: [1.0; 2],
            oscillator,
            delay,
            downlink,
            uplink,
            faded: Timeline::new(own.receive_antennas, -(history as i64), history + HEADROOM),
            retimed: Planes::new(own.transmit_antennas, tick),
        }
    }

    /// How far past a position the air reads to interpolate there. A channel's latency is less.
    pub(super) fn reach(&self) -> usize {
        self.oscillator.interpolator.reach() + 2
    }

    /// How many samples the terminal takes before `air_time`.
    pub(super) fn samples_before(&self, air_time: i64) -> i64 {
        self.oscillator.samples_before(air_time)
    }

    /// Carries one tick from the base station, and completes all that the terminal can hear of it.
    pub(super) fn downlink(&mut self, tick: Range<i64>, base: &mut Station) {
        let sent = base.sent(shifted(&tick, self.downlink.latency()));
        self.downlink.add(&sent, &mut self.faded.view_mut(tick.clone()));

        let oscillator = &self.oscillator;
        let reached = tick.end - self.reach() as i64;
        let times = self.terminal.complete()..oscillator.samples_before(reached);
        if !times.is_empty() {
            let (now, step) = (oscillator.air_time(times.start), oscillator.speed.recip());
            let window = oscillator.window(now - self.delay, step, (times.end - times.start) as _);
            let positions = (now - self.delay - window.start as f64, step);
            let carrier = (oscillator.turns * now, oscillator.turns * step);
            for (input, output) in
                zip(self.faded.view(window), self.terminal.received(times.clone()))
            {
                oscillator.retime(input, positions, carrier, output);
                amplify(output, self.extra_gains[0]);
            }
            self.terminal.add_noise(times.end);
        }
        self.faded.forget(reached - self.delay.ceil() as i64 - self.reach() as i64);
    }

    /// Adds one tick of the terminal's signal to what the base station receives.
    pub(super) fn uplink(&mut self, tick: Range<i64>, base: &mut Station) {
        let (oscillator, count) = (&self.oscillator, self.retimed.length());
        let then = shifted(&tick, self.uplink.latency()).start as f64 - self.delay;
        let first = oscillator.own_time(then);
        let window = oscillator.window(first, oscillator.speed, count);
        if window.end > 0 {
            let positions = (first - window.start as f64, oscillator.speed);
            let carrier = (-oscillator.turns * then, -oscillator.turns);
            let sent = self.terminal.sent(window.clone());
            for (input, output) in zip(sent, self.retimed.views_mut(0..count)) {
                oscillator.retime(input, positions, carrier, output);
                amplify(output, self.extra_gains[1]);
            }
            self.terminal.forget_sent(window.start);
        }
        // What is still on its way has left the antenna all the same.
        self.terminal.close(oscillator.samples_before(tick.end));
        self.uplink.add(&self.retimed.views(0..count), &mut base.received(tick));
    }
}

fn amplify(samples: &mut [Complex32], gain: f32) {
    if gain != 1.0 {
        samples.iter_mut().for_each(|sample| *sample *= gain);
    }
}

fn shifted(times: &Range<i64>, by: usize) -> Range<i64> {
    times.start + by as i64..times.end + by as i64
}

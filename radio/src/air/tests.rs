use std::f64::consts::TAU;
use std::iter::zip;

use stti_dsp::Complex32;

use super::*;

const RATE_HZ: f64 = 1.92e6;
const LEAD: i64 = 800;

/// Sends a function of its own time, `lead` samples ahead of what it hears, and keeps what it hears.
struct Probe {
    signal: fn(f64) -> Complex32,
    ports: usize,
    lead: i64,
    written: Option<i64>,
    burst: Vec<Complex32>,
    heard: Vec<Complex32>,
}

impl Probe {
    fn new(signal: fn(f64) -> Complex32, ports: usize, written: Option<i64>) -> Self {
        let (burst, heard) = (Vec::with_capacity(1 << 15), Vec::with_capacity(1 << 17));
        Self { signal, ports, lead: LEAD, written, burst, heard }
    }
}

impl Processor for Probe {
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        transmit: &mut dyn Sink,
    ) -> Result<(), Error> {
        assert_eq!(time, self.heard.len() as i64);
        self.heard.extend(received[received.len() - 1]);
        let (start, end) = (self.written.unwrap_or(LEAD), self.heard.len() as i64 + self.lead);
        self.burst.clear();
        self.burst.extend((start..end).map(|time| (self.signal)(time as f64)));
        self.written = Some(end.max(start));
        transmit.write(start, &[&self.burst[..]; 4][..self.ports])
    }
}

fn phasor(turns: f64) -> Complex32 {
    Complex32::cis((TAU * turns.fract()) as f32)
}

fn tones(time: f64) -> Complex32 {
    phasor(0.27 * time) + phasor(-0.0123 * time)
}

fn silence(_time: f64) -> Complex32 {
    Complex32::ZERO
}

fn single() -> Config {
    let front_end = FrontEnd::new(1, 1, 0.0);
    Config::new(RATE_HZ, front_end, vec![Terminal::new(front_end)])
}

/// Two terminals with every impairment.
fn busy() -> Config {
    let near = Terminal {
        propagation: "etu70".parse().unwrap(),
        delay_samples: 0.3,
        frequency_error_hz: 4321.0,
        clock_error_ppm: -120.0,
        ..Terminal::new(FrontEnd::new(1, 2, 0.1))
    };
    let far =
        Terminal { delay_samples: 700.7, start_samples: 9000.4, clock_error_ppm: 9.0, ..near };
    Config::new(RATE_HZ, FrontEnd::new(2, 2, 0.1), vec![near, far])
}

fn air(config: &Config, signal: fn(f64) -> Complex32) -> Air<Probe, Probe> {
    let base = Probe::new(signal, config.base.transmit_antennas, Some(0));
    let probe =
        |terminal: &Terminal| Probe::new(signal, terminal.front_end.transmit_antennas, None);
    let terminals = config.terminals.iter().map(probe).collect();
    Air::new(SimdLevel::detect(), config, base, terminals).unwrap()
}

fn run(air: &mut Air<Probe, Probe>, step: usize, total: usize) {
    (0..total).step_by(step).for_each(|done| air.step(step.min(total - done)).unwrap());
}

fn assert_close(heard: &[Complex32], from: usize, expected: impl Fn(f64) -> Complex32) {
    for (time, sample) in heard.iter().enumerate().skip(from) {
        assert!((sample - expected(time as f64)).norm() < 4e-3, "sample {time}");
    }
}

#[test]
fn an_ideal_air_changes_nothing() {
    let mut air = air(&single(), tones);
    run(&mut air, 137, 20_000);
    let expected: Vec<_> = (0..20_000).map(|time| tones(time.into())).collect();
    assert_eq!(air.terminals()[0].heard, expected);
    assert_eq!(air.base().heard[800..], expected[800..]);
    assert_eq!(air.base().heard[..800], [Complex32::ZERO; 800]);
    assert_eq!((air.time(), air.late_downlink_bursts(), air.late_uplink_bursts()), (20_000, 0, 0));
}

#[test]
fn delay_gain_and_oscillator_act_as_stated_in_both_directions() {
    for (delay, start, ppm) in [(12.6, 5000.25, 120.0), (0.0, 0.0, -1000.0), (1900.0, 77.0, 0.0)] {
        let mut config = single();
        config.terminals[0] = Terminal {
            delay_samples: delay,
            downlink_gain_db: -20.0 * 2f64.log10(),
            uplink_gain_db: -20.0,
            frequency_error_hz: 0.01 * RATE_HZ,
            clock_error_ppm: ppm,
            start_samples: start,
            ..config.terminals[0]
        };
        let mut air = air(&config, tones);
        run(&mut air, 137, 100_000);
        let (speed, heard) = (1.0 + ppm * 1e-6, &air.terminals()[0].heard);
        assert!((heard.len() as f64 - (100_000.0 - start) * speed).abs() <= 1.0);
        assert_close(heard, 2000, |own| {
            let now = start + own / speed;
            0.5 * tones(now - delay) * phasor(0.01 * now)
        });
        assert_close(&air.base().heard, 6000, |now| {
            0.1 * tones((now - delay - start) * speed) * phasor(-0.01 * (now - delay))
        });
    }
}

#[test]
fn fading_adds_no_delay_of_its_own() {
    let mut config = single();
    config.terminals[0].propagation = "epa0".parse().unwrap();
    let mut air = air(&config, |time| f32::from(time == 0.0 || time == 1000.0).into());
    run(&mut air, 100, 2000);
    for heard in [&air.base().heard, &air.terminals()[0].heard] {
        let strongest = (500..2000).max_by(|&a, &b| heard[a].norm().total_cmp(&heard[b].norm()));
        assert_eq!(strongest, Some(1000));
    }
    let heard = &air.terminals()[0].heard;
    assert_eq!(heard[0], heard[1000]);
}

#[test]
fn uplinks_add_and_noise_comes_once_per_receiver() {
    let mut config = single();
    config.terminals = vec![Terminal::new(FrontEnd::new(1, 1, 0.5)); 3];
    config.base.noise_variance = 2.0;
    let mut air = air(&config, tones);
    air.base_mut().signal = silence;
    run(&mut air, 500, 50_000);
    let power = |error: &dyn Fn(usize) -> Complex32| {
        (1000..50_000).map(|time| error(time).norm_sqr()).sum::<f32>() / 49_000.0
    };
    assert!((power(&|n| air.base().heard[n] - 3.0 * tones(n as f64)) - 2.0).abs() < 0.04);
    let [first, second, _] = air.terminals() else { panic!() };
    assert!((power(&|n| first.heard[n]) - 0.5).abs() < 0.01);
    assert!((power(&|n| first.heard[n] - second.heard[n]) - 1.0).abs() < 0.02);
}

#[test]
fn a_run_follows_from_its_seed_whatever_the_step_and_allocates_nothing() {
    let heard = |seed, step| {
        let mut air = air(&Config { seed, ..busy() }, tones);
        assert_eq!(allocation_counter::measure(|| run(&mut air, step, 30_000)).count_total, 0);
        assert_eq!(air.late_downlink_bursts() + air.late_uplink_bursts(), 0);
        [air.base(), &air.terminals()[0], &air.terminals()[1]].map(|probe| probe.heard.clone())
    };
    let first = heard(1, 137);
    assert!([1, 32, 701].iter().all(|&step| heard(1, step) == first));
    assert!(zip(heard(2, 137), &first).all(|(other, first)| other != *first));
}

/// Writes one burst of ones for each entry: so long after the last sample heard, and so long.
struct Bursts(Vec<(i64, usize)>);

impl Processor for Bursts {
    fn process(
        &mut self,
        time: i64,
        heard: &[&[Complex32]],
        to: &mut dyn Sink,
    ) -> Result<(), Error> {
        let now = time + heard[0].len() as i64;
        let ones = [Complex32::ONE; 8];
        self.0.drain(..).try_for_each(|(ahead, length)| to.write(now + ahead, &[&ones[..length]]))
    }
}

#[test]
fn overlapping_bursts_add_and_late_ones_are_dropped_whole() {
    let base = Bursts(vec![(2, 3), (4, 2), (-1, 8), (40_000, 1)]);
    let terminal = Probe::new(silence, 1, None);
    let mut air = Air::new(SimdLevel::detect(), &single(), base, vec![terminal]).unwrap();
    air.step(100).unwrap();
    air.base_mut().0.push((-50, 8));
    air.step(50_000).unwrap();
    let heard = &air.terminals()[0].heard;
    assert_eq!(heard[..7], [0.0, 0.0, 1.0, 1.0, 2.0, 1.0, 0.0].map(Complex32::from));
    assert_eq!((heard[40_000].re, heard.iter().sum::<Complex32>().re), (1.0, 6.0));
    assert_eq!(air.late_downlink_bursts(), 2);

    air.base_mut().0.push((50_000, 1));
    assert!(air.step(1).unwrap_err().to_string().contains("ahead of the air"));
}

#[test]
fn the_stated_latency_is_short_and_suffices() {
    for (rate_hz, occupied, most_us) in
        [(1.92e6, 0.6, 31.0), (15.36e6, 0.6, 19.0), (1e5, 0.95, 2e3)]
    {
        let mut config = Config { rate_hz, occupied, ..busy() };
        config.base.transmit_antennas = 1;
        config.terminals[1].delay_samples = 90.5;
        let idle = || Bursts(Vec::new());
        let mut air = Air::new(SimdLevel::detect(), &config, idle(), vec![idle(), idle()]).unwrap();
        let latency = air.latency() as i64;
        assert!(latency as f64 / rate_hz * 1e6 < most_us);
        for _ in 0..2000 {
            air.base_mut().0 = vec![(latency, 1)];
            air.terminals_mut().iter_mut().for_each(|terminal| terminal.0 = vec![(latency, 1)]);
            air.step(7).unwrap();
        }
        assert_eq!(air.late_downlink_bursts() + air.late_uplink_bursts(), 0);
        air.terminals_mut().iter_mut().for_each(|terminal| terminal.0 = vec![(0, 1)]);
        air.step(7).unwrap();
        assert_eq!(air.late_uplink_bursts(), 2);
    }
}

#[test]
fn taps_get_what_the_stations_get() {
    struct Copy(Vec<Complex32>);
    impl Sink for Copy {
        fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
            assert_eq!(time, self.0.len() as i64);
            self.0.extend(channels[1]);
            Ok(())
        }
    }
    let (mut air, mut up, mut down) = (air(&busy(), tones), Copy(Vec::new()), Copy(Vec::new()));
    for _ in 0..100 {
        air.step_tapped(137, &mut Taps::new(Some(&mut up), Some(&mut down))).unwrap();
    }
    assert_eq!((&up.0, &down.0), (&air.base().heard, &air.terminals()[0].heard));
}

#[test]
fn bad_settings_and_bursts_are_refused_by_name() {
    let refusal = |change: fn(&mut Config)| {
        let mut config = single();
        change(&mut config);
        let idle = || Bursts(vec![(100, 1)]);
        let air = Air::new(SimdLevel::detect(), &config, idle(), vec![idle()]);
        air.and_then(|mut air| air.step(1)).unwrap_err().to_string()
    };
    assert!(refusal(|config| config.base.receive_antennas = 3).contains("3 antennas"));
    assert!(refusal(|config| config.base.noise_variance = f32::NAN).contains("noise"));
    assert!(refusal(|config| config.terminals[0].delay_samples = -1.0).contains("delay"));
    assert!(refusal(|config| config.terminals.clear()).contains("0 terminals"));
    assert!(refusal(|config| config.base.transmit_antennas = 2).contains("expected 2"));
}

#[test]
fn loss_and_noise_change_while_the_medium_runs() {
    let mut medium = Medium::new(SimdLevel::detect(), &single()).unwrap();
    let places = [Place::Terminal(0), Place::Base];
    for place in places {
        medium.exchange(place, 0).transmit.write(0, &[&[Complex32::ONE; 30_000]]).unwrap();
    }
    let powers = |medium: &mut Medium| {
        medium.advance(10_000);
        places.map(|place| {
            let (count, settled) = (medium.waiting(place), medium.latency());
            let samples = &medium.exchange(place, count).received[0][settled..];
            samples.iter().map(Complex32::norm_sqr).sum::<f32>() / samples.len() as f32
        })
    };
    let is_near =
        |[a, b]: [f32; 2], [c, d]: [f32; 2]| (a / c - 1.0).abs() + (b / d - 1.0).abs() < 0.05;
    assert!(is_near(powers(&mut medium), [1.0, 1.0]));
    medium.set_extra_loss(0, 10.0, -20.0);
    assert!(is_near(powers(&mut medium), [0.1, 100.0]));
    medium.set_noise(Place::Terminal(0), 2.0);
    assert!(is_near(powers(&mut medium), [2.1, 100.0]));
}

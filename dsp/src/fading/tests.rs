use std::f64::consts::{PI, TAU};
use std::iter::zip;

use super::*;
use crate::noise::Noise;
use crate::ofdm::Link;
use crate::{Complex32, Planes, SimdLevel};

fn config(name: &str, rate_hz: f64, ports: usize, antennas: usize) -> Config {
    Config::new(name.parse().unwrap(), rate_hz, ports, antennas)
}

/// The impulse response of each link, indexed `port * antennas + antenna`.
fn responses(config: &Config, length: usize) -> Vec<Vec<Complex32>> {
    let channel = Channel::new(SimdLevel::detect(), config);
    let from_port = |port| {
        let mut input = Planes::new(config.ports, length);
        let mut output = Planes::new(config.antennas, length);
        input.plane_mut(port)[0] = Complex32::ONE;
        channel.clone().add(&input.views(0..length), &mut output.views_mut(0..length));
        (0..config.antennas).map(move |antenna| output.plane(antenna).to_vec())
    };
    (0..config.ports).flat_map(from_port).collect()
}

/// The gain of a single link over time, seen by a constant input.
fn gains(config: &Config, length: usize) -> Vec<Complex32> {
    let mut output = vec![Complex32::ZERO; length + 32];
    let input = vec![Complex32::ONE; output.len()];
    Channel::new(SimdLevel::detect(), config).add(&[&input], &mut [&mut output]);
    output.split_off(32)
}

fn phasor(turns: f64) -> Complex32 {
    Complex32::cis((TAU * turns) as f32)
}

#[test]
fn names_parse_and_print() {
    for name in ["awgn", "epa5", "eva30", "etu70", "eva0.5"] {
        assert_eq!(name.to_uppercase().parse::<Propagation>().unwrap().to_string(), name);
    }
    for name in ["", "epa", "epa-1", "etunan", "eva9999", "rayleigh"] {
        assert!(name.parse::<Propagation>().unwrap_err().to_string().contains("epa5"));
    }
}

#[test]
fn delay_spreads_are_those_of_table_b_2_1_1() {
    for (profile, spread_ns) in [(Profile::Epa, 43.0), (Profile::Eva, 357.0), (Profile::Etu, 991.0)]
    {
        let moment = |n| profile.paths().iter().map(|(s, p)| p * (s * 1e9).powi(n)).sum::<f64>();
        assert_eq!((moment(2) - moment(1).powi(2)).sqrt().round(), spread_ns);
    }
}

#[test]
fn static_channels_have_unit_links_full_rank_and_no_delay() {
    let (one, j) = (Complex32::ONE, Complex32::I);
    assert_eq!(responses(&config("awgn", 1e6, 2, 2), 1).concat(), [one, one, j, -j]);
    for (ports, antennas) in [(1, 4), (2, 4), (4, 1), (4, 2), (4, 4)] {
        let links = responses(&config("awgn", 1e6, ports, antennas), 1).concat();
        assert!(links.iter().all(|link| link.norm() == 1.0));
        // The matrix is orthogonal along its shorter side.
        let at = |short: usize, long: usize| match ports < antennas {
            true => links[short * antennas + long],
            false => links[long * antennas + short],
        };
        for (a, b) in (0..ports.min(antennas)).flat_map(|a| (0..a).map(move |b| (a, b))) {
            assert_eq!((0..4).map(|k| at(a, k) * at(b, k).conj()).sum::<Complex32>().norm(), 0.0);
        }
    }
}

#[test]
fn frequency_correlation_follows_the_delay_profile_after_the_stated_latency() {
    let rate_hz = 15.36e6;
    for profile in [Profile::Epa, Profile::Eva, Profile::Etu] {
        let mut config =
            Config::new(Propagation::Fading { profile, doppler_hz: 5.0 }, rate_hz, 4, 4);
        let latency = Channel::new(SimdLevel::SCALAR, &config).latency();
        assert_eq!(latency, 5);
        let mut all = Vec::new();
        for seed in 0..150 {
            config.seed = seed;
            all.extend(responses(&config, 100));
        }
        let spectrum = |hz: f64| -> Vec<Complex32> {
            let turn = |n| phasor((latency as f64 - f64::from(n)) * hz / rate_hz);
            let basis: Vec<_> = (0..100).map(turn).collect();
            all.iter().map(|response| zip(response, &basis).map(|(h, b)| h * b).sum()).collect()
        };
        let edge = spectrum(-4.5e6);
        for apart_hz in [0.0, 0.2e6, 1e6, 3e6, 9e6] {
            let products = zip(spectrum(apart_hz - 4.5e6), &edge).map(|(a, b)| a * b.conj());
            let measured = products.sum::<Complex32>() / all.len() as f32;
            let path = |(delay, power): (f64, f64)| phasor(-apart_hz * delay) * power as f32;
            let expected: Complex32 = profile.paths().into_iter().map(path).sum();
            assert!((measured - expected).norm() < 0.06, "{profile:?} {apart_hz}: {measured}");
        }
    }
}

#[test]
fn time_correlation_is_bessel_and_fades_are_rayleigh() {
    // One Doppler period is 100 of the values that are kept.
    let mut config = config("epa100", 1e5, 1, 1);
    let mut runs = Vec::new();
    for seed in 0..40 {
        config.seed = seed;
        runs.push(gains(&config, 40_000).into_iter().step_by(10).collect::<Vec<_>>());
    }
    for lag in [0, 10, 25, 38, 61, 88, 112] {
        let products = runs.iter().flat_map(|run| zip(&run[lag..], run).map(|(a, b)| a * b.conj()));
        let measured = products.sum::<Complex32>() / (40 * (4000 - lag)) as f32;
        let expected = libm::j0(2.0 * PI * lag as f64 / 100.0) as f32;
        assert!((measured - expected).norm() < 0.05, "lag {lag}: {measured}, not {expected}");
    }
    for threshold in [0.01f32, 0.1, 1.0] {
        let below = runs.iter().flatten().filter(|gain| gain.norm_sqr() < threshold).count();
        let ratio = below as f32 / 160_000.0 / (1.0 - (-threshold).exp());
        assert!((ratio - 1.0).abs() < 0.12, "below {threshold}: {ratio}");
    }
}

#[test]
fn the_gain_moves_without_jumps() {
    let gains = gains(&config("epa70", 1.92e6, 1, 1), 200_000);
    let largest = gains.windows(2).map(|pair| (pair[1] - pair[0]).norm()).fold(0.0, f32::max);
    assert!(largest > 0.0 && largest < 0.01, "{largest}");
}

#[test]
fn antenna_correlation_is_that_of_annex_b_2_3_2() {
    // First rows of the matrices for four antennas at the base station and two at the terminal.
    let high = [1.0, 0.8999, 0.9883, 0.8894, 0.9542, 0.8587, 0.8999, 0.8099];
    let medium = [1.0, 0.9, 0.8748, 0.7873, 0.5856, 0.5271, 0.3, 0.27];
    let low = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
    for (correlation, link, row) in [
        (Correlation::High, Link::Downlink, high),
        (Correlation::Medium, Link::Downlink, medium),
        (Correlation::Medium, Link::Uplink, medium),
        (Correlation::Low, Link::Downlink, low),
    ] {
        let (ports, antennas) = if link == Link::Downlink { (4, 2) } else { (2, 4) };
        let mut config = Config { correlation, link, ..config("etu5", 7.68e6, ports, antennas) };
        let (mut sums, mut powers) = ([Complex32::ZERO; 8], [0.0; 8]);
        for seed in 0..1000 {
            config.seed = seed;
            let links = responses(&config, 56);
            for k in 0..8 {
                let other = &links[if link == Link::Downlink { k } else { k % 2 * 4 + k / 2 }];
                sums[k] += zip(&links[0], other).map(|(a, b)| a * b.conj()).sum::<Complex32>();
                powers[k] += other.iter().map(Complex32::norm_sqr).sum::<f32>();
            }
        }
        for k in 0..8 {
            assert!((sums[k] / powers[0] - row[k]).norm() < 0.07, "{correlation:?} {k}");
            assert!((powers[k] / powers[0] - 1.0).abs() < 0.1, "{correlation:?} {k}");
        }
    }
}

#[test]
fn cutting_changes_no_bit_levels_agree_and_nothing_is_allocated() {
    const LENGTH: usize = 6001;
    let mut input = Planes::new(2, LENGTH);
    for (seed, port) in input.views_mut(0..LENGTH).into_iter().enumerate() {
        Noise::new(SimdLevel::SCALAR, seed as u64).add(1.0, port);
        port[1000..3000].fill(Complex32::ZERO);
    }
    for name in ["awgn", "eva70"] {
        let run = |level, cut: usize| {
            let mut channel = Channel::new(level, &config(name, 15.36e6, 2, 2));
            let mut output = Planes::new(2, LENGTH);
            output.plane_mut(1).fill(Complex32::ONE);
            let allocations = allocation_counter::measure(|| {
                for start in (0..LENGTH).step_by(cut) {
                    let range = start..LENGTH.min(start + cut);
                    channel.add(&input.views(range.clone()), &mut output.views_mut(range));
                }
            });
            assert_eq!(allocations.count_total, 0);
            output.views(0..LENGTH).concat()
        };
        let plain = run(SimdLevel::SCALAR, LENGTH);
        assert_eq!([plain[2000], plain[LENGTH + 2000]], [Complex32::ZERO, Complex32::ONE]);
        for level in SimdLevel::available() {
            let whole = run(level, LENGTH);
            assert!(zip(&whole, &plain).all(|(a, b)| (a - b).norm() < 1e-5), "{name} {level}");
            assert!([1, 37, 700].iter().all(|&cut| run(level, cut) == whole), "{name} {level}");
        }
    }
}

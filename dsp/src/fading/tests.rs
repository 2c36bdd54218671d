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

/// The same, as the channel reports it after each of these numbers of samples.
fn responses_after(config: &Config, samples: &[usize]) -> Vec<Vec<Vec<Complex32>>> {
    let (mut channel, mut done) = (Channel::new(SimdLevel::detect(), config), 0);
    let after = |&end: &usize| {
        let length = end - std::mem::replace(&mut done, end);
        let (silence, mut output) =
            (Planes::new(config.ports, length), Planes::new(config.antennas, length));
        channel.add(&silence.views(0..length), &mut output.views_mut(0..length));
        let response =
            |link| channel.response(link / config.antennas, link % config.antennas).collect();
        (0..config.ports * config.antennas).map(response).collect()
    };
    samples.iter().map(after).collect()
}

fn inner(a: &[Complex32], b: &[Complex32]) -> Complex32 {
    zip(a, b).map(|(a, b)| a * b.conj()).sum()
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
fn each_path_arrives_with_its_delay_and_power_and_fades_alone() {
    // Tables B.2.1-2 to B.2.1-4, in steps of 10 ns and in dB.
    let epa = [(0, 0.), (3, -1.), (7, -2.), (9, -3.), (11, -8.), (19, -17.2), (41, -20.8)];
    #[rustfmt::skip]
    let eva = [
        (0, 0.), (3, -1.5), (15, -1.4), (31, -3.6), (37, -0.6), (71, -9.1), (109, -7.), (173, -12.), (251, -16.9),
    ];
    let etu = [
        (0, -1.),
        (5, -1.),
        (12, -1.),
        (20, 0.),
        (23, 0.),
        (50, 0.),
        (160, -3.),
        (230, -5.),
        (500, -7.),
    ];
    for (name, table) in [("epa5", &epa[..]), ("eva30", &eva), ("etu70", &etu)] {
        // At this rate every path falls on a sample.
        let mut config = config(name, 100e6, 2, 2);
        let latency = Channel::new(SimdLevel::SCALAR, &config).latency();
        let mut all = Vec::new();
        for seed in 0..600 {
            config.seed = seed;
            all.extend(responses_after(&config, &[1]).concat());
        }
        let product = |a: usize, b: usize| {
            all.iter().map(|h| h[latency + a] * h[latency + b].conj()).sum::<Complex32>()
                / all.len() as f32
        };
        let total: f32 = table.iter().map(|(_, db)| 10_f32.powf(db / 10.0)).sum();
        for (index, &(delay, db)) in table.iter().enumerate() {
            let power = product(delay, delay).re;
            assert!(
                (10.0 * (power * total).log10() - db).abs() < 0.3,
                "{name} {delay}0 ns: {power}"
            );
            for &(other, _) in &table[..index] {
                let alike =
                    product(delay, other).norm() / (power * product(other, other).re).sqrt();
                assert!(alike < 0.07, "{name}: {delay}0 and {other}0 ns");
            }
        }
        let energy = all.iter().flatten().map(Complex32::norm_sqr).sum::<f32>() / all.len() as f32;
        let on_paths: f32 = table.iter().map(|&(delay, _)| product(delay, delay).re).sum();
        assert!(
            (energy - 1.0).abs() < 0.03 && on_paths > 0.999 * energy,
            "{name}: {on_paths} of {energy}"
        );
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
fn the_named_doppler_frequencies_hold_at_an_lte_rate() {
    // In Doppler periods: the first zero of J₀ is at 0.383, and its minimum at 0.61.
    let lags = [0.0, 0.1, 0.25, 0.383, 0.61];
    for (name, doppler_hz, seeds) in
        [("epa5", 5.0, 120), ("eva30", 30.0, 200), ("etu70", 70.0, 200)]
    {
        let mut config = config(name, 1.92e6, 2, 2);
        let samples = lags.map(|lag| 1 + (lag / doppler_hz * 1.92e6) as usize);
        let mut sums = [Complex32::ZERO; 5];
        for seed in 0..seeds {
            config.seed = seed;
            let all = responses_after(&config, &samples);
            zip(&mut sums, &all)
                .for_each(|(sum, later)| *sum += inner(&later.concat(), &all[0].concat()));
        }
        for (lag, sum) in zip(lags, sums) {
            let (measured, expected) = (sum / sums[0], libm::j0(TAU * lag) as f32);
            assert!(
                (measured - expected).norm() < 0.1,
                "{name} at {lag}: {measured}, not {expected}"
            );
        }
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
                sums[k] += inner(&links[0], other);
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
fn every_pair_of_links_has_the_product_of_the_two_ends_correlations() {
    // Tables B.2.3.1-1 and B.2.3.1-2.
    let one_end = |a: f32, antennas, apart: usize| match antennas {
        4 => [1.0, a.powf(1.0 / 9.0), a.powf(4.0 / 9.0), a][apart],
        _ => [1.0, a][apart],
    };
    for (correlation, link, [ports, antennas], [sending, receiving]) in [
        (Correlation::High, Link::Downlink, [2, 2], [0.9, 0.9]),
        (Correlation::Medium, Link::Downlink, [4, 4], [0.3, 0.9]),
        (Correlation::Medium, Link::Uplink, [1, 4], [0.9, 0.3]),
        (Correlation::Low, Link::Uplink, [2, 4], [0.0, 0.0]),
    ] {
        let mut config = Config { correlation, link, ..config("etu5", 7.68e6, ports, antennas) };
        let mut links = vec![Vec::new(); ports * antennas];
        for seed in 0..600 {
            config.seed = seed;
            zip(&mut links, responses_after(&config, &[1]).concat())
                .for_each(|(all, one)| all.extend(one));
        }
        for (a, b) in (0..links.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let powers = inner(&links[a], &links[a]).re * inner(&links[b], &links[b]).re;
            let measured = inner(&links[a], &links[b]) / powers.sqrt();
            let expected = one_end(sending, ports, (a / antennas).abs_diff(b / antennas))
                * one_end(receiving, antennas, (a % antennas).abs_diff(b % antennas));
            // The closer a correlation is to 1, the better it can be measured.
            let tolerance = 0.06 * (1.0 - expected * expected).sqrt();
            assert!(
                (measured - expected).norm() < tolerance,
                "{correlation:?} {a} {b}: {measured}"
            );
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

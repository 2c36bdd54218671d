mod bench;

use self::bench::*;
use super::*;
use crate::CyclicPrefix;

fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.log10()
}

#[test]
fn a_clean_channel_is_right_from_the_first_pilots() {
    let shapes =
        [(6, 1, 1, 0), (15, 2, 1, 0b10), (25, 2, 2, 0b0110), (50, 4, 2, 0xaa), (100, 4, 4, 0x7bde)];
    for (seed, (prbs, ports, antennas, dead_links)) in (0..).zip(shapes) {
        for (amplitude, delay_ns, prefix) in [
            (1e-6, 0.0, CyclicPrefix::Normal),
            (1.0, -950.0, CyclicPrefix::Extended),
            (1e6, 610.0, CyclicPrefix::Normal),
        ] {
            let case =
                Case { prbs, ports, antennas, dead_links, amplitude, delay_ns, prefix, ..BASE };
            let mut bench = Bench::new(case, seed);
            bench.observe(7, 0);
            for symbol in 1..prefix.subframe_symbols() {
                bench.observe(7, symbol);
                let error = decibels(bench.error(7, symbol).max(bench.error(7, 0)));
                assert!(error < -55.0, "{error} dB in symbol {symbol} of {case:?}");
                assert!(bench.estimator.noise().iter().all(|noise| noise.recip().is_normal()));
                assert!(bench.estimator.snr_db() > 50.0, "{case:?}");
            }
        }
    }
}

/// The limits are for the error relative to the noise: as symbols arrive, and at the subframe's end.
#[test]
fn fading_is_followed_with_less_error_than_there_is_noise() {
    for (case, limits) in [
        (Case { paths: EPA, doppler_hz: 5.0, snr_db: 0.0, ..BASE }, [-19.0, -19.0]),
        (
            Case { paths: EPA, doppler_hz: 5.0, snr_db: 10.0, offset_hz: 50.0, ..BASE },
            [-11.0, -13.0],
        ),
        (Case { paths: EVA, doppler_hz: 30.0, snr_db: 2.0, ports: 4, ..BASE }, [-10.5, -11.0]),
        (Case { paths: EVA, doppler_hz: 30.0, snr_db: 12.0, ports: 4, ..BASE }, [-8.0, -9.0]),
        (Case { paths: EVA, doppler_hz: 30.0, snr_db: 30.0, delay_ns: -1e3, ..BASE }, [-4.5, -7.0]),
        (
            Case { paths: EVA, doppler_hz: 30.0, snr_db: 5.0, prbs: 6, ports: 1, ..BASE },
            [-9.0, -9.5],
        ),
        (Case { paths: ETU, doppler_hz: 70.0, snr_db: 30.0, delay_ns: 500.0, ..BASE }, [0.0, -3.0]),
        (Case { paths: ETU, doppler_hz: 300.0, snr_db: 10.0, ..BASE }, [-0.5, -4.0]),
    ] {
        let mut bench = Bench::new(case, 1);
        bench.run(0..15);
        let errors = bench.run(15..55).map(|error| error + case.snr_db);
        assert!(errors[0] < limits[0] && errors[1] < limits[1], "{errors:?} dB for {case:?}");
        let noise = decibels(bench.estimator.mean_noise() / bench.variance());
        assert!(noise.abs() < 1.0, "noise off by {noise} dB for {case:?}");
    }
}

#[test]
fn the_first_subframe_is_usable_in_fading() {
    for (prbs, antennas, limit) in [(6, 1, -2.0), (50, 2, -6.0)] {
        let case = Case { prbs, antennas, paths: EVA, doppler_hz: 30.0, snr_db: 10.0, ..BASE };
        for seed in 0..10 {
            let error = Bench::new(case, seed).run(0..1)[1] + case.snr_db;
            assert!(error < limit, "{error} dB with seed {seed} for {case:?}");
        }
    }
}

#[test]
fn gaps_are_bridged() {
    let case = Case { paths: EVA, doppler_hz: 30.0, snr_db: 20.0, ports: 4, ..BASE };
    let mut bench = Bench::new(case, 2);
    let errors = bench.run((0..100).step_by(5).chain([5000, 3, 4]));
    assert!(errors[0] < -22.0 && errors[1] < -24.5, "{errors:?}");
}

#[test]
fn noise_is_measured_per_antenna_and_the_snr_over_all() {
    let mut bench = Bench::new(Case { snr_db: 12.0, amplitude: 300.0, ..BASE }, 3);
    for (subframe, symbol) in (0..10).flat_map(|subframe| [0, 4, 7, 11].map(|l| (subframe, l))) {
        bench.receive(subframe, symbol);
        for k in 0..bench.grid.subcarriers() {
            let interference = bench.gaussian(3.0 * bench.variance());
            bench.grid.row_mut(1, symbol)[k] += interference;
        }
        bench.estimator.observe(&bench.grid, Subframe(subframe), symbol);
    }
    for (noise, share) in bench.estimator.noise().iter().zip([1.0, 4.0]) {
        assert!(decibels(noise / bench.variance() / share).abs() < 0.4);
    }
    assert!((bench.estimator.snr_db() - (12.0 - decibels(2.5))).abs() < 0.4);
}

#[test]
fn garbage_is_soon_forgotten() {
    let case = Case { paths: EPA, doppler_hz: 5.0, snr_db: 30.0, ..BASE };
    for garbage in [f32::NAN, f32::INFINITY, 0.0, 1e-20, 1e-5, 1.0, 1e12, 1e30] {
        let mut bench = Bench::new(case, 4);
        bench.run(0..10);
        for symbol in 0..14 {
            bench.fill_with_noise(symbol);
            for row in bench.grid.rows_mut(symbol) {
                row.iter_mut().for_each(|element| *element *= 30.0 * garbage);
            }
            assert!(!bench.estimator.has_pilots(&bench.grid, Subframe(10), symbol));
            bench.estimator.observe(&bench.grid, Subframe(10), symbol);
            let channel = bench.estimator.channel(Subframe(10), symbol).concat();
            assert!(channel.iter().all(|value| value.is_finite()));
            assert!(bench.estimator.noise().iter().all(|noise| noise.is_normal()));
        }
        bench.run(11..14);
        let errors = bench.run(14..18);
        assert!(errors[0] < -32.0, "{errors:?} after {garbage}");
        assert!(decibels(bench.estimator.mean_noise() / bench.variance()).abs() < 1.0);
    }
}

#[test]
fn a_change_of_timing_is_followed() {
    let mut bench = Bench::new(Case { paths: EPA, doppler_hz: 5.0, snr_db: 25.0, ..BASE }, 5);
    bench.run(0..30);
    bench.case.delay_ns = 1500.0;
    bench.run(30..32);
    let errors = bench.run(32..36);
    assert!(errors[0] < -27.0, "{errors:?}");
}

/// Counts misses, and false alarms on silence, on a strong uplink and on a narrow one.
#[test]
fn pilots_are_told_from_guard_and_uplink() {
    for (prbs, ports, antennas, snr_db, most) in [
        (6, 1, 1, -3.0, 36),
        (6, 1, 1, 10.0, 2),
        (6, 2, 2, -3.0, 4),
        (25, 1, 1, -3.0, 4),
        (100, 1, 1, -3.0, 1),
    ] {
        let case = Case { prbs, ports, antennas, snr_db, amplitude: 1e-3, ..BASE };
        let mut bench = Bench::new(case, 6);
        let mut wrong = [0; 4];
        for subframe in 0..200 {
            [0, 4, 7].into_iter().for_each(|symbol| bench.observe(subframe, symbol));
            let ask =
                |bench: &Bench| bench.estimator.has_pilots(&bench.grid, Subframe(subframe), 11);
            bench.receive(subframe, 11);
            wrong[0] += usize::from(!ask(&bench));
            for (wrong, width) in wrong[1..].iter_mut().zip([0, 12 * prbs, 12]) {
                bench.fill_with_noise(11);
                for k in 0..width {
                    let uplink = bench.gaussian(1e-4);
                    bench
                        .grid
                        .rows_mut(11)
                        .iter_mut()
                        .for_each(|row| row[6 * prbs - width / 2 + k] += uplink);
                }
                *wrong += usize::from(ask(&bench));
            }
        }
        assert!(wrong.iter().all(|&wrong| wrong <= most), "{wrong:?} of 200 for {case:?}");
    }
}

#[test]
fn pilots_are_recognised_without_a_history() {
    for (prbs, snr_db) in [(6, 15.0), (50, -3.0)] {
        let case = Case { prbs, snr_db, paths: EVA, doppler_hz: 300.0, delay_ns: 500.0, ..BASE };
        let mut bench = Bench::new(case, 7);
        let found = (0..100).filter(|&subframe| {
            bench.receive(subframe, 4);
            bench.estimator.has_pilots(&bench.grid, Subframe(subframe), 4)
        });
        let found = found.count();
        assert!(found >= 95, "{found} of 100 for {case:?}");
    }
}

#[test]
fn every_level_agrees_and_a_reset_leaves_no_trace() {
    let case = Case { prbs: 15, ports: 4, paths: EVA, doppler_hz: 70.0, snr_db: 15.0, ..BASE };
    let expected = Bench::at(SimdLevel::SCALAR, case, 8).run(0..6);
    for level in SimdLevel::available() {
        let mut used = Bench::at(level, Case { paths: ETU, snr_db: 40.0, ..case }, 8);
        used.run(0..3);
        used.estimator.reset();
        let mut bench = Bench::at(level, case, 8);
        bench.estimator = used.estimator;
        let errors = bench.run(0..6);
        assert!(
            (errors[0] - expected[0]).abs() + (errors[1] - expected[1]).abs() < 0.01,
            "{level}"
        );
    }
}

#[test]
fn nothing_is_allocated_per_symbol() {
    let mut bench = Bench::new(Case { ports: 4, paths: ETU, snr_db: 20.0, ..BASE }, 9);
    for (subframe, symbol) in (0..3).flat_map(|subframe| (0..14).map(move |l| (subframe, l))) {
        bench.receive(subframe, symbol);
        let allocations = allocation_counter::measure(|| {
            bench.estimator.has_pilots(&bench.grid, Subframe(subframe), symbol);
            bench.estimator.observe(&bench.grid, Subframe(subframe), symbol);
            bench.estimator.channel(Subframe(subframe), symbol);
        });
        assert_eq!(allocations.count_total, 0);
    }
}

#[test]
fn pilots_are_spared_only_in_a_channel_that_hardly_moves() {
    for (doppler_hz, expected) in [(0.0, true), (70.0, false)] {
        let mut bench = Bench::new(Case { paths: EPA, doppler_hz, snr_db: 30.0, ..BASE }, 1);
        assert!(!bench.estimator.can_spare(Subframe(0), 4));
        (0..30 * 14 + 4).for_each(|time| bench.observe(time / 14, time as usize % 14));
        assert_eq!(bench.estimator.can_spare(Subframe(30), 4), expected, "{doppler_hz} Hz");
        assert!(!bench.estimator.can_spare(Subframe(30), 5));
    }
}

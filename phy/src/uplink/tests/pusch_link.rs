//! PUSCH through noise and multipath.

use super::*;
use crate::transport::SoftBuffer;

/// Between them, these subframes have every DMRS pattern of every subslot.
const PATTERNS: [[usize; 6]; 4] =
    [[0, 2, 1, 0, 2, 1], [1, 3, 0, 2, 0, 0], [0, 1, 1, 1, 3, 0], [0, 0, 0, 0, 1, 1]];

fn all_patterns(mut scenario: Scenario, grant: Grant) -> Scenario {
    // With the default offset, two HARQ-ACK bits would overwrite most of a small block.
    scenario.ues[0].spusch.short.offsets[0].harq_ack = 5;
    let mut sharing = pusch::DmrsSharing::default();
    let (cell, ue) = (scenario.cell.clone(), scenario.ues[0].clone());
    let occasion = |(count, &dmrs_pattern)| {
        let grant = Grant { dmrs_pattern, ..grant };
        let pusch = Transmission::new(&cell, &ue, subslot(count), &grant, None).unwrap();
        sharing.admit(&pusch).unwrap();
        let channel =
            Channel::Pusch { grant, initial: None, shared_dmrs: sharing.lend(&pusch).ok() };
        Occasion { channel, ..data(count, count % 3, grant) }
    };
    with_occasions(scenario, PATTERNS.as_flattened().iter().enumerate().map(occasion))
}

#[test]
fn every_pattern_survives_multipath_and_timing_errors() {
    for (prbs, grant, channel, antennas, snr_db, delay_us, gain) in [
        (6, grant(3, 4), "eva30", 2, 20.0, 1.0, 1.0),
        (15, grant(10, 12), "etu70", 2, 20.0, -1.0, 1.0),
        (25, grant(4, 4), "etu70", 1, 20.0, 1.0, 1e-5),
        (25, grant(24, 16), "etu70", 2, 20.0, 1.0, 1e4),
        (50, grant(48, 24), "eva30", 4, 25.0, -1.0, 1.0),
    ] {
        let air = Air { channel, antennas, snr_db, delay_us, offset_hz: 100.0, gain, seed: 0 };
        let losses = air.losses(&all_patterns(one_ue(prbs), grant), 8);
        assert!(losses < 0.02, "{air:?}: {losses}");
    }
}

#[test]
fn the_phase_is_followed_six_symbols_from_the_dmrs() {
    let scenario = all_patterns(one_ue(25), grant(24, 26));
    for offset_hz in [-100.0, 100.0] {
        assert_eq!(Air { offset_hz, ..Air::STILL }.losses(&scenario, 2), 0.0);
    }
}

#[test]
fn the_snr_is_measured() {
    let scenario = with_occasions(one_ue(25), (0..24).map(|count| data(count, 0, grant(24, 0))));
    for snr_db in [-3.0, 10.0, 35.0] {
        let events = Air { snr_db, delay_us: 1.0, ..Air::STILL }.events(&scenario);
        let mean = events.iter().map(|event| event["snr_db"].as_f64().unwrap()).sum::<f64>() / 24.0;
        assert!((mean - f64::from(snr_db)).abs() < 0.5, "{mean} for {snr_db} dB");
    }
}

#[test]
fn retransmissions_combine_across_a_missed_grant() {
    let cell = one_ue(25);
    let first = filled(&cell, data(0, 0, grant(8, 20)));
    let initial = Some(Initial::new(20, 8, 2));
    let again = |count, rv, message| {
        let channel =
            Channel::Pusch { grant: Grant { rv, ..grant(8, 29) }, initial, shared_dmrs: None };
        Entry { occasion: Occasion { channel, ..data(count, 0, grant(8, 29)) }, message }
    };
    let entries = vec![first.clone(), again(6, 1, None), again(12, 2, first.message.clone())];
    let events = Air { snr_db: 5.5, ..Air::STILL }.events(&with_entries(cell, entries));
    assert_eq!((&events[0]["crc_ok"], &events[1]["dtx"]), (&json!(false), &json!(true)));
    assert!(delivers(&events[2], &first));
}

#[test]
fn noise_stays_out_of_the_soft_buffer() {
    let Scenario { cell, ues, .. } = one_ue(25);
    let level = SimdLevel::detect();
    let (mut receiver, mut grid) = (Receiver::new(level, &cell, &ues, 2), Grid::new(2, 300));
    let (mut noise, mut buffer) = (Noise::new(level, 3), SoftBuffer::new(256));
    let (untouched, mut heard) = (format!("{buffer:?}"), 0);
    for count in 0..10_000 {
        fill_with_noise(&mut noise, 1e3, subslot(count), &mut grid);
        let occasion = data(count, 1, grant(4, 4));
        let dtx = receiver.receive(&grid, &ues[0], &occasion, None).unwrap().dtx;
        if dtx {
            receiver.receive(&grid, &ues[0], &occasion, Some(&mut buffer)).unwrap();
        }
        heard += usize::from(!dtx);
    }
    assert!(heard <= 25, "{heard}");
    assert!(format!("{buffer:?}") == untouched);
}

#[test]
fn a_shared_dmrs_does_not_pass_for_data() {
    let mut scenario = all_patterns(one_ue(25), grant(8, 10));
    // One of these borrows a DMRS, and the other finds its own sent by the subslot before.
    for missed in [2, 8] {
        scenario.uplink[missed].message = None;
    }
    assert_eq!(Air { snr_db: 10.0, ..Air::STILL }.losses(&scenario, 4), 0.0);
}

#[test]
fn two_ues_share_a_dmrs_symbol_by_cyclic_shift() {
    let cell = scenario(
        "id = 9\nn_rb = 25",
        "[[ue]]\ndl_tti = 'subslot'\nrnti = 61\n[[ue]]\ndl_tti = 'subslot'\nrnti = 62",
    );
    let first = data(1, 0, Grant { dmrs_pattern: 3, ..grant(12, 16) });
    let second = Occasion { rnti: 62, ..data(2, 0, Grant { cyclic_shift: 1, ..grant(12, 16) }) };
    let scenario = with_occasions(cell, [first, second].into_iter());
    assert_eq!(Air { channel: "eva30", snr_db: 25.0, ..Air::STILL }.losses(&scenario, 20), 0.0);
}

/// The UE missed the assignment, so data lies where HARQ-ACK is expected.
#[test]
fn data_seldom_passes_for_an_ack() {
    for (mcs, snr_db) in [(0, -3.0), (9, 5.0), (26, 22.0)] {
        let occasions = (0..1200).map(|count| data(count, 1, grant(4, mcs)));
        let mut scenario = with_occasions(one_ue(15), occasions);
        let air = Air { snr_db, ..Air::STILL };
        let heard = |scenario: &Scenario| {
            air.events(scenario).iter().filter(|event| event["harq_ack"].is_string()).count()
        };
        let found = heard(&scenario);
        scenario
            .uplink
            .iter_mut()
            .for_each(|entry| entry.message.as_mut().unwrap().harq_ack = Bits::NONE);
        let invented = heard(&scenario);
        assert!(found >= 1150 && invented <= 12, "MCS {mcs}: {found} found, {invented} invented");
    }
}

#[test]
fn data_seldom_passes_for_a_long_harq_ack() {
    for bits in [5, 16, 30] {
        let mut scenario =
            with_occasions(one_ue(15), (0..300).map(|count| data(6 * count, bits, grant(12, 9))));
        let air = Air { snr_db: 3.0, ..Air::STILL };
        let heard = |scenario: &Scenario| {
            air.events(scenario).iter().filter(|event| event["harq_ack"].is_string()).count()
        };
        let found = heard(&scenario);
        scenario
            .uplink
            .iter_mut()
            .for_each(|entry| entry.message.as_mut().unwrap().harq_ack = Bits::NONE);
        let invented = heard(&scenario);
        assert!(found >= 297 && invented <= 3, "{bits} bits: {found} found, {invented} invented");
    }
}

fn values(events: &[Value], name: &str) -> Vec<f64> {
    events.iter().map(|event| event[name].as_f64().unwrap_or_else(|| panic!("{event}"))).collect()
}

fn rms_error(values: &[f64], truth: f64) -> f64 {
    (values.iter().map(|value| (value - truth).powi(2)).sum::<f64>() / values.len() as f64).sqrt()
}

#[test]
fn the_delay_is_measured() {
    for (ports, precoding, cyclic_shift_table) in [(1, 0, false), (1, 0, true), (2, 6, false)] {
        let ue =
            format!("[[ue]]\nrnti = 61\ndl_tti = 'subslot'\nul_tm = {ports}\nspusch.ifdma = true");
        let grant = Grant { precoding, cyclic_shift_table, ..grant(4, 2) };
        let scenario = with_occasions(
            scenario("id = 5\nn_rb = 25", &ue),
            (0..24).map(|count| data(count, 0, grant)),
        );
        for samples in [-15.0, 0.0, 12.0, 31.0] {
            let air = Air { snr_db: 10.0, delay_us: samples / 7.68, ..Air::STILL };
            let error = rms_error(&values(&air.events(&scenario), "delay_us"), air.delay_us);
            assert!(error < 0.1, "{error} µs with {grant:?} in {air:?}");
        }
    }
}

#[test]
fn the_frequency_error_is_measured() {
    for (length, snr_db, offset_hz) in
        [(TtiLength::Subframe, 5.0, -700.0), (TtiLength::Slot, 22.0, 150.0)]
    {
        let cell = scenario("id = 5\nn_rb = 25", "[[ue]]\nrnti = 61\ndl_tti = 'slot'");
        let occasion = |count| Occasion {
            tti: Tti::new(Subframe(0), length, count),
            ..data(0, 0, grant(12, 8))
        };
        let scenario = with_occasions(cell, (0..8).map(occasion));
        let air = Air { snr_db, offset_hz, ..Air::STILL };
        let error = rms_error(&values(&air.events(&scenario), "cfo_hz"), offset_hz);
        assert!(error < 20.0 && air.losses(&scenario, 1) == 0.0, "{length}: {error} Hz");
    }
}

/// The weak UE is 20 dB below the other and 3 µs later, and sends in every other subframe.
#[test]
fn ues_that_share_a_dmrs_symbol_may_differ_in_level_and_delay() {
    let ue = |rnti| {
        format!(
            "[[ue]]\ndl_tti = 'subslot'\nrnti = {rnti}\nul_tm = 2\nul_ports = 4\nspusch.ifdma = true\n"
        )
    };
    let cell = scenario("id = 9\nn_rb = 25", &(ue(61) + &ue(62)));
    for (cyclic_shift_table, precoding) in [(false, 0), (true, 24), (true, 52)] {
        let form = Grant { cyclic_shift_table, precoding, ..grant(12, 8) };
        let strong = |subframe: usize| data(6 * subframe + 1, 0, Grant { dmrs_pattern: 3, ..form });
        let weak = |subframe: usize| Occasion {
            rnti: 62,
            ..data(6 * subframe + 2, 0, Grant { cyclic_shift: 1, ..form })
        };
        let mut both = with_occasions(
            cell.clone(),
            (0..100).flat_map(|subframe| [strong(subframe), weak(subframe)]),
        );
        both.uplink.iter_mut().skip(3).step_by(4).for_each(|entry| entry.message = None);
        let from = |rnti, air: Air| {
            let mut one = both.clone();
            one.uplink.retain(|entry| entry.occasion.rnti == rnti);
            Air { antennas: 4, ..air }.carry(&one)
        };
        let mut heard = from(61, Air { snr_db: 200.0, gain: 10.0, delay_us: -0.8, ..Air::STILL });
        for (sum, other) in
            heard.iter_mut().zip(from(62, Air { snr_db: 14.0, delay_us: 2.2, ..Air::STILL }))
        {
            sum.iter_mut().zip(other).for_each(|(sum, sample)| *sum += sample);
        }
        let events = monitor(SimdLevel::detect(), &both, &heard, usize::MAX);
        let lost: Vec<_> = events
            .iter()
            .zip(&both.uplink)
            .filter(|(event, entry)| !delivers(event, entry))
            .map(|pair| pair.0)
            .collect();
        assert!(lost.len() <= 1, "{form:?}: {} lost, first {}", lost.len(), lost[0]);
    }
}

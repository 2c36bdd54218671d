//! SPUCCH through noise and multipath.

use super::*;

#[test]
fn every_format_survives_multipath_and_timing_errors() {
    let forms = [(1, false), (2, false), (0, true), (1, true), (2, true)];
    let occasions = (0..60).map(|count| control(count, forms[count % 5].0, forms[count % 5].1));
    let scenario = with_occasions(one_ue(25), occasions);
    for (channel, antennas, delay_us, gain) in
        [("eva70", 1, 1.0, 1e-5), ("etu70", 2, -1.0, 1.0), ("etu70", 4, 1.0, 1e4)]
    {
        let air =
            Air { channel, antennas, snr_db: 15.0, delay_us, offset_hz: 100.0, gain, seed: 0 };
        let losses = air.losses(&scenario, 10);
        assert!(losses < 0.02, "{air:?}: {losses}");
    }
}

/// TS 36.104 §8.7.1.1.
#[test]
fn at_most_one_bit_in_a_hundred_is_missed_at_the_required_snr() {
    let scenario = with_occasions(one_ue(25), (0..12).map(|count| control(count, 1, false)));
    for (antennas, snr_db) in [(2, 3.6), (4, -0.2)] {
        let losses = Air { channel: "epa5", antennas, snr_db, ..Air::STILL }.losses(&scenario, 100);
        assert!(losses <= 0.01, "{antennas} antennas: {losses}");
    }
}

#[test]
fn noise_seldom_passes_for_an_ack_or_a_request_at_any_level() {
    const TRIALS: usize = 40_000;
    let Scenario { cell, ues, .. } = one_ue(6);
    let level = SimdLevel::detect();
    for (antennas, bits, variance) in [(1, 1, 1e-6), (2, 2, 1.0), (4, 1, 1e6)] {
        let (mut receiver, mut grid) =
            (Receiver::new(level, &cell, &ues, antennas), Grid::new(antennas, 72));
        let (mut noise, mut acks, mut requests) = (Noise::new(level, 5), 0, 0);
        for count in 0..TRIALS {
            fill_with_noise(&mut noise, variance, subslot(count), &mut grid);
            let report =
                receiver.receive(&grid, &ues[0], &control(count, bits, true), None).unwrap();
            acks +=
                (0..bits).filter(|&bit| report.harq_ack.is_some_and(|ack| ack.get(bit))).count();
            requests += usize::from(report.sr.unwrap());
        }
        let rate = acks as f64 / (bits * TRIALS) as f64;
        assert!((0.003..0.007).contains(&rate) && requests <= 12, "{antennas}: {rate}, {requests}");
    }
}

/// UE 61 is silent, between two shifts of a UE that sends.
#[test]
fn a_late_neighbour_does_not_speak_for_a_silent_ue() {
    let ues = "[[ue]]\ndl_tti = 'subslot'\nrnti = 61\nspucch.set = [{ n1_subslot = [7, 1] }]\n\
               [[ue]]\ndl_tti = 'subslot'\nrnti = 62\nspucch.set = [{ n1_subslot = [0, 2] }]";
    let cell = scenario("id = 5\nn_rb = 15", ues);
    let pair = |count| {
        let silent = control(count, 1, false);
        [Entry { occasion: silent, message: None }, filled(&cell, Occasion { rnti: 62, ..silent })]
    };
    let scenario = with_entries(cell.clone(), (0..2400).flat_map(pair).collect());
    for (channel, snr_db, delay_us) in
        [("awgn", 10.0, 1.0), ("eva70", 10.0, 0.5), ("eva70", 30.0, 0.5)]
    {
        let events = Air { channel, snr_db, delay_us, ..Air::STILL }.events(&scenario);
        let acks = events.iter().filter(|event| event["rnti"] == 61 && event["harq_ack"] == "1");
        let rate = acks.count() as f64 / 2400.0;
        assert!(rate <= 0.01, "{channel} at {snr_db} dB: {rate}");
    }
}

#[test]
fn six_ues_share_a_prb() {
    let ue = |index| {
        let shifts = [index, index + 6];
        format!(
            "[[ue]]\ndl_tti = 'subslot'\nrnti = {}\nspucch.set = [{{ n1_subslot = {shifts:?} }}]\n",
            61 + index
        )
    };
    let cell = scenario("id = 5\nn_rb = 25", &(0..6).map(ue).collect::<String>());
    let all = |count| (61..67).map(move |rnti| Occasion { rnti, ..control(count, 1, false) });
    let mut scenario = with_occasions(cell, (0..24).flat_map(all));
    for (index, entry) in scenario.uplink.iter_mut().enumerate() {
        entry.message.as_mut().unwrap().harq_ack = Bits::single(index % 5 < 2);
    }
    assert_eq!(Air { snr_db: 15.0, ..Air::STILL }.losses(&scenario, 2), 0.0);
}

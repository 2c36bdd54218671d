//! Cut, broken and false input, and memory.

use super::*;
use crate::config::Settings;

fn mixed() -> Scenario {
    let occasion = |count| match count % 3 {
        0 => control(count, 2, true),
        bits => data(count, bits, grant(8, 3 * bits + 8)),
    };
    with_occasions(one_ue(15), (0..12).map(occasion))
}

#[test]
fn events_do_not_depend_on_how_the_input_is_cut() {
    let scenario = mixed();
    let samples = Air { channel: "eva30", snr_db: 8.0, ..Air::STILL }.carry(&scenario);
    let whole = monitor(SimdLevel::detect(), &scenario, &samples, usize::MAX);
    assert!(whole.iter().any(|event| event["crc_ok"] == true));
    for piece in [1, 7, 256, 274, 5000] {
        assert_eq!(monitor(SimdLevel::detect(), &scenario, &samples, piece), whole);
    }
}

#[test]
fn a_symbol_is_reported_before_it_ends() {
    let cell = one_ue(25).cell;
    let numerology = crate::Numerology::of(cell.carrier.bandwidth);
    let mut demodulator = Demodulator::new(SimdLevel::detect(), &cell, 1);
    for count in 0..28 {
        let (symbol, mut reported) = (count % 14, Vec::new());
        let samples = vec![Complex32::ZERO; numerology.prefix_samples(symbol) + 512];
        demodulator.push(&[&samples], |subframe, symbol, _, _| reported.push((subframe, symbol)));
        assert_eq!(reported, [(Subframe(count as u64 / 14), symbol)]);
    }
}

#[test]
fn broken_samples_spoil_only_their_own_tti() {
    let scenario = mixed();
    for value in [0.0, f32::NAN, f32::INFINITY, f32::MAX] {
        let mut samples = Air::STILL.carry(&scenario);
        samples.iter_mut().for_each(|antenna| antenna[..3840].fill(Complex32::new(value, value)));
        let events = monitor(SimdLevel::detect(), &scenario, &samples, usize::MAX);
        assert!(events[..6].iter().all(|event| event["dtx"] == true), "{value}");
        assert!((6..12).all(|index| delivers(&events[index], &scenario.uplink[index])), "{value}");
    }
}

#[test]
fn neither_end_allocates() {
    let (scenario, level) = (mixed(), SimdLevel::detect());
    let mut generator = Generator::new(level, &scenario).unwrap();
    let mut monitor = Monitor::new(level, &scenario, 1);
    let mut heard = 0;
    let allocations = allocation_counter::measure(|| {
        while let Some(samples) = generator.next_subframe() {
            monitor.push(&[samples.plane(0)], |event| heard += usize::from(!event.dtx));
        }
    });
    assert_eq!((allocations.count_total, heard), (0, 12));
}

#[test]
fn any_grant_is_refused_or_can_be_sent_and_received() {
    let (level, mut rng) = (SimdLevel::detect(), Xoshiro256PlusPlus::seed_from_u64(4));
    let ues = "[[ue]]\ndl_tti = 'subslot'\nrnti = 61\nspusch = { enable_256qam = true, beta_ack_index = [14, 15] }\n\
               [[ue]]\ndl_tti = 'subslot'\nrnti = 62\nul_tti = \"slot\"\nspusch.enable_256qam = true";
    for prbs in [6, 15, 100] {
        let cell = format!(
            "id = 1\nn_rb = {prbs}\nuplink.srs = {{ subframe_config = 1, bandwidth_config = 7 }}"
        );
        let Scenario { cell, ues, .. } = scenario(&cell, ues);
        let (mut receiver, mut grid) =
            (Receiver::new(level, &cell, &ues, 1), Grid::new(1, 12 * prbs));
        let mut transmitters = [0, 1].map(|ue| Transmitter::new(level, &cell, &ues[ue]));
        let (mut sent, mut decoded) = (0, 0);
        for count in 0..2000 {
            let (ue, transmitter) = (&ues[count % 2], &mut transmitters[count % 2]);
            let mut field = |limit: usize| rng.random_range(0..=limit);
            let named = Allocations::new(&cell, ue).all().nth(field(4 * prbs));
            let prbs = named.unwrap_or(field(prbs)..usize::MAX >> field(63));
            let (rb_start, rb_count, mcs) = (prbs.start, prbs.len(), field(33));
            let (dmrs_pattern, beta_offset) = (field(4) * field(1), field(2));
            let grant =
                Grant { rb_start, rb_count, mcs, dmrs_pattern, beta_offset, ..Grant::default() };
            let tti = Tti::new(
                Subframe(count as u64 / 2),
                ue.ul_tti,
                field(ue.ul_tti.per_subframe() - 1),
            );
            let Ok(pusch) = Transmission::new(&cell, ue, tti, &grant, None) else { continue };
            assert!(pusch.block_bits <= max_block_bits(&cell, ue));

            let occasion = Occasion { tti, rnti: ue.rnti, ..data(0, field(2), grant) };
            let harq_ack = Bits::numbered(occasion.harq_ack_bits, 0);
            let payload = vec![count as u8 | 1; pusch.block_bits / 8];
            grid.clear(0..14);
            transmitter
                .map(
                    &occasion,
                    &Content { harq_ack, payload: &payload, ..Content::default() },
                    &mut grid,
                )
                .unwrap();
            if let Ok(report) = receiver.receive(&grid, ue, &occasion, None) {
                assert_eq!(report.harq_ack.unwrap_or_default(), harq_ack, "{pusch:?}");
                assert!(report.payload.is_none_or(|found| found == payload), "{pusch:?}");
                (sent, decoded) = (sent + 1, decoded + usize::from(report.crc_ok()));
                let rate = (pusch.block_bits + 24) as f32
                    / pusch.data_bits_in(&Occasion {
                        harq_ack_bits: harq_ack.len(),
                        ..Occasion::new(pusch.tti, 0, Channel::Prach)
                    }) as f32;
                assert!(report.crc_ok() || rate > 0.7, "{rate}: {pusch:?}");
            }
        }
        // The largest offset lets HARQ-ACK overwrite much of a small block.
        assert!(sent > 100 && 10 * decoded > 7 * sent, "{prbs} PRBs: {decoded} of {sent}");
    }
}

#[test]
fn a_grant_that_contradicts_a_promised_dmrs_is_discarded() {
    let scenario = one_ue(25);
    let mut transmitter = Transmitter::new(SimdLevel::detect(), &scenario.cell, &scenario.ues[0]);
    let mut grid = Grid::new(1, 300);
    let mut map = |occasion| {
        let message = filled(&scenario, occasion).message.unwrap();
        transmitter.map(&occasion, &message.content(), &mut grid)
    };
    assert_eq!(map(data(1, 0, Grant { dmrs_pattern: 3, ..grant(4, 5) })), Ok(()));
    let other_pattern = Grant { dmrs_pattern: 1, ..grant(4, 5) };
    for occasion in [data(2, 0, other_pattern), data(2, 0, grant(8, 5)), control(2, 1, false)] {
        assert_eq!(map(occasion), Err(pusch::Refusal::DmrsPromised.into()));
    }
    assert_eq!(map(data(2, 0, grant(4, 5))), Ok(()));
    assert!(grid.row(0, 5)[..48].iter().all(|element| (element.norm() - 1.0).abs() < 1e-5));
}

#[test]
fn recorded_occasions_come_back_from_their_entries() {
    let mut settings: Settings =
        toml::from_str("cell = { id = 1, n_rb = 25 }\nue = [{ rnti = 61, dl_tti = 'subslot' }]")
            .unwrap();
    let cell = Scenario::new(&settings).unwrap().cell;
    let first = Grant { rb_start: 4, harq: 9, ndi: true, cyclic_shift: 1, tpc: 1, ..grant(8, 12) };
    let initial = Some(Initial::new(12, 8, 1));
    let again = Grant { mcs: 29, rv: 2, dmrs_pattern: 2, ..first };
    let channel = Channel::Pusch { grant: again, initial, shared_dmrs: Some(7) };
    let occasions =
        [control(2, 2, true), data(9, 1, first), Occasion { channel, ..data(10, 0, again) }];
    occasions.iter().for_each(|occasion| {
        settings.add_uplink_entry(
            &cell,
            &crate::station::UplinkEntry { carrier: 0, occasion: *occasion },
        )
    });
    let read =
        Scenario::new(&toml::from_str(&toml::to_string(&settings).unwrap()).unwrap()).unwrap();
    assert_eq!(read.uplink, occasions.map(|occasion| Entry { occasion, message: None }));
}

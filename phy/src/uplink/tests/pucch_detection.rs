//! What the control receiver makes of noise, of neighbours and of offsets, in every format.

use super::*;

/// A format: the TTI length, the resource with `@` for its index and `#` for six more, the bits of
/// HARQ-ACK and CQI, and two indices that are next to each other in one PRB.
#[derive(Clone, Copy, Debug)]
struct Form(&'static str, &'static str, [usize; 2], [usize; 2]);

const TWO_PORTS: &str = "spucch = { two_ports_format1 = true, set = [{ n1_subslot = [@, #], \
                         port1.n1_subslot = [1@, 1#] }] }";
const NARROW: &str = "spucch.set = [{ n4 = { rb_start = @, rb_count = 1 } }]";
const WIDE: &str = "spucch.set = [{ n4 = { rb_start = @, rb_count = 3 } }]";

const FORMS: [Form; 16] = [
    Form("subslot", "spucch.set = [{ n1_subslot = [@, #] }]", [1, 0], [2, 3]),
    Form("subslot", TWO_PORTS, [1, 0], [2, 3]),
    Form("subslot", NARROW, [3, 0], [0, 0]),
    Form("subslot", NARROW, [12, 0], [0, 0]),
    Form("subslot", WIDE, [24, 0], [0, 0]),
    Form("slot", "spucch.set = [{ n1_slot_hopping = @ }]", [1, 0], [2, 3]),
    Form("slot", "spucch.set = [{ n1_slot_hopping = @ }]", [2, 0], [2, 3]),
    Form("slot", "spucch.set = [{ n1_slot_no_hopping = @ }]", [1, 0], [2, 3]),
    Form("slot", "spucch.set = [{ n1_slot_no_hopping = @ }]", [2, 0], [2, 14]),
    Form("slot", "spucch.set = [{ n3 = @ }]", [3, 0], [2, 3]),
    Form("slot", "spucch.set = [{ n3 = @ }]", [11, 0], [2, 3]),
    Form("slot", NARROW, [3, 0], [0, 0]),
    Form("slot", WIDE, [40, 0], [0, 0]),
    Form("subframe", "pucch.n1_offset = @", [1, 0], [2, 3]),
    Form("subframe", "pucch.n2 = @", [1, 4], [2, 3]),
    Form("subframe", "pucch.n3 = [@]", [14, 0], [2, 3]),
];

impl Form {
    /// UEs 61 and 62.
    fn cell(self) -> Scenario {
        let Self(length, resource, _, indices) = self;
        let ue = |ue: usize| {
            let resource = resource.replace('@', &indices[ue].to_string());
            let resource = resource.replace('#', &(indices[ue] + 6).to_string());
            format!("[[ue]]\nrnti = {}\ndl_tti = '{length}'\n{resource}\n", 61 + ue)
        };
        scenario("id = 5\nn_rb = 6\nuplink.n_rb_cqi = 1", &(ue(0) + &ue(1)))
    }

    fn occasion(self, cell: &Scenario, count: usize) -> Occasion {
        let ([harq_ack_bits, cqi_bits], tti) =
            (self.2, Tti::new(Subframe(0), cell.ues[0].ul_tti, count));
        Occasion { tti, cqi_bits, ..control(0, harq_ack_bits, false) }
    }

    /// UE 61 sends in `count` TTIs.
    fn alone(self, count: usize) -> Scenario {
        let cell = self.cell();
        with_occasions(cell.clone(), (0..count).map(|count| self.occasion(&cell, count)))
    }
}

fn acks(harq_ack: &Value) -> usize {
    harq_ack.as_str().unwrap_or_default().matches('1').count()
}

/// TS 36.104 §8.3.1.1.
#[test]
fn noise_gives_under_one_false_ack_in_a_hundred_bits_at_any_level() {
    const TRIALS: usize = 3000;
    let level = SimdLevel::detect();
    for (form, antennas) in FORMS.iter().flat_map(|form| [1, 2, 4].map(|count| (form, count))) {
        let scenario = form.cell();
        let mut receiver = Receiver::new(level, &scenario.cell, &scenario.ues, antennas);
        let mut grid = Grid::new(antennas, 72);
        let counts = [1e-3, 1e3].map(|variance| {
            let mut noise = Noise::new(level, 5);
            let trial = |count| {
                let occasion = form.occasion(&scenario, count);
                fill_with_noise(&mut noise, variance, occasion.tti, &mut grid);
                let report = receiver.receive(&grid, &scenario.ues[0], &occasion, None).unwrap();
                acks(&json!(report.harq_ack))
            };
            (0..TRIALS).map(trial).sum::<usize>()
        });
        let rate = counts[0] as f64 / (TRIALS * form.2[0]) as f64;
        assert!(rate <= 0.01 && counts[0] == counts[1], "{form:?}, {antennas}: {counts:?}");
    }
}

/// Each UE in turn is silent while the other sends 10 dB above the noise. In format 4, which cannot
/// be shared, both have the same resource.
#[test]
fn a_neighbour_does_not_speak_for_a_silent_ue() {
    const TRIALS: usize = 1200;
    let mut faults = Vec::new();
    for form in FORMS.iter().filter(|form| form.0 != "subframe") {
        let cell = form.cell();
        let pair = |count: usize| {
            let rnti =
                |ue: usize| Occasion { rnti: 61 + ue as u16 % 2, ..form.occasion(&cell, count) };
            [Entry { occasion: rnti(count / 6), message: None }, filled(&cell, rnti(count / 6 + 1))]
        };
        let scenario = with_entries(cell.clone(), (0..TRIALS).flat_map(pair).collect());
        for (channel, antennas, delay_us) in
            [("awgn", 4, 0.0), ("eva70", 1, 0.5), ("etu70", 2, 1.0)]
        {
            let events =
                Air { channel, antennas, snr_db: 10.0, delay_us, ..Air::STILL }.events(&scenario);
            let silent = std::iter::zip(&events, &scenario.uplink).filter(|(event, entry)| {
                assert_eq!(event["rnti"], entry.occasion.rnti);
                entry.message.is_none()
            });
            let count: usize = silent.map(|(event, _)| acks(&event["harq_ack"])).sum();
            let rate = count as f64 / (TRIALS * form.2[0]) as f64;
            faults.extend((rate > 0.01).then(|| format!("{form:?} in {channel}: {rate}")));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn every_format_survives_long_echoes_and_a_single_antenna() {
    let mut faults = Vec::new();
    for form in FORMS {
        for (channel, antennas, snr_db, delay_us) in
            [("etu70", 2, 15.0, 1.0), ("eva70", 1, 25.0, -0.5)]
        {
            let air = Air { channel, antennas, snr_db, delay_us, offset_hz: 100.0, ..Air::STILL };
            let losses = air.losses(&form.alone(6), 40);
            faults.extend((losses > 0.03).then(|| format!("{form:?} in {channel}: {losses}")));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn every_format_measures_snr_delay_and_frequency() {
    // Whole samples at 1.92 MS/s.
    for (form, (delay_us, offset_hz)) in
        FORMS.iter().flat_map(|form| [(form, (1.04, 200.0)), (form, (-0.52, -100.0))])
    {
        let mean = |events: &[Value], key: &str| {
            let values: Vec<_> = events.iter().filter_map(|event| event[key].as_f64()).collect();
            values.iter().sum::<f64>() / values.len() as f64
        };
        let scenario = form.alone(120);
        let events = Air { snr_db: 20.0, delay_us, offset_hz, ..Air::STILL }.events(&scenario);
        let found = (mean(&events, "delay_us"), mean(&events, "cfo_hz"));
        assert!(
            (found.0 - delay_us).abs() < 0.1 && (found.1 - offset_hz).abs() < 30.0,
            "{form:?}: {found:?}"
        );
        if form.1 != TWO_PORTS {
            let snr_db = mean(&Air { snr_db: 10.0, ..Air::STILL }.events(&scenario), "snr_db");
            assert!((snr_db - 10.0).abs() < 1.5, "{form:?}: {snr_db} dB");
        }
    }
}

#[test]
fn no_format_allocates_or_hears_anything_in_broken_samples() {
    let level = SimdLevel::detect();
    for form in FORMS {
        let scenario = form.alone(2);
        let mut generator = Generator::new(level, &scenario).unwrap();
        let (mut listener, mut heard) = (Monitor::new(level, &scenario, 1), 0);
        let allocations = allocation_counter::measure(|| {
            while let Some(samples) = generator.next_subframe() {
                listener.push(&[samples.plane(0)], |event| heard += usize::from(!event.dtx));
            }
        });
        assert_eq!((allocations.count_total, heard), (0, 2), "{form:?}");
        for value in [0.0, f32::NAN, f32::MAX] {
            let samples = [vec![Complex32::new(value, value); 3840]];
            let events = monitor(level, &scenario, &samples, usize::MAX);
            assert!(events.iter().all(|event| event["dtx"] == true), "{form:?}: {value}");
        }
    }
}

/// The share of ACK bits that do not arrive in EPA5, with one subframe in each of `drops` channels.
fn missed_acks(form: Form, antennas: usize, snr_db: f32, drops: u64) -> f64 {
    let (scenario, mut sent, mut missed) = (form.alone(6), 0, 0);
    for seed in 0..drops {
        let events =
            Air { channel: "epa5", antennas, snr_db, seed, ..Air::STILL }.events(&scenario);
        for (event, entry) in std::iter::zip(&events, &scenario.uplink) {
            let heard = event["harq_ack"].as_str().and_then(Bits::parse).unwrap_or_default();
            let bits = entry.message.as_ref().unwrap().harq_ack;
            sent += bits.iter().filter(|&ack| ack).count();
            missed += (0..bits.len()).filter(|&bit| bits.get(bit) && !heard.get(bit)).count();
        }
    }
    missed as f64 / sent as f64
}

/// TS 36.104 §8.7.2.1, on four antennas with 2 dB to spare.
#[test]
fn format_4_misses_at_most_one_ack_in_a_hundred_at_the_required_snr() {
    for (antennas, snr_db) in [(2, 6.2), (4, -1.5)] {
        let missed = missed_acks(FORMS[2], antennas, snr_db, 600);
        assert!(missed <= 0.01, "{antennas} antennas: {missed}");
    }
}

#[test]
fn equally_strong_ues_on_adjacent_shifts_are_both_heard() {
    let (form, cell) = (FORMS[0], FORMS[0].cell());
    let both = |count| [61, 62].map(|rnti| Occasion { rnti, ..form.occasion(&cell, count) });
    let scenario = with_occasions(cell.clone(), (0..600).flat_map(both));
    let losses = Air { snr_db: 5.0, ..Air::STILL }.losses(&scenario, 2);
    assert!(losses < 0.03, "{losses}");
}

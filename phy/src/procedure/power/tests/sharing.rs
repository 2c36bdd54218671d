//! A UE at its limit (TS 36.213 §5.1.1.1, §5.1.5).

use super::*;

/// A PRB of PUSCH asks for 1 mW and a PUCCH for as much, out of 10 mW.
const POWER: &str = "power = { max_power_dbm = 10, p0_pusch_dbm = -90, p0_pucch_dbm = -90 }";

fn answering(mut sending: Sending) -> Sending {
    sending.occasion.harq_ack_bits = 1;
    sending
}

#[track_caller]
fn assert_milliwatts<const N: usize>(keys: &str, channels: [Sending; N], expected: [f32; N]) {
    let mut amplifier = amplifier("subframe", &format!("{POWER}\n{keys}"));
    for (index, amplitude) in amplifier.allot(&channels).into_iter().enumerate() {
        let sent = amplitude.and_then(|amplitude| amplifier.commit(&channels[index], amplitude));
        assert_near(sent.map_or(0.0, |it| 10_f32.powf(it.power_dbm / 10.0)), expected[index]);
    }
}

#[test]
fn equal_lengths_are_scaled_with_control_served_first() {
    let (tti, three) = (subframe(9), "[[scell]]\n[[scell]]");
    let (control, data) = (pucch(tti, 1, false), |carrier, prbs| on(carrier, pusch(tti, prbs)));
    assert_milliwatts("", [control, data(0, 8)], [1.0, 8.0]);
    assert_milliwatts("", [control, data(0, 20)], [1.0, 9.0]);
    assert_milliwatts(three, [control, data(1, 8), data(2, 4)], [1.0, 6.0, 3.0]);
    assert_milliwatts(three, [data(0, 8), answering(data(1, 4)), data(2, 4)], [4.0, 4.0, 2.0]);
    assert_milliwatts(three, [control, answering(data(1, 10)), data(2, 4)], [1.0, 9.0, 0.0]);
}

#[test]
fn mixed_lengths_are_dropped_in_the_order_of_the_list() {
    // Carriers 0 and 1 have subslots, and the secondary group has slots.
    let keys = format!(
        "{POWER}\nscell = [{{}}, {{ dl_tti = 'slot' }}, {{}}]
         [[scell]]\n[[scell]]\npucch_group = 'secondary'\n[[scell]]"
    );
    let amplifier = amplifier("subslot", &keys);
    let long = |carrier| on(carrier, pusch(subframe(9), 8));
    let half = on(2, pusch(slot(9, 0), 8));
    let short = |carrier, dmrs_pattern| {
        let grant = Grant { rb_count: 8, dmrs_pattern, ..Grant::default() };
        on(carrier, granted(subslot(9, 1), grant))
    };
    let (bare, own_dmrs) = (short(0, 2), short(1, 0));
    let survivors = |channels: &[Sending]| -> Vec<bool> {
        amplifier.allot(channels).iter().map(Option::is_some).collect()
    };
    for (dropped, kept) in [
        (long(3), half),
        (long(3), bare),
        (half, bare),
        (own_dmrs, answering(long(3))),
        (answering(long(3)), answering(half)),
        (answering(half), answering(bare)),
    ] {
        assert_eq!(survivors(&[dropped, kept]), [false, true]);
        assert_eq!(survivors(&[kept, dropped]), [true, false]);
    }
    // Dropping ends as soon as the rest fits. Here there is room for one beside the PUCCH.
    let control = on(2, Sending { running: Some(10_f32.sqrt()), ..pucch(slot(9, 0), 1, false) });
    assert_eq!(survivors(&[control, bare, own_dmrs]), [true, false, true]);
    assert_eq!(survivors(&[control, short(0, 0), own_dmrs]), [true, true, false]);
    let narrow = |carrier| on(carrier, pusch(subframe(9), 2));
    assert_eq!(survivors(&[bare, narrow(2), narrow(3)]), [true, false, true]);
}

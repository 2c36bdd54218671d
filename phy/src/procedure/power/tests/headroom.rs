//! TS 36.213 §5.1.1.2 and TS 36.321 §5.4.6.

use super::*;
use crate::downlink::crs::Crs;
use crate::downlink::equaliser::Observation;
use crate::downlink::estimate::CrsEstimator;
use crate::grid::Grid;
use crate::mac::Margin;

/// Each value, and whether it is that of a real transmission.
fn values(margins: &[Option<Margin>]) -> Vec<(i8, bool)> {
    margins.iter().flatten().map(|margin| (margin.db, margin.max_power_dbm.is_some())).collect()
}

#[test]
fn a_plain_report_has_what_the_formula_leaves_even_if_that_is_negative() {
    for (max_dbm, prbs, db) in [(23, 4, 27), (-5, 40, -11), (-30, 40, -23), (33, 1, 40)] {
        let amplifier = amplifier("subframe", &format!("power.max_power_dbm = {max_dbm}"));
        let report = amplifier.headroom(&pusch(subframe(9), prbs), &[]).unwrap();
        assert_eq!((report.extended, report.shared[0].unwrap().db), (false, db));
    }
}

#[test]
fn other_carriers_are_reported_for_the_tti_that_holds_the_reporting_one() {
    let keys = "power = {}\nscell = [{}, { dl_tti = 'subframe' }, { dl_tti = 'slot' }]
                [[scell]]\n[[scell]]\n[[scell]]\npucch_group = 'secondary'";
    let amplifier = amplifier("subslot", keys);
    let scheduled = [
        on(1, pusch(subslot(9, 4), 8)),
        on(1, pusch(subframe(9), 2)),
        on(2, pusch(subframe(9), 20)),
        on(3, pusch(slot(9, 1), 40)),
    ];
    let report = |sending| values(&amplifier.headroom(&sending, &scheduled).unwrap().shared);
    // One PRB leaves 33 dB, as does the reference.
    let (none, long) = ((33, false), (20, true));
    assert_eq!(report(pusch(subslot(9, 4), 4)), [(27, true), (24, true), long, (17, true)]);
    assert_eq!(report(pusch(subslot(9, 2), 4)), [(27, true), none, long, none]);
    assert_eq!(report(scheduled[3]), [none, (30, true), long, (17, true)]);
    assert_eq!(report(scheduled[2]), [none, (30, true), long, none]);
}

#[test]
fn type_2_adds_the_pucch_or_its_reference() {
    let amplifier = amplifier("subslot", "feedback.simultaneous = true\npower.p0_pucch_dbm = -94");
    let (tti, shared) = (subslot(9, 1), pusch(subslot(9, 1), 4));
    let report =
        |scheduled: &[_]| values(&amplifier.headroom(&shared, scheduled).unwrap().combined);
    // The PUSCH has 0.4 mW, as has the reference. With a Δ_F of 5 dB, the SPUCCH has 1.26 mW.
    assert_eq!(report(&[]), [(24, false)]);
    assert_eq!(report(&[pucch(tti, 1, false)]), [(21, true)]);
}

/// Lets the UE hear its pilots this much below the nominal level in each of `subframes`.
fn hear(amplifier: &mut Amplifier, loss_db: f32, subframes: std::ops::Range<u64>) {
    let carrier = scenario("subslot", "").cell.carrier;
    let crs = Crs::new(SimdLevel::SCALAR, carrier.id, carrier.prefix, carrier.bandwidth.prbs());
    let mut estimator = CrsEstimator::new(SimdLevel::SCALAR, &carrier, 1);
    for subframe in subframes.map(Subframe) {
        let mut grid = Grid::new(1, carrier.bandwidth.subcarriers());
        crs.map(1, subframe, 0, &mut grid);
        grid.row_mut(0, 0).iter_mut().for_each(|pilot| *pilot *= 10_f32.powf(-loss_db / 20.0));
        estimator.observe(&grid, subframe, 0);
        let observation = Observation { subframe, grid: &grid, estimator: &mut estimator };
        amplifier.observe(0, subframe.into(), &observation);
    }
}

#[test]
fn the_path_loss_is_filtered_as_if_measured_every_200_ms() {
    let mut amplifier = amplifier("subslot", "power = { alpha = 0.5, filter_coefficient = 8 }");
    hear(&mut amplifier, 4.0, 0..1);
    hear(&mut amplifier, 12.0, 1..201);
    // The weight is 1/2^(8/4), and P0 is −55 dBm.
    let sent = send(&mut amplifier, pusch(subframe(205), 1));
    assert_near(sent.path_loss_db, 94.0 + 8.0 / 4.0);
    assert_near(sent.power_dbm, -55.0 + 48.0);
}

#[test]
fn a_report_is_due_each_period_and_after_a_change_once_that_is_allowed() {
    let keys = "power = { headroom_period_ms = 100, headroom_prohibit_ms = 20, \
                headroom_change_db = 3, filter_coefficient = 0 }";
    let mut amplifier = amplifier("subslot", keys);
    let is_due = |amplifier: &Amplifier, count, index| {
        amplifier.headroom(&pusch(subslot(count, index), 4), &[]).is_some()
    };
    assert!(is_due(&amplifier, 0, 3));
    amplifier.headroom_sent(subslot(0, 3));
    hear(&mut amplifier, 2.9, 0..1);
    assert!(!is_due(&amplifier, 0, 3) && !is_due(&amplifier, 100, 2) && is_due(&amplifier, 100, 3));
    hear(&mut amplifier, 3.1, 1..11);
    assert!(!is_due(&amplifier, 20, 2) && is_due(&amplifier, 20, 3));
}

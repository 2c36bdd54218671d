//! The wideband CQI under fading (TS 36.101 §9.12, with RC.26 to RC.29 of Table A.4-1).

use stti_dsp::fading::Correlation;

use super::pattern::{self, TDD_READING, conditions, csi_rs, duplex, set};
use super::{Compare, Method, Requirement, Test};
use crate::dci::Field;
use crate::simulation::Metric;
use crate::simulation::downlink::Quality;
use crate::time::Tti;
use crate::time::TtiLength::{self, Slot, Subslot};

const TDD: Option<[usize; 2]> = Some([2, 4]);

pub(super) fn tests() -> Vec<Test> {
    vec![
        test("9.12.1.1-t1", None, Slot, 4, 1.0),
        test("9.12.1.1-t2", None, Slot, 4, 9.0),
        test("9.12.1.1-t3", None, Subslot, 4, 1.0),
        test("9.12.1.1-t4", None, Subslot, 4, 9.0),
        test("9.12.1.2-t1", TDD, Slot, 4, 1.0),
        test("9.12.1.2-t2", TDD, Slot, 4, 9.0),
        test("9.12.2.1-t1", None, Slot, 9, 3.0),
        test("9.12.2.1-t2", None, Slot, 9, 12.0),
        test("9.12.2.1-t3", None, Subslot, 9, 4.0),
        overloaded("9.12.2.1-t4", 12.0),
        test("9.12.2.2-t1", TDD, Slot, 9, 3.0),
        test("9.12.2.2-t2", TDD, Slot, 9, 12.0),
    ]
}

/// The MCS for CQI 1 to 15 (Tables A.4-17 and A.4-18), in the TTIs that have data.
fn table(mode: usize, tti: Tti, has_csi_rs: bool) -> Option<[u8; 15]> {
    Some(match (mode, tti.length(), tti.index()) {
        (4, Slot, 0) => [0, 0, 2, 4, 6, 7, 10, 12, 14, 17, 19, 21, 23, 25, 26],
        (4, Slot, _) => [0, 1, 3, 5, 7, 9, 13, 15, 16, 20, 23, 25, 27, 28, 28],
        (4, _, 2 | 4) => [0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 27],
        (4, _, 3) => [0, 0, 1, 3, 5, 7, 10, 12, 14, 17, 18, 20, 22, 24, 25],
        (9, Slot, 0) if has_csi_rs => [0, 0, 1, 3, 5, 7, 10, 12, 13, 17, 18, 20, 22, 23, 24],
        (9, Slot, 0) => [0, 0, 1, 3, 5, 7, 10, 12, 14, 17, 18, 20, 22, 24, 25],
        (9, Slot, _) => [0, 0, 2, 4, 7, 9, 12, 14, 16, 19, 21, 23, 26, 27, 28],
        (9, _, 1) => [0, 0, 2, 5, 7, 9, 12, 14, 16, 19, 22, 24, 27, 28, 28],
        (9, _, 5) => [0, 1, 3, 5, 7, 9, 12, 15, 16, 20, 22, 25, 27, 28, 28],
        _ => return None,
    })
}

/// Transmission `mode` 4 or 9, on precoder 0 of rank 1. Mode 9 takes `p_c` as the PDSCH's power over the CSI-RS's.
fn channel(tdd: Option<[usize; 2]>, length: TtiLength, mode: usize, p_c: i32) -> Method {
    let (beams, set, level, scheme) = match mode {
        4 => (String::new(), set(0..16, 1, [0, 0, 1, 0]), 4, (Field::Precoding, 1)),
        _ => (
            format!("dmrs_precoder = 'random'\n{}", csi_rs(1)),
            set(0..16, 2, [0, 0, 0, 1]),
            8,
            (Field::AntennaPorts, 0),
        ),
    };
    let p_c = if mode == 9 { format!(", p_c = {p_c}") } else { String::new() };
    let csi = format!("csi = {{ mode = '1-1', codebook_subset = '100000'{p_c} }}");
    let ue = format!("tm = {mode}\n{csi}\n{beams}{set}");
    let mut scenario = pattern::scenario(2, tdd, length, &ue);
    scenario.ues[0].downlink.dmrs.fixed_precoder = true;
    let assignment = |place @ (layout, tti)| {
        let table = table(mode, tti, pattern::has_csi_rs(&scenario, &layout))?;
        Some((pattern::assignment(&scenario, place, [0, level], &[scheme]), table))
    };
    let pattern = pattern::ttis(&scenario, Quality::SUBFRAMES).filter_map(assignment).collect();
    let quality = Box::new(Quality { scenario, pattern, median: None });
    Method::Quality(quality, conditions("epa5", Correlation::High))
}

fn test(
    clause: &str,
    tdd: Option<[usize; 2]>,
    length: TtiLength,
    mode: usize,
    snr_db: f64,
) -> Test {
    let limits = [
        ('a', Metric::CqiOutsideMedian, 0.2),
        ('b', Metric::FollowCqiThroughputRatio, 1.05),
        ('c', Metric::FollowCqiBler, 0.02),
    ];
    let requirement = |(part, metric, threshold)| {
        Requirement::new(format!("36.101-{clause}{part}"), metric, Compare::AtLeast, threshold)
    };
    let mut readings = Vec::from_iter((length == Subslot).then_some(match mode {
        4 => "Data is in subslots 2 to 4, by note 18 of Table A.4-1",
        _ => "Data is in subslots 1 and 5, by note 19 of Table A.4-1",
    }));
    readings.push("CFI is 2, and timeline set 1 holds. A block whose DCI is missed loses throughput, but is no block error");
    readings.extend(tdd.map(|_| TDD_READING));
    if mode == 9 {
        readings.push("The MCS are as printed, although the tables' counts of elements are not those of TS 36.211");
        readings.push("The error rate of 0.02 is binding, in spite of its brackets");
        readings.push(
            "P_c is not given. The two CSI-RS ports share an element's energy, so it is 0 dB",
        );
    }
    Test {
        requirements: limits.map(requirement).to_vec(),
        title: format!("{length} CQI, {}, TM{mode}, 2x2 high, EPA5", duplex(tdd)),
        snrs_db: vec![snr_db, snr_db + 1.0],
        readings,
        drops: 200,
        method: channel(tdd, length, mode, 0),
        aside: None,
    }
}

/// The MCS of RC.29 are chosen for 1180 and 1212 elements, of which TS 36.211 §6.4.2 leaves 952: it drops
/// the SPDCCH's PRBs whole. At this SNR that costs 3 dB, and a base station could only offset it by P_c.
fn overloaded(clause: &str, snr_db: f64) -> Test {
    let mut test = test(clause, None, Subslot, 9, snr_db);
    test.readings.push(
        "The MCS are for 1180 and 1212 elements. TS 36.211 §6.4.2 leaves 952, so that CQI 13 gets a code \
         rate of 0.94, and CQI 14 and 15 one above 1",
    );
    Test { aside: Some(("with P_c 3 dB below the truth", channel(None, Subslot, 9, -3))), ..test }
}

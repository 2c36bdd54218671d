//! The PDSCH and the SPDCCH at the UE (TS 36.101 §8.14, with the channels of A.3.16 and A.3.17).

use stti_dsp::fading::Correlation;

use super::pattern::{self, TDD_READING, conditions, csi_rs, duplex, set};
use super::{Compare, Method, Requirement, Test};
use crate::config::Scenario;
use crate::dci::Field;
use crate::downlink::message::Message;
use crate::simulation::downlink::{Control, Transfer};
use crate::simulation::{Experiment, Metric};
use crate::time::Tti;
use crate::time::TtiLength::{self, Slot, Subslot};

const PDSCH_TDD: Option<[usize; 2]> = Some([1, 4]);
const SPDCCH_TDD: Option<[usize; 2]> = Some([0, 1]);

const CONTROL_READING: &str =
    "Timeline set 1 holds, and the DCI of a subframe's first TTI is on 8 CCEs";

pub(super) fn tests() -> Vec<Test> {
    vec![
        open_loop("8.14.1.1.1-t1", None, Slot, 13.6),
        open_loop("8.14.1.1.1-t2", None, Subslot, 11.6),
        beamformed("8.14.1.1.2-t1", None, Slot, 7.1),
        beamformed("8.14.1.1.2-t2", None, Subslot, 8.4),
        open_loop("8.14.1.2.1-t1", PDSCH_TDD, Slot, 13.5),
        beamformed("8.14.1.2.2-t1", PDSCH_TDD, Slot, 6.8),
        control("8.14.2.1.1-t1", None, Slot, false, 2.9),
        control("8.14.2.1.1-t2", None, Slot, true, 1.3),
        control("8.14.2.1.1-t3", None, Subslot, false, 2.3),
        control("8.14.2.1.1-t4", None, Subslot, true, 0.9),
        control("8.14.2.2.1-t1", SPDCCH_TDD, Slot, false, 2.7),
        control("8.14.2.2.1-t2", SPDCCH_TDD, Slot, true, 1.2),
    ]
}

fn throughput(clause: &str) -> Requirement {
    Requirement::new(format!("36.101-{clause}"), Metric::ThroughputFraction, Compare::AtLeast, 0.7)
}

/// Table 8.14.1.1-1, for timeline set 1.
fn transfer(scenario: Scenario, pattern: Vec<Message>) -> Transfer {
    Transfer { scenario, pattern, versions: vec![0, 1, 2, 3], processes: 8 }
}

/// R.sTTI.1 and R.sTTI.2 FDD: large-delay CDD on two layers.
fn open_loop_channel(tdd: Option<[usize; 2]>, length: TtiLength) -> Transfer {
    let (reuse, in_set, mcs): (_, _, &[usize]) = match length {
        Slot => ("", 0, &[13, 15]),
        _ => ("l1_reuse = [0, 2]", 1, &[0, 16, 13, 10, 13, 16]),
    };
    let sets = [0..16, 34..50].map(|prbs| set(prbs, 1, [0, 2, 0, 0])).concat();
    let scenario = pattern::scenario(4, tdd, length, &format!("tm = 3\n{reuse}\n{sets}"));
    let assignment = |place @ (_, tti): (_, Tti)| {
        let fields =
            [(Field::Mcs, mcs[tti.index()]), (Field::Precoding, 1), (Field::SpdcchReuse, 0b10)];
        pattern::assignment(&scenario, place, [in_set, 2], &fields)
    };
    let pattern = pattern::ttis(&scenario, Transfer::longest(&scenario)).map(assignment).collect();
    transfer(scenario, pattern)
}

fn open_loop(clause: &str, tdd: Option<[usize; 2]>, length: TtiLength, snr_db: f64) -> Test {
    let experiment =
        Experiment::of(open_loop_channel(tdd, length), conditions("eva30", Correlation::Low));
    let mut readings = vec![
        CONTROL_READING,
        "The second SPDCCH set is PRBs 34 to 49; the table lists 15 of its 16",
    ];
    readings.push(match length {
        Slot => "A block of 14112 bits has 3 code blocks, by TS 36.212 §5.1.2, and not the 4 printed",
        _ => "Both reuse bits are for the second SPDCCH set, which alone gives the printed channel bits",
    });
    readings.extend(tdd.iter().flat_map(|_| ["The channel is R.sTTI.1 TDD", TDD_READING]));
    let title = format!("{length} PDSCH, {}, TM3, 4x2, EVA30", duplex(tdd));
    Test::plain(throughput(clause), title, Some(snr_db), (vec![experiment], 60), &readings)
}

/// R.sTTI.3, R.sTTI.4 and R.sTTI.2 TDD: two layers on random beams, with `energy` per element.
fn beamformed_channel(tdd: Option<[usize; 2]>, length: TtiLength, energy: f32) -> Transfer {
    let (reuse, in_set, mcs): (_, _, &[usize]) = match length {
        Slot => ("l1_reuse = [1, 1]", 0, &[4, 5]),
        _ => ("", 1, &[0, 6, 4, 2, 4, 6]),
    };
    let (csi_rs, sets) = (
        csi_rs(if tdd.is_some() { 4 } else { 2 }),
        [0..8, 8..16].map(|prbs| set(prbs, 2, [0, 0, 1, 0])),
    );
    let ue = format!("tm = 9\ndmrs_precoder = 'random'\n{reuse}\n{csi_rs}{}", sets.concat());
    let mut scenario = pattern::scenario(2, tdd, length, &ue);
    scenario.ues[0].downlink.dmrs.data_gain = (energy / 2.0).sqrt();
    let assignment = |place @ (layout, tti): (_, Tti)| {
        let is_crowded =
            length == Slot && tti.index() == 0 && pattern::has_csi_rs(&scenario, &layout);
        let fields = [
            (Field::Mcs, mcs[tti.index()] - usize::from(is_crowded)),
            (Field::AntennaPorts, 4),
            (Field::SpdcchReuse, 0b10),
            (Field::DmrsAbsent, tti.index().is_multiple_of(2).into()),
        ];
        pattern::assignment(&scenario, place, [in_set, 4], &fields)
    };
    let pattern = pattern::ttis(&scenario, Transfer::longest(&scenario)).map(assignment).collect();
    transfer(scenario, pattern)
}

fn beamformed(clause: &str, tdd: Option<[usize; 2]>, length: TtiLength, snr_db: f64) -> Test {
    let with = |energy| {
        Experiment::of(
            beamformed_channel(tdd, length, energy),
            conditions("epa5", Correlation::Low),
        )
    };
    let mut readings = vec![
        CONTROL_READING,
        "The power is as printed, so the PDSCH and its DMRS are 3 dB below the CRS",
        "The precoder is random for every 2 PRBs and millisecond, in spite of the clause's title",
    ];
    readings.extend(tdd.iter().flat_map(|_| {
        ["Subframes 0, 1, 5 and 6 have no data; the table says 0, 1, 5 and 9", TDD_READING]
    }));
    if length == Subslot {
        readings.push(
            "Subslots 1 and 5 have 4704 channel bits, by TS 36.211 §6.4.2, and the printed payload",
        );
    }
    let title = format!("{length} PDSCH, {}, TM9, 2x2, EPA5", duplex(tdd));
    let test =
        Test::plain(throughput(clause), title, Some(snr_db), (vec![with(0.5)], 200), &readings);
    Test { aside: Some(("at the CRS's energy", Method::Plain(vec![with(1.0)]))), ..test }
}

/// R.sTTI.10 on the CRS, or R.sTTI.11 on the `dmrs`. The other candidates are there to be searched.
fn control(
    clause: &str,
    tdd: Option<[usize; 2]>,
    length: TtiLength,
    dmrs: bool,
    snr_db: f64,
) -> Test {
    let on_dmrs = "tm = 9\ndmrs_precoder = 'random'\n[[ue.spdcch_set]]\n\
                   prbs = [0, 1, 6, 7, 12, 13, 18, 19, 28, 29, 34, 35, 40, 41, 46, 47]\n\
                   reference = 'dmrs'\nmapping = 'distributed'\ncandidates = [2, 2, 1, 1]";
    let (ports, ue, level, bits, channel, name) = match dmrs {
        true => (2, on_dmrs.to_owned(), 8, 28, "epa5", "DMRS, 8 SCCEs, 2x2, EPA5"),
        false => (
            4,
            format!("tm = 4\n{}", set(0..16, 1, [3, 2, 1, 0])),
            2,
            32,
            "eva30",
            "CRS, 2 SCCEs, 4x2, EVA30",
        ),
    };
    let mut scenario = pattern::scenario(ports, tdd, length, &ue);
    let modes = scenario.ues[0].downlink.short_modes.iter_mut().flatten();
    for format in modes.flat_map(|mode| &mut mode.formats[1]) {
        format.length = format.length.max(bits + if tdd.is_some() { 2 } else { 0 });
    }
    let control = Control::new(scenario, level).expect("the set has that level");
    let mut readings =
        vec!["The DCI has the larger of the printed size and that of TS 36.212, padded with zeros"];
    readings.push("The test's own set is the only one, and has six candidates to search");
    readings.extend(dmrs.then_some(
        "The DMRS is on port 107 alone, with a random precoder for every 2 PRBs and millisecond",
    ));
    readings.extend((length == Subslot).then_some("The SPDCCH is in subslots 1 to 5"));
    readings.extend(
        tdd.map(
            |_| "The SPDCCH is in slot 1 of subframes 0 and 5; that of DwPTS can assign nothing",
        ),
    );
    // A drop has 50 DCIs in subslots, 10 in slots and 6 in TDD. These give over 100 errors at 1 %.
    let drops = match (tdd, length, dmrs) {
        (Some(_), ..) => 2000,
        (None, Slot, _) => 1200,
        (None, _, false) => 400,
        (None, _, true) => 800,
    };
    Test::plain(
        Requirement::new(format!("36.101-{clause}"), Metric::PmDsg, Compare::AtMost, 0.01),
        format!("{length} SPDCCH, {}, {name}", duplex(tdd)),
        Some(snr_db),
        (vec![Experiment::of(control, conditions(channel, Correlation::Low))], drops),
        &readings,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::downlink::elements::ElementMap;
    use crate::downlink::pdsch::Pdsch;

    /// The payload and the channel bits of each TTI of the first frame.
    fn frame(Transfer { scenario, pattern, .. }: Transfer) -> Vec<[usize; 2]> {
        let mut map = ElementMap::new();
        let sizes = pattern.iter().filter(|one| one.tti.subframe().0 < 10).map(|one| {
            let layout = scenario.cell.layout(one.tti.subframe());
            let pdsch = Pdsch::new(&layout, Some(&scenario.ues[0].downlink), one).unwrap();
            let block = pdsch.block(one.dci.get(Field::Mcs), 0, None).unwrap();
            pdsch.map(&mut map).unwrap();
            [block.bits, pdsch.codeword(block, map.len()).coded_bits]
        });
        sizes.collect()
    }

    #[test]
    fn the_open_loop_channels_are_those_of_annex_a_3_16() {
        let slots = [[11448, 22400], [14112, 28288]];
        let subslots = [[5160, 12032], [3880, 8832], [2664, 5888], [3880, 8832], [5160, 12288]];
        assert_eq!(frame(open_loop_channel(None, Slot)), slots.repeat(8));
        assert_eq!(frame(open_loop_channel(PDSCH_TDD, Slot)), slots.repeat(2));
        assert_eq!(frame(open_loop_channel(None, Subslot)), subslots.repeat(8));
    }

    #[test]
    fn the_beamformed_channels_are_those_of_annex_a_3_16() {
        // Subframes 2 and 7 have the CSI-RS, and in TDD both that have data.
        let fdd = |plain: &[_], crowded: &[_]| [plain, crowded, plain, plain].concat().repeat(2);
        let (plain, crowded) = ([[3624, 10000], [4392, 13360]], [[2856, 9600], [4392, 13360]]);
        assert_eq!(frame(beamformed_channel(None, Slot, 0.5)), fdd(&plain, &crowded));
        assert_eq!(frame(beamformed_channel(PDSCH_TDD, Slot, 0.5)), crowded.repeat(2));
        let subslots =
            |second| [[1736, 4704], [1192, second], [776, 2688], [1192, 4032], [1736, 4704]];
        assert_eq!(
            frame(beamformed_channel(None, Subslot, 0.5)),
            fdd(&subslots(4032), &subslots(3696))
        );
    }
}

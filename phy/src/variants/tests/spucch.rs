use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, SimdLevel};

use super::{FDD, SUBSLOT, scenario};
use crate::config::Scenario;
use crate::grid::Grid;
use crate::time::{Subframe, Tti};
use crate::uplink::{Bits, Channel, Content, Occasion, Receiver, Selection, Transmitter};

/// Uplink TTI `index` of subframe 1, with a chance for SR.
fn occasion(scenario: &Scenario, index: usize, harq_ack_bits: usize) -> Occasion {
    let channel = Channel::Pucch { resource: 0, sr_opportunity: true, selection: Selection::Usual };
    let tti = Tti::new(Subframe(1), scenario.ues[0].ul_tti, index);
    Occasion { harq_ack_bits, ..Occasion::new(tti, 61, channel) }
}

fn send(scenario: &Scenario, index: usize, bits: &str, sr: bool) -> Grid {
    let content = Content { harq_ack: Bits::parse(bits).unwrap(), sr, ..Content::default() };
    let mut grid = Grid::new(1, 600);
    let mut transmitter = Transmitter::new(SimdLevel::detect(), &scenario.cell, &scenario.ues[0]);
    transmitter.map(&occasion(scenario, index, bits.len()), &content, &mut grid).unwrap();
    grid
}

/// Each case is the bits, the SR, the resource index of each hop, and the bits that can be told from it.
#[track_caller]
fn assert_sends(ue: &str, cases: &[(&str, bool, [usize; 2], &str)]) {
    let (level, varied) = (SimdLevel::detect(), scenario(FDD, &format!("{SUBSLOT}\n{ue}")));
    let mut receiver = Receiver::new(level, &varied.cell, &varied.ues, 1);
    let mut noise = Noise::new(level, 1);
    for &(bits, sr, indices, understood) in cases {
        // The standard sends SR alone on the one resource that it is given.
        let alone = indices
            .map(|index| scenario(FDD, &format!("{SUBSLOT}\nspucch.sr.n1_subslot = [{index}]")));
        for subslot in 0..6 {
            let (mut grid, occasion) =
                (send(&varied, subslot, bits, sr), occasion(&varied, subslot, bits.len()));
            let expected = alone.each_ref().map(|one| send(one, subslot, "", true));
            for (place, symbol) in occasion.tti.uplink_symbols().enumerate() {
                assert!(
                    grid.row(0, symbol) == expected[place.min(1)].row(0, symbol),
                    "{bits} {sr} {symbol}"
                );
                noise.add(0.05, grid.row_mut(0, symbol));
            }
            let report = receiver.receive(&grid, &varied.ues[0], &occasion, None).unwrap();
            let heard = (report.harq_ack.unwrap_or_default().to_string(), report.sr);
            assert_eq!(heard, (understood.to_owned(), Some(sr)), "{bits} in subslot {subslot}");
        }
    }
}

#[test]
fn bundling_sends_a_request_on_one_of_two_further_resources() {
    let ue = "variants.sr_bundling = true
              spucch = { set = [{ n1_subslot = [12, 14, 16, 18] }], sr.n1_subslot = [20, 22] }";
    let cases = [
        ("00", false, [12, 12], "00"),
        ("01", false, [14, 14], "01"),
        ("10", false, [18, 18], "10"),
        ("11", false, [16, 16], "11"),
        ("00", true, [22, 22], "00"),
        ("01", true, [22, 22], "00"),
        ("10", true, [22, 22], "00"),
        ("11", true, [20, 20], "11"),
        ("1", false, [18, 18], "1"),
        ("0", true, [22, 22], "0"),
        ("1", true, [20, 20], "1"),
        ("", true, [22, 22], ""),
    ];
    assert_sends(ue, &cases);
}

#[test]
fn channel_selection_tells_a_request_by_the_second_hop() {
    let ue = "variants.sr_channel_selection = true
              spucch = { set = [{ n1_subslot = [1, 3, 6, 8] }], sr.n1_subslot = [11] }";
    let cases = [
        ("00", false, [1, 1], "00"),
        ("01", false, [3, 3], "01"),
        ("10", false, [8, 8], "10"),
        ("11", false, [6, 6], "11"),
        ("00", true, [1, 6], "00"),
        ("01", true, [3, 8], "01"),
        ("10", true, [8, 3], "10"),
        ("11", true, [6, 1], "11"),
        ("1", true, [8, 3], "1"),
        ("", true, [11, 11], ""),
    ];
    assert_sends(ue, &cases);
}

#[test]
fn consecutive_resources_follow_the_first_within_its_prb_in_gray_order() {
    for (step, harq_ack, sr) in
        [(2, [20, 22, 14, 12], [25, 27, 31, 29]), (3, [20, 23, 17, 14], [25, 28, 34, 31])]
    {
        let ue = format!(
            "variants.consecutive_resources = {step}
             spucch = {{ set = [{{ n1_subslot = [20] }}], sr.n1_subslot = [25] }}"
        );
        for (indices, sr) in [(harq_ack, false), (sr, true)] {
            let cases = std::iter::zip(["00", "01", "10", "11"], indices);
            assert_sends(
                &ue,
                &Vec::from_iter(cases.map(|(bits, index)| (bits, sr, [index; 2], bits))),
            );
        }
    }
}

#[test]
fn central_dmrs_moves_the_references_and_keeps_the_hops() {
    let [standard, varied] = [false, true]
        .map(|on| scenario(FDD, &format!("dl_tti = 'slot'\nvariants.central_dmrs = {on}")));
    for (slot, expected) in ["DDR/RRDD", "DDRR/RDD"].into_iter().enumerate() {
        // A NACK is 1 in every symbol, and an ACK −1 in those with data.
        let (plain, ack) = (send(&standard, slot, "0", false), send(&varied, slot, "1", false));
        let (mut pattern, mut last) = (String::new(), None);
        for symbol in 7 * slot..7 * slot + 7 {
            let k = ack.row(0, symbol).iter().position(|&value| value != Complex32::ZERO).unwrap();
            pattern.extend(last.replace(k).filter(|&before| before != k).map(|_| '/'));
            let ratio = ack.row(0, symbol)[k] / plain.row(0, symbol)[k];
            assert!((ratio.re.abs() - 1.0).abs() < 1e-5);
            pattern.push(if ratio.re > 0.0 { 'R' } else { 'D' });
        }
        assert_eq!(pattern, expected);
    }
}

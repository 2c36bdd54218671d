//! The payloads and channel bits of TS 36.101 A.3.16, with the sets of clause 8.14.1.

use super::check;
use crate::downlink::elements::ElementMap;
use crate::transport::Segmentation;

const FDD: &str = "";
const TDD: &str = "duplex = 'tdd'\ntdd_config = 1\nspecial_subframe = 4";

/// Subframe, TTI, MCS and further DCI fields; then payload bits, code blocks and channel bits.
type Row = (usize, usize, usize, &'static str, [usize; 3]);

/// `ue` ends the UE's table, and `control` says where the DCIs on the SPDCCH are.
fn assert_counts(cell: &str, ue: &str, (dci, control): (&str, &str), rows: &[Row]) {
    let mut text = format!(
        "[cell]\nid = 0\nn_rb = 50\ncfi = 2\nsubframes = 10\n{cell}\n[[ue]]\nrnti = 61\n{ue}\n"
    );
    for (subframe, tti, mcs, more, [bits, ..]) in rows {
        let control = if *tti == 0 { "level = 8" } else { control };
        text += &format!(
            "[[downlink]]\nsubframe = {subframe}\ntti = {tti}\nrnti = 61\ncontrol = {{ {control} }}\n\
             dci = {{ {dci}, rbg = '11111111', mcs = {mcs}{more} }}\npayload = '{}'\n",
            "00".repeat(bits / 8)
        );
    }
    let (scenario, mut map) = (check(&text).unwrap(), ElementMap::new());
    let counts = scenario.downlink.iter().map(|entry| {
        let (pdsch, block, _) = entry.data.as_ref().unwrap();
        pdsch.map(&mut map).unwrap();
        [
            block.bits,
            Segmentation::new(block.bits).count,
            pdsch.codeword(*block, map.len()).coded_bits,
        ]
    });
    assert_eq!(counts.collect::<Vec<_>>(), rows.iter().map(|row| row.4).collect::<Vec<_>>());
}

fn sets(prbs: [std::ops::Range<usize>; 2], symbols: usize, candidates: &str) -> String {
    let set = |prbs: std::ops::Range<_>| {
        format!(
            "[[ue.spdcch_set]]\nprbs = {:?}\nsymbols = {symbols}\ncandidates = {candidates}\n",
            Vec::from_iter(prbs)
        )
    };
    prbs.map(set).concat()
}

/// The second set is printed as PRBs 35 to 49, but has 16.
fn mode_3(length: &str, reuse: &str) -> String {
    format!("dl_tti = '{length}'\ntm = 3\n{reuse}\n{}", sets([0..16, 34..50], 1, "[0, 2, 0, 0]"))
}

fn mode_9(length: &str, reuse: &str, csi_offset: usize) -> String {
    let csi_rs = format!("csi_rs = [{{ ports = 2, config = 0, subframe_config = {csi_offset} }}]");
    format!(
        "dl_tti = '{length}'\ntm = 9\n{reuse}\n{csi_rs}\n{}",
        sets([0..8, 8..16], 2, "[0, 0, 1, 0]")
    )
}

const CDD: &str = "format = '7-1B', precoding = 1";
const TWO_PORTS: &str = "format = '7-1F', antenna_ports = 4";

/// The tables print 4 code blocks for 14112 bits, which TS 36.212 §5.1.2 puts into 3.
#[test]
fn r_stti_1() {
    for duplex in [FDD, TDD] {
        let rows = [(4, 0, 13, "", [11448, 2, 22400]), (4, 1, 15, "", [14112, 3, 28288])];
        assert_counts(
            &format!("ports = 4\n{duplex}"),
            &mode_3("slot", ""),
            (CDD, "level = 2"),
            &rows,
        );
    }
}

#[test]
fn r_stti_2_fdd() {
    let rows = [
        (16, 5160, 12032),
        (13, 3880, 8832),
        (10, 2664, 5888),
        (13, 3880, 8832),
        (16, 5160, 12288),
    ];
    let rows: Vec<_> = (1..)
        .zip(rows)
        .map(|(tti, (mcs, bits, coded))| (1, tti, mcs, ", spdcch_reuse = 2", [bits, 1, coded]))
        .collect();
    assert_counts(
        "ports = 4",
        &mode_3("subslot", "l1_reuse = [0, 2]"),
        (CDD, "set = 1, level = 2"),
        &rows,
    );
}

#[test]
fn r_stti_3_fdd_and_r_stti_2_tdd() {
    let second = |subframe| (subframe, 1, 5, ", spdcch_reuse = 2", [4392, 1, 13360]);
    let with_csi_rs = |subframe| (subframe, 0, 3, "", [2856, 1, 9600]);
    let rows = [(1, 0, 4, "", [3624, 1, 10000]), second(1), with_csi_rs(2), second(2)];
    let (dci, ue) =
        ((TWO_PORTS, "level = 4"), |offset| mode_9("slot", "l1_reuse = [1, 1]", offset));
    assert_counts("ports = 2", &ue(2), dci, &rows);
    assert_counts(&format!("ports = 2\n{TDD}"), &ue(4), dci, &[with_csi_rs(4), second(4)]);
}

/// The table has 4960 and 5088 bits in subslots 1 and 5. It counts the third symbol of the SPDCCH's
/// bundles, which TS 36.211 §6.4.2 drops for the whole subslot.
#[test]
fn r_stti_4() {
    for (subframe, second) in [(1, 4032), (2, 3696)] {
        let rows = [
            (subframe, 1, 6, "", [1736, 1, 4704]),
            (subframe, 2, 4, ", dmrs_absent = 1", [1192, 1, second]),
            (subframe, 3, 2, "", [776, 1, 2688]),
            (subframe, 4, 4, ", dmrs_absent = 1", [1192, 1, 4032]),
            (subframe, 5, 6, "", [1736, 1, 4704]),
        ];
        assert_counts(
            "ports = 2",
            &mode_9("subslot", "", 2),
            (TWO_PORTS, "set = 1, level = 4"),
            &rows,
        );
    }
}

//! Channels that are built for one rank, precoder or subband.

use stti_dsp::precoding::codebook;

use super::*;
use crate::csi::quality::Reference;
use crate::time::TtiLength::{Slot, Subframe as Whole, Subslot};

/// A channel whose antenna i hears only layer i of one precoder, and nothing that is orthogonal to it.
fn matched(ports: usize, layers: usize, index: usize) -> impl Fn(usize, usize, usize) -> Complex32 {
    let matrix = codebook(ports, layers, index).unwrap();
    move |_, antenna, port| matrix[port][antenna].conj()
}

fn mode_4(ports: usize, keys: &str) -> Format {
    format(
        &format!("n_rb = 50; ports = {ports}"),
        &format!("tm = 4; rx_antennas = 4; {keys}"),
        Subslot,
    )
}

#[test]
fn a_channel_gives_the_rank_and_the_precoder_that_it_was_built_for() {
    let (two, four) = (mode_4(2, "csi = {}"), mode_4(4, "csi = {}"));
    for pmi in 0..4 {
        let values = select(&two, 4, 15.0, matched(2, 1, pmi));
        assert_eq!((values.rank, values.pmi), (1, pmi));
    }
    // With unequal layers, one codeword does best with the precoder that mixes them.
    for (index, pmi) in [(1, 0), (2, 1)] {
        let gain = matched(2, 2, index);
        let values = select(&two, 4, 22.0, |prb, antenna, port| {
            gain(prb, antenna, port) * [1.0, 0.6, 0.0, 0.0][antenna]
        });
        assert_eq!((values.rank, values.pmi), (2, pmi));
    }
    for (rank, pmi) in (1..=3).flat_map(|rank| (0..16).map(move |pmi| (rank, pmi))) {
        let values = select(&four, 4, 25.0, matched(4, rank, pmi));
        // Some entries span the same space as others.
        let [own, chosen] = [pmi, values.pmi].map(|index| codebook(4, rank, index).unwrap());
        let product = |i: usize, j: usize| {
            (0..4).map(|port| own[port][i].conj() * chosen[port][j]).sum::<Complex32>()
        };
        let overlap: f32 = (0..rank * rank).map(|n| product(n / rank, n % rank).norm_sqr()).sum();
        assert!(values.rank == rank && overlap * rank as f32 > 0.999, "{rank} {pmi}: {values:?}");
    }
    assert_eq!(select(&four, 4, 25.0, matched(4, 4, 0)).rank, 4);
}

#[test]
fn the_rank_falls_with_the_snr_and_keeps_to_the_antennas() {
    let uneven =
        |_, antenna, port| Complex32::from(f32::from(antenna == port) * [1.0, 0.3, 0.3, 0.3][port]);
    for keys in ["tm = 3", "tm = 4"] {
        let rank = |ports, antennas, snr_db| {
            let ue = format!("{keys}; rx_antennas = {antennas}; csi = {{}}");
            select(
                &format(&format!("n_rb = 25; ports = {ports}"), &ue, Subslot),
                antennas,
                snr_db,
                uneven,
            )
            .rank
        };
        assert_eq!([rank(2, 2, 0.0), rank(2, 2, 30.0), rank(2, 1, 30.0)], [1, 2, 1], "{keys}");
        assert_eq!([rank(4, 4, -6.0), rank(4, 4, 35.0), rank(4, 2, 35.0)], [1, 4, 2], "{keys}");
    }
}

#[test]
fn the_subset_restricts_its_own_tti_length() {
    let keys = "tm = 4; csi = { codebook_subset = '100100', legacy_codebook_subset = '000001' }";
    let chosen = |length| {
        let values =
            select(&format("n_rb = 25; ports = 2", keys, length), 2, 20.0, |_, antenna, port| {
                matched(2, 1, 3)(0, 0, port) + 0.5 * f32::from(antenna == port)
            });
        (values.rank, values.pmi)
    };
    assert_eq!([chosen(Subslot), chosen(Whole)], [(1, 3), (2, 1)]);

    // Bit 16 (υ − 1) + i, and in mode 3 bit υ − 1.
    let subset = format!("csi.codebook_subset = '{}1{}'", "0".repeat(37), "0".repeat(26));
    let values = select(&mode_4(4, &subset), 4, 20.0, matched(4, 1, 0));
    assert_eq!((values.rank, values.pmi), (3, 5));
    let open = format("n_rb = 25; ports = 4", "tm = 3; csi.codebook_subset = '0100'", Subslot);
    assert_eq!(select(&open, 2, -5.0, matched(4, 1, 0)).rank, 2);
}

#[test]
fn subbands_get_their_own_precoders_and_cqis() {
    let (pmis, levels) = ([2, 0, 3, 3, 1], [1.0, 1.0, 2.0, 1.6, 0.4]);
    let gain = |prb: usize, antenna, port| {
        matched(2, 1, pmis[prb / 12])(prb, antenna, port) * levels[prb / 12]
    };
    let report = |mode| select(&mode_4(2, &format!("csi.mode = '{mode}'")), 4, 2.0, gain);
    let (single, each, best) = (report("3-1"), report("3-2"), report("2-2"));
    assert_eq!(each.subband_pmis[..5], pmis.map(|pmi| pmi as u8));
    assert_eq!((report("1-2").subband_pmis, report("1-2").cqi), (each.subband_pmis, each.cqi));
    // 6 dB are three or four steps of the table.
    let cqis = each.subband_cqis;
    assert!(cqis[0] == cqis[1] && (3..=4).contains(&(cqis[2] - cqis[0])), "{cqis:?}");
    assert!(cqis[4] + 3 < cqis[0], "{cqis:?}");
    assert!(single.pmi == 3 && single.cqi < each.cqi && single.subband_cqis[0] == 0, "{single:?}");
    assert_eq!((best.selected, best.selected_pmi), (0b01100, 3));
    let together = best.selected_cqi as u8;
    assert!((cqis[3]..=cqis[2]).contains(&together) && best.selected_cqi > best.cqi, "{best:?}");

    let plain = format("n_rb = 50", "csi.mode = '2-0'", Whole);
    let strong = [0, 4, 5, 11, 16];
    let values =
        select(&plain, 2, 0.0, |prb, _, _| (1.0 + f32::from(strong.contains(&(prb / 3)))).into());
    assert_eq!(values.selected, strong.map(|index| 1 << index).iter().sum::<u32>());
}

#[test]
fn the_reference_resource_has_its_share_of_a_subframes_elements() {
    let rs = "csi_rs = [{ ports = 4, config = 0, subframe_config = 1 }]";
    let ten = format!("tm = 10; {rs}; zp_csi_rs = [{{ configs = [1], subframe_config = 1 }}]");
    // The elements of one PRB pair.
    for (ports, ue, layers, elements) in [
        (1, "csi = {}".to_owned(), 1, 126),
        (2, "csi = {}".to_owned(), 1, 120),
        (4, "tm = 4; csi = {}".to_owned(), 3, 116),
        (2, format!("tm = 9; {rs}; csi.mode = '3-0'"), 1, 120),
        (2, format!("tm = 9; {rs}; csi = {{}}"), 2, 108),
        (2, format!("{ten}; csi = {{}}"), 3, 96),
        (1, format!("{ten}; csi.mode = '1-0'"), 1, 116),
    ] {
        // The uplink's length decides.
        for (keys, length, share) in
            [("", Subslot, 6), ("ul_tti = 'slot'", Slot, 2), ("", Whole, 1)]
        {
            let format = format(
                &format!("n_rb = 25; ports = {ports}; antennas = 4"),
                &format!("{keys}; {ue}"),
                length,
            );
            assert_eq!(
                Reference::new(&format, 12, layers).symbols,
                layers * 12 * elements / share,
                "{ue}"
            );
        }
    }
}

/// Rows of TS 36.101 Tables A.4-13, A.4-17 and A.4-18: the MCS of each CQI on 50 PRBs with so many
/// elements.
#[test]
fn a_cqi_stands_for_the_block_with_the_nearest_code_rate() {
    for (length, elements, mcs) in [
        (Whole, 6300, [0, 0, 2, 4, 6, 8, 11, 13, 16, 18, 21, 23, 25, 27, 27]),
        (Whole, 6000, [0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 27]),
        (Whole, 5400, [0, 0, 2, 3, 5, 7, 10, 12, 14, 17, 19, 21, 23, 24, 25]),
        (Slot, 2800, [0, 0, 2, 4, 6, 7, 10, 12, 14, 17, 19, 21, 23, 25, 26]),
        (Slot, 3348, [0, 0, 2, 4, 7, 9, 12, 14, 16, 19, 21, 23, 26, 27, 28]),
        (Subslot, 1008, [0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 27]),
        (Subslot, 872, [0, 0, 1, 3, 5, 7, 10, 12, 14, 17, 18, 20, 22, 24, 25]),
    ] {
        let mut reference = Reference::new(&format("n_rb = 50", "csi = {}", length), 50, 1);
        reference.symbols = elements;
        let expected = mcs.map(|mcs| reference.rule().look_up(mcs).unwrap().1.unwrap());
        let sizes: Vec<_> = (1..=15).map(|cqi| reference.block(cqi).unwrap().1).collect();
        assert_eq!(sizes, expected, "{length} {elements}");
    }
}

#[test]
fn the_configured_power_ratios_move_the_cqi() {
    let cqi = |keys: &str, snr_db| {
        let rs = "csi_rs = [{ ports = 1, config = 0, subframe_config = 1 }]";
        select(&format("n_rb = 50", &format!("{rs}; {keys}"), Subslot), 2, snr_db, |_, _, _| {
            1.0.into()
        })
        .cqi
    };
    for snr_db in (-6..12).map(|db| db as f32) {
        assert_eq!(cqi("p_a = -6; csi.offset_db = 2", snr_db), cqi("csi = {}", snr_db - 4.0));
        assert_eq!(
            cqi("tm = 9; p_a = -6; csi.p_c = 5", snr_db),
            cqi("tm = 9; csi = {}", snr_db + 5.0)
        );
    }
    assert_eq!([cqi("csi = {}", -15.0), cqi("csi = {}", 25.0)], [0, 15]);
}

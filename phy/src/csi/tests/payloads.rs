//! Sizes and bit order, from the tables of TS 36.212 §5.2.2.6.1 to §5.2.2.6.3.

use stti_dsp::noise::Noise;

use super::*;
use crate::grid::Grid;
use crate::time::TtiLength::{Slot, Subframe as Whole, Subslot};
use crate::uplink::{Bits, Channel, Content, Grant, Occasion, Receiver, Transmission, Transmitter};

fn with_mode(prbs: usize, ports: usize, mode: &str, length: TtiLength) -> Format {
    let tm = if mode.ends_with('0') { 3 } else { 4 };
    let cell = format!("n_rb = {prbs}; ports = {ports}");
    format(&cell, &format!("tm = {tm}; rx_antennas = 4; csi.mode = '{mode}'"), length)
}

#[test]
fn every_mode_has_the_size_of_its_table() {
    // N of Tables 7.2.1-3 and -3A of TS 36.213, and L for its Tables 7.2.1-5 and -5A.
    for (length, subbands, labels) in [
        (Whole, [4, 7, 9, 10, 13], [6, 9, 13, 15, 18]),
        (Subslot, [2, 3, 5, 7, 9], [1, 2, 4, 6, 7]),
    ] {
        for (index, prbs) in [15, 25, 50, 75, 100].into_iter().enumerate() {
            let (n, l) = (subbands[index], labels[index]);
            // Two ports at ranks 1 and 2, and four ports.
            for (mode, sizes) in [
                ("1-0", [4; 3]),
                ("1-1", [4 + 2, 4 + 1, 4 + 4]),
                ("1-2", [4 + 2 * n, 4 + n, 4 + 4 * n]),
                ("2-0", [4 + 2 + l; 3]),
                ("2-2", [4 + 2 + l + 4, 4 + 2 + l + 2, 4 + 2 + l + 8]),
                ("3-0", [4 + 2 * n; 3]),
                ("3-1", [4 + 2 * n + 2, 4 + 2 * n + 1, 4 + 2 * n + 4]),
                ("3-2", [4 + 4 * n, 4 + 3 * n, 4 + 6 * n]),
            ] {
                let [two, four] = [2, 4].map(|ports| with_mode(prbs, ports, mode, length));
                assert_eq!(
                    [two.cqi_bits(1), two.cqi_bits(2), four.cqi_bits(3)],
                    sizes,
                    "{mode} {prbs}"
                );
                assert_eq!([two.ri_bits, four.ri_bits], [1, 2]);
            }
        }
    }
}

#[test]
fn the_ri_has_the_width_of_the_most_layers() {
    let rs = |ports| format!("csi_rs = [{{ ports = {ports}, config = 0, subframe_config = 1 }}]");
    let tdd = "duplex = 'tdd'; tdd_config = 1; special_subframe = 7";
    for (cell, ue, bits) in [
        ("", "tm = 2".to_owned(), [0, 0]),
        ("", "tm = 6".to_owned(), [0, 0]),
        ("", "tm = 2; legacy_tm = 3".to_owned(), [0, 2]),
        (tdd, "tm = 8".to_owned(), [1, 1]),
        ("", "tm = 9".to_owned(), [0, 0]),
        ("", format!("tm = 9; {}", rs(2)), [1, 1]),
        ("", format!("tm = 9; {}", rs(4)), [1, 2]),
        ("", format!("tm = 9; max_layers = 4; {}", rs(4)), [2, 2]),
    ] {
        let (cell, ue) =
            (format!("n_rb = 25; ports = 4; {cell}"), format!("dl_tti = 'slot'; csi = {{}}; {ue}"));
        assert_eq!([Slot, Whole].map(|length| format(&cell, &ue, length).ri_bits), bits, "{ue}");
    }
}

#[test]
fn fields_are_in_the_order_of_their_table() {
    let mut values = Values { rank: 2, cqi: 9, pmi: 1, ..Values::default() };
    values.subband_cqis[..5].copy_from_slice(&[9, 10, 14, 3, 8]);
    values.subband_pmis[..5].copy_from_slice(&[1, 0, 0, 1, 1]);
    // Subbands 2 and 4 of 5 have r = C(3, 2) + C(1, 1).
    (values.selected, values.selected_cqi) = (0b01010, 12);
    for (ports, mode, ri, cqi) in [
        (2, "1-0", "1", "1001"),
        (2, "1-1", "1", "1001 1"),
        (2, "1-2", "1", "1001 1 0 0 1 1"),
        (2, "2-0", "1", "1001 10 0100"),
        (4, "2-2", "01", "1001 10 0100 0001 0000"),
        (2, "3-0", "1", "1001 00 01 10 11 11"),
        (4, "3-1", "01", "1001 00 01 10 11 11 0001"),
        (2, "3-2", "1", "1001 00 01 10 11 11 1 0 0 1 1"),
    ] {
        let (format, mut written) = (with_mode(50, ports, mode, Subslot), [Bits::NONE; 2]);
        let [own_ri, own_cqi] = &mut written;
        format.write(&values, own_ri, own_cqi);
        assert_eq!(
            written.map(|bits| bits.to_string()),
            [ri.to_owned(), cqi.replace(' ', "")],
            "{mode}"
        );
    }
}

#[test]
fn the_base_station_reads_subbands_and_drops_what_cannot_be() {
    let read = |keys: &str, ri: &str, cqi: &str| {
        let scenario = scenario("n_rb = 50; ports = 2", &format!("tm = 4; {keys}"));
        let [ri, cqi] = [ri, cqi].map(|digits| Bits::parse(&digits.replace(' ', "")));
        let report = Reporting::new(&scenario, 0).read(trigger(0, Subslot, 0, 1), ri, cqi).pop()?;
        let subbands: Vec<_> =
            report.subbands().map(|one| (one.prbs.end, one.cqi, one.pmi)).collect();
        Some((report.rank?, report.cqi, report.pmi?, subbands))
    };
    let ends = [12, 24, 36, 48, 50];
    let list = |cqis: [usize; 5], pmis: [usize; 5]| {
        (0..5).map(|i| (ends[i], Some(cqis[i]).filter(|&cqi| cqi > 0), Some(pmis[i]))).collect()
    };
    assert_eq!(
        read("csi.mode = '3-2'", "0", "1001 00 01 10 11 00 11 11 00 10 10"),
        Some((1, 9, 3, list([9, 10, 11, 8, 9], [3, 3, 0, 2, 2])))
    );
    assert_eq!(
        read("csi.mode = '2-2'", "1", "0101 10 0100 1 0"),
        Some((2, 5, 1, list([0, 8, 0, 8, 0], [1, 0, 1, 0, 1])))
    );
    assert_eq!(read("csi.mode = '2-2'", "1", "0101 10 1010 1 0"), None, "r is below 10");
    assert_eq!(read("csi = {}", "0", "0101 1"), None, "too short for rank 1");
    assert_eq!(read("csi.codebook_subset = '111011'", "0", "0101 11"), None);
}

#[test]
fn every_label_names_its_own_subbands() {
    let format = with_mode(25, 2, "2-0", Whole);
    let mut seen = std::collections::HashSet::new();
    for selected in (0..1_u32 << 13).filter(|set| set.count_ones() == 3) {
        let values = Values { rank: 1, cqi: 4, selected, selected_cqi: 6, ..Values::default() };
        let (mut ri, mut cqi) = (Bits::NONE, Bits::NONE);
        format.write(&values, &mut ri, &mut cqi);
        assert_eq!(format.read(&mut ri.iter(), &mut cqi.iter()), Some(values));
        seen.insert(cqi.iter().skip(6).fold(0, |label, bit| 2 * label + usize::from(bit)));
    }
    assert_eq!(seen, (0..286).collect());
}

#[test]
fn the_pusch_receiver_sizes_the_cqi_by_the_ri() {
    let scenario = scenario("n_rb = 25; ports = 2", "dl_tti = 'slot'; tm = 4; csi.mode = '3-2'");
    let (level, cell, ue) = (SimdLevel::detect(), &scenario.cell, &scenario.ues[0]);
    let (reporting, trigger) = (Reporting::new(&scenario, 0), trigger(0, Slot, 0, 1));
    for (mcs, rank, cqi_bits) in [(9, 1, 16), (9, 2, 13), (29, 1, 16), (29, 2, 13)] {
        let grant = Grant { rb_start: 4, rb_count: 8, mcs, csi_request: 1, ..Grant::default() };
        let channel = Channel::Pusch { grant, initial: None, shared_dmrs: None };
        let mut expected =
            Occasion { harq_ack_bits: 1, ..Occasion::new(trigger.uplink, 61, channel) };
        reporting.expect(trigger, &mut expected);
        assert_eq!((expected.ri_bits, expected.cqi_bits), (1, 16));

        let (ri, cqi) = (Bits::single(rank == 2), Bits::numbered(cqi_bits, 0x1a5b));
        let sent = expected.sized_by(Some(ri));
        let payload = &vec![0xa7; Transmission::of(cell, ue, &sent).unwrap().block_bits / 8];
        let content =
            Content { harq_ack: Bits::single(true), ri, cqi, payload, ..Content::default() };
        let mut grid = Grid::new(1, 300);
        Transmitter::new(level, cell, ue).map(&sent, &content, &mut grid).unwrap();
        let mut noise = Noise::new(level, 1);
        (0..14).for_each(|symbol| noise.add(0.05, grid.row_mut(0, symbol)));

        let mut receiver = Receiver::new(level, cell, &scenario.ues, 1);
        let heard = receiver.receive(&grid, ue, &expected, None).unwrap();
        assert_eq!(
            (heard.harq_ack, heard.ri, heard.cqi),
            (Some(content.harq_ack), Some(ri), Some(cqi))
        );
        assert_eq!(heard.payload.unwrap_or_default(), payload);
        assert_eq!(reporting.read(trigger, heard.ri, heard.cqi)[0].rank, Some(rank));
    }
}

use super::{Elements, Headroom, Margin, Pdu, buffer_status};
use crate::station::Direction::{self, Downlink, Uplink};

/// The first bytes of a PDU. Those of the SDU show as `ee`.
fn written(length: usize, direction: Direction, wanted: Elements, backlog: usize) -> String {
    let mut block = vec![0xee; length];
    Pdu::write(&mut block, direction, &wanted, backlog);
    hex::encode(&block[..length.min(12)])
}

/// Type 2 and the primary cell are real, and secondary cell 2 is virtual.
fn extended() -> Headroom {
    let real = |db| Some(Margin::new(db, Some(23.0)));
    Headroom {
        extended: true,
        shared: [real(10.4), None, Some(Margin::new(55.0, None)), None, None],
        combined: [real(-30.0), None],
    }
}

#[test]
fn a_downlink_pdu_has_the_bytes_of_the_clause() {
    let written = |length, timing_advance, backlog| {
        written(length, Downlink, Elements { timing_advance, ..Elements::default() }, backlog)
    };
    assert_eq!(written(4, None, 100), "03eeeeee");
    assert_eq!(written(5, Some(33), 100), "3d0321eeee");
    assert_eq!(written(5, None, 2), "3f3f03eeee");
    assert_eq!(written(7, None, 2), "23021feeee0000");
    assert_eq!(written(400, Some(31), 300), "3d23812c1f1feeeeeeeeeeee");
    assert_eq!(written(4, None, 0), "1f000000");
    assert_eq!(written(2, None, 0), "3f1f");
}

#[test]
fn a_buffer_status_report_gives_what_remains() {
    let wanted = Elements { buffer_status: Some(0), ..Elements::default() };
    assert_eq!(written(5, Uplink, wanted, 12), "3d0301eeee");
    assert_eq!(written(5, Uplink, wanted, 13), "3d0302eeee");
    assert_eq!(written(2, Uplink, wanted, usize::MAX), "1d3f");
    // It yields to the last of the data.
    assert_eq!(written(5, Uplink, wanted, 4), "03eeeeeeee");
    assert_eq!(written(5, Uplink, wanted, 3), "3f03eeeeee");
    assert_eq!([0, 1, 1132, 1133, 150_000].map(buffer_status::level), [0, 1, 31, 32, 62]);
    assert_eq!(buffer_status::long_bound(&[0x04, 0x20, 0xc4]), 10 + 12 + 14 + 17);
}

#[test]
fn a_buffer_status_report_takes_the_place_of_padding() {
    let written = |length| written(length, Uplink, Elements::default(), 1);
    assert_eq!(written(3), "3f03ee");
    assert_eq!(written(4), "3d0300ee");
    assert_eq!(written(5), "3f3d0300ee");
    assert_eq!(written(6), "3e03000000ee");
    assert_eq!(written(9), "3e23011f000000ee00");
}

#[test]
fn control_elements_go_in_by_priority() {
    let headroom = Some(Headroom::plain(Margin::new(7.0, None)));
    let all =
        Elements { buffer_status: Some(0), headroom, confirmation: true, ..Elements::default() };
    assert_eq!(written(2, Uplink, all, 1000), "3f15");
    assert_eq!(written(4, Uplink, all, 1000), "3f351d1f");
    assert_eq!(written(5, Uplink, all, 1000), "353d1a1f1e");
    assert_eq!(written(7, Uplink, all, 1000), "353d3a031f1eee");
}

#[test]
fn an_extended_headroom_report_has_the_bytes_of_the_clause() {
    let wanted = Elements { headroom: Some(extended()), ..Elements::default() };
    assert_eq!(written(10, Uplink, wanted, 1000), "39060304003521357fee");
    assert_eq!(written(7, Uplink, wanted, 1000), "1904003521357f");
    assert_eq!(written(6, Uplink, wanted, 1000), "03eeeeeeeeee");
}

#[test]
fn every_size_reads_back() {
    let plain = Headroom::plain(Margin::new(-3.0, None));
    for (length, backlog) in
        (2..150).flat_map(|length| (0..142).map(move |backlog| (length, backlog)))
    {
        for choice in 0..12 {
            let wanted = Elements {
                timing_advance: (choice & 1 == 1).then_some(40),
                buffer_status: (choice & 1 == 1).then_some(0),
                confirmation: choice & 2 == 2,
                headroom: [None, Some(plain), Some(extended())][choice / 4],
            };
            for direction in [Downlink, Uplink] {
                let mut block = vec![0xee; length];
                let written = Pdu::write(&mut block, direction, &wanted, backlog);
                // The elements and all subheaders never take more than 12 bytes.
                assert!(written.data.len() >= backlog.min(length.saturating_sub(12)));
                assert_eq!(Pdu::read(&block, direction), Some(written));
            }
        }
    }
}

#[test]
fn malformed_pdus_are_discarded() {
    let read = |bytes| Pdu::read(&hex::decode(bytes).unwrap(), Uplink);
    // Cut short, an unknown LCID, an element after the SDU, and headroom for a missing carrier.
    for bytes in ["", "3d", "1e00", "2305", "23051fee", "0400", "23011dee00", "190240", "190000"] {
        assert_eq!(read(bytes), None, "{bytes}");
    }
    for start in 0..=u16::MAX {
        let block = [start.to_be_bytes(), start.to_le_bytes(), [0x19, 0x40]].concat();
        assert!(Pdu::read(&block, Uplink).is_none_or(|pdu| pdu.data.end <= block.len()));
    }
}

use super::{FDD, SUBSLOT, TDD_5, scenario};
use crate::config::Scenario;
use crate::dci::{Allocation, Dci, Field, Fields, Format, Layouts};
use crate::downlink::scheme::Scheme;
use crate::prb::PrbSet;
use crate::procedure::persistent;

const GROUPS: Allocation = Allocation::Groups { bitmap: 0b1100_0101, width: 8 };

/// Format 7 on the PDCCH and on the SPDCCH.
fn formats(scenario: &Scenario) -> [Layouts; 2] {
    scenario.ues[0].downlink.short_modes[0].clone().unwrap().formats
}

fn digits(dci: Option<Dci>) -> String {
    dci.unwrap().bits().map(|bit| if bit { '1' } else { '0' }).collect()
}

fn spaced(text: &str) -> String {
    text.replace(' ', "")
}

#[test]
fn a_table_with_nothing_on_changes_no_format() {
    let [plain, empty] = ["", "variants = {}"]
        .map(|table| scenario(TDD_5, &format!("dl_tti = 'slot'\ntm = 9\n{table}")));
    assert!(formats(&plain) == formats(&empty) && empty.is_standard());
}

#[test]
fn the_fallback_flag_is_last_and_asks_for_diversity_in_any_mode() {
    let varied = scenario(FDD, &format!("{SUBSLOT}\ntm = 4\nvariants.fallback_flag = true"));
    let fields = Fields::default().with(Field::Precoding, 7).with(Field::Fallback, 1);
    // Direction, groups, MCS, process, NDI, RV, TPC, SPUCCH resource, precoding and the flag.
    let expected = spaced("1 11000101 00000 0000 0 00 00 00 0111 1");
    assert_eq!(digits(formats(&varied)[1][1].pack(GROUPS, fields)), expected);
    assert_eq!(formats(&varied)[1][0].fields.last(), Some(&(Field::Fallback, 1)));
    for format in [Format::F71B, Format::F71C, Format::F71F] {
        let scheme = |flag| {
            let fields = fields.with(Field::Precoding, 1).with(Field::Fallback, flag);
            Scheme::signalled(&varied.ues[0].downlink, format, fields).unwrap()
        };
        assert!(scheme(0) != Scheme::Diversity && scheme(1) == Scheme::Diversity);
    }
}

#[test]
fn the_allocation_flag_chooses_between_types_0_and_2() {
    let varied = scenario(FDD, &format!("{SUBSLOT}\nvariants.allocation_flag = true"));
    let layout = &formats(&varied)[1][1];
    let start = |allocation| digits(layout.pack(allocation, Fields::default()))[..10].to_owned();
    assert_eq!(start(GROUPS), spaced("1 0 11000101"));
    // Three steps of 6 from step 2, out of 8: 8·(3 − 1) + 2 = 18, in 6 bits.
    let blocks = Allocation::localized(12, 18);
    assert_eq!(start(blocks), spaced("1 1 00 010010"));
    assert_eq!(layout.pack(blocks, Fields::default()).unwrap().prbs()[0], PrbSet::range(12..30));
    assert_eq!(layout.unpack(0b11_0101_0010 << (layout.length - 10)), None);
    let (ones, fields) = persistent::release(layout);
    assert!(layout.pack(ones, fields).unwrap().allocates_all_ones());

    // At 5 MHz type 0 has groups of 6, and type 2 steps of 4.
    let varied = scenario("n_rb = 25", &format!("{SUBSLOT}\nvariants.allocation_flag = true"));
    let largest = |prbs| formats(&varied)[1][1].code.largest_within(25, PrbSet::range(prbs));
    assert_eq!(largest(4..12), Some(Allocation::localized(4, 8)));
    assert_eq!(largest(6..18), Some(Allocation::Groups { bitmap: 0b0110, width: 4 }));
}

#[test]
fn the_sdci_flag_tells_apart_formats_of_one_size_on_the_pdcch() {
    for (cell, ue) in
        [(FDD, SUBSLOT), ("n_rb = 6", SUBSLOT), (TDD_5, "dl_tti = 'slot'\ntm = 10\nul_tm = 2")]
    {
        let [plain, varied] =
            [false, true].map(|on| scenario(cell, &format!("{ue}\nvariants.sdci_flag = {on}")));
        let [old, new] = [&plain, &varied].map(|one| one.ues[0].downlink.formats.dedicated());
        let ([on_pdcch, on_spdcch], length) = (formats(&varied), new[0].length);
        assert!(on_spdcch == formats(&plain)[1] && old[2..] == new[2..]);
        assert!(length > old[0].length && new[2..].iter().all(|other| other.length != length));
        assert!(![12, 14, 16, 20, 24, 26, 32, 40, 44, 56].contains(&length));

        let flagged =
            [(&new[0], "00"), (&new[1], "01"), (&on_pdcch[0], "10"), (&on_pdcch[1], "11")];
        for (layout, start) in flagged {
            let groups = Allocation::Groups { bitmap: 1, width: layout.code.groups(layout.prbs) };
            let allocation =
                if layout.code.is_bitmap() { groups } else { Allocation::localized(0, 4) };
            let bits = digits(layout.pack(allocation, Fields::default()));
            assert!(bits.starts_with(start) && bits.len() == length, "{bits}");
            let word = u64::from_str_radix(&bits, 2).unwrap();
            assert_eq!(flagged.iter().filter(|(other, _)| other.unpack(word).is_some()).count(), 1);
        }
    }
}

#[test]
fn only_format_7_gets_a_dai_of_three_bits() {
    let varied = scenario(
        TDD_5,
        "dl_tti = 'slot'\nfeedback.short_codebook = 'dynamic'\nvariants.three_bit_dai = true",
    );
    let ([grant, assignment], long) = (
        [0, 1].map(|index| formats(&varied)[1][index].clone()),
        varied.ues[0].downlink.formats.dedicated(),
    );
    let fields = Fields::default().with(Field::Dai, 5).with(Field::TotalDai, 6);
    assert_eq!(
        digits(assignment.pack(GROUPS, fields)),
        spaced("1 11000101 00000 0000 0 00 00 101 110 00")
    );
    assert!(
        grant.values(Field::Dai) == 8 && long.iter().all(|layout| layout.values(Field::Dai) == 4)
    );
}

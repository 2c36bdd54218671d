use stti_dsp::{SOFT_LIMIT, SimdLevel, Soft, bits};

use super::virtual_blocks::Interleaver;
use super::*;
use crate::Bandwidth;
use crate::prb::PrbSet;
use crate::time::{TddPattern, TtiLength};

const TDD: Option<TddPattern> = Some(TddPattern { configuration: 1, special_subframe: 4 });

fn subslots(mode: usize) -> ShortOptions {
    ShortOptions {
        mode,
        dl_tti: TtiLength::Subslot,
        ul_tti: TtiLength::Subslot,
        uplink_ports: 1,
        allocation_type: 0,
        allocation_offset: 0,
        reuse_field: false,
        semi_open_loop: false,
        repetitions: false,
        dynamic_codebook: false,
    }
}

fn lengths(tdd: Option<TddPattern>, pick: fn(&FormatOptions) -> usize) -> [usize; 6] {
    Bandwidth::ALL.map(|bandwidth| pick(&FormatOptions::common(bandwidth.prbs(), 2, tdd)))
}

#[test]
fn one_millisecond_formats_have_their_known_sizes() {
    assert_eq!(lengths(None, |cell| cell.fallback()[1].length), [21, 22, 25, 27, 27, 28]);
    assert_eq!(lengths(TDD, |cell| cell.fallback()[1].length), [23, 25, 27, 29, 30, 31]);
    assert_eq!(lengths(None, |cell| cell.dedicated()[2].length), [19, 23, 27, 31, 33, 39]);
    assert_eq!(lengths(None, |cell| cell.broadcast()[1].length), [8, 10, 12, 13, 14, 15]);
}

#[test]
fn asynchronous_grants_name_their_process_and_version_after_the_ndi() {
    let common = FormatOptions::common(50, 2, None);
    let own = FormatOptions { asynchronous: true, ..common };
    assert_eq!(
        own.fallback()[0].fields[1..5],
        [(Field::Ndi, 1), (Field::Harq, 3), (Field::Rv, 2), (Field::Tpc, 2)]
    );
    // 26 bits and 5 more are ambiguous again only with the fourth bit of the process.
    let sizes = |options: FormatOptions| {
        options.dedicated().iter().map(|one| one.length).collect::<Vec<_>>()
    };
    assert_eq!(sizes(own), [31, 31, 33]);
    assert_eq!(sizes(FormatOptions { short_tti: true, ..own }), [33, 33, 34]);
    assert_eq!(sizes(FormatOptions { downlink_only: true, ..own }), [27, 31]);
    assert_eq!(sizes(own.in_common_space()), [27, 27, 31]);
    let format_4 =
        |options| sizes::one_millisecond(&FormatOptions { uplink_ports: 2, ..options })[2];
    assert_eq!(
        [common, own, FormatOptions { csi_request_bits: 3, ..own }].map(format_4),
        [36, 41, 43]
    );
}

#[test]
fn each_tti_length_has_the_dai_of_its_own_codebook() {
    let values = |layout: &Layout| [Field::Dai, Field::TotalDai].map(|field| layout.values(field));
    for (tdd, fixed) in [(None, [1, 1]), (TDD, [4, 1])] {
        for (long, short) in [(false, false), (false, true), (true, false), (true, true)] {
            let options =
                FormatOptions { dynamic_codebook: long, ..FormatOptions::common(50, 2, tdd) };
            let expected = |dynamic| if dynamic { [4, 4] } else { fixed };
            assert!(options.dedicated()[1..].iter().all(|layout| values(layout) == expected(long)));
            let formats =
                options.short(&ShortOptions { dynamic_codebook: short, ..subslots(2) }, false);
            assert_eq!(values(&formats[1]), expected(short));
            assert_eq!(values(&options.in_common_space().fallback()[1]), fixed);
        }
    }
}

#[test]
fn format_0_has_an_uplink_index_in_configuration_6_only_beside_the_longest_uppts() {
    let has = |configuration, special_subframe, uppts, asynchronous| {
        let common =
            FormatOptions::common(50, 2, Some(TddPattern { configuration, special_subframe }));
        let grant = &FormatOptions { uppts, asynchronous, ..common }.fallback()[0];
        [Field::UlIndex, Field::Dai].map(|field| grant.values(field) > 1)
    };
    assert_eq!(has(0, 4, false, false), [true, false]);
    assert_eq!([has(6, 10, true, false), has(6, 10, false, true)], [[true, true]; 2]);
    assert_eq!(
        [has(6, 10, false, false), has(6, 9, false, true), has(1, 10, true, true)],
        [[false, true]; 3]
    );
}

#[test]
fn group_commands_fill_the_size_of_format_0_from_its_first_bit() {
    let options = FormatOptions { asynchronous: true, ..FormatOptions::common(6, 1, None) };
    let text = |dci: Dci| dci.bits().map(|bit| if bit { '1' } else { '0' }).collect::<String>();
    let two = options.group(Format::F3).pack_commands(|index| index % 4).unwrap();
    assert_eq!(text(two), "011011000110110001100");
    assert_eq!(
        [0, 1, 3, 10, 11].map(|index| two.command(index)),
        [None, Some(1), Some(3), Some(2), None]
    );
    let one = options.group(Format::F3A).pack_commands(|index| (index % 3 == 0).into()).unwrap();
    assert_eq!(text(one), "001".repeat(7));
    assert_eq!([20, 21, 22].map(|index| one.command(index)), [Some(0), Some(1), None]);
}

#[test]
fn short_allocations_have_the_agreed_widths() {
    let widths = |code: AllocationCode| [25, 50, 75, 100].map(|prbs| code.width(prbs));
    assert_eq!(widths(AllocationCode::ShortBitmap), [4, 8, 6, 8]);
    assert_eq!(widths(AllocationCode::ShortBlocks { dmrs: false }), [6, 6, 8, 9]);
    assert_eq!(widths(AllocationCode::ShortGrant { offset: 0 }), [5, 7, 8, 9]);
}

#[test]
fn every_allocation_field_that_decodes_encodes_again_and_stays_in_the_band() {
    let codes = [
        AllocationCode::Bitmap,
        AllocationCode::Flexible { broadcast: false },
        AllocationCode::Flexible { broadcast: true },
        AllocationCode::Compact,
        AllocationCode::ShortBitmap,
        AllocationCode::ShortBlocks { dmrs: false },
        AllocationCode::ShortGrant { offset: 2 },
    ];
    for (prbs, code) in Bandwidth::ALL.iter().flat_map(|band| codes.map(|code| (band.prbs(), code)))
    {
        let values = 1_u32 << code.width(prbs);
        for field in (0..values).step_by(((values >> 12) | 1) as usize) {
            let Some(allocation) = code.decode(prbs, field, field % 3 == 0) else { continue };
            assert_eq!(code.encode(prbs, allocation), Some(field), "{code:?} {allocation:?}");
            let [first, second] = code.prbs(prbs, allocation);
            assert!(!first.is_empty() && first.len() == second.len());
            assert!(
                ((first | second) - PrbSet::range(0..prbs)).is_empty(),
                "{code:?} {allocation:?}"
            );
        }
    }
}

/// The closed form against the clause's words: rows in, columns out, nulls skipped.
#[test]
fn distributed_blocks_follow_the_matrix_of_the_clause() {
    for (prbs, gap, unit, rows) in
        [(6, 3, 6, 2), (25, 12, 24, 6), (50, 27, 46, 12), (100, 48, 96, 24)]
    {
        let nulls = 4 * rows - unit;
        let cells = (0..4 * rows).filter(|cell| cell % 2 == 0 || cell / 4 < rows - nulls / 2);
        let mut order: Vec<_> = cells.enumerate().collect();
        order.sort_by_key(|&(_, cell)| (cell % 4, cell / 4));
        let interleaver = Interleaver::new(prbs, 1).unwrap();
        for (position, &(vrb, _)) in order.iter().enumerate() {
            let spread = |at: usize| if at < unit / 2 { at } else { at + gap - unit / 2 };
            assert_eq!(interleaver.prb(vrb, 0), spread(position));
            assert_eq!(interleaver.prb(vrb, 1), spread((position + unit / 2) % unit));
        }
    }
}

#[test]
fn a_search_finds_its_own_dci_and_nothing_in_silence() {
    let level = SimdLevel::detect();
    let options = FormatOptions { short_tti: true, ..FormatOptions::common(50, 2, None) };
    let layouts = options.short(&subslots(2), false);
    let fields = Fields::default().with(Field::Mcs, 17).with(Field::Harq, 9);
    let dci =
        layouts[1].pack(Allocation::Groups { bitmap: 0b0111_0001, width: 8 }, fields).unwrap();
    let mut coded = [0; 12];
    encode(level, &dci, 61, &mut coded, 96);
    let soft: Vec<_> =
        (0..96).map(|bit| SOFT_LIMIT * (1 - 2 * Soft::from(bits::get(&coded, bit)))).collect();

    let mut decoder = BlindDecoder::new(level);
    let mut search = |rnti| {
        let mut found = Vec::new();
        decoder.search(&[&[0; 96], &soft], (&layouts, &[rnti]), Stance::WARY, &mut |hit| {
            found.push((hit.candidate, hit.dci))
        });
        found
    };
    assert_eq!(search(61), [(1, dci)]);
    assert_eq!(search(62), []);
    assert_eq!((dci.field("mcs"), dci.field("precoding")), (Some(17), None));
}

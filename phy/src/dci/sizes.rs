//! The padding rules, and the sizes of the 1 ms formats that format 7 must differ from on the PDCCH
//! (TS 36.212 §5.3.3.1).

use super::allocation::{bits_for, group_size};
use super::{AllocationCode, Field, FormatOptions, Riv};

/// Table 5.3.3.1.2-1: sizes whose rate matching repeats so that aggregation levels look alike.
const AMBIGUOUS: [usize; 10] = [12, 14, 16, 20, 24, 26, 32, 40, 44, 56];

/// The rule of formats 1A and 2 to 2D: one more bit if the size is ambiguous.
pub(crate) fn unambiguous(length: usize) -> usize {
    length + usize::from(AMBIGUOUS.contains(&length))
}

/// The rule of formats 1, 1B and 1D: neither ambiguous nor the size of formats 0 and 1A.
pub(super) fn distinct(mut length: usize, fallback: usize) -> usize {
    while length == fallback || AMBIGUOUS.contains(&length) {
        length += 1;
    }
    length
}

/// Table 5.3.3.1.8-1.
pub(super) fn uplink_precoding(ports: usize) -> usize {
    match ports {
        1 => 0,
        2 => 3,
        _ => 6,
    }
}

/// The sizes in the UE-specific search space: formats 0 and 1A, the downlink mode's, and format 4
/// (0 in uplink mode 1).
pub(crate) fn one_millisecond(options: &FormatOptions) -> [usize; 3] {
    let fallback = options.fallback_length();
    let downlink = downlink_mode(options, fallback);
    let precoded = options.uplink_ports > 1 && !options.downlink_only;
    [fallback, downlink, if precoded { format_4(options, downlink) } else { 0 }]
}

fn width(fields: &[(Field, usize)]) -> usize {
    fields.iter().map(|(_, width)| width).sum()
}

fn downlink_mode(options: &FormatOptions, fallback: usize) -> usize {
    let by_ports = |two, four| if options.ports == 4 { four } else { two };
    let one_block = width(&options.assignment(options.dynamic_codebook));
    let bitmap = AllocationCode::Bitmap.width(options.prbs) + one_block;
    // The second block has its own MCS, NDI and redundancy version.
    let two_blocks = |own: usize| unambiguous(bitmap + 8 + own);
    let srs_request = usize::from(options.srs_request);
    match options.mode {
        // §5.3.3.1.5A and §5.3.3.1.5: the swap flag and the precoding.
        3 => two_blocks(1 + by_ports(0, 2)),
        4 => two_blocks(1 + by_ports(3, 6)),
        // §5.3.3.1.4A and §5.3.3.1.3A: the TPMI, and the power offset or PMI confirmation.
        5 | 6 => {
            let blocks = AllocationCode::Flexible { broadcast: false }.width(options.prbs);
            distinct(blocks + one_block + by_ports(2, 4) + 1, fallback)
        }
        // §5.3.3.1.5B to D: the scrambling identity, with the ports, and with the RE mapping.
        8 => two_blocks(1 + srs_request),
        9 => two_blocks(3 + srs_request),
        10 => two_blocks(5 + srs_request),
        _ => distinct(bitmap, fallback),
    }
}

/// §5.3.3.1.8.
fn format_4(options: &FormatOptions, downlink: usize) -> usize {
    let borders = options.prbs.div_ceil(group_size(options.prbs)) + 1;
    let two_clusters = bits_for((borders - 3..=borders).product::<usize>() / 24);
    let allocation = Riv::new(options.prbs, 1).width().max(two_clusters);
    let optional = width(&options.grant_tdd()) + width(&options.grant_process());
    // TPC, cyclic shift, CSI request, SRS request, allocation type, and two blocks' MCS and NDI.
    let fixed = 2 + 3 + options.csi_request_bits + 2 + 1 + 2 * 6;
    let length = allocation + optional + fixed + uplink_precoding(options.uplink_ports);
    length + usize::from(length == downlink && !matches!(options.mode, 5 | 6))
}

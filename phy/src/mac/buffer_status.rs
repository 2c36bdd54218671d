//! The levels in which a UE reports its backlog (§6.1.3.1).

/// The most bytes of each level (Table 6.1.3.1-1).
#[rustfmt::skip]
const BOUNDS: [usize; 64] = [
    0, 10, 12, 14, 17, 19, 22, 26, 31, 36, 42, 49, 57, 67, 78, 91,
    107, 125, 146, 171, 200, 234, 274, 321, 376, 440, 515, 603, 706, 826, 967, 1132,
    1326, 1552, 1817, 2127, 2490, 2915, 3413, 3995, 4677, 5476, 6411, 7505, 8787, 10287, 12043, 14099,
    16507, 19325, 22624, 26487, 31009, 36304, 42502, 49759, 58255, 68201, 79846, 93479, 109439, 128125,
    150000, usize::MAX,
];

/// The Buffer Size field for a backlog of `bytes`.
pub(super) fn level(bytes: usize) -> u8 {
    BOUNDS.partition_point(|&bound| bound < bytes) as u8
}

/// The most bytes that the Buffer Size field in the low six bits of `field` stands for.
pub(super) fn bound(field: u8) -> usize {
    BOUNDS[usize::from(field & 0x3f)]
}

/// The bound of all four logical channel groups of a long report.
pub(super) fn long_bound(element: &[u8]) -> usize {
    let word = element.iter().fold(0, |word, &byte| word << 8 | u32::from(byte));
    (0..4).map(|group| bound((word >> (6 * group)) as u8)).fold(0, usize::saturating_add)
}

//! Transport block sizes (TS 36.213 §7.1.7, §8.6.2).

use super::tables::{COMPACT, FOUR_LAYERS, ONE_LAYER, THREE_LAYERS, TWO_LAYERS};

/// A row of Table 7.1.7.2.1-1, I_TBS. Rows compare in the table's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TbsIndex(u8);

impl TbsIndex {
    pub const ROW_26A: Self = Self(27);
    pub const ROW_32A: Self = Self(34);
    pub const ROW_33A: Self = Self(36);
    pub const ROW_33B: Self = Self(37);
    pub const ROW_34A: Self = Self(39);
    pub const ROW_37A: Self = Self(42);
    pub const LAST: Self = Self::numbered(37);

    /// The row that is labelled with a bare number, 0 to 37.
    pub const fn numbered(number: u8) -> Self {
        let lettered_rows_before = match number {
            0..=26 => 0,
            27..=32 => 1,
            33 => 2,
            34 => 4,
            35 | 36 => 5,
            _ => 6,
        };
        Self(number + lettered_rows_before)
    }
}

/// The size of a 1 ms block on 1 to 4 `layers` (§7.1.7.2.1, .2, .4, .5). `None` where the tables
/// have no entry.
pub(crate) fn block_bits(index: TbsIndex, prbs: usize, layers: usize) -> Option<usize> {
    let row = &ONE_LAYER[usize::from(index.0)];
    if let Some(&bits) = row.get((prbs * layers).checked_sub(1)?) {
        return Some(bits as usize);
    }
    let table = translation(layers);
    let found = table.binary_search_by_key(row.get(prbs - 1)?, |&(one_layer, _)| one_layer);
    Some(table[found.ok()?].1 as usize)
}

/// The size that the 5-bit field of DCI format 1C names (§7.1.7.2.3).
pub(crate) fn compact_block_bits(field: usize) -> usize {
    COMPACT[field] as usize
}

/// The valid size closest to `bits` × `numerator` / `denominator`, the larger on a tie (§7.1.7).
/// Valid sizes are those of the rows up to `last_row` and their translations to `layers`.
pub(crate) fn scaled_block_bits(
    bits: usize,
    (numerator, denominator): (usize, usize),
    layers: usize,
    last_row: TbsIndex,
) -> usize {
    let listed = |&size: &usize| FIRST_ROW.get(size / 8).is_some_and(|&row| row <= last_row.0);
    let floor = (bits * numerator / denominator / 8).min(FIRST_ROW.len());
    let below = (0..=floor).rev().map(|bytes| 8 * bytes).find(listed);
    let above = (floor + 1..FIRST_ROW.len()).map(|bytes| 8 * bytes).find(listed);
    let distance = |size: usize| (size * denominator).abs_diff(bits * numerator);
    // The translated sizes ascend, so only one on either side can be the nearest.
    let table = translation(layers);
    let (lower, higher) = table
        .split_at(table.partition_point(|&(_, to)| to as usize <= bits * numerator / denominator));
    let is_listed = |(from, _): &&(u32, u32)| listed(&(*from as usize));
    let translated = lower.iter().rfind(is_listed).into_iter().chain(higher.iter().find(is_listed));
    let sizes = translated.map(|&(_, to)| to as usize).chain(below).chain(above);
    sizes.min_by_key(|&size| (distance(size), usize::MAX - size)).unwrap_or_default()
}

fn translation(layers: usize) -> &'static [(u32, u32)] {
    match layers {
        2 => &TWO_LAYERS,
        3 => &THREE_LAYERS,
        4 => &FOUR_LAYERS,
        _ => &[],
    }
}

/// For each size in bytes, the first row of Table 7.1.7.2.1-1 that lists it.
static FIRST_ROW: [u8; 137_792 / 8 + 1] = {
    let mut first = [u8::MAX; _];
    let mut entry = ONE_LAYER.len() * 110;
    while entry > 0 {
        entry -= 1;
        first[ONE_LAYER[entry / 110][entry % 110] as usize / 8] = (entry / 110) as u8;
    }
    first
};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_keep_their_labels() {
        let widest = |index| block_bits(index, 110, 1).unwrap();
        assert_eq!(widest(TbsIndex::numbered(26)), 75376);
        assert_eq!(widest(TbsIndex::ROW_34A), 115_040);
        assert_eq!(widest(TbsIndex::numbered(35)), 119_816);
        assert_eq!(widest(TbsIndex::ROW_37A), 130_392);
        assert_eq!(widest(TbsIndex::LAST), 137_792);
    }

    #[test]
    fn wide_allocations_are_translated() {
        assert_eq!(block_bits(TbsIndex::numbered(26), 100, 2), Some(149_776));
        assert_eq!(block_bits(TbsIndex::numbered(26), 100, 4), Some(299_856));
        assert_eq!(block_bits(TbsIndex::numbered(0), 0, 1), None);
        assert_eq!(block_bits(TbsIndex::numbered(0), 111, 1), None);
    }

    /// R.sTTI.1 and R.sTTI.2 of TS 36.101 A.3.16: two layers on 50 PRBs.
    #[test]
    fn short_blocks_round_to_a_valid_size() {
        let short = |row, share| {
            let bits = block_bits(TbsIndex::numbered(row), 50, 2).unwrap();
            scaled_block_bits(bits, (1, share), 2, TbsIndex::ROW_26A)
        };
        assert_eq!([short(12, 2), short(14, 2)], [11448, 14112]);
        assert_eq!([short(15, 6), short(12, 6), short(9, 6)], [5160, 3880, 2664]);
    }

    #[test]
    fn translated_sizes_ascend() {
        assert!((2..=4).all(|layers| translation(layers).is_sorted_by_key(|&(_, to)| to)));
    }

    #[test]
    fn a_tie_goes_up() {
        assert_eq!(scaled_block_bits(96, (1, 2), 1, TbsIndex::ROW_26A), 56);
    }
}

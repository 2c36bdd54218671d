//! The PDCCH's interleaving (TS 36.211 §6.8) and search spaces (TS 36.213 §9.1.1).

use std::ops::Range;

use crate::CellId;
use crate::config::UeDownlink;
use crate::dci::{Format, Layout};
use crate::downlink::layout::SubframeLayout;
use crate::time::{Subframe, Tti};

/// The aggregation levels, in the order of every list of candidate counts.
pub(crate) const LEVELS: [usize; 4] = [1, 2, 4, 8];
pub(super) const CCE_GROUPS: usize = 9;
pub(super) const CCE_BITS: usize = 8 * CCE_GROUPS;

/// §6.8.2.
pub(super) fn seed(layout: &SubframeLayout) -> u32 {
    ((layout.subframe.number() as u32) << 9) + u32::from(layout.carrier.id.get())
}

/// Where each of `count` quadruplets goes: through the sub-block interleaver of TS 36.212 §5.1.4.2.1,
/// and then a cyclic shift (§6.8.5).
pub(super) fn positions(id: CellId, count: usize) -> Vec<usize> {
    let rows = count.div_ceil(32);
    // Table 5.1.4-2 reverses the five bits of the column number and flips the lowest.
    let columns = (0..32_u8).map(|column| usize::from(column.reverse_bits() >> 3 ^ 1));
    let cells = columns.flat_map(|column| (0..rows).map(move |row| 32 * row + column));
    let mut positions = vec![0; count];
    for (output, input) in cells.filter_map(|cell| cell.checked_sub(32 * rows - count)).enumerate()
    {
        positions[input] = (output + count - usize::from(id.get()) % count) % count;
    }
    positions
}

/// Consecutive CCEs that may hold a DCI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Candidate {
    pub first: usize,
    pub level: usize,
    /// Whether it counts as one of the common search space.
    pub common: bool,
}

impl Candidate {
    /// A bit for each of its CCEs.
    pub fn mask(self) -> u128 {
        ((1 << self.level) - 1) << self.first
    }

    pub fn bits(self) -> Range<usize> {
        CCE_BITS * self.first..CCE_BITS * (self.first + self.level)
    }
}

/// The candidates that one kind of DCI may use in one subframe.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SearchSpace {
    /// Y_k.
    hash: usize,
    /// M for each level.
    counts: [usize; 4],
    cces: usize,
    common: bool,
}

impl SearchSpace {
    /// The UE-specific counts of the 1 ms formats (Table 9.1.1-1).
    pub const ONE_MILLISECOND: [usize; 4] = [6, 6, 2, 2];

    pub fn common(cces: usize) -> Self {
        Self { hash: 0, counts: [0, 0, 4, 2], cces, common: true }
    }

    pub fn dedicated(rnti: u16, subframe: Subframe, counts: [usize; 4], cces: usize) -> Self {
        let hash = (0..=subframe.number()).fold(u64::from(rnti), |hash, _| 39827 * hash % 65537);
        Self { hash: hash as usize, counts, cces, common: false }
    }

    /// Candidate m = `number` of `level`, if there is one.
    pub fn candidate(self, level: usize, number: usize) -> Option<Candidate> {
        let position = (self.hash + number).checked_rem(self.cces / level)?;
        (number < self.counts[level.ilog2() as usize]).then_some(Candidate {
            first: level * position,
            level,
            common: self.common,
        })
    }

    /// The distinct candidates, from the lowest level up.
    pub fn candidates(self) -> impl Iterator<Item = Candidate> {
        let of_level =
            move |level| (0..self.cces / level).map_while(move |m| self.candidate(level, m));
        LEVELS.into_iter().flat_map(of_level)
    }
}

/// The candidates of the common search space in which `ue` looks for its formats 0 and 1A.
pub(crate) fn common_candidates(
    ue: &UeDownlink,
    layout: &SubframeLayout,
    cces: usize,
) -> impl Iterator<Item = Candidate> + use<> {
    let (own, common) = (ue.formats.dedicated(), ue.formats.in_common_space().fallback());
    let closed = if ue.secondary { u128::MAX } else { shadowed(ue, layout, cces, &own, &common) };
    SearchSpace::common(cces)
        .candidates()
        .filter(move |candidate| closed >> candidate.first & 1 == 0)
}

/// Whether `ue` takes `format` in this candidate of its own search space to be in the common one. With
/// n+3 it does so for formats 0 and 1A in a candidate that both spaces have (TS 36.213 §9.1.1).
pub(crate) fn is_taken_for_common(
    ue: &UeDownlink,
    cces: usize,
    candidate: Candidate,
    format: Format,
) -> bool {
    ue.formats.asynchronous
        && !ue.secondary
        && matches!(format, Format::F0 | Format::F1A)
        && SearchSpace::common(cces).candidates().any(|other| other.mask() == candidate.mask())
}

/// A bit for each first CCE at which the common search space is closed to `ue`, because one of its own
/// candidates starts there with the same size and other fields (TS 36.213 §9.1.1). `own` and `common`
/// are its 1 ms formats in the two spaces.
pub(crate) fn shadowed(
    ue: &UeDownlink,
    layout: &SubframeLayout,
    cces: usize,
    own: &[Layout],
    common: &[Layout],
) -> u128 {
    let short = ue.short_formats(layout, Tti::new(layout.subframe, ue.tti_length, 0));
    let clashes = |format: &Layout| format.length == common[0].length && !common.contains(format);
    let spaces = [(own, SearchSpace::ONE_MILLISECOND), (short, ue.pdcch_candidates)];
    let clashing = spaces.into_iter().filter(|(formats, _)| formats.iter().any(clashes));
    clashing.fold(0, |firsts, (_, counts)| {
        let space = SearchSpace::dedicated(ue.rnti, layout.subframe, counts, cces);
        space.candidates().fold(firsts, |firsts, candidate| firsts | 1 << candidate.first)
    })
}

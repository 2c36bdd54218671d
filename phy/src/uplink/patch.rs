//! The parts of the grid that uplink signals use, and which of them can lie on top of each other.

use std::ops::Range;

/// Part of one symbol that a signal may use.
#[derive(Clone, Debug)]
pub(crate) struct Patch {
    pub symbol: usize,
    pub prbs: Range<usize>,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It needs its elements to itself.
    Data,
    /// One layer's, on every subcarrier or on one `comb` of two. The shift is in twelfths.
    Dmrs { comb: Option<usize>, cyclic_shift: usize },
    /// A sequence of PUCCH or SPUCCH. In format 1 it may have a `cover` code too.
    Control { group: usize, cyclic_shift: usize, cover: Option<usize> },
    /// The data of format 3, which is orthogonal to that with another `cover` code.
    Covered { cover: usize },
    /// A random access preamble, by its number.
    Preamble(usize),
}

impl Patch {
    /// Only different combs, or different codes of equally placed sequences, can be told apart.
    pub fn clashes(&self, other: &Self) -> bool {
        let alike = self.prbs == other.prbs;
        let orthogonal = match (self.kind, other.kind) {
            (Kind::Dmrs { comb: Some(one), .. }, Kind::Dmrs { comb: Some(two), .. })
                if one != two =>
            {
                true
            }
            (
                Kind::Dmrs { comb, cyclic_shift: one },
                Kind::Dmrs { comb: theirs, cyclic_shift: two },
            ) => alike && comb == theirs && one != two,
            (
                Kind::Control { group, cyclic_shift: one, cover },
                Kind::Control { group: their_group, cyclic_shift: two, cover: theirs },
            ) => {
                let covers_differ = cover.zip(theirs).is_some_and(|(one, two)| one != two);
                alike && (covers_differ || group == their_group && one != two)
            }
            (Kind::Covered { cover: one }, Kind::Covered { cover: two })
            | (Kind::Preamble(one), Kind::Preamble(two)) => one != two,
            _ => false,
        };
        let overlap = self.prbs.start < other.prbs.end && other.prbs.start < self.prbs.end;
        self.symbol == other.symbol && overlap && !orthogonal
    }
}

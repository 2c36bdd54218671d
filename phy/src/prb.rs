//! Sets of physical resource blocks.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, Range, Sub};

const EVEN: u128 = u128::MAX / 3;

/// A set of PRBs, numbered from the lowest frequency.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct PrbSet(u128);

impl PrbSet {
    pub const EMPTY: Self = Self(0);

    pub fn range(prbs: Range<usize>) -> Self {
        Self(((1 << prbs.len()) - 1) << prbs.start)
    }

    /// Those of `prbs` that a carrier of `carrier_prbs` has.
    pub fn within(prbs: &Range<usize>, carrier_prbs: usize) -> Self {
        Self::range(prbs.start.min(carrier_prbs)..prbs.end.min(carrier_prbs))
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn contains(self, prb: usize) -> bool {
        self.0 >> prb & 1 == 1
    }

    /// The pairs 2k, 2k + 1 of which it has both.
    #[must_use]
    pub fn whole_pairs(self) -> Self {
        Self((self.0 & self.0 >> 1 & EVEN) * 3)
    }

    /// The pairs of which it has either.
    #[must_use]
    pub fn touched_pairs(self) -> Self {
        Self(((self.0 | self.0 >> 1) & EVEN) * 3)
    }

    /// Its stretches of consecutive PRBs, ascending.
    pub fn stretches(self) -> impl Iterator<Item = Range<usize>> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let start = (rest != 0).then(|| rest.trailing_zeros())?;
            let end = start + (rest >> start).trailing_ones();
            rest = rest >> end << end;
            Some(start as usize..end as usize)
        })
    }

    pub fn iter(self) -> impl Iterator<Item = usize> {
        self.stretches().flatten()
    }
}

impl FromIterator<usize> for PrbSet {
    fn from_iter<I: IntoIterator<Item = usize>>(prbs: I) -> Self {
        Self(prbs.into_iter().fold(0, |set, prb| set | 1 << prb))
    }
}

impl BitOr for PrbSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for PrbSet {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for PrbSet {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for PrbSet {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl fmt::Debug for PrbSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_list().entries(self.stretches()).finish()
    }
}

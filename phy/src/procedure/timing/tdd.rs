//! The timing tables of TDD (TS 36.213).
//!
//! A table has a row for each uplink-downlink configuration. A row lists `n:k,k…` for the TTIs n of a
//! frame that have an entry, as the specification prints them.

use crate::time::{TddPattern, Tti, TtiLength};

/// Every pair of n and k in one row of a table.
#[derive(Clone, Copy, Debug)]
pub(super) struct Row(&'static [(u8, u8)]);

type Table = [Row; 7];

macro_rules! table {
    ($([$($n:literal: $($k:literal),+)*])+) => { [$(Row(&[$($(($n, $k),)+)*])),+] };
}

impl Row {
    /// The values of k in the column of `tti`.
    pub fn cell(self, tti: Tti) -> impl Iterator<Item = u64> {
        let column = self.0.iter().filter(move |&&(n, _)| u64::from(n) == tti.number());
        column.map(|&(_, k)| k.into())
    }

    /// Each TTI n for which n − k is `tti`.
    pub fn leading_back_to(self, tti: Tti) -> impl Iterator<Item = Tti> {
        let candidates = self.0.iter().map(move |&(n, k)| (u64::from(n), tti.after(k.into())));
        candidates.filter_map(|(n, later)| (later.number() == n).then_some(later))
    }
}

/// Table 10.1.3.1-1: uplink TTI n answers each n − k.
const ANSWERS_SUBFRAME: Table = table! {
    [2:6 4:4 7:6 9:4]
    [2:7,6 3:4 7:7,6 8:4]
    [2:8,7,4,6 7:8,7,4,6]
    [2:7,6,11 3:6,5 4:5,4]
    [2:12,8,7,11 3:6,5,4,7]
    [2:13,12,9,8,7,5,4,11,6]
    [2:7 3:7 4:5 7:7 8:7]
};

/// Table 10.1.3.1-1B gives the last k of each cell. It leaves some subframes unanswered, which we
/// read as keeping their k of Table 10.1.3.1-1.
const ANSWERS_SHORTENED: Table = table! {
    [3:3 4:3 8:3 9:3]
    [2:6,3 3:3 7:6,3 8:3]
    [2:7,4,6,3 7:7,4,6,3]
    [2:7,6,5 3:5,4 4:4,3]
    [2:8,7,11,6 3:6,5,4,3]
    [2:12,9,8,7,5,4,11,6,3]
    [2:6 3:4 4:4 7:6 8:3]
};

/// Table 10.1.3.1-1C, for special subframes 1, 2, 6 and 7.
const ANSWERS_MEDIUM_DWPTS: Table = table! {
    [4:4 5:4 6:4 14:4 15:4 16:4]
    [4:6,5 5:5,4 6:4 14:6,5 15:5,4 16:4]
    [4:8,7,12 5:7,6,5,4 14:8,7,12 15:7,6,5,4]
    [4:14,13,12 5:12,11,10 6:10,9 7:9,8 8:8,7 9:7]
    [4:16,15,14,13 5:13,12,11,10 6:10,9,8,7 7:7,6,5]
    [4:18,17,16,15,14,13,12,22 5:12,11,10,9,8,7,6,5,4]
    [4:6 5:6 6:6 7:6 8:6 14:4 15:4 16:4]
};

/// Table 10.1.3.1-1D, for 3, 4 and 8.
const ANSWERS_LONG_DWPTS: Table = table! {
    [4:4 5:4 6:4 7:4 14:4 15:4 16:4 17:4]
    [4:6,5 5:5,4 6:4 7:4 14:6,5 15:5,4 16:4 17:4]
    [4:8,7,12,11 5:7,6,5,4 14:8,7,12,11 15:7,6,5,4]
    [4:14,13,12 5:12,11,10 6:10,9 7:9,8 8:8,7 9:7,6]
    [4:16,15,14,13 5:13,12,11,10 6:10,9,8,7 7:7,6,5,4]
    [4:18,17,16,15,14,13,12,22,21 5:12,11,10,9,8,7,6,5,4]
    [4:6 5:6 6:6 7:6 8:6 9:6 14:4 15:4 16:4 17:4]
};

/// Table 10.1.3.1-1E, for 0, 5, 9 and 10.
const ANSWERS_SHORT_DWPTS: Table = table! {
    [4:4 5:4 6:4 14:4 15:4 16:4]
    [4:6,5 5:5 6:5 7:5 14:6,5 15:5 16:5 17:5]
    [4:8,7,12 5:7,6,5,4 14:8,7,12 15:7,6,5,4]
    [4:14,13,12 5:12,11,10 6:10,9 7:9,8 8:8,7 9:7]
    [4:16,15,14,13 5:13,12,11,10 6:10,9,8,7 7:7,6,5]
    [4:18,17,16,15,14,13,12,22 5:12,11,10,9,8,7,6,5,4]
    [4:6,5 6:6,5 8:6 14:4 15:4 16:4]
};

/// Table 8-2: a grant in TTI n is for n + k. A further k is one that the UL index can choose, from
/// the text of §8.0.
const GRANTS_SUBFRAME: Table = table! {
    [0:4,7 1:6,7 5:4,7 6:6,7]
    [1:6 4:4 6:6 9:4]
    [3:4 8:4]
    [0:4 8:4 9:4]
    [8:4 9:4]
    [8:4]
    [0:7 1:7 5:7 6:7 9:5]
};

/// Table 8-2g.
const GRANTS_SUBFRAME_UPPTS: Table = table! {
    [0:4,7 1:5,7 5:4,7 6:5,7]
    [0:6 1:6 4:4 5:6 6:6 9:4]
    [1:5 3:4 6:5 8:4]
    [0:4 7:4 8:4 9:4]
    [7:4 8:4 9:4]
    [7:4 8:4]
    [0:7,6 1:7,6 5:7,6 6:7,6 9:5]
};

/// Table 8-2i.
const GRANTS_SHORTENED: Table = table! {
    [0:3,7 1:3,6 5:3,7 6:3,6]
    [0:3 4:3 5:3 9:3]
    [4:3 9:3]
    [0:3 1:3 9:3]
    [0:3 9:3]
    [9:3]
    [0:4 1:6 5:3 6:6 9:4]
};

/// Table 8-2j.
const GRANTS_SHORTENED_UPPTS: Table = table! {
    [0:3,6 1:3,6 5:3,6 6:3,6]
    [0:3 1:5 4:3 5:3 6:5 9:3]
    [3:3 4:3 8:3 9:3]
    [0:3 1:3 8:3 9:3]
    [0:3 8:3 9:3]
    [8:3 9:3]
    [0:3,4 1:5,6 5:3,6 6:5,6 9:3,4]
};

/// Table 8-2m, for a DwPTS that reaches into the second slot.
const GRANTS_TWO_SLOTS: Table = table! {
    [0:4 1:4 2:4,5 3:5,6 10:4 11:4 12:4,5 13:5,6]
    [0:4 1:4 2:4 3:4 10:4 11:4 12:4 13:4]
    [0:4 1:4 10:4 11:4]
    [0:6 1:6 2:6 3:6 18:6 19:6]
    [0:4 1:4 2:4 3:4]
    [0:4 1:4]
    [0:6 1:6 2:6 3:6 10:4 11:4 12:4 13:4 18:6 19:6]
};

/// Table 8-2n. It also serves special subframe 10 without a PUSCH in UpPTS, which no table names.
const GRANTS_ONE_SLOT: Table = table! {
    [0:4,5 1:5,6 2:6,7 10:4,5 11:5,6 12:6,7]
    [0:5 1:5 2:5 9:5 10:5 11:5 12:5 19:5]
    [0:4 1:4 10:4 11:4]
    [0:7 1:7 2:7 17:7 18:7 19:7]
    [0:5 1:5 2:5 19:5]
    [0:4 1:4]
    [0:4,5 1:5,6 2:6,7 10:4,5 11:4,5 12:4,5]
};

/// Table 8-2p.
const GRANTS_SLOT_UPPTS: Table = table! {
    [0:4,5 1:5,6 2:6,7,11 10:4,5 11:5,6 12:6,7,11]
    [0:5 1:5 2:5 8:5 9:5 10:5 11:5 12:5 18:5 19:5]
    [0:4 1:4 9:4 10:4 11:4 19:4]
    [0:7 1:7 2:7 16:7 17:7 18:7 19:7]
    [0:5 1:5 2:5 18:5 19:5]
    [0:4 1:4 19:4]
    [0:4,5 1:5,6 2:6,7,11 10:4,5 11:4,5 12:4,5 19:4,5]
};

/// Table 7.3-Y: the DAI of the grant in n − k counts what uplink TTI n answers.
const DAI_SUBFRAME: Table = table! {
    []
    [2:6 3:4 7:6 8:4]
    [2:4 7:4]
    [2:4 3:4 4:4]
    [2:4 3:4]
    [2:4]
    [2:7 3:7 4:5 7:7 8:7]
};

/// Table 7.3-Y1.
const DAI_SHORTENED: Table = table! {
    []
    [2:3 3:3 7:3 8:3]
    [2:3 7:3]
    [2:3 3:3 4:3]
    [2:3 3:3]
    [2:3]
    [2:6 3:4 4:4 7:6 8:3]
};

/// Table 7.3-Y2.
const DAI_MEDIUM_DWPTS: Table = table! {
    []
    [4:4 5:4 6:4 14:4 15:4 16:4]
    [4:4 5:4 14:4 15:4]
    [4:6 5:6 6:6 7:6 8:6 9:6]
    [4:4 5:4 6:4 7:4]
    [4:4 5:4]
    [4:6 5:6 6:6 7:6 8:6 14:4 15:4 16:4]
};

/// Table 7.3-Y3.
const DAI_SHORT_DWPTS: Table = table! {
    []
    [4:5 5:5 6:5 7:5 14:5 15:5 16:5 17:5]
    [4:4 5:4 14:4 15:4]
    [4:7 5:7 6:7 7:7 8:7 9:7]
    [4:5 5:5 6:5 7:5]
    [4:4 5:4]
    [4:4 6:5 8:6 14:4 15:4 16:4]
};

/// Table 7.3-Y4.
const DAI_LONG_DWPTS: Table = table! {
    []
    [4:4 5:4 6:4 7:4 14:4 15:4 16:4 17:4]
    [4:4 5:4 14:4 15:4]
    [4:6 5:6 6:6 7:6 8:6 9:6]
    [4:4 5:4 6:4 7:4]
    [4:4 5:4]
    [4:6 5:6 6:6 7:6 8:6 9:6 14:4 15:4 16:4 17:4]
};

/// Table 5.1.1.1-1: the PUSCH of subframe n follows the TPC command of n − k.
const TPC: Table = table! {
    [2:6 3:7 4:4 7:6 8:7 9:4]
    [2:6 3:4 7:6 8:4]
    [2:4 7:4]
    [2:4 3:4 4:4]
    [2:4 3:4]
    [2:4]
    [2:7 3:7 4:5 7:7 8:7]
};

/// Table 5.1.1.1-4.
const TPC_UPPTS: Table = table! {
    [1:5 2:7 3:7 4:4 6:5 7:7 8:7 9:4]
    [1:6 2:6 3:4 6:6 7:6 8:4]
    [1:5 2:4 6:5 7:4]
    [1:4 2:4 3:4 4:4]
    [1:4 2:4 3:4]
    [1:4 2:4]
    [1:6 2:7 3:7 4:5 6:6 7:7 8:7]
};

/// Table 9.1.2-3: the PHICH for subframe n is in n + k. Without UpPTS it is Table 9.1.2-1.
const INDICATORS: Table = table! {
    [1:5 2:4 3:7 4:6 6:5 7:4 8:7 9:6]
    [1:5 2:4 3:6 6:5 7:4 8:6]
    [1:7 2:6 6:7 7:6]
    [1:7 2:6 3:6 4:6]
    [1:7 2:6 3:6]
    [1:7 2:6]
    [1:4 2:4 3:6 4:6 6:4 7:4 8:7]
};

/// Not in the standard: a proposal for n+3 in configuration 6, which answers in the next uplink
/// subframe that it can. Only one grant then comes late enough to count what its PUSCH answers.
const EARLY_ANSWERS: Row = table! { [2:3,6 3:3 4:3 8:3] }[0];
const EARLY_DAI: Row = table! { [8:3] }[0];

/// What chooses the rows that hold for a UE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tables {
    pub pattern: TddPattern,
    pub length: TtiLength,
    /// n+3.
    pub shortened: bool,
    /// Whether the UE has a PUSCH in UpPTS.
    pub in_uppts: bool,
    /// The research variant `early_tdd_feedback`.
    pub early: bool,
}

impl Tables {
    pub fn answers(self) -> Row {
        if self.early {
            return EARLY_ANSWERS;
        }
        self.by_dwpts([
            &ANSWERS_SUBFRAME,
            &ANSWERS_SHORTENED,
            &ANSWERS_SHORT_DWPTS,
            &ANSWERS_MEDIUM_DWPTS,
            &ANSWERS_LONG_DWPTS,
        ])
    }

    /// The set of Table 10.1.3.1-1, which also places the PUCCH resources of n+3.
    pub fn legacy_answers(self) -> Row {
        self.row(&ANSWERS_SUBFRAME)
    }

    pub fn dai(self) -> Row {
        if self.early {
            return EARLY_DAI;
        }
        self.by_dwpts([
            &DAI_SUBFRAME,
            &DAI_SHORTENED,
            &DAI_SHORT_DWPTS,
            &DAI_MEDIUM_DWPTS,
            &DAI_LONG_DWPTS,
        ])
    }

    pub fn grants(self) -> Row {
        self.row(match (self.length, self.shortened, self.in_uppts) {
            (TtiLength::Subframe, false, false) => &GRANTS_SUBFRAME,
            (TtiLength::Subframe, false, true) => &GRANTS_SUBFRAME_UPPTS,
            (TtiLength::Subframe, true, false) => &GRANTS_SHORTENED,
            (TtiLength::Subframe, true, true) => &GRANTS_SHORTENED_UPPTS,
            (.., true) => &GRANTS_SLOT_UPPTS,
            _ if self.pattern.dwpts_symbols() > 7 => &GRANTS_TWO_SLOTS,
            _ => &GRANTS_ONE_SLOT,
        })
    }

    /// Whether §8.0 reads the UL index of a grant.
    pub fn has_ul_index(self) -> bool {
        match (self.pattern.configuration, self.length) {
            (0, _) => true,
            (6, TtiLength::Subframe) => self.in_uppts,
            (6, _) => self.pattern.dwpts_symbols() <= 7,
            _ => false,
        }
    }

    /// For formats 3 and 3A, which count in subframes at every TTI length.
    pub fn group_tpc(self) -> Row {
        self.row(if self.in_uppts { &TPC_UPPTS } else { &TPC })
    }

    pub fn indicators(self) -> Row {
        self.row(&INDICATORS)
    }

    fn by_dwpts(self, [subframe, shortened, short, medium, long]: [&Table; 5]) -> Row {
        self.row(match (self.length, self.pattern.dwpts_symbols()) {
            (TtiLength::Subframe, _) if self.shortened => shortened,
            (TtiLength::Subframe, _) => subframe,
            (_, ..=7) => short,
            (_, ..=10) => medium,
            _ => long,
        })
    }

    fn row(self, table: &Table) -> Row {
        table[self.pattern.configuration]
    }
}

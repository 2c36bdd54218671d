//! HARQ and grant timing in TDD (TS 36.213 §8.0, §10.1.3.1).
//!
//! A table has a row for each uplink-downlink configuration. A row lists `n:k,k…` for the TTIs n of a
//! frame that have an entry, as the specification prints them.

use crate::time::{TddPattern, Tti, TtiLength};

type Table = [&'static str; 7];

/// Table 10.1.3.1-1: uplink TTI n answers each n − k.
const ANSWERS_SUBFRAME: Table = [
    "2:6 4:4 7:6 9:4",
    "2:7,6 3:4 7:7,6 8:4",
    "2:8,7,4,6 7:8,7,4,6",
    "2:7,6,11 3:6,5 4:5,4",
    "2:12,8,7,11 3:6,5,4,7",
    "2:13,12,9,8,7,5,4,11,6",
    "2:7 3:7 4:5 7:7 8:7",
];

/// Table 10.1.3.1-1C, for special subframes 1, 2, 6 and 7.
const ANSWERS_MEDIUM_DWPTS: Table = [
    "4:4 5:4 6:4 14:4 15:4 16:4",
    "4:6,5 5:5,4 6:4 14:6,5 15:5,4 16:4",
    "4:8,7,12 5:7,6,5,4 14:8,7,12 15:7,6,5,4",
    "4:14,13,12 5:12,11,10 6:10,9 7:9,8 8:8,7 9:7",
    "4:16,15,14,13 5:13,12,11,10 6:10,9,8,7 7:7,6,5",
    "4:18,17,16,15,14,13,12,22 5:12,11,10,9,8,7,6,5,4",
    "4:6 5:6 6:6 7:6 8:6 14:4 15:4 16:4",
];

/// Table 10.1.3.1-1D, for 3, 4 and 8.
const ANSWERS_LONG_DWPTS: Table = [
    "4:4 5:4 6:4 7:4 14:4 15:4 16:4 17:4",
    "4:6,5 5:5,4 6:4 7:4 14:6,5 15:5,4 16:4 17:4",
    "4:8,7,12,11 5:7,6,5,4 14:8,7,12,11 15:7,6,5,4",
    "4:14,13,12 5:12,11,10 6:10,9 7:9,8 8:8,7 9:7,6",
    "4:16,15,14,13 5:13,12,11,10 6:10,9,8,7 7:7,6,5,4",
    "4:18,17,16,15,14,13,12,22,21 5:12,11,10,9,8,7,6,5,4",
    "4:6 5:6 6:6 7:6 8:6 9:6 14:4 15:4 16:4 17:4",
];

/// Table 10.1.3.1-1E, for 0, 5, 9 and 10.
const ANSWERS_SHORT_DWPTS: Table = [
    ANSWERS_MEDIUM_DWPTS[0],
    "4:6,5 5:5 6:5 7:5 14:6,5 15:5 16:5 17:5",
    ANSWERS_MEDIUM_DWPTS[2],
    ANSWERS_MEDIUM_DWPTS[3],
    ANSWERS_MEDIUM_DWPTS[4],
    ANSWERS_MEDIUM_DWPTS[5],
    "4:6,5 6:6,5 8:6 14:4 15:4 16:4",
];

/// Table 8-2: a grant in TTI n is for n + k. A further k is one that the UL index can choose.
const GRANTS_SUBFRAME: Table = [
    "0:4,7 1:6,7 5:4,7 6:6,7",
    "1:6 4:4 6:6 9:4",
    "3:4 8:4",
    "0:4 8:4 9:4",
    "8:4 9:4",
    "8:4",
    "0:7 1:7 5:7 6:7 9:5",
];

/// Table 8-2g.
const GRANTS_SUBFRAME_UPPTS: Table = [
    "0:4,7 1:5,7 5:4,7 6:5,7",
    "0:6 1:6 4:4 5:6 6:6 9:4",
    "1:5 3:4 6:5 8:4",
    "0:4 7:4 8:4 9:4",
    "7:4 8:4 9:4",
    "7:4 8:4",
    "0:7,6 1:7,6 5:7,6 6:7,6 9:5",
];

/// Table 8-2m, for a DwPTS that reaches into the second slot.
const GRANTS_TWO_SLOTS: Table = [
    "0:4 1:4 2:4,5 3:5,6 10:4 11:4 12:4,5 13:5,6",
    "0:4 1:4 2:4 3:4 10:4 11:4 12:4 13:4",
    "0:4 1:4 10:4 11:4",
    "0:6 1:6 2:6 3:6 18:6 19:6",
    "0:4 1:4 2:4 3:4",
    "0:4 1:4",
    "0:6 1:6 2:6 3:6 10:4 11:4 12:4 13:4 18:6 19:6",
];

/// Table 8-2n. It also serves special subframe 10 without a PUSCH in UpPTS, which no table names.
const GRANTS_ONE_SLOT: Table = [
    "0:4,5 1:5,6 2:6,7 10:4,5 11:5,6 12:6,7",
    "0:5 1:5 2:5 9:5 10:5 11:5 12:5 19:5",
    "0:4 1:4 10:4 11:4",
    "0:7 1:7 2:7 17:7 18:7 19:7",
    "0:5 1:5 2:5 19:5",
    "0:4 1:4",
    "0:4,5 1:5,6 2:6,7 10:4,5 11:4,5 12:4,5",
];

/// Table 8-2p.
const GRANTS_UPPTS: Table = [
    "0:4,5 1:5,6 2:6,7,11 10:4,5 11:5,6 12:6,7,11",
    "0:5 1:5 2:5 8:5 9:5 10:5 11:5 12:5 18:5 19:5",
    "0:4 1:4 9:4 10:4 11:4 19:4",
    "0:7 1:7 2:7 16:7 17:7 18:7 19:7",
    "0:5 1:5 2:5 18:5 19:5",
    "0:4 1:4 19:4",
    "0:4,5 1:5,6 2:6,7,11 10:4,5 11:4,5 12:4,5 19:4,5",
];

/// Every pair of n and k in a row.
fn entries(row: &str) -> impl Iterator<Item = (u64, u64)> {
    let number = |text: &str| text.parse::<u64>().expect("the tables hold numbers");
    let cells = row.split(' ').filter_map(|cell| cell.split_once(':'));
    cells.flat_map(move |(n, delays)| delays.split(',').map(move |k| (number(n), number(k))))
}

fn per_frame(tti: Tti) -> u64 {
    10 * tti.length().per_subframe() as u64
}

/// The uplink TTI that answers `downlink`, if any does.
pub(super) fn harq_ack(pattern: TddPattern, downlink: Tti) -> Option<Tti> {
    let table = match (downlink.length(), pattern.dwpts_symbols()) {
        (TtiLength::Subframe, _) => ANSWERS_SUBFRAME,
        (_, ..=7) => ANSWERS_SHORT_DWPTS,
        (_, ..=10) => ANSWERS_MEDIUM_DWPTS,
        _ => ANSWERS_LONG_DWPTS,
    };
    let answers = |&(n, k): &(u64, u64)| (downlink.count() + k) % per_frame(downlink) == n;
    entries(table[pattern.configuration]).find(answers).map(|(_, k)| downlink.after(k))
}

/// The uplink TTIs that a grant in `downlink` can be for. `in_uppts` says whether the UE has a PUSCH there.
pub(super) fn grants(
    pattern: TddPattern,
    in_uppts: bool,
    downlink: Tti,
) -> impl Iterator<Item = Tti> {
    let table = match (downlink.length(), in_uppts && pattern.special_subframe == 10) {
        (TtiLength::Subframe, false) => GRANTS_SUBFRAME,
        (TtiLength::Subframe, true) => GRANTS_SUBFRAME_UPPTS,
        (_, true) => GRANTS_UPPTS,
        _ if pattern.dwpts_symbols() > 7 => GRANTS_TWO_SLOTS,
        _ => GRANTS_ONE_SLOT,
    };
    let own = move |&(n, _): &(u64, u64)| downlink.count() % per_frame(downlink) == n;
    entries(table[pattern.configuration]).filter(own).map(move |(_, k)| downlink.after(k))
}

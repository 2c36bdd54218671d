//! TDD timing as the specification prints it, sharing nothing with the code under test. The tests
//! of `stti timing` use it too.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Subframe,
    Shortened,
    Slot,
}

/// A cell and a UE.
#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub configuration: usize,
    pub special: usize,
    pub uppts: bool,
    pub kind: Kind,
}

/// Every case; those of one cell follow each other.
pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for configuration in 0..7 {
        for (special, uppts) in (0..=10).map(|special| (special, false)).chain([(10, true)]) {
            let kinds = [Kind::Subframe, Kind::Shortened, Kind::Slot];
            cases.extend(kinds.map(|kind| Case { configuration, special, uppts, kind }));
        }
    }
    cases
}

impl Case {
    pub fn per_frame(self) -> u64 {
        if self.kind == Kind::Slot { 20 } else { 10 }
    }

    /// The cell of `table` for TTI `n` of any frame. A row that is not printed is empty.
    pub fn cell(self, table: &str, n: u64) -> Vec<u64> {
        let (_, rest) = include_str!("tables.txt").split_once(&format!("Table {table}\n")).unwrap();
        let start = format!("{} |", self.configuration);
        let mut rows = rest.lines().take_while(|line| !line.is_empty());
        let Some(row) = rows.find_map(|line| line.strip_prefix(&start)) else { return Vec::new() };
        let cells: Vec<_> = row.split_whitespace().collect();
        assert_eq!(cells.len() as u64, self.per_frame(), "{table} {self:?}");
        let values = cells[(n % self.per_frame()) as usize].split(',').filter(|&k| k != "-");
        values.map(|k| k.parse().unwrap()).collect()
    }

    /// The TTI that answers `n` (TS 36.213 §7.3.2.1).
    pub fn answer(self, n: u64) -> Option<u64> {
        let by = |table| (1..25).find(|k| self.cell(table, n + k).contains(k)).map(|k| n + k);
        match (self.kind, self.special) {
            (Kind::Subframe, _) => by("10.1.3.1-1"),
            (Kind::Shortened, _) => by("10.1.3.1-1B").or_else(|| by("10.1.3.1-1")),
            (Kind::Slot, 1 | 2 | 6 | 7) => by("10.1.3.1-1C"),
            (Kind::Slot, 3 | 4 | 8) => by("10.1.3.1-1D"),
            (Kind::Slot, _) => by("10.1.3.1-1E"),
        }
    }

    /// The TTIs that a grant in `n` is for, by UL index (§8.0).
    pub fn granted(self, n: u64) -> [Vec<u64>; 4] {
        let one_slot = matches!(self.special, 0 | 5 | 9 | 10);
        let table = match (self.kind, self.uppts) {
            (Kind::Subframe, false) => "8-2",
            (Kind::Subframe, true) => "8-2g",
            (Kind::Shortened, false) => "8-2i",
            (Kind::Shortened, true) => "8-2j",
            (Kind::Slot, true) => "8-2p",
            (Kind::Slot, false) if one_slot => "8-2n",
            (Kind::Slot, false) => "8-2m",
        };
        let Some(&k) = self.cell(table, n).first() else { return Default::default() };
        let number = n % self.per_frame();
        let pair = |other| [vec![], vec![other], vec![k], vec![k, other]];
        let no_lsb = [vec![], vec![], vec![k], vec![]];
        let delays = match (self.configuration, self.kind, number) {
            (0, Kind::Subframe, _) => pair(7),
            (0, Kind::Shortened, _) if self.uppts || matches!(number, 1 | 6) => pair(6),
            (0, Kind::Shortened, _) => pair(7),
            (6, Kind::Subframe, 9) if self.uppts => no_lsb,
            (6, Kind::Shortened, 0 | 9) if self.uppts => pair(4),
            (6, Kind::Subframe | Kind::Shortened, _) if self.uppts => pair(6),
            (0, Kind::Slot, 2 | 12) | (6, Kind::Slot, 2) if self.uppts => {
                [vec![k, k + 1, k + 5], vec![k + 1], vec![k], vec![k + 5]]
            }
            (0, Kind::Slot, 0 | 1 | 10 | 11) if !one_slot => no_lsb,
            (0, Kind::Slot, _) => pair(k + 1),
            (6, Kind::Slot, _) if one_slot => pair(k + 1),
            _ => [k; 4].map(|k| vec![k]),
        };
        delays.map(|delays| delays.into_iter().map(|k| n + k).collect())
    }

    /// All of them, in the order of time.
    pub fn grants(self, n: u64) -> Vec<u64> {
        let mut all = self.granted(n).concat();
        all.sort_unstable();
        all.dedup();
        all
    }
}

//! Draws valid scenarios. The rules are written out here, apart from the checks that they test.

use std::fmt::Debug;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::time::{Subframe, TddPattern};

pub struct Dice(pub Xoshiro256PlusPlus);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count)
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub fn some_of<T>(&mut self, all: impl IntoIterator<Item = T>) -> Vec<T> {
        all.into_iter().filter(|_| self.one_in(2)).collect()
    }
}

struct Draft {
    dice: Dice,
    text: String,
}

struct Cell {
    prbs: usize,
    ports: usize,
    antennas: usize,
    tdd: bool,
    mbsfn: Vec<usize>,
    cfi: Vec<usize>,
    /// Its CSI-RS, which all UEs list.
    csi_rs: String,
}

pub fn scenario(seed: u64) -> String {
    let mut draft = Draft { dice: Dice::new(seed), text: String::new() };
    let cell = draft.cell();
    for index in 0..1 + draft.dice.below(2) {
        draft.ue(&cell, index);
    }
    draft.text
}

impl Draft {
    fn table(&mut self, header: &str) {
        self.text += &format!("\n{header}\n");
    }

    fn set<T: Debug>(&mut self, key: &str, value: T) -> T {
        self.text += &format!("{key} = {value:?}\n");
        value
    }

    fn pick<T: Debug + Copy>(&mut self, key: &str, choices: &[T]) -> T {
        let value = self.dice.pick(choices);
        self.set(key, value)
    }

    fn below(&mut self, key: &str, count: usize) -> usize {
        let value = self.dice.below(count);
        self.set(key, value)
    }

    fn numbers(&mut self, key: &str, length: usize, count: usize) {
        let values: Vec<_> = (0..length).map(|_| self.dice.below(count)).collect();
        self.set(key, values);
    }

    fn cell(&mut self) -> Cell {
        self.table("[cell]");
        self.set("subframes", 10);
        self.below("id", 504);
        self.below("sfn", 1024);
        self.below("p_b", 4);
        self.pick("phich_ng", &["1/6", "1/2", "1", "2"]);
        let prbs = self.pick("n_rb", &[6, 15, 15, 25, 25, 25, 50, 75, 100]);
        let ports = self.pick("ports", &[1, 2, 2, 4]);
        let antennas = self.pick("antennas", &[ports, 4]);
        let tdd = (self.pick("duplex", &["fdd", "fdd", "tdd"]) == "tdd").then(|| TddPattern {
            configuration: self.below("tdd_config", 7),
            special_subframe: self.below("special_subframe", 11),
        });
        let possible = match tdd {
            _ if !self.dice.one_in(3) => vec![],
            Some(tdd) => [3, 4, 7, 8, 9]
                .into_iter()
                .filter(|&n| tdd.downlink_symbols(Subframe(n as u64)) > 0)
                .collect(),
            None => vec![1, 2, 3, 6, 7, 8],
        };
        let mbsfn = self.dice.some_of(possible);
        let mbsfn = self.set("mbsfn_subframes", mbsfn);
        let extended =
            self.pick("phich_duration", &["normal", "normal", "normal", "extended"]) == "extended";
        let cfi = (0..10).map(|number| {
            let short = mbsfn.contains(&number) || tdd.is_some() && number % 5 == 1;
            let (extra, longest) = (usize::from(prbs == 6), if short { 2 } else { 3 });
            let pilots = if mbsfn.contains(&number) && ports == 4 { 2 } else { 1 };
            let shortest = if extended { longest } else { pilots.max(1 + extra) };
            shortest + self.dice.below(longest + 1 - shortest) - extra
        });
        let cfi: Vec<_> = cfi.collect();
        let cfi = self.set("cfi", cfi);

        let cell = std::mem::take(&mut self.text);
        if self.dice.one_in(2) {
            self.table("[[ue.csi_rs]]");
            let count = self.pick("ports", &[1, antennas.min(2), antennas]);
            self.below(
                "config",
                if count == 4 {
                    10
                } else if tdd.is_some() && ports < 4 {
                    32
                } else {
                    20
                },
            );
            self.below("subframe_config", 15);
            self.below("scrambling_id", 504);
        }
        let csi_rs = std::mem::replace(&mut self.text, cell);
        Cell { prbs, ports, antennas, tdd: tdd.is_some(), mbsfn, cfi, csi_rs }
    }

    fn ue(&mut self, cell: &Cell, index: usize) {
        self.table("[[ue]]");
        let rnti = 1 + 30000 * index + self.dice.below(30000);
        self.set("rnti", rnti);
        let subslots = self
            .pick("dl_tti", &["slot", "subslot", "subslot"][..if cell.tdd { 1 } else { 3 }])
            == "subslot";
        self.pick("ul_tti", &["slot", "subslot"][..1 + usize::from(subslots)]);
        let mut modes =
            if cell.ports == 1 { vec![1, 9, 10] } else { vec![2, 3, 3, 4, 4, 6, 9, 9, 10] };
        modes.extend([8, 8].into_iter().filter(|_| cell.tdd));
        let mode = self.pick("tm", &modes);
        let in_mbsfn = (!cell.mbsfn.is_empty() && !self.dice.one_in(4))
            .then(|| self.pick("tm_mbsfn", &[9, 10]));
        if self.pick("ul_tm", &[1, 2]) == 2 {
            self.pick("ul_ports", &[2, 4]);
        }
        self.pick("legacy_tm", &[1, 2, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
        self.pick("legacy_ul_tm", &[1, 2]);
        self.pick("allocation_type", &[0, 2]);
        self.pick("mcs_table", &["64qam", "256qam", "1024qam"]);
        let rows = self.dice.some_of(["33A", "33B", "37A"]);
        self.set("tbs_index_alt", rows);
        self.pick("category", &[1, 2, 3, 4, 5, 5, 5]);
        self.pick("p_a", &[-6.0, -4.77, -3.0, -1.77, 0.0, 1.0, 2.0, 3.0]);
        self.pick("srs_in_dci", &[false, cell.tdd]);
        self.pick("pdcch_candidates", &[[2, 2, 1, 1], [0, 4, 2, 0], [6, 0, 0, 0], [1, 1, 2, 2]]);
        if self.dice.one_in(2) {
            self.pick("l1_reuse", &[[1, 1], [2, 0], [0, 2]]);
        }
        if cell.tdd && self.dice.one_in(3) {
            self.set("semi_static_cfi", &cell.cfi);
        }
        self.dmrs(cell, mode.max(in_mbsfn.unwrap_or(0)));
        if self.dice.one_in(4) {
            self.table("[ue.repetitions]");
            self.pick("max", &[4, 6]);
            self.pick("rv", &["0231", "0000"]);
            self.pick("mcs_restriction", &[false, true]);
            self.pick("processes", &[8, 16]);
        }
        self.text += &cell.csi_rs;
        if self.dice.one_in(3) {
            self.table("[[ue.zp_csi_rs]]");
            self.numbers("configs", 2, 10);
            self.below("subframe_config", 15);
        }
        if !self.dice.one_in(5) {
            self.sets(cell, mode, in_mbsfn.is_some());
        }
    }

    fn dmrs(&mut self, cell: &Cell, highest_mode: usize) {
        if highest_mode >= 8 {
            self.pick("max_layers", &[2, 4, 4]);
            self.pick("dmrs_precoder", &["identity", "random"][..cell.antennas.min(2)]);
        }
        if highest_mode >= 9 {
            self.pick("dmrs_diversity", &["off", "2_layer", "4_layer"]);
            self.pick("semi_open_loop", &[false, false, false, false, cell.antennas > 1]);
            self.pick("wideband_prg", &[false, false, true]);
        }
        if highest_mode == 10 {
            self.numbers("dmrs_scrambling_ids", 2, 504);
        }
    }

    fn sets(&mut self, cell: &Cell, mode: usize, in_mbsfn: bool) {
        let types = match (in_mbsfn, self.dice.below(2)) {
            (true, 0) => &["non_mbsfn", "mbsfn", "all"][..],
            (true, _) => &["mbsfn", "non_mbsfn", "non_mbsfn", "mbsfn"],
            (false, more) => &["all", "non_mbsfn"][..1 + more],
        };
        for &kind in types {
            self.table("[[ue.spdcch_set]]");
            self.set("subframe_type", kind);
            let dmrs = kind == "mbsfn" || self.dice.one_in(if mode >= 8 { 2 } else { 6 });
            self.set("reference", if dmrs { "dmrs" } else { "crs" });
            let unit = 1 + usize::from(dmrs);
            let mut units: Vec<_> = (0..cell.prbs / unit).collect();
            let wanted = (4 + self.dice.below(14)).min(cell.prbs * 2 / 3) / unit;
            while units.len() > wanted {
                units.remove(self.dice.below(units.len()));
            }
            self.set(
                "prbs",
                units.iter().flat_map(|one| one * unit..(one + 1) * unit).collect::<Vec<_>>(),
            );
            if !dmrs {
                self.pick("symbols", &[1, 2]);
            }
            self.pick("mapping", &["localized", "distributed"]);
            self.below("scrambling_id", 504);
            self.pick("rate_matching", &["m1", "m2", "m3", "m4"]);
            let counts = [[1, 1, 1, 0], [2, 1, 0, 0], [0, 2, 1, 0], [1, 0, 0, 1], [0, 1, 2, 0]];
            self.pick("candidates", &counts);
            self.pick("other_candidates", &counts);
            let subslots = self.dice.some_of(1..6);
            self.set("subslots", subslots);
            self.numbers("start", 4, 50);
        }
    }
}

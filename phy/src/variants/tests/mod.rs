//! Each variant against its definition, written out here a second time.

mod dci;
mod orphan;
mod refusals;
mod search_space;
mod spucch;

use crate::config::{ConfigError, Scenario};

/// `cell` and `ue` are further lines of those tables.
fn check(cell: &str, ue: &str) -> Result<Scenario, ConfigError> {
    let text = format!("[cell]\nid = 1\n{cell}\n[[ue]]\nrnti = 61\n{ue}");
    Scenario::new(&toml::from_str(&text).unwrap_or_else(|why| panic!("{why}\n{text}")))
}

#[track_caller]
fn scenario(cell: &str, ue: &str) -> Scenario {
    check(cell, ue).unwrap()
}

const FDD: &str = "n_rb = 50\nports = 2";
const SUBSLOT: &str = "dl_tti = 'subslot'";
const TDD_5: &str = "n_rb = 50\nports = 2\nduplex = 'tdd'\ntdd_config = 5\nspecial_subframe = 7";

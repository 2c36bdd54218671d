//! Scenarios with several carriers, capabilities and assigned control resources.

mod capabilities;
mod carriers;
mod effort;
mod resources;
mod sps;

use super::{ConfigError, Scenario, Settings};

/// `cell` and `ue` are further lines of the first two tables, and `rest` follows them.
fn settings(cell: &str, ue: &str, rest: &str) -> Settings {
    let text = format!("[cell]\nid = 1\n{cell}\n[[ue]]\nrnti = 61\n{ue}\n{rest}");
    toml::from_str(&text).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn check(cell: &str, ue: &str, rest: &str) -> Result<Scenario, ConfigError> {
    Scenario::new(&settings(cell, ue, rest))
}

#[track_caller]
fn assert_refused<T>(result: Result<T, ConfigError>, start: &str) {
    let Err(error) = result else { panic!("accepted, but expected: {start}") };
    assert!(error.to_string().starts_with(start), "{error}\nexpected: {start}");
}

fn tdd(prbs: usize, configuration: usize, special: usize) -> String {
    format!(
        "n_rb = {prbs}\nduplex = 'tdd'\ntdd_config = {configuration}\nspecial_subframe = {special}"
    )
}

const FDD: &str = "n_rb = 25";
const SUBSLOT: &str = "dl_tti = 'subslot'";
const SLOT: &str = "dl_tti = 'slot'";
const SUBFRAME: &str = "dl_tti = 'subframe'";
const SCELL: &str = "[[scell]]\n";
const SECOND_GROUP: &str = "[[scell]]\npucch_group = 'secondary'\n";

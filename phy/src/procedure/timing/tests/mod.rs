mod fdd;
mod printed;
mod tdd;

use crate::config::{ConfigError, Scenario};
use crate::time::{Subframe, Tti, TtiLength};

fn scenario(ue: &str, more: &str) -> Result<Scenario, ConfigError> {
    let text = format!("ue = [{{ rnti = 61, {ue} }}]\n[cell]\nid = 1\nn_rb = 25\n{more}");
    Scenario::new(&toml::from_str(&text).unwrap())
}

fn tti(length: TtiLength, count: u64) -> Tti {
    Tti::new(Subframe(0), length, 0).after(count)
}

fn counts(ttis: impl IntoIterator<Item = Tti>) -> Vec<u64> {
    ttis.into_iter().map(Tti::count).collect()
}

//! Reports against the tables of the standard, known channels and the real decoder.

mod blocks;
mod payloads;
mod refusals;
mod requests;
mod selection;

use stti_dsp::{Complex32, SimdLevel};

use super::payload::Values;
use super::selector::Selector;
use super::{Format, Reporting, Trigger};
use crate::config::{ConfigError, Scenario};
use crate::time::{Subframe, Tti, TtiLength};

/// One UE with subslots, unless its keys say otherwise.
fn check(cell: &str, ue: &str) -> Result<Scenario, ConfigError> {
    let length = if ue.contains("dl_tti") { "" } else { "dl_tti = 'subslot'" };
    let text =
        format!("[cell]\nid = 7\n{cell}\n[[ue]]\nrnti = 61\n{length}\n{ue}").replace("; ", "\n");
    Scenario::new(&toml::from_str(&text).unwrap_or_else(|why| panic!("{why}\n{text}")))
}

fn scenario(cell: &str, ue: &str) -> Scenario {
    check(cell, ue).unwrap_or_else(|why| panic!("{why}\n{cell}\n{ue}"))
}

/// A request in TTI `index` of `subframe`, for the PUSCH four TTIs later.
fn trigger(subframe: u64, length: TtiLength, index: usize, field: usize) -> Trigger {
    let tti = Tti::new(Subframe(subframe), length, index);
    Trigger { carrier: 0, tti, uplink: tti.after(4), field }
}

fn format(cell: &str, ue: &str, length: TtiLength) -> Format {
    Reporting::new(&scenario(cell, ue), 0).parts(trigger(0, length, 0, 1))[0].format
}

/// The report for a channel that is given by PRB, antenna and port, at `snr_db` per unit of gain.
fn select(
    format: &Format,
    antennas: usize,
    snr_db: f32,
    gain: impl Fn(usize, usize, usize) -> Complex32,
) -> Values {
    let row =
        |link| (0..format.prbs).map(|prb| gain(prb, link % antennas, link / antennas)).collect();
    let rows: Vec<Vec<_>> = (0..format.ports * antennas).map(row).collect();
    let channel: Vec<_> = rows.iter().map(Vec::as_slice).collect();
    let noise = vec![10_f32.powf(-snr_db / 10.0); antennas];
    Selector::new(SimdLevel::detect(), [*format].into_iter()).select(format, &channel, &noise)
}

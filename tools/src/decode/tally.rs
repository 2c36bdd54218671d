//! What was decoded for each RNTI, summed up.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::output::Output;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    /// DCIs on the downlink, entries on the uplink.
    pub events: u64,
    pub blocks: u64,
    pub crc_ok: u64,
    pub repeats: u64,
    /// Of the blocks that passed, without repeats.
    pub bits: u64,
}

#[derive(Default)]
pub struct Tally(BTreeMap<u16, Counts>);

#[derive(Serialize)]
struct Row {
    rnti: u16,
    #[serde(flatten)]
    counts: Counts,
}

/// The `summary` event.
#[derive(Serialize)]
struct Summary {
    duration_s: f64,
    rntis: Vec<Row>,
    simd: &'static str,
}

impl Tally {
    /// Lists `rnti` even if nothing is found for it.
    pub fn expect(&mut self, rnti: u16) {
        self.0.entry(rnti).or_default();
    }

    /// Counts one event. `block` has its data's size, whether the CRC held, and whether it is a repeat.
    pub fn add(&mut self, rnti: u16, block: Option<(usize, bool, bool)>) {
        let counts = self.0.entry(rnti).or_default();
        counts.events += 1;
        if let Some((bits, crc_ok, repeat)) = block {
            counts.blocks += 1;
            counts.crc_ok += u64::from(crc_ok);
            counts.repeats += u64::from(repeat);
            counts.bits += if crc_ok && !repeat { bits as u64 } else { 0 };
        }
    }

    /// `events` heads the column of [`Counts::events`].
    pub fn print(&self, events: &str, duration_s: f64, simd: &'static str, output: &mut Output) {
        if !self.0.is_empty() {
            output.line(format_args!(
                "\n RNTI {events:>8}   blocks   CRC ok  repeats     throughput"
            ));
        }
        for (rnti, Counts { events, blocks, crc_ok, repeats, bits }) in &self.0 {
            let megabits = *bits as f64 / duration_s.max(f64::MIN_POSITIVE) / 1e6;
            output.line(format_args!(
                "{rnti:>5} {events:>8} {blocks:>8} {crc_ok:>8} {repeats:>8} {megabits:>7.2} Mbit/s"
            ));
        }
        let rntis = self.0.iter().map(|(&rnti, &counts)| Row { rnti, counts }).collect();
        output.event("summary", &Summary { duration_s, rntis, simd });
    }
}

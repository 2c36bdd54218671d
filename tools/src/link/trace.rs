//! `--trace`: each UE's link, interval by interval.

use serde::Serialize;
use stti_phy::config::Scenario;

use super::Arguments;
use super::ledger::Ledger;
use crate::journal::History;
use crate::output::{Output, rounded};

pub struct Trace<'a> {
    arguments: &'a Arguments,
    every: usize,
    /// The subframe at which the interval has started, and each UE's sums then.
    start: usize,
    sums: Vec<Sums>,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    history: History,
    delivered_bits: [u64; 2],
}

/// The `interval` event.
#[derive(Serialize)]
struct Interval {
    time_s: f64,
    rnti: u16,
    downlink: Way,
    uplink: Way,
}

#[derive(Serialize)]
struct Way {
    snr_db: f64,
    throughput_bps: u64,
}

impl<'a> Trace<'a> {
    pub fn new(
        arguments: &'a Arguments,
        scenario: &Scenario,
        every: usize,
        output: &mut Output,
    ) -> Self {
        output.line("                 downlink           uplink");
        output.line("  time, s   RNTI  SNR, dB  Mbit/s  SNR, dB  Mbit/s");
        Self { arguments, every, start: 0, sums: vec![Sums::default(); scenario.ues().len()] }
    }

    pub fn is_due(&self, subframes: usize) -> bool {
        subframes == self.arguments.duration.min(self.start + self.every)
    }

    /// Ends the interval, now that `subframes` have passed.
    pub fn print(&mut self, ledger: &Ledger, subframes: usize, output: &mut Output) {
        let Arguments { conditions, duration, .. } = self.arguments;
        let span = std::mem::replace(&mut self.start, subframes)..subframes;
        let snr_db = conditions.snr_db((span.start + span.end) as f64 / 2.0 / *duration as f64);
        for (index, earlier) in self.sums.iter_mut().enumerate() {
            let now = Sums {
                history: ledger.journal.ues[index],
                delivered_bits: ledger.flows[index].each_ref().map(|it| it.total().delivered_bits),
            };
            let [downlink, uplink] = [0, 1].map(|way| {
                let loss_db = span.clone().map(|subframe| conditions.extra_loss_db(subframe)[way]);
                let bits = now.delivered_bits[way] - earlier.delivered_bits[way];
                Way {
                    snr_db: rounded(snr_db - loss_db.sum::<f64>() / span.len() as f64, 1),
                    throughput_bps: bits * 1000 / span.len() as u64,
                }
            });
            let (time_s, rnti) = (subframes as f64 / 1e3, now.history.rnti);
            let [down, up] = [&downlink, &uplink]
                .map(|way| format!("{:>9.1}{:>8.2}", way.snr_db, way.throughput_bps as f64 / 1e6));
            output.line(format_args!("{time_s:>9.3}{rnti:>7}{down}{up}"));
            output.event("interval", &Interval { time_s, rnti, downlink, uplink });
            *earlier = now;
        }
        if subframes == *duration {
            output.line("");
        }
        output.flush();
    }
}

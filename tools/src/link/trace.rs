//! `--trace`: each UE's link, interval by interval.

use std::fmt;

use serde::Serialize;
use stti_phy::config::Scenario;

use super::Arguments;
use super::ledger::Ledger;
use crate::journal::{History, Power};
use crate::output::{Output, rounded, shown};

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
    #[serde(skip_serializing_if = "Option::is_none")]
    cqi: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    power: Option<Levels>,
}

#[derive(Serialize)]
struct Way {
    snr_db: f64,
    throughput_bps: u64,
    error_rate: Option<f64>,
}

/// The means of a [`Power`] over an interval.
#[derive(Serialize)]
struct Levels {
    path_loss_db: Option<f64>,
    sent_dbm: Option<f64>,
    pusch_error_db: Option<f64>,
    pucch_error_db: Option<f64>,
    headroom_db: Option<i8>,
}

impl Levels {
    /// `None` until the UE has sent anything under power control.
    fn between(earlier: Power, now: Power) -> Option<Self> {
        (now.sent_dbm.count > 0).then(|| Self {
            path_loss_db: now.path_loss_db.since(earlier.path_loss_db).rounded(1),
            sent_dbm: now.sent_dbm.since(earlier.sent_dbm).rounded(1),
            pusch_error_db: now.pusch_error_db.since(earlier.pusch_error_db).rounded(1),
            pucch_error_db: now.pucch_error_db.since(earlier.pucch_error_db).rounded(1),
            headroom_db: now.headroom_db,
        })
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:>9.3}{:>7}", self.time_s, self.rnti)?;
        for Way { snr_db, throughput_bps, error_rate } in [&self.downlink, &self.uplink] {
            let megabits = *throughput_bps as f64 / 1e6;
            let percent = shown(error_rate.map(|rate| 100.0 * rate), 1);
            write!(formatter, "{snr_db:>10.1}{megabits:>8.2}{percent:>9}")?;
        }
        self.cqi.map_or(Ok(()), |cqi| write!(formatter, "  CQI {cqi:.1}"))?;
        self.power.as_ref().map_or(Ok(()), |power| {
            let [sent, error] = [power.sent_dbm, power.pusch_error_db].map(|level| shown(level, 1));
            write!(formatter, "  PUSCH at {sent} dBm, {error} dB from its target")
        })
    }
}

impl<'a> Trace<'a> {
    pub fn new(
        arguments: &'a Arguments,
        scenario: &Scenario,
        every: usize,
        output: &mut Output,
    ) -> Self {
        output.line("                   downlink                   uplink");
        output.line("  time, s   RNTI   SNR, dB  Mbit/s  BLER, %   SNR, dB  Mbit/s  BLER, %");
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
                    error_rate: now.history.error_rates[way]
                        .since(earlier.history.error_rates[way])
                        .rounded(4),
                }
            });
            let (time_s, rnti) = (subframes as f64 / 1e3, now.history.rnti);
            let cqi = now.history.cqi.since(earlier.history.cqi).rounded(1);
            let power = Levels::between(earlier.history.power, now.history.power);
            let interval = Interval { time_s, rnti, downlink, uplink, cqi, power };
            output.line(&interval);
            output.event("interval", &interval);
            *earlier = now;
        }
        if subframes == *duration {
            output.line("");
        }
        output.flush();
    }
}

//! What stations report of their links, booked the same way in a simulation and in a trial.

use std::iter::{Sum, zip};
use std::time::Instant;

use hdrhistogram::Histogram;
use serde::Serialize;
use stti_phy::config::Scenario;
use stti_phy::downlink;
use stti_phy::station::{Event, Feedback, Outcome};
use stti_phy::time::TtiLength;

use crate::output::rounded;

/// The blocks of one direction.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    /// New blocks.
    pub sent: u64,
    pub delivered: u64,
    /// Delivered with other bytes than were sent.
    pub corrupt: u64,
    /// Delivered a second time.
    pub duplicates: u64,
    pub retransmissions: u64,
    #[serde(skip)]
    pub delivered_bits: u64,
}

/// What a delivered block has turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    Good,
    Corrupt,
    Duplicate,
}

impl Counts {
    pub fn note(&mut self, arrival: Arrival, payload: &[u8]) {
        self.delivered += u64::from(arrival != Arrival::Duplicate);
        match arrival {
            Arrival::Good => self.delivered_bits += 8 * payload.len() as u64,
            Arrival::Corrupt => self.corrupt += 1,
            Arrival::Duplicate => self.duplicates += 1,
        }
    }
}

impl std::ops::Add for Counts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            sent: self.sent + other.sent,
            delivered: self.delivered + other.delivered,
            corrupt: self.corrupt + other.corrupt,
            duplicates: self.duplicates + other.duplicates,
            retransmissions: self.retransmissions + other.retransmissions,
            delivered_bits: self.delivered_bits + other.delivered_bits,
        }
    }
}

impl Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, one| sum + one)
    }
}

/// A running mean.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mean {
    sum: f64,
    pub count: u64,
}

impl Mean {
    pub fn add(&mut self, value: impl Into<f64>) {
        *self = Self { sum: self.sum + value.into(), count: self.count + 1 };
    }

    /// Of the values that were added after `earlier` was copied from it.
    pub fn since(self, earlier: Self) -> Self {
        Self { sum: self.sum - earlier.sum, count: self.count - earlier.count }
    }

    pub fn rounded(self, decimals: i32) -> Option<f64> {
        (self.count > 0).then(|| rounded(self.sum / self.count as f64, decimals))
    }
}

impl Sum for Mean {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |a, b| Self { sum: a.sum + b.sum, count: a.count + b.count })
    }
}

/// What has happened to one UE's link.
#[derive(Clone, Copy, Debug, Default)]
pub struct History {
    pub rnti: u16,
    /// The subframe of the run in which the base station first heard the UE.
    pub connected_ms: Option<u64>,
    /// Its latest timing advance in units of T_s, and how many commands have followed the first.
    pub timing_advance: Option<usize>,
    pub timing_commands: u64,
    /// Of the downlink's HARQ, by [`TtiLength`].
    round_trips_us: [Mean; 3],
    /// By direction, the share of first transmissions that were heard and failed.
    pub error_rates: [Mean; 2],
    /// The wideband CQI that it has reported of its primary carrier.
    pub cqi: Mean,
    pub power: Power,
}

/// The levels of a UE with power control, on its primary carrier.
#[derive(Clone, Copy, Debug, Default)]
pub struct Power {
    /// Of its PUSCH, of any length.
    pub sent_dbm: Mean,
    pub path_loss_db: Mean,
    /// By how much it has arrived above its target.
    pub pusch_error_db: Mean,
    pub pucch_error_db: Mean,
    /// The latest report.
    pub headroom_db: Option<i8>,
}

impl History {
    /// For each TTI length that has carried a block, the shortest first.
    pub fn round_trips_us(&self) -> impl Iterator<Item = (TtiLength, f64)> {
        let lengths = [TtiLength::Subslot, TtiLength::Slot, TtiLength::Subframe];
        zip(lengths, self.round_trips_us).filter_map(|(length, us)| Some((length, us.rounded(1)?)))
    }
}

pub struct Journal {
    /// In the scenario's order.
    pub ues: Vec<History>,
    /// How often a UE has locked to the cell.
    pub locks: usize,
    turnaround_ns: Histogram<u64>,
    first_subframe: u64,
    sample_us: f64,
}

/// In microseconds.
#[derive(Serialize)]
pub struct Turnaround {
    pub p50: Option<f64>,
    pub p99: Option<f64>,
    pub max: Option<f64>,
}

impl Journal {
    pub fn new(scenario: &Scenario) -> Self {
        let ues = scenario.ues().iter().map(|ue| History { rnti: ue.rnti(), ..History::default() });
        Self {
            ues: ues.collect(),
            locks: 0,
            turnaround_ns: Histogram::new_with_bounds(1, 10_000_000_000, 3)
                .expect("the bounds are valid"),
            first_subframe: scenario.cell().first_subframe().0,
            sample_us: 1e6 / scenario.cell().carrier().bandwidth.sample_rate_hz(),
        }
    }

    /// The UE's place in the scenario.
    pub fn index(&self, rnti: u16) -> usize {
        self.ues.iter().position(|ue| ue.rnti == rnti).expect("stations name the scenario's UEs")
    }

    fn ue(&mut self, rnti: u16) -> &mut History {
        let index = self.index(rnti);
        &mut self.ues[index]
    }

    /// Takes an event of a station that was `handed` its samples then. It allocates nothing.
    pub fn note(&mut self, event: &Event<'_>, handed: Instant) {
        match *event {
            Event::Downlink(downlink::Event::Locked { .. }) => self.locks += 1,
            Event::Connected { rnti, tti, .. } => {
                let subframe = tti.subframe().0 - self.first_subframe;
                self.ue(rnti).connected_ms.get_or_insert(subframe);
            }
            Event::TimingAdvance { rnti, advance, initial, .. } => {
                let ue = self.ue(rnti);
                ue.timing_advance = Some(advance);
                ue.timing_commands += u64::from(!initial);
            }
            Event::RoundTrip { rnti, length, samples, .. } => {
                let us = samples as f64 * self.sample_us;
                self.ue(rnti).round_trips_us[length as usize].add(us)
            }
            Event::Concluded(Feedback {
                ue,
                direction,
                outcome: outcome @ (Outcome::Ack | Outcome::Nack),
                first: true,
                ..
            }) => self.ues[ue].error_rates[direction as usize].add(outcome == Outcome::Nack),
            Event::Departure(sent) if sent.carrier == 0 && sent.channel.ends_with("pusch") => {
                let power = &mut self.ue(sent.rnti).power;
                power.sent_dbm.add(sent.power_dbm);
                power.path_loss_db.add(sent.path_loss_db);
            }
            Event::Arrival(heard) if heard.carrier == 0 => {
                let Power { pusch_error_db, pucch_error_db, .. } = &mut self.ue(heard.rnti).power;
                let is_shared = heard.channel.ends_with("pusch");
                let error_db = if is_shared { pusch_error_db } else { pucch_error_db };
                error_db.add(heard.power_dbm - heard.target_dbm);
            }
            Event::Channel { rnti, report, .. } if report.carrier == 0 => {
                self.ue(rnti).cqi.add(report.cqi as f64)
            }
            Event::Headroom { rnti, report, .. } => {
                self.ue(rnti).power.headroom_db = report.shared[0].map(|margin| margin.db)
            }
            Event::Acknowledged => {
                self.turnaround_ns.saturating_record(handed.elapsed().as_nanos() as u64)
            }
            _ => {}
        }
    }

    /// Adds what the summary needs of another station of the same run.
    pub fn join(&mut self, other: &Self) {
        for (ue, more) in zip(&mut self.ues, &other.ues) {
            ue.connected_ms = ue.connected_ms.or(more.connected_ms);
            ue.timing_advance = ue.timing_advance.or(more.timing_advance);
            ue.timing_commands += more.timing_commands;
            for (mean, more) in zip(&mut ue.round_trips_us, more.round_trips_us) {
                *mean = [*mean, more].into_iter().sum();
            }
        }
        self.locks += other.locks;
        self.turnaround_ns += &other.turnaround_ns;
    }

    /// The mean over all downlink blocks.
    pub fn round_trip_us(&self) -> Option<f64> {
        self.ues.iter().flat_map(|ue| ue.round_trips_us).sum::<Mean>().rounded(1)
    }

    pub fn turnaround(&self) -> Turnaround {
        let nanoseconds = &self.turnaround_ns;
        let quantile = |quantile| {
            (!nanoseconds.is_empty())
                .then(|| rounded(nanoseconds.value_at_quantile(quantile) as f64 / 1e3, 1))
        };
        Turnaround { p50: quantile(0.5), p99: quantile(0.99), max: quantile(1.0) }
    }
}

//! What one end of a trial sends, and what it counts. It knows nothing of the other end.

use std::time::Instant;

use hdrhistogram::Histogram;
use rtrb::Producer;
use stti_dsp::Complex32;
use stti_phy::config::Scenario;
use stti_phy::downlink;
use stti_phy::station::{BlockId, Event, Host, UplinkEntry};
use stti_radio::{Error, Sink};

use super::hold_back::HoldBack;
use super::traffic::{Arrival, Traffic};
use crate::link::Counts;

/// How many symbols of the constellation are kept.
pub const POINTS: usize = 512;

/// Sums since the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// `sent` and `retransmissions` are of what this end sends, and the rest of what it receives.
    pub counts: Counts,
    pub sent_bits: u64,
    /// The transmissions that it has tried to decode, those that failed, and the sum of their SNRs.
    pub heard: u64,
    pub crc_errors: u64,
    pub snr_sum_db: f64,
    /// The uplink grants that a UE has had.
    pub grants: u64,
}

/// The books of one UE's link.
pub struct Account {
    pub rnti: u16,
    pub traffic: Traffic,
    pub totals: Totals,
    /// The subframe of the run in which the base station first heard the UE.
    pub connected_ms: Option<u64>,
    pub timing_advance: Option<usize>,
    pub timing_commands: u64,
}

pub struct Books {
    pub accounts: Vec<Account>,
    /// How often the UE has locked to the cell.
    pub locks: usize,
    pub hold_back: HoldBack,
    /// The sum of the downlink's HARQ round trips in samples, and their number.
    pub round_trips: (u64, u64),
    pub turnaround_ns: Histogram<u64>,
    /// The start of the first transmission since this was last taken.
    pub constellation: Option<[Complex32; POINTS]>,
    /// Where the uplink entries of a recording go, and how many have found no room.
    pub entries: Option<Producer<UplinkEntry>>,
    pub lost_entries: u64,
    first_subframe: u64,
}

impl std::iter::Sum for Totals {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, one| Self {
            counts: sum.counts + one.counts,
            sent_bits: sum.sent_bits + one.sent_bits,
            heard: sum.heard + one.heard,
            crc_errors: sum.crc_errors + one.crc_errors,
            snr_sum_db: sum.snr_sum_db + one.snr_sum_db,
            grants: sum.grants + one.grants,
        })
    }
}

impl Books {
    /// With the test pattern for every UE.
    pub fn new(scenario: &Scenario) -> Self {
        let accounts = scenario.ues().iter().map(|ue| Account {
            rnti: ue.rnti(),
            traffic: Traffic::pattern(),
            totals: Totals::default(),
            connected_ms: None,
            timing_advance: None,
            timing_commands: 0,
        });
        Self {
            accounts: accounts.collect(),
            locks: 0,
            hold_back: HoldBack::default(),
            round_trips: (0, 0),
            turnaround_ns: crate::link::turnaround_histogram(),
            constellation: None,
            entries: None,
            lost_entries: 0,
            first_subframe: scenario.cell().first_subframe().0,
        }
    }

    pub fn totals(&self) -> Totals {
        self.accounts.iter().map(|account| account.totals).sum()
    }

    fn account(&mut self, rnti: u16) -> &mut Account {
        let mut accounts = self.accounts.iter_mut();
        accounts.find(|account| account.rnti == rnti).expect("stations name the scenario's UEs")
    }

    fn deliver(&mut self, block: BlockId, payload: &[u8]) {
        let Account { traffic, totals: Totals { counts, .. }, .. } = self.account(block.rnti);
        let arrival = traffic.deliver(block.process, payload);
        counts.delivered += u64::from(arrival != Arrival::Duplicate);
        match arrival {
            Arrival::Good => counts.delivered_bits += 8 * payload.len() as u64,
            Arrival::Corrupt => counts.corrupt += 1,
            Arrival::Duplicate => counts.duplicates += 1,
        }
    }
}

/// A station's host during one call.
pub struct Call<'a> {
    pub books: &'a mut Books,
    pub sink: &'a mut dyn Sink,
    /// The device's time at the station's sample 0.
    pub origin: i64,
    pub began: Instant,
    pub result: Result<(), Error>,
}

impl Host for Call<'_> {
    fn backlog(&mut self, rnti: u16) -> usize {
        self.books.account(rnti).traffic.backlog()
    }

    fn fill(&mut self, block: BlockId, payload: &mut [u8]) {
        let Account { traffic, totals, .. } = self.books.account(block.rnti);
        traffic.fill(payload);
        totals.counts.sent += 1;
        totals.sent_bits += 8 * payload.len() as u64;
    }

    fn transmit(&mut self, _carrier: usize, start: i64, samples: &[&[Complex32]]) {
        if self.result.is_ok() {
            self.result =
                self.sink.write(self.origin + start + self.books.hold_back.samples(), samples);
        }
    }

    fn event(&mut self, event: Event<'_>) {
        let books = &mut *self.books;
        match event {
            Event::Delivered { block, payload, .. } => books.deliver(block, payload),
            Event::Retransmitted { block, .. } => {
                books.account(block.rnti).totals.counts.retransmissions += 1
            }
            Event::Received { rnti, crc_ok, snr_db, .. } => {
                let totals = &mut books.account(rnti).totals;
                totals.heard += 1;
                totals.crc_errors += u64::from(!crc_ok);
                totals.snr_sum_db += f64::from(if snr_db.is_finite() { snr_db } else { 0.0 });
            }
            Event::Symbols { symbols, .. }
                if books.constellation.is_none() && !symbols.is_empty() =>
            {
                books.constellation =
                    Some(std::array::from_fn(|index| symbols[index % symbols.len()]));
            }
            Event::Listened(entry) => {
                let is_lost = books.entries.as_mut().is_some_and(|ring| ring.push(entry).is_err());
                books.lost_entries += u64::from(is_lost);
            }
            Event::Connected { rnti, tti, .. } => {
                let subframe = tti.subframe().0 - books.first_subframe;
                books.account(rnti).connected_ms.get_or_insert(subframe);
            }
            Event::Preamble => books.hold_back.before_preamble(),
            Event::TimingAdvance { rnti, advance, initial, .. } => {
                let account = books.account(rnti);
                account.timing_advance = Some(advance);
                account.timing_commands += u64::from(!initial);
            }
            Event::RoundTrip { samples, .. } => {
                books.round_trips = (books.round_trips.0 + samples, books.round_trips.1 + 1);
            }
            Event::Acknowledged => {
                books.turnaround_ns.saturating_record(self.began.elapsed().as_nanos() as u64)
            }
            Event::Downlink(downlink::Event::Dci(report)) if report.data.is_none() => {
                let account = books.accounts.iter_mut().find(|account| account.rnti == report.rnti);
                if let Some(account) = account {
                    account.totals.grants += 1;
                    books.hold_back.settle();
                }
            }
            Event::Downlink(downlink::Event::Locked { .. }) => books.locks += 1,
            _ => {}
        }
    }
}

//! What one end of a trial sends, and what it counts. It knows nothing of the other end.

use std::time::Instant;

use rtrb::Producer;
use stti_dsp::Complex32;
use stti_phy::config::Scenario;
use stti_phy::downlink;
use stti_phy::station::{BlockId, Event, Host, UplinkEntry};
use stti_radio::{Error, Sink};

use super::hold_back::HoldBack;
use super::traffic::Traffic;
use crate::journal::{Counts, Journal};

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
    pub traffic: Traffic,
    pub totals: Totals,
}

pub struct Books {
    pub journal: Journal,
    /// In the scenario's order.
    pub accounts: Vec<Account>,
    pub hold_back: HoldBack,
    /// The start of the first transmission since this was last taken.
    pub constellation: Option<[Complex32; POINTS]>,
    /// Where the uplink entries of a recording go, and how many have found no room.
    pub entries: Option<Producer<UplinkEntry>>,
    pub lost_entries: u64,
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
        let account = |_| Account { traffic: Traffic::pattern(), totals: Totals::default() };
        Self {
            journal: Journal::new(scenario),
            accounts: scenario.ues().iter().map(account).collect(),
            hold_back: HoldBack::default(),
            constellation: None,
            entries: None,
            lost_entries: 0,
        }
    }

    pub fn totals(&self) -> Totals {
        self.accounts.iter().map(|account| account.totals).sum()
    }

    fn account(&mut self, rnti: u16) -> &mut Account {
        &mut self.accounts[self.journal.index(rnti)]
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
        let Account { traffic, totals } = self.books.account(block.rnti);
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
        books.journal.note(&event, self.began);
        match event {
            Event::Delivered { block, payload, .. } => {
                let Account { traffic, totals } = books.account(block.rnti);
                totals.counts.note(traffic.deliver(block.process, payload), payload);
            }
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
            Event::Preamble => books.hold_back.before_preamble(),
            Event::Downlink(downlink::Event::Dci(report)) if report.data.is_none() => {
                if let Some(ue) = books.journal.ues.iter().position(|ue| ue.rnti == report.rnti) {
                    books.accounts[ue].totals.grants += 1;
                    books.hold_back.settle();
                }
            }
            _ => {}
        }
    }
}

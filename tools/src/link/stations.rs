//! Puts the stations on the air, and books what they do.

use std::cell::RefCell;
use std::time::Instant;

use stti_dsp::Complex32;
use stti_phy::config::{CellConfig, Settings};
use stti_phy::downlink;
use stti_phy::station::{BlockId, Direction, Enb, Event, Host, Ue};
use stti_radio::{Error, Processor, Sink};

use super::ledger::Ledger;

/// A station's surroundings during one call.
struct Surroundings<'a> {
    sends: Direction,
    ledger: &'a mut Ledger,
    sink: &'a mut dyn Sink,
    /// Takes the events that only one kind of station has.
    observe: &'a mut dyn FnMut(&mut Ledger, Event<'_>),
    result: Result<(), Error>,
}

impl Host for Surroundings<'_> {
    fn backlog(&mut self, _rnti: u16) -> usize {
        usize::MAX
    }

    fn fill(&mut self, block: BlockId, payload: &mut [u8]) {
        self.ledger.flow(block.rnti, self.sends).fill(block, payload);
    }

    fn transmit(&mut self, _carrier: usize, start: i64, samples: &[&[Complex32]]) {
        if self.result.is_ok() {
            self.result = self.sink.write(start, samples);
        }
    }

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Retransmitted { block, .. } => {
                self.ledger.flow(block.rnti, self.sends).counts.retransmissions += 1
            }
            Event::Delivered { block, payload, .. } => {
                self.ledger.flow(block.rnti, self.sends.opposite()).deliver(block, payload)
            }
            other => (self.observe)(self.ledger, other),
        }
    }
}

pub struct BaseStation<'a> {
    enb: Enb,
    cell: &'a CellConfig,
    ledger: &'a RefCell<Ledger>,
    /// Collects the uplink entries of a recording.
    entries: Option<Settings>,
}

impl<'a> BaseStation<'a> {
    pub fn new(
        enb: Enb,
        cell: &'a CellConfig,
        ledger: &'a RefCell<Ledger>,
        entries: Option<Settings>,
    ) -> Self {
        Self { enb, cell, ledger, entries }
    }

    pub fn take_entries(&mut self) -> Option<Settings> {
        self.entries.take()
    }
}

impl Processor for BaseStation<'_> {
    fn process(
        &mut self,
        _time: i64,
        received: &[&[Complex32]],
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        let observe = &mut |ledger: &mut Ledger, event: Event<'_>| match (event, &mut self.entries)
        {
            (Event::Listened(entry), Some(entries)) => entries.add_uplink_entry(self.cell, &entry),
            (Event::Connected { rnti, tti, .. }, _) => {
                ledger
                    .account(rnti)
                    .connected_ms
                    .get_or_insert(tti.subframe().0 - self.cell.first_subframe().0);
            }
            (Event::RoundTrip { samples, .. }, _) => {
                ledger.round_trips = (ledger.round_trips.0 + samples, ledger.round_trips.1 + 1);
            }
            _ => {}
        };
        let ledger = &mut self.ledger.borrow_mut();
        let mut host =
            Surroundings { sends: Direction::Downlink, ledger, sink, observe, result: Ok(()) };
        self.enb.process(received, &mut host);
        host.result
    }
}

pub struct Handset<'a> {
    ue: Ue,
    ledger: &'a RefCell<Ledger>,
}

impl<'a> Handset<'a> {
    pub fn new(ue: Ue, ledger: &'a RefCell<Ledger>) -> Self {
        Self { ue, ledger }
    }
}

impl Processor for Handset<'_> {
    fn process(
        &mut self,
        _time: i64,
        received: &[&[Complex32]],
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        let handed = Instant::now();
        let observe = &mut |ledger: &mut Ledger, event: Event<'_>| match event {
            Event::Acknowledged => {
                ledger.turnaround_ns.saturating_record(handed.elapsed().as_nanos() as u64)
            }
            Event::TimingAdvance { rnti, advance, initial, .. } => {
                let account = ledger.account(rnti);
                account.timing_advance = Some(advance);
                account.timing_commands += u64::from(!initial);
            }
            Event::Downlink(downlink::Event::Locked { .. }) => ledger.locked += 1,
            _ => {}
        };
        let ledger = &mut self.ledger.borrow_mut();
        let mut host =
            Surroundings { sends: Direction::Uplink, ledger, sink, observe, result: Ok(()) };
        self.ue.process(received, &mut host);
        host.result
    }
}

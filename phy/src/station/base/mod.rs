//! The sending half of a base station: it asks the scheduler, subslot by subslot, and makes samples.

mod backlog;
mod bookings;
mod client;
mod harq;
mod outbox;
mod persistent;
mod synchronous;

use stti_dsp::SimdLevel;

use self::bookings::Bookings;
pub(super) use self::client::{Awaited, Client};
pub(super) use self::harq::{Harq, Process, State};
pub(super) use self::outbox::{Content, Outgoing};
use super::planner::{Common, Planner, Sib1};
use super::{Direction, Event, Host, Scheduler};
use crate::Numerology;
use crate::config::{CellConfig, ConfigError, Scenario};
use crate::downlink::ledger::Ledger;
use crate::downlink::message::Message;
use crate::downlink::pdsch::MAX_BROADCAST_BITS;
use crate::downlink::transmitter::Transmitter;
use crate::mac::Response;
use crate::prb::PrbSet;
use crate::time::{Tti, TtiLength};
use crate::uplink;

/// More DCIs than one UE can be sent on one carrier in a subslot.
const DCIS_PER_LINK: usize = 12;

/// One carrier, with what has been given out on it.
pub(super) struct Carrier {
    pub cell: CellConfig,
    pub ledger: Ledger,
    pub transmitter: Transmitter,
    /// The PRBs that the control channels leave.
    pusch_prbs: PrbSet,
    /// Those of the uplink, and those of the PDSCHs that DCIs have assigned.
    pub bookings: Bookings,
    pub assigned: Bookings,
}

impl Carrier {
    fn new(level: SimdLevel, Scenario { cell, ues, .. }: &Scenario) -> Self {
        let blocks = ues.iter().map(|ue| ue.downlink.max_block_bits());
        let reaches = ues.iter().map(|ue| ue.timeline.reach().max(ue.fallback.reach()));
        Self {
            cell: cell.clone(),
            ledger: Ledger::new(cell),
            transmitter: Transmitter::new(level, cell, blocks.fold(MAX_BROADCAST_BITS, usize::max)),
            pusch_prbs: PrbSet::range(uplink::pusch_prbs(cell, ues)),
            // The grant of a random access response can wait for most of a TDD frame.
            bookings: Bookings::new(reaches.max().unwrap_or(0) + 6 * (18 + cell.access.slack)),
            assigned: Bookings::new(TtiLength::Subframe.subslots()),
        }
    }

    /// The PRBs that no grant has taken in uplink `tti`, nor the control channels.
    pub fn unbooked(&self, tti: Tti) -> PrbSet {
        self.pusch_prbs - self.bookings.taken(tti)
    }

    /// The first sample of a downlink TTI.
    fn start_of(&self, tti: Tti, control_symbols: usize) -> u64 {
        let numerology = Numerology::of(self.cell.carrier.bandwidth);
        let symbol = tti.downlink_symbols(control_symbols).start;
        (tti.subframe().0 - self.cell.first_subframe.0) * numerology.subframe_samples() as u64
            + numerology.symbol_start(symbol) as u64
    }
}

pub(super) struct Base {
    pub carriers: Vec<Carrier>,
    pub clients: Vec<Client>,
    /// The subslot to be scheduled next. Longer TTIs are scheduled with their first subslot.
    pub now: Tti,
    pub outbox: Vec<Outgoing>,
    pub sib1: Option<Sib1>,
    /// Where a random access response goes.
    pub response: Option<Common>,
    /// The one direction to schedule, for a waveform without a listener.
    pub only: Option<Direction>,
    /// Where its DCIs are kept, if a simulation wants them.
    pub log: Option<Vec<Message>>,
}

impl Base {
    pub fn new(level: SimdLevel, scenario: &Scenario) -> Result<Self, ConfigError> {
        let (carriers, ues) = (scenario.carriers(), scenario.ues.len());
        Ok(Self {
            carriers: (0..carriers).map(|one| Carrier::new(level, scenario.carrier(one))).collect(),
            clients: (0..ues).map(|ue| Client::new(scenario, ue)).collect(),
            now: Tti::new(scenario.cell.first_subframe, TtiLength::Subslot, 0),
            outbox: Vec::with_capacity(DCIS_PER_LINK * carriers * ues),
            sib1: Sib1::new(scenario)?,
            response: Common::new(scenario, Response::BYTES).ok(),
            only: None,
            log: None,
        })
    }

    /// The PRBs of `carrier` that a PDSCH of `length` must leave to the SPDCCH of shorter TTIs.
    pub fn control_prbs(&self, carrier: usize, length: TtiLength) -> PrbSet {
        let ues = self.clients.iter().map(|client| &client.aggregate[carrier].ue.downlink);
        let shorter = ues.filter(|ue| ue.tti_length < length);
        shorter.fold(PrbSet::EMPTY, |all, ue| all | ue.control_prbs())
    }

    /// The PRBs that a PUSCH may still have in `tti`. The PRACH keeps its own only while a UE needs it.
    pub fn free_prbs(&self, carrier: usize, tti: Tti) -> PrbSet {
        let prach = &self.carriers[carrier].cell.access.prach;
        let awaited =
            prach.is_in(tti.subframe()) && self.clients.iter().any(|client| !client.connected);
        let configured = self.configured_prbs(carrier, Direction::Uplink, tti);
        self.carriers[carrier].unbooked(tti)
            - configured
            - PrbSet::range(if awaited { prach.prbs() } else { 0..0 })
    }

    /// The PRBs that `tti` must leave to semi-persistent occasions. In the downlink, those that start
    /// with it have had their turn.
    pub fn configured_prbs(&self, carrier: usize, direction: Direction, tti: Tti) -> PrbSet {
        let is_ahead = |client: &&Client| {
            carrier == 0
                && (direction == Direction::Uplink
                    || client.aggregate[0].ue.dl_tti() < tti.length())
        };
        let all = self
            .clients
            .iter()
            .filter(is_ahead)
            .map(|one| one.occasions.prbs(direction, Some(tti)));
        all.fold(PrbSet::EMPTY, |all, prbs| all | prbs)
    }

    /// Schedules one subslot on every carrier.
    pub fn schedule(&mut self, scheduler: &mut dyn Scheduler, host: &mut dyn Host) {
        if self.now.index() == 0 {
            self.begin_subframe(host);
        }
        for carrier in 0..self.carriers.len() {
            self.repeat(carrier);
            self.report_round_trips(carrier, host);
            let mut planner = Planner::new(self, carrier, host);
            if carrier == 0 {
                planner.serve_occasions();
            }
            scheduler.schedule(&mut planner);
        }
        self.expect_occasions();
        self.send_dcis(host);
    }

    fn begin_subframe(&mut self, host: &mut dyn Host) {
        let subframe = self.now.subframe();
        let caller = self.next_caller(self.carriers[0].cell.layout(subframe));
        for (index, carrier) in self.carriers.iter_mut().enumerate() {
            let raised = caller.filter(|_| index == 0).map(|(_, layout)| layout);
            let layout = raised.unwrap_or_else(|| carrier.cell.layout(subframe));
            carrier.ledger.begin(&layout);
            carrier.transmitter.begin(&layout);
        }
        self.broadcast();
        caller.and_then(|(ue, _)| self.respond(ue));
        self.command_groups();
        self.expire(host);
        self.indicate(host);
    }

    /// Hands over the samples of the subslot just scheduled, unless it belongs to the uplink.
    pub fn emit(&mut self, host: &mut dyn Host) {
        for (index, carrier) in self.carriers.iter_mut().enumerate() {
            let layout = carrier.ledger.layout;
            let symbols = self.now.downlink_symbols(layout.control_symbols);
            if symbols.start < layout.downlink_symbols {
                let start = carrier.start_of(self.now, layout.control_symbols);
                host.transmit(
                    index,
                    start as i64,
                    &carrier.transmitter.emit(symbols.end.min(layout.downlink_symbols)),
                );
            }
        }
        self.now = self.now.after(1);
    }

    fn report_round_trips(&mut self, index: usize, host: &mut dyn Host) {
        let [primary, own] =
            [0, index].map(|index| self.carriers[index].cell.carrier.bandwidth.fft_size() as u64);
        let carrier = &self.carriers[index];
        let start =
            |tti: Tti| carrier.start_of(tti, carrier.cell.layout(tti.subframe()).control_symbols);
        let ttis = TtiLength::ALL.map(|length| self.now.starting(length));
        for tti in ttis.into_iter().flatten().filter(|&tti| carrier.ledger.layout.has_data(tti)) {
            for client in &mut self.clients {
                let (rnti, length) = (client.aggregate.rnti(), tti.length());
                for sent in client.links[index].downlink.completed_round_trips(tti) {
                    host.event(Event::RoundTrip {
                        rnti,
                        length,
                        samples: (start(tti) - start(sent)) * primary / own,
                    });
                }
            }
        }
    }
}

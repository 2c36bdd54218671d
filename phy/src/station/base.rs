//! The sending half of a base station: it asks the scheduler, subslot by subslot, and makes samples.

use stti_dsp::{Complex32, SimdLevel, Views};

use super::bookings::Bookings;
use super::harq::Harq;
use super::planner::{Caller, Common, Planner, Sib1};
use super::{Direction, Event, Host, Scheduler};
use crate::Numerology;
use crate::config::{CellConfig, ConfigError, Scenario, UeConfig};
use crate::downlink::dmrs::LastDmrs;
use crate::downlink::ledger::Ledger;
use crate::downlink::pdsch::{Block, Bundle, MAX_BROADCAST_BITS};
use crate::downlink::transmitter::Transmitter;
use crate::mac::Response;
use crate::prb::PrbSet;
use crate::procedure::{Aligner, HARQ_PROCESSES};

use crate::time::{Tti, TtiLength};
use crate::uplink::{self, Grant, Initial, Occasion, Report};

/// What a UE has been told to send in one uplink TTI.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Expected {
    /// The downlink process that it acknowledges.
    pub harq_ack: Option<usize>,
    /// With the block's first transmission, if this is a repeat.
    pub grant: Option<(Grant, Option<Initial>)>,
}

/// What the base station keeps for one UE.
pub(super) struct Client {
    pub config: UeConfig,
    /// Whether it has been heard lately. Nothing is scheduled for it otherwise.
    pub connected: bool,
    /// The steps of its random access: a preamble, the PUSCH that the response has granted, and what
    /// keeps it aligned from then on.
    pub caller: Option<Caller>,
    pub first_message: Option<Occasion>,
    pub aligner: Option<Aligner>,
    pub downlink: Harq<Block>,
    pub uplink: Harq<Initial>,
    pub payloads: Vec<Box<[u8]>>,
    pub last_dmrs: LastDmrs,
    /// The blind repetitions still to be sent.
    pub bundle: Option<Bundle>,
    /// A ring over the uplink TTIs from the one being received to the last one granted.
    expected: Vec<Expected>,
}

impl Client {
    fn new(config: &UeConfig) -> Self {
        let repeated = config.downlink.repetitions.filter(|rule| rule.scheduled > 1);
        Self {
            config: config.clone(),
            connected: false,
            caller: None,
            first_message: None,
            aligner: None,
            downlink: Harq::new(repeated.map_or(HARQ_PROCESSES, |rule| rule.processes)),
            uplink: Harq::new(HARQ_PROCESSES),
            last_dmrs: LastDmrs::default(),
            bundle: None,
            payloads: vec![vec![0; config.downlink.max_block_bits() / 8].into(); HARQ_PROCESSES],
            expected: vec![Expected::default(); 2 * config.timeline.delay() as usize + 2],
        }
    }

    pub fn expected(&mut self, tti: Tti) -> &mut Expected {
        let index = self.place(tti);
        &mut self.expected[index]
    }

    /// Notes that `process` was sent in `tti`. Only the last of its repetitions is answered
    /// (TS 36.213 §7.3).
    pub fn await_answer(&mut self, tti: Tti, process: usize) {
        if self.bundle.is_none() {
            self.expected(self.config.timeline.answer(tti)).harq_ack = Some(process);
        }
    }

    /// Takes the delay that was measured on something it sent.
    pub fn measure(&mut self, tti: Tti, report: &Report<'_>) {
        let reliable = report.delay_us.filter(|_| report.crc_ok() || report.snr_db > Some(0.0));
        if let Some((aligner, delay_us)) = self.aligner.as_mut().zip(reliable) {
            aligner.measure(tti.subframe(), delay_us);
        }
    }

    /// The timing advance command that its next block should carry.
    pub fn command(&self, tti: Tti) -> Option<u8> {
        self.aligner?.command(tti.subframe())
    }

    /// Makes room for answers that come `subslots` after they were asked for.
    pub fn look_ahead(&mut self, subslots: u64) {
        self.expected.resize(self.expected.len() + subslots as usize, Expected::default());
    }

    /// Gives up all that it waits for, as if the UE had missed every DCI.
    pub fn forget_answers(&mut self, ready: Tti) {
        (self.caller, self.first_message, self.bundle) = (None, None, None);
        self.expected.fill(Expected::default());
        self.downlink.abandon(ready);
        self.uplink.abandon(ready);
    }

    fn place(&self, tti: Tti) -> usize {
        (tti.count() % self.expected.len() as u64) as usize
    }
}

pub(super) struct Base {
    pub cell: CellConfig,
    pub clients: Vec<Client>,
    pub ledger: Ledger,
    pub transmitter: Transmitter,
    /// The subslot to be scheduled next. Longer TTIs are scheduled with their first subslot.
    pub now: Tti,
    /// The PRBs that the SPUCCH leaves.
    pub pusch_prbs: PrbSet,
    pub bookings: Bookings,
    pub sib1: Option<Sib1>,
    /// Where a random access response goes.
    pub response: Option<Common>,
    /// The one direction to schedule, for a waveform without a listener.
    pub only: Option<Direction>,
}

impl Base {
    pub fn new(level: SimdLevel, scenario: &Scenario) -> Result<Self, ConfigError> {
        let cell = &scenario.cell;
        let blocks = scenario.ues.iter().map(|ue| ue.downlink.max_block_bits());
        let furthest =
            scenario.ues.iter().map(|ue| ue.timeline.subslots()).max().unwrap_or_default();
        Ok(Self {
            cell: cell.clone(),
            clients: scenario.ues.iter().map(Client::new).collect(),
            ledger: Ledger::new(cell),
            transmitter: Transmitter::new(level, cell, blocks.fold(MAX_BROADCAST_BITS, usize::max)),
            now: Tti::new(cell.first_subframe, TtiLength::Subslot, 0),
            pusch_prbs: PrbSet::range(uplink::pusch_prbs(cell, &scenario.ues)),
            bookings: Bookings::new(furthest + 6 * (8 + cell.access.slack)),
            sib1: Sib1::new(scenario)?,
            response: Common::new(scenario, Response::BYTES).ok(),
            only: None,
        })
    }

    /// The TTI of `length` that starts with the present subslot, if one does.
    pub fn starting(&self, length: TtiLength) -> Option<Tti> {
        let (index, subslots) = (self.now.index(), 6 / length.per_subframe());
        index
            .is_multiple_of(subslots)
            .then(|| Tti::new(self.now.subframe(), length, index / subslots))
    }

    /// The PRBs that a PDSCH of `length` must leave to the SPDCCH of shorter TTIs.
    pub fn control_prbs(&self, length: TtiLength) -> PrbSet {
        let shorter = self.clients.iter().filter(|client| client.config.dl_tti() < length);
        shorter.fold(PrbSet::EMPTY, |all, client| all | client.config.downlink.control_prbs())
    }

    /// Schedules one subslot.
    pub fn schedule(&mut self, scheduler: &mut dyn Scheduler, host: &mut dyn Host) {
        if self.now.index() == 0 {
            let layout = self.cell.layout(self.now.subframe());
            let caller = self.next_caller(layout);
            let layout = caller.map_or(layout, |(_, layout)| layout);
            self.ledger.begin(&layout);
            self.transmitter.begin(&layout);
            self.broadcast();
            caller.and_then(|(index, _)| self.respond(index));
        }
        self.repeat();
        self.report_round_trips(host);
        scheduler.schedule(&mut Planner::new(self, host));
    }

    /// The samples of the subslot just scheduled, with the time of the first.
    pub fn emit(&mut self) -> (i64, Views<&[Complex32]>) {
        let (tti, start) =
            (self.now, start_of(&self.cell, self.now, self.ledger.layout.control_symbols));
        self.now = tti.after(1);
        (
            start as i64,
            self.transmitter.emit(tti.downlink_symbols(self.ledger.layout.control_symbols).end),
        )
    }

    fn report_round_trips(&mut self, host: &mut dyn Host) {
        let cell = &self.cell;
        let start = |tti: Tti| start_of(cell, tti, cell.layout(tti.subframe()).control_symbols);
        for index in 0..self.clients.len() {
            let tti = self.starting(self.clients[index].config.dl_tti());
            let Some(tti) = tti.filter(|&tti| self.ledger.layout.has_data(tti)) else { continue };
            for sent in self.clients[index].downlink.completed_round_trips(tti) {
                host.event(Event::RoundTrip { samples: start(tti) - start(sent) });
            }
        }
    }
}

/// The first sample of a downlink TTI.
fn start_of(cell: &CellConfig, tti: Tti, control_symbols: usize) -> u64 {
    let numerology = Numerology::of(cell.carrier.bandwidth);
    let symbol = tti.downlink_symbols(control_symbols).start;
    (tti.subframe().0 - cell.first_subframe.0) * numerology.subframe_samples() as u64
        + numerology.symbol_start(symbol) as u64
}

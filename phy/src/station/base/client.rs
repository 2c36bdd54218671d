//! What the base station keeps for one UE.

use super::backlog::Backlog;
use super::harq::{Harq, State};
use super::persistent::Occasions;
use crate::config::Scenario;
use crate::csi::Reporting;
use crate::downlink::dmrs::LastDmrs;
use crate::downlink::pdsch::{Block, Bundle};
use crate::mac::Elements;
use crate::procedure::power::{Controller, Sending};
use crate::procedure::{Agenda, Aggregate, Aligner, HARQ_PROCESSES, Scheduled, Serving};
use crate::station::planner::Caller;
use crate::station::{BlockId, Direction, Event, Host, host};
use crate::time::{Subframe, Tti};
use crate::uplink::{self, Initial, Occasion, Report};

pub(in crate::station) struct Client {
    pub aggregate: Aggregate,
    pub agenda: Agenda,
    /// Whether it has been heard lately. Nothing is scheduled for it otherwise.
    pub connected: bool,
    /// The steps of its random access: a preamble, the PUSCH that the response has granted, and what
    /// keeps it aligned from then on.
    pub caller: Option<Caller>,
    pub first_message: Option<Occasion>,
    pub aligner: Option<Aligner>,
    pub backlog: Backlog,
    pub reporting: Reporting,
    pub occasions: Occasions,
    /// By carrier.
    pub links: Box<[Link]>,
}

/// The part of that for one carrier.
pub(in crate::station) struct Link {
    pub downlink: Harq<Block>,
    pub payloads: Vec<Box<[u8]>>,
    pub uplink: Harq<Awaited>,
    pub controller: Controller,
    pub last_dmrs: LastDmrs,
    /// The blind repetitions still to be sent.
    pub bundle: Option<Bundle>,
    /// When the aperiodic SRS that has been asked for comes.
    pub sounding: Option<Subframe>,
}

impl Link {
    pub fn state(&self, direction: Direction, process: usize) -> State {
        match direction {
            Direction::Downlink => self.downlink[process].state,
            Direction::Uplink => self.uplink[process].state,
        }
    }
}

/// An uplink block that has been granted.
#[derive(Clone, Copy, Debug)]
pub(in crate::station) struct Awaited {
    pub initial: Initial,
    /// The TTI of its first grant.
    pub first: Tti,
    /// Where it ends by the count of the [`Backlog`].
    pub end: usize,
    /// The last TTI in which a synchronous process has it.
    pub last_chance: Option<Tti>,
}

impl Client {
    /// UE number `ue`.
    pub fn new(scenario: &Scenario, ue: usize) -> Self {
        let aggregate = Aggregate::new(scenario, ue);
        let link = |Serving { cell, ue, .. }: &Serving| Link {
            controller: Controller::new(cell, ue),
            downlink: Harq::new(HARQ_PROCESSES),
            payloads: vec![vec![0; ue.downlink.max_block_bits() / 8].into(); HARQ_PROCESSES],
            uplink: Harq::new(crate::station::uplink_processes(ue)),
            last_dmrs: LastDmrs::default(),
            bundle: None,
            sounding: None,
        };
        Self {
            agenda: Agenda::new(aggregate.len()),
            connected: false,
            caller: None,
            first_message: None,
            aligner: None,
            backlog: Backlog::default(),
            reporting: Reporting::new(scenario, ue),
            occasions: Occasions::default(),
            links: aggregate.iter().map(link).collect(),
            aggregate,
        }
    }

    pub fn block(&self, carrier: usize, process: usize) -> BlockId {
        BlockId { rnti: self.aggregate.rnti(), carrier, process }
    }

    /// Whether anything calls for a channel of PUCCH `group` in uplink `tti`, or allows one.
    pub fn may_send(&self, group: usize, tti: Tti) -> bool {
        self.agenda.grants.iter().any(|pusch| pusch.tti == tti)
            || self.agenda.assignments.iter().any(|one| one.answer == tti)
            || uplink::is_sr_occasion(&self.aggregate[group].ue, tti)
    }

    /// Takes the delay and the power of something that it has sent, or should have.
    pub fn measure(&mut self, sending: &Sending, report: &Report<'_>, host: &mut dyn Host) {
        let reliable = report.delay_us.filter(|_| report.crc_ok() || report.snr_db > Some(0.0));
        if let Some((aligner, delay_us)) = self.aligner.as_mut().zip(reliable) {
            aligner.measure(sending.occasion.tti.subframe(), delay_us);
        }
        if let Some(arrival) = self.links[sending.carrier].controller.measure(sending, report) {
            host.event(Event::Arrival(arrival));
        }
    }

    /// Takes the MAC control elements that have come on `pusch`.
    pub fn take_elements(&mut self, pusch: &Scheduled, elements: &Elements, host: &mut dyn Host) {
        let block = self.links[pusch.carrier].uplink[pusch.process()].block;
        let Some(Awaited { end, first, .. }) = block else { return };
        elements.buffer_status.inspect(|&bytes| self.backlog.report(end, bytes));
        if elements.confirmation || pusch.grant.persistent.is_some() {
            self.occasions.received(first, elements.confirmation);
        }
        if let Some(report) = elements.headroom {
            // The UE has made the block for the first grant that it did not miss.
            let first = self.links[pusch.carrier].uplink[pusch.process()].first_heard;
            let first = first.unwrap_or(pusch.tti);
            self.links.iter_mut().for_each(|link| link.controller.headroom(first, &report));
            host.event(Event::Headroom { rnti: self.aggregate.rnti(), tti: first, report });
        }
    }

    /// The timing advance command that its next block should carry.
    pub fn command(&self, tti: Tti) -> Option<u8> {
        self.aligner?.command(tti.subframe())
    }

    /// Fills a downlink process with a new block for `tti`.
    pub fn fill(
        &mut self,
        host: &mut dyn Host,
        (carrier, process): (usize, usize),
        tti: Tti,
        bytes: usize,
    ) {
        let id = self.block(carrier, process);
        let wanted = Elements { timing_advance: self.command(tti), ..Elements::default() };
        let payload = &mut self.links[carrier].payloads[process][..bytes];
        let sent = host::fill_block(host, id, Direction::Downlink, &wanted, payload);
        if let (Some(aligner), Some(_)) = (&mut self.aligner, sent.timing_advance) {
            aligner.sent(tti.subframe());
        }
    }

    /// Gives up all that it waits for, as if the UE had missed every DCI.
    pub fn forget_answers(&mut self) {
        (self.caller, self.first_message) = (None, None);
        self.agenda.clear();
        for standing in &mut self.occasions.standings {
            standing.release();
            standing.awaited = None;
        }
        for link in &mut self.links {
            (link.bundle, link.sounding) = (None, None);
            link.downlink.abandon();
            link.uplink.abandon();
        }
    }
}

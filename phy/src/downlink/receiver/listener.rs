//! What the receiver remembers of one RNTI: its HARQ processes (TS 36.321 §5.3.2) and its last DMRS.

use stti_dsp::Soft;

use super::Observer;
use crate::config::UeDownlink;
use crate::downlink::dmrs::LastDmrs;
use crate::downlink::message::Message;
use crate::downlink::pdsch::{Block, Bundle, ConfiguredAssignment, Gains, MAX_BROADCAST_BITS};
use crate::downlink::{BlockReport, DciReport, Event};
use crate::procedure::{HARQ_PROCESSES, Persistent};
use crate::time::{Tti, TtiLength};
use crate::transport::SoftBuffer;

#[derive(Default)]
pub(super) struct Process {
    /// The first transmission of its block, with what tells that from the next: the new-data
    /// indicator, or the 80 ms period of SIB1.
    pub block: Option<(usize, Block)>,
    pub soft: SoftBuffer,
    pub delivered: bool,
    pub payload: Box<[u8]>,
    /// The soft bits of a transmission that is left to a job.
    pub postponed: Vec<Soft>,
}

impl Process {
    /// Whether a job has it, and this only keeps its place.
    pub fn is_lent(&self) -> bool {
        self.payload.is_empty()
    }

    pub fn deliver(&mut self, payload: &[u8]) {
        self.payload[..payload.len()].copy_from_slice(payload);
        self.delivered = true;
    }
}

/// An assignment as far as it has been received.
#[derive(Clone, Copy)]
pub(super) struct Reception {
    pub message: Message,
    pub persistent: Option<Persistent>,
    pub last_tti: Tti,
    pub process: usize,
    pub block: Block,
    pub combined: bool,
    pub repeat: bool,
    pub snr_db: f32,
    /// The blind repetitions still to come.
    pub rest: Option<Bundle>,
}

impl Reception {
    /// Its event, with what has become of it in `process`.
    pub fn event<'a>(&self, process: &'a Process) -> Event<'a> {
        let Self { block: Block { bits, layers, .. }, combined, repeat, snr_db, .. } = *self;
        let payload = process.delivered.then_some(&process.payload[..bits / 8]);
        let Self { message, persistent, last_tti, process, .. } = *self;
        let block = BlockReport { process, bits, layers, payload, combined, repeat, snr_db };
        Event::Dci(DciReport { last_tti, ..message.report(persistent, Some(Ok(block))) })
    }
}

/// One RNTI that the receiver follows.
pub(super) struct Listener {
    pub rnti: u16,
    /// `None` for a broadcast.
    pub ue: Option<UeDownlink>,
    pub processes: Vec<Process>,
    /// The gains with which a 1 ms block last decoded.
    pub gains: Option<Gains>,
    pub last_dmrs: LastDmrs,
    /// The assignment that is being repeated.
    pub unfinished: Option<Reception>,
    /// The last TTI in which it had a short PDSCH.
    pub last_short: Option<Tti>,
    pub configured: Option<ConfiguredAssignment>,
}

impl Listener {
    /// SIB1 has one process, and all other broadcasts share another.
    pub fn broadcast(rnti: u16, recording: bool) -> Self {
        Self::new(rnti, None, 2, recording)
    }

    pub fn unicast(ue: UeDownlink, recording: bool) -> Self {
        Self::new(ue.rnti, Some(ue), HARQ_PROCESSES, recording)
    }

    fn new(rnti: u16, ue: Option<UeDownlink>, processes: usize, recording: bool) -> Self {
        let mut listener = Self {
            rnti,
            ue,
            processes: Vec::new(),
            gains: None,
            last_dmrs: LastDmrs::default(),
            unfinished: None,
            last_short: None,
            configured: None,
        };
        let bits = listener.max_block_bits();
        let process = || Process {
            soft: if recording { SoftBuffer::growing(bits) } else { SoftBuffer::new(bits) },
            payload: vec![0; bits / 8].into(),
            ..Process::default()
        };
        listener.processes.resize_with(processes, process);
        listener
    }

    pub fn max_block_bits(&self) -> usize {
        self.ue.as_ref().map_or(MAX_BROADCAST_BITS, UeDownlink::max_block_bits)
    }

    pub fn tti_length(&self) -> TtiLength {
        self.ue.as_ref().map_or(TtiLength::Subframe, |ue| ue.tti_length)
    }

    pub fn answers_to(&self, rnti: u16) -> bool {
        self.rnti == rnti || self.ue.as_ref().is_some_and(|ue| ue.is_sps_rnti(rnti))
    }

    pub fn is_repeating(&self) -> bool {
        self.unfinished.is_some()
    }

    /// Reports an assignment, or keeps it for its repetitions.
    pub fn conclude(&mut self, reception: Reception, observer: &mut dyn Observer) {
        if reception.rest.is_some() {
            self.unfinished = Some(reception);
            return;
        }
        observer.event(reception.event(&self.processes[reception.process]));
    }

    /// Reports an assignment without waiting for the rest of its repetitions, and ends any occasions.
    pub fn flush(&mut self, observer: &mut dyn Observer) {
        self.configured = None;
        if let Some(reception) = self.unfinished.take() {
            self.conclude(Reception { rest: None, ..reception }, observer);
        }
    }
}

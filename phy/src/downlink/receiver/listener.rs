//! What the receiver remembers of one RNTI: its HARQ processes (TS 36.321 §5.3.2) and its last DMRS.

use super::Observer;
use crate::config::UeDownlink;
use crate::downlink::dmrs::LastDmrs;
use crate::downlink::message::Message;
use crate::downlink::pdsch::{Block, Bundle, Gains, MAX_BROADCAST_BITS};
use crate::downlink::{BlockReport, Event};
use crate::procedure::HARQ_PROCESSES;
use crate::time::{Subframe, Tti, TtiLength};
use crate::transport::SoftBuffer;

pub(super) struct Process {
    /// The first transmission of its block, with what tells that from the next: the new-data
    /// indicator, or the 80 ms period of SIB1.
    pub block: Option<(usize, Block)>,
    pub soft: SoftBuffer,
    pub delivered: bool,
    pub payload: Box<[u8]>,
}

/// An assignment as far as it has been received.
#[derive(Clone, Copy)]
pub(super) struct Reception {
    pub message: Message,
    pub last_tti: Tti,
    pub process: usize,
    pub block: Block,
    pub combined: bool,
    pub repeat: bool,
    pub snr_db: f32,
    /// The blind repetitions still to come.
    pub rest: Option<Bundle>,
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
    /// The last subframe in which it had a short PDSCH.
    pub last_short: Option<Subframe>,
}

impl Listener {
    /// SIB1 has one process, and all other broadcasts share another.
    pub fn broadcast(rnti: u16) -> Self {
        Self::new(rnti, None, 2)
    }

    pub fn unicast(ue: UeDownlink) -> Self {
        Self::new(ue.rnti, Some(ue), HARQ_PROCESSES)
    }

    fn new(rnti: u16, ue: Option<UeDownlink>, processes: usize) -> Self {
        let mut listener = Self {
            rnti,
            ue,
            processes: Vec::new(),
            gains: None,
            last_dmrs: LastDmrs::default(),
            unfinished: None,
            last_short: None,
        };
        let bits = listener.max_block_bits();
        let process = || Process {
            block: None,
            soft: SoftBuffer::new(bits),
            delivered: false,
            payload: vec![0; bits / 8].into(),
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

    pub fn is_repeating(&self) -> bool {
        self.unfinished.is_some()
    }

    /// Reports an assignment, or keeps it for its repetitions.
    pub fn conclude(&mut self, reception: Reception, observer: &mut dyn Observer) {
        if reception.rest.is_some() {
            self.unfinished = Some(reception);
            return;
        }
        let Reception { block: Block { bits, layers, .. }, combined, repeat, snr_db, .. } =
            reception;
        let process = &self.processes[reception.process];
        let payload = process.delivered.then_some(&process.payload[..bits / 8]);
        let report = BlockReport { bits, layers, payload, combined, repeat, snr_db };
        observer.event(Event::Dci(reception.message.report(reception.last_tti, Some(Ok(report)))));
    }

    /// Reports an assignment without waiting for the rest of its repetitions.
    pub fn flush(&mut self, observer: &mut dyn Observer) {
        if let Some(reception) = self.unfinished.take() {
            self.conclude(Reception { rest: None, ..reception }, observer);
        }
    }
}

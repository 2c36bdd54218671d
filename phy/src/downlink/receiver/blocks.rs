//! Transport blocks through their HARQ processes (TS 36.321 §5.3.2).

use stti_dsp::SimdLevel;
use stti_dsp::modulation::Modulation;

use crate::Carrier;
use crate::config::UeDownlink;
use crate::dci::{Field, Format, SI_RNTI};
use crate::downlink::BlockReport;
use crate::downlink::equaliser::{Equaliser, Observation};
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::Message;
use crate::downlink::pdsch::{
    self, Block, Gains, Impossible, MAX_BROADCAST_BITS, Pdsch, PdschReceiver,
};
use crate::procedure::HARQ_PROCESSES;
use crate::time::TtiLength;
use crate::transport::{Decoder, SoftBuffer};

/// What tells one block of a HARQ process from the next.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Identity {
    /// The new-data indicator, or the 80 ms period of SIB1.
    mark: usize,
    bits: usize,
}

struct Process {
    block: Option<Identity>,
    soft: SoftBuffer,
    delivered: bool,
    payload: Box<[u8]>,
}

/// One RNTI that the receiver follows.
pub(super) struct Listener {
    pub rnti: u16,
    /// `None` for a broadcast.
    pub ue: Option<UeDownlink>,
    processes: Vec<Process>,
    /// The gains with which a 1 ms block last decoded.
    gains: Option<Gains>,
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
        let mut listener = Self { rnti, ue, processes: Vec::new(), gains: None };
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
}

/// One reading of an assignment, where the receiver has to guess.
#[derive(Clone)]
struct Reading {
    pdsch: Pdsch,
    block: Block,
    gains: Gains,
}

pub(super) struct BlockReceiver {
    pdsch: PdschReceiver,
    decoder: Decoder,
    /// For trying a transmission alone. A live UE has none.
    scratch: Option<SoftBuffer>,
}

impl BlockReceiver {
    pub fn new(
        level: SimdLevel,
        carrier: &Carrier,
        max_block_bits: usize,
        recording: bool,
    ) -> Self {
        Self {
            pdsch: PdschReceiver::new(level, carrier),
            decoder: Decoder::new(level, max_block_bits),
            scratch: recording.then(|| SoftBuffer::new(max_block_bits)),
        }
    }

    /// Decodes the data of one assignment. `layouts` are the shapes that the subframe may have, the
    /// likeliest first; with the report comes the downlink length of the one that decoded.
    pub fn receive<'a>(
        &mut self,
        listener: &'a mut Listener,
        message: &Message,
        layouts: impl Iterator<Item = SubframeLayout>,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) -> Result<(BlockReport<'a>, Option<usize>), Impossible> {
        let Listener { ue, processes, gains: known_gains, .. } = listener;
        let (dci, subframe) = (&message.dci, message.tti.subframe());
        let sib1_version = pdsch::sib1_version(subframe).filter(|_| message.rnti == SI_RNTI);
        let (process, mark) = match (&ue, sib1_version) {
            (Some(_), _) => (&mut processes[dci.get(Field::Harq)], dci.get(Field::Ndi)),
            (None, Some(_)) => (&mut processes[0], subframe.0 as usize / 80),
            (None, None) => (&mut processes[1], subframe.0 as usize),
        };
        // Format 1C has no redundancy version, and outside SIB1 it follows from windows that RRC sets.
        let versions: &[usize] = match (dci.format(), sib1_version) {
            (Format::F1C, None) if message.rnti == SI_RNTI => &[0, 2, 3, 1],
            (Format::F1C, Some(version)) => &[version],
            _ => &[dci.get(Field::Rv)],
        };
        let one_millisecond = message.tti.length() == TtiLength::Subframe;
        let earlier_bits = process.block.map(|block| block.bits);
        let mut readings = layouts.map(|layout| {
            let pdsch = Pdsch::new(&layout, ue.as_ref(), message)?;
            let block = pdsch.block(dci.get(Field::Mcs), versions[0], earlier_bits)?;
            let gains = known_gains.filter(|_| one_millisecond).unwrap_or(pdsch.gains);
            Ok(Reading { pdsch, block, gains })
        });
        let mut reading: Reading = readings.next().unwrap_or(Err(Impossible::NoData))?;

        // A broadcast that has decoded is not kept: its next transmission must stand by itself.
        let same_block = |process: &Process, bits| {
            process.block == Some(Identity { mark, bits }) && (ue.is_some() || !process.delivered)
        };
        let doubtful = one_millisecond || same_block(process, reading.block.bits);
        let mut alone = None;
        if self.scratch.is_some() && doubtful {
            let first = reading.clone();
            for (rank, mut other) in [first].into_iter().chain(readings.flatten()).enumerate() {
                let earlier = &mut process.payload[..other.block.bits / 8];
                alone = self.try_alone(
                    &mut other,
                    (versions, one_millisecond),
                    earlier,
                    observation,
                    equaliser,
                );
                if alone.is_some() || rank == 0 {
                    reading = other;
                }
                if alone.is_some() {
                    break;
                }
            }
        }

        let bits = reading.block.bits;
        let same_block = same_block(process, bits);
        let repeat = same_block && process.delivered && alone != Some(Outcome::Different);
        if !same_block {
            (process.block, process.delivered) = (Some(Identity { mark, bits }), false);
            process.soft.clear();
        }
        if alone.is_some() {
            process.delivered = true;
            if one_millisecond && reading.block.modulation != Modulation::Qpsk {
                *known_gains = Some(reading.gains);
            }
        } else if !process.delivered {
            self.pdsch.equalise(&reading.pdsch, observation, equaliser)?;
            let (codeword, soft) =
                self.pdsch.demodulate(&reading.pdsch, reading.block, reading.gains, equaliser);
            if let Some(payload) = self.decoder.decode(&codeword, soft, &mut process.soft) {
                process.payload[..payload.len()].copy_from_slice(payload);
                process.delivered = true;
            }
        }
        let report = BlockReport {
            bits,
            payload: process.delivered.then_some(&process.payload[..bits / 8]),
            combined: same_block && alone.is_none(),
            repeat,
            snr_db: observation.estimator.snr_db(),
        };
        Ok((report, alone.map(|_| reading.pdsch.layout.downlink_symbols)))
    }

    /// Tries one transmission by itself, with each redundancy version and, if `guess_power`, with the
    /// gains that its energy suggests. Leaves the best guess in `reading`, and the block in `payload`.
    fn try_alone(
        &mut self,
        reading: &mut Reading,
        (versions, guess_power): (&[usize], bool),
        payload: &mut [u8],
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) -> Option<Outcome> {
        let Self { pdsch: receiver, decoder, scratch } = self;
        let scratch = scratch.as_mut()?;
        receiver.equalise(&reading.pdsch, observation, equaliser).ok()?;
        let mut attempt =
            |receiver: &mut PdschReceiver, equaliser: &mut Equaliser, block, gains| {
                let (codeword, soft) = receiver.demodulate(&reading.pdsch, block, gains, equaliser);
                scratch.clear();
                let decoded = decoder.decode(&codeword, soft, scratch)?;
                let outcome = if decoded == payload { Outcome::Same } else { Outcome::Different };
                payload.copy_from_slice(decoded);
                Some(outcome)
            };
        let mut blocks = versions
            .iter()
            .map(|&redundancy_version| Block { redundancy_version, ..reading.block });
        let outcome = blocks.find_map(|block| attempt(receiver, equaliser, block, reading.gains));
        // QPSK does not depend on the amplitude.
        if outcome.is_some() || !guess_power || reading.block.modulation == Modulation::Qpsk {
            return outcome;
        }
        let (tried, guesses) = (reading.gains, receiver.guess_gains(&reading.pdsch, equaliser));
        let mut untried = guesses.into_iter().filter(|&gains| gains != tried);
        let found = untried
            .find_map(|gains| Some((gains, attempt(receiver, equaliser, reading.block, gains)?)));
        reading.gains = found.map_or(guesses[0], |(gains, _)| gains);
        found.map(|(_, outcome)| outcome)
    }
}

/// How a block that decoded alone compares with the last one of its process.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Same,
    Different,
}
